//! Gauss rules on simplices of any dimension, as conical products of Gauss–Jacobi rules.

/// Barycentric points with weights that sum to one.
pub type Rule<const N: usize> = Vec<([f64; N], f64)>;

/// A rule that is exact to degree 2 `order` − 1 on the face spanned by the first `corners` corners.
pub fn rule<const N: usize>(corners: usize, order: usize) -> Rule<N> {
    let mut rule = vec![(std::array::from_fn(|j| f64::from(j == 0)), 1.0)];
    for apex in 1..corners {
        let cone = |(distance, weight): (f64, f64)| {
            rule.iter().map(move |&(base, base_weight): &([f64; N], f64)| {
                let mut point = base.map(|coordinate| coordinate * distance);
                point[apex] = 1.0 - distance;
                (point, weight * base_weight)
            })
        };
        rule = gauss_jacobi(order, 0.0, apex as f64 - 1.0).into_iter().flat_map(cone).collect();
    }
    rule
}

/// Points and weights on [0, 1] for the probability density proportional to (1 − x)^`alpha` x^`beta`.
pub fn gauss_jacobi(order: usize, alpha: f64, beta: f64) -> Vec<(f64, f64)> {
    // The orthonormal polynomials by their three-term recurrence: the last one, and the sum of squares of the rest.
    let polynomials = |x: f64| {
        let (mut previous, mut current, mut squares, mut link) = (0.0, 1.0, 0.0, 0.0);
        for k in (0..order).map(|k| k as f64) {
            let s = 2.0 * k + alpha + beta;
            let centre = 0.5 + 0.5 * if s == 0.0 { 0.0 } else { (beta * beta - alpha * alpha) / (s * (s + 2.0)) };
            let product = (k + 1.0) * (k + 1.0 + alpha) * (k + 1.0 + beta) * (k + 1.0 + alpha + beta);
            let next_link = (product / ((s + 1.0) * (s + 3.0))).sqrt() / (s + 2.0);
            squares += current * current;
            (previous, current, link) = (current, ((x - centre) * current - link * previous) / next_link, next_link);
        }
        (current, squares)
    };
    let positive = |x: f64| polynomials(x).0 > 0.0;
    let pieces = 16 * order * order;
    let brackets = (0..pieces).map(|i| (i as f64 / pieces as f64, (i + 1) as f64 / pieces as f64));
    let roots = brackets.filter(|&(low, high)| positive(low) != positive(high)).map(|(mut low, mut high)| {
        for _ in 0..60 {
            let middle = 0.5 * (low + high);
            *(if positive(middle) == positive(low) { &mut low } else { &mut high }) = middle;
        }
        low
    });
    roots.map(|x| (x, 1.0 / polynomials(x).1)).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn rule_is_exact_to_its_degree() {
        // The mean of φ0² φ1 φ3² over a tetrahedron is 3! 2! 1! 2! / 8!.
        let mean: f64 = super::rule::<4>(4, 3).iter().map(|(p, w)| w * p[0] * p[0] * p[1] * p[3] * p[3]).sum();
        assert!((mean - 24.0 / 40320.0).abs() < 1e-16, "{mean}");
    }
}
