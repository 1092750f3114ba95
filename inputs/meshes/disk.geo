// gmsh -2 disk.geo
SetFactory("OpenCASCADE");
Disk(1) = {0, 0, 0, 0.25};
Physical Surface("domain") = {1};
Physical Curve("wall") = {1};
Mesh.MeshSizeMax = 0.03;
