//! Checkpoints: the nodes that are not dry, by global id, and a JSON header. Any number of ranks can read one.

use super::hdf5::Writer;
use crate::parallel::{Comm, Error, Result};
use crate::problem::state::{Node, Role};
use bytemuck::{Pod, Zeroable};
use serde::{Serialize, de::DeserializeOwned};
use std::path::Path;

/// Format 1 has no arrival times, format 2 no monotone nodes, and format 3 no ringing.
pub const VERSION: u32 = 4;

/// The global id of a node, and when it first turned wet.
pub type Arrival = (u64, f64);

/// A node with its global id.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Record {
    pub id: u64,
    pub node: Node,
}

const INTEGERS: usize = 6;
const REALS: usize = 12;

impl Record {
    fn integers(&self) -> [u64; INTEGERS] {
        let node = &self.node;
        [self.id, node.target, node.heir, node.role.0.into(), node.flags.into(), node.age.into()]
    }

    fn reals(&self) -> [f64; REALS] {
        let Node { value, power, eta, displacement: [x, y, z], rail: [a, b, c], trend: [rate, curvature], .. } =
            self.node;
        [value, power, eta, x, y, z, a, b, c, rate, curvature, self.node.ringing]
    }

    fn new([id, target, heir, role, flags, age]: [u64; INTEGERS], reals: &[f64]) -> Self {
        let reals: [f64; REALS] = std::array::from_fn(|k| reals.get(k).copied().unwrap_or(0.0));
        let [value, power, eta, x, y, z, a, b, c, rate, curvature, ringing] = reals;
        let (role, flags, age) = (Role(role as u8), flags as u16, age as u16);
        let (displacement, rail, trend) = ([x, y, z], [a, b, c], [rate, curvature]);
        Self {
            id,
            node: Node {
                value,
                power,
                role,
                flags,
                age,
                displacement,
                rail,
                eta,
                target,
                heir,
                trend,
                ringing,
                origin: displacement,
                ..Node::DRY
            },
        }
    }

    /// A record's share of a checksum that does not depend on the order of the records.
    fn checksum(&self) -> u64 {
        // Without ringing it is that of the older formats.
        let reals = self.reals().map(f64::to_bits).into_iter().take(REALS - usize::from(self.node.ringing == 0.0));
        crate::mesh::stable_hash(self.integers().into_iter().chain(reals))
    }
}

fn total(comm: Comm, shares: impl Iterator<Item = u64>) -> u64 {
    comm.gather(shares.fold(0, u64::wrapping_add)).into_iter().fold(0, u64::wrapping_add)
}

fn checksum(comm: Comm, records: &[Record]) -> u64 {
    total(comm, records.iter().map(Record::checksum))
}

fn arrivals_checksum(comm: Comm, arrivals: &[Arrival]) -> u64 {
    total(comm, arrivals.iter().map(|&(id, time)| crate::mesh::stable_hash([id, time.to_bits()])))
}

/// Collective. This rank's first row, and the number of all rows, if it has `count` of them.
fn rows(comm: Comm, count: usize) -> (u64, u64) {
    let counts = comm.gather(count as u64);
    (counts[..comm.rank].iter().sum(), counts.iter().sum())
}

/// Collective. Replaces the checkpoint at `path` with rank 0's `header`, and every rank's `records` and `arrivals`.
pub fn write(comm: Comm, path: &Path, header: &impl Serialize, records: &[Record], arrivals: &[Arrival]) -> Result<()> {
    let header = comm.on_root(|| serde_json::to_vec(header).map_err(|cause| Error::writing(path, cause)))?;
    let header = comm.broadcast(0, header);
    let ((first, total), (first_arrival, all_arrivals)) = (rows(comm, records.len()), rows(comm, arrivals.len()));
    Writer::write(comm, path, header.len() as u64 + 8 * (INTEGERS + REALS) as u64 * total + 16 * all_arrivals, |file| {
        file.shared("format_version", &[VERSION])?;
        file.shared("header", &header)?;
        file.shared("checksum", &[checksum(comm, records)])?;
        file.shared("arrivals_checksum", &[arrivals_checksum(comm, arrivals)])?;
        let (ids, times): (Vec<u64>, Vec<f64>) = arrivals.iter().copied().unzip();
        file.table("arrival_ids", all_arrivals, 1, first_arrival, &ids)?;
        file.table("arrival_times", all_arrivals, 1, first_arrival, &times)?;
        file.table("integers", total, INTEGERS, first, &records.iter().flat_map(Record::integers).collect::<Vec<_>>())?;
        file.table("reals", total, REALS, first, &records.iter().flat_map(Record::reals).collect::<Vec<_>>())
    })
}

fn read<T>(comm: Comm, path: &Path, contents: impl FnOnce(&hdf5_metno::File) -> hdf5_metno::Result<T>) -> Result<T> {
    let result =
        hdf5_metno::File::open(path).and_then(|file| match file.dataset("format_version")?.read_raw::<u32>()?[..] {
            [1..=VERSION] => contents(&file),
            ref other => {
                Err(format!("it has format {other:?}, and this xmesh reads formats 1 to {VERSION}; use a newer xmesh")
                    .into())
            }
        });
    comm.agree(result.map_err(|cause| Error::input(format!("cannot read the checkpoint {}: {cause}", path.display()))))
}

/// Collective.
pub fn read_header<H: DeserializeOwned>(comm: Comm, path: &Path) -> Result<H> {
    read(comm, path, |file| {
        serde_json::from_slice(&file.dataset("header")?.read_raw::<u8>()?).map_err(|cause| cause.to_string().into())
    })
}

/// Collective. An equal share of the records for each rank, whoever owns them.
pub fn read_records(comm: Comm, path: &Path) -> Result<Vec<Record>> {
    let (records, expected) = read(comm, path, |file| {
        let (integers, reals) = (file.dataset("integers")?, file.dataset("reals")?);
        let block = comm.block(integers.shape().first().map_or(0, |&rows| rows as u64));
        let mut records = Vec::new();
        if !block.is_empty() {
            let rows = block.start as usize..block.end as usize;
            let integers = integers.read_slice_2d::<u64, _>((rows.clone(), ..))?.into_raw_vec_and_offset().0;
            let reals = reals.read_slice_2d::<f64, _>((rows, ..))?;
            let (width, reals) = (reals.ncols().max(1), reals.into_raw_vec_and_offset().0);
            records.extend(integers.as_chunks().0.iter().zip(reals.chunks(width)).map(|(&i, r)| Record::new(i, r)));
        }
        Ok((records, file.dataset("checksum")?.read_raw::<u64>()?))
    })?;
    verify(path, &expected, checksum(comm, &records)).map(|()| records)
}

/// Collective. An equal share of the arrivals for each rank; `None` for format 1.
pub fn read_arrivals(comm: Comm, path: &Path) -> Result<Option<Vec<Arrival>>> {
    let found = read(comm, path, |file| {
        if file.dataset("format_version")?.read_raw::<u32>()? == [1] {
            return Ok(None);
        }
        let (ids, times) = (file.dataset("arrival_ids")?, file.dataset("arrival_times")?);
        let (block, mut arrivals) = (comm.block(ids.size() as u64), Vec::new());
        if !block.is_empty() {
            let rows = block.start as usize..block.end as usize;
            arrivals.extend(
                ids.read_slice_1d::<u64, _>(rows.clone())?.into_iter().zip(times.read_slice_1d::<f64, _>(rows)?),
            );
        }
        Ok(Some((arrivals, file.dataset("arrivals_checksum")?.read_raw::<u64>()?)))
    })?;
    found
        .map(|(arrivals, expected)| verify(path, &expected, arrivals_checksum(comm, &arrivals)).map(|()| arrivals))
        .transpose()
}

fn verify(path: &Path, expected: &[u64], found: u64) -> Result<()> {
    match expected == [found] {
        true => Ok(()),
        false => {
            Err(Error::input(format!("the checkpoint {} is corrupt: its checksum does not match", path.display())))
        }
    }
}
