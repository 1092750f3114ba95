//! Every constant of step control. `docs/method.md` has the formulas that they stand in.

// Newton's method.

/// The signed sum of the residuals is held to this share of the tolerance, so that it stays small over many steps.
pub const NET_SHARE: f64 = 0.02;
/// Where all is monotone, a linear solve gains this factor or more, and need not go below this share of the tolerance.
pub const FORCING: f64 = 1e-3;
/// On the plain scheme, the share of an update that is kept is found to within this factor.
pub const SEARCHED: f64 = 1.01;

// The ladder.

/// A patch around a failure doubles so many times in a step, and then takes in everything.
pub const WIDENINGS: u32 = 3;
/// A failure is forgotten after so many steps.
pub const MEMORY: u32 = 4;
/// A step is cut while at most so many failures are remembered. Beyond that it goes down the ladder.
pub const CUTS: u32 = 3;
/// When so many are, a run stops if it has no ladder, or if a million such steps are still to come.
pub const HOPELESS: u32 = 400;
/// A run that stops has blown up if u grows faster than this power of the time.
pub const SOARING: f64 = 10.0;
/// A failure lies at the nodes that have this share of the worst one's residual, or of what it hands on.
pub const WORST: f64 = 0.1;
/// Held nodes may send back this share of the mass that has moved in the run,
pub const SENT_BACK: f64 = 0.03;
/// and beyond that, this share of what moves in a step.
pub const SENT_BACK_AT_ONCE: f64 = 0.2;

// The estimate of a step's error.

/// The error is at most this times the square of the share of the mass that moved: in general, and with held nodes
/// among tetrahedra, where some node jumps in every step.
pub const JUMP_BOUNDS: [f64; 2] = [10.0, 0.02];
/// Under this share of its peak, a mass is not followed to a relative tolerance.
pub const FAINT: f64 = 1e-3;

// The controller.

/// Times closer than this share of a step are the same time.
pub const SAME_TIME: f64 = 1e-6;
/// A step is at least this share of the time, which is 64 roundings of it.
pub const RESOLUTION: f64 = 64.0 * f64::EPSILON;
/// The first step is at most this share of the run.
pub const FIRST_SHARE: f64 = 1e-4;
/// The least and the most factor from one step to the next.
pub const FACTORS: [f64; 2] = [0.1, 2.0];
/// The next step aims this far below the tolerance, so that few are rejected.
pub const SAFETY: f64 = 0.9;
/// A step whose error is this many times the tolerance is taken again.
pub const TOO_INACCURATE: f64 = 4.0;
/// After a singular start, fixed steps reach their full size in this share of the time to the next switch.
pub const GRADED_SHARE: f64 = 0.25;
/// A start is singular if Δt κ u^m/h² is above this at a kink, a jump or a load on a dry place.
pub const RESOLVED: f64 = 0.25;
/// A given value or a load is sudden if it outdoes what is around it by this factor.
pub const SUDDEN: f64 = 2.0;

// Ringing.

/// The share of a value's miss of its extrapolation that the next step's old flux leaves out.
pub const DAMPING: f64 = 1.0 / 128.0;
/// θ is 1 after a step whose change missed the one before by this many times its size.
pub const HASTE: f64 = 1.5;
/// A guess keeps this share of a value, and its curvature counts for at most this share of its slope.
pub const GUESS_SHARE: f64 = 0.25;
/// A state is fragile if the explicit part of a step overdraws nodes by this share of the mass.
pub const FRAGILE: f64 = 1e-6;

// Steady states.

/// A state is steady if its residual would change it by this share of the mass
pub const SETTLED: f64 = 1e-8;
/// in so many times to diffuse across a cell.
pub const HORIZON: f64 = 1e11;
/// A search that ends with more than this share to go has only approached it.
pub const APPROACHED: f64 = 1e-6;
/// The least and the most factor from one step towards it to the next.
pub const STEADY_FACTORS: [f64; 2] = [4.0, 1e4];
/// The search ends after so many steps that span the horizon.
pub const LONGEST_STEPS: u32 = 60;
