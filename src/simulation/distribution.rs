//! Where the mesh and the state live: the partition, the region around the wet nodes, and moving between them.

use super::Simulation;
use crate::input::case::Method;
use crate::mesh::geometry::{ORIGIN, spacing};
use crate::mesh::{Blueprint, LocalMesh, Region, partition};
use crate::parallel::{Comm, Error, Result};
use crate::problem::forcing::Load;
use crate::problem::state::{Flag, Interval, Node, Role};
use crate::problem::{Domain, Material};
use crate::results::checkpoint::Record;
use crate::solver::linear::{Band, spare_layers};
use rustc_hash::FxHashMap;

/// Layers of nodes beyond the front, by dimension: the loose nodes, the rim, and room to advance.
const MARGINS: [usize; 3] = [16, 6, 4];
/// The busiest rank may have this many times the mean work before rebalancing is considered.
const TOLERATED_IMBALANCE: f64 = 1.08;
/// Rebuilding one cell costs about this share of stepping one active cell.
const REBUILD_COST: f64 = 0.05;

pub(super) struct Distribution<const N: usize> {
    comm: Comm,
    pub blueprint: Box<dyn Blueprint<N>>,
    pub measure: f64,
    /// By patch.
    ranks: Vec<u32>,
    pub mesh: LocalMesh<N>,
    /// The busiest rank's active cells above the best that METIS gave, summed since the last partition.
    waste: f64,
    /// The imbalance right after the last partition.
    achieved: f64,
}

impl<const N: usize> Distribution<N> {
    pub fn new(comm: Comm, blueprint: Box<dyn Blueprint<N>>, expected: &[Record]) -> Result<Self> {
        let strays = expected.iter().any(|record| record.id >= blueprint.nodes());
        comm.agree(if strays {
            Err(Error::input("the checkpoint names nodes that the mesh does not have"))
        } else {
            Ok(())
        })?;
        let ranks = Self::partition(comm, &*blueprint, expected.iter().map(|record| record.id), None)?;
        let mesh = LocalMesh::new(comm, &*blueprint, &ranks);
        Ok(Self { comm, measure: blueprint.measure(), blueprint, ranks, mesh, waste: 0.0, achieved: 1.0 })
    }

    /// Collective. `work` names a node once for each unit of work at it, and `band` those at the front, whose work the
    /// other ranks wait for.
    fn partition(
        comm: Comm,
        blueprint: &dyn Blueprint<N>,
        work: impl Iterator<Item = u64>,
        band: Option<Vec<u64>>,
    ) -> Result<Vec<u32>> {
        let by_patch = |nodes: &mut dyn Iterator<Item = u64>| {
            comm.count_on_root(blueprint.patches(), nodes.map(|node| blueprint.home(node)))
        };
        let loads: Vec<Vec<f64>> =
            [by_patch(&mut { work })].into_iter().chain(band.map(|band| by_patch(&mut band.into_iter()))).collect();
        partition(comm, blueprint, &loads.iter().map(|load| &load[..]).collect::<Vec<_>>())
    }

    /// h: the side of the box cells that have the mean measure.
    pub fn spacing(&self) -> f64 {
        spacing::<N>(self.measure / self.blueprint.cells() as f64)
    }

    pub fn domain(&self, seeds: Vec<u32>, layers: usize, material: &Material) -> Result<Domain<N>> {
        Domain::new(self.comm, Region::new(self.comm, &self.mesh, seeds, layers), material)
    }
}

impl<const N: usize> Simulation<N> {
    /// The owned nodes that differ from a dry node at rest, by their index in the region.
    fn lively(&self) -> impl Iterator<Item = (usize, Node)> + '_ {
        let owned = self.nodes[..self.domain.mesh().owned].iter().copied().enumerate();
        owned.filter(|(_, node)| node.role != Role::IDLE || node.flags != 0 || node.displacement != ORIGIN)
    }

    pub(super) fn records(&self) -> Vec<Record> {
        self.lively().map(|(index, node)| Record { id: self.domain.mesh().ids[index], node }).collect()
    }

    /// Builds the region around `states` and `seeds`, which name owned nodes of the whole local mesh.
    pub(super) fn settle(&mut self, states: Vec<(u32, Node)>, seeds: &[u32], extra_layers: usize) -> Result<()> {
        let whole = &self.distribution.mesh;
        let everywhere = self.case.scheme.method == Method::Fem;
        let mut seeds = seeds.to_vec();
        match everywhere {
            true => seeds.extend(0..whole.owned as u32),
            false => seeds.extend(states.iter().filter(|(_, node)| node.role != Role::IDLE).map(|&(index, _)| index)),
        }
        self.stepper.forget_region();
        self.nodes = Vec::new();
        let layers = MARGINS[N - 2] + spare_layers::<N>(self.comm, seeds.len()) + extra_layers;
        self.domain = self.distribution.domain(seeds, if everywhere { 0 } else { layers }, &self.material)?;
        self.nodes = vec![if everywhere { Node::WET } else { Node::DRY }; self.domain.mesh().ids.len()];
        for (index, node) in states {
            if let Some(at) = self.domain.region.find(whole.ids[index as usize]) {
                self.nodes[at] = node;
            }
        }
        self.domain.mesh().halo.exchange(&mut self.nodes);
        Ok(())
    }

    /// Widens the region if the step's forcing, or the front, comes near its rim, and returns the loads on it.
    pub(super) fn make_room(&mut self, interval: Interval, extra_layers: usize) -> Result<Vec<(usize, Load)>> {
        let whole = &self.distribution.mesh;
        let (mut loads, mut seeds) = (Vec::new(), Vec::new());
        if self.model.source.is_some() || self.forcing.acts(&self.model) {
            let wetted = self.forcing.wetted(whole, interval.inside()[1]);
            (loads, seeds) =
                self.comm.agree(self.forcing.loads(&self.model, whole, interval).and_then(|l| Ok((l, wetted?))))?;
            seeds.extend(loads.iter().filter(|(_, load)| load.feeds()).map(|&(node, _)| node));
        }
        let region = &self.domain.region;
        let is_inside = |&seed: &u32| region.find(whole.ids[seed as usize]).is_some_and(|node| !region.on_rim[node]);
        let is_pressed = |node: usize| {
            region.on_rim[node]
                && region.neighbours(node).any(|n| self.nodes[n].is(Flag::Loose) || self.nodes[n].is_wet())
        };
        let is_tight = !seeds.iter().all(is_inside) || (0..region.mesh.owned).any(is_pressed);
        if self.comm.any(is_tight) || extra_layers > 0 {
            self.regrow(&seeds, extra_layers)?;
        }
        let in_region = |(node, load): (u32, Load)| {
            Some((self.domain.region.find(self.distribution.mesh.ids[node as usize])?, load))
        };
        Ok(loads.into_iter().filter_map(in_region).collect())
    }

    /// Rebuilds the region around the present state and `seeds`.
    pub(super) fn regrow(&mut self, seeds: &[u32], extra_layers: usize) -> Result<()> {
        let states = self.lively().map(|(index, node)| (self.domain.region.parents[index], node)).collect();
        self.settle(states, seeds, extra_layers)
    }

    /// Sends the records to their owners and makes them the state.
    pub(super) fn adopt(&mut self, records: Vec<Record>) -> Result<()> {
        let Distribution { blueprint, ranks, mesh, .. } = &self.distribution;
        let mine =
            self.comm.route(records.into_iter().map(|record| (ranks[blueprint.home(record.id)] as usize, record)));
        let numbers: FxHashMap<u64, usize> = mine.iter().map(|record| record.id).zip(0..).collect();
        let states =
            (0..).zip(&mesh.ids[..mesh.owned]).filter_map(|(index, id)| Some((index, mine[*numbers.get(id)?].node)));
        self.settle(states.collect(), &[], 0)
    }

    /// This rank's cells that a step computes on.
    fn active_cells(&self) -> impl Iterator<Item = usize> + '_ {
        let mesh = self.domain.mesh();
        let is_wet: Vec<bool> = self.nodes.iter().map(|node| matches!(node.role, Role::WET | Role::MONOTONE)).collect();
        mesh.owned_cells().filter(move |&cell| mesh.nodes_of(cell).iter().any(|&node| is_wet[node]))
    }

    /// The busiest rank's active cells over the mean, and that mean.
    pub(super) fn imbalance(&self) -> (f64, f64) {
        if self.comm.size == 1 {
            return (1.0, 0.0);
        }
        let counts = self.comm.gather(self.active_cells().count() as f64);
        let mean = counts.iter().sum::<f64>() / counts.len() as f64;
        (if mean > 0.0 { counts.into_iter().fold(0.0, f64::max) / mean } else { 1.0 }, mean)
    }

    /// Partitions anew once the work lost to imbalance exceeds the cost of doing so, or `at_once`.
    /// The choice rests on counts, not on timings, so it is the same in every run. Returns the imbalance it leaves.
    pub(super) fn rebalance(&mut self, at_once: bool) -> Result<f64> {
        let (imbalance, mean) = self.imbalance();
        let distribution = &mut self.distribution;
        distribution.waste += (imbalance - distribution.achieved).max(0.0) * mean;
        let cost = REBUILD_COST * distribution.blueprint.cells() as f64 / self.comm.size as f64;
        let threshold = TOLERATED_IMBALANCE.max(distribution.achieved + 0.04);
        if imbalance <= threshold || !(at_once || distribution.waste > cost) {
            return Ok(imbalance);
        }
        let mesh = self.domain.mesh();
        let band = Band::members(&self.domain, &self.nodes)
            .map(|members| members.into_iter().map(|node| mesh.ids[node as usize]).collect());
        let leaders = self.active_cells().map(|cell| mesh.ids[mesh.leader(cell)]);
        let ranks = Distribution::partition(self.comm, &*self.distribution.blueprint, leaders, band)?;
        let records = self.records();
        // The old mesh goes first, so that there are never two.
        self.stepper.forget_region();
        self.forcing.forget_mesh();
        let distribution = &mut self.distribution;
        distribution.mesh = LocalMesh::default();
        distribution.mesh = LocalMesh::new(self.comm, &*distribution.blueprint, &ranks);
        (distribution.ranks, distribution.waste) = (ranks, 0.0);
        self.adopt(records)?;
        self.distribution.achieved = self.imbalance().0;
        self.progress.rebalances += 1;
        Ok(self.distribution.achieved)
    }
}
