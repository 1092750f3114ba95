//! `xmesh check`.

use super::console::{Console, bytes};
use crate::input::case::Case;
use crate::parallel::{Comm, NOTE, Result};
use crate::simulation::{Observer, Plan, Simulation, Size};

/// Up to this many cells, the mesh is built and the expressions are tried on it.
const QUICK_TO_BUILD: f64 = 3e6;

pub(super) fn check(comm: Comm, case: Case, ranks: u32, console: &mut Console) -> Result<()> {
    crate::mesh::for_dimension!(case.mesh.dimension(), check_in(comm, case, ranks, console))
}

fn check_in<const N: usize>(comm: Comm, mut case: Case, ranks: u32, console: &mut Console) -> Result<()> {
    let size = Size::new(&case);
    let fits_here = size.check::<N>(comm, case.scheme.method);
    // A login node may check a case that is meant for many nodes, but no machine holds this much.
    if size.cells > 1e11 {
        fits_here.clone()?;
    }
    let Plan::<N> { blueprint, .. } = Plan::new(comm, case.clone())?;
    if size.cells <= QUICK_TO_BUILD {
        let mut simulation = Simulation::<N>::new(comm, case)?;
        simulation.try_expressions()?;
        case = simulation.annotated_case();
    } else {
        case.notices
            .push(format!("{NOTE}the mesh is too large to build here, so the expressions were not tried on it"));
    }
    console.row(
        "mesh",
        &format!(
            "{}D, {} cells, {} nodes, measure {}",
            N - 1,
            blueprint.cells(),
            blueprint.nodes(),
            blueprint.measure()
        ),
    );
    for group in &blueprint.labels().groups {
        console.row("group", &format!("{} (number {}, dimension {})", group.title(), group.number, group.dimension));
    }
    console.describe_case(&case);
    let [dry, wet] = [size.dry_bytes, size.wet_bytes].map(|own| bytes(own + size.overhead(&case, ranks)));
    console.row("memory", &format!("about {dry} while dry, up to {wet} all wet, over all ranks ({ranks})"));
    case.notices.iter().for_each(|notice| console.notice(notice));
    fits_here.map(|()| console.line("the case is valid"))
}
