//! MPI starts once a process, so this is one test: no order of safe calls leaves PETSc with a dangling object.

use xmesh_pme::petsc::{self, Matrix, Preset, Purpose};
use xmesh_pme::{Case, Comm, Solver};

fn identity(comm: Comm, rows: u32) -> xmesh_pme::Result<Matrix> {
    let (starts, columns): (Vec<u32>, Vec<u64>) = ((0..=rows).collect(), (0..rows.into()).collect());
    let mut matrix = Matrix::new(comm, 0..rows.into(), rows.into(), &starts, &columns)?;
    matrix.fill(|_, values| values.fill(1.0))?;
    Ok(matrix)
}

#[test]
fn safe_calls_in_any_order_give_results_or_errors() {
    let environment = || std::env::var_os("HDF5_USE_FILE_LOCKING");
    let before = environment();
    let (stop, wait) = std::sync::mpsc::channel::<()>();
    let other = std::thread::spawn(move || wait.recv());
    let comm = Comm::world();
    assert_eq!(environment(), before, "another thread could be reading the environment");
    drop(stop);
    other.join().unwrap().unwrap_err();
    assert!(identity(comm, 2).is_err() && Preset::Mumps.select().is_err(), "PETSc has not started");

    let text = "equation.m = 1\nmesh = { min = 0, max = 1, cells = 10 }\ninitial.u = '0.5 - x'\ntime.end = 1";
    let mut simulation = Solver::new(comm, Case::from_toml(text).unwrap()).unwrap();
    let mut solver = petsc::Solver::new(comm, identity(comm, 50).unwrap(), Purpose::Whole).unwrap();
    let own = std::mem::replace(&mut solver.matrix, identity(comm, 2).unwrap());
    assert!(solver.solve(&[1.0; 2], &mut [0.0; 2], 1e-9, 9, true).unwrap_err().message.contains("replaced"));
    solver.matrix = own;

    xmesh_pme::finalize(comm);
    assert_eq!(solver.residual(&[3.0; 50], &[1.0; 50]).unwrap(), [2.0; 50]);
    assert!(simulation.advance_to(0.1).unwrap().wet_measure > 0.55);
    assert!(!mpi::environment::is_finalized());
    drop((solver, simulation));
    assert!(mpi::environment::is_finalized() && identity(comm, 2).is_err());
    assert!(Solver::new(Comm::ALONE, Case::from_toml(text).unwrap()).is_err());
}
