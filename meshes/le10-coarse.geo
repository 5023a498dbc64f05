// NAFEMS LE10 with the few large cells that suit curved elements of degree 4.
Include "le10.geo";
Field[1].F = "200 + 0.5 * Sqrt((x - 2000)^2 + y^2 + (z - 300)^2)";
Mesh.MeshSizeMax = 600;
