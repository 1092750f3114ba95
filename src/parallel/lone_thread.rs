//! Whether the program has started any thread of its own.

use std::ffi::OsString;
use std::sync::OnceLock;

/// The threads that ran before `main`: the first, and those of OpenBLAS, which only wait for work.
static AT_LOAD: OnceLock<Option<Vec<OsString>>> = OnceLock::new();

// SAFETY: the function takes no arguments, and needs nothing that `main` sets up.
#[used]
#[cfg_attr(target_os = "linux", unsafe(link_section = ".init_array"))]
static RECORD: extern "C" fn() = record;

extern "C" fn record() {
    AT_LOAD.get_or_init(threads);
}

fn threads() -> Option<Vec<OsString>> {
    std::fs::read_dir("/proc/self/task").ok()?.map(|entry| Some(entry.ok()?.file_name())).collect()
}

/// False where the system does not tell.
pub(super) fn is_alone() -> bool {
    let at_load = AT_LOAD.get().and_then(Option::as_ref);
    at_load.zip(threads()).is_some_and(|(at_load, now)| now.iter().all(|thread| at_load.contains(thread)))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_thread_that_the_program_starts_is_seen() {
        assert!(super::AT_LOAD.get().is_some_and(Option::is_some));
        assert!(!std::thread::spawn(super::is_alone).join().unwrap());
    }
}
