//! Assigns patches to ranks with METIS.

use super::{Adjacency, Blueprint};
use crate::parallel::signals::keeping_handlers;
use crate::parallel::{Comm, Error, Result};
use metis::Idx;

/// How far above the mean a rank's cells, its work, and its work at the front may lie.
const ALLOWED_IMBALANCE: [metis::Real; 3] = [1.15, 1.02, 1.05];
/// Patches go to METIS in runs, which lie close together, so that it has about so many a rank to deal out.
const RUNS_PER_RANK: usize = 4096;

/// Collective. The rank of each patch, balancing cells (memory) and up to two kinds of `work` by patch. Those take place
/// at different times, and so are each balanced.
pub fn partition<const N: usize>(comm: Comm, blueprint: &dyn Blueprint<N>, work: &[&[f64]]) -> Result<Vec<u32>> {
    let patches = blueprint.patches();
    // METIS complains on standard output when a part comes out empty.
    if comm.size == 1 || patches < 4 * comm.size {
        return Ok((0..patches).map(|patch| (patch * comm.size / patches) as u32).collect());
    }
    let deal = || keeping_handlers(|| deal_out(blueprint, work, comm.size));
    let ranks = comm.on_root(|| deal().map_err(|cause| Error::run(format!("METIS failed: {cause}"))))?;
    Ok(comm.broadcast(0, ranks))
}

/// By patch, its run. A run ends when it has its share of one of the `loads`, so that a small wet region is cut finely.
fn runs(loads: &[&[f64]], count: usize) -> Vec<u32> {
    let shares: Vec<f64> = loads.iter().map(|load| load.iter().sum::<f64>() / count as f64).collect();
    let (mut run, mut sums) = (0, vec![0.0; loads.len()]);
    let of_patch = |patch: usize| {
        if sums.iter().zip(&shares).any(|(sum, share)| sum >= share) {
            run += 1;
            sums.fill(0.0);
        }
        sums.iter_mut().zip(loads).for_each(|(sum, load)| *sum += load[patch]);
        run
    };
    (0..loads[0].len()).map(of_patch).collect()
}

/// The graph whose vertices are the `runs`.
fn graph_of_runs<const N: usize>(blueprint: &dyn Blueprint<N>, runs: &[u32]) -> Adjacency {
    let (mut graph, mut touching, mut last_seen_by, mut patches) =
        (Adjacency::default(), Vec::new(), vec![u32::MAX; runs[runs.len() - 1] as usize + 1], 0..);
    for members in runs.chunk_by(|a, b| a == b) {
        let own = members[0];
        for patch in patches.by_ref().take(members.len()) {
            blueprint.around(patch, &mut |other| {
                if runs[other] != own && std::mem::replace(&mut last_seen_by[runs[other] as usize], own) != own {
                    touching.push(runs[other]);
                }
            });
        }
        graph.push(touching.drain(..));
    }
    graph
}

pub(super) fn deal_out<const N: usize>(
    blueprint: &dyn Blueprint<N>,
    work: &[&[f64]],
    parts: usize,
) -> std::result::Result<Vec<u32>, Box<dyn std::error::Error>> {
    let (patches, count) = (blueprint.patches(), RUNS_PER_RANK * parts);
    let cells: Vec<f64> = (0..patches).map(|patch| blueprint.patch_size(patch) as f64).collect();
    let is_spread_out = |work: &&[f64]| work.iter().filter(|&&work| work > 0.0).count() >= 4 * parts;
    let by_patch: Vec<&[f64]> =
        [&cells[..]].into_iter().chain(work.iter().copied().take_while(is_spread_out)).collect();
    let runs = if patches > count { runs(&by_patch, count) } else { (0..patches as u32).collect() };
    let graph = if patches > count { graph_of_runs(blueprint, &runs) } else { blueprint.graph() };
    let mut loads = vec![vec![0.0; graph.rows()]; by_patch.len()];
    for (by_run, by_patch) in loads.iter_mut().zip(by_patch) {
        runs.iter().zip(by_patch).for_each(|(&run, load)| by_run[run as usize] += load);
    }
    let indices = |list: &[u32]| list.iter().map(|&i| Idx::try_from(i)).collect::<std::result::Result<Vec<_>, _>>();
    let (starts, items) = (indices(&graph.starts)?, indices(&graph.items)?);
    // Scaled so that no total overflows METIS's integers.
    let factors: Vec<f64> = loads.iter().map(|load| (2e8 / load.iter().sum::<f64>()).min(1.0)).collect();
    let weights: Vec<Idx> = (0..graph.rows())
        .flat_map(|run| loads.iter().zip(&factors).map(move |(load, factor)| (load[run] * factor).ceil() as Idx))
        .collect();
    let mut ranks = vec![0; graph.rows()];
    let task = metis::Graph::new(loads.len() as Idx, parts as Idx, &starts, &items)?
        .set_vwgt(&weights)
        .set_ubvec(if loads.len() == 1 { &ALLOWED_IMBALANCE[1..2] } else { &ALLOWED_IMBALANCE[..loads.len()] });
    // Bisection compounds its tolerance at each level, but k-way leaves parts empty when they are very small.
    if parts == 2 || graph.rows() < 32 * parts {
        task.part_recursive(&mut ranks)?
    } else {
        task.part_kway(&mut ranks)?
    };
    Ok(runs.into_iter().map(|run| ranks[run as usize] as u32).collect())
}
