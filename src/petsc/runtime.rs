//! Starting PETSc, its options database, and its errors.

use super::ffi;
use crate::parallel::{Comm, Error, Result};
use mpi::environment::Universe;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::ptr::{null, null_mut};
use std::sync::{Arc, Mutex, Weak, mpsc};
use std::time::Duration;

/// The hold on PETSc that [`finalize`] gives up, and a way to it for as long as there is any.
static OWN: Mutex<Option<Arc<Running>>> = Mutex::new(None);
static RUNNING: Mutex<Weak<Running>> = Mutex::new(Weak::new());
static LAST_MESSAGE: Mutex<String> = Mutex::new(String::new());

/// Calls a PETSc function and turns its error code into a `Result`.
macro_rules! call {
    ($function:ident($($argument:expr),* $(,)?)) => {
        $crate::petsc::runtime::check(ffi::$function($($argument),*))
    };
}
pub(super) use call;

pub(super) const OUT_OF_MEMORY: &str = "the linear solver is out of memory. Run on more nodes, ask for more \
    memory, or set solver.preset = \"multigrid\", which needs far less; then continue with --resume";

pub(super) fn check(code: ffi::PetscErrorCode) -> Result<()> {
    if code == 0 {
        return Ok(());
    }
    let message = std::mem::take(&mut *LAST_MESSAGE.lock().unwrap());
    Err(match code as u64 == ffi::XMESH_OUT_OF_MEMORY as u64 {
        true => Error::run(OUT_OF_MEMORY),
        false => Error::run(format!("PETSc error {code}: {}", message.trim())),
    })
}

/// Like [`Comm::agree`], for an error that may have left the other ranks waiting inside PETSc.
/// If they do not answer, this rank reports and exits, and the launcher ends the rest.
pub(super) fn agree<T>(comm: Comm, result: Result<T>) -> Result<T> {
    let (_answered, waiting) = mpsc::channel::<()>();
    if let Err(error) = &result {
        let message = format!("error: on rank {}: {error}", comm.rank);
        std::thread::spawn(move || {
            if waiting.recv_timeout(Duration::from_secs(10)) == Err(mpsc::RecvTimeoutError::Timeout) {
                eprintln!("{message}");
                std::process::exit(1);
            }
        });
    }
    comm.agree(result)
}

/// Keeps the innermost message instead of printing a trace on every rank.
unsafe extern "C" fn keep_message(
    _: ffi::MPI_Comm,
    _: c_int,
    _: *const c_char,
    _: *const c_char,
    code: ffi::PetscErrorCode,
    stage: ffi::PetscErrorType,
    message: *const c_char,
    _: *mut c_void,
) -> ffi::PetscErrorCode {
    if stage == ffi::PETSC_ERROR_INITIAL && !message.is_null() {
        // SAFETY: PETSc passes a C string that lives through the call.
        *LAST_MESSAGE.lock().unwrap() = unsafe { CStr::from_ptr(message) }.to_string_lossy().into_owned();
    }
    code
}

fn c_string(text: &str) -> Result<CString> {
    CString::new(text).map_err(|_| Error::input("a PETSc option contains a NUL byte"))
}

/// Collective. Starts PETSc with these command-line options, unless it is running.
pub fn initialize(comm: Comm, options: &[String]) -> Result<()> {
    if Running::hold().is_ok() {
        return Ok(());
    }
    if mpi::environment::is_finalized() {
        return Err(Error::input("MPI has been ended, and cannot start again"));
    }
    // PETSc's signal handler would turn a closed pipe into an abort.
    let words = ["xmesh", "-no_signal_handler"].into_iter().chain(options.iter().map(String::as_str));
    let mut pointers = words.map(|word| Ok(c_string(word)?.into_raw())).collect::<Result<Vec<_>>>()?;
    let mut count = pointers.len() as c_int;
    pointers.push(null_mut());
    let mut arguments = pointers.leak().as_mut_ptr();
    // SAFETY: PETSc keeps the arguments, which are leaked for that reason; the handler needs no context.
    let started = unsafe {
        call!(PetscPushErrorHandler(Some(keep_message), null_mut()))
            .and_then(|()| call!(PetscInitialize(&mut count, &mut arguments, null(), null())))
    };
    if started.is_ok() {
        let running = Arc::new(Running { _mpi: comm.hold() });
        *RUNNING.lock().unwrap() = Arc::downgrade(&running);
        *OWN.lock().unwrap() = Some(running);
    }
    agree(comm, started).map_err(|error| Error::input(error.message))
}

/// Collective. Ends PETSc, which prints what `-log_view` asked for: at once, or when the last matrix or solver is dropped.
pub fn finalize() {
    OWN.lock().unwrap().take();
}

/// PETSc runs, and MPI under it, for as long as one of these lives.
pub struct Running {
    _mpi: Option<Arc<Universe>>,
}

impl Running {
    pub fn hold() -> Result<Arc<Self>> {
        RUNNING.lock().unwrap().upgrade().ok_or_else(|| Error::input("PETSc has not been started, or has been ended"))
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        // SAFETY: PETSc is running, and nothing holds an object of it. Nothing is left to do about a failure here.
        let _ = unsafe { call!(PetscFinalize()) };
    }
}

pub fn version() -> String {
    format!("{}.{}.{}", ffi::PETSC_VERSION_MAJOR, ffi::PETSC_VERSION_MINOR, ffi::PETSC_VERSION_SUBMINOR)
}

/// Sets an option of xmesh's own.
pub(super) fn set_option(name: &str, value: &str) -> Result<()> {
    let _running = Running::hold()?;
    // SAFETY: PETSc copies both strings; a null database is the global one.
    unsafe { call!(PetscOptionsSetValue(null_mut(), c_string(name)?.as_ptr(), c_string(value)?.as_ptr()))? };
    // Asking marks it as used, so that PETSc does not report it to the user as left over.
    has_option(name).map(drop)
}

/// The options that were given but that PETSc has not read: most likely misspelt.
pub fn unused_options() -> Vec<String> {
    let Ok(_running) = Running::hold() else { return Vec::new() };
    let (mut count, mut names, mut values) = (0, null_mut(), null_mut());
    // SAFETY: PETSc lends `count` C strings, which are copied before they are given back.
    unsafe {
        if call!(PetscOptionsLeftGet(null_mut(), &mut count, &mut names, &mut values)).is_err() {
            return Vec::new();
        }
        let unused =
            (0..count as usize).map(|i| format!("-{}", CStr::from_ptr(*names.add(i)).to_string_lossy())).collect();
        let _ = call!(PetscOptionsLeftRestore(null_mut(), &mut count, &mut names, &mut values));
        unused
    }
}

pub(super) fn has_option(name: &str) -> Result<bool> {
    let mut found = ffi::FALSE;
    // SAFETY: the name is a C string and `found` outlives the call.
    unsafe { call!(PetscOptionsHasName(null_mut(), null(), c_string(name)?.as_ptr(), &mut found))? };
    Ok(found != ffi::FALSE)
}
