//! Checkpoints: the nodes that are not dry, by global id, and a JSON header. Any number of ranks can read one.

use super::hdf5::Writer;
use crate::fem::{Node, Role};
use crate::parallel::{Comm, Error, Result};
use bytemuck::{Pod, Zeroable};
use serde::{Serialize, de::DeserializeOwned};
use std::path::Path;

pub const VERSION: u32 = 1;

/// A node with its global id.
#[repr(C)]
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
pub struct Record {
    pub id: u64,
    pub node: Node,
}

const INTEGERS: usize = 6;
const REALS: usize = 11;

impl Record {
    fn integers(&self) -> [u64; INTEGERS] {
        let node = &self.node;
        [self.id, node.target, node.heir, node.role.0.into(), node.flags.into(), node.age.into()]
    }

    fn reals(&self) -> [f64; REALS] {
        let Node { value, power, eta, displacement: [x, y, z], rail: [a, b, c], trend: [rate, curvature], .. } =
            self.node;
        [value, power, eta, x, y, z, a, b, c, rate, curvature]
    }

    fn new([id, target, heir, role, flags, age]: [u64; INTEGERS], reals: [f64; REALS]) -> Self {
        let [value, power, eta, x, y, z, a, b, c, rate, curvature] = reals;
        let (role, flags, age) = (Role(role as u8), flags as u16, age as u16);
        let (displacement, rail, trend) = ([x, y, z], [a, b, c], [rate, curvature]);
        Self {
            id,
            node: Node { value, power, role, flags, age, displacement, rail, eta, target, heir, trend, ..Node::DRY },
        }
    }

    /// A record's share of a checksum that does not depend on the order of the records.
    fn checksum(&self) -> u64 {
        crate::mesh::stable_hash(self.integers().into_iter().chain(self.reals().map(f64::to_bits)))
    }
}

fn checksum(comm: Comm, records: &[Record]) -> u64 {
    comm.gather(records.iter().map(Record::checksum).fold(0, u64::wrapping_add)).into_iter().fold(0, u64::wrapping_add)
}

/// Collective. Replaces the checkpoint at `path` with rank 0's `header` and every rank's `records`.
pub fn write(comm: Comm, path: &Path, header: &impl Serialize, records: &[Record]) -> Result<()> {
    let header = comm.on_root(|| serde_json::to_vec(header).map_err(|cause| Error::writing(path, cause)))?;
    let header = comm.broadcast(0, header);
    let counts = comm.gather(records.len() as u64);
    let (first, total) = (counts[..comm.rank].iter().sum(), counts.iter().sum::<u64>());
    Writer::write(comm, path, header.len() as u64 + 8 * (INTEGERS + REALS) as u64 * total, |file| {
        file.shared("format_version", &[VERSION])?;
        file.shared("header", &header)?;
        file.shared("checksum", &[checksum(comm, records)])?;
        file.table("integers", total, INTEGERS, first, &records.iter().flat_map(Record::integers).collect::<Vec<_>>())?;
        file.table("reals", total, REALS, first, &records.iter().flat_map(Record::reals).collect::<Vec<_>>())
    })
}

fn read<T>(comm: Comm, path: &Path, contents: impl FnOnce(&hdf5_metno::File) -> hdf5_metno::Result<T>) -> Result<T> {
    let result =
        hdf5_metno::File::open(path).and_then(|file| match file.dataset("format_version")?.read_raw::<u32>()?[..] {
            [VERSION] => contents(&file),
            ref other => {
                Err(format!("it has format {other:?}, and this xmesh reads format {VERSION}; use a newer xmesh").into())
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
            let reals = reals.read_slice_2d::<f64, _>((rows, ..))?.into_raw_vec_and_offset().0;
            records.extend(integers.as_chunks().0.iter().zip(reals.as_chunks().0).map(|(&i, &r)| Record::new(i, r)));
        }
        Ok((records, file.dataset("checksum")?.read_raw::<u64>()?))
    })?;
    match expected == [checksum(comm, &records)] {
        true => Ok(records),
        false => {
            Err(Error::input(format!("the checkpoint {} is corrupt: its checksum does not match", path.display())))
        }
    }
}
