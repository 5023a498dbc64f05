"""How the region of a `where` lies on the mesh, and what to do where its border crosses cells."""
