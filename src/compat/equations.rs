//! Parts of a step's equations, in the form that they were released in.

use crate::fem::{Equations, Sampling, Slide};
use crate::mesh::Point;
use crate::physics::{Dual, Number};
use crate::problem::{Domain, Model};
use crate::state::{Interval, Node};
use std::array::from_fn;

/// [`Model::means`] in plain numbers, with the derivatives by the nodal values in the last index.
#[derive(Clone, Copy, Debug)]
pub struct MeansAndSlopes<const N: usize> {
    pub mu: [f64; N],
    pub mu_slopes: [[f64; N]; N],
    pub mobility: f64,
    pub mobility_slopes: [f64; N],
    pub source: [f64; N],
    pub source_slopes: [[f64; N]; N],
}

impl<const N: usize> Model<N> {
    /// The means of a cell with these undeformed `corners`. Only the `wanted` columns of the slopes are filled.
    pub fn means(&self, nodes: [&Node; N], corners: &[Point; N], time: f64, wanted: [bool; N]) -> MeansAndSlopes<N> {
        let means = self.cell_means::<Dual<f64, N>>(nodes, wanted, Sampling { corners, time, own_rule: None });
        let source = means.source.unwrap_or([0.0.into(); N]);
        let slopes = |mean: Dual<f64, N>| from_fn(|k| mean.slope(k));
        MeansAndSlopes {
            mu: means.mu.map(Dual::value),
            mu_slopes: means.mu.map(slopes),
            mobility: means.mobility.value(),
            mobility_slopes: slopes(means.mobility),
            source: source.map(Dual::value),
            source_slopes: source.map(slopes),
        }
    }
}

/// An owned node whose value is 0.
#[derive(Default)]
pub struct Patch<const N: usize> {
    node: usize,
}

impl<'a, const N: usize> Equations<'a, N> {
    /// Collective. `known` starts at zero; [`crate::fem::Assembly::old_level`] supplies it.
    pub fn new(model: &'a Model<N>, domain: &'a Domain<N>, interval: Interval, old: &'a [Node]) -> Self {
        Self::during(model, domain, interval, old, Default::default(), Default::default(), |_| ())
    }

    /// Fills `patch` for `node`.
    pub fn gather_patch(&self, _nodes: &[Node], node: usize, patch: &mut Patch<N>) {
        patch.node = node;
    }

    /// Fills `slide` for the patch's node, starting in the state `trial` and moving along `direction`.
    pub fn slide(&self, nodes: &[Node], patch: &Patch<N>, trial: &Node, direction: Point, slide: &mut Slide) {
        self.slide_of(nodes, patch.node, trial, direction, slide);
    }

    /// The residual of a wet node with this value, and its derivative. The equations of its satellites
    /// are added in: they follow the node wherever it goes, and the stiff flux to them then cancels.
    pub fn value_equation(&self, nodes: &[Node], node: usize, value: f64) -> (f64, f64) {
        self.value_equation_with::<Dual<f64, N>>(nodes, node, value, false)
    }
}
