"""STEP, BREP and IGES files: their import, their names, and gaps between solids."""
