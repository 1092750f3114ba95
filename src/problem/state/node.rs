//! The state of one node, in a form that can be sent to other ranks as it is.

use crate::mesh::Point;
use crate::mesh::geometry::{ORIGIN, add, scale, sub};
use bytemuck::{Pod, Zeroable};

/// The global id that stands for no node.
pub const NOBODY: u64 = u64::MAX;

/// Which unknown a node's equation determines. `tracked/front/roles.rs` has the transitions.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
pub struct Role(pub u8);

impl Role {
    /// None: the node has no equation.
    pub const IDLE: Role = Role(0);
    /// Its value.
    pub const WET: Role = Role(1);
    /// Its position on its rail; the value is 0.
    pub const SLIDING: Role = Role(2);
    /// What it hands to its heir, as it cannot move far enough; the value is 0.
    pub const HELD: Role = Role(3);
    /// None: a boundary condition gives the value, and the residual is the flow through the boundary.
    pub const PRESCRIBED: Role = Role(4);
    /// Its u, which may be 0. All its cells are monotone.
    pub const MONOTONE: Role = Role(5);

    pub fn has_unknown(self) -> bool {
        matches!(self, Role::WET | Role::SLIDING | Role::HELD | Role::MONOTONE)
    }
}

/// Checkpoints store these bits. Older ones may also have 64, 1024 and 4096, which mean nothing and must stay unused.
#[derive(Clone, Copy, Debug)]
pub enum Flag {
    /// The value is 0 and a neighbour is wet.
    Front = 1,
    /// A front node with exactly one wet neighbour.
    Satellite = 2,
    /// A dry node beside the front that may step aside to keep cells from inverting.
    Loose = 4,
    /// Changed too much for a linearisation to be trusted, and awaits a local solve.
    Unsettled = 8,
    /// On a boundary where u = 0 is given: mass leaves instead of wetting the node.
    Drain = 16,
    /// Positive, but only as part of the oscillation or the film that a fixed mesh leaves beyond the front.
    Ripple = 32,
    /// On a wall, which it may not leave.
    Walled = 128,
    /// Given mass by a source or an inflow in this step.
    Fed = 256,
    /// A front node that wet nodes nearly surround: the last of a hole, or of a gap between two fronts.
    Enclosed = 512,
    /// Dry or just behind the front at the start of the step, so that u may rise sharply in its cells.
    Passed = 2048,
    /// All its cells are monotone.
    Monotone = 8192,
    /// Some are, so it stays at X0. If it has elements too, it is on the *seam*.
    Pinned = 16384,
    /// In this step, the lower bound of its place is as low as it will get.
    FullReach = 32768,
}

#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Node {
    /// The nodal value Z: u^m in the pressure basis, u in the density basis.
    pub value: f64,
    /// |Z| to the power that the basis integrates: u in the pressure basis, u^m in the density basis.
    pub power: f64,
    /// A set of [`Flag`]s.
    pub flags: u16,
    /// The number of steps that the node has been wet for, up to a limit.
    pub age: u16,
    pub role: Role,
    /// How many of the node's updates in this step had to be stopped or taken back.
    pub reversals: u8,
    /// The sign of the residual that made the node held.
    pub pushed: i8,
    /// 1 if it is held because it would run ahead of where the slope behind it puts the front.
    pub restrained: u8,
    /// The displacement that this step's motion is measured from.
    pub origin: Point,
    /// X − X0.
    pub displacement: Point,
    /// X0(target) − X0. A front node's displacement is `eta` times this, plus in 3D a shift along the front.
    pub rail: Point,
    pub eta: f64,
    /// The range that `eta` is confined to in this step.
    pub bounds: [f64; 2],
    pub target: u64,
    /// The neighbour whose equation takes over what a held node cannot balance.
    pub heir: u64,
    /// What a held node hands to its heir.
    pub handed: f64,
    /// The last change of its unknown in this step, if it is monotone, or wet and p < 2.
    pub last_update: f64,
    /// Near its root, a wet node's residual is a constant plus its value to this power.
    pub elasticity: f64,
    /// The first and second divided differences of the value in time.
    pub trend: [f64; 2],
    /// The part of the value that flips from step to step, as far as the next step damps it.
    pub ringing: f64,
}

impl Node {
    pub const DRY: Node = Node {
        value: 0.0,
        power: 0.0,
        role: Role::IDLE,
        flags: 0,
        reversals: 0,
        pushed: 0,
        restrained: 0,
        age: 0,
        displacement: ORIGIN,
        origin: ORIGIN,
        rail: ORIGIN,
        eta: 0.0,
        bounds: [0.0; 2],
        target: NOBODY,
        heir: NOBODY,
        handed: 0.0,
        last_update: 0.0,
        elasticity: 1.0,
        trend: [0.0; 2],
        ringing: 0.0,
    };

    #[inline(always)]
    pub fn is_wet(&self) -> bool {
        self.value > 0.0
    }

    /// Whether the node has a value to solve for and sits at X0 all through the step.
    #[inline(always)]
    pub fn is_at_rest(&self) -> bool {
        (self.role == Role::WET)
            & !self.is(Flag::Front)
            & !self.is(Flag::Passed)
            & (self.origin[0] == 0.0)
            & (self.origin[1] == 0.0)
            & (self.origin[2] == 0.0)
    }

    /// Whether the node touches a cell that holds mass.
    #[inline(always)]
    pub fn is_in_support(&self) -> bool {
        self.value != 0.0 || self.is(Flag::Front)
    }

    /// Whether it has a value at either end of the step, or one to solve for.
    #[inline(always)]
    pub fn matters(&self, old: &Node) -> bool {
        (self.role == Role::WET) | (self.value != 0.0) | (old.value != 0.0)
    }

    #[inline(always)]
    pub fn is(&self, flag: Flag) -> bool {
        self.flags & flag as u16 != 0
    }

    #[inline(always)]
    pub fn mark(&mut self, flag: Flag, on: bool) {
        self.flags = if on { self.flags | flag as u16 } else { self.flags & !(flag as u16) };
    }

    /// 0 for dry, 1 for front and 2 for wet, as the output has it.
    pub fn state(&self) -> u8 {
        if self.is_wet() && !self.is(Flag::Ripple) { 2 } else { u8::from(self.is(Flag::Front)) }
    }

    /// D = Δt W, the motion over the step. A dry node carries no mass, so its motion does not count.
    #[inline(always)]
    pub fn shift(&self) -> Point {
        if self.is_in_support() || self.role == Role::WET { sub(self.displacement, self.origin) } else { ORIGIN }
    }

    /// The part of the displacement that is not along the rail.
    pub fn aside(&self) -> Point {
        sub(self.displacement, scale(self.eta, self.rail))
    }

    /// Its place without any step aside, if its X0 is `rest`.
    #[inline]
    pub fn on_rail(&self, rest: Point) -> Point {
        add(rest, scale(self.eta, self.rail))
    }

    /// Whether it is in the monotone zone. A cell with such a corner is monotone.
    #[inline(always)]
    pub fn is_monotone(&self) -> bool {
        self.is(Flag::Monotone)
    }

    #[inline(always)]
    pub fn is_pinned(&self) -> bool {
        self.is(Flag::Pinned)
    }

    /// Takes off all flags but these, and those of its zone.
    pub fn keep_flags(&mut self, kept: &[Flag]) {
        self.flags &= kept.iter().chain(&[Flag::Monotone, Flag::Pinned]).fold(0, |bits, &flag| bits | flag as u16);
    }

    pub fn forget_the_past(&mut self) {
        (self.trend, self.ringing, self.age) = ([0.0; 2], 0.0, 0);
    }

    pub fn slide_to(&mut self, eta: f64) {
        self.displacement = add(self.aside(), scale(eta, self.rail));
        self.eta = eta;
    }

    /// Puts the node back at X0, with no target.
    pub fn leave_rail(&mut self) {
        (self.target, self.rail, self.bounds) = (NOBODY, ORIGIN, [0.0; 2]);
        (self.eta, self.displacement) = (0.0, ORIGIN);
        self.mark(Flag::FullReach, false);
    }
}
