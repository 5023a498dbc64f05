"""The positions of Nastran's grid points, which may be given in nested coordinate systems."""

import numpy as np

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.formats.nastran.cards import Cards
from aposteriori_elasticity.meshing.formats.numbers import fortran_real
from aposteriori_elasticity.meshing.raw.mesh import Numbering, rows_by_tag

SYSTEMS = ("CORD1R", "CORD1C", "CORD1S", "CORD2R", "CORD2C", "CORD2S")


class Grids:
    """The `numbering` of the GRID cards, and their `points` in the basic coordinate system."""

    def __init__(self, cards: Cards) -> None:
        default = next((card[1] for card in cards.get("GRDSET", ())), "") or "0"
        # A card may be repeated, as when two included files share a node.
        listed = list(dict.fromkeys(tuple(card[:5]) for card in cards["GRID"]))
        self.numbering = Numbering(np.array([int(card[0]) for card in listed]))
        self._systems = np.array([int(card[1] or default) for card in listed])
        self._given = np.array([[fortran_real(w) for w in (*card, "")[2:5]] for card in listed])
        self._definitions = {
            int(own[0]): (name, own)
            for name in SYSTEMS
            for card in cards.get(name, ())
            for own in ((card[:4], card[4:8]) if "1" in name else (card + [""] * 8,))
            if own and own[0]
        }
        self.points = np.empty_like(self._given)
        for system, rows in rows_by_tag(self._systems).items():
            self.points[rows] = self._in_basic(self._given[rows], system, ())

    def _in_basic(self, given: Floats, system: int, within: tuple[int, ...]) -> Floats:
        """Convert coordinates from `system` to the basic one.

        `within` lists the systems that are being resolved, to detect a circular definition.
        """
        if system == 0:
            return given
        if system not in self._definitions or system in within:
            raise InputError(
                f"Coordinate system {system} is not defined by a CORD1 or CORD2 card, or depends "
                "on itself. Export the grid points in the basic system."
            )
        name, card = self._definitions[system]
        origin, on_z, in_xz = self._three_points(name, card, (*within, system))
        z, y = on_z - origin, np.cross(on_z - origin, in_xz - origin)
        if not y.any():
            raise InputError(f"The points of coordinate system {system} are in line. Correct them.")
        axes = np.array([np.cross(y, z), y, z])
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        return np.asarray(origin + _cartesian(given, name[-1]) @ axes)

    def _three_points(self, name: str, card: list[str], within: tuple[int, ...]) -> Floats:
        """Return a system's origin, a point on its z axis and one in its x-z plane."""
        if "2" in name:
            given = np.reshape([fortran_real(word) for word in card[2:11]], (3, 3))
            return self._in_basic(given, int(card[1] or 0), within)
        rows: Ints = self.numbering.rows(np.array(card[1:4], dtype=np.int64))
        return np.concatenate(
            [self._in_basic(self._given[[row]], self._systems[row], within) for row in rows]
        )


def _cartesian(given: Floats, kind: str) -> Floats:
    """Convert rectangular, cylindrical or spherical coordinates, with angles in degrees."""
    r, (theta, phi) = given[:, 0], np.radians(given[:, 1:].T)
    if kind == "C":
        return np.column_stack([r * np.cos(theta), r * np.sin(theta), given[:, 2]])
    if kind == "S":
        across = r * np.sin(theta)
        return np.column_stack([across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)])
    return given
