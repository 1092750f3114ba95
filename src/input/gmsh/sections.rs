//! The sections of a Gmsh file, in each version's layout.

use super::cursor::Cursor;
use super::elements::{Element, Shape};
use super::pieces::Pieces;
use crate::input::text::decoded;
use crate::mesh::{Labels, Point};
use crate::parallel::{Error, Result};
use rustc_hash::FxHashMap;

/// Labels are found by linear search, which this keeps quick.
const MOST_GROUPS: usize = 20_000;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Version {
    #[default]
    Unknown,
    V2,
    V40,
    V41,
}

#[derive(Debug, Default)]
pub struct Contents {
    pub points: Vec<Point>,
    pub node_numbers: FxHashMap<u64, u32>,
    pub elements: Vec<Element>,
    /// The tags of the ends and of the middle of each edge of second order.
    pub middles: Vec<[u64; 3]>,
    pub labels: Labels,
    pub periodic: bool,
    version: Version,
    pieces: Pieces,
    /// By dimension and tag.
    entity_labels: FxHashMap<(i64, i64), u32>,
}

pub fn read(bytes: &[u8]) -> Result<Contents> {
    // What Gmsh wrote begins with a section, and may be binary. Anything else is text that an editor has saved.
    let text = (!bytes.trim_ascii_start().starts_with(b"$")).then(|| decoded(bytes));
    let mut file = Cursor::new(text.as_ref().map_or(bytes, |text| text.as_bytes()));
    let mut contents = Contents::default();
    while let Some(line) = file.line() {
        let Some(name) = line.strip_prefix(b"$") else { continue };
        file.section = String::from_utf8_lossy(&name[..name.len().min(80)]).into_owned();
        match (file.section.as_str(), contents.version) {
            ("MeshFormat", _) => contents.format(&mut file)?,
            ("NOD", _) => return Err(Error::input("Gmsh format 1 is not supported; save the mesh as format 2 or 4")),
            ("Nodes" | "Elements", Version::Unknown) => return Err(file.error("no $MeshFormat comes before it")),
            ("PhysicalNames", _) => contents.names(&mut file)?,
            ("Entities", Version::V40 | Version::V41) => contents.entities(&mut file, false)?,
            ("PartitionedEntities", Version::V40 | Version::V41) => contents.entities(&mut file, true)?,
            ("Nodes", Version::V2) => contents.node_list(&mut file, false)?,
            ("ParametricNodes", Version::V2) => contents.node_list(&mut file, true)?,
            ("Elements", Version::V2) => contents.element_list(&mut file)?,
            ("Nodes", _) => contents.node_blocks(&mut file)?,
            ("Elements", _) => contents.element_blocks(&mut file)?,
            (other, _) => {
                contents.periodic |= other == "Periodic" && contents.has_links(&mut file);
                file.skip_section()?;
                continue;
            }
        }
        file.expect_end()?;
    }
    if contents.version == Version::Unknown {
        return Err(Error::input("this is not a Gmsh mesh: it has no $MeshFormat section"));
    }
    if contents.elements.is_empty() {
        return Err(Error::input("the file has no elements; it is truncated, or was saved before meshing"));
    }
    let has_all_nodes = contents.node_numbers.keys().all(|&tag| tag <= contents.points.len() as u64);
    contents.pieces.check_whole(has_all_nodes).map(|()| contents)
}

impl Contents {
    fn format(&mut self, file: &mut Cursor) -> Result<()> {
        file.binary = false;
        let version: f64 = file.text("a version")?;
        self.version = match (version * 10.0).round() as i64 {
            20..=22 => Version::V2,
            40 => Version::V40,
            41 => Version::V41,
            _ => return Err(file.error(format!("format {version} is not supported; save as 2.2, 4.0 or 4.1"))),
        };
        let (binary, width) = (file.int()? != 0, file.int()?);
        if binary {
            if width != 4 && width != 8 {
                return Err(file.error(format!("the data size is {width}, not 4 or 8")));
            }
            *(if self.version == Version::V2 { &mut file.real_width } else { &mut file.size_width }) = width as usize;
            file.line();
            (file.binary, file.big_endian) = (true, false);
            match file.int()? {
                1 => {}
                0x0100_0000 => file.big_endian = true,
                _ => return Err(file.error("the byte-order check fails; the binary file is corrupt")),
            }
        }
        Ok(())
    }

    fn has_links(&self, file: &mut Cursor) -> bool {
        let links = match self.version {
            Version::V41 => file.size(),
            Version::V40 => file.int().map(i64::unsigned_abs),
            _ => file.text("a count"),
        };
        !matches!(links, Ok(0))
    }

    fn group(&mut self, file: &Cursor, dimension: usize, number: i64) -> Result<usize> {
        if self.labels.groups.len().max(self.labels.count()) >= MOST_GROUPS {
            return Err(file.error(format!("more than {MOST_GROUPS} physical groups")));
        }
        // A negative number only reverses the orientation.
        Ok(self.labels.group(dimension, number.saturating_abs()))
    }

    fn names(&mut self, file: &mut Cursor) -> Result<()> {
        let count = file.text("a count")?;
        for _ in 0..file.plausible(count, "names")? {
            let (dimension, number) = (file.text("a dimension")?, file.text("a group number")?);
            let name = decoded(file.line().unwrap_or_default());
            let group = self.group(file, dimension, number)?;
            self.labels.groups[group].name = Some(name.trim_matches('"').to_owned()).filter(|name| !name.is_empty());
        }
        Ok(())
    }

    fn entities(&mut self, file: &mut Cursor, partitioned: bool) -> Result<()> {
        let ints = |file: &mut Cursor| (0..file.count("tags")?).map(|_| file.int()).collect::<Result<Vec<i64>>>();
        if partitioned {
            self.pieces.declared = Some(file.size()?);
            (0..2 * file.count("ghost entities")?).try_for_each(|_| file.int().map(drop))?;
        }
        let counts = (0..4).map(|_| file.count("entities")).collect::<Result<Vec<usize>>>()?;
        for (dimension, count) in counts.into_iter().enumerate() {
            for _ in 0..count {
                let tag = file.int()?;
                let mut parent_dimension = dimension as i64;
                if partitioned {
                    (parent_dimension, _) = (file.int()?, file.int()?);
                    ints(file)?.into_iter().for_each(|partition| self.pieces.add(dimension, partition));
                }
                file.skip_reals(if dimension == 0 && self.version == Version::V41 { 3 } else { 6 })?;
                let mut numbers = ints(file)?;
                // A border between partitions inherits the groups of the cells that it cuts through.
                numbers.retain(|_| parent_dimension == dimension as i64);
                let groups =
                    numbers.iter().map(|&number| self.group(file, dimension, number)).collect::<Result<_>>()?;
                self.entity_labels.insert((dimension as i64, tag), self.labels.label(groups));
                if dimension > 0 {
                    ints(file)?;
                }
            }
        }
        Ok(())
    }

    fn tag(&self, file: &mut Cursor) -> Result<u64> {
        if self.version == Version::V41 { file.size() } else { Ok(file.int()? as u64) }
    }

    fn node(&mut self, file: &mut Cursor, tag: u64) -> Result<()> {
        let point = [file.real()?, file.real()?, file.real()?];
        if !point.iter().all(|x| x.abs() < 1e90) {
            return Err(file.error(format!("node {tag} has the coordinates {point:?}")));
        }
        let number = *self.node_numbers.entry(tag).or_insert(self.points.len() as u32) as usize;
        match self.points.get(number) {
            None => self.points.push(point),
            Some(&earlier) if earlier == point => {}
            Some(_) => return Err(file.error(format!("node {tag} is defined twice"))),
        }
        Ok(())
    }

    fn node_list(&mut self, file: &mut Cursor, parametric: bool) -> Result<()> {
        for _ in 0..file.count_line("nodes")? {
            let tag = self.tag(file)?;
            self.node(file, tag)?;
            if parametric {
                let (dimension, _) = (file.int()?, file.int()?);
                file.skip_reals(if dimension == 1 || dimension == 2 { dimension as usize } else { 0 })?;
            }
        }
        Ok(())
    }

    /// Reads the head of $Nodes or $Elements in format 4 and returns the number of blocks.
    fn blocks(&self, file: &mut Cursor, what: &str) -> Result<usize> {
        let blocks = file.count("blocks")?;
        file.count(what)?;
        if self.version == Version::V41 {
            // The least and the greatest tag.
            file.size()?;
            file.size()?;
        }
        Ok(blocks)
    }

    /// The dimension and tag of a block's entity, which 4.0 and 4.1 write in opposite orders.
    fn entity(&self, file: &mut Cursor) -> Result<(i64, i64)> {
        let (first, second) = (file.int()?, file.int()?);
        Ok(if self.version == Version::V41 { (first, second) } else { (second, first) })
    }

    fn node_blocks(&mut self, file: &mut Cursor) -> Result<()> {
        for _ in 0..self.blocks(file, "nodes")? {
            let (dimension, _) = self.entity(file)?;
            let parameters = if file.int()? == 0 { 0 } else { dimension.clamp(0, 3) as usize };
            let count = file.count("nodes")?;
            let tags_first = if self.version == Version::V41 { count } else { 0 };
            let tags = (0..tags_first).map(|_| file.size()).collect::<Result<Vec<u64>>>()?;
            for node in 0..count {
                let tag = if let Some(&tag) = tags.get(node) { tag } else { self.tag(file)? };
                self.node(file, tag)?;
                file.skip_reals(parameters)?;
            }
        }
        Ok(())
    }

    fn element(&mut self, file: &mut Cursor, tag: u64, (shape, nodes): (Shape, usize), label: u32) -> Result<()> {
        let mut corners = [0; 4];
        for corner in &mut corners[..shape.corners()] {
            *corner = self.tag(file)?;
        }
        let edges = if shape.is_of_second_order(nodes) { shape.edges() } else { &[] };
        for &[a, b] in edges {
            let middle = self.tag(file)?;
            self.middles.push([corners[a], corners[b], middle]);
        }
        (shape.corners() + edges.len()..nodes).try_for_each(|_| self.tag(file).map(drop))?;
        self.elements.push(Element {
            tag,
            shape,
            higher_order: nodes > shape.corners() && !shape.is_of_second_order(nodes),
            label,
            corners,
        });
        Ok(())
    }

    fn element_list(&mut self, file: &mut Cursor) -> Result<()> {
        let mut left = file.count_line("elements")?;
        while left > 0 {
            // A binary file gives the type and the number of tags once for a run of elements.
            let run = if file.binary { Some((file.int()?, file.int()?, file.int()?)) } else { None };
            let count = run.map_or(1, |(_, count, _)| count);
            if count < 1 || count as u64 > left as u64 {
                return Err(file.error(format!("a run of {count} elements does not fit the section's count")));
            }
            left -= count as usize;
            for _ in 0..count {
                let tag = self.tag(file)?;
                let (kind, tags) =
                    if let Some((kind, _, tags)) = run { (kind, tags) } else { (file.int()?, file.int()?) };
                let kind = Shape::of_type(kind).map_err(|cause| file.error(cause))?;
                let physical = if tags > 0 { file.int()? } else { 0 };
                for place in 1..tags {
                    // After the entity come the number of partitions and the element's own.
                    match (place, file.int()?) {
                        (3, partition) if partition > 0 => self.pieces.add(kind.0.dimension(), partition),
                        _ => {}
                    }
                }
                let key = (kind.0.dimension() as i64, physical);
                if physical != 0 && !self.entity_labels.contains_key(&key) {
                    let group = self.group(file, kind.0.dimension(), physical)?;
                    self.entity_labels.insert(key, self.labels.label(vec![group]));
                }
                self.element(file, tag, kind, self.entity_labels.get(&key).copied().unwrap_or(0))?;
            }
        }
        Ok(())
    }

    fn element_blocks(&mut self, file: &mut Cursor) -> Result<()> {
        for _ in 0..self.blocks(file, "elements")? {
            let label = self.entity_labels.get(&self.entity(file)?).copied().unwrap_or(0);
            let kind = Shape::of_type(file.int()?).map_err(|cause| file.error(cause))?;
            for _ in 0..file.count("elements")? {
                let tag = self.tag(file)?;
                self.element(file, tag, kind, label)?;
            }
        }
        Ok(())
    }
}
