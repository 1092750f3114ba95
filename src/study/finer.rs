//! The same case on a finer mesh, with steps that are shorter in proportion.

use crate::input::case::{Case, MeshSource, Settings};
use crate::parallel::Result;

/// `settings`, which give the case `base`, with the cells and the steps halved so many `times`.
pub(super) fn halved(settings: &Settings, base: &Case, times: u32) -> Result<Settings> {
    let mut settings = with_shorter_steps(settings, base, 2f64.powi(times as i32))?;
    settings.set(&format!("mesh.refine={}", base.mesh.refine + times)).map(|()| settings)
}

/// `settings` with as near to `factor` times the cells as the mesh allows. A Gmsh mesh can only be halved.
pub fn enlarged(settings: &Settings, factor: u32) -> Result<Settings> {
    let base = Case::new(settings)?;
    let across = f64::from(factor).powf(1.0 / base.mesh.dimension() as f64);
    let MeshSource::Box { cells, grading, .. } = &base.mesh.source else {
        return halved(settings, &base, across.log2().round() as u32);
    };
    let cells: Vec<u64> = cells.iter().map(|&count| (count as f64 * across).round() as u64).collect();
    let mut settings = with_shorter_steps(settings, &base, across)?;
    if settings.has("mesh.grading") {
        let ratios = grading.map(|ratio| ratio.powf(1.0 / across));
        settings.set(&format!("mesh.grading={:?}", &ratios[..cells.len()]))?;
    }
    settings.set(&format!("mesh.cells={cells:?}")).map(|()| settings)
}

fn with_shorter_steps(settings: &Settings, base: &Case, factor: f64) -> Result<Settings> {
    let mut settings = settings.clone();
    let steps = base.values().get("time.steps").and_then(|steps| steps.parse::<f64>().ok());
    settings.set(&match (steps, base.time.step) {
        (Some(steps), _) => format!("time.steps={:e}", (steps * factor).round()),
        (None, Some(step)) => format!("time.step={:e}", step / factor),
        // The error of a step goes with its cube.
        (None, None) => format!("time.tolerance={:e}", base.time.tolerance / factor.powi(3)),
    })?;
    if let Some(longest) = base.max_step() {
        settings.set(&format!("time.max_step={:e}", longest / factor))?;
    }
    Ok(settings)
}
