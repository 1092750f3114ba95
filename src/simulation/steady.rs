//! A run's side of the search for a steady state.

use super::Simulation;
use crate::parallel::{NOTE, Result};
use crate::problem::state::{Interval, Node};
use crate::solver::{APPROACHED, Circumstances, Phase, Search, Solved, Stride, Tracking, place_zone};

impl<const N: usize> Simulation<N> {
    /// Collective. The time in which the `nodes` cross a cell: by diffusion, and on the way to a steady state also by a
    /// bed or a drift. The first is the least, and the second that of the bulk of the mass, which a film does not shorten.
    pub(super) fn cell_times(&self, nodes: &[Node]) -> [f64; 2] {
        let (Self { model, domain, .. }, size) = (self, self.distribution.spacing());
        let (mut fastest, mut sums) = (0.0f64, [0.0; 2]);
        for cell in domain.mesh().owned_cells() {
            let corners = domain.mesh().nodes_of(cell).map(|node| &nodes[node]);
            let wettest = corners.into_iter().fold(corners[0], |a, b| if model.u(b) > model.u(a) { b } else { a });
            let (u, mobility) = (model.u(wettest).abs(), domain.mobility(model.u_pow_m(wettest), size));
            let [by_drift, by_bed] = if self.case.time.is_steady { domain.peclet(model.m, cell) } else { [0.0; 2] };
            let by_bed = if wettest.is_wet() { by_bed * mobility / u } else { 0.0 };
            let rate = domain.diffusivity(cell) * mobility.max(2.0 * (by_drift + by_bed));
            (fastest, sums) = (fastest.max(rate), [sums[0] + u * rate, sums[1] + u]);
        }
        let [weighted, total] = self.comm.sum(sums);
        [self.comm.max([fastest])[0], if total > 0.0 { weighted / total } else { 0.0 }].map(|rate| size.powi(2) / rate)
    }

    /// Collective. Moves the clock past a step that has converged, and chooses the next one or ends the search.
    pub(super) fn approach_steadiness(&mut self, interval: Interval, solved: &Solved, was_cut: bool) -> Result<()> {
        let (balance, peak) = (solved.balance, self.progress.peak_mass.max(solved.balance.mass));
        let masses = [solved.change.mass, balance.mass - self.progress.mass];
        let [changed, gained] = masses.map(|mass| if peak > 0.0 { mass / peak } else { 0.0 });
        let (elapsed, cell_times) = (interval.start - self.case.time.start, self.cell_times(&solved.nodes));
        let horizon = self.progress.search.horizon(cell_times[1]);
        let stride = Stride { length: interval.length(), elapsed, horizon, changed, gained };
        self.progress.search.judge(&stride, peak)?;
        self.controller.hasten(&mut self.progress.clock, interval, &stride, was_cut);
        let Search { is_over, phase, .. } = self.progress.search;
        // After many more such steps, the time could not tell short ones apart.
        let is_at_rest = (is_over || interval.length() >= horizon) && changed <= APPROACHED;
        if is_at_rest && phase == Phase::Monotone && self.has_edge_to_track(&solved.nodes) {
            self.progress.search.go_on(Phase::Tracked { is_first: true, settled_in: interval.length() });
            self.controller.restart(&mut self.progress.clock, cell_times[0]);
        }
        Ok(())
    }

    pub(super) fn tracking(&self) -> Tracking {
        let is_due = match self.progress.search.phase {
            _ if !self.case.tracks_fronts() => return Tracking::Off,
            _ if !self.case.time.is_steady => self.progress.respite.is_over(),
            Phase::Tracked { is_first, .. } => is_first,
            _ => return Tracking::Off,
        };
        if is_due { Tracking::Regained } else { Tracking::Kept }
    }

    /// Collective.
    fn has_edge_to_track(&self, nodes: &[Node]) -> bool {
        let Self { model, domain, case, .. } = self;
        case.scheme.method.has_zone() && case.tracks_fronts() && {
            let circumstances = Circumstances::without_loads(Tracking::Regained, domain.peak(model, nodes));
            let inside = place_zone((model, domain), nodes, circumstances, &Default::default()).inside;
            self.comm.any(nodes.iter().zip(inside).any(|(node, inside)| node.is_wet() && !inside))
        }
    }

    /// What is doubtful about the steady state that was found.
    pub(super) fn doubts_of_steadiness(&self) -> Vec<String> {
        let Search { change, .. } = self.progress.search;
        let (mut doubts, is_over) = (Vec::new(), self.case.time.is_steady && self.is_finished());
        if is_over && change > APPROACHED {
            doubts.push(format!(
                "the steady state is only approached: the last and longest step moved {change:.1e} of the mass"
            ));
        }
        if is_over && self.model.bed.is_some() && !self.forcing.acts(&self.model) {
            let note = "with nothing to fill or drain them, separate hollows keep what ran into them, and the long steps \
                        to a steady state find that only roughly; a run to a late time.end follows it";
            doubts.push(format!("{NOTE}{note}"));
        }
        doubts
    }
}
