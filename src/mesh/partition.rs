//! Assigns patches to ranks with METIS.

use super::{Adjacency, Blueprint};
use crate::parallel::signals::keeping_handlers;
use crate::parallel::{Comm, Error, Result};
use metis::Idx;

/// How far above the mean a rank's cells, and its work, may lie.
const ALLOWED_IMBALANCE: [metis::Real; 2] = [1.15, 1.02];
/// Patches go to METIS in runs, which lie close together, so that it has no more than so many a rank to deal out.
const RUNS_PER_RANK: usize = 8192;

/// Collective. The rank of each patch, balancing cells (memory) and, if given, `work` by patch as well.
pub fn partition<const N: usize>(comm: Comm, blueprint: &dyn Blueprint<N>, work: Option<&[f64]>) -> Result<Vec<u32>> {
    let patches = blueprint.patches();
    // METIS complains on standard output when a part comes out empty.
    if comm.size == 1 || patches < 4 * comm.size {
        return Ok((0..patches).map(|patch| (patch * comm.size / patches) as u32).collect());
    }
    let deal = || keeping_handlers(|| deal_out(blueprint, work, comm.size));
    let ranks = comm.on_root(|| deal().map_err(|cause| Error::run(format!("METIS failed: {cause}"))))?;
    Ok(comm.broadcast(0, ranks))
}

/// The graph whose vertices are runs of so many patches.
fn graph_of_runs<const N: usize>(blueprint: &dyn Blueprint<N>, run: usize) -> Adjacency {
    if run == 1 {
        return blueprint.graph();
    }
    let (mut graph, patches) = (Adjacency::default(), blueprint.patches());
    let (mut touching, mut last_seen_by) = (Vec::new(), vec![usize::MAX; patches.div_ceil(run)]);
    for own in 0..patches.div_ceil(run) {
        let members = own * run..patches.min((own + 1) * run);
        for patch in members.clone() {
            blueprint.around(patch, &mut |other| {
                if !members.contains(&other) && std::mem::replace(&mut last_seen_by[other / run], own) != own {
                    touching.push((other / run) as u32);
                }
            });
        }
        graph.push(touching.drain(..));
    }
    graph
}

pub(super) fn deal_out<const N: usize>(
    blueprint: &dyn Blueprint<N>,
    work: Option<&[f64]>,
    parts: usize,
) -> std::result::Result<Vec<u32>, Box<dyn std::error::Error>> {
    let patches = blueprint.patches();
    let busy = work.map_or(0, |work| work.iter().filter(|&&work| work > 0.0).count());
    let work = work.filter(|_| busy >= 4 * parts);
    // A small wet region must still be cut finely.
    let run = (patches / (RUNS_PER_RANK * parts)).min(work.map_or(usize::MAX, |_| busy / (256 * parts))).max(1);
    let cells: Vec<f64> = (0..patches).map(|patch| blueprint.patch_size(patch) as f64).collect();
    let by_run = |load: &[f64]| load.chunks(run).map(|run| run.iter().sum()).collect();
    let loads: Vec<Vec<f64>> = [Some(&cells[..]), work].into_iter().flatten().map(by_run).collect();
    let graph = graph_of_runs(blueprint, run);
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
        .set_ubvec(&ALLOWED_IMBALANCE[2 - loads.len()..]);
    // Bisection compounds its tolerance at each level, but k-way leaves parts empty when they are very small.
    if parts == 2 || graph.rows() < 32 * parts {
        task.part_recursive(&mut ranks)?
    } else {
        task.part_kway(&mut ranks)?
    };
    Ok((0..patches).map(|patch| ranks[patch / run] as u32).collect())
}
