//! Numbers that carry derivatives, lanes or bounds, and rules of integration over a simplex and over a step.

mod dual;
mod exact_sum;
mod gauss;
mod lanes;
mod number;
mod power;
mod range;
mod time_rule;

pub use dual::Dual;
pub use exact_sum::ExactSum;
pub use gauss::{Rule, rule};
pub use lanes::{InLanes, LANES, Lanes};
pub use number::{Number, Plain, Scalar, Vector};
pub use power::{Moments, Power, SMALLEST, moments_in_lanes, plain_moments_in_lanes, raise};
pub use range::Range;
pub use time_rule::{TimeRule, parts};
