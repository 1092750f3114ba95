//! Notes at the end of a run on how it could be better.

use crate::parallel::NOTE;
use crate::petsc::Preset;
use crate::simulation::Simulation;

/// θ counts as raised if it is this far above `time.theta`. A run gets a note if that held for this share of its steps.
pub const RAISED: f64 = 0.1;
const MUCH: f64 = 1.0 / 3.0;
/// By dimension, the wet nodes from which multigrid is much faster than MUMPS, and the ranks from which it is in 2D.
const LARGE: [f64; 3] = [f64::INFINITY, 1e5, 2e4];
const MANY_RANKS: usize = 16;

impl<const N: usize> Simulation<N> {
    /// Collective.
    pub fn advice(&self) -> Vec<String> {
        let (case, steps, raised) = (&self.case, self.progress.steps, self.progress.damped_steps);
        let mut notes = Vec::from_iter(self.warning_of_lost_tracking());
        if case.time.step.is_some() && raised as f64 > MUCH * steps as f64 {
            notes.push(format!(
                "{NOTE}theta was raised above {} in {raised} of {steps} steps, to damp ringing, and those steps are of first \
                 order. Shorter or adaptive steps need less of that; time.damping = false keeps theta as it is",
                case.time.theta
            ));
        }
        let [wet] =
            self.comm.sum([self.nodes[..self.domain.mesh().owned].iter().filter(|node| node.is_wet()).count() as f64]);
        if case.preset == Preset::Mumps
            && cfg!(has_hypre)
            && wet > LARGE[N - 2]
            && (N == 4 || self.comm.size >= MANY_RANKS)
        {
            notes.push(format!(
                "{NOTE}with {wet} wet nodes, solver.preset = \"multigrid\" is likely to be much faster than MUMPS"
            ));
        }
        notes
    }
}
