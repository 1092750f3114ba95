//! The numbers that the front's updates and [rules](super::rules) depend on. A place or a move is a share of a rail.

// Iterations.

/// A node with this many setbacks in one step keeps its role, and hands on what is left.
pub const LOCKED: u8 = 4;
/// Newton's method converges well within this many iterations, on a step or on a repair, unless nodes go round in circles.
pub const PATIENCE: u32 = 7;
/// The most rounds in one relaxation; each can wet one more layer of nodes.
pub(super) const ROUNDS: usize = 4;
/// A local solve or a repair that has not ended after so many passes takes what it has.
pub(super) const MOST_PASSES: usize = 60;
/// The local solve of a place halves its bracket this often before a last secant step.
pub(super) const HALVINGS: u32 = 10;

// Shares.

/// A share that counts for nothing, and is still far above rounding: of the value beside a node that dries,
/// and of the height of a cell that is flat.
pub(super) const TRIFLE: f64 = 1e-6;
/// What is chosen or solved for locally need only be right to this share. Newton's method does the rest.
pub(super) const LOCAL_ACCURACY: f64 = 0.01;
/// A change of more than this share, of a value or of a gap, is too large for a linearisation. An update so large is
/// checked by a local solve, and a guess goes no further.
pub(super) const LARGE_CHANGE: f64 = 0.3;
/// With no better guess, the solve of a value starts from this share of the last one, or of its heir's.
pub(super) const FIRST_SHARE: f64 = 0.1;
/// One update changes a gap by at most this factor, and a local solve takes a value at most so far above all around it.
pub(super) const MOST_CHANGE: f64 = 2.0;
/// An elasticity that is off 1 by over this factor comes from a residual that is no power of the value.
pub(super) const MOST_ELASTICITY: f64 = 20.0;

// Values, as shares of the peak.

/// Data this low are rounding errors, as in sin(π)².
pub const ROUNDING: f64 = 1e-14;
/// A u this low holds no mass that could be told from rounding, even in its derivatives.
pub const NEGLIGIBLE: f64 = 1e-22;

// Places.

/// A front node stops just short of its target, so that no cell has zero measure.
pub const NEAREST: f64 = 1.0 - 1e-3;
/// It goes on this far beyond X0 before it turns wet, so that its successors need not be nearer than that. A repair
/// lifts a cell as far.
pub(super) const CLEARANCE: f64 = 4.0 * (1.0 - NEAREST);
/// Among tetrahedra it goes this far. Collapsed onto it, its successors would invert cells.
pub(super) const OVERSHOOT: f64 = 0.12;
/// A direction crosses the front if its cosine with the normal is above this.
pub(super) const CROSSING: f64 = 0.1;
/// Above this it does so steeply enough to follow the front along.
pub(super) const STEEP: f64 = 0.5;
/// The passes that smooth the normals, whose facets are irregular.
pub(super) const SMOOTHING_PASSES: usize = 2;

// Restraints.

/// A front node is enclosed if it has at least this many wet neighbours, and at most half as many others.
pub(super) const ENCLOSING: usize = 4;
/// Any other may lead the place that a mean slope gives by this factor plus this much: such a slope is no better.
pub(super) const LEAD: [f64; 2] = [1.3, 0.05];
/// A restrained node may always advance at this share of the speed that the slope along its own rail gives.
pub(super) const SLOWEST: f64 = 0.2;

// Repairs.

/// A cell with more than this share of its undeformed measure is sound.
pub(super) const SQUEEZED: f64 = 0.01;
/// A unit normal of which less than this lies within a node's walls gives no direction to step aside in.
pub(super) const SHORTEST_NORMAL: f64 = 0.01;
/// The free moves, which cost no accuracy, lift a cell to this share of its height. A repair that gives up takes back
/// as much more of the displacements in each pass.
pub(super) const FREE_LIFT: f64 = 0.02;
/// They act alone if their squared effect on the cell is at least this, as they would otherwise grow large.
pub(super) const FREE_EFFECT: f64 = 0.2;
