//! Gives the first state the mass of the initial data, locally and within their bounds.
//!
//! What a cell lacks of the data's integral becomes a *debt* of its corners. A wet node pays by changing its value,
//! within the range that the data take in its cells, and passes on what it cannot pay. Where its neighbours have no
//! room either, as at a jump, the front moves outwards. The debts always sum to the missing mass.

use super::integrals::{CellIntegral, cell_integrals};
use crate::input::expression::Formula;
use crate::mesh::geometry::{ORIGIN, Simplex, dot};
use crate::monotone::mark_edge;
use crate::numerics::{Range, SMALLEST};
use crate::parallel::Result;
use crate::problem::state::{Flag, Node, Placed, Role};
use crate::problem::{Domain, Material, Model};
use crate::tracked::front::{Normals, classify, mark_unfitted_front, outer_nodes, untangle};
use rayon::prelude::*;
use std::array::from_fn;

/// The sweeps end when the debts, without their signs, are this share of the mass.
const SETTLED: f64 = 1e-8;
const MOST_SWEEPS: usize = 60;
/// A known integral that is further than this from the quadrature's is not that of the data.
const QUADRATURE: f64 = 1e-2;
/// A debt that would change a value by less than this is rounding.
const ROUNDING: f64 = 1e-10;
/// A cell at the front that lacks less than this share of what it could hold is resolved, and its debt is spread
/// in so many passes.
const SLIVER: f64 = 0.05;
const SPREADING: usize = 3;
/// A front node turns wet only for a debt that would give it this share of the data's height.
const LEAST_RISE: f64 = 1e-4;
/// It starts at no more than this share, which leaves it room to pay later debts.
const HIGHEST_RISE: f64 = 0.5;
/// One sweep leaves a node the lesser of these shares of its value and of its u, so that none dries,
const LEAST_VALUE: f64 = 0.1;
const LEAST_U: f64 = 0.5;
/// and multiplies u by no more than this, so that nothing overflows.
const MOST_U: f64 = 1e100;

/// The mass of a cell, and the part of it that each corner answers for: its derivative by log u_j.
#[derive(Clone, Copy)]
struct Content<const N: usize> {
    mass: f64,
    parts: [f64; N],
}

/// An owned node's side of the projection.
#[derive(Clone, Copy)]
struct Account {
    debt: f64,
    /// Of the data in its cells.
    bounds: Range,
    /// The `eta` that puts a front node on the edge of the data.
    home: f64,
}

pub(crate) struct Projection<'a, const N: usize> {
    pub model: &'a Model<N>,
    pub material: &'a Material,
    pub domain: &'a Domain<N>,
    /// Whether front nodes may move.
    pub is_fitted: bool,
    /// The integral of the data, if that is known better than quadrature would find it.
    pub known_mass: Option<f64>,
}

impl<const N: usize> Projection<'_, N> {
    /// Collective. `data` gives u. Returns the share of its integral that the new `nodes` still lack.
    pub fn run(&self, nodes: &mut [Node], data: &Formula, time: f64) -> Result<f64> {
        let (mesh, comm) = (self.domain.mesh(), self.domain.comm);
        let mut contents: Vec<Content<N>> =
            (0..mesh.cells.len()).into_par_iter().map(|cell| self.content(nodes, cell)).collect();
        let mut integrals = cell_integrals(self.model, self.material, self.domain, nodes, data, time)?;
        // Data that the mesh holds exactly could only gain the error of their integrals.
        if !comm.any(integrals.iter().any(|integral| !integral.is_exact)) {
            return Ok(0.0);
        }
        if let Some(known) = self.known_mass {
            let [found] = comm.sum([mesh.owned_cells().map(|cell| integrals[cell].mass).sum()]);
            let factor = Some(known / found).filter(|factor| (factor - 1.0).abs() < QUADRATURE).unwrap_or(1.0);
            integrals.iter_mut().for_each(|integral| integral.mass *= factor);
        }
        let (mut accounts, total) = self.open(nodes, &contents, &integrals);
        for _ in 0..MOST_SWEEPS {
            if comm.sum([accounts.iter().map(|account| account.debt.abs()).sum()])[0] <= self.slack() * SETTLED * total
            {
                break;
            }
            let capacities = self.capacities(&contents);
            self.pass_on(nodes, &capacities, &mut accounts);
            let before = nodes.to_vec();
            self.pay(nodes, &contents, &capacities, &accounts);
            self.book(&before, nodes, &mut contents, &mut accounts);
        }
        Ok(comm.sum([accounts.iter().map(|account| account.debt).sum()])[0] / total)
    }

    /// The factor on the tolerances. A mass that is known has no error of quadrature to hide behind.
    fn slack(&self) -> f64 {
        if self.known_mass.is_some() { 1e-5 } else { 1.0 }
    }

    fn placed(&self, nodes: &[Node], cell: usize) -> Placed<N> {
        let mesh = self.domain.mesh();
        Placed::new(&mesh.corners(cell), mesh.nodes_of(cell).map(|node| nodes[node].displacement))
    }

    fn content(&self, nodes: &[Node], cell: usize) -> Content<N> {
        let measure = self.model.equation.storage(self.placed(nodes, cell).simplex.measure, self.domain.ground(cell));
        let parts = self.model.parts_of_mean_u(self.domain.mesh().nodes_of(cell).map(|node| &nodes[node]));
        Content { mass: measure * parts.iter().sum::<f64>(), parts: parts.map(|part| measure * part) }
    }

    /// Adds `debt` to the owned corners of a cell: by their parts, or in an empty cell evenly.
    fn charge(&self, cell: usize, content: &Content<N>, debt: f64, accounts: &mut [Account]) {
        for (node, part) in self.domain.mesh().nodes_of(cell).into_iter().zip(content.parts) {
            if let Some(account) = accounts.get_mut(node) {
                account.debt += debt * if content.mass > 0.0 { part / content.mass } else { 1.0 / N as f64 };
            }
        }
    }

    /// Collective. The first accounts, and the integral of the data.
    fn open(&self, nodes: &[Node], contents: &[Content<N>], integrals: &[CellIntegral]) -> (Vec<Account>, f64) {
        let mesh = self.domain.mesh();
        let account = |node: &Node| Account { debt: 0.0, bounds: Range::EMPTY, home: node.eta };
        let mut accounts: Vec<Account> = nodes[..mesh.owned].iter().map(account).collect();
        let mut at_front = accounts.clone();
        for (cell, integral) in integrals.iter().enumerate() {
            let debt = if integral.is_lake { 0.0 } else { integral.mass - contents[cell].mass };
            let on_front = mesh.nodes_of(cell).map(|node| f64::from(nodes[node].is(Flag::Front)));
            let full = self.model.equation.storage(integral.bounds.high, self.domain.ground(cell));
            let is_sliver = debt.abs() < SLIVER * full * Simplex::new(&mesh.corners(cell)).measure;
            if is_sliver && self.model.exponent() < 1.0 && !self.domain.is_monotone(nodes, cell) && on_front != [0.0; N]
            {
                self.charge(cell, &Content { mass: on_front.iter().sum(), parts: on_front }, debt, &mut at_front);
            } else {
                self.charge(cell, &contents[cell], debt, &mut accounts);
            }
            for node in mesh.nodes_of(cell).into_iter().filter(|&node| node < mesh.owned) {
                accounts[node].bounds = accounts[node].bounds.hull(integral.bounds);
            }
        }
        let spread = self.spread(contents, at_front.iter().map(|account| account.debt).collect());
        accounts.iter_mut().zip(spread).for_each(|(account, debt)| account.debt += debt);
        (accounts, self.domain.comm.sum([mesh.owned_cells().map(|cell| integrals[cell].mass).sum()])[0])
    }

    /// Collective. Shares `debts` by owned node out over some layers, by capacity. Where u is steep at the front, much
    /// of it lies beyond the cells' straight edges, and the last nodes alone would pay for that with a kink.
    fn spread(&self, contents: &[Content<N>], mut debts: Vec<f64>) -> Vec<f64> {
        let (region, mesh, capacities) = (&self.domain.region, self.domain.mesh(), self.capacities(contents));
        let sum_around = |values: &[f64], node: usize| region.stencils.of(node).map(|other| values[other]).sum::<f64>();
        let around: Vec<f64> = (0..mesh.owned).map(|node| sum_around(&capacities, node)).collect();
        let mut gifts = vec![0.0; capacities.len()];
        for _ in 0..SPREADING {
            for node in (0..mesh.owned).filter(|&node| around[node] > SMALLEST) {
                gifts[node] = std::mem::take(&mut debts[node]) / around[node];
            }
            mesh.halo.exchange(&mut gifts);
            (0..mesh.owned).for_each(|node| debts[node] += capacities[node] * sum_around(&gifts, node));
        }
        debts
    }

    /// Collective. By node, the mass that it would add by doubling its u, to first order.
    fn capacities(&self, contents: &[Content<N>]) -> Vec<f64> {
        let mesh = self.domain.mesh();
        let mut capacities = vec![0.0; mesh.ids.len()];
        for (cell, content) in contents.iter().enumerate() {
            mesh.nodes_of(cell).into_iter().zip(content.parts).for_each(|(node, part)| capacities[node] += part);
        }
        mesh.halo.exchange(&mut capacities);
        capacities
    }

    /// The factors by which a wet node may change its u in one sweep.
    fn leeway(&self, node: &Node, account: &Account) -> Range {
        let u = self.model.u(node);
        let least = self.model.u_of(LEAST_VALUE).min(LEAST_U).max(self.model.u_of(SMALLEST) / u);
        Range::between((account.bounds.low / u).max(least).min(1.0), (account.bounds.high / u).clamp(1.0, MOST_U))
    }

    /// Collective. Moves what a node cannot pay to the wet neighbours with room for it. The rest goes to the
    /// front, or where there is none towards the mass.
    fn pass_on(&self, nodes: &[Node], capacities: &[f64], accounts: &mut [Account]) {
        let (region, halo) = (&self.domain.region, &self.domain.mesh().halo);
        // By node, the room for negative and for positive debts.
        let (mut rooms, mut excesses) = (vec![[0.0; 2]; nodes.len()], Vec::new());
        for (node, account) in accounts.iter().enumerate() {
            let mut payable = Range::ZERO;
            if nodes[node].is_wet() {
                payable = (self.leeway(&nodes[node], account) - 1.0.into()) * capacities[node];
                rooms[node] = [account.debt - payable.low, payable.high - account.debt].map(|room| room.max(0.0));
            } else if nodes[node].eta < account.home {
                // It has moved off the edge of the data already.
                payable = Range::ALL;
            }
            let excess = account.debt - account.debt.clamp(payable.low, payable.high);
            excesses.extend((excess != 0.0).then_some((node, excess)));
        }
        halo.exchange(&mut rooms);

        // By node, what it gives for each unit of room, to each front neighbour, and for each unit of capacity.
        let mut gifts = vec![[0.0; 3]; nodes.len()];
        for (node, excess) in excesses {
            let front = region.neighbours(node).filter(|&other| nodes[other].state() == 1).count() as f64;
            let wet: f64 = region.neighbours(node).map(|other| capacities[other]).sum();
            let room: f64 = region.neighbours(node).map(|other| rooms[other][usize::from(excess > 0.0)]).sum();
            let placed = excess.clamp(-room, room);
            let rest = excess - placed;
            let gift = &mut gifts[node];
            gift[0] = if room > 0.0 { placed / room } else { 0.0 };
            match nodes[node].state() {
                1 if rest > 0.0 && (self.is_fitted || accounts[node].bounds.high > 0.0) => {}
                0 | 2 if front > 0.0 && (rest > 0.0 || wet == 0.0) => gift[1] = rest / front,
                _ if wet > 0.0 => gift[2] = rest / wet,
                _ => {}
            }
            accounts[node].debt -= placed + gift[1] * front + gift[2] * wet;
        }
        halo.exchange(&mut gifts);
        for (node, account) in accounts.iter_mut().enumerate() {
            for [by_room, to_front, to_wet] in region.neighbours(node).map(|other| gifts[other]) {
                let rest = to_wet * capacities[node] + if nodes[node].state() == 1 { to_front } else { 0.0 };
                account.debt += by_room * rooms[node][usize::from(by_room > 0.0)] + rest;
            }
        }
    }

    /// Collective. Changes each value and each place on a rail by what its debt asks, as far as it may.
    fn pay(&self, nodes: &mut [Node], contents: &[Content<N>], capacities: &[f64], accounts: &[Account]) {
        let Self { model, domain, .. } = *self;
        let paid = |(node, account): (usize, &Account)| {
            let mut state = nodes[node];
            if state.is_wet() && account.debt.abs() > self.slack() * ROUNDING * capacities[node] {
                let leeway = self.leeway(&state, account);
                let u = model.u(&state) * (1.0 + account.debt / capacities[node]).clamp(leeway.low, leeway.high);
                model.set_value(&mut state, model.value_of(u));
            } else if state.state() == 1 && account.debt != 0.0 {
                state = self.move_front(nodes, contents, node, account);
            }
            (state.value != nodes[node].value || state.eta != nodes[node].eta).then_some((node, state))
        };
        let updates: Vec<(usize, Node)> = accounts.par_iter().enumerate().filter_map(paid).collect();
        let moves_front = domain.comm.any(updates.iter().any(|&(node, _)| !nodes[node].is_wet()));
        crate::tracked::front::commit(domain, nodes, updates);
        if !self.is_fitted {
            mark_unfitted_front(domain, nodes);
        } else if moves_front {
            let before = Vec::from(&*nodes);
            let peak = domain.peak(model, nodes);
            mark_edge(model, domain, &before, nodes, peak);
            classify(domain, nodes, &outer_nodes(domain, nodes), &Normals::default());
            untangle(domain, nodes, &Normals::new(model, domain, nodes), false);
        }
    }

    fn move_front(&self, nodes: &[Node], contents: &[Content<N>], node: usize, account: &Account) -> Node {
        let (mesh, mut state) = (self.domain.mesh(), nodes[node]);
        let gain = |cell: usize| {
            let simplex = self.placed(nodes, cell).simplex;
            let corner = mesh.corner_of(cell, node);
            -dot::<N>(simplex.gradients[corner], state.rail) * contents[cell].mass / simplex.measure
        };
        let rate: f64 = mesh.cells_of_nodes.of(node).filter(|&cell| contents[cell].mass > 0.0).map(gain).sum();
        let least = state.bounds[0].min(state.eta);
        let height = (account.debt / self.domain.capacity(node)).min(HIGHEST_RISE * account.bounds.high);
        if state.rail != ORIGIN && rate > 0.0 && (account.debt < 0.0 || state.eta > least) {
            state.slide_to((state.eta - account.debt / rate).clamp(least, account.home.max(state.eta)));
        } else if height > LEAST_RISE * account.bounds.high && self.model.value_of(height) > SMALLEST {
            let is_monotone = state.is_monotone();
            state.turn_wet();
            state.mark(Flag::Unsettled, false);
            state.role = if is_monotone { Role::MONOTONE } else { state.role };
            self.model.set_value(&mut state, self.model.value_of(height));
        }
        state
    }

    /// Takes the mass that the cells have gained since `before` off the debts: off each corner what it meant to
    /// add, and the rest by parts.
    fn book(&self, before: &[Node], nodes: &[Node], contents: &mut [Content<N>], accounts: &mut [Account]) {
        let (model, mesh) = (self.model, self.domain.mesh());
        let has_changed = |&node: &usize| {
            nodes[node].value != before[node].value || nodes[node].displacement != before[node].displacement
        };
        let is_touched = |&cell: &usize| mesh.nodes_of(cell).iter().any(has_changed);
        let cells = (0..mesh.cells.len()).into_par_iter().filter(is_touched);
        for (cell, content) in cells.map(|cell| (cell, self.content(nodes, cell))).collect::<Vec<_>>() {
            let (old, corners) = (std::mem::replace(&mut contents[cell], content), mesh.nodes_of(cell));
            let simplex = self.placed(before, cell).simplex;
            let meant: [f64; N] = from_fn(|j| match (&before[corners[j]], &nodes[corners[j]]) {
                (was, is) if was.is_wet() => old.parts[j] * (model.u(is) / model.u(was) - 1.0),
                (_, is) if is.is_wet() => content.parts[j],
                (was, is) if old.mass > 0.0 => {
                    let moved = from_fn(|axis| is.displacement[axis] - was.displacement[axis]);
                    dot::<N>(simplex.gradients[j], moved) * old.mass / simplex.measure
                }
                _ => 0.0,
            });
            for (node, meant) in corners.into_iter().zip(meant).filter(|&(node, _)| node < mesh.owned) {
                accounts[node].debt -= meant;
            }
            self.charge(cell, &content, old.mass + meant.iter().sum::<f64>() - content.mass, accounts);
        }
        // A node that has just joined the front has no edge of the data to go back to.
        for (node, account) in accounts.iter_mut().enumerate().filter(|&(node, _)| before[node].state() == 0) {
            account.home = nodes[node].eta;
        }
    }
}
