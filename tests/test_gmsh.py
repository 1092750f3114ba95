"""Gmsh files as they really come."""

import csv
import re
import struct

import numpy as np
import pytest
from conftest import assert_same_frames
from reference.meshes import run_gmsh
from results import ROOT, xmesh

SHARED = ROOT.parent / "shared/meshes"
SQUARE = "Rectangle(1) = {0, 0, 0, 1, 1};"
GROUPS = SQUARE + 'Physical Surface("ground", 7) = {1}; Physical Curve("west side", 3) = {4};'
FLOW = {"initial.u": "0.3 - x", "time.end": 0.2, "time.steps": 4, "mesh.refine": 0}


def checked(tmp_path, mesh, settings=None):
    (tmp_path / "case.toml").write_text("equation.m = 1\ninitial.u = 1\ntime.end = 1\n")
    return xmesh(["check", tmp_path / "case.toml"], {"mesh.file": str(mesh)} | (settings or {}))


def cells_and_measure(done):
    assert done.returncode == 0, done.stderr
    cells, measure = re.search(r"(\d+) cells, \d+ nodes, measure (\S+)", done.stdout).groups()
    return int(cells), pytest.approx(float(measure), rel=1e-12)


def meshed(tmp_path, geometry, *options, dimension=2):
    run_gmsh(geometry, dimension, 0.2, tmp_path / "mesh.msh", *options)
    return tmp_path / "mesh.msh"


def shared_meshes():
    index = SHARED / "INDEX.tsv"
    return list(csv.DictReader(index.read_text().splitlines(), delimiter="\t")) if index.exists() else []


@pytest.mark.parametrize("entry", [pytest.param(entry, id=entry["file"]) for entry in shared_meshes()])
def test_files_from_other_projects(run, tmp_path, entry):
    done = checked(tmp_path, SHARED / entry["file"])
    if "tilted" in entry["quirk"] or "not planar" in entry["quirk"]:
        assert done.returncode == 2 and "tilted or curved surface" in done.stderr
        return
    cells, measure = cells_and_measure(done)
    split = re.search(r"(\d+) quadrilaterals", done.stderr)
    assert (cells - int(split[1] if split else 0), float(entry["measure"])) == (int(entry["cells"]), measure)
    assert ("periodicity is not applied" in done.stderr) == ("Periodic" in entry["quirk"])
    assert "read by their corners" not in done.stderr
    settings = {
        "mesh.file": str(SHARED / entry["file"]),
        "mesh.refine": 1,
        "initial.u": "x - y + 0.05",
        "time.steps": 3,
    }
    assert run("barenblatt", settings | {"time.end": 0.01}, ranks=2).violations() == []


@pytest.mark.parametrize("options", ["msh22", "msh22 -bin", "msh40", "msh41 -bin", "msh41 -part_ghosts -part_no_topo"])
def test_a_piece_of_a_split_mesh_is_refused(tmp_path, options):
    options = ["-part", "3", "-format", *options.split()]
    assert cells_and_measure(checked(tmp_path, meshed(tmp_path, GROUPS, *options)))[1] == 1
    meshed(tmp_path, GROUPS, *options, "-part_split")
    for piece in (1, 2, 3):
        done = checked(tmp_path, tmp_path / f"mesh_{piece}.msh")
        assert done.returncode == 2 and f"only partition {piece}" in done.stderr


# Gmsh takes half a minute to set up the two higher orders.
@pytest.mark.parametrize("order", range(6, 9))
@pytest.mark.slow
def test_incomplete_tetrahedra_of_high_order(tmp_path, order):
    geometry = "Box(1) = {0, 0, 0, 0.2, 0.2, 0.2}; Mesh.SecondOrderIncomplete = 1;"
    mesh = meshed(tmp_path, geometry, "-order", str(order), dimension=3)
    assert re.search(rf"^3 1 {73 + order} ", mesh.read_text(), re.MULTILINE)
    assert cells_and_measure(checked(tmp_path, mesh))[1] == 0.008


def test_every_format_gives_the_same_run(run, tmp_path):
    def solved(*options):
        settings = {"mesh.file": str(meshed(tmp_path, GROUPS, *options)), 'boundary."west side".value': 0.3}
        return run("barenblatt", FLOW | settings | {"equation.kappa.7": 2})

    reference = solved("-format", "msh41")
    for options in [
        ["-format", "msh22"],
        ["-format", "msh22", "-bin"],
        ["-format", "msh22", "-save_parametric"],
        ["-format", "msh40"],
        ["-format", "msh41", "-bin"],
        ["-format", "msh41", "-save_all", "-save_parametric"],
        ["-format", "msh41", "-order", "3"],
        ["-format", "msh41", "-part", "3"],
    ]:
        result = solved(*options)
        assert np.sort(result[-1].u) == pytest.approx(np.sort(reference[-1].u), abs=1e-9), options


@pytest.mark.parametrize("version, size, endian", [("4.1", 4, "<"), ("4.1", 8, ">"), ("4.0", 4, "<"), ("4.0", 8, "<")])
def test_binary_layouts_that_this_gmsh_does_not_write(tmp_path, version, size, endian):
    def pack(layout, *values):
        return struct.pack(endian + layout.replace("s", {4: "I", 8: "Q"}[size]), *values)

    tags, points = [10, 25, 30, 77], [(0, 0, 5), (2, 0, 5), (2, 1, 5), (0, 1, 5)]
    triangles = [1, 10, 25, 30, 2, 10, 77, 30]
    if version == "4.1":
        nodes = (
            pack("ssssiiis", 1, 4, 10, 77, 2, 1, 0, 4) + pack("ssss", *tags) + b"".join(pack("ddd", *p) for p in points)
        )
        elements = pack("ssssiiis", 1, 2, 1, 2, 2, 1, 2, 2) + pack("s" * 8, *triangles)
    else:
        nodes = pack("ssiiis", 1, 4, 1, 2, 0, 4) + b"".join(pack("iddd", tag, *p) for tag, p in zip(tags, points))
        elements = pack("ssiiis", 1, 2, 1, 2, 2, 2) + pack("i" * 8, *triangles)
    sections = {"MeshFormat": f"{version} 1 {size}\n".encode() + pack("i", 1), "Nodes": nodes, "Elements": elements}
    (tmp_path / "mesh.msh").write_bytes(
        b"".join(b"$%s\n%s\n$End%s\n" % (n.encode(), b, n.encode()) for n, b in sections.items())
    )
    assert cells_and_measure(checked(tmp_path, tmp_path / "mesh.msh")) == (2, 2)


@pytest.mark.parametrize("version", ["msh22", "msh41"])
def test_an_entity_in_several_groups_counts_once(tmp_path, version):
    mesh = meshed(
        tmp_path, GROUPS + 'Physical Surface("all") = {1}; Physical Curve("rim") = {1:4};', "-format", version
    )
    assert cells_and_measure(checked(tmp_path, mesh, {"equation.kappa.all": 2, "boundary.rim.value": 1}))[1] == 1
    assert "two values" in checked(tmp_path, mesh, {"equation.kappa.all": 2, "equation.kappa.ground": 3}).stderr
    assert "two conditions" in checked(tmp_path, mesh, {"boundary.rim.value": 1, "boundary.3.inflow": 1}).stderr


def test_lines_inside_the_domain_are_no_walls(run, tmp_path):
    crack = "Point(8) = {0.2, 0.1, 0}; Point(9) = {0.2, 0.9, 0}; Line(9) = {8, 9}; Curve{9} In Surface{1};"
    labelled = meshed(tmp_path, GROUPS + crack + 'Physical Curve("crack") = {9};')
    assert "on the boundary" in checked(tmp_path, labelled, {"boundary.crack.value": 1}).stderr
    first = run("barenblatt", FLOW | {"mesh.file": str(labelled)})
    assert_same_frames(first, run("barenblatt", FLOW | {"mesh.file": str(meshed(tmp_path, GROUPS + crack))}))


def test_quadrilaterals_lines_and_a_raised_plane(run, tmp_path):
    done = checked(tmp_path, meshed(tmp_path, "Rectangle(1) = {0, 0, 3, 1, 1}; Recombine Surface{1};"))
    assert cells_and_measure(done)[1] == 1 and "quadrilaterals" in done.stderr
    result = run("barenblatt", FLOW | {"mesh.file": str(tmp_path / "mesh.msh"), "mesh.refine": 2})
    assert (result[-1].points[:, 2] == 3).all() and result.violations() == []
    line = meshed(tmp_path, "Point(1) = {2, 0, 0}; Point(2) = {0, 0, 0}; Line(1) = {1, 2};", dimension=1)
    assert run("barenblatt", FLOW | {"mesh.file": str(line), "mesh.refine": 3}, ranks=2).violations() == []


TWO_TRIANGLES = """$MeshFormat
2.2 0 8
$EndMeshFormat
$Comments
$Nodes are below
$EndComments
$Nodes
5
1 0 0 0
2 1 0 0
7 1 1 0
9 0 1 0
12 5 5 5
$EndNodes
$Elements
2
1 2 0 1 2 7
2 2 0 1 9 7
$EndElements
"""


def test_gaps_unused_nodes_unknown_sections_and_crlf(tmp_path):
    (tmp_path / "mesh.msh").write_bytes(TWO_TRIANGLES.replace("\n", "\r\n").encode("utf-8-sig"))
    assert cells_and_measure(checked(tmp_path, tmp_path / "mesh.msh")) == (2, 1)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "latin-1"])
def test_a_name_of_a_group_keeps_its_letters(tmp_path, encoding):
    mesh = meshed(tmp_path, GROUPS)
    mesh.write_bytes(mesh.read_text().replace("west side", "sø").encode(encoding))
    done = checked(tmp_path, mesh, {'boundary."sø".value': 0})
    assert done.returncode == 0 and "sø (number 3" in done.stdout


@pytest.mark.parametrize(
    "change, cause",
    [
        (("1 9 7\n$EndElements\n", "1 9"), "truncated"),
        (("1 9 7", "1 8 7"), "names node 8"),
        (("9 0 1 0", "9 2 2 0"), "zero measure"),
        (("9 0 1 0", "9 2 0 0"), "overlap"),
        (("9 0 1 0", "9 0 1 0.5"), "tilted or curved"),
        (("9 0 1 0", "9 0 nan 0"), "node 9"),
        (("9 0 1 0", "9 0 0,5 0"), "decimal comma"),
        (("2 2 0 1 9 7", "2 5 0 1 2 7 9 1 2 7 9"), "hexahedron"),
        (("2.2 0 8", "5.0 0 8"), "format 5"),
    ],
)
def test_bad_meshes_name_their_cause(failure, tmp_path, change, cause):
    (tmp_path / "mesh.msh").write_text(TWO_TRIANGLES.replace(*change))
    message = failure("barenblatt", {"mesh.file": str(tmp_path / "mesh.msh")})
    assert cause in message and "mesh.msh" in message
