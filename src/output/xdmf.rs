//! The XDMF index that ParaView opens.

use super::{Folder, RESULTS_VERSION};

/// One temporal collection in which every frame is complete by itself: the form that all of ParaView's readers accept.
pub fn index(corners: usize, nodes: u64, cells: u64, index_bytes: usize, times: &[f64]) -> String {
    let topology = ["Polyline", "Triangle", "Tetrahedron"][corners - 2];
    let item = |file: &str, name: &str, shape: String, kind: &str, bytes: usize| {
        format!(
            r#"<DataItem Dimensions="{shape}" NumberType="{kind}" Precision="{bytes}" Format="HDF">{file}:/{name}</DataItem>"#
        )
    };
    let attribute = |name: &str, kind: &str, center: &str, item: String| {
        format!(r#"        <Attribute Name="{name}" AttributeType="{kind}" Center="{center}">{item}</Attribute>"#)
    };
    let frame = |(number, time): (usize, &f64)| {
        let file = Folder::frame_name(number);
        let vector = |name: &str| item(&file, name, format!("{nodes} 3"), "Float", 8);
        let scalar = |name: &str, kind, bytes| {
            attribute(name, "Scalar", "Node", item(&file, name, nodes.to_string(), kind, bytes))
        };
        let connectivity = item(Folder::MESH, "cells", format!("{cells} {corners}"), "Int", index_bytes);
        [
            format!(r#"      <Grid Name="frame_{number}" GridType="Uniform">"#),
            format!(r#"        <Time Value="{time:e}"/>"#),
            format!(
                r#"        <Topology TopologyType="{topology}" NumberOfElements="{cells}" NodesPerElement="{corners}">{connectivity}</Topology>"#
            ),
            format!(r#"        <Geometry GeometryType="XYZ">{}</Geometry>"#, vector("points")),
            scalar("u", "Float", 8),
            scalar("pressure", "Float", 8),
            scalar("state", "Int", 4),
            attribute("displacement", "Vector", "Node", vector("displacement")),
            attribute("rank", "Scalar", "Cell", item(&file, "rank", cells.to_string(), "Int", 4)),
            "      </Grid>\n".into(),
        ]
        .join("\n")
    };
    let frames: String = times.iter().enumerate().map(frame).collect();
    format!(
        r#"<?xml version="1.0" encoding="utf-8"?>
<!-- xmesh results, format {RESULTS_VERSION} -->
<Xdmf Version="3.0">
  <Domain>
    <Grid Name="solution" GridType="Collection" CollectionType="Temporal">
{frames}    </Grid>
  </Domain>
</Xdmf>
"#
    )
}
