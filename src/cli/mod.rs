//! The `xmesh` program: arguments, progress and exit status.

mod allocator;
mod arguments;
mod check;
mod console;

pub use allocator::ExplainingAllocator;

use crate::input::case::{BUILT_IN, Case, SUBMISSION, Settings};
use crate::parallel::{Comm, Error, ErrorKind, Result, launcher, signals};
use crate::petsc;
use crate::results::{Folder, Map};
use crate::simulation::{Existing, Observer, Options, run_since};
use crate::study::{Study, enlarged};
use arguments::{Arguments, Command, Overrides, Solving};
use clap::Parser;
use console::Console;
use std::path::Path;
use std::process::ExitCode;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

const DONE: u8 = 0;
const FAILED: u8 = 1;
const BAD_INPUT: u8 = 2;
/// EX_TEMPFAIL of sysexits.h: try again.
const STOPPED: u8 = 75;

pub fn main() -> ExitCode {
    signals::block_signals();
    let arguments = Arguments::try_parse();
    if let Err(error) = launcher::check_single_job(None) {
        // Help and the version need no MPI.
        if let Some(text) = arguments.err().filter(|usage| !usage.use_stderr()) {
            text.exit();
        }
        Console::new(Comm::ALONE).error(&error.message);
        return ExitCode::from(BAD_INPUT);
    }
    ExplainingAllocator::keep_freed_memory();
    // In this order, since the flag has a thread.
    let (comm, stop) = (Comm::world(), signals::stop_flag());
    let report_panic = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report_panic(panic);
        comm.abort(FAILED.into());
    }));
    let status = match arguments {
        Ok(arguments) => execute(comm, arguments.command, stop).unwrap_or_else(|error| {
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
        Command::Check { case, ranks, overrides } => {
            let case = comm.agree(Case::new(&read_settings(comm, Some(&case), &overrides)?))?;
            return check::check(comm, case, ranks.unwrap_or(comm.size as u32), &mut console).map(|()| DONE);
        }
        Command::Export { folder, field, frame, like, cell_size, output } => {
            let map = Map { field: &field, frame: frame.unwrap_or(-1), like: like.as_deref(), cell_size };
            let (line, warning) = comm.on_root(|| map.write(Folder::new(folder), &output))?;
            warning.iter().for_each(|warning| console.notice(warning));
            console.line(&line);
            DONE
        }
        Command::Run { case, output, resume, enlarge, solving } => {
            let (folder, started) = (Folder::new(output), Instant::now());
            // The folder knows its own case, which need not be the built-in one.
            let case = case.or_else(|| (resume && folder.has(Folder::CASE)).then(|| folder.file(Folder::CASE)));
            let mut settings = submitted_settings(comm, case.as_deref(), &solving)?;
            if let Some(factor) = enlarge {
                settings = comm.agree(enlarged(&settings, factor))?;
            }
            let case = comm.agree(Case::new(&settings))?;
            start_solvers(comm, &solving, &mut console)?;
            let is_own = folder.is_of(comm, solving.submission.as_deref());
            let existing = if resume || is_own && comm.any(comm.is_root() && folder.has(Folder::CHECKPOINT)) {
                Existing::Resume
            } else if is_own || solving.overwrite {
                Existing::Overwrite
            } else {
                Existing::Refuse
            };
            let summary =
                run_since(started, comm, case, &Options { folder: folder.clone(), existing, stop }, &mut console)?;
            console.closing_table(&summary, &folder);
            if summary.finished { DONE } else { STOPPED }
        }
        Command::Converge { case, levels, level, output, collect, solving } => {
            if level.is_some_and(|level| level >= levels) {
                return Err(Error::input(format!("--level must be from 0 to {}", levels - 1)));
            }
            let study = Study::new(comm, submitted_settings(comm, Some(&case), &solving)?, Folder::new(output))?;
            let study = if solving.overwrite { study.replacing() } else { study };
            start_solvers(comm, &solving, &mut console)?;
            study.doubt_of_the_mesh().iter().for_each(|doubt| console.notice(doubt));
            let mut summaries = Vec::new();
            for level in level.map_or(0..levels, |only| only..only + 1) {
                let afresh = solving.overwrite && !study.folder_of(level).is_of(comm, solving.submission.as_deref());
                let finished = if afresh { None } else { study.finished(level)? };
                console.line(&format!(
                    "level {level}{}",
                    if finished.is_some() { " has finished already; skipped" } else { "" }
                ));
                let summary = match finished {
                    Some(summary) => summary,
                    None if collect => return Err(Error::run(format!("level {level} has not finished"))),
                    None => study.run_level(level, afresh, stop, &mut console)?,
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
    settings.share_mesh(comm)?;
    Ok(settings)
}

/// Collective. The settings, with the name under which they run.
fn submitted_settings(comm: Comm, path: Option<&Path>, solving: &Solving) -> Result<Settings> {
    let mut settings = read_settings(comm, path, &solving.overrides)?;
    let name = solving.submission.as_deref().map_or(String::new(), |name| toml_edit::Value::from(name).to_string());
    settings.set(&format!("{SUBMISSION}={name}")).map(|()| settings)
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
