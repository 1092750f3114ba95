//! A source on the cells of the undeformed mesh: what it injects, and rules for the rest of it.
//!
//! Most sources are sums of a shape in space times a rate, and each shape is then integrated only once.

use super::mixture::{Mixture, blend};
use super::watch::Watch;
use crate::input::case::Symmetry;
use crate::input::expression::{Expression, Formula};
use crate::mesh::geometry::{ORIGIN, Simplex, centroid, combine};
use crate::mesh::{LocalMesh, Point};
use crate::numerics::{Range, Rule};
use crate::parallel::Result;
use crate::problem::Model;
use crate::problem::cubature::{Cubature, Integrand, Sample, mean, moment};
use rayon::prelude::*;
use rustc_hash::FxHashMap;
use std::array::from_fn;
use std::collections::BTreeMap;
use std::sync::Arc;

/// By cell of the whole local mesh, a rule for the part of the source that needs u, where Gauss's would miss some.
pub type SourceRules<const N: usize> = Arc<FxHashMap<u32, Rule<N>>>;
/// The owned nodes that get mass, and how much per unit of time.
type Rates = Vec<(u32, f64)>;

/// Rates this far below their peak are rounding errors, or the tail of a Gaussian.
pub(super) const ROUNDING: f64 = 1e-14;
/// The relative error that the integral of a load aims for.
pub(super) const AIM: f64 = 1e-5;
/// The u at which a source's shape in space is looked at. No usual reaction vanishes there.
pub(super) const SOME_U: f64 = 0.613_7;
/// A cell's own rule has a point for each of so many levels of the source, on each side of its edges.
const LEVELS: f64 = 12.0;
/// The cells that are integrated at once, so that no number is kept for every cell.
const BLOCK: usize = 1 << 16;

/// A function of space, and what was computed from it at the last time asked for.
#[derive(Debug)]
struct Shape<T> {
    formula: Formula,
    watch: Watch,
    /// Of an expression that is steady only if this one is, and whose form may show that better.
    cause: Watch,
    latest: Option<(f64, T)>,
}

impl<T> Shape<T> {
    fn at(&mut self, time: f64, compute: impl FnOnce(&Integrand) -> Result<T>) -> Result<&T> {
        let kept = self.latest.take().filter(|&(known, _)| self.cause.is_steady(known, time));
        let integrand = Integrand { formula: &self.formula, time, peak: self.watch.peak, aim: AIM, typical: 0.0 };
        let latest = kept.map_or_else(|| compute(&integrand).map(|result| (time, result)), Ok)?;
        Ok(&self.latest.insert(latest).1)
    }
}

#[derive(Debug)]
pub(super) struct Source<const N: usize> {
    pub watch: Watch,
    /// Whether it is the model's source, and not a part of a term.
    pub is_whole: bool,
    cubature: Cubature<N>,
    /// The positive part at u = 0.
    injection: Shape<Rates>,
    /// The terms at u = 0 as a shape that is nowhere negative, a rate, and its peak; empty unless all of them are such.
    products: Vec<(Shape<Rates>, Formula, f64)>,
    /// The same terms, for when their signs differ; `None` unless they change in time.
    mixture: Option<Mixture<N>>,
    /// Has the features in space of the rest of the source, if there are any.
    features: Option<Shape<SourceRules<N>>>,
}

impl<const N: usize> Source<N> {
    pub fn new(formula: &Formula, watch: Watch, symmetry: Symmetry) -> Self {
        fn shape<T>(formula: &Formula, watch: &Watch, expression: Expression) -> Shape<T> {
            Shape {
                watch: watch.of(&expression),
                cause: watch.of(&expression),
                formula: formula.with(expression),
                latest: None,
            }
        }
        let terms = formula.expression.terms();
        let at_zero = terms.iter().filter(|term| !term.vanishes_with_u()).map(|term| term.with_u(0.0));
        let product = |term: Expression| {
            let [in_space, rate] = term.separated().filter(|[in_space, _]| !watch.of(in_space).may_be_negative())?;
            let peak = watch.of(&rate).peak;
            Some((shape(formula, &watch, in_space), formula.with(rate), peak))
        };
        let products = at_zero.clone().map(product).collect::<Option<_>>().unwrap_or_default();

        let (whole_at_zero, peak) = (Expression::sum(at_zero.clone()), |shape: &Expression| watch.of(shape).peak);
        let separated =
            at_zero.map(|term| Some(term.separated()?.map(|factor| formula.with(factor)))).collect::<Option<Vec<_>>>();
        let mixture = separated
            .filter(|_| whole_at_zero.depends_on_time() && symmetry == Symmetry::None)
            .and_then(|terms| Mixture::new(terms, peak));
        let (reactions, free): (Vec<_>, Vec<_>) = terms.iter().cloned().partition(Expression::depends_on_u);
        let sinks = Some(Expression::sum(free)).filter(|free| watch.of(free).may_be_negative());
        let mut featured: Vec<Expression> = reactions.into_iter().chain(sinks).collect();
        featured.retain(Expression::depends_on_space);
        let parts = featured.iter().flat_map(|term| term.with_u(SOME_U).terms()).filter(Expression::depends_on_space);
        let shapes: Option<Vec<Expression>> =
            parts.map(|term| term.separated().map(|[in_space, _]| in_space)).collect();
        let features = match (&featured[..], featured.first().and_then(Expression::separated)) {
            ([], _) => None,
            ([_], Some([in_space, _])) => Some(in_space),
            // Features that only grow and fade need not be found again.
            _ if featured.iter().any(Expression::depends_on_time) && shapes.is_some() => {
                shapes.map(|shapes| blend(shapes.into_iter().map(|shape| (shape.clone(), peak(&shape)))))
            }
            _ => Some(Expression::sum(featured.iter().map(|term| match term.depends_on_u() {
                true => term.with_u(SOME_U),
                false => term.clone().negative_part(),
            }))),
        };
        Self {
            injection: Shape {
                cause: watch.of(&whole_at_zero),
                ..shape(formula, &watch, whole_at_zero.positive_part())
            },
            mixture,
            features: features.map(|features| shape(formula, &watch, features)),
            cubature: Cubature::new(N).turned(symmetry as i32),
            products,
            watch,
            is_whole: true,
        }
    }

    pub fn forget_mesh(&mut self) {
        self.injection.latest = None;
        self.mixture.iter_mut().for_each(Mixture::forget_mesh);
        self.products.iter_mut().for_each(|(shape, ..)| shape.latest = None);
        self.features.iter_mut().for_each(|shape| shape.latest = None);
    }

    /// Calls `add` with owned nodes and the mass that they get per unit of time.
    pub fn inject(
        &mut self,
        model: &Model<N>,
        mesh: &LocalMesh<N>,
        time: f64,
        mut add: impl FnMut(u32, f64),
    ) -> Result<()> {
        let cubature = &self.cubature;
        let adapted = |integrand: &Integrand| {
            nodal_rates(model, mesh, integrand.peak, |cell| Ok(cubature.adapt(integrand, &mesh.corners(cell))?.0))
        };
        let factors: Result<Vec<f64>> = self.products.iter().map(|(_, rate, _)| rate.at(ORIGIN, time)).collect();
        // The positive part of a sum is the sum of the positive parts only if the signs agree.
        if let Some(factors) =
            factors.ok().filter(|all| !all.is_empty() && !Range::of(all.iter().copied()).changes_sign())
        {
            for ((shape, _, peak), factor) in self.products.iter_mut().zip(factors) {
                if factor > ROUNDING * *peak {
                    shape.at(time, adapted)?.iter().for_each(|&(node, rate)| add(node, factor * rate));
                }
            }
            return Ok(());
        }
        // The model knows the limits that have no value, such as that of u log u, and words the error.
        let plain = |cell: usize| {
            let sample = |&(shape, weight): &([f64; N], f64)| {
                let value =
                    if self.is_whole { model.injection(combine(&shape, &mesh.corners(cell)), time)? } else { 0.0 };
                Ok(Sample { shape, weight, value, side: 0 })
            };
            model.rule.iter().map(sample).collect()
        };
        let rates = self.injection.at(time, |integrand| {
            let has_value = mesh.cells.is_empty() || integrand.formula.at(centroid(&mesh.corners(0)), time).is_ok();
            match self.mixture.as_mut().filter(|_| has_value).and_then(|mixture| mixture.at(cubature, mesh, time).ok())
            {
                Some(known) => {
                    // A point on each corner has the same moments.
                    let on_corners = |means: [f64; N]| {
                        (0..N)
                            .map(|j| Sample {
                                shape: from_fn(|k| f64::from(k == j)),
                                weight: 1.0,
                                value: means[j],
                                side: 0,
                            })
                            .collect()
                    };
                    let samples = |cell: usize| {
                        known(cell).map_or_else(
                            || Ok(cubature.adapt(integrand, &mesh.corners(cell))?.0),
                            |means| Ok(on_corners(means)),
                        )
                    };
                    nodal_rates(model, mesh, integrand.peak, samples)
                }
                None if has_value => adapted(integrand),
                None => nodal_rates(model, mesh, 0.0, plain),
            }
        })?;
        rates.iter().for_each(|&(node, rate)| add(node, rate));
        Ok(())
    }

    /// The mass per unit of time that the products which act at `time` give this rank at their peak.
    pub fn peak_rate(&self, time: f64) -> f64 {
        let acting = self.products.iter().filter(|(_, rate, _)| rate.at(ORIGIN, time).is_ok_and(|rate| rate > 0.0));
        let total =
            |shape: &Shape<Rates>| shape.latest.iter().flat_map(|(_, rates)| rates).map(|(_, rate)| rate).sum::<f64>();
        acting.map(|(shape, _, peak)| peak * total(shape)).sum()
    }

    pub fn rules(&mut self, mesh: &LocalMesh<N>, time: f64) -> Result<SourceRules<N>> {
        let Some(features) = &mut self.features else { return Ok(SourceRules::default()) };
        let compute = |integrand: &Integrand| {
            // A source that fails here may be sound wherever there is u, and is reported there if it is not.
            let rule = |cell: usize| {
                let (samples, is_plain) = self.cubature.adapt(integrand, &mesh.corners(cell)).ok()?;
                let at = |shape: &[f64; N]| {
                    integrand.formula.sided(combine(shape, &mesh.corners(cell)), integrand.time).ok()
                };
                (!is_plain).then(|| (cell as u32, condensed(&samples, at)))
            };
            Ok(Arc::new((0..mesh.cells.len()).into_par_iter().with_min_len(64).filter_map(rule).collect()))
        };
        features.at(time, compute).cloned()
    }
}

/// The integral against each owned node's φ of the function that `samples` gives on each cell.
fn nodal_rates<const N: usize>(
    model: &Model<N>,
    mesh: &LocalMesh<N>,
    peak: f64,
    samples: impl Fn(usize) -> Result<Vec<Sample<N>>> + Sync,
) -> Result<Rates> {
    let of_cell = |cell: usize| {
        let (samples, corners) = (samples(cell)?, mesh.corners(cell));
        // A body's measure gives the total. It does not tilt the shares, since it does not tilt those of the mass.
        let weight = body_weight(model, &corners, &samples);
        let measure = weight * Simplex::new(&corners).measure;
        Ok(from_fn(|j| {
            Some(moment(&samples, j)).filter(|&mean| mean > ROUNDING * peak).map_or(0.0, |mean| measure * mean)
        }))
    };
    let mut rates = vec![0.0; mesh.ids.len()];
    for first in (0..mesh.cells.len()).step_by(BLOCK) {
        let cells = first..mesh.cells.len().min(first + BLOCK);
        let block: Vec<Result<[f64; N]>> = cells.clone().into_par_iter().with_min_len(64).map(of_cell).collect();
        for (cell, moments) in cells.zip(block) {
            mesh.nodes_of(cell).into_iter().zip(moments?).for_each(|(node, moment)| rates[node] += moment);
        }
    }
    Ok((0..).zip(rates).take(mesh.owned).filter(|&(_, rate)| rate > 0.0).collect())
}

/// The body's measure for a unit of the mesh's, where in a cell the `samples` have their values.
fn body_weight<const N: usize>(model: &Model<N>, corners: &[Point; N], samples: &[Sample<N>]) -> f64 {
    let weight = |shape: &[f64; N]| model.symmetry.weight(combine(shape, corners));
    match samples {
        _ if model.symmetry == Symmetry::None => 1.0,
        [_] => model.rule.iter().map(|(shape, share)| share * weight(shape)).sum(),
        _ => {
            samples.iter().map(|sample| sample.weight * sample.value * weight(&sample.shape)).sum::<f64>()
                / mean(samples)
        }
    }
}

/// A short rule with the same integral: one point for each set of `samples` with about the same value.
/// `at` gives the function and its side of any jump.
fn condensed<const N: usize>(samples: &[Sample<N>], at: impl Fn(&[f64; N]) -> Option<(f64, u64)>) -> Rule<N> {
    let range = Range::of(samples.iter().map(|sample| sample.value));
    let mut sets = BTreeMap::<_, Vec<&Sample<N>>>::new();
    for sample in samples {
        let level = (LEVELS * (sample.value - range.low) / range.width()) as u32;
        sets.entry((sample.side, level)).or_default().push(sample);
    }
    let point = |set: Vec<&Sample<N>>| {
        let weight: f64 = set.iter().map(|sample| sample.weight).sum();
        let mean_of = |of: &dyn Fn(&Sample<N>) -> f64| set.iter().map(|s| s.weight * of(s)).sum::<f64>() / weight;
        let (value, centre) = (mean_of(&|s| s.value), from_fn::<_, N, _>(|j| mean_of(&|s| s.shape[j])));
        // At the set's centre of mass, the corners share a sink as they share a load of the same shape.
        let balanced: [f64; N] = from_fn(|j| mean_of(&|s| s.value * s.shape[j]) / value);
        if balanced.iter().all(|share| (0.0..=1.0).contains(share))
            && let Some((there, _)) = at(&balanced).filter(|&(there, _)| (0.5..2.0).contains(&(value / there)))
        {
            return Some((balanced, weight * value / there));
        }
        let distance = |sample: &Sample<N>| {
            let off_centre: f64 = (0..N).map(|j| (sample.shape[j] - centre[j]).powi(2)).sum();
            (sample.value - value).abs() + 0.01 * value.abs() * off_centre
        };
        let typical = set.iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))?;
        let ratio = Some(value / typical.value).filter(|ratio| (0.5..2.0).contains(ratio));
        Some((typical.shape, weight * ratio.unwrap_or(1.0)))
    };
    sets.into_values().filter_map(point).collect()
}
