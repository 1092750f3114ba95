//! The local update of a wet node's value.

use super::Relaxation;
use super::conditions::dries;
use super::thresholds::{LOCAL_ACCURACY, MOST_CHANGE, MOST_ELASTICITY, MOST_PASSES, TRIFLE};
use crate::numerics::Dual;
use crate::problem::state::{Flag, Node, Role};
use crate::tracked::Equations;

impl<const N: usize> Relaxation<'_, N> {
    /// Solves for the value of an unsettled wet node, or dries it.
    pub(super) fn solve_value(&self, nodes: &[Node], node: usize) -> Option<Node> {
        let mut state = *Some(&nodes[node]).filter(|state| state.role == Role::WET && state.is(Flag::Unsettled))?;
        let Equations { model, domain, .. } = self.equations;
        let around = domain.region.neighbours(node).map(|other| nodes[other].value).fold(0.0, f64::max);
        let least = self.vanishing_value(node, around);
        let (at_least, _) = self.equations.value_equation::<f64>(nodes, node, least);
        if dries(at_least) {
            model.set_value(&mut state, 0.0);
            state.count_setback();
            return Some(state);
        }
        let highest = MOST_CHANGE * around.max(state.value).max(least);
        let (value, elasticity) = self.root(nodes, node, [least, highest], at_least);
        model.set_value(&mut state, value);
        Some(Node { elasticity, ..state })
    }

    /// The value below which a node dries, if its wettest neighbour has the value `around`.
    fn vanishing_value(&self, node: usize, around: f64) -> f64 {
        let Equations { model, old, lumping, .. } = self.equations;
        let share = model.value_of(TRIFLE).min(TRIFLE);
        if old[node].is_wet() {
            (share * around.min(old[node].value)).max(f64::MIN_POSITIVE)
        } else if lumping.is_lumped(node) {
            self.negligible
        } else {
            self.negligible.max(share * around)
        }
    }

    /// The root of the node's equation in a bracket, and the elasticity there. Near 0 the residual is the constant
    /// `at_low` plus a power of the value, so Newton's method runs on the logarithms of both.
    fn root(&self, nodes: &[Node], node: usize, [mut low, mut high]: [f64; 2], at_low: f64) -> (f64, f64) {
        let model = self.equations.model;
        let (mut value, mut elasticity) = (nodes[node].value.max(MOST_CHANGE * low), 1.0);
        for _ in 0..MOST_PASSES {
            let (residual, slope) = self.equations.value_equation::<Dual<f64, N>>(nodes, node, value);
            *(if residual < 0.0 { &mut low } else { &mut high }) = value;
            let (rise, last) = (residual - at_low, value);
            let next = value * (-at_low / rise).powf(rise / (slope * value));
            let is_trusted = slope > 0.0 && next >= low && next <= high;
            (value, elasticity) = match is_trusted {
                true => {
                    (next, (slope * last / rise).clamp(model.exponent().min(1.0) / MOST_ELASTICITY, MOST_ELASTICITY))
                }
                false => (low.sqrt() * high.sqrt(), 1.0),
            };
            if (value / last - 1.0).abs() < LOCAL_ACCURACY {
                break;
            }
        }
        (value, elasticity)
    }
}
