//! Scales the Jacobian so that every unknown is in the units of u, and every row has size one.
//! Rows near the front are otherwise many orders smaller than the rest. In the units of u^m, norms would underflow.

use crate::numerics::SMALLEST;
use crate::problem::state::{Node, Role};
use crate::problem::{Domain, Model};
use crate::solver::Assembly;

/// Where u and the value, each over its peak, differ by more than this factor, the unknown follows u.
const UNLIKE: f64 = 10.0;
/// A row that is smaller has no inverse to scale it by.
const SMALLEST_ROW: f64 = 1e-290;

/// A row's role when the matrix was filled, and the scales of its equation and of its unknown.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scaling {
    pub role: Role,
    pub row: f64,
    pub column: f64,
    /// Before scaling.
    pub diagonal: f64,
}

/// Collective. Scales the assembled Jacobian.
pub(super) fn equilibrate<const N: usize>(
    domain: &Domain<N>,
    assembly: &mut Assembly<N>,
    nodes: &[Node],
    model: &Model<N>,
) -> Vec<Scaling> {
    let column_scales = column_scales(domain, assembly, nodes, model);
    let Assembly { nodes: row_nodes, pattern, jacobian, .. } = assembly;
    let scale_row = |(row, &node): (usize, &u32)| {
        let (entries, columns) = (&mut jacobian[pattern.range(row)], pattern.row(row));
        let diagonal = entries[columns.partition_point(|&column| column < node)];
        entries.iter_mut().zip(columns).for_each(|(entry, &column)| *entry *= column_scales[column as usize]);
        let size: f64 = entries.iter().map(|entry| entry.abs()).sum();
        // Where u underflows, a node has no hold on its own equation.
        let has_pivot = entries.iter().zip(columns).any(|(&entry, &column)| column == node && entry != 0.0);
        let row_scale = if has_pivot && size > SMALLEST_ROW { 1.0 / size } else { 0.0 };
        for (entry, &column) in entries.iter_mut().zip(columns) {
            *entry = if row_scale == 0.0 { f64::from(column == node) } else { *entry * row_scale };
        }
        Scaling { role: nodes[node as usize].role, row: row_scale, column: column_scales[node as usize], diagonal }
    };
    row_nodes.iter().enumerate().map(scale_row).collect()
}

/// Collective. By node, the change of its unknown that is worth a unit change of u at the peak.
fn column_scales<const N: usize>(
    domain: &Domain<N>,
    assembly: &Assembly<N>,
    nodes: &[Node],
    model: &Model<N>,
) -> Vec<f64> {
    let Assembly { nodes: row_nodes, pattern, jacobian, .. } = assembly;
    let larger = |a: [f64; 2], node: &Node| [a[0].max(node.value), a[1].max(node.power)];
    let [top, top_power] = domain.comm.max(nodes.iter().fold([0.0; 2], larger));
    let value_per_u = if model.exponent() != 1.0 && top > 0.0 && top_power > 0.0 { top / top_power } else { 1.0 };
    let unit = |node: &Node| match (node.value / top) / (node.power / top_power) {
        ratio if model.exponent() < 1.0 && ratio > 0.0 => value_per_u * (UNLIKE * ratio).min(1.0),
        _ => value_per_u,
    };
    let mut scales = vec![0.0; nodes.len()];
    domain.mesh().halo.update(&mut scales, row_nodes.iter().map(|&node| node as usize), |scales, row, node| {
        let around = pattern.range(row).map(|entry| (&nodes[pattern.items[entry] as usize], jacobian[entry]));
        scales[node] = match nodes[node].role {
            Role::WET => unit(&nodes[node]),
            // Its unknown is then the mass that it holds and sheds, however thin a film it is.
            Role::MONOTONE => {
                let own = pattern.range(row).start + pattern.row(row).partition_point(|&other| (other as usize) < node);
                domain.capacity(node) / jacobian[own].abs().max(domain.capacity(node))
            }
            Role::SLIDING => {
                let wettest = around.map(|(other, _)| other).max_by(|a, b| a.value.total_cmp(&b.value));
                wettest.filter(|other| other.is_wet()).map_or(0.0, |other| -unit(other) / other.value)
            }
            Role::HELD => {
                let wet = around.filter(|(other, _)| other.role == Role::WET);
                let by_values: f64 = wet.map(|(other, slope)| slope.abs() * unit(other)).sum();
                // Where unknowns follow u, no heir's row is smaller than this, however small its flux.
                let by_mass = if model.exponent() < 1.0 { domain.capacity(node) } else { 0.0 };
                -Some(by_values.max(by_mass)).filter(|&size| size > SMALLEST).unwrap_or(1.0)
            }
            _ => 0.0,
        };
    });
    scales
}
