//! The command line.

use clap::{Args, Parser, Subcommand, value_parser};
use std::path::PathBuf;

/// Solves the porous medium equation u_t = div(kappa u^m grad u) with the X-Mesh method.
#[derive(Debug, Parser)]
#[command(name = "xmesh", version)]
#[command(after_help = "Examples:\n  xmesh check case.toml\n  xmesh run case.toml --output results\n  \
    xmesh converge case.toml --levels 4 --output study\n\n\
    Runs alone, under mpirun and under srun.\n\
    Exit status: 0 done, 1 the run failed, 2 bad input, 75 stopped early with a checkpoint.")]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Debug, Subcommand)]
pub enum Command {
    /// Solve a case and write its results
    #[command(after_help = "Examples:\n  xmesh run case.toml --output results --set equation.m=3\n  \
        mpirun -n 4 xmesh run --output results --resume")]
    Run {
        /// The case file [default: a built-in Barenblatt case]
        case: Option<PathBuf>,
        /// The folder for the results
        #[arg(long, short, value_name = "DIR", default_value = "output")]
        output: PathBuf,
        /// Continue from the checkpoint in the output folder
        #[arg(long, conflicts_with = "overwrite")]
        resume: bool,
        /// Use about N times the cells, and shorter steps to match, for weak scaling
        #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
        enlarge: Option<u32>,
        #[command(flatten)]
        solving: Solving,
    },
    /// Validate a case; print its mesh, groups and a memory estimate; solve nothing
    #[command(after_help = "Example:\n  xmesh check case.toml --set mesh.refine=3")]
    Check {
        /// The case file
        case: PathBuf,
        /// The ranks to estimate the memory for [default: those that it runs on]
        #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..))]
        ranks: Option<u32>,
        #[command(flatten)]
        overrides: Overrides,
    },
    /// Refine the mesh and the step together, and print the errors and their orders
    #[command(after_help = "Example:\n  xmesh converge case.toml --levels 4 --output study")]
    Converge {
        /// The case file
        case: PathBuf,
        /// The number of levels; level 0 is the case as it stands
        #[arg(long, value_name = "N", value_parser = value_parser!(u32).range(1..=30))]
        levels: u32,
        /// Run only this level, from 0 to N - 1, as one task of a job array does
        #[arg(long, value_name = "K")]
        level: Option<u32>,
        /// The folder for the levels and the table
        #[arg(long, short, value_name = "DIR", default_value = "convergence")]
        output: PathBuf,
        /// Only compare the levels, and fail if one has not finished
        #[arg(long, conflicts_with_all = ["level", "overwrite"])]
        collect: bool,
        #[command(flatten)]
        solving: Solving,
    },
    /// Write a field of a 2D run as a GeoTIFF or an ESRI grid
    #[command(after_help = "Example:\n  xmesh export results --field head --like dem.tif --output head.tif")]
    Export {
        /// The folder of the results
        folder: PathBuf,
        /// u, head, bed, arrival_time, flux or another field of the frames
        #[arg(long, value_name = "NAME", default_value = "u")]
        field: String,
        /// The frame; a negative number counts from the end [default: the last]
        #[arg(long, value_name = "N", allow_negative_numbers = true)]
        frame: Option<i64>,
        /// A raster whose pixels and coordinate system the map takes [default: the run's own]
        #[arg(long, value_name = "RASTER")]
        like: Option<PathBuf>,
        /// Cover the mesh with square pixels of this size instead
        #[arg(long, value_name = "SIZE", allow_negative_numbers = true)]
        cell_size: Option<f64>,
        /// The map: .tif for a GeoTIFF, .asc for an ESRI grid
        #[arg(long, short, value_name = "FILE")]
        output: PathBuf,
    },
}

#[derive(Debug, Args)]
pub struct Overrides {
    /// Override a key of the case, as in --set equation.m=3; an empty value removes the key
    #[arg(long, value_name = "KEY=VALUE")]
    pub set: Vec<String>,
}

#[derive(Debug, Args)]
pub struct Solving {
    #[command(flatten)]
    pub overrides: Overrides,
    /// Threads for each rank [default: the cores that the launcher gave it]
    #[arg(long, value_name = "N", value_parser = value_parser!(u16).range(1..=4096))]
    pub threads: Option<u16>,
    /// Replace the results in the output folder
    #[arg(long)]
    pub overwrite: bool,
    /// Continue the results that were begun under this name, even with --overwrite; for jobs that may be requeued
    #[arg(long, value_name = "NAME")]
    pub submission: Option<String>,
    /// Options for PETSc, such as -ksp_view
    #[arg(last = true, value_name = "PETSC OPTIONS")]
    pub petsc: Vec<String>,
}
