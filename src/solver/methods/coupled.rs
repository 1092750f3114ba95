//! The `coupled` method: an active-set Newton method on values and front positions together.

use super::economy::Economy;
use super::newton::Newton;
use crate::problem::state::Node;
use crate::solver::linear::timed;
use crate::solver::{Balance, Failure};
use crate::tracked::front::{Relaxation, Update};

/// Collective. Returns the final balance and the number of iterations.
pub fn solve<const N: usize>(
    newton: &mut Newton<N>,
    relaxation: &Relaxation<N>,
    nodes: &mut [Node],
    is_extrapolated: bool,
) -> Result<(Balance, u32), Failure> {
    let (mut update, mut economy) = (Update::new(relaxation), Economy::new(is_extrapolated));
    loop {
        // 1. Nodes that have changed much solve their own equations and change roles. Inverted cells are repaired.
        if !timed(&mut newton.work.front_seconds, || relaxation.run(nodes, update.iteration)) {
            return Err(Failure::Outgrown);
        }
        // 2. While the front has not converged, Newton's method works on it alone.
        if !economy.improves_front(newton, nodes, update)? {
            // 3. The residual over all nodes decides whether the step is solved.
            let balance = economy.balance(newton, nodes)?;
            if balance.is_within(newton.scheme.tolerance) {
                return Ok((balance, update.iteration));
            } else if update.iteration >= newton.scheme.max_iterations {
                return Err(newton.out_of_iterations(&balance));
            }
            // 4. Newton's method updates all unknowns.
            economy.improve_all(newton, nodes, balance, update)?;
        }
        update.iteration += 1;
    }
}
