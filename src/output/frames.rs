//! Frames of the solution. Nodes and cells are written in the order of their global ids, so the
//! files do not depend on the partition. Each rank writes one block of ids and never holds more.

use super::hdf5::Writer;
use super::{Folder, RESULTS_VERSION, xdmf};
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

pub struct FrameWriter<const N: usize> {
    comm: Comm,
    folder: Folder,
    nodes: u64,
    cells: u64,
    /// X0 for this rank's block of nodes.
    points: Vec<Point>,
    /// The owner of each cell in this rank's block.
    owners: Vec<i32>,
}

/// Collective. Sends each pair of an id and a payload to the rank whose block of `0..total` has the id.
fn to_blocks<T: Pod>(comm: Comm, total: u64, items: impl Iterator<Item = (u64, T)>, mut store: impl FnMut(usize, T)) {
    let (first, mut items) = (comm.block(total).start, items.peekable());
    while comm.any(items.peek().is_some()) {
        let (mut ids, mut payloads) = (vec![Vec::new(); comm.size], vec![Vec::new(); comm.size]);
        for (id, payload) in items.by_ref().take(ITEMS_PER_ROUND) {
            ids[comm.block_holder(total, id)].push(id);
            payloads[comm.block_holder(total, id)].push(payload);
        }
        let arrived = comm.all_to_all(ids).0.into_iter().zip(comm.all_to_all(payloads).0);
        arrived.for_each(|(id, payload)| store((id - first) as usize, payload));
    }
}

impl<const N: usize> FrameWriter<N> {
    /// Collective. `nodes` and `cells` count the whole mesh.
    pub fn new(comm: Comm, folder: Folder, mesh: &LocalMesh<N>, nodes: u64, cells: u64) -> Self {
        let mut points = vec![ORIGIN; comm.block(nodes).count()];
        to_blocks(comm, nodes, (0..mesh.owned).map(|node| (mesh.ids[node], mesh.points[node])), |at, point| {
            points[at] = point
        });
        let mut writer = Self { comm, folder, nodes, cells, points, owners: vec![0; comm.block(cells).count()] };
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

    /// Collective. Writes the connectivity, which all frames share.
    pub fn write_mesh(&self, mesh: &LocalMesh<N>) -> Result<()> {
        if self.index_bytes() == 4 {
            self.write_cells(mesh, |id| id as i32)
        } else {
            self.write_cells(mesh, |id| id as i64)
        }
    }

    fn write_cells<T: hdf5_metno::H5Type + Pod>(&self, mesh: &LocalMesh<N>, narrow: fn(u64) -> T) -> Result<()> {
        let mut cells = vec![[T::zeroed(); N]; self.owners.len()];
        let owned =
            mesh.owned_cells().map(|cell| (mesh.cell_ids[cell], mesh.nodes_of(cell).map(|node| mesh.ids[node])));
        to_blocks(self.comm, self.cells, owned, |at, ids| cells[at] = ids.map(narrow));
        Writer::write(self.comm, &self.folder.file(Folder::MESH), self.cells * size_of::<[T; N]>() as u64, |file| {
            file.shared("format_version", &[RESULTS_VERSION])?;
            file.table("cells", self.cells, N, self.comm.block(self.cells).start, cells.as_flattened())
        })
    }

    /// Collective. Writes one frame from the fields of owned nodes. It shows once it is in the index.
    pub fn write_frame(&self, number: usize, time: f64, fields: impl Iterator<Item = NodeFields>) -> Result<()> {
        let mut arrived = Vec::new();
        to_blocks(self.comm, self.nodes, fields.map(|node| (node.id, node)), |at, node| arrived.push((at, node)));
        fn spread<T: Copy>(
            mut column: Vec<T>,
            arrived: &[(usize, NodeFields)],
            value: impl Fn(T, &NodeFields) -> T,
        ) -> Vec<T> {
            arrived.iter().for_each(|(at, node)| column[*at] = value(column[*at], node));
            column
        }
        let (count, first) = (self.points.len(), self.comm.block(self.nodes).start);
        let path = self.folder.file(&Folder::frame_name(number));
        Writer::write(self.comm, &path, 68 * self.nodes + 4 * self.cells, |file| {
            let vector = |name: &str, column: Vec<Point>| file.table(name, self.nodes, 3, first, column.as_flattened());
            let scalar = |name: &str, column: Vec<f64>| file.table(name, self.nodes, 1, first, &column);
            file.shared("time", &[time])?;
            vector("points", spread(self.points.clone(), &arrived, |point, node| add(point, node.displacement)))?;
            vector("displacement", spread(vec![ORIGIN; count], &arrived, |_, node| node.displacement))?;
            scalar("u", spread(vec![0.0; count], &arrived, |_, node| node.u))?;
            scalar("pressure", spread(vec![0.0; count], &arrived, |_, node| node.pressure))?;
            file.table("state", self.nodes, 1, first, &spread(vec![0; count], &arrived, |_, node| node.state as i32))?;
            file.table("rank", self.cells, 1, self.comm.block(self.cells).start, &self.owners)
        })
    }

    /// Collective. Lists the frames at these times in the XDMF file.
    pub fn write_index(&self, times: &[f64]) -> Result<()> {
        self.comm.on_root(|| {
            self.folder.write(Folder::XDMF, &xdmf::index(N, self.nodes, self.cells, self.index_bytes(), times))
        })
    }
}
