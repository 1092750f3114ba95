//! What the old state and the forcing determine of a step before it is solved, on this rank.

use super::balance::Opening;
use super::constants::JUMP_BOUNDS;
use super::{Assembly, Setting};
use crate::monotone::Outlook;
use crate::numerics::Range;
use crate::parallel::Result;
use crate::problem::Model;
use crate::problem::forcing::{Leaks, Load};
use crate::problem::state::Role;
use crate::tracked::{Equations, Push};

/// What the boundaries and the loads will do to the owned nodes in a step.
pub(super) struct Outside {
    pub pushes: Vec<(usize, Push)>,
    pub leaks: Leaks,
    /// The highest given value, the highest old u, the highest that a load alone would give, and the largest
    /// [onset](Setting::onset). The driver makes them those of all ranks.
    pub highest: [f64; 4],
}

impl Outside {
    pub fn new<const N: usize>(setting: &Setting<N>) -> Result<Self> {
        let &Setting { model, domain, forcing, old, loads, interval, .. } = setting;
        let (leaks, mut pushes, mut highest) = (forcing.leaks(model, domain, old, interval)?, Vec::new(), [0.0f64; 4]);
        for (node, (boundary, _)) in forcing.prescribed(domain.mesh()) {
            let u = boundary.formula.at(domain.mesh().points[node], interval.inside()[1])?.max(0.0);
            pushes.push((node, Push::Given(u)));
            highest[0] = highest[0].max(u);
        }
        highest[1] = old.iter().map(|node| model.u(node)).fold(0.0, f64::max);
        for &(node, Load { injected, inflow }) in loads {
            highest[2] = highest[2].max((injected + inflow) / domain.capacity(node));
            let inflow = inflow - leaks.old_loss(node, model.u(&old[node]), interval) + injected.min(0.0);
            pushes.extend((injected > 0.0).then_some((node, Push::Injected(injected))));
            pushes.extend((inflow != 0.0).then_some((node, Push::Inflow(inflow))));
        }
        highest[3] = if setting.most_error.is_finite() { setting.largest_onset(&pushes) } else { 0.0 };
        Ok(Self { pushes, leaks, highest })
    }

    pub fn given_peak(&self) -> f64 {
        self.highest[0]
    }

    /// The highest u of the old state and of the boundary values.
    pub fn present_peak(&self) -> f64 {
        self.highest[0].max(self.highest[1])
    }

    /// That, or what the loads alone would give. Towards a steady state the loads of a step say nothing of u.
    pub fn peak<const N: usize>(&self, model: &Model<N>) -> f64 {
        let present = self.present_peak();
        if model.case.time.is_steady && present > 0.0 { present } else { present.max(self.highest[2]) }
    }

    /// The error that is known before the step is solved. It goes with the square of the onset.
    pub fn error_of_onset(&self) -> f64 {
        (self.highest[3] / JUMP_BOUNDS[0]).powi(2)
    }

    pub fn outlook<'a, const N: usize>(
        &self,
        setting: &Setting<N>,
        is_everywhere: bool,
        plain: &'a [u8],
    ) -> Outlook<'a> {
        let given = |&(node, push): &(usize, Push)| match push {
            Push::Given(u) => Some((node, u)),
            _ => None,
        };
        let given: Vec<(usize, f64)> = self.pushes.iter().filter_map(given).collect();
        let loads = || setting.loads.iter().flat_map(|(_, load)| [load.injected, load.inflow]);
        let leaked = |node: usize| -self.leaks.old_loss(node, setting.model.u(&setting.old[node]), setting.interval);
        let parents = &setting.domain.region.parents[..setting.domain.mesh().owned.min(setting.forcing.injected.len())];
        // Elements obey no bounds.
        let is_open = [loads().any(|mass| mass < 0.0), loads().any(|mass| mass > 0.0)];
        Outlook {
            present_peak: self.present_peak(),
            peak: self.peak(setting.model),
            heads: Range::of(given.iter().map(|&(node, u)| u + setting.domain.bed(node))),
            given,
            loaded: loads().chain(self.leaks.nodes().map(leaked)).map(|mass| mass.max(0.0)).sum(),
            is_open: is_open.map(|is_open| is_open || self.leaks.nodes().next().is_some() || !is_everywhere),
            is_everywhere,
            plain,
            thirsts: parents.iter().map(|&node| setting.forcing.thirst(node as usize)).collect(),
        }
    }
}

/// Completes the `equations`, whose old level the `assembly` holds, and returns the part of the balance that is known.
pub(super) fn open_ledger<const N: usize>(
    setting: &Setting<N>,
    equations: &mut Equations<N>,
    assembly: &Assembly<N>,
    (mut leaks, debts): (Leaks, &[(usize, f64)]),
) -> Opening {
    let &Setting { model, domain, forcing, old, loads, interval, .. } = setting;
    let explicit = (1.0 - interval.theta) * interval.length();
    let may_sink = model.source.is_some() || !loads.is_empty() || leaks.nodes().next().is_some();
    let mut opening =
        Opening { sinks: vec![0.0; if may_sink { equations.known.len() } else { 0 }], ..Opening::default() };

    opening.reacted.resize(if forcing.injected.is_empty() { 0 } else { equations.known.len() }, 0.0);
    for (node, row) in assembly.iter() {
        equations.known[node] = row.residual;
        opening.mass += row.mass;
        opening.moved += row.driven.abs();
        opening.source += explicit * row.source;
        opening.reacted.get_mut(node).into_iter().for_each(|reacted| *reacted = explicit * row.source);
        if row.source < 0.0 {
            opening.sinks[node] = -interval.length() * row.source;
        }
    }
    opening.source += assembly.tally.source;
    for &(node, debt) in debts {
        equations.known[node] -= debt;
        opening.mass += debt;
    }
    let prescribed = forcing.prescribed(domain.mesh());
    for &(node, Load { injected, inflow }) in loads {
        for (mass, is_well) in [(injected, true), (inflow, false)] {
            if model.case.scheme.method.has_zone() && mass < 0.0 && !prescribed.contains_key(&node) {
                equations.demands.resize(equations.known.len(), 0.0);
                equations.demands[node] -= mass;
                opening.wells.extend(is_well.then_some((node, -mass)));
            } else if mass > 0.0 || old[node].is_wet() {
                // Nothing flows out of a dry place.
                equations.known[node] -= mass;
                *(if is_well { &mut opening.source } else { &mut opening.inflow }) += mass;
                opening.sinks[node] -= mass.min(0.0);
            }
        }
    }
    for (node, loss) in leaks.open(model, domain, old, interval) {
        equations.known[node] += loss;
        opening.inflow -= loss;
        opening.sinks[node] += leaks.old_loss(node, model.u(&old[node]), interval).max(0.0);
    }
    equations.leaks = leaks;
    opening.least_scale = model.case.scheme.tolerance * setting.peak_mass;
    opening
}

/// What the explicit part of the step takes from the owned nodes beyond half their mass, if the step is wary of that.
pub(super) fn overdraft<const N: usize>(setting: &Setting<N>, equations: &Equations<N>, assembly: &Assembly<N>) -> f64 {
    let (&Setting { domain, forcing, old, loads, interval, .. }, share) = (setting, 1.0 - setting.interval.theta);
    if !setting.damp_if_fragile || share == 0.0 {
        return 0.0;
    }
    // For a large m it is u^m that runs out first. Once a step has smoothed it, only a front would pass that mark.
    let emptying = if setting.previous_step > 0.0 { 0.5 } else { setting.model.exponent().min(0.5) };
    // A boundary refills its nodes.
    let prescribed = forcing.prescribed(domain.mesh());
    let refill = |node: usize, load: Load| {
        load.inflow.max(0.0) + if old[node].is_monotone() { load.injected.max(0.0) } else { 0.0 }
    };
    let mut inflows = vec![0.0; domain.mesh().owned];
    loads.iter().for_each(|&(node, load)| inflows[node] = refill(node, load));
    let free = assembly.iter().filter(|&(node, _)| {
        old[node].state() == 2
            && matches!(old[node].role, Role::WET | Role::MONOTONE)
            && !prescribed.contains_key(&node)
    });
    let excess = free.map(|(node, row)| {
        let taken = match equations.monotone.as_ref().filter(|_| old[node].is_monotone()) {
            Some(monotone) => monotone.opened(node).taken,
            None => row.driven + share * interval.length() * row.source,
        };
        (taken - share * inflows[node] - emptying * row.mass).max(0.0)
    });
    excess.sum()
}
