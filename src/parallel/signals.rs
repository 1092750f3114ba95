//! Signals, kept from the libraries. METIS uses SIGTERM for its own errors: it takes over the handler while it runs,
//! and puts back one that serves only once. So no thread handles these signals: all block them, and one waits.

use std::mem::zeroed;
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const STOPPING: [libc::c_int; 2] = [libc::SIGUSR1, libc::SIGTERM];

static STOP: AtomicBool = AtomicBool::new(false);

fn set_of(signals: &[libc::c_int]) -> libc::sigset_t {
    // SAFETY: a set is plain data, and these calls only write to it.
    unsafe {
        let mut set = zeroed();
        libc::sigemptyset(&mut set);
        for &signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        set
    }
}

/// Blocks the signals that stop a run, in this thread and in those that it starts from now on. SIGXFSZ is blocked too:
/// a file-size limit should fail the write, which is reported, and not kill the process.
pub extern "C" fn block_signals() {
    // SAFETY: the set outlives the call, and the old mask is not asked for.
    unsafe { libc::pthread_sigmask(libc::SIG_BLOCK, &set_of(&[STOPPING[0], STOPPING[1], libc::SIGXFSZ]), null_mut()) };
}

/// The flag that SIGUSR1 and SIGTERM set, even those that came since [`block_signals`], which must go first.
pub fn stop_flag() -> &'static AtomicBool {
    std::thread::spawn(|| {
        // SAFETY: both arguments outlive the call.
        STOP.store(unsafe { libc::sigwait(&set_of(&STOPPING), &mut 0) } == 0, Relaxed);
    });
    &STOP
}

/// Runs `task`, and then restores the handlers that METIS changes, for programs that have their own.
pub fn keeping_handlers<T>(task: impl FnOnce() -> T) -> T {
    let signals = [libc::SIGTERM, libc::SIGABRT];
    // SAFETY: an action is plain data, and this only reads the present one.
    let actions = signals.map(|signal| unsafe {
        let mut action = zeroed();
        libc::sigaction(signal, null(), &mut action);
        action
    });
    let result = task();
    for (signal, action) in signals.into_iter().zip(actions) {
        // SAFETY: the action is the one that was in place.
        unsafe { libc::sigaction(signal, &action, null_mut()) };
    }
    result
}
