//! The numbers that the front's updates and [rules](super::rules) depend on. A place or a move is a share of a rail.

// Iterations.

/// A node with this many setbacks in one step keeps its role, and hands on what is left.
pub const LOCKED: u8 = 4;
/// Newton's method converges well within this many iterations unless some nodes are going round in circles.
pub const PATIENCE: u32 = 7;
/// The most rounds in one relaxation; each can wet one more layer of nodes.
pub(super) const ROUNDS: usize = 4;

// Places on a rail.

/// A front node stops just short of its target, so that no cell has zero measure.
pub const NEAREST: f64 = 1.0 - 1e-3;
/// It goes on this far beyond X0 before it turns wet, so that its successors need not be nearer than that.
pub(super) const LEAST_OVERSHOOT: f64 = 4.0 * (1.0 - NEAREST);
/// A node slides no nearer than this to where a wet cell would be flat.
pub(super) const CLEARANCE: f64 = 1e-4;
/// A longer move is only a rough guess: it is snapped, and a restraint that has moved so far is looked at again.
pub(super) const ROUGH_MOVE: f64 = 0.01;
/// A local solve halves its bracket this often before a last secant step. Newton's method does the rest.
pub(super) const HALVINGS: u32 = 10;

// Newton updates.

/// One update takes a node at most this share of the way left to its target,
pub(super) const LONGEST_RETREAT: f64 = 0.6;
/// and at most as far again from it as it is, plus this.
pub(super) const EXTRA_ADVANCE: f64 = 0.15;
/// An update of more than this share of a value, or of the gap to a target, is checked by a local solve.
pub(super) const LARGE_CHANGE: f64 = 0.3;
/// One update may always double a value, and shrink it to no less than this.
pub(super) const MOST_GROWTH: f64 = 2.0;
pub(super) const MOST_SHRINKAGE: f64 = 1e-8;
/// An update that would make a value negative leaves this share of it, for a local solve to start from.
pub(super) const REMNANT: f64 = 0.1;

// Values.

/// Data this far below their peak are rounding errors, as in sin(π)².
pub(super) const ROUNDING: f64 = 1e-14;
/// A u this far below the peak holds no mass that could be told from rounding, even in its derivatives.
pub(crate) const NEGLIGIBLE: f64 = 1e-22;
/// Off the tracked front, a u this far below the peak is only a film.
pub(super) const FILM: f64 = 1e-5;
/// So is one under the first share that is draining, if u falls by the second factor from node to node there.
pub(super) const WAKE: [f64; 2] = [1e-3, 0.7];
/// A node whose equation asks for less than this share of its wettest neighbour dries.
pub(super) const VANISHING: f64 = 1e-6;
/// A node that turns wet starts at no more than this share of its heir.
/// With more, a neighbour that wets at the same time would dry again.
pub(super) const FIRST_SHARE: f64 = 0.1;
/// Scores within this share of each other tie, and the lower id wins.
pub(super) const TIE: f64 = 1e-6;
/// Above this m, the mass in a satellite's cells hardly depends on the wet node's value unless it keeps its slope.
pub(super) const RIGID_M: f64 = 8.0;

// The local solve of a value.

/// The root is sought up to this many times the highest value around,
pub(super) const HIGHEST_ROOT: f64 = 4.0;
/// in at most so many steps, until a Newton step or a halving changes the value by less than these factors.
pub(super) const VALUE_STEPS: usize = 30;
pub(super) const NEWTON_SETTLED: f64 = 1.05;
pub(super) const HALVING_SETTLED: f64 = 1.001;
/// An elasticity outside this range comes from a residual that is no power of the value.
pub(super) const ELASTICITIES: [f64; 2] = [0.05, 20.0];

// Restraints.

/// A front node is enclosed if it has at least so many wet neighbours, and at most so many others.
pub(super) const ENCLOSING_WET: usize = 4;
pub(super) const ENCLOSING_OTHERS: usize = 2;
/// A restrained node may always advance at this share of the speed that the slope along its own rail gives.
pub(super) const SLOWEST: f64 = 0.2;

// Untangling. Heights and measures are shares of the undeformed ones.

/// A cell of this measure is sound without a closer look.
pub(super) const ROOMY: f64 = 1e-2;
/// A cell is sound while its least height is above this, far above rounding.
pub(super) const THINNEST: f64 = 1e-6;
/// The height that a repair aims for: along the rails, and by the free moves, which cost no accuracy.
pub(super) const LIFT: f64 = 2e-3;
pub(super) const FREE_LIFT: f64 = 2e-2;
/// The free moves act alone if their squared effect on the cell is at least this.
pub(super) const FREE_EFFECT: f64 = 0.03;
/// The sweeps that try the free moves alone, and all the sweeps before cells shrink back.
pub(super) const FREE_SWEEPS: usize = 12;
pub(super) const SWEEPS: usize = 60;
/// Each further sweep takes this much more of the displacements back.
pub(super) const SHRINKAGE: f64 = 0.02;
/// A node this near an end of its rail cannot move on.
pub(super) const AT_THE_END: f64 = 1e-9;
/// The iteration from which a node that gives way is confined: by then the front is roughly in place.
pub(super) const CONFINING: u32 = 1;

// Tetrahedra.

/// How far a front node carries on beyond X0. Collapsed onto it, its successors would invert cells.
pub(super) const OVERSHOOT: f64 = 0.25;
/// A wet node of the first state starts as such a front node only if a neighbour's u^m is this many times its own.
pub(super) const DEEPER: f64 = 2.0;
/// The longest first move, which is ahead of the node's equation.
pub(super) const LONGEST_GUESS: f64 = 0.3;
/// That move takes the cosine between the rail and the slope as at least this, or it would be long and uncertain.
pub(super) const LEAST_COSINE: f64 = 0.3;
/// A node's gap to its target may be this factor, plus this much, more than the slope says: a mean slope is that rough.
pub(super) const LEAD: [f64; 2] = [1.3, 0.05];
/// The front has reached a node with no rail when the slope puts it this far along the edge from its heir.
pub(super) const REACHED: f64 = 0.9;
/// The passes that smooth the normals, whose facets are irregular.
pub(super) const SMOOTHING_PASSES: usize = 2;
/// A normal counts only if its cosine with the node's rail is above this, and its size has a square.
pub(super) const CROSSING_COSINE: f64 = 0.1;
pub(super) const SHORTEST_NORMAL: f64 = 1e-140;
/// A wall node follows a front that meets its wall at an angle with at least this sine.
pub(super) const LEAST_SINE: f64 = 0.5;
/// A front with less of its normal than this in a wall gives no direction to step aside in.
pub(super) const FAINTEST_NORMAL: f64 = 1e-3;
/// In the place of [`FREE_EFFECT`].
pub(super) const FREE_EFFECT_IN_TETRAHEDRA: f64 = 0.2;
