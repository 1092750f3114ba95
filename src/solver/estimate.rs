//! The one estimate of a step's error.

use super::constants::{FAINT, JUMP_BOUNDS, SUDDEN};
use super::trend::Misses;
use super::{Balance, Setting};
use crate::tracked::Push;

/// Milne's device: the trapezoidal rule's error is its distance from the quadratic extrapolation over this.
const MILNE: f64 = 13.0;

/// What a step changed, for the choice of the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Change {
    /// Σ V |Δu|.
    pub mass: f64,
    /// The estimated error of the step, over the mass that varies.
    pub error: f64,
    /// The most cells that the front crossed anywhere.
    pub front_cells: f64,
    /// The step over the time in which the rates themselves change.
    pub haste: f64,
}

impl Change {
    /// From sums over all ranks. `foreseen` is what the source would inject in the step at its peak. A `pace`
    /// sets the steps, unless the mass itself changes fast.
    pub(super) fn new<const N: usize>(
        setting: &Setting<N>,
        (balance, misses): (&Balance, &Misses),
        [foreseen, wet_nodes, cells_crossed]: [f64; 3],
        pace: Option<f64>,
    ) -> Self {
        let (case, mass) = (&setting.model.case, misses.changed);
        let noise = balance.scale * case.scheme.tolerance / case.time.tolerance;
        let present = balance.scale.max(FAINT * setting.peak_mass);
        // Nor is the first thousandth of what will have changed by the end followed to a relative tolerance.
        let to_come = FAINT * mass * (case.time.end - setting.interval.start) / setting.interval.length();
        let varying = present.min(setting.varying_mass + mass + to_come + 10.0 * noise).max(FAINT * foreseen);
        let [change, linear_miss, quadratic_miss] = misses.masses(setting.model.exponent());
        let has_past = setting.previous_step > 0.0;
        let miss = match has_past {
            true => (quadratic_miss / MILNE + (setting.interval.theta - 0.5).abs() * linear_miss) / varying,
            false => (change / varying).powi(2),
        };
        // A node that jumps misses however short the step, and a load is exact however long. Neither is a time error,
        // which is at most the mass that the equation moved, times the share by which its rates can have changed.
        let moved = balance.moved / varying;
        let bound = JUMP_BOUNDS[usize::from(N == 4 && balance.held_nodes > 0.0)];
        let error = miss.min(moved * (bound * moved).max(setting.forcing.unsteadiness(setting.interval)));
        let by_growth = ((balance.source + balance.inflow).abs() / varying).powi(3) / MILNE;
        let (error, cells_crossed) =
            pace.map_or((error, cells_crossed), |pace| (error.min(by_growth), pace * setting.interval.length()));
        let cells_across = wet_nodes.powf(1.0 / (N - 1) as f64);
        Self {
            mass,
            error: if varying > 0.0 { error } else { 0.0 },
            front_cells: cells_crossed.min(JUMP_BOUNDS[0] * balance.moved / balance.scale * cells_across),
            haste: if has_past && change > case.scheme.tolerance * balance.scale { linear_miss / change } else { 0.0 },
        }
    }
}

impl<const N: usize> Setting<'_, N> {
    /// On this rank. Where the forcing lifts u far above its surroundings, there is no past to extrapolate.
    pub(super) fn largest_onset(&self, pushes: &[(usize, Push)]) -> f64 {
        // Where less spreads faster, a shorter step, which brings less, hardly lowers the number.
        if self.model.case.m + self.model.equation.p < 2.0 {
            return 0.0;
        }
        // Monotone nodes have an estimate from the second step on.
        let is_new = |&&(node, push): &&(usize, Push)| {
            matches!(push, Push::Given(_)) || !self.old[node].is_monotone() || self.previous_step == 0.0
        };
        let net = |&(node, push): &(usize, Push)| match push {
            Push::Given(_) => self.onset(node, push),
            Push::Injected(mass) | Push::Inflow(mass) => {
                self.onset(node, Push::Injected(mass - self.forcing.thirst(self.domain.region.parents[node] as usize)))
            }
        };
        pushes.iter().filter(is_new).map(net).fold(0.0, f64::max)
    }

    /// Δt κ u^m/h² at an owned node if a `push` lifts it far above its neighbours in this step, and else 0.
    pub(super) fn onset(&self, node: usize, push: Push) -> f64 {
        let &Setting { model, domain, old, interval, .. } = self;
        let number = |u: f64| domain.diffusion_number(node, interval.length(), u.powf(model.m));
        let around = domain.region.highest_around(node, |other| model.u(&old[other]));
        let (u, factor) = match push {
            Push::Given(u) => (u, SUDDEN.powf(1.0 / model.m.max(1.0))),
            // What diffusion already carries off lifts nothing.
            Push::Injected(mass) | Push::Inflow(mass) => {
                (model.u(&old[node]) + mass / (domain.capacity(node) * (1.0 + number(around))), SUDDEN * SUDDEN)
            }
        };
        if u > factor * around { number(u) } else { 0.0 }
    }
}
