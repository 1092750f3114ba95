//! MPI starts once a process, so this is one test: no order of safe calls leaves PETSc with a dangling object.

use xmesh_pme::{Case, Comm, Solver};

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

    let text = "equation.m = 1\nmesh = { min = 0, max = 1, cells = 10 }\ninitial.u = '0.5 - x'\ntime.end = 1";
    let mut solver = Solver::new(comm, Case::from_toml(text).unwrap()).unwrap();

    xmesh_pme::finalize(comm);
    assert!(solver.advance_to(0.1).unwrap().wet_measure > 0.55);
    assert!(!mpi::environment::is_finalized());
    drop(solver);
    assert!(mpi::environment::is_finalized());
    assert!(Solver::new(Comm::ALONE, Case::from_toml(text).unwrap()).is_err());
}
