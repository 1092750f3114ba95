//! The driver of a step. It asks each rank for sums and flags, reduces those, and branches only on the results, so the
//! ranks cannot go different ways. What it calls has no use for the communicator, which `tests/test_layout.py` checks.

mod newton;
mod placing;
mod verdict;
mod zone;

pub(super) use newton::{Iteration, Newton};
pub use placing::{Circumstances, Tracking, place_zone};

use super::balance::Opening;
use super::constants::{FRAGILE, TOO_INACCURATE};
use super::guess::first_guess;
use super::ladder::{Cause, Rejection};
use super::linear::{FEWEST_UNKNOWNS, System, Work, cover, timed};
use super::methods::{classical::Classical, coupled::Coupled, monotone::Values, paper::Paper};
use super::opening::{Outside, open_ledger, overdraft};
use super::{Failure, Ladder, Setting, Solved};
use crate::input::case::Method;
use crate::monotone::{Edges, Preparing};
use crate::numerics::SMALLEST;
use crate::problem::state::Node;
use crate::tracked::front::{NEGLIGIBLE, Normals, Relaxation, Rule, commit, given_states, mark_unfitted_front};
use crate::tracked::{Equations, Lumping, Steep};
use std::sync::Arc;
use zone::Zone;

/// Takes steps, and keeps the matrix between them.
#[derive(Default)]
pub struct Stepper<const N: usize> {
    system: Option<System<N>>,
    pub work: Work,
    edges: Option<Arc<Edges>>,
}

impl<const N: usize> Stepper<N> {
    /// Collective. Call when the region has changed.
    pub fn forget_region(&mut self) {
        (self.system, self.edges) = (None, None);
    }

    /// Collective. One attempt, on the rung that the `ladder` has come to.
    pub fn attempt(&mut self, setting: &Setting<N>, ladder: &mut Ladder) -> Result<Solved, Failure> {
        // 1. What the forcing will do. A step that is too long for its onset is not solved.
        let (model, comm, outside) = (setting.model, setting.domain.comm, Outside::new(setting));
        let mut outside = if setting.forcing.ports() == [0, 0] { outside? } else { comm.agree(outside)? };
        outside.highest = comm.max(outside.highest);
        let error = TOO_INACCURATE * outside.error_of_onset();
        if error > setting.most_error {
            return Err(Failure::Rejected(Rejection { cause: Cause::Inaccurate(error, false), nodes: Vec::new() }));
        }

        // 2. Which cells are monotone.
        let (zone, converted) = self.zone(setting, &outside, ladder);
        let mut setting = Setting { old: converted.as_deref().unwrap_or(setting.old), ..*setting };
        ladder.has_elements = model.case.scheme.method == Method::Coupled && !zone.is_everywhere;

        // 3. All that the old state determines.
        setting.interval.theta = if ladder.is_plain() { 1.0 } else { setting.interval.theta };
        let (mut equations, mut opening) = self.open(&setting, &outside, &zone);
        let was_fragile = opening.overdraft > FRAGILE * opening.whole_mass;
        if was_fragile {
            setting.interval.theta = 1.0;
            (equations, opening) = self.open(&setting, &outside, &zone);
        }

        // 4. The first guess, with the boundary values.
        let Setting { domain, forcing, interval, .. } = setting;
        let is_drawn_on = opening.has_sinks || zone.edges.is_some() || setting.has_given_values();
        let may_retreat = model.equation.may_recede(is_drawn_on) || !Rule::NoRetreat.applies::<N>();
        let mut nodes = first_guess(&setting, &equations, &zone.heirs, may_retreat);
        if setting.has_given_values() {
            let given = given_states((model, domain), forcing, &nodes, interval.inside()[1], outside.given_peak());
            commit(domain, &mut nodes, comm.agree(given)?);
        }

        // 5. Newton's method. On few unknowns MUMPS's overhead outweighs the solve, so it is kept for when it is needed.
        let tries_light = (opening.wet_nodes < FEWEST_UNKNOWNS && self.work.factorizations > 0).then_some(true);
        let (system, work, accuracy) = (&mut self.system, &mut self.work, Default::default());
        let mut newton = Newton { equations: &equations, opening: &opening, system, work, accuracy, tries_light };
        let (balance, iterations) = match model.case.scheme.method {
            Method::Coupled if ladder.has_elements => {
                let (normals, peak) = (Normals::new(model, domain, &nodes), outside.peak(model));
                let (negligible, peak) = (model.value_of(NEGLIGIBLE * peak).max(SMALLEST), model.value_of(peak));
                let relaxation = Relaxation { equations: &equations, may_retreat, normals, negligible, peak };
                let is_extrapolated = setting.previous_step > 0.0 && !model.case.time.is_steady;
                newton.run(&mut Coupled::new(relaxation, is_extrapolated), &mut nodes)
            }
            Method::Coupled | Method::Monotone => newton.run(&mut Values::new(ladder.is_plain()), &mut nodes),
            Method::Paper => {
                Paper::new(&mut newton, &mut nodes).and_then(|mut paper| newton.run(&mut paper, &mut nodes))
            }
            Method::Fem => newton.run(&mut Classical, &mut nodes).inspect(|_| mark_unfitted_front(domain, &mut nodes)),
        }?;

        // 6. Whether the result stands.
        let (theta, is_unresolved, has_zone_grown) = (interval.theta, zone.is_unresolved, zone.has_grown);
        let solved = Solved {
            nodes,
            balance,
            iterations,
            was_fragile,
            theta,
            is_unresolved,
            has_zone_grown,
            ..Solved::default()
        };
        verdict::judge(&setting, &mut newton, (ladder, outside.present_peak()), solved)
    }

    /// Collective. The equations of the step, with the old level assembled.
    fn open<'a>(&mut self, setting: &Setting<'a, N>, outside: &Outside, zone: &Zone) -> (Equations<'a, N>, Opening) {
        let (&Setting { model, domain, forcing, old, loads, interval, .. }, comm) = (setting, setting.domain.comm);
        let loaded: Vec<usize> = loads.iter().filter(|(_, load)| load.feeds()).map(|&(node, _)| node).collect();
        let assembly = &mut cover(&mut self.system, domain, old, &loaded).assembly;
        let mut equations = timed(&mut self.work.assembly_seconds, || {
            let lumps = model.case.scheme.method.has_zone() && !zone.is_everywhere && Rule::Lumping.applies::<N>();
            let lumping =
                lumps.then(|| Steep::new(model, domain, old, &outside.pushes, interval.length())).map(|steep| {
                    let [has_steep, has_shallow] = comm.any_of(steep.kinds());
                    if has_steep {
                        steep.lumping(domain, old, &outside.pushes, has_shallow)
                    } else {
                        Lumping::default()
                    }
                });
            let monotone = zone.edges.clone().map(|edges| {
                let outlook = outside.outlook(setting, zone.is_everywhere, &zone.plain);
                let mut preparing =
                    Preparing::new((model, domain), edges, old, interval, forcing.source_rules(), outlook);
                let sums = preparing.find_flows(preparing.bounds().over_ranks(comm));
                preparing.finish(comm.sum(sums))
            });
            let parts = (lumping.unwrap_or_default(), monotone);
            Equations::during(model, domain, interval, old, parts, forcing.source_rules(), |all| {
                assembly.old_level(all)
            })
        });
        let opening = open_ledger(setting, &mut equations, assembly, (outside.leaks.clone(), &zone.debts));
        let wet = old[..domain.mesh().owned].iter().filter(|node| Node::is_wet(node)).count() as f64;
        let [wet_nodes, sinks, overdraft, whole_mass] =
            comm.sum([wet, opening.sinks.iter().sum(), overdraft(setting, &equations, assembly), opening.mass]);
        (equations, Opening { wet_nodes, has_sinks: sinks > 0.0, overdraft, whole_mass, ..opening })
    }
}
