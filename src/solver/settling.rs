//! The blend in a step so long that it ends near a steady state.
//!
//! The blend takes its slopes from the old state, so a run of long steps is an iteration for the steady state, and may be
//! a slow one. Such a step is solved a few times over, each time with the slopes of a better guess at its own result.

use crate::problem::state::Node;
use crate::tracked::Equations;

/// A step is long if its edges carry the mass so many times over, and it changes u by less than this share.
const TURNOVERS: f64 = 20.0;
const NEARLY_STEADY: f64 = 1e-3;
/// It is solved again while its result is this far from the guess, up to so many times.
const SETTLED: f64 = 1e-9;
const ROUNDS: u32 = 4;
/// The least and the most of the way from a guess to its result that the next guess goes.
const RELAXATION: [f64; 2] = [0.2, 3.0];

#[derive(Default)]
pub(super) struct Settling {
    /// The guess, by node; empty for the old state.
    pub u: Vec<f64>,
    /// The last result less its guess, and the share of that which was taken.
    miss: Vec<f64>,
    relaxation: f64,
    rounds: u32,
}

impl Settling {
    /// Collective. Takes the next guess, if there is to be one. `gross` is what this rank's edges carried.
    pub fn goes_on<const N: usize>(&mut self, equations: &Equations<N>, gross: f64, nodes: &[Node], mass: f64) -> bool {
        let &Equations { model, domain, old, .. } = equations;
        let guess = |node: usize| self.u.get(node).copied().unwrap_or_else(|| model.u(&old[node]));
        let miss: Vec<f64> = (0..nodes.len()).map(|node| model.u(&nodes[node]) - guess(node)).collect();
        let mut sums = [gross, 0.0, 0.0, 0.0];
        for node in 0..domain.mesh().owned {
            let before = self.miss.get(node).copied().unwrap_or(0.0);
            let (change, volume) = (miss[node] - before, domain.capacity(node));
            let terms = [0.0, miss[node].abs(), before * change, change * change];
            sums = std::array::from_fn(|k| sums[k] + volume * terms[k]);
        }
        let [gross, distance, along, squared] = domain.comm.sum(sums);
        if self.rounds == ROUNDS || gross < TURNOVERS * mass || !(SETTLED..NEARLY_STEADY).contains(&(distance / mass)) {
            return false;
        }
        // Aitken's relaxation.
        let relaxation = if self.rounds == 0 { 1.0 } else { -self.relaxation * along / squared };
        let relaxation =
            if relaxation.is_nan() { RELAXATION[0] } else { relaxation.clamp(RELAXATION[0], RELAXATION[1]) };
        let u = (0..nodes.len()).map(|node| (guess(node) + relaxation * miss[node]).max(0.5 * model.u(&nodes[node])));
        *self = Self { u: u.collect(), miss, relaxation, rounds: self.rounds + 1 };
        true
    }
}
