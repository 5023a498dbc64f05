"""VTK's XML files, for Lagrange cells that share no nodes.

DOLFINx writes these files as text, and VTK's own writer takes longer to import than a small run
takes to finish. Here the arrays go to the file as they lie in memory.
"""

import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import count
from math import comb
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import basix
import dolfinx
import numpy as np
from numpy.typing import NDArray

from aposteriori_elasticity.arrays import Floats, Ints
from aposteriori_elasticity.numerics.simplex import CELL_TYPES, barycentric

_LAGRANGE_CELLS = {2: 69, 3: 71}

type Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one rank, with their fields.

    Attributes:
        dim: 2 for triangles, 3 for tetrahedra.
        points: (cells, nodes, 3), with the nodes of `lagrange_nodes`.
        point_data: Arrays (cells, nodes) or (cells, nodes, components), by name.
        cell_data: Arrays (cells), by name.
    """

    dim: int
    points: Floats
    point_data: Arrays
    cell_data: Arrays

    def sections(self) -> dict[str, Arrays]:
        return {
            "Points": {"points": self.points},
            "PointData": self.point_data,
            "CellData": self.cell_data,
        }


@cache
def lagrange_nodes(dim: int, degree: int) -> Floats:
    """The barycentric coordinates of the nodes of VTK's cell, which are evenly spaced."""
    variant = basix.LagrangeVariant.equispaced
    points = basix.create_element(basix.ElementFamily.P, CELL_TYPES[dim], degree, variant).points
    cell = dolfinx.mesh.CellType.triangle if dim == 2 else dolfinx.mesh.CellType.tetrahedron
    order = dolfinx.cpp.io.perm_vtk(cell, len(points))
    return barycentric(points)[np.argsort(order)]


def write_piece(path: Path, grid: Grid) -> None:
    """Write one rank's grid as a .vtu file."""
    cells, nodes = grid.points.shape[:2]
    integer = np.int32 if cells * nodes < 2**31 else np.int64
    topology = {
        "connectivity": _connectivity(grid).astype(integer),
        "offsets": nodes * np.arange(1, cells + 1, dtype=integer),
        "types": np.full(cells, _LAGRANGE_CELLS[grid.dim], dtype=np.uint8),
    }
    root, content = _document("UnstructuredGrid")
    piece = SubElement(
        content, "Piece", NumberOfPoints=str(cells * nodes), NumberOfCells=str(cells)
    )
    blocks, offset = [], 0
    for title, arrays in (grid.sections() | {"Cells": topology}).items():
        section = SubElement(piece, title)
        for name, array in arrays.items():
            attributes = _attributes(name, array) | {"format": "appended", "offset": str(offset)}
            SubElement(section, "DataArray", attributes)
            blocks.append(array)
            offset += 8 + array.nbytes
    with path.open("wb") as file:
        file.write(tostring(root).removesuffix(b"</VTKFile>") + b'<AppendedData encoding="raw">_')
        for array in blocks:
            file.write(array.nbytes.to_bytes(8, sys.byteorder))
            file.write(np.ascontiguousarray(array).data)
        file.write(b"\n</AppendedData></VTKFile>\n")


def _connectivity(grid: Grid) -> Ints:
    """Order the points of each cell so that its volume is positive, as VTK expects."""
    dim, (cells, nodes) = grid.dim, grid.points.shape[:2]
    degree = next(p for p in count(1) if comb(p + dim, dim) == nodes)
    places = lagrange_nodes(dim, degree)
    # Where each node goes when the first two vertices change places.
    mirrored = np.abs(places[:, None, [1, 0, *range(2, dim + 1)]] - places).sum(axis=2).argmin(1)
    sides = grid.points[:, 1 : dim + 1, :dim] - grid.points[:, :1, :dim]
    orders = np.where(np.linalg.det(sides)[:, None] < 0, mirrored, np.arange(nodes))
    return nodes * np.arange(cells)[:, None] + orders


def write_index(path: Path, grid: Grid, pieces: Iterable[str]) -> None:
    """Write the .pvtu file that lists the pieces. Each piece has the arrays of `grid`."""
    root, content = _document("PUnstructuredGrid")
    for title, arrays in grid.sections().items():
        section = SubElement(content, f"P{title}")
        for name, array in arrays.items():
            SubElement(section, "PDataArray", _attributes(name, array))
    for piece in pieces:
        SubElement(content, "Piece", Source=piece)
    path.write_bytes(tostring(root) + b"\n")


def _document(kind: str) -> tuple[Element, Element]:
    order = f"{sys.byteorder.capitalize()}Endian"
    root = Element("VTKFile", type=kind, version="2.2", byte_order=order, header_type="UInt64")
    return root, SubElement(root, kind)


def _attributes(name: str, array: NDArray[Any]) -> dict[str, str]:
    kind = array.dtype.name.capitalize().replace("Uint", "UInt")
    components = array.shape[2] if array.ndim == 3 else 1
    return {"Name": name, "type": kind, "NumberOfComponents": str(components)}
