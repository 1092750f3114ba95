//! What goes into an attempt at a step, and what comes out of it.

use super::ladder::{Cause, Rejection};
use super::linear::Fault;
use super::{Balance, Change, Flows, Handover, Tracking, trend};
use crate::input::case::Condition;
use crate::parallel::Error;
use crate::problem::forcing::{Forcing, Load};
use crate::problem::state::{Interval, Node};
use crate::problem::{Domain, Model};

/// Why an attempt gave no new state. Every rank gets the same one.
#[derive(Debug)]
pub enum Failure {
    /// The front reached the rim of the region; try again on a wider one.
    Outgrown,
    /// A shorter step or a safer scheme may succeed.
    Rejected(Rejection),
    Fatal(Error),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Failure::Fatal(error)
    }
}

impl From<Fault> for Failure {
    fn from(fault: Fault) -> Self {
        match fault {
            Fault::Unsolved(cause) => {
                Failure::Rejected(Rejection { cause: Cause::Unconverged(cause), nodes: Vec::new() })
            }
            Fault::Fatal(error) => Failure::Fatal(error),
        }
    }
}

/// What an attempt works on.
pub struct Setting<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub domain: &'a Domain<N>,
    pub forcing: &'a Forcing<N>,
    pub old: &'a [Node],
    /// By owned node of the region.
    pub loads: &'a [(usize, Load)],
    pub interval: Interval,
    /// The size of the step that led to `old`, or 0.
    pub previous_step: f64,
    /// Whether to take θ = 1 if the old state is fragile: if the explicit part of the step would empty a node.
    pub damp_if_fragile: bool,
    /// Of the run so far: its highest mass, the mass that varies, and what held nodes have sent back.
    pub peak_mass: f64,
    pub varying_mass: f64,
    pub handover: Handover,
    pub tracking: Tracking,
    /// The step is rejected if its error is above this.
    pub most_error: f64,
}

impl<const N: usize> Setting<'_, N> {
    pub(super) fn steps(&self) -> trend::Steps {
        [self.interval.length(), self.previous_step]
    }

    pub(super) fn has_given_values(&self) -> bool {
        self.model.case.boundaries.iter().any(|boundary| boundary.condition == Condition::Value)
    }
}

/// A step that has converged.
#[derive(Default)]
pub struct Solved {
    pub nodes: Vec<Node>,
    pub balance: Balance,
    pub flows: Flows,
    pub handover: Handover,
    pub iterations: u32,
    pub change: Change,
    /// Whether the old state was fragile, so that θ was 1.
    pub was_fragile: bool,
    pub theta: f64,
    /// Whether the mesh does not resolve some place, which is monotone for that.
    pub is_unresolved: bool,
    pub has_zone_grown: bool,
}
