"""Equilibration in curved cells. The page docs/theory/curved-cells.md has the method."""
