"""Give a body curved cells on which the error can be bounded."""

from dataclasses import replace

from aposteriori_elasticity import parallel
from aposteriori_elasticity.errors import InputError
from aposteriori_elasticity.meshing.body import Body
from aposteriori_elasticity.meshing.cad.curved import is_curved
from aposteriori_elasticity.meshing.curving.from_cad import curved_to_cad
from aposteriori_elasticity.meshing.curving.mending import FLATTENED, flattened
from aposteriori_elasticity.meshing.curving.straightening import with_straight_interior


def curve(body: Body, degree: int) -> Body:
    """Return the body with cells of this degree along its curved CAD, if it has any. Collective.

    Cells that had to be flattened get no note, because the estimate `geometry` counts their gaps.
    """
    if not is_curved(body):
        return body
    curved = curved_to_cad(body, degree)
    if body.is_curved and body.follows_cad and not body.is_fitted:  # It has been refined.
        curved = with_straight_interior(body, curved)
    curved = flattened(body, curved)[0]
    return replace(body, follows_cad=True).with_curved(curved, is_fitted=True)


def fit_for_degree(body: Body, degree: int) -> Body:
    """Return the body with valid cells that suit a displacement of this degree. Collective.

    The body itself is returned if it has such cells already.

    Raises:
        InputError: If its cells have a higher degree, and there is no CAD to fit them to again.
    """
    is_fitted = body.is_fitted and body.curved.degree == degree
    if body.follows_cad and body.cad is not None and not is_fitted:
        return curve(body, degree)
    if not body.is_curved:
        return body
    if body.curved.degree > degree:
        raise InputError(
            f"The cells are curved with degree {body.curved.degree}, so a displacement of degree "
            f"{degree} cannot turn them rigidly. Raise `degree`, or make a mesh of order {degree}."
        )
    curved, gave_way = flattened(body, body.curved)
    if not parallel.global_any(body.comm, gave_way):
        return body
    return replace(body, notes=tuple(dict.fromkeys((*body.notes, FLATTENED)))).with_curved(curved)
