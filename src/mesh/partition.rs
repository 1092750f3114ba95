//! Assigns patches to ranks with METIS.

use super::Blueprint;
use crate::parallel::signals::keeping_handlers;
use crate::parallel::{Comm, Error, Result};
use metis::Idx;

/// How far above the mean a rank's cells, and its work, may lie.
const ALLOWED_IMBALANCE: [metis::Real; 2] = [1.15, 1.02];

/// Collective. The rank of each patch, balancing cells (memory) and, if given, `work` by patch as well.
pub fn partition<const N: usize>(comm: Comm, blueprint: &dyn Blueprint<N>, work: Option<&[f64]>) -> Result<Vec<u32>> {
    let patches = blueprint.patches();
    // METIS complains on standard output when a part comes out empty.
    if comm.size == 1 || patches < 4 * comm.size {
        return Ok((0..patches).map(|patch| (patch * comm.size / patches) as u32).collect());
    }
    let ranks = comm.on_root(|| {
        let cells: Vec<f64> = (0..patches).map(|patch| blueprint.patch_size(patch) as f64).collect();
        let spread_out = |work: &&[f64]| work.iter().filter(|&&w| w > 0.0).count() >= 4 * comm.size;
        let loads: Vec<&[f64]> = [Some(&cells[..]), work.filter(spread_out)].into_iter().flatten().collect();
        keeping_handlers(|| run_metis(blueprint, &loads, comm.size))
            .map_err(|cause| Error::run(format!("METIS failed: {cause}")))
    })?;
    Ok(comm.broadcast(0, ranks))
}

fn run_metis<const N: usize>(
    blueprint: &dyn Blueprint<N>,
    loads: &[&[f64]],
    parts: usize,
) -> std::result::Result<Vec<u32>, Box<dyn std::error::Error>> {
    let graph = blueprint.graph();
    let indices = |list: &[u32]| list.iter().map(|&i| Idx::try_from(i)).collect::<std::result::Result<Vec<_>, _>>();
    let (starts, items) = (indices(&graph.starts)?, indices(&graph.items)?);
    // Scaled so that no total overflows METIS's integers.
    let factors: Vec<f64> = loads.iter().map(|load| (2e8 / load.iter().sum::<f64>()).min(1.0)).collect();
    let weights: Vec<Idx> = (0..graph.rows())
        .flat_map(|patch| loads.iter().zip(&factors).map(move |(load, factor)| (load[patch] * factor).ceil() as Idx))
        .collect();
    let mut ranks = vec![0; graph.rows()];
    metis::Graph::new(loads.len() as Idx, parts as Idx, &starts, &items)?
        .set_vwgt(&weights)
        .set_ubvec(&ALLOWED_IMBALANCE[2 - loads.len()..])
        .part_recursive(&mut ranks)?;
    Ok(ranks.into_iter().map(|rank| rank as u32).collect())
}
