"""A steel bracket with a hole and fillets, from a STEP file, clamped and loaded at its ends."""

import aposteriori_elasticity as ae

# NGSolve's potential energy of the bracket, with 301,000 unknowns on graded cells of degree 6.
BRACKET_ENERGY = -10.75333


def bracket_problem(
    size: float | None = None, *, curved: bool = True, degree: int | str = "auto"
) -> ae.Problem:
    return ae.Problem(
        ae.read_mesh(ae.example_mesh("bracket.step"), mesh_size=size, curved=curved),
        ae.Linear(E=210e3, nu=0.3),
        degree=degree,
        supports=[ae.Support(where="x = 0", displacement=(0, 0, 0))],
        loads=[ae.Traction(where="x = 80", value=(0, 0, -1))],
    )
