//! The default PETSc options of each solver. Whatever the user passes after `--` wins.

use super::runtime::{set_option, unused_options, version};
use crate::parallel::{Error, Result};
use std::sync::OnceLock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Preset {
    Mumps,
    Multigrid,
}

type Options = &'static [(&'static str, &'static str)];

const MUMPS: Options = &[
    ("-pc_type", "lu"),
    ("-pc_factor_mat_solver_type", "mumps"),
    // AMD analyses five times faster than the default ordering, for factors of the same cost.
    ("-mat_mumps_icntl_7", "0"),
    ("-mat_mumps_icntl_6", "0"),
    ("-mat_mumps_icntl_8", "0"),
];

const MULTIGRID: Options = &[
    ("-pc_type", "hypre"),
    ("-pc_hypre_boomeramg_coarsen_type", "HMIS"),
    ("-pc_hypre_boomeramg_interp_type", "ext+i"),
    ("-pc_hypre_boomeramg_P_max", "4"),
    ("-pc_hypre_boomeramg_strong_threshold", "0.4"),
];

const COMMON: Options = &[
    ("-ksp_type", "fgmres"),
    ("-band_ksp_type", "fgmres"),
    ("-band_ksp_gmres_restart", "60"),
    ("-band_pc_type", "bjacobi"),
    ("-band_sub_pc_factor_levels", "1"),
];

/// The names of the user's options, as they were before any default was set.
fn users_options() -> &'static [String] {
    static NAMES: OnceLock<Vec<String>> = OnceLock::new();
    NAMES.get_or_init(unused_options)
}

fn is_given(name: &str) -> bool {
    users_options().iter().any(|given| given.eq_ignore_ascii_case(name))
}

/// Comes after [`Preset::select`]. In the plane, more fill costs less than the iterations that it saves.
pub fn tune(dimension: usize) -> Result<()> {
    const FILL: &str = "-band_sub_pc_factor_levels";
    if dimension == 2 && !is_given(FILL) { set_option(FILL, "2") } else { Ok(()) }
}

impl Preset {
    /// Makes this the preset of the solvers that are created from now on. One that this PETSc lacks is refused,
    /// unless the user has chosen the preconditioner.
    pub fn select(self) -> Result<()> {
        let (name, package, is_built, options) = match self {
            Preset::Mumps => ("mumps", "MUMPS", cfg!(has_mumps), MUMPS),
            Preset::Multigrid => ("multigrid", "hypre", cfg!(has_hypre), MULTIGRID),
        };
        let is_replaced = is_given("-pc_type") || self == Preset::Mumps && is_given("-pc_factor_mat_solver_type");
        if !is_built && !is_replaced {
            let other = if cfg!(any(has_mumps, has_hypre)) { "set the other preset, or " } else { "" };
            return Err(Error::input(format!(
                "solver.preset = \"{name}\" needs {package}, and this PETSc {} was built without it; {other}choose \
                 one of PETSc's own solvers, as with `-- -pc_type gamg` or PETSC_OPTIONS=\"-pc_type gamg\"",
                version()
            )));
        }
        let options = options.iter().filter(|&&(_, value)| is_built || value != "mumps");
        let mut open = COMMON.iter().chain(options).filter(|(name, _)| !is_given(name));
        open.try_for_each(|(name, value)| set_option(name, value))
    }
}
