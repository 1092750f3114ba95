//! Newton's update of a monotone node, in the variable that its own equation is linear in.
//!
//! That variable is all that the node holds, sheds and absorbs at its own u. The update then neither floods a dry node
//! nor leaps over the level at which a drain starts.

use super::{Monotone, OfU};
use crate::mesh::geometry::spacing;
use crate::numerics::{Number, raise};
use crate::problem::physics::Law;
use crate::problem::state::Node;

/// An update that changes u and u^m by less than this share is taken as it is.
const SMALL: f64 = 0.2;
/// An update that would empty a node which must stay wet leaves this share, so many times in a step.
const REMNANT: f64 = 0.1;
const REMNANTS: u8 = 3;
/// An update that takes back such a share of the one before is halved.
const UNDOING: std::ops::Range<f64> = 0.7..1.5;
/// The root is found to this share, in at most so many steps.
const CLOSE: f64 = 1e-3;
const STEPS: usize = 60;

impl<const N: usize> Monotone<'_, N> {
    /// Applies the `change` of u to an owned node whose residual has this `slope`. `drawn` is what its leak takes, and
    /// `may_dry` tells whether its equation can ask for 0.
    pub fn update(
        &self,
        (node, state): (usize, &mut Node),
        [change, slope]: [f64; 2],
        may_dry: bool,
        drawn: impl Fn(OfU) -> OfU,
    ) {
        let (model, u) = (self.model, self.model.u(state));
        let mut new = u + change;
        if change.abs() * self.m.max(1.0) > SMALL * u {
            // It sheds nothing to a higher head. For m < 1 a dry node's slope is vast, and would promise that it does.
            let kept_at = |u: f64| self.kept(node, u) + drawn(OfU::unknown(u, 0));
            let (kept, shed) = (kept_at(u), self.shed(node, u).slope(0));
            let share = if self.m < 1.0 && shed > 0.0 { ((slope - kept.slope(0)) / shed).clamp(0.0, 1.0) } else { 1.0 };
            let own = |at: f64| {
                // On the way down a drain counts by its tangent. Where it stops, the node would otherwise be emptied.
                let (real, tangent) = (kept_at(at), OfU::unknown(at - u, 0) * kept.slope(0) + kept.value().into());
                (if change < 0.0 && tangent.value() < real.value() { tangent } else { real })
                    + self.shed(node, at) * share
            };
            let (here, empty) = (own(u), own(0.0).value());
            // Its edges may be stiffer than that, as beside a deep lake.
            let extra = (slope - here.slope(0)).max(0.0);
            let filled = |u: f64| own(u) + OfU::unknown(u, 0) * extra - empty.into();
            let target = here.value() - empty + extra * u + (here.slope(0) + extra) * change;
            let highest = target / (self.edges.shares[node].volume + extra);
            new = if highest > self.least { root(filled, target, [self.least, highest], new) } else { 0.0 };
            if target <= 0.0 && !may_dry && state.reversals < REMNANTS && u > 0.0 {
                (new, state.reversals) = (REMNANT * u, state.reversals + 1);
            }
        }
        if self.domain.law().is_some_and(|law| !law.kappas.is_empty()) {
            new = self.within_kappa(node, [u, new.max(0.0)], slope);
        }
        // Across a kink, Newton's method may go to and fro for ever.
        if self.model.equation.p >= 2.0
            && UNDOING.contains(&((u - new) / state.last_update))
            && (new - u).abs() > CLOSE * u
        {
            new = 0.5 * (u + new);
        }
        model.set_u(state, if new <= self.least { 0.0 } else { new });
        state.last_update = new - u;
    }

    /// How far an owned node gets on its way from `u` to `new`, if κ(u) is higher there than the `slope` of its residual
    /// knows. It would otherwise leap to and fro over a peak or a jump.
    fn within_kappa(&self, node: usize, [u, new]: [f64; 2], slope: f64) -> f64 {
        let (domain, share) = (self.domain, &self.edges.shares[node]);
        let cell = domain.fastest_cell(node);
        let mobility = domain.mobility(raise(u.max(new), self.model.m), spacing::<N>(domain.node_measures[node]));
        let conductance = self.step * self.thetas[node] * share.outlets[2] * mobility;
        let conducted = |to: f64| conductance * domain.kappa_gain(cell, self.times[1], [u, to]);
        let (here, slope) = (conducted(u), slope.max(share.volume));
        let excess = |to: f64| (to - u) / (new - u) * (slope + conducted(to) - here) / slope;
        if new == u || excess(new) < 1.0 + SMALL {
            return new;
        }
        let (mut short, mut long) = (u, new);
        for _ in 0..STEPS {
            let middle = 0.5 * (short + long);
            match excess(middle) {
                found if (found - 1.0).abs() < CLOSE => return middle,
                found => *(if found < 1.0 { &mut short } else { &mut long }) = middle,
            }
        }
        long
    }

    /// Roughly, the slope that a unit of flow out of an owned node stands for.
    pub(super) fn slope_per_flow(&self, node: usize) -> f64 {
        1.0 / (self.edges.shares[node].outlets[2] * spacing::<N>(self.domain.node_measures[node]))
    }

    /// Roughly, what diffusion and the bed take from an owned node with dry neighbours, under a law.
    fn shed_under(&self, law: &Law, node: usize, u: OfU) -> OfU {
        let ([_, by_bed, by_slope], p) = (self.edges.shares[node].outlets, law.exponents.p);
        let conducting = self.edges_of(node).filter(|&(_, edge, _)| edge < self.edges.conducting);
        let m = conducting.map(|(_, edge, _)| self.exponent_of(edge)).reduce(f64::min).unwrap_or(self.m);
        let fall = if m <= 0.0 && by_slope * u.value() < by_bed { u * by_slope } else { by_bed.into() };
        let shed = self.end_for(m, u).u_pow_m * (u * (by_slope / (m + 1.0)) + fall);
        let gain = if p == 2.0 { 1.0 } else { (shed.value() * self.slope_per_flow(node)).powf(p - 2.0) };
        if gain.is_finite() { shed.through(shed.value() * gain, (p - 1.0) * gain) } else { 0.0.into() }
    }

    /// What an owned node holds and absorbs.
    fn kept(&self, node: usize, u: f64) -> OfU {
        let u = OfU::unknown(u, 0);
        let absorbed = Some(-self.reaction(node, 1, u)).filter(|sink| sink.value() > 0.0).unwrap_or(0.0.into());
        u * self.edges.shares[node].volume + absorbed * (self.step * self.thetas[node])
    }

    /// What it would shed among dry neighbours.
    fn shed(&self, node: usize, u: f64) -> OfU {
        let (m, share, duration) = (self.model.m, &self.edges.shares[node], self.step * self.thetas[node]);
        let [_, u_pow_m, slope] = self.depth_from(u, || raise(u, m));
        let (u, [by_drift, by_bed, by_slope]) = (OfU::unknown(u, 0), share.outlets);
        let shed = u * by_drift
            + match self.domain.law() {
                Some(law) => self.shed_under(law, node, u),
                None => u.through(u_pow_m, slope) * (u * (by_slope / (m + 1.0)) + by_bed.into()),
            };
        shed * duration
    }
}

/// Where a `function` that rises from 0 reaches the `target`, by Newton's method on the logarithms of both.
fn root(function: impl Fn(f64) -> OfU, target: f64, [mut low, mut high]: [f64; 2], guess: f64) -> f64 {
    let mut u = if guess > low && guess < high { guess } else { high };
    for _ in 0..STEPS {
        let found = function(u);
        if (found.value() - target).abs() <= 1e-9 * target {
            break;
        }
        *(if found.value() < target { &mut low } else { &mut high }) = u;
        let next = u * (target / found.value()).powf(found.value() / (found.slope(0) * u));
        let is_trusted = next > low && next < high;
        u = if is_trusted { next } else { low.sqrt() * high.sqrt() };
        if is_trusted && (found.value() - target).abs() <= CLOSE * target || high <= low * (1.0 + 1e-14) {
            break;
        }
    }
    u
}
