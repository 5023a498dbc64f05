import contextlib
import re
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aposteriori_elasticity.case.text.decodings import best_decoding, read_case
from aposteriori_elasticity.errors import InputError

SAMPLE = Path(__file__).with_name("sample.toml").read_text(encoding="utf-8")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("case")
    (folder / "meshes").mkdir()
    (folder / "meshes" / "new plate.msh").touch()
    (folder / "steel.csv").write_text("0.001,70\n0.01,100\n")

    def read(content, groups=()):
        file = folder / "case.toml"
        file.write_bytes(content.encode() if isinstance(content, str) else content)
        return best_decoding(read_case(file), groups)

    return read


def edited(old, new):
    assert old in SAMPLE
    return SAMPLE.replace(old, new)


def test_the_sample(read):
    case = read(SAMPLE).case
    assert (case.mesh.name, case.mesh_size, case.degree) == ("new plate.msh", 2.5, 3)
    assert case.material[0].given() == {"on": ["Träger", 7], "law": "linear", "E": 21e4, "nu": 0.3}
    assert case.material[1].curve == [(0.001, 70), (0.01, 100)]
    assert case.support[1].given() == {"where": "y = 0", "uy": -0.25}
    assert case.load[0].traction == [0.5, "-10*(1 - y**2)"]
    assert (case.adapt.max_dofs, case.estimate.sweeps) == (2_000_000, 3)
    assert case.output.given() == {"pictures": False, "checkpoints": True}


FORMS = {
    **{name: SAMPLE.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")},
    "stray byte": SAMPLE.encode() + b"# 20 \xb0C",
    "CRLF": edited("\n", "\r\n"),
    "CR": edited("\n", "\r"),
    "decomposed accent": edited("ä", "a\u0308"),
    "no-break spaces": edited(" = 0.", "\u00a0=\u00a00."),
    "code fence": f"```toml\n{SAMPLE}```",
    "keys in capitals": re.sub(r"(?m)^[\w\[\]]+", lambda key: key[0].upper(), SAMPLE),
    "choices in capitals": edited("plane strain", "Plane_Strain").replace("y-mis", "y Mis"),
    "numbers in quotes": re.sub(r"(?m)= ([-\d.e]+)$", r'= "\1"', SAMPLE),
    "decimal commas": re.sub(r"(?m)= (-?\d)\.(\d+)$", r"= \1,\2", SAMPLE),
    "semicolons": edited("[0, 0]", "[0,0; 0,0]"),
    "bare points": edited("[0.5,", "[.5,").replace("70000", "70000."),
    "full-width letters": edited("210e3", "２１００００").replace("afw", "ＡＦＷ"),
    "Fortran": edited("210e3", "2.1D+05"),
    "grouped digits": edited("2_000_000", "2,000,000"),
    "arithmetic": edited("210e3", "2.1*10^5").replace("2_000_000", "2e6"),
    "percent": edited("0.01\n", "1%\n"),
    "no quotes": edited('"plane strain"', "plane strain").replace('"wall"', "wall # held"),
    "curly quotes": re.sub(r'"(.*?)"', r"“\1”", SAMPLE),
    "False": edited("false", "False"),
    "single brackets": edited("[[support]]", "[support]").replace("[adapt]", "[[adapt]]"),
    "Windows path": edited("meshes/new", ".\\meshes\\new"),
    "escaped Windows path": edited("meshes/new", "MESHES\\\\New"),
    "Windows drive": edited("meshes/new", "C:\\Users\\tom\\meshes\\new"),
    "curve in place": edited('"steel.csv"', "[\n  [0.001, 70],\n  [0.01, 100],\n]"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_case(read, form):
    assert read(FORMS[form]).case == read(SAMPLE).case


@pytest.mark.parametrize(
    ("name", "page"),
    [("Ściana", "cp1250"), ("Балка", "cp1251"), ("表面", "cp932"), ("Träger", "cp850")],
)
def test_the_groups_of_the_mesh_tell_the_code_page(read, name, page):
    case = read(edited("Träger", name).encode(page), [name, "wall"]).case
    assert case.material[0].on == [name, 7]


def test_guesses_are_noted(read):
    assert read(SAMPLE.encode("cp1252")).notes == ()
    assert "cp1252" in read(edited("tip deflection", "flèche").encode("cp1252")).notes[0]
    damaged = edited("tip deflection", "flèche").encode().replace(b"che", b"\xe7he")
    assert "stray bytes" in read(damaged).notes[0]
    assert "not on this machine" in read(FORMS["Windows drive"]).notes[0]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tolerance", "tolerence", 'adapt: .*"tolerence".*Did you mean "tolerance"'),
        ("[[load]]", "[[loads]]", 'Did you mean "load"'),
        ('"afw"', '"awf"', 'estimate: reconstruction = "awf".*"afw"'),
        ("new plate", "new plat", 'mesh: There is no file.*Did you mean "new plate.msh"'),
        ("steel.csv", "case.toml", "material 2: curve: .*case.toml: "),
        ('"steel.csv"', "[[0,1, 70]]", "material 2: curve: entry 1: .*point for decimals"),
        ("format = 1", "format = 2\nnew = 1", "format: .*Upgrade"),
        ("uy = -0.25", "uy = 0\ndegree = 2", "support 2: .*above the first table"),
        ("nu = 0.3\n", "nu = 0.3\nNU = 0.2\n", "material 1: .*twice"),
        ("nu = 0.3\n", "nu = 0.3\nnu = 0.2\n", "line 12: .*once"),
        ("210e3", "210 GPa", "material 1: E: .*without a unit"),
        ("210e3", "210,000", "could mean 210 or 210000"),
        ("210e3", "nan", "material 1: E: .*finite"),
        ("210e3", "true", "material 1: E: true is not a number"),
        ("[0, 0]", "[0, 0,0625]", "line 22: .*decimals with a point"),
        ("[0, 0]", "0", "support 1: displacement: 0 is not a list"),
        ("[0, 0]", "[" * 5000, "nested too deeply"),
        ("y**2)", "y**2", "load 1: traction, entry 2: The formula"),
        ("-10*(1 - y**2)", "__import__(1)", "load 1: .*unknown function"),
        ('"y = 0"', '"y"', "support 2: where: The condition"),
        ("degree = 3", "degree = 2.5", 'degree = "2.5" .*"auto" or a whole number'),
        ("tolerance = 0.01", "", "adapt: No tolerance"),
        ("0.01\n", "-0.01\n", "adapt: tolerance: .*not positive"),
        ("sweeps = 3", "sweeps = -1", 'estimate: sweeps = "-1"'),
        ("false", "maybe", "output: pictures: .*true or false"),
        ('component = "y"', "", "quantity 1: component: This is missing"),
        ("# A plate", "#" * 2_000_000, "limit"),
    ],
    ids=lambda text: text[:16],
)
def test_a_mistake_is_named_with_its_place(read, old, new, message):
    with pytest.raises(InputError, match=message):
        read(edited(old, new))


@pytest.mark.parametrize("piece", ['"', "“", "[", "[;", " ", "1", "\\", "a.", '."', "\r", "a = "])
def test_a_long_line_takes_linear_time(read, piece):
    """Quadratic time would be minutes."""
    with pytest.raises(InputError):
        read("[adapt]\ngoal = [" + piece * 100_000)


VALUES = [*"\n\"'[]{},;=#.-\\\0é1 ", "[[]]", "{a=1}", "true", "inf", "1979-05-27", "9" * 5000]


@settings(max_examples=250, derandomize=True, deadline=None, database=None)
@given(st.data(), st.lists(st.sampled_from(VALUES), max_size=3).map("".join))
def test_any_edit_gives_a_case_or_an_input_error(read, data, new):
    words = [*re.finditer(r"(?<== ).*|\w+|\W", SAMPLE)]
    start, end = data.draw(st.sampled_from([word.span() for word in words]))
    with contextlib.suppress(InputError):
        assert read(SAMPLE[:start] + new + SAMPLE[end:]).case.mesh.is_file()
