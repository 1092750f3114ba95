//! Lists of indices, one list per row, stored end to end.

#[derive(Clone, Debug)]
pub struct Adjacency {
    pub starts: Vec<u32>,
    pub items: Vec<u32>,
}

impl Default for Adjacency {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl Adjacency {
    /// For each of `nodes` nodes, the cells that have it as a corner.
    pub fn cells_of_nodes<const N: usize>(nodes: usize, cells: &[[u32; N]]) -> Self {
        let mut starts = vec![0u32; nodes + 1];
        for &node in cells.as_flattened() {
            starts[node as usize + 1] += 1;
        }
        for node in 0..nodes {
            starts[node + 1] += starts[node];
        }
        let mut next = starts.clone();
        let mut items = vec![0; cells.len() * N];
        for (cell, corners) in (0..).zip(cells) {
            for &node in corners {
                items[next[node as usize] as usize] = cell;
                next[node as usize] += 1;
            }
        }
        Self { starts, items }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = u32>) {
        self.items.extend(row);
        self.starts.push(self.items.len() as u32);
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    #[inline(always)]
    pub fn range(&self, row: usize) -> std::ops::Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.items[self.range(row)]
    }

    #[inline(always)]
    pub fn of(&self, row: usize) -> impl Iterator<Item = usize> + Clone + '_ {
        self.row(row).iter().map(|&item| item as usize)
    }
}
