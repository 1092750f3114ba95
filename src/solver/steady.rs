//! The search for a steady state: implicit steps that grow until the steady residual is small.
//!
//! After an implicit step that residual is Σ V |Δu|/Δt. A slow part of the domain has a small one long before it has
//! settled, so it is judged by what it would change within a far horizon.

use super::constants::{FAINT, HORIZON, LONGEST_STEPS, SETTLED, STEADY_FACTORS};
use crate::parallel::{Error, Result};
use serde::{Deserialize, Serialize};

/// How far the search has come. A checkpoint stores it.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Search {
    pub is_over: bool,
    /// Those of the steps that spanned the horizon.
    longest_steps: u32,
    /// The residual after the last step, in mass per unit of time.
    rate: f64,
    /// The largest so far.
    pub highest_rate: f64,
    /// The share of the mass that the last step moved.
    pub change: f64,
    pub phase: Phase,
}

/// The steps outrun any front, so nodes move onto the edge only once it has come to rest.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Phase {
    #[default]
    Monotone,
    /// With the length of the step in which it came to rest.
    Tracked { is_first: bool, settled_in: f64 },
    /// The nodes have found no rest on the edge.
    MonotoneAgain,
}

/// One step of the search, with its masses as shares of the peak mass.
pub struct Stride {
    pub length: f64,
    /// The time that the search had taken before it, and the far horizon of its result.
    pub elapsed: f64,
    pub horizon: f64,
    pub changed: f64,
    pub gained: f64,
}

impl Stride {
    fn is_filling(&self) -> bool {
        self.gained > 0.5 * self.changed && self.gained > FAINT
    }

    /// The time scale of a step that has mostly added to the mass, and else 0. A hollow fills at the pace of its
    /// supply, however fast it levels out.
    pub(super) fn filling(&self) -> f64 {
        if self.is_filling() { self.elapsed / STEADY_FACTORS[0] } else { 0.0 }
    }
}

impl Search {
    /// For a state whose bulk crosses a cell in `cell_time`. Tracking changes a settled state only by its error, and
    /// elements allow no vast steps, so it looks less far.
    pub fn horizon(&self, cell_time: f64) -> f64 {
        match self.phase {
            Phase::Tracked { settled_in, .. } => (HORIZON.sqrt() * cell_time).max(settled_in / STEADY_FACTORS[1]),
            _ => HORIZON * cell_time,
        }
    }

    /// Goes on in another `phase`.
    pub fn go_on(&mut self, phase: Phase) {
        (self.is_over, self.longest_steps, self.phase) = (false, 0, phase);
    }

    /// Takes in a step. Fails if the mass grows without end.
    pub fn judge(&mut self, stride: &Stride, peak: f64) -> Result<()> {
        let (&Stride { length, changed, gained, .. }, horizon) = (stride, stride.horizon.max(stride.filling()));
        let kept = changed * peak / length / std::mem::replace(&mut self.rate, changed * peak / length);
        (self.change, self.highest_rate) = (changed, self.highest_rate.max(self.rate));
        self.longest_steps += u32::from(length >= horizon);
        let has_settled = changed == 0.0 || changed * (horizon / length).max(1.0) <= SETTLED;
        self.is_over = has_settled || self.longest_steps >= LONGEST_STEPS;
        if let Phase::Tracked { is_first, .. } = &mut self.phase {
            *is_first = false;
            if self.is_over && !has_settled {
                self.go_on(Phase::MonotoneAgain);
            }
        }
        if self.is_over && !has_settled && stride.is_filling() && kept > 0.9 {
            return Err(Error::run(format!(
                "there is no steady state: the mass still grows, by {:.3e} in a unit of time. More comes in than can \
                 leave; give it a way out, such as a boundary value, a free outflow or a sink that grows with u",
                gained * peak / length
            )));
        }
        Ok(())
    }
}
