//! A few cells on one rank, for unit tests.

use crate::input::case::Case;
use crate::mesh::{LocalMesh, Point, Region, partition};
use crate::parallel::Comm;
use crate::problem::state::{Interval, Node};
use crate::problem::{Domain, Material, Model};
use crate::solver::Assembly;
use crate::tracked::{Equations, Lumping};
use std::sync::Arc;

/// A case on a box of cubes with sides of 1, so that nodes have whole coordinates.
pub(crate) struct Fixture<const N: usize> {
    pub case: Arc<Case>,
    pub model: Model<N>,
    pub domain: Domain<N>,
}

impl<const N: usize> Fixture<N> {
    /// `keys` are lines of a case file.
    pub fn new(cubes: usize, keys: &str) -> Self {
        let (min, max) = (vec![0; N - 1], vec![cubes; N - 1]);
        Self::from_toml(&format!("mesh = {{ min = {min:?}, max = {max:?}, cells = {max:?} }}\n{keys}"))
    }

    pub fn from_toml(text: &str) -> Self {
        let case = Arc::new(Case::from_toml(&format!("initial.u = 1\ntime.end = 1\n{text}")).unwrap());
        let blueprint = case.mesh.blueprint::<N>(Comm::ALONE, &mut Vec::new()).unwrap();
        let mesh = LocalMesh::new(Comm::ALONE, &*blueprint, &partition(Comm::ALONE, &*blueprint, &[]).unwrap());
        let region = Region::new(Comm::ALONE, &mesh, (0..mesh.owned as u32).collect(), 0);
        let domain = Domain::new(Comm::ALONE, region, &Material::new(case.clone(), &*blueprint).unwrap()).unwrap();
        Self { model: Model::new(case.clone()), domain, case }
    }

    pub fn node_at(&self, coordinates: &[usize]) -> usize {
        let is_there = |point: &Point| coordinates.iter().zip(point).all(|(&a, b)| (a as f64 - b).abs() < 1e-9);
        self.domain.mesh().points.iter().position(is_there).unwrap()
    }

    pub fn id_at(&self, coordinates: &[usize]) -> u64 {
        self.domain.mesh().ids[self.node_at(coordinates)]
    }

    /// Nodes at X0 that are wet where the `value` is positive.
    pub fn nodes(&self, value: impl Fn(Point) -> f64) -> Vec<Node> {
        let state = |&point: &Point| {
            let mut node = if value(point) > 0.0 { Node::WET } else { Node::DRY };
            self.model.set_value(&mut node, value(point).max(0.0));
            node
        };
        self.domain.mesh().points.iter().map(state).collect()
    }

    /// The equations of a step from `old`, with the old level assembled.
    pub fn opened<'a>(
        &'a self,
        old: &'a [Node],
        step: f64,
        theta: f64,
        lumping: Lumping,
    ) -> (Equations<'a, N>, Assembly<N>) {
        let interval = Interval { start: 0.0, end: step, theta };
        let mut equations =
            Equations::during(&self.model, &self.domain, interval, old, (lumping, None), Default::default(), |_| ());
        let mut assembly = Assembly::new(&self.domain, (0..old.len() as u32).collect());
        assembly.old_level(&equations);
        equations.known = assembly.rows.iter().map(|row| row.residual).collect();
        (equations, assembly)
    }
}
