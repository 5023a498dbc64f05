"""Comparisons with NGSolve and with a plain DOLFINx script."""
