//! How this process was started, and the cores that it was given.

pub use super::memory::{memory_per_rank, peak_memory};

use super::memory::{read, status_field};
use super::{Comm, Error, Result, lone_thread};
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::{env, fs};

fn number_from_environment(name: &str) -> Option<usize> {
    env::var(name).ok()?.trim().parse().ok()
}

fn variables(prefixes: &[&str]) -> impl Iterator<Item = std::ffi::OsString> {
    let names = env::vars_os().map(|(name, _)| name);
    names.filter(|name| prefixes.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)))
}

fn has(prefixes: &[&str]) -> bool {
    variables(prefixes).next().is_some()
}

/// Whether this is a command in the shell of `srun --pty`. It inherits the variables of that shell's task, and is no
/// task itself. The tasks of a further `srun` have no terminal.
fn is_typed_in_a_task() -> bool {
    let is_the_task = number_from_environment("SLURM_TASK_PID") == Some(std::process::id() as usize);
    let under_mpirun = has(&["OMPI_COMM_WORLD", "MPI_LOCALNRANKS", "PALS_"]);
    has(&["SLURM_PTY_PORT"]) && !is_the_task && !under_mpirun && fs::File::open("/dev/tty").is_ok()
}

/// Sets what the libraries read as they start. A lone Open MPI process is spared its daemon and its search for a network.
/// Another thread could be reading the environment, so a program that has started one is left to start more slowly.
pub(super) fn prepare_environment() {
    if !lone_thread::is_alone() {
        return;
    }
    // Many parallel file systems have no locks, and a file gets its name only when it is whole.
    set_unless_given("HDF5_USE_FILE_LOCKING", "FALSE");
    if is_typed_in_a_task() {
        // MPI would wait for the shell's fellow tasks.
        for name in variables(&["PMI", "SLURM_STEP_ID", "SLURM_STEPID", "SLURM_NODELIST"]) {
            // SAFETY: as in `set_unless_given`.
            unsafe { env::remove_var(name) };
        }
    } else if has(&["OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK", "SLURM_STEP_NUM_TASKS"]) {
        return;
    }
    set_unless_given("OMPI_MCA_ess_singleton_isolated", "1");
    set_unless_given("OMPI_MCA_pml", "ob1");
    set_unless_given("OMPI_MCA_btl", "self");
    // Open MPI 4 gives a user's runs one session folder, and a run that ends deletes it under one that starts.
    let base = env::var_os("OMPI_MCA_orte_tmpdir_base").map_or_else(env::temp_dir, Into::into);
    let unique = RandomState::new().hash_one(std::process::id());
    set_unless_given("OMPI_MCA_orte_top_session_dir", base.join(format!("xmesh-mpi-{unique:x}")));
}

fn set_unless_given(name: &str, value: impl AsRef<OsStr>) {
    if env::var_os(name).is_none() {
        // SAFETY: `prepare_environment` has seen that no thread could read the environment.
        unsafe { env::set_var(name, value) };
    }
}

/// Stops OpenBLAS threads from fighting the ranks, unless the user asked for them.
pub fn limit_blas_threads() {
    if env::var_os("OPENBLAS_NUM_THREADS").is_some() {
        return;
    }
    // SAFETY: the name is a C string, and OpenBLAS declares this symbol as `void (int)`.
    unsafe {
        let symbol = libc::dlsym(libc::RTLD_DEFAULT, c"openblas_set_num_threads".as_ptr());
        if !symbol.is_null() {
            std::mem::transmute::<*mut libc::c_void, extern "C" fn(libc::c_int)>(symbol)(1);
        }
    }
}

/// Refuses to be one of several copies that `srun` started without connecting them. Some MPIs abort
/// as they start in that case, so ask both before, with `None`, and after.
pub fn check_single_job(comm: Option<Comm>) -> Result<()> {
    let is_alone = comm.map_or_else(|| !has(&["PMI", "PALS_"]), |comm| comm.size == 1);
    match number_from_environment("SLURM_STEP_NUM_TASKS") {
        Some(tasks) if tasks > 1 && is_alone && !has(&["OMPI_COMM_WORLD"]) && !is_typed_in_a_task() => {
            Err(Error::input(format!(
                "srun started {tasks} independent one-rank copies, not one job of {tasks} ranks. \
             Pass the plugin that your MPI was built for, usually `srun --mpi=pmix` \
             (`srun --mpi=list` shows the choice), or launch with mpirun"
            )))
        }
        _ => Ok(()),
    }
}

/// Collective. The cores that this rank may use without taking another rank's.
pub fn cores_per_rank(comm: Comm) -> usize {
    let allowed = std::thread::available_parallelism().map_or(1, usize::from);
    let (host, mask) = (read("/proc/sys/kernel/hostname"), status_field("Cpus_allowed:").unwrap_or_default());
    let mine = rustc_hash::FxBuildHasher.hash_one((host, mask));
    let sharing = comm.gather(mine).into_iter().filter(|&other| other == mine).count();
    let share = (allowed / sharing).max(1);
    match number_from_environment("SLURM_CPUS_PER_TASK") {
        Some(granted) => share.min(granted.max(1)),
        // Without --cpus-per-task SLURM grants one core, even where it does not bind.
        None if env::var_os("SLURM_STEP_NUM_TASKS").is_some() => 1,
        None => share,
    }
}
