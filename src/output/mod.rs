//! The output folder: XDMF and HDF5 frames, the history, the summary and checkpoints.
//!
//! A file is written under a temporary name, synced and then renamed, so that whatever stops the
//! run, every file under its real name is whole and a reader never sees half of one.

pub mod checkpoint;
mod csv_rows;
mod extras;
mod folder;
mod frames;
mod front;
mod hdf5;
mod history;
mod map;
mod sampled;
mod saved;
mod table;
mod xdmf;

pub(crate) use csv_rows::{csv_line, titles_and_fields};
pub(crate) use extras::{Extras, FurtherFields};
pub use folder::Folder;
pub use frames::{FrameWriter, NodeFields};
pub(crate) use front::{FrontCorner, FrontSize, write_front};
pub use history::{History, HistoryRow};
pub(crate) use map::Map;

pub(crate) use saved::SavedFrame;
pub(crate) use table::{Rows, Table, titles};

/// The version of the layout of results: frames, history and summary.
pub const RESULTS_VERSION: u32 = 3;
