//! Frames of the solution. Nodes and cells are written in the order of their global ids, so the
//! files do not depend on the partition. Each rank writes one block of ids and never holds more.

use super::hdf5::{CHUNK, Writer, block, holder};
use super::{Folder, FrontSize, RESULTS_VERSION, xdmf};
use crate::mesh::geometry::{ORIGIN, add};
use crate::mesh::{LocalMesh, Point};
use crate::parallel::{Comm, Result};
use bytemuck::{Pod, Zeroable};

/// What a frame shows of one node. A node that is not given is dry and at X0.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct NodeFields {
    pub id: u64,
    pub displacement: Point,
    pub u: f64,
    pub pressure: f64,
    pub state: i64,
}

/// Bounds the memory that sorting the mesh into blocks takes.
const ITEMS_PER_ROUND: usize = 1 << 18;
/// A field is not worth compressing once this share of the nodes has a value of its own.
const NOISY: f64 = 0.4;
/// The arrival time of a node that has never been wet.
pub(super) const NEVER: f64 = -1.0;

pub struct FrameWriter<const N: usize> {
    pub(super) comm: Comm,
    pub(super) folder: Folder,
    pub(super) nodes: u64,
    pub(super) cells: u64,
    /// X0 for this rank's block of nodes.
    pub(super) points: Vec<Point>,
    /// The owner of each cell in this rank's block.
    owners: Vec<i32>,
    /// Whether the nodes lie on a lattice, so that their coordinates compress well.
    pub is_lattice: bool,
    /// By frame.
    pub extras: Vec<super::Extras>,
}

/// Collective. Sends each pair of an id and a payload to the rank whose block of `0..total` has the id.
pub(super) fn to_blocks<T: Pod>(
    comm: Comm,
    total: u64,
    items: impl Iterator<Item = (u64, T)>,
    mut store: impl FnMut(usize, T),
) {
    let (first, mut items) = (block(comm, total).start, items.peekable());
    while comm.any(items.peek().is_some()) {
        let (mut ids, mut payloads) = (vec![Vec::new(); comm.size], vec![Vec::new(); comm.size]);
        for (id, payload) in items.by_ref().take(ITEMS_PER_ROUND) {
            ids[holder(comm, total, id)].push(id);
            payloads[holder(comm, total, id)].push(payload);
        }
        let arrived = comm.all_to_all(ids).0.into_iter().zip(comm.all_to_all(payloads).0);
        arrived.for_each(|(id, payload)| store((id - first) as usize, payload));
    }
}

impl<const N: usize> FrameWriter<N> {
    /// Collective. `nodes` and `cells` count the whole mesh.
    pub fn new(comm: Comm, folder: Folder, mesh: &LocalMesh<N>, nodes: u64, cells: u64) -> Self {
        let mut points = vec![ORIGIN; block(comm, nodes).count()];
        to_blocks(comm, nodes, (0..mesh.owned).map(|node| (mesh.ids[node], mesh.points[node])), |at, point| {
            points[at] = point
        });
        let mut writer = Self {
            comm,
            folder,
            nodes,
            cells,
            points,
            owners: vec![0; block(comm, cells).count()],
            is_lattice: false,
            extras: Vec::new(),
        };
        writer.follow_partition(mesh);
        writer
    }

    /// Collective. Call when the mesh has been dealt out anew.
    pub fn follow_partition(&mut self, mesh: &LocalMesh<N>) {
        if self.comm.size > 1 {
            let owned = mesh.owned_cells().map(|cell| (mesh.cell_ids[cell], self.comm.rank as u64));
            to_blocks(self.comm, self.cells, owned, |at, rank| self.owners[at] = rank as i32);
        }
    }

    fn index_bytes(&self) -> usize {
        if self.nodes <= i32::MAX as u64 { 4 } else { 8 }
    }

    /// Collective. Writes the cells, with the κ and the group that `material` gives for each cell.
    pub fn write_mesh(&self, mesh: &LocalMesh<N>, material: impl Fn(usize) -> (f64, i32)) -> Result<()> {
        let bytes = self.cells * (N * self.index_bytes() + 12) as u64;
        Writer::write(self.comm, &self.folder.file(Folder::MESH), bytes, |file| {
            file.shared("format_version", &[RESULTS_VERSION])?;
            match self.index_bytes() {
                4 => self.write_cells(file, mesh, |id| id as i32)?,
                _ => self.write_cells(file, mesh, |id| id as i64)?,
            }
            let (mut kappa, mut groups) = (vec![0.0; self.owners.len()], vec![0; self.owners.len()]);
            let of_cell = |cell: usize| {
                let (kappa, group) = material(cell);
                (mesh.cell_ids[cell], [kappa, group.into()])
            };
            to_blocks(self.comm, self.cells, mesh.owned_cells().map(of_cell), |at, [value, group]| {
                (kappa[at], groups[at]) = (value, group as i32)
            });
            let usual = self.comm.gather(kappa.first().copied().unwrap_or(0.0))[0];
            file.packed("kappa", (self.cells, 1), &kappa, usual, false)?;
            file.packed("group", (self.cells, 1), &groups, 0, false)
        })
    }

    fn write_cells<T: hdf5_metno::H5Type + Pod>(
        &self,
        file: &Writer,
        mesh: &LocalMesh<N>,
        narrow: fn(u64) -> T,
    ) -> Result<()> {
        let mut cells = vec![[T::zeroed(); N]; self.owners.len()];
        let owned =
            mesh.owned_cells().map(|cell| (mesh.cell_ids[cell], mesh.nodes_of(cell).map(|node| mesh.ids[node])));
        to_blocks(self.comm, self.cells, owned, |at, ids| cells[at] = ids.map(narrow));
        file.table("cells", self.cells, N, block(self.comm, self.cells).start, cells.as_flattened())
    }

    /// Collective. Of the `arrivals` at a node, on whichever rank, the earliest counts.
    pub fn write_frame(
        &self,
        number: usize,
        time: f64,
        fields: impl Iterator<Item = NodeFields>,
        arrivals: impl Iterator<Item = (u64, f64)>,
    ) -> Result<()> {
        let (count, mut arrived) = (self.points.len(), Vec::new());
        to_blocks(self.comm, self.nodes, fields.map(|node| (node.id, node)), |at, node| arrived.push((at, node)));
        let mut arrival_times = vec![f64::NAN; count];
        to_blocks(self.comm, self.nodes, arrivals, |at, time| arrival_times[at] = time.min(arrival_times[at]));
        arrival_times.iter_mut().filter(|time| time.is_nan()).for_each(|time| *time = NEVER);
        fn spread<T: Copy>(
            mut column: Vec<T>,
            arrived: &[(usize, NodeFields)],
            value: impl Fn(T, &NodeFields) -> T,
        ) -> Vec<T> {
            arrived.iter().for_each(|(at, node)| column[*at] = value(column[*at], node));
            column
        }
        let wet = arrived.iter().filter(|(_, node)| node.u != 0.0).count();
        let [wet, reached] =
            self.comm.sum([wet, arrival_times.iter().filter(|&&time| time != NEVER).count()].map(|n| n as f64));
        let is_noisy = |share: f64| share > NOISY * self.nodes as f64;
        // Beside the coordinates, a dry chunk takes next to no room.
        let bytes = 25 * self.nodes + 52 * self.nodes.min(4 * reached as u64 + *CHUNK as u64) + self.cells / 8;
        Writer::write(self.comm, &self.folder.file(&Folder::frame_name(number)), bytes, |file| {
            let vector = |name: &str, column: Vec<Point>, is_noisy| {
                file.packed(name, (self.nodes, 3), column.as_flattened(), 0.0, is_noisy)
            };
            let scalar = |name: &str, column: Vec<f64>| file.packed(name, (self.nodes, 1), &column, 0.0, is_noisy(wet));
            file.shared("time", &[time])?;
            let points = spread(self.points.clone(), &arrived, |point, node| add(point, node.displacement));
            vector("points", points, !self.is_lattice)?;
            vector("displacement", spread(vec![ORIGIN; count], &arrived, |_, node| node.displacement), false)?;
            scalar("u", spread(vec![0.0; count], &arrived, |_, node| node.u))?;
            scalar("pressure", spread(vec![0.0; count], &arrived, |_, node| node.pressure))?;
            file.packed("arrival_time", (self.nodes, 1), &arrival_times, NEVER, is_noisy(reached))?;
            let states = spread(vec![0; count], &arrived, |_, node| node.state as i32);
            file.packed("state", (self.nodes, 1), &states, 0, false)?;
            file.packed("rank", (self.cells, 1), &self.owners, 0, false)
        })
    }

    /// On rank 0. The last frames have these `fronts`, and arrival times; any others are of format 1.
    pub fn write_indices(&self, times: &[f64], fronts: &[FrontSize]) -> Result<()> {
        let mesh = xdmf::Mesh { corners: N, nodes: self.nodes, cells: self.cells, index_bytes: self.index_bytes() };
        if !fronts.is_empty() {
            self.folder.write(Folder::FRONT, &xdmf::front(N - 1, times, fronts))?;
        }
        self.folder.write(Folder::XDMF, &xdmf::solution(mesh, times, times.len() - fronts.len(), &self.extras))
    }
}
