"""Read the unit of a STEP file, and the names of its solids and faces. gmsh reports neither."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh

from aposteriori_elasticity.meshing.formats.numbers import decoded

_STRING = r"'(?:[^']|'')*'"
_TYPES = {2: "ADVANCED_FACE|FACE_SURFACE", 3: "MANIFOLD_SOLID_BREP|BREP_WITH_VOIDS|FACETED_BREP"}
# What exporters write where the user gave no name. A bare number would be taken for a tag.
_NO_NAME = re.compile(r"|none|solid|compound|\d+|=>.*|Open CASCADE .*", re.IGNORECASE)
_ESCAPE = re.compile(r"\\X([24])\\([0-9A-F]+)\\X0\\|\\X\\([0-9A-F]{2})|\\S\\(.)|\\\\|''")
# The entities that give one item a colour, in the order in which each refers to the one before.
_STYLE = (
    "FILL_AREA_STYLE_COLOUR('',{})",
    "FILL_AREA_STYLE('',({}))",
    "SURFACE_STYLE_FILL_AREA({})",
    "SURFACE_SIDE_STYLE('',({}))",
    "SURFACE_STYLE_USAGE(.BOTH.,{})",
    "PRESENTATION_STYLE_ASSIGNMENT(({}))",
)


def statements(path: Path) -> str:
    """Return the text of a STEP file without comments. Its line breaks have no meaning."""
    text = re.sub(r"[\r\n]", "", decoded(path.read_bytes()))
    return re.sub(rf"({_STRING})|/\*.*?\*/", lambda found: found[1] or "", text)


def length_units(text: str) -> list[str]:
    """Return the units of length of the file's shapes, such as "millimetre" or "inch"."""
    # Other units may be defined too, such as the one that an inch is expressed in.
    lists = re.findall(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)", text)
    used, units = set(re.findall(r"#\d+", " ".join(lists))), set()
    for number, body in re.findall(r"(#\d+)\s*=\s*\(([^;]*LENGTH_UNIT[^;]*)", text):
        converted = re.search(r"CONVERSION_BASED_UNIT\s*\(\s*'([^']*)", body)
        metric = re.search(r"SI_UNIT\s*\(\s*(?:\.(\w+)\.|\$)", body)
        if number in used and converted:
            units.add(converted[1].lower())
        elif number in used and metric:
            units.add(f"{metric[1] or ''}metre".lower())
    return sorted(units)


def meaningful(name: str) -> str:
    """Return the name, or "" if it is only an exporter's placeholder."""
    name = " ".join(name.split())
    return "" if _NO_NAME.fullmatch(name) else name


def import_named(text: str, dim: int) -> dict[int, str]:
    """Import the shapes once more, and return the name of each new face or solid that has one.

    gmsh passes on the colours of faces and solids, but not their names. So a copy of the file is
    imported, in which each name has a colour of its own. Nothing is imported if there are no names.
    """
    found = re.findall(rf"(#\d+)\s*=\s*(?:{_TYPES[dim]})\s*\(\s*({_STRING})", text)
    # Those with no name need a colour too, or gmsh gives them a neighbour's.
    names = {item: meaningful(_unescaped(string)) for item, string in found}
    if not any(names.values()):
        return {}
    colours = {name: tuple(k.to_bytes(3)) for k, name in enumerate(sorted(set(names.values())))}
    number, styles = max(map(int, re.findall(r"#(\d+)\s*=", text))), []
    for item, name in names.items():
        colour = ",".join(f"{channel / 255:.6f}" for channel in colours[name])
        for entity in (f"COLOUR_RGB('',{colour})", *_STYLE, f"STYLED_ITEM('',({{}}),{item})"):
            number += 1
            styles.append(f"#{number}={entity.format(f'#{number - 1}')};\n")
    # The file's own colours are turned into entities that the reader does not know.
    text = re.sub(r"\b(\w*STYLED_ITEM\s*\()", r"UNUSED_\1", text)
    head, end, tail = text.rpartition("ENDSEC")
    with TemporaryDirectory() as folder:
        copy = Path(folder, "named.step")
        copy.write_text(head + "".join(styles) + end + tail, encoding="utf-8")
        before = set(gmsh.model.getEntities(dim))
        gmsh.model.occ.importShapes(str(copy))
    gmsh.model.occ.synchronize()
    name_of = {(*colour, 255): name for name, colour in colours.items() if name}
    coloured = {e[1]: gmsh.model.getColor(*e) for e in set(gmsh.model.getEntities(dim)) - before}
    return {tag: name_of[colour] for tag, colour in sorted(coloured.items()) if colour in name_of}


def _unescaped(string: str) -> str:
    """Return the text of a quoted STEP string, whose letters outside ASCII are escaped."""

    def letters(escape: re.Match[str]) -> str:
        width, wide, byte, shifted = escape.groups()
        if wide:
            digits = wide[: len(wide) // 2 * 2]
            return bytes.fromhex(digits).decode(f"utf-{8 * int(width)}-be", errors="replace")
        if byte or shifted:
            return chr(int(byte, 16) if byte else ord(shifted) + 128)
        return escape[0][0]

    return _ESCAPE.sub(letters, string[1:-1])
