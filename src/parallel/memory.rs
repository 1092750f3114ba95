//! The memory that this process has used, and may use.

use super::Comm;
use std::path::Path;

pub(super) fn read(path: impl AsRef<Path>) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

fn field(text: &str, name: &str) -> Option<String> {
    Some(text.lines().find_map(|line| line.strip_prefix(name))?.split_whitespace().next()?.to_owned())
}

pub(super) fn status_field(name: &str) -> Option<String> {
    field(&read("/proc/self/status"), name)
}

fn kilobytes(text: Option<String>) -> Option<u64> {
    Some(text?.parse::<u64>().ok()? * 1024)
}

/// The most resident memory that this process has had, in bytes.
pub fn peak_memory() -> u64 {
    kilobytes(status_field("VmHWM:")).unwrap_or(0)
}

/// The lowest limit of the control groups in `membership`, of version 1 or 2, and of those above them.
fn group_limit(membership: &str, read: impl Fn(String) -> String) -> Option<u64> {
    let limit = |line: &str| {
        let (controllers, own) = line.split_once(':')?.1.split_once(':')?;
        let (mount, file) = match controllers {
            "" => (String::new(), "memory.max"),
            _ if controllers.split(',').any(|name| name == "memory") => {
                (format!("/{controllers}"), "memory.limit_in_bytes")
            }
            _ => return None,
        };
        let files = Path::new(own).ancestors().map(|group| format!("/sys/fs/cgroup{mount}{}/{file}", group.display()));
        files.filter_map(|file| read(file).trim().parse::<u64>().ok()).min()
    };
    membership.lines().filter_map(limit).min()
}

/// Collective. The bytes that this rank can count on: its share of the node or of the job's
/// control group, or what `ulimit -v` leaves.
pub fn memory_per_rank(comm: Comm) -> u64 {
    let limits = [group_limit(&read("/proc/self/cgroup"), read), kilobytes(field(&read("/proc/meminfo"), "MemTotal:"))];
    let shared = limits.into_iter().flatten().min().unwrap_or(u64::MAX);
    let address_space = field(&read("/proc/self/limits"), "Max address space")
        .and_then(|limit| limit.parse::<u64>().ok())
        .map_or(u64::MAX, |limit| limit.saturating_sub(kilobytes(status_field("VmSize:")).unwrap_or(0)));
    (shared / comm.ranks_on_node() as u64).min(address_space)
}

#[test]
fn a_limit_on_the_job_binds_its_steps_in_both_versions() {
    let read = |file: String| {
        String::from(match file.as_str() {
            "/sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes" => "9223372036854771712\n",
            "/sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes" => "4000\n",
            "/sys/fs/cgroup/slurm/job_7/step_0/memory.max" => "max\n",
            "/sys/fs/cgroup/slurm/job_7/memory.max" => "5000\n",
            _ => "",
        })
    };
    assert_eq!(group_limit("5:cpu,cpuacct:/\n4:memory:/slurm/job_7/step_0\n0::/user.slice\n", read), Some(4000));
    assert_eq!(group_limit("0::/slurm/job_7/step_0\n", read), Some(5000));
    assert_eq!(group_limit("3:cpuset:/slurm/job_7\n", read), None);
}
