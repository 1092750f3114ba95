//! Loads on dry nodes that count, although their u^m underflows.
//!
//! Only a monotone node can hold one. But a front that runs into monotone nodes is not tracked, so the tail of a source
//! is handed towards its middle instead.

use super::Setting;
use crate::numerics::SMALLEST;
use crate::tracked::front::{NEGLIGIBLE, best_by};

/// A node keeps at least this share of its load, while its cells spread the rest.
const KEPT_SHARE: f64 = 0.1;
/// A tail has under this share of the mean load, so no more than this share of the mass is handed on.
const TAIL: f64 = 1e-5;
/// An heir's load is greater by this factor, so that an even drizzle stays where it falls.
const STEEPER: f64 = 1.01;

/// Collective. The owned nodes that have such a load, each with the id of its heir if it hands that on.
pub(super) fn faint_loads<const N: usize>(setting: &Setting<N>) -> Vec<(usize, Option<u64>)> {
    let (&Setting { model, domain, old, loads, .. }, negligible) = (setting, NEGLIGIBLE * setting.peaks(&[])[1]);
    // By node, the u that its load alone would give it.
    let (mut rises, mut mass, mut volume) = (vec![0.0; old.len()], 0.0, 0.0);
    for &(node, load) in loads.iter().filter(|(_, load)| load.injected + load.inflow > 0.0) {
        rises[node] = (load.injected + load.inflow) / domain.capacity(node);
        (mass, volume) = (mass + load.injected + load.inflow, volume + domain.capacity(node));
    }
    let is_faint = |&node: &usize| {
        rises[node] > negligible && !old[node].is_wet() && model.value_of(KEPT_SHARE * rises[node]) < SMALLEST
    };
    let faint: Vec<usize> = loads.iter().map(|&(node, _)| node).filter(is_faint).collect();
    let [mass, volume, count] = domain.comm.sum([mass, volume, faint.len() as f64]);
    if count > 0.0 {
        domain.mesh().halo.exchange(&mut rises);
    }
    let heir = |node: usize| {
        let (ids, around) = (&domain.mesh().ids, domain.region.neighbours(node).map(|other| (other, rises[other])));
        let best = best_by(ids, around.filter(|&(_, rise)| rise > STEEPER * rises[node]))?;
        (rises[node] * volume < TAIL * mass).then(|| ids[best])
    };
    faint.into_iter().map(|node| (node, heir(node))).collect()
}
