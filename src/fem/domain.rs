//! The region that the solver works on, with its walls and its material.

use super::{Node, Placed};
use crate::case::{Case, Formula, Kappa};
use crate::mesh::geometry::{ORIGIN, Simplex, add, centroid, describe, scale, spacing};
use crate::mesh::{Blueprint, LocalMesh, Point, Region, Walls};
use crate::parallel::{Comm, Error, Result, shared};
use rayon::prelude::*;

/// kappa, by the label of a cell.
#[derive(Clone, Debug)]
pub struct Material {
    formulas: Vec<Option<Formula>>,
    by_group: bool,
}

impl Material {
    /// Refuses a table that leaves a cell without kappa, or gives it two.
    pub fn new<const N: usize>(case: &Case, blueprint: &dyn Blueprint<N>) -> Result<Self> {
        let labels = blueprint.labels();
        let table = match &case.kappa {
            Kappa::Everywhere(formula) => {
                return Ok(Self { formulas: vec![Some(formula.clone()); labels.count()], by_group: false });
            }
            Kappa::ByGroup(table) => table,
        };
        let mut formulas = vec![None; labels.count()];
        for label in blueprint.labels_in_use().0 {
            let groups = labels.groups_of(label);
            let mut given = table.iter().filter(|(group, _)| groups.contains(group)).map(|(_, formula)| formula);
            let first = given.next().ok_or_else(|| {
                let cells = groups
                    .first()
                    .map_or("no physical group".into(), |&g| format!("group `{}`", labels.groups[g].title()));
                Error::input(format!("equation.kappa gives no value for the cells in {cells}"))
            })?;
            if let Some(second) = given.find(|other| other.expression != first.expression) {
                return Err(Error::input(format!(
                    "{} and {} give two values for the same cells",
                    first.key, second.key
                )));
            }
            formulas[label as usize] = Some(first.clone());
        }
        Ok(Self { formulas, by_group: true })
    }

    pub fn at(&self, label: u32, point: Point) -> Result<f64> {
        let Some(formula) = &self.formulas[label as usize] else { return Ok(f64::NAN) };
        match formula.at(point, 0.0)? {
            kappa if kappa > 0.0 => Ok(kappa),
            kappa => Err(formula.refuse(point, 0.0, &format!("must be greater than 0 (positive), but is {kappa}"))),
        }
    }

    /// kappa is constant in a cell: its value at the undeformed centroid.
    pub fn in_cell<const N: usize>(&self, mesh: &LocalMesh<N>, cell: usize) -> Result<f64> {
        let label = mesh.materials[cell];
        let constant = self.formulas[label as usize].as_ref().and_then(|formula| formula.expression.constant());
        constant.map_or_else(|| self.at(label, centroid(&mesh.corners(cell))), Ok)
    }

    /// kappa at a node, for output: the value in its cell of lowest id where kappa jumps or fails at the node itself.
    pub fn at_node<const N: usize>(&self, mesh: &LocalMesh<N>, node: usize) -> f64 {
        let Some(cell) = mesh.cells_of_nodes.of(node).min_by_key(|&cell| mesh.cell_ids[cell]) else { return 0.0 };
        self.at(mesh.materials[cell], mesh.points[node]).or_else(|_| self.in_cell(mesh, cell)).unwrap_or(f64::NAN)
    }
}

#[derive(Debug)]
pub struct Domain<const N: usize> {
    pub comm: Comm,
    pub region: Region<N>,
    pub walls: Walls,
    /// By cell.
    pub kappa: Vec<f64>,
    /// By node, its share of the undeformed measure; whole only for owned nodes.
    pub node_measures: Vec<f64>,
}

impl<const N: usize> Domain<N> {
    /// Collective.
    pub fn new(comm: Comm, region: Region<N>, material: &Material) -> Result<Self> {
        let kappa = (0..region.mesh.cells.len()).map(|cell| material.in_cell(&region.mesh, cell)).collect();
        let mut node_measures = vec![0.0; region.mesh.ids.len()];
        for cell in 0..region.mesh.cells.len() {
            let share = Simplex::new(&region.mesh.corners(cell)).measure / N as f64;
            region.mesh.nodes_of(cell).into_iter().for_each(|node| node_measures[node] += share);
        }
        Ok(Self {
            comm,
            node_measures,
            walls: Walls::new(&region.mesh, material.by_group).shared(&region.mesh.halo),
            kappa: comm.agree(kappa)?,
            region,
        })
    }

    #[inline(always)]
    pub fn mesh(&self) -> &LocalMesh<N> {
        &self.region.mesh
    }

    /// The largest kappa in the cells of an owned node.
    pub(crate) fn kappa_around(&self, node: usize) -> f64 {
        self.mesh().cells_of_nodes.of(node).map(|cell| self.kappa[cell]).fold(0.0, f64::max)
    }

    /// Δt κ u^m/h² at an owned node: the square of the cells that diffusion crosses in a `step`.
    pub(crate) fn diffusion_number(&self, node: usize, step: f64, u_pow_m: f64) -> f64 {
        step * self.kappa_around(node) * u_pow_m / spacing::<N>(self.node_measures[node]).powi(2)
    }

    /// The mean gradient over the cells of an owned node of what `field` gives at their corners.
    pub(crate) fn mean_slope(&self, nodes: &[Node], node: usize, field: impl Fn(&Node) -> f64) -> Point {
        let (mesh, mut slope, mut measure) = (self.mesh(), ORIGIN, 0.0);
        for cell in mesh.cells_of_nodes.of(node) {
            let corners = mesh.nodes_of(cell).map(|corner| &nodes[corner]);
            let simplex = Placed::new(&mesh.corners(cell), corners.map(|corner| corner.displacement)).simplex;
            slope = add(slope, simplex.gradient_of(&corners.map(&field)));
            measure += simplex.measure;
        }
        scale(1.0 / measure, slope)
    }

    /// Collective. In words, where the largest of all ranks' `sizes` by owned node is.
    pub(crate) fn place_of_largest(&self, sizes: impl Iterator<Item = (usize, f64)>) -> String {
        let largest = |a: [f64; 4], b: [f64; 4]| if b[0] > a[0] { b } else { a };
        let placed =
            sizes.map(|(node, size)| (size, self.mesh().points[node])).map(|(size, [x, y, z])| [size, x, y, z]);
        let [_, x, y, z] = self.comm.gather(placed.fold([0.0; 4], largest)).into_iter().fold([0.0; 4], largest);
        describe::<N>([x, y, z])
    }

    /// The owned nodes whose state passes the `test`, ascending.
    pub(crate) fn owned_where(&self, nodes: &[Node], test: impl Fn(&Node) -> bool + Sync) -> Vec<usize> {
        shared(0..self.mesh().owned).filter(|&node| test(&nodes[node])).collect()
    }

    /// Collective. Marks the nodes within `layers` edges of the owned `seeds`.
    pub(crate) fn around(&self, seeds: Vec<usize>, layers: usize) -> Vec<u8> {
        self.mesh().within(seeds.into_iter().map(|node| node as u32).collect(), layers).0
    }
}
