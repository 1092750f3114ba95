//! What the launcher and the operating system gave this process: cores and memory.

use super::{Comm, Error, Result};
use std::ffi::OsStr;
use std::hash::{BuildHasher, RandomState};
use std::{env, fs};

fn number_from_environment(name: &str) -> Option<usize> {
    env::var(name).ok()?.trim().parse().ok()
}

fn was_launched() -> bool {
    ["OMPI_COMM_WORLD_SIZE", "PMI_RANK", "PMIX_RANK", "SLURM_STEP_NUM_TASKS"].iter().any(|v| env::var_os(v).is_some())
}

/// Spares a lone Open MPI process its daemon and its search for a network.
pub(super) fn prepare_environment() {
    if was_launched() {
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
        // SAFETY: `Comm::world` is documented to run before any thread that could read the environment.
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
    let has = |prefix: &str| env::vars_os().any(|(name, _)| name.to_string_lossy().starts_with(prefix));
    let is_alone = comm.map_or_else(|| !has("PMI") && !has("PALS_"), |comm| comm.size == 1);
    match number_from_environment("SLURM_STEP_NUM_TASKS") {
        Some(tasks) if tasks > 1 && is_alone && !has("OMPI_COMM_WORLD") => Err(Error::input(format!(
            "srun started {tasks} independent one-rank copies, not one job of {tasks} ranks. \
             Pass the plugin that your MPI was built for, usually `srun --mpi=pmix` \
             (`srun --mpi=list` shows the choice), or launch with mpirun"
        ))),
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

fn read(path: &str) -> String {
    fs::read_to_string(path).unwrap_or_default()
}

fn field(text: &str, name: &str) -> Option<String> {
    Some(text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.to_owned())
}

fn status_field(name: &str) -> Option<String> {
    field(&read("/proc/self/status"), name)
}

fn kilobytes(text: Option<String>) -> Option<u64> {
    Some(text?.parse::<u64>().ok()? * 1024)
}

/// The most resident memory that this process has had, in bytes.
pub fn peak_memory() -> u64 {
    kilobytes(status_field("VmHWM:")).unwrap_or(0)
}

/// Collective. The bytes that this rank can count on: its share of the node or of the job's
/// control group, or what `ulimit -v` leaves.
pub fn memory_per_rank(comm: Comm) -> u64 {
    let groups = read("/proc/self/cgroup");
    let own_group = groups.lines().find_map(|line| line.strip_prefix("0::")).unwrap_or("/");
    let group_limits = std::path::Path::new(own_group)
        .ancestors()
        .filter_map(|group| read(&format!("/sys/fs/cgroup{}/memory.max", group.display())).trim().parse().ok());
    let shared = group_limits.chain(kilobytes(field(&read("/proc/meminfo"), "MemTotal:"))).min().unwrap_or(u64::MAX);
    let address_space = field(&read("/proc/self/limits"), "Max address space")
        .and_then(|limit| limit.parse::<u64>().ok())
        .map_or(u64::MAX, |limit| limit.saturating_sub(kilobytes(status_field("VmSize:")).unwrap_or(0)));
    (shared / comm.ranks_on_node() as u64).min(address_space)
}
