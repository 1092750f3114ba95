//! The `coupled` method: an active-set Newton method on values and front positions together.

use super::economy::Economy;
use crate::problem::state::Node;
use crate::solver::driver::{Iteration, Newton};
use crate::solver::linear::timed;
use crate::solver::{Balance, Failure};
use crate::tracked::front::{Relaxation, Update};

pub struct Coupled<'a, const N: usize> {
    relaxation: Relaxation<'a, N>,
    economy: Economy<N>,
}

impl<'a, const N: usize> Coupled<'a, N> {
    pub fn new(relaxation: Relaxation<'a, N>, is_extrapolated: bool) -> Self {
        Self { relaxation, economy: Economy::new(is_extrapolated) }
    }
}

impl<const N: usize> Iteration<N> for Coupled<'_, N> {
    fn assess(&mut self, newton: &mut Newton<N>, nodes: &mut [Node], count: u32) -> Result<Option<Balance>, Failure> {
        // 1. Nodes that have changed much solve their own equations and change roles. Inverted cells are repaired.
        if !timed(&mut newton.work.front_seconds, || self.relaxation.run(nodes, count)) {
            return Err(Failure::Outgrown);
        }
        // 2. While the front has not converged, Newton's method works on it alone.
        if self.economy.improves_front(newton, nodes, Update::new(&self.relaxation, count))? {
            return Ok(None);
        }
        // 3. The residual over all nodes decides whether the step is solved.
        self.economy.balance(newton, nodes).map(Some)
    }

    fn improve(
        &mut self,
        newton: &mut Newton<N>,
        nodes: &mut [Node],
        balance: Balance,
        count: u32,
    ) -> Result<(), Failure> {
        // 4. Newton's method updates all unknowns.
        self.economy.improve_all(newton, nodes, balance, Update::new(&self.relaxation, count))
    }
}
