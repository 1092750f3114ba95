//! The XDMF indices that ParaView opens.

use super::{Extras, Folder, FrontSize, RESULTS_VERSION};

#[derive(Clone, Copy)]
pub(super) struct Mesh {
    pub corners: usize,
    pub nodes: u64,
    pub cells: u64,
    pub index_bytes: usize,
}

const REAL: (&str, usize) = ("Float", 8);
const INTEGER: (&str, usize) = ("Int", 4);

fn item(file: &str, name: &str, shape: impl std::fmt::Display, (kind, bytes): (&str, usize)) -> String {
    format!(
        r#"<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="{bytes}" Format="HDF">{file}:/{name}</DataItem>"#
    )
}

fn attribute(name: &str, kind: &str, center: &str, item: String) -> String {
    format!(r#"<Attribute Name="{name}" AttributeType="{kind}" Center="{center}">{item}</Attribute>"#)
}

/// A frame whose cells and points are in these two `files`.
fn grid(number: usize, time: f64, mesh: Mesh, files: [&str; 2], attributes: &[String]) -> String {
    let Mesh { corners, nodes, cells, index_bytes } = mesh;
    let topology = ["Polyvertex", "Polyline", "Triangle", "Tetrahedron"][corners - 1];
    let connectivity = item(files[0], "cells", format!("{cells} {corners}"), ("Int", index_bytes));
    let points = item(files[1], "points", format!("{nodes} 3"), REAL);
    let attributes: String = attributes.iter().map(|attribute| format!("        {attribute}\n")).collect();
    format!(
        r#"      <Grid Name="frame_{number}" GridType="Uniform">
        <Time Value="{time:e}"/>
        <Topology TopologyType="{topology}" NumberOfElements="{cells}" NodesPerElement="{corners}">{connectivity}</Topology>
        <Geometry GeometryType="XYZ">{points}</Geometry>
{attributes}      </Grid>
"#
    )
}

/// One temporal collection in which every frame is complete by itself: the form that all of ParaView's readers accept.
fn collection(name: &str, frames: String) -> String {
    format!(
        r#"<?xml version="1.0" encoding="utf-8"?>
<!-- xmesh results, format {RESULTS_VERSION} -->
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="{name}" GridType="Collection" CollectionType="Temporal">
{frames}    </Grid>
  </Domain>
</Xdmf>
"#
    )
}

/// The first `old` frames have only the fields of format 1.
pub(super) fn solution(mesh: Mesh, times: &[f64], old: usize, extras: &[Extras]) -> String {
    let frame = |(number, &time): (usize, &f64)| {
        let file = Folder::frame_name(number);
        let of_nodes = |name: &str, kind| attribute(name, "Scalar", "Node", item(&file, name, mesh.nodes, kind));
        let of_cells =
            |file: &str, name: &str, kind| attribute(name, "Scalar", "Cell", item(file, name, mesh.cells, kind));
        let mut fields = vec![
            of_nodes("u", REAL),
            of_nodes("pressure", REAL),
            of_nodes("state", INTEGER),
            attribute("displacement", "Vector", "Node", item(&file, "displacement", format!("{} 3", mesh.nodes), REAL)),
            of_cells(&file, "rank", INTEGER),
        ];
        if number >= old {
            fields.push(of_nodes("arrival_time", REAL));
            fields.extend([of_cells(Folder::MESH, "kappa", REAL), of_cells(Folder::MESH, "group", INTEGER)]);
        }
        let (extras, further) = (extras.get(number).copied().unwrap_or_default(), Folder::fields_name(number));
        if extras.bed {
            fields.extend(
                ["bed", "head"].map(|name| attribute(name, "Scalar", "Node", item(&further, name, mesh.nodes, REAL))),
            );
        }
        if extras.flux {
            fields.push(attribute("flux", "Vector", "Cell", item(&further, "flux", format!("{} 3", mesh.cells), REAL)));
        }
        grid(number, time, mesh, [Folder::MESH, &file], &fields)
    };
    collection("solution", times.iter().enumerate().map(frame).collect())
}

/// The last frames have these `fronts`, of pieces with so many `corners`.
pub(super) fn front(corners: usize, times: &[f64], fronts: &[FrontSize]) -> String {
    let frame = |(number, &FrontSize { nodes, cells }): (usize, &FrontSize)| {
        let file = Folder::front_name(number);
        grid(number, times[number], Mesh { corners, nodes, cells, index_bytes: 8 }, [&file; 2], &[])
    };
    collection("front", (times.len() - fronts.len()..).zip(fronts).map(frame).collect())
}
