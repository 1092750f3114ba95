//! Everything that the program prints. Only rank 0 speaks, and a closed pipe does not stop the run.

use crate::input::case::{BASES, Case, METHODS, Method, name_of};
use crate::parallel::{Comm, NOTE};
use crate::results::{Folder, HistoryRow, Summary};
use crate::simulation::Observer;
use crate::study::{Row, TABLE, Table};
use indicatif::{ProgressBar, ProgressDrawTarget, ProgressStyle};
use std::io::{IsTerminal, Write, stderr, stdout};
use std::time::{Duration, Instant};

const BAR_LENGTH: f64 = 1000.0;
/// A batch log gets a line for each tenth of the run, and at least this often.
const HEARTBEAT: Duration = Duration::from_secs(30);

pub(super) struct Console {
    speaks: bool,
    /// By rank.
    pub cores: Vec<u64>,
    pub petsc_options: Vec<String>,
    span: [f64; 2],
    bar: Option<ProgressBar>,
    last_beat: (Instant, i32),
}

pub(super) fn bytes(count: f64) -> String {
    if count < 1e9 { format!("{:.0} MB", (count / 1e6).ceil()) } else { format!("{:.1} GB", count / 1e9) }
}

fn optional(value: Option<f64>, format: fn(f64) -> String) -> String {
    value.map_or("-".into(), format)
}

fn scientific(value: f64) -> String {
    format!("{value:.3e}")
}

impl Console {
    pub fn new(comm: Comm) -> Self {
        let last_beat = (Instant::now(), -1);
        Self {
            speaks: comm.is_root(),
            cores: Vec::new(),
            petsc_options: Vec::new(),
            span: [0.0; 2],
            bar: None,
            last_beat,
        }
    }

    pub fn line(&mut self, text: &str) {
        self.bar.take().inspect(ProgressBar::finish_and_clear);
        if self.speaks {
            let _ = writeln!(stdout(), "{text}");
        }
    }

    pub fn row(&mut self, name: &str, text: &str) {
        self.line(&format!("  {name:<18}{text}"));
    }

    fn complain(&self, kind: &str, text: &str) {
        let write = || stderr().write_all(format!("{kind}: {text}\n").as_bytes());
        if self.speaks {
            let _ = self.bar.as_ref().map_or_else(write, |bar| bar.suspend(write));
        }
    }

    pub fn error(&self, text: &str) {
        self.complain("error", text);
    }

    pub fn describe_case(&mut self, case: &Case) {
        let (method, basis) = (name_of(&METHODS, case.scheme.method), name_of(&BASES, case.scheme.basis));
        let m = case.resolved["equation"]["m"].as_str().map_or(case.m.to_string(), String::from);
        let p = if case.p == 2.0 { String::new() } else { format!(", p = {}", case.p) };
        let theta = if case.time.is_steady { 1.0 } else { case.time.theta };
        self.row("scheme", &format!("{method}, {basis} basis, m = {m}{p}, theta = {theta}"));
        if let Some(reason) = case.why_untracked().filter(|_| case.scheme.method == Method::Coupled) {
            self.row("", &format!("the monotone scheme serves everywhere, since {reason}"));
        }
        if case.time.is_steady {
            return self.row("time", "on to the steady state");
        }
        let steps = case.time.step.map_or("adaptive steps".into(), |step| format!("steps of {step:.4e}"));
        self.row("time", &format!("{:.6e} to {:.6e}, {steps}", case.time.start, case.time.end));
    }

    pub fn closing_table(&mut self, summary: &Summary, folder: &Folder) {
        let Summary { steps, rejected_steps, linear_solves, factorizations, seconds, .. } = summary;
        self.line(if summary.finished { "results" } else { "stopped early with a checkpoint; continue with --resume" });
        self.row("final time", &format!("{:.6e}", summary.final_time));
        self.row("steps", &format!("{steps}, and {rejected_steps} rejected"));
        self.row("linear solves", &format!("{linear_solves}, with {factorizations} factorisations"));
        self.row("mass drift", &scientific(summary.mass_drift));
        self.row("min u", &scientific(summary.min_u));
        for (name, error) in [
            ("L1 error", summary.l1_error),
            ("L2 error", summary.l2_error),
            ("space-time error", summary.l2_space_time_error),
            ("front error / h", summary.front_error),
            ("  at most", summary.front_error_max),
        ] {
            error.inspect(|&error| self.row(name, &scientific(error)));
        }
        for (title, values) in [("rates", &summary.rates), ("unmet by sinks", &summary.unmet)] {
            let values = values.iter().filter_map(|(name, value)| Some((name, value.as_f64()?)));
            for (index, (name, value)) in values.filter(|&(_, value)| title == "rates" || value > 0.0).enumerate() {
                self.row(if index == 0 { title } else { "" }, &format!("{value:<14.6e}{name}"));
            }
        }
        self.row("peak memory", &bytes(summary.peak_memory_bytes.iter().sum::<u64>() as f64));
        self.line("seconds");
        for (name, value) in [
            ("set-up", seconds.setup),
            ("time loop", seconds.time_loop),
            ("  assembly", seconds.assembly),
            ("  linear solver", seconds.linear_solver),
            ("  front", seconds.front),
            ("  other", seconds.other),
            ("output", seconds.output),
            ("total", seconds.total),
        ] {
            self.row(name, &format!("{value:>10.3} {:>5.0}%", 100.0 * value / seconds.total));
        }
        self.line(&format!("open {} in ParaView", folder.file(Folder::XDMF).display()));
        for option in crate::petsc::unused_options().iter().filter(|option| self.petsc_options.contains(option)) {
            self.complain("warning", &format!("PETSc did not use the option {option}"));
        }
    }

    pub fn convergence_table(&mut self, table: &Table, folder: &Folder) {
        let exact = table.rows.iter().any(|row| row.l2_error.is_some());
        let order = |order: Option<f64>| optional(order, |order| format!("{order:.2}"));
        let titles = match exact {
            true => &["L2 error", "space-time", "front / h", "L1 error", "largest / h"][..],
            false => &["L2 difference", "L1 difference", "front moved"],
        };
        let titles: String = titles.iter().map(|title| format!("{title:>14}{:>6}", "order")).collect();
        self.line(&format!("{:>5}{:>11}{:>11}{:>7}{titles}{:>9}", "level", "h", "cells", "steps", "tracked"));
        for row @ Row { level, h, cells, steps, front_difference: [moved, moved_order], .. } in &table.rows {
            let pairs = match exact {
                true => vec![
                    (row.l2_error, row.l2_order),
                    (row.l2_space_time_error, row.l2_space_time_order),
                    (row.front_error, row.front_error_order),
                    (row.l1_error, row.l1_order),
                    (row.front_error_max, row.front_error_max_order),
                ],
                false => {
                    vec![
                        (row.difference, row.difference_order),
                        (row.l1_difference, row.l1_difference_order),
                        (*moved, *moved_order),
                    ]
                }
            };
            let pairs: String = pairs
                .iter()
                .map(|&(size, rate)| format!("{:>14}{:>6}", optional(size, scientific), order(rate)))
                .collect();
            self.line(&format!(
                "{level:>5}{:>11}{cells:>11}{steps:>7}{pairs}{:>8.0}%",
                scientific(*h),
                100.0 * row.tracked_share
            ));
        }
        for (name, (_, limit)) in Table::TOTALS.iter().zip(table.rows.iter().last().iter().flat_map(|row| row.totals)) {
            if let Some((estimate, error_bar)) = limit.estimate.zip(limit.error_bar) {
                self.row(
                    &format!("final {name}"),
                    &format!("{estimate:.8e} +- {error_bar:.1e}, order {}", order(limit.order)),
                );
            }
        }
        for row in &table.estimates {
            if let Some((estimate, error_bar)) = row.estimate.zip(row.error_bar) {
                self.row(
                    &row.quantity.replace('_', " "),
                    &format!("{}: {estimate:.8e} +- {error_bar:.1e}, order {}", row.name, order(row.order)),
                );
            }
        }
        table.notices.iter().for_each(|notice| self.notice(notice));
        self.line(&format!("wrote {}", folder.file(TABLE).display()));
        if !table.estimates.is_empty() {
            self.line(&format!("wrote {}", folder.file(crate::study::ESTIMATES).display()));
        }
    }
}

impl Observer for Console {
    fn started(&mut self, case: &Case, state: &Summary, solver: &str) {
        self.line(concat!("xmesh ", env!("CARGO_PKG_VERSION")));
        self.row(
            "mesh",
            &format!("{}D, {} cells, {} nodes, h = {:.4e}", state.dimension, state.cells, state.nodes, state.h),
        );
        self.describe_case(case);
        let (fewest, most) = (self.cores.iter().min().unwrap_or(&1), self.cores.iter().max().unwrap_or(&1));
        let cores = if fewest == most { most.to_string() } else { format!("{fewest} to {most}") };
        self.row(
            "parallel",
            &format!("ranks {}, threads a rank {}, cores a rank may use {cores}", state.ranks, state.threads),
        );
        self.row(
            "solver",
            &format!("PETSc {}: {solver}; incomplete factors for the front band", crate::petsc::version()),
        );
        if state.steps > 0 {
            self.row("resuming", &format!("after step {}, at t = {:.6e}", state.steps, state.final_time));
        }
        case.notices.iter().for_each(|notice| self.notice(notice));
        (self.span, self.last_beat) = ([case.time.start, case.time.end], (Instant::now(), -1));
        // mpirun gives its ranks a pseudo-terminal for standard output even in a batch job, but not for errors.
        if self.speaks && stdout().is_terminal() && stderr().is_terminal() {
            let style =
                ProgressStyle::with_template("  {bar:30} {percent:>3}% {msg}, {eta} left").expect("a valid template");
            let bar = || {
                ProgressBar::with_draw_target(Some(BAR_LENGTH as u64), ProgressDrawTarget::stdout()).with_style(style)
            };
            self.bar = (!case.time.is_steady).then(bar);
        }
    }

    fn stepped(&mut self, row: &HistoryRow) {
        let done = (row.time - self.span[0]) / (self.span[1] - self.span[0]);
        let tenth = (10.0 * done + 1e-9) as i32;
        if let Some(bar) = &self.bar {
            bar.set_position((done * BAR_LENGTH) as u64);
            bar.set_message(format!("step {}, t = {:.4e}", row.step, row.time));
        } else if tenth > self.last_beat.1 || self.last_beat.0.elapsed() > HEARTBEAT {
            self.last_beat = (Instant::now(), tenth);
            self.line(&format!(
                "step {:>6} {:>4.0}%  t = {:.4e}  dt = {:.2e}  iterations {:>2}  wet nodes {}  mass imbalance {:.1e}",
                row.step,
                100.0 * done,
                row.time,
                row.step_size,
                row.iterations,
                row.wet_nodes,
                row.mass_imbalance
            ));
        }
    }

    fn notice(&mut self, text: &str) {
        text.strip_prefix(NOTE).map_or_else(|| self.complain("warning", text), |text| self.complain("note", text));
    }
}
