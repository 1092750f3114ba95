// gmsh -2 two_materials.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 0.5, 0.25};
Rectangle(2) = {0.5, 0, 0, 0.5, 0.25};
Coherence;
Physical Surface("sand") = {1};
Physical Surface("silt") = {2};
Physical Curve("inlet") = Curve In BoundingBox{-0.01, -1, -1, 0.01, 1, 1};
Physical Curve("outlet") = Curve In BoundingBox{0.99, -1, -1, 1.01, 1, 1};
Mesh.MeshSizeMax = 0.07;
