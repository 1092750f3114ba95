//! What a run measures, and its output folder: XDMF and HDF5 frames, the history, the summary and checkpoints.
//!
//! A file is written under a temporary name, synced and then renamed, so that whatever stops the
//! run, every file under its real name is whole and a reader never sees half of one.

mod arrivals;
pub mod checkpoint;
mod csv_rows;
mod extras;
mod folder;
mod frames;
mod front;
mod growing;
mod hdf5;
mod history;
mod map;
pub mod norms;
mod sampled;
mod saved;
mod summary;
mod table;
mod tables;
mod xdmf;

pub use arrivals::Arrivals;
pub use csv_rows::{csv_line, titles_and_fields};
pub use extras::{Extras, FurtherFields};
pub use folder::Folder;
pub use frames::{FrameWriter, NodeFields};
pub use front::{FrontCorner, FrontSize, write_front};
pub use history::HistoryRow;
pub use map::Map;
pub use saved::SavedFrame;
pub use summary::{PerStep, Seconds, Summary};
pub use table::titles;
pub use tables::Tables;

/// The version of the layout of results: frames, history and summary.
pub const RESULTS_VERSION: u32 = 3;
