//! Rejects a step that has converged to something wrong, and measures any other.

use super::Newton;
use crate::input::case::Method;
use crate::monotone::mark_edge;
use crate::problem::state::Node;
use crate::solver::handover::sent_back;
use crate::solver::ladder::{Cause, Rejection};
use crate::solver::methods::paper::pace;
use crate::solver::trend::Misses;
use crate::solver::{Change, Failure, Flows, Handover, Ladder, Setting, Solved, flows, trend, trouble};
use crate::tracked::Equations;

/// What the ranks find in a state that has converged, in a form that one reduction can sum.
#[repr(C)]
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
struct Findings {
    /// Counts of nodes.
    out_of_bounds: f64,
    torn: f64,
    sent_back: f64,
    foreseen: f64,
    misses: Misses,
}

/// Collective. `peak` is that of the old state.
pub(super) fn judge<const N: usize>(
    setting: &Setting<N>,
    newton: &mut Newton<N>,
    (ladder, peak): (&Ladder, f64),
    mut solved: Solved,
) -> Result<Solved, Failure> {
    let (equations @ &Equations { model, domain, old, interval, .. }, opening) = (newton.equations, newton.opening);
    let (Solved { nodes, balance, .. }, assembly) = (&mut solved, &newton.system().assembly);
    let out_of_bounds =
        trouble::out_of_bounds(equations, assembly, nodes, (balance.scale, !ladder.plain.is_everywhere()));
    let (torn, holders) = match ladder.has_elements {
        true => (trouble::torn(equations, opening, nodes, peak), sent_back(domain, nodes)),
        false => Default::default(),
    };
    let found = Findings {
        out_of_bounds: out_of_bounds.len() as f64,
        torn: torn.len() as f64,
        sent_back: holders.iter().map(|(_, mass)| mass).sum(),
        foreseen: setting.forcing.foreseen(interval),
        misses: trend::learn((model, domain), old, nodes, (setting.steps(), interval.theta)),
    };
    let by_port = flows::by_port(setting, equations, (opening, assembly), nodes);
    let mut sums = [bytemuck::cast_slice(&[found]), &by_port[..]].concat();
    domain.comm.sum_in_place(&mut sums);
    let (found, by_port) = sums.split_at(sums.len() - by_port.len());
    let found: Findings = bytemuck::cast_slice(found)[0];
    let [inside, on_rim] = trouble::highest(equations, nodes);
    let most_sent_back = holders.iter().map(|&(_, mass)| mass).fold(0.0, f64::max);
    let is_paper = model.case.scheme.method == Method::Paper;
    let [pace, has_front] = if is_paper { pace(model, domain, nodes) } else { [0.0; 2] };
    let crossed = if is_paper { 0.0 } else { trend::cells_crossed((model, domain), old, nodes) };
    let [inside, on_rim, crossed, pace, has_front, most_sent_back] =
        domain.comm.max([inside, on_rim, crossed, pace, has_front, most_sent_back]);

    let handover = Handover { sent_back: found.sent_back, moved: balance.moved };
    let change = Change::new(
        setting,
        (balance, &found.misses),
        [found.foreseen, opening.wet_nodes, crossed],
        (has_front > 0.0).then_some(pace),
    );
    let rejected = |cause: Cause, nodes: Vec<usize>| Err(Failure::Rejected(Rejection { cause, nodes }));
    if equations.monotone.is_some() && on_rim > 4.0 * f64::EPSILON * inside {
        return Err(Failure::Outgrown);
    } else if change.error > setting.most_error {
        return rejected(Cause::Inaccurate(change.error, true), Vec::new());
    } else if found.out_of_bounds > 0.0 {
        return rejected(Cause::OutOfBounds, out_of_bounds);
    } else if found.torn > 0.0 {
        return rejected(Cause::Torn, torn);
    } else if setting.handover.is_overdrawn_by(handover, setting.peak_mass.max(balance.mass)) {
        return rejected(Cause::SentBack, trouble::worst(&holders, most_sent_back));
    }

    if equations.monotone.is_some() {
        mark_edge(model, domain, old, nodes, inside);
    }
    nodes.iter_mut().for_each(Node::end_step);
    domain.mesh().halo.exchange(nodes);
    trend::lend_trends((model, domain), nodes, interval.length());
    domain.mesh().halo.exchange(nodes);
    let flows = Flows::of_step(setting, by_port, balance);
    Ok(Solved { flows, handover, change, ..solved })
}
