//! Reads Gmsh files: formats 2.x, 4.0 and 4.1, ASCII and binary.

mod cursor;
mod elements;
mod pieces;
mod sections;

use crate::mesh::geometry::{Simplex, add, cross, norm, scale, sub};
use crate::mesh::{Bulge, RawMesh};
use crate::parallel::{Error, NOTE, Result};
use elements::{Element, Shape};
use sections::Contents;

/// An edge whose middle is off its chord by less than this share of its length is straight.
const STRAIGHT: f64 = 1e-7;

/// Parses the bytes of a `.msh` file. Memory use is bounded by their number, whatever a header claims.
pub fn parse(bytes: &[u8]) -> Result<RawMesh> {
    let Contents { points, middles, node_numbers, elements, labels, periodic, .. } = sections::read(bytes)?;
    let dimension = elements.iter().map(|element| element.shape.dimension()).max().unwrap_or(0);
    if dimension == 0 {
        return Err(Error::input("the file has no line, surface or volume cells"));
    }
    let mut mesh = RawMesh { dimension, points, labels, ..RawMesh::default() };
    let (mut curved, mut quadrilaterals) = (0, 0);
    for element in elements.iter().filter(|element| element.shape.dimension() + 1 >= dimension) {
        let mut nodes = [0; 4];
        for (node, tag) in nodes.iter_mut().zip(&element.corners[..element.shape.corners()]) {
            *node = *node_numbers.get(tag).ok_or_else(|| {
                Error::input(format!("element {} names node {tag}, which the file does not have", element.tag))
            })?;
        }
        if element.shape.dimension() == dimension {
            curved += usize::from(element.higher_order);
            quadrilaterals += usize::from(element.shape == Shape::Quadrilateral);
            mesh.add_cell(element, nodes);
        } else if element.label != 0 && element.shape != Shape::Quadrilateral {
            mesh.facets.extend(&nodes[..dimension]);
            mesh.facet_labels.push(element.label);
        }
    }
    mesh.check_flat()?;
    if curved > 0 {
        mesh.notices.push(format!("{NOTE}{curved} higher-order cells are read by their corners, with straight sides; those of order 2 keep their curves"));
    }
    if quadrilaterals > 0 {
        mesh.notices.push(format!("{NOTE}{quadrilaterals} quadrilaterals are each split into two triangles"));
    }
    if periodic {
        mesh.notices.push("the mesh is periodic, but periodicity is not applied: those sides are walls".into());
    }
    let bulge = |tags: [u64; 3]| {
        let [a, b, middle] = tags.map(|tag| node_numbers.get(&tag).copied());
        let nodes = [a?, b?];
        let [a, b, middle] = [a?, b?, middle?].map(|node| mesh.points[node as usize]);
        let (chord, offset) = (sub(b, a), scale(0.5, add(sub(middle, a), sub(middle, b))));
        (norm(cross(offset, chord)) > STRAIGHT * norm(chord).powi(2)).then_some(Bulge { nodes, offset })
    };
    mesh.bulges = middles.into_iter().filter_map(bulge).collect();
    Ok(mesh)
}

impl RawMesh {
    fn add_cell(&mut self, element: &Element, [a, b, c, d]: [u32; 4]) {
        let mut count = 1;
        if element.shape == Shape::Quadrilateral {
            let point = |node: u32| self.points[node as usize];
            let area = |nodes: [u32; 3]| Simplex::new(&nodes.map(point)).measure;
            // The smaller half's share of the area: negative for the diagonal outside a concave quadrilateral.
            let balance = |one: f64, other: f64| (one / (one + other)).min(other / (one + other));
            let (by_ac, by_bd) = (balance(area([a, b, c]), area([a, c, d])), balance(area([a, b, d]), area([b, c, d])));
            let ac_is_shorter = norm(sub(point(a), point(c))) <= norm(sub(point(b), point(d))) * (1.0 + 1e-9);
            let along_ac = if by_ac.min(by_bd) > 0.1 { ac_is_shorter } else { by_ac >= by_bd };
            self.cells.extend(if along_ac { [a, b, c, a, c, d] } else { [a, b, d, b, c, d] });
            count = 2;
        } else {
            self.cells.extend(&[a, b, c, d][..=self.dimension]);
        }
        self.cell_tags.extend(std::iter::repeat_n(element.tag, count));
        self.materials.extend(std::iter::repeat_n(element.label, count));
    }

    fn check_flat(&self) -> Result<()> {
        let range = |axis: usize| {
            let values = self.cells.iter().map(|&node| self.points[node as usize][axis]);
            values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)))
        };
        let ranges = [range(0), range(1), range(2)];
        let size = ranges.iter().map(|(low, high)| high - low).fold(0.0, f64::max);
        for (axis, (low, high)) in ranges.into_iter().enumerate().skip(self.dimension) {
            if high - low > 1e-10 * size {
                let (what, wanted) = match self.dimension {
                    1 => ("line", "a 1D mesh must be parallel to the x axis"),
                    _ => ("surface", "a 2D mesh must lie in a plane of constant z"),
                };
                return Err(Error::input(format!(
                    "the mesh is a tilted or curved {what} ({} runs from {low} to {high}); {wanted}. \
                     If it is the boundary of your domain, give the domain a physical group so that Gmsh saves its cells",
                    ["x", "y", "z"][axis]
                )));
            }
        }
        Ok(())
    }
}
