//! The limit of a quantity under refinement, from its last three values.

/// The order of the method, and the least one that counts as convergence.
const ORDERS: [f64; 2] = [0.5, 2.0];
/// Roache's factors of safety, for an order that is observed and for one that is not.
const SAFETY: [f64; 2] = [1.25, 3.0];

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Limit {
    pub order: Option<f64>,
    pub estimate: Option<f64>,
    pub error_bar: Option<f64>,
}

impl Limit {
    /// `values` are those of the levels so far, coarsest first.
    pub fn new(values: &[f64]) -> Self {
        let &[.., coarse, middle, fine] = values else { return Self::default() };
        let (first, last) = (middle - coarse, fine - middle);
        let order = Some((first / last).log2()).filter(|order| order.is_finite());
        let (estimate, error_bar) = match order.filter(|&order| order >= ORDERS[0]) {
            Some(order) => {
                let rest = last / (order.min(ORDERS[1]).exp2() - 1.0);
                // A last change that is smaller than the method allows is luck.
                (fine + rest, SAFETY[0] * rest.abs().max(first.abs() / 12.0))
            }
            None => (fine, SAFETY[1] * first.abs().max(last.abs())),
        };
        Self { order, estimate: Some(estimate), error_bar: Some(error_bar) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_of_a_power_law_is_found() {
        let Limit { order, estimate, error_bar } = Limit::new(&[1.0, 0.5, 0.25].map(|h: f64| 3.0 + h.powf(1.5)));
        assert!((order.unwrap() - 1.5).abs() < 1e-12 && (estimate.unwrap() - 3.0).abs() < 1e-12);
        assert!((error_bar.unwrap() - 1.25 * 0.125).abs() < 1e-12);
    }

    #[test]
    fn values_that_do_not_settle_are_not_extrapolated() {
        assert_eq!(Limit::new(&[1.0, 2.0, 1.5]), Limit { order: None, estimate: Some(1.5), error_bar: Some(3.0) });
        assert_eq!(Limit::new(&[1.0, 2.0, 4.0]).estimate, Some(4.0));
        assert_eq!(Limit::new(&[2.0; 3]), Limit { order: None, estimate: Some(2.0), error_bar: Some(0.0) });
        assert_eq!(Limit::new(&[1.0, 2.0]), Limit::default());
    }
}
