//! The state that a step starts its iterations from.

use super::{Setting, trend};
use crate::parallel::shared;
use crate::problem::state::{Flag, Node};
use crate::tracked::Equations;
use rayon::prelude::*;

/// Collective. The old state, extrapolated in time, with this step's marks and `heirs`.
pub(super) fn first_guess<const N: usize>(
    setting: &Setting<N>,
    equations: &Equations<N>,
    heirs: &[(usize, u64)],
    may_retreat: bool,
) -> Vec<Node> {
    let &Setting { model, domain, old, loads, .. } = setting;
    let has_zone = model.case.scheme.method.has_zone();
    let carry_on = |node: &mut Node| {
        node.begin_step::<N>(may_retreat);
        if has_zone {
            trend::predict(model, node, setting.steps());
        }
    };
    let mut nodes = old.to_vec();
    shared(&mut nodes).for_each(carry_on);
    for &(node, load) in loads {
        nodes[node].mark(Flag::Fed, load.feeds());
    }
    for &(node, heir) in heirs.iter().filter(|&&(node, _)| !old[node].is(Flag::Front)) {
        nodes[node].heir = heir;
    }
    if has_zone {
        equations.mark_passage(&mut nodes);
        for (node, state) in nodes[..domain.mesh().owned].iter_mut().enumerate() {
            mark_for_coupled(equations, node, state);
        }
        domain.mesh().halo.exchange(&mut nodes);
    }
    nodes
}

fn mark_for_coupled<const N: usize>(Equations { model, lumping, .. }: &Equations<N>, node: usize, state: &mut Node) {
    state.reopen_drain();
    state.mark(Flag::Drain, false);
    if lumping.is_steep(node) {
        state.elasticity = model.exponent();
    }
}
