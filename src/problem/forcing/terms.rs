//! What each term of the source would give and take on dry ground, which the budget starts from.

use super::Forcing;
use super::source::Source;
use super::watch::Watch;
use crate::input::case::Symmetry;
use crate::input::expression::{Expression, Formula};
use crate::mesh::LocalMesh;
use crate::problem::Model;
use crate::problem::state::Interval;

/// A sink's demand is its limit as u goes to 0, which is taken here.
pub const ALL_BUT_DRY: f64 = 1e-300;

#[derive(Debug)]
pub struct Term<const N: usize> {
    /// The positive part at u = 0, and the negative part, where there may be one.
    parts: [Option<Source<N>>; 2],
    /// For each part, the mass in the step in hand by owned node of the whole local mesh; empty if it has none.
    masses: [Vec<f64>; 2],
}

impl<const N: usize> Term<N> {
    /// A term that `is_alone` gets all that the source gives, so its gifts need not be integrated again.
    pub(super) fn new(formula: &Formula, watch: &Watch, symmetry: Symmetry, is_alone: bool) -> Self {
        let at = |u: f64| {
            let terms = formula.expression.terms();
            Expression::sum(terms.iter().filter(|term| !term.vanishes_with_u()).map(|term| term.with_u(u)))
        };
        let part = |expression: Expression| {
            let may_be_positive = watch.of(&expression.clone().negated()).may_be_negative();
            let mut source = may_be_positive
                .then(|| Source::new(&formula.with(expression.clone()), watch.of(&expression), symmetry))?;
            source.is_whole = false;
            Some(source)
        };
        Self {
            parts: [part(at(0.0)).filter(|_| !is_alone), part(at(ALL_BUT_DRY).negated())],
            masses: Default::default(),
        }
    }

    pub(super) fn forget_mesh(&mut self) {
        self.parts.iter_mut().flatten().for_each(Source::forget_mesh);
    }

    pub(super) fn integrate(&mut self, model: &Model<N>, mesh: &LocalMesh<N>, interval: Interval) {
        for (part, masses) in self.parts.iter_mut().zip(&mut self.masses) {
            masses.clear();
            let Some(source) = part else { continue };
            for (time, duration) in source.watch.points_in_time(interval) {
                // A term may have no value on dry ground. Where it matters, the whole source reports that.
                let _ = source.inject(model, mesh, time, |node, rate| {
                    masses.resize(mesh.owned, 0.0);
                    masses[node as usize] += duration * rate;
                });
            }
        }
    }

    /// The gift and the demand at an owned node of the whole local mesh.
    pub fn when_dry(&self, node: usize) -> [f64; 2] {
        self.masses.each_ref().map(|masses| masses.get(node).copied().unwrap_or(0.0))
    }

    /// The number of nodes beyond which it has neither.
    pub fn reach(&self) -> usize {
        self.masses[0].len().max(self.masses[1].len())
    }
}

impl<const N: usize> Forcing<N> {
    /// What the sinks ask for in the step in hand, beyond the gifts that cancel them, at an owned node of the whole
    /// local mesh.
    pub fn thirst(&self, node: usize) -> f64 {
        let [gift, demand] = [0, 1].map(|k| self.terms.iter().map(|term| term.when_dry(node)[k]).sum::<f64>());
        if demand > 0.0 && self.terms.len() > 1 { demand - (gift - self.injected[node]) } else { demand }
    }
}
