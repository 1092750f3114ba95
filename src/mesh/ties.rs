//! A choice among nodes that does not depend on the partition.

/// Scores within this share of each other tie. It is far above rounding.
const TIE: f64 = 1e-6;

/// The candidate with the highest score; among those that tie with it, the one of lowest id.
pub fn best_by(ids: &[u64], candidates: impl Iterator<Item = (usize, f64)> + Clone) -> Option<usize> {
    let best = candidates.clone().map(|(_, score)| score).reduce(f64::max)?;
    candidates
        .filter(|&(_, score)| score >= best - TIE * best.abs())
        .map(|(node, _)| node)
        .min_by_key(|&node| ids[node])
}
