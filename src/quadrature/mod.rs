//! Integrals over a simplex and over a step: Gauss rules, adaptive cubature, and exact means of powers.

mod cubature;
mod gauss;
mod power;
mod time_rule;

pub(crate) use cubature::{Cubature, Integrand, Sample, mean, moment};
pub(crate) use gauss::Rule;
pub use gauss::rule;
pub(crate) use power::{Moments, Power, SMALLEST, moments_in_lanes, plain_moments_in_lanes, raise};
pub(crate) use time_rule::{TimeRule, parts};
