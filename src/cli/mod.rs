//! The `xmesh` program: arguments, progress and exit status.

mod allocator;
mod arguments;
mod check;
mod console;

pub use allocator::ExplainingAllocator;

use crate::case::{BUILT_IN, Case, Settings};
use crate::output::Folder;
use crate::parallel::{Comm, Error, ErrorKind, Result, launcher};
use crate::petsc;
use crate::simulation::{Existing, Observer, Options, run};
use crate::study::Study;
use arguments::{Arguments, Command, Overrides, Solving};
use clap::Parser;
use console::Console;
use signal_hook::consts::{SIGTERM, SIGUSR1, SIGXFSZ};
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

const DONE: u8 = 0;
const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;
/// EX_TEMPFAIL of sysexits.h: try again.
const STOPPED: u8 = 75;

pub fn main() -> ExitCode {
    let stop = Arc::new(AtomicBool::new(false));
    // A file-size limit should fail the write, which is reported, and not kill the process.
    for (signal, flag) in [(SIGUSR1, stop.clone()), (SIGTERM, stop.clone()), (SIGXFSZ, Arc::default())] {
        signal_hook::flag::register(signal, flag).expect("these signals can be caught");
    }
    if let Err(error) = launcher::check_single_job(None) {
        Console::new(Comm::ALONE).error(&error.message);
        return ExitCode::from(BAD_INPUT);
    }
    ExplainingAllocator::keep_freed_memory();
    let comm = Comm::world();
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        comm.abort(FAILED.into());
    }));
    let status = match Arguments::try_parse() {
        Ok(arguments) => execute(comm, arguments.command, &stop).unwrap_or_else(|error| {
            Console::new(comm).error(&error.message);
            if error.kind == ErrorKind::Input { BAD_INPUT } else { FAILED }
        }),
        Err(usage) => {
            if comm.is_root() {
                let _ = usage.print();
            }
            if usage.use_stderr() { BAD_INPUT } else { DONE }
        }
    };
    crate::finalize(comm);
    ExitCode::from(status)
}

fn execute(comm: Comm, command: Command, stop: &AtomicBool) -> Result<u8> {
    launcher::check_single_job(Some(comm))?;
    let mut console = Console::new(comm);
    let status = match command {
        Command::Check { case, overrides } => {
            let case = comm.agree(Case::new(&read_settings(comm, Some(&case), &overrides)?))?;
            return check::check(comm, case, &mut console).map(|()| DONE);
        }
        Command::Run { case, output, resume, solving } => {
            let folder = Folder::new(output);
            // The folder knows its own case, which need not be the built-in one.
            let case = case.or_else(|| (resume && folder.has(Folder::CASE)).then(|| folder.file(Folder::CASE)));
            let case = comm.agree(Case::new(&read_settings(comm, case.as_deref(), &solving.overrides)?))?;
            start_solvers(comm, &solving, &mut console)?;
            let existing = match (resume, solving.overwrite) {
                (true, _) => Existing::Resume,
                (_, true) => Existing::Overwrite,
                _ => Existing::Refuse,
            };
            let summary = run(comm, case, &Options { folder: folder.clone(), existing, stop }, &mut console)?;
            console.closing_table(&summary, &folder);
            if summary.finished { DONE } else { STOPPED }
        }
        Command::Converge { case, levels, level, output, collect, solving } => {
            if level.is_some_and(|level| level >= levels) {
                return Err(Error::input(format!("--level must be from 0 to {}", levels - 1)));
            }
            let study = Study::new(comm, read_settings(comm, Some(&case), &solving.overrides)?, Folder::new(output))?;
            start_solvers(comm, &solving, &mut console)?;
            let mut summaries = Vec::new();
            for level in level.map_or(0..levels, |only| only..only + 1) {
                let finished = if solving.overwrite { None } else { study.finished(level)? };
                console.line(&format!(
                    "level {level}{}",
                    if finished.is_some() { " has finished already; skipped" } else { "" }
                ));
                let summary = match finished {
                    Some(summary) => summary,
                    None if collect => return Err(Error::run(format!("level {level} has not finished"))),
                    None => study.run_level(level, solving.overwrite, stop, &mut console)?,
                };
                if !summary.finished {
                    console.closing_table(&summary, &study.folder_of(level));
                    return Ok(STOPPED);
                }
                summaries.push(summary);
            }
            match level {
                Some(level) => console.closing_table(&summaries[0], &study.folder_of(level)),
                None => console.convergence_table(&study.tabulate(&summaries)?, &study.folder),
            }
            DONE
        }
    };
    Ok(status)
}

/// Collective.
fn read_settings(comm: Comm, path: Option<&Path>, overrides: &Overrides) -> Result<Settings> {
    let built_in = || Settings::from_bytes(BUILT_IN.as_bytes(), "the built-in case");
    let mut settings = comm.agree(path.map_or_else(built_in, Settings::from_file))?;
    comm.agree(overrides.set.iter().try_for_each(|assignment| settings.set(assignment)))?;
    settings.share_data(comm)?;
    Ok(settings)
}

/// Collective. Starts the threads and PETSc.
fn start_solvers(comm: Comm, solving: &Solving, console: &mut Console) -> Result<()> {
    launcher::limit_blas_threads();
    let cores = launcher::cores_per_rank(comm);
    let threads = solving.threads.map_or(cores, usize::from);
    let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).use_current_thread().build_global();
    comm.agree(pool.map_err(|cause| Error::run(format!("cannot start {threads} threads: {cause}"))))?;
    console.cores = comm.gather(cores as u64);
    console.petsc_options = solving.petsc.clone();
    if comm.any(threads > cores) {
        console.notice(&format!(
            "{threads} threads outnumber the cores that a rank may use, and will slow each other down. \
             Give each rank more: `mpirun --map-by slot:PE={threads}` or `srun --cpus-per-task={threads}`"
        ));
    }
    petsc::initialize(comm, &solving.petsc)
}
