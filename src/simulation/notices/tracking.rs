//! How much of its tracking a run has lost to failures.

use crate::problem::state::Node;
use crate::simulation::Simulation;
use serde::{Deserialize, Serialize};

/// A run gets a warning if it has lost this share.
const NOTICEABLE: f64 = 0.05;

/// A checkpoint stores it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Loss {
    /// The share of the edge that a failure has untracked and that is not tracked again yet, and its integral over time.
    share: f64,
    integral: f64,
}

impl<const N: usize> Simulation<N> {
    /// Collective. Takes on the `nodes` after a step of this `length`, in which tracking may have `failed`. Once the
    /// mesh itself does not resolve the flow, an earlier failure is no longer to blame.
    pub(in crate::simulation) fn replace_nodes(
        &mut self,
        nodes: Vec<Node>,
        [failed, is_unresolved]: [bool; 2],
        length: f64,
    ) {
        let Loss { share, integral } = self.progress.lost_tracking;
        // What had no edge yet would have been tracked.
        let before = if failed { self.edge_tracking().unwrap_or(1.0) } else { 0.0 };
        self.nodes = nodes;
        if failed || share > 0.0 {
            let left = |now: f64| (if is_unresolved { 0.0 } else { share } + (before - now).max(0.0)).min(1.0 - now);
            let share = self.edge_tracking().map_or(0.0, left);
            self.progress.lost_tracking = Loss { share, integral: integral + share * length };
        }
    }

    /// The share of the edge that failures have kept from being tracked, as a mean over the run.
    pub(in crate::simulation) fn lost_tracking(&self) -> f64 {
        let integral = self.progress.lost_tracking.integral;
        if integral > 0.0 && !self.case.time.is_steady { integral / (self.time() - self.case.time.start) } else { 0.0 }
    }

    pub(super) fn warning_of_lost_tracking(&self) -> Option<String> {
        let lost = self.lost_tracking();
        (lost > NOTICEABLE).then(|| {
            format!(
                "tracking failed, and {:.0}% of the front fell back on the monotone scheme, as a mean over the run. It is less \
                 exact there; see tracked_share in history.csv. Shorter steps or a higher scheme.max_iterations may keep it",
                100.0 * lost
            )
        })
    }
}
