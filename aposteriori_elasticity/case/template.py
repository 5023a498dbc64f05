"""A commented case file for a given mesh."""

import json
from pathlib import Path

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.meshing.body import KINDS, Body, Group

_TEMPLATE = """\
# Save this in the current folder, go through the lines marked EDIT, and then:
#     aposteriori run case.toml
# Any consistent units will do, such as mm, N and MPa.
format = 1
mesh = {mesh}
{mesh_size}{model}# degree = 2  # or 3, or 4; default: "auto"

{groups}

[[material]]  # Add `on` or `where` to give parts of the body a [[material]] each.
E = 210e3  # EDIT: Young's modulus
nu = 0.3  # EDIT: Poisson's ratio
# density = 7.85e-9  # in tonnes per cubic mm

[[support]]
{constrained}  # EDIT: the part that is held
displacement = {zero}  # or, for a roller, some of {components}

[[load]]
{loaded}  # EDIT: the part that is loaded
traction = {traction}  # EDIT: force per area, as numbers or formulas like "-10*x"; or pressure = 1
# force = {traction}  # in place of traction: a total force; or `bearing`, for a pin in a hole

# [[load]]
# gravity = {gravity}  # needs a density

# [[quantity]]  # Gets an interval that holds its true value.
# name = "deflection"
# kind = "displacement"  # its mean; or "stress", or "reaction"
# {measured}
# component = "{last_axis}"

[adapt]  # Remove this table to solve and bound on the given mesh alone.
tolerance = 0.05  # on the bound, relative to the solution's energy norm
# goal = "deflection"  # puts the tolerance on that quantity instead
# method = "remesh"  # or "bisect", which is the default for most goals
# max_dofs = 2_000_000"""

_PICKING = """\
# The part does not say where it is held or loaded, so this case runs only once you do.
#     aposteriori inspect PART --page faces.html
# writes a view in which a click on a face gives its `near` line. A face's name or number,
# as in `on = 7`, or a condition such as where = "x = 0", may stand instead."""


def case_template(mesh: Path, body: Body, mesh_size: float | None = None) -> str:
    """A case file with one support and one load. Collective.

    It runs as it is, except for a STEP, BREP or IGES file. Nothing there says which faces are held
    or loaded, so the user must fill them in.
    """
    dim, has_shapes = body.dim, getattr(body.cad, "has_shapes", False)
    blank = f"# near = [{', '.join('xyz'[:dim])}]"
    constrained, loaded = (blank, blank) if has_shapes else _places(body)
    size = f"mesh_size = {mesh_size}" if mesh_size else f"# mesh_size = {body.diameter / 10:.2g}"
    return _TEMPLATE.format(
        mesh=quoted(mesh.as_posix()),
        mesh_size=f"{size}\n" if mesh_size or body.cad is not None else "",
        model='model = "plane strain"  # EDIT: or "plane stress"\n' if dim == 2 else "",
        groups=_PICKING if has_shapes else "\n".join(_group_lines(body)),
        last_axis="xyz"[dim - 1],
        constrained=constrained,
        loaded=loaded,
        measured=loaded.removeprefix("# "),
        zero=[0] * dim,
        components=", ".join(f"u{axis} = 0" for axis in "xyz"[:dim]),
        traction=[0] * (dim - 1) + [-1],
        gravity=[0] * (dim - 1) + [-9810],
    )


def _places(body: Body) -> tuple[str, str]:
    """The places of the support and the load: two groups of facets, or else the body's ends."""
    facets = [
        group
        for group in body.groups
        if group.dim == body.dim - 1 and body.comm.allreduce(int(body.members(group).sum()))
    ]
    if len(facets) >= 2:
        return f"on = {_key(facets[0])}", f"on = {_key(facets[1])}"
    low, high = body.bounding_box
    axis = int(np.argmax(high - low))
    return _end(body, axis, low[axis], high[axis]), _end(body, axis, high[axis], low[axis])


def _end(body: Body, axis: int, end: float, other: float) -> str:
    """A `where` for one end of the body: its plane if it is flat, and else the nearest third."""
    corners_there = np.abs(body.cells.corners[:, :, axis] - end) <= 1e-12 * abs(other - end)
    if parallel.global_any(body.comm, corners_there.sum(axis=1) == body.dim):
        return f'where = "{"xyz"[axis]} = {end:.15g}"'
    return f'where = "{"xyz"[axis]} {"<" if end < other else ">"} {(2 * end + other) / 3:.15g}"'


def _group_lines(body: Body) -> list[str]:
    lines = [
        f"#     {kind}: {', '.join(keys)}"
        for dim, kind in reversed(list(enumerate(KINDS[body.dim])))
        if (keys := [_key(group) for group in body.groups if group.dim == dim])
    ]
    if not lines:
        return ['# The mesh has no groups. Select parts with conditions, such as where = "x = 0".']
    return [
        "# The groups for `on`. `aposteriori inspect MESH` shows where each one is.",
        *lines,
        '# A condition such as where = "x = 0" may stand instead.',
    ]


def _key(group: Group) -> str:
    return str(group.number) if group.name is None else quoted(group.name)


def quoted(text: str) -> str:
    """A TOML string in ASCII, which survives any terminal and any redirection to a file."""
    letters = (json.dumps(c)[1:-1] if ord(c) < 0x10000 else f"\\U{ord(c):08x}" for c in text)
    return f'"{"".join(letters)}"'
