//! Follows a mound that is given by a closure, and checks its front against the Barenblatt solution.
//!
//! `cargo run --release --example spreading -- 3` does it in 3D. It runs under `mpirun` too.

use xmesh_pme::{Case, Comm, Point, Result, Settings, Solver};

const RADIUS: f64 = 0.5;

fn distance([x, y, z]: Point) -> f64 {
    (x * x + y * y + z * z).sqrt()
}

fn follow(comm: Comm, dimension: usize) -> Result<()> {
    // For m = 1 this mound is the Barenblatt solution at t0, and its radius grows as t^growth.
    let growth = 1.0 / (dimension as f64 + 2.0);
    let t0 = 0.5 * RADIUS * RADIUS * growth;
    let (low, high, cells) = (vec![-1; dimension], vec![1; dimension], vec![120 / (dimension * dimension); dimension]);
    let settings = Settings::from_toml(&format!(
        "equation.m = 1
         mesh = {{ min = {low:?}, max = {high:?}, cells = {cells:?} }}
         time = {{ start = {t0}, end = {} }}",
        2.0 * t0
    ))?;
    let case = Case::with_initial(&settings, |point| 1.0 - (distance(point) / RADIUS).powi(2))?;
    let mut solver = Solver::new(comm, case)?;
    for age in [1.0, 1.5, 2.0] {
        let row = solver.advance_to(age * t0)?;
        let (peak, front) = (solver.u_at([0.0; 3])?, solver.front().concat());
        // Each rank has its own part of the front and of the cells.
        let [sum, count, cells] =
            comm.sum([front.iter().copied().map(distance).sum(), front.len() as f64, solver.cells().len() as f64]);
        if comm.is_root() {
            println!(
                "t = {:.4}: radius {:.4} (exact {:.4}), peak {peak:.4}, mass {:.6} in {cells} cells, drift {:.1e}",
                row.time,
                sum / count,
                RADIUS * age.powf(growth),
                row.mass,
                solver.progress().mass_drift
            );
        }
    }
    Ok(())
}

fn main() -> Result<()> {
    let comm = Comm::world();
    let followed = follow(comm, std::env::args().nth(1).and_then(|word| word.parse().ok()).unwrap_or(2));
    xmesh_pme::finalize(comm);
    followed
}
