//! The region that the solver works on, with its walls and its material.

use super::Model;
use super::material::{Material, Medium};
use super::roughness::Roughness;
use crate::mesh::geometry::{ORIGIN, Simplex, add, describe, dot, norm, scale, spacing};
use crate::mesh::{LocalMesh, Point, Region, Walls};
use crate::parallel::{Comm, Result, shared};
use crate::problem::physics::Ground;
use crate::problem::state::{Node, Placed};
use rayon::prelude::*;
use std::cmp::Ordering;

#[derive(Debug)]
pub struct Domain<const N: usize> {
    pub comm: Comm,
    pub region: Region<N>,
    pub walls: Walls,
    /// By cell.
    pub kappa: Vec<f64>,
    /// By node, its share of the undeformed measure; whole only for owned nodes.
    pub node_measures: Vec<f64>,
    pub medium: Option<Medium>,
    /// By owned node; empty without a bed.
    pub roughness: Vec<Roughness>,
}

impl<const N: usize> Domain<N> {
    /// Collective.
    pub fn new(comm: Comm, region: Region<N>, material: &Material) -> Result<Self> {
        let medium = comm.agree(material.medium(&region.mesh))?;
        let kappa = (0..region.mesh.cells.len()).map(|cell| material.in_cell(&region.mesh, cell)).collect();
        let mut node_measures = vec![0.0; region.mesh.ids.len()];
        for cell in 0..region.mesh.cells.len() {
            let share = Simplex::new(&region.mesh.corners(cell)).measure / N as f64;
            region.mesh.nodes_of(cell).into_iter().for_each(|node| node_measures[node] += share);
        }
        let domain = Self {
            roughness: Vec::new(),
            comm,
            node_measures,
            medium,
            walls: Walls::new(&region.mesh, material.is_by_group()),
            kappa: comm.agree(kappa)?,
            region,
        };
        let has_bed = material.case.terms.bed.is_some();
        Ok(Self { roughness: if has_bed { Roughness::of_nodes(&domain) } else { Vec::new() }, ..domain })
    }

    #[inline(always)]
    pub fn mesh(&self) -> &LocalMesh<N> {
        &self.region.mesh
    }

    #[inline(always)]
    pub fn ground(&self, cell: usize) -> Option<&Ground> {
        Some(&self.medium.as_ref()?.cells[cell])
    }

    /// b at a node's X0.
    #[inline(always)]
    pub fn bed(&self, node: usize) -> f64 {
        self.medium.as_ref().and_then(|medium| medium.beds.get(node)).copied().unwrap_or(0.0)
    }

    #[inline(always)]
    pub fn is_monotone(&self, nodes: &[Node], cell: usize) -> bool {
        self.mesh().cells[cell].iter().any(|&node| nodes[node as usize].is_monotone())
    }

    /// κ and the ground of a cell.
    #[inline(always)]
    pub fn material(&self, cell: usize) -> (f64, Option<&Ground>) {
        (self.kappa[cell], self.ground(cell))
    }

    /// The mass that a u of 1 gives an owned node.
    #[inline]
    pub fn capacity(&self, node: usize) -> f64 {
        self.medium.as_ref().map_or(&self.node_measures, |medium| &medium.capacities)[node]
    }

    /// κ K/φ in a cell, along the axis where that is largest.
    pub fn diffusivity(&self, cell: usize) -> f64 {
        let factor = |ground: &Ground| (0..N - 1).map(|k| ground.tensor[k][k]).fold(0.0, f64::max) / ground.porosity;
        self.kappa[cell] * self.ground(cell).map_or(1.0, factor)
    }

    /// The cell of an owned node in which u diffuses fastest, and of equal ones the one with the lowest ids.
    pub fn fastest_cell(&self, node: usize) -> usize {
        let (mesh, cells) = (self.mesh(), self.mesh().cells_of_nodes.of(node));
        let ids = |cell: usize| mesh.nodes_of(cell).map(|node| mesh.ids[node]);
        let by_speed = |&a: &usize, &b: &usize| {
            // Without ground, cells of equal κ are alike.
            let by_ids = || if self.ground(a).is_some() { ids(b).cmp(&ids(a)) } else { Ordering::Equal };
            self.diffusivity(a).total_cmp(&self.diffusivity(b)).then_with(by_ids)
        };
        cells.max_by(by_speed).unwrap_or(0)
    }

    /// Δt κ u^m/h² at an owned node: the square of the cells that diffusion crosses in a `step`.
    pub fn diffusion_number(&self, node: usize, step: f64, u_pow_m: f64) -> f64 {
        let diffusivity = self.mesh().cells_of_nodes.of(node).map(|cell| self.diffusivity(cell)).fold(0.0, f64::max);
        let size = spacing::<N>(self.node_measures[node]);
        step * diffusivity * self.mobility(u_pow_m, size) / size.powi(2)
    }

    /// How far the drift and the bed each outweigh diffusion across half a cell, where u is 1. They go as 1/u^m and 1/u.
    pub fn peclet(&self, m: f64, cell: usize) -> [f64; 2] {
        let Some(Ground { drift, bed_slope, tensor, size, .. }) = self.ground(cell) else { return [0.0; 2] };
        let (half, speed) = (0.5 * size, norm(*drift));
        let by_drift = || {
            let along = scale(1.0 / speed, *drift);
            speed / (self.kappa[cell] * dot::<N>(along, tensor.map(|row| dot::<N>(row, along))))
        };
        [if speed > 0.0 { half * by_drift() } else { 0.0 }, half * m * norm(*bed_slope)]
    }

    /// The mean gradient over the cells of an owned node of what `field` gives at their corners.
    pub fn mean_slope(&self, nodes: &[Node], node: usize, field: impl Fn(&Node) -> f64) -> Point {
        let (mesh, mut slope, mut measure) = (self.mesh(), ORIGIN, 0.0);
        for cell in mesh.cells_of_nodes.of(node) {
            let corners = mesh.nodes_of(cell).map(|corner| &nodes[corner]);
            let simplex = Placed::new(&mesh.corners(cell), corners.map(|corner| corner.displacement)).simplex;
            slope = add(slope, simplex.gradient_of(&corners.map(&field)));
            measure += simplex.measure;
        }
        scale(1.0 / measure, slope)
    }

    /// Collective. In words, where the largest of all ranks' `sizes` by owned node is, and that size.
    pub fn place_of_largest(&self, sizes: impl Iterator<Item = (usize, f64)>) -> (String, f64) {
        let largest = |a: [f64; 4], b: [f64; 4]| if b[0] > a[0] { b } else { a };
        let placed =
            sizes.map(|(node, size)| (size, self.mesh().points[node])).map(|(size, [x, y, z])| [size, x, y, z]);
        let [size, x, y, z] = self.comm.gather(placed.fold([0.0; 4], largest)).into_iter().fold([0.0; 4], largest);
        (describe::<N>([x, y, z]), size)
    }

    /// Collective. The highest u.
    pub fn peak(&self, model: &Model<N>, nodes: &[Node]) -> f64 {
        self.comm.max([nodes.iter().map(|node| model.u(node)).fold(0.0, f64::max)])[0]
    }

    /// The owned nodes whose state passes the `test`, ascending.
    pub fn owned_where(&self, nodes: &[Node], test: impl Fn(&Node) -> bool + Sync) -> Vec<usize> {
        shared(0..self.mesh().owned).filter(|&node| test(&nodes[node])).collect()
    }

    /// Collective. Marks the nodes within `layers` edges of the owned `seeds`.
    pub fn around(&self, seeds: Vec<usize>, layers: usize) -> Vec<u8> {
        self.region.within(seeds.into_iter().map(|node| node as u32).collect(), layers).0
    }
}
