// gmsh -3 ball.geo
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 0.23};
Physical Volume("domain") = {1};
Mesh.MeshSizeMax = 0.05;
