//! The limit of a quantity under refinement, from its last values.
//!
//! `scripts/studies.py` judges these numbers on random problems.

/// The order of the method, and the orders that count as convergence. A higher one is luck.
const ORDER: f64 = 2.0;
const CREDIBLE: std::ops::RangeInclusive<f64> = 0.7..=2.3;
/// At that order, changes fall by nearly this factor from level to level.
pub(super) const SMOOTH: f64 = 3.5;
/// An order is trusted if that of the three levels before is this near. The bar is then this many times what is left.
const SHARED: f64 = 0.7;
const SAFETY: f64 = 1.75;
/// Otherwise it is at least this many times the last change: below an order, and above it.
const SLOW: f64 = 1.3;
const LAST_CHANGES: [f64; 2] = [2.0, 1.6];
/// Three levels give only one order, and their bar is this much wider.
const UNCHECKED: f64 = 1.6;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Limit {
    pub order: Option<f64>,
    pub estimate: Option<f64>,
    pub error_bar: Option<f64>,
}

impl Limit {
    /// `values` are those of the levels so far, coarsest first. From level to level their changes fall by no more than
    /// the factor `fastest`: [`SMOOTH`], or 1 for what jumps by whole cells.
    pub fn new(values: &[f64], fastest: f64) -> Self {
        let &[.., _, _, fine] = values else { return Self::default() };
        // The last comes first.
        let changes: Vec<f64> = values.windows(2).rev().take(3).map(|pair| pair[1] - pair[0]).collect();
        let order_of = |k: usize| Some((changes.get(k + 1)? / changes[k]).log2()).filter(|order| order.is_finite());
        let (order, last) = (order_of(0), changes[0]);
        let rest = |order: f64| last / (order.min(ORDER).exp2() - 1.0);
        let is_trusted =
            |order: &f64| CREDIBLE.contains(order) && order_of(1).is_some_and(|before| (order - before).abs() < SHARED);
        let (rest, error_bar) = match order.filter(is_trusted) {
            Some(order) => (rest(order), SAFETY * rest(order).abs()),
            None => {
                // A last change that is smaller than the earlier ones allow is luck too.
                let earlier = (1..changes.len()).map(|k| changes[k].abs() / fastest.powi(k as i32));
                let bar = earlier
                    .fold(LAST_CHANGES[usize::from(order.is_some_and(|order| order >= SLOW))] * last.abs(), f64::max);
                (
                    order.filter(|&order| order > 0.0).map_or(0.0, |order| rest(order.max(1.0))),
                    bar * if changes.len() < 3 { UNCHECKED } else { 1.0 },
                )
            }
        };
        Self { order, estimate: Some(fine + rest), error_bar: Some(error_bar) }
    }
}
