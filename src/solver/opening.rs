//! What the old state and the forcing determine of a step before it is solved.

use super::balance::Opening;
use super::constants::FRAGILE;
use super::zone::Zone;
use super::{Assembly, Setting, Stepper};
use crate::monotone::Monotone;
use crate::parallel::Result;
use crate::problem::forcing::Load;
use crate::problem::state::{Interval, Role};
use crate::solver::linear::{cover, timed};
use crate::tracked::front::Rule;
use crate::tracked::{Equations, Lumping, Push};

impl<const N: usize> Stepper<N> {
    /// Collective. Assembles all that the old state determines, and tells whether that state [`is_fragile`].
    pub(super) fn open<'a>(
        &mut self,
        setting: &Setting<'a, N>,
        (pushes, peaks): (&[(usize, Push)], [f64; 2]),
        interval: Interval,
        zone: &Zone,
    ) -> Result<(Equations<'a, N>, Opening, bool)> {
        let &Setting { model, domain, forcing, old, loads, .. } = setting;
        let has_zone = model.case.scheme.method.has_zone();
        let mut leaks = forcing.leaks(model, domain, old, interval)?;
        let loaded: Vec<usize> = loads.iter().filter(|(_, load)| load.feeds()).map(|&(node, _)| node).collect();
        let assembly = &mut cover(&mut self.system, domain, old, &loaded).assembly;
        let mut equations = timed(&mut self.work.assembly_seconds, || {
            let lumping = if has_zone && !zone.is_everywhere && Rule::Lumping.applies::<N>() {
                Lumping::new(model, domain, old, pushes, interval.length())
            } else {
                Lumping::default()
            };
            let monotone = zone.edges.clone().map(|edges| {
                let outlook = zone.outlook(setting, (pushes, peaks), &leaks);
                Monotone::new((model, domain), edges, old, interval, forcing.source_rules(), outlook)
            });
            Equations::during(model, domain, interval, old, (lumping, monotone), forcing.source_rules(), |equations| {
                assembly.old_level(equations)
            })
        });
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
        for &(node, debt) in &zone.debts {
            equations.known[node] -= debt;
            opening.mass += debt;
        }
        let prescribed = forcing.prescribed(domain.mesh());
        for &(node, Load { injected, inflow }) in loads {
            for (mass, is_well) in [(injected, true), (inflow, false)] {
                if has_zone && mass < 0.0 && !prescribed.contains_key(&node) {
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
        let is_fragile =
            setting.damp_if_fragile && interval.theta < 1.0 && is_fragile(setting, &equations, assembly, opening.mass);
        Ok((equations, opening, is_fragile))
    }
}

/// Collective. What the boundaries and the loads will do to the owned nodes.
pub(super) fn pushes<const N: usize>(setting: &Setting<N>) -> Vec<(usize, Push)> {
    let &Setting { model, domain, forcing, old, loads, interval, .. } = setting;
    let mut pushes = Vec::new();
    for (node, (boundary, _)) in forcing.prescribed(domain.mesh()) {
        // A value that fails is reported when it is imposed.
        let u = boundary.formula.at(domain.mesh().points[node], interval.inside()[1]).unwrap_or(0.0);
        pushes.push((node, Push::Given(u.max(0.0))));
    }
    // A leak that fails is reported when the step is opened.
    let leaks = forcing.leaks(model, domain, old, interval).unwrap_or_default();
    for &(node, Load { injected, inflow }) in loads {
        let inflow = inflow - leaks.old_loss(node, model.u(&old[node]), interval) + injected.min(0.0);
        pushes.extend((injected > 0.0).then_some((node, Push::Injected(injected))));
        pushes.extend((inflow != 0.0).then_some((node, Push::Inflow(inflow))));
    }
    pushes
}

/// Collective. Whether the explicit part of the step would take half of some node's mass. `assembly` holds the old level,
/// and `mass` is this rank's.
fn is_fragile<const N: usize>(
    setting: &Setting<N>,
    equations: &Equations<N>,
    assembly: &Assembly<N>,
    mass: f64,
) -> bool {
    let &Setting { domain, forcing, old, loads, .. } = setting;
    let (interval, share) = (equations.interval, 1.0 - equations.interval.theta);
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
    let [excess, mass] = domain.comm.sum([excess.sum(), mass]);
    excess > FRAGILE * mass
}
