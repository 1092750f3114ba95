//! Gmsh's element types.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Point,
    Line,
    Triangle,
    Quadrilateral,
    Tetrahedron,
}

#[derive(Debug)]
pub struct Element {
    pub tag: u64,
    pub shape: Shape,
    pub higher_order: bool,
    pub label: u32,
    /// Node tags.
    pub corners: [u64; 4],
}

/// Pairs of a type number and its count of nodes, of which the corners come first.
#[rustfmt::skip]
const TYPES: [(Shape, &[(i64, usize)]); 5] = [
    (Shape::Point, &[(15, 1)]),
    (Shape::Line, &[(1, 2), (8, 3), (26, 4), (27, 5), (28, 6), (62, 7), (63, 8), (64, 9), (65, 10), (66, 11)]),
    (Shape::Triangle, &[(2, 3), (9, 6), (20, 9), (21, 10), (22, 12), (23, 15), (24, 15), (25, 21), (42, 28), (43, 36),
        (44, 45), (45, 55), (46, 66), (52, 18), (53, 21), (54, 24), (55, 27), (56, 30)]),
    (Shape::Quadrilateral, &[(3, 4), (10, 9), (16, 8), (36, 16), (37, 25), (38, 36), (39, 12), (40, 16), (41, 20),
        (47, 49), (48, 64), (49, 81), (50, 100), (51, 121), (57, 24), (58, 28), (59, 32), (60, 36), (61, 40)]),
    (Shape::Tetrahedron, &[(4, 4), (11, 10), (29, 20), (30, 35), (31, 56), (32, 22), (33, 28), (71, 84), (72, 120),
        (73, 165), (74, 220), (75, 286), (79, 34), (80, 40), (81, 46), (82, 52), (83, 58), (137, 16)]),
];

impl Shape {
    /// The shape and node count of a Gmsh type number, or why it cannot be used.
    pub fn of_type(number: i64) -> Result<(Shape, usize), String> {
        let find = |&(shape, types): &(Shape, &[(i64, usize)])| {
            types.iter().find(|&&(known, _)| known == number).map(|&(_, nodes)| (shape, nodes))
        };
        TYPES.iter().find_map(find).ok_or_else(|| {
            let name = match number {
                5 | 12 | 17 | 92..=105 => "hexahedron",
                6 | 13 | 18 | 90 | 91 | 106..=117 => "prism",
                7 | 14 | 19 | 118..=131 => "pyramid",
                _ => "unknown",
            };
            format!(
                "cell type {number} ({name}) is not supported; \
                 mesh with lines, triangles, quadrilaterals or tetrahedra"
            )
        })
    }

    pub fn dimension(self) -> usize {
        match self {
            Shape::Point => 0,
            Shape::Line => 1,
            Shape::Triangle | Shape::Quadrilateral => 2,
            Shape::Tetrahedron => 3,
        }
    }

    /// The corners at the ends of each edge, in the order in which the nodes between them follow the corners.
    pub fn edges(self) -> &'static [[usize; 2]] {
        match self {
            Shape::Point | Shape::Line => &[],
            Shape::Triangle => &[[0, 1], [1, 2], [2, 0]],
            Shape::Quadrilateral => &[[0, 1], [1, 2], [2, 3], [3, 0]],
            Shape::Tetrahedron => &[[0, 1], [1, 2], [2, 0], [3, 0], [3, 2], [3, 1]],
        }
    }

    pub fn is_of_second_order(self, nodes: usize) -> bool {
        nodes == self.corners() + self.edges().len() || self == Shape::Quadrilateral && nodes == 9
    }

    pub fn corners(self) -> usize {
        self.dimension() + 1 + usize::from(self == Shape::Quadrilateral)
    }
}
