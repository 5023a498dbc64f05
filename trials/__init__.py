"""Seeded random problems that test the guarantee against independently computed true errors."""

import aposteriori_elasticity  # noqa: F401  It must come before DOLFINx.
