"""Meshing a geometry with gmsh, and repairing the cells that would curve badly."""
