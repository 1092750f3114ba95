//! Fits kappa to the readings of two boreholes, by least squares.
//!
//! The readings are synthetic: those of the exact solution with kappa = 0.7, to three digits.

use xmesh_pme::{Case, Comm, Point, Result, Settings, Solver};

/// A river that rises as 0.35 t floods a dry aquifer.
const CASE: &str = r#"
equation.m = 1
mesh = { min = [0], max = [1], cells = [100] }
initial.u = 0
boundary.left.value = "0.35 * t"
time.end = 1.6
"#;
const BOREHOLES: [Point; 2] = [[0.2, 0.0, 0.0], [0.5, 0.0, 0.0]];
/// A time, and the level in each borehole.
const READINGS: [(f64, [f64; 2]); 4] =
    [(0.7, [0.104, 0.0]), (1.0, [0.209, 0.0]), (1.3, [0.314, 0.101]), (1.6, [0.419, 0.206])];

/// The computed levels less the readings.
fn misfits(comm: Comm, kappa: f64) -> Result<Vec<f64>> {
    let mut settings = Settings::from_toml(CASE)?;
    settings.set(&format!("equation.kappa={kappa}"))?;
    let (mut solver, mut misfits) = (Solver::new(comm, Case::new(&settings)?)?, Vec::new());
    for (time, readings) in READINGS {
        solver.advance_to(time)?;
        misfits.extend(solver.u_at_each(&BOREHOLES)?.iter().zip(readings).map(|(u, reading)| u - reading));
    }
    Ok(misfits)
}

/// The Gauss–Newton method on log kappa, which keeps kappa positive.
fn fit(comm: Comm, mut kappa: f64) -> Result<()> {
    const NUDGE: f64 = 0.01;
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    for _ in 0..20 {
        let (here, beside) = (misfits(comm, kappa)?, misfits(comm, kappa * NUDGE.exp())?);
        if comm.is_root() {
            println!("kappa = {kappa:.4}, misfit {:.2e}", dot(&here, &here).sqrt());
        }
        let slopes: Vec<f64> = beside.iter().zip(&here).map(|(beside, here)| (beside - here) / NUDGE).collect();
        let change = (-dot(&slopes, &here) / dot(&slopes, &slopes)).clamp(-1.0, 1.0);
        if change.abs() < 1e-4 {
            break;
        }
        kappa *= change.exp();
    }
    Ok(())
}

fn main() -> Result<()> {
    let comm = Comm::world();
    let fitted = fit(comm, 0.3);
    xmesh_pme::finalize(comm);
    fitted
}
