"""The virtual loads of a hot spot. A component m·σ of the fit has the prestress S = κ Cm."""

from functools import cached_property, partial

import numpy as np

from aposteriori_elasticity import parallel
from aposteriori_elasticity.arrays import Floats
from aposteriori_elasticity.estimators.bound import Estimate
from aposteriori_elasticity.laws.law import model_rows, squares
from aposteriori_elasticity.numerics.curved.deformation import Deformation
from aposteriori_elasticity.numerics.curved.elements import CurvedElements
from aposteriori_elasticity.numerics.polynomials import orthonormal
from aposteriori_elasticity.numerics.quadrature import barycentric_split, rule
from aposteriori_elasticity.quantities.adjoint.load import VirtualLoad
from aposteriori_elasticity.quantities.components import VON_MISES, stress_weights
from aposteriori_elasticity.quantities.hot_spot.fit import Ball, Fit, Samples
from aposteriori_elasticity.solver.cell_tensors import CellTensors
from aposteriori_elasticity.solver.stresses import law_at

# In a straight piece inside the ball, the first rule is exact for the fit and the second for κ².
# Their difference shows the error in the other pieces, and this multiple of it is the margin.
_RULES, _SAFETY = (9, 12), 4.0
# A norm is taken under the second rule, which is good to a percent or so.
_QUADRATURE_OF_NORM = 1.05
_CELLS_AT_ONCE = 32


class FitLoads:
    """The loads of the components of one fit. Every member is collective.

    Any polynomial may stand for S in a cell, as the interval includes the remainder. So the
    projection need not be exact.
    """

    def __init__(self, ball: Ball, strains: CellTensors, component: str) -> None:
        self._ball, self._strains, problem = ball, strains, ball.problem
        least = 2 * CurvedElements(problem.body.curved, problem.degree).tensor_degree
        self._rules = [(degree, max(degree, least + k)) for k, degree in enumerate(_RULES)]
        self._rough, self._fine = (Fit.of(ball, strains, degrees) for degrees in self._rules)
        self._directions = _directions(ball, self._fine.stress, component)
        difference = float(np.linalg.norm(self._fine.stress - self._rough.stress))
        self._value_error = _SAFETY * difference * float(np.linalg.norm(self._directions[0]))

    @cached_property
    def along(self) -> VirtualLoad:
        """The load of the one component, or of that along the computed deviator."""
        return self._loads(self._directions[:1])[0]

    @cached_property
    def across(self) -> list[VirtualLoad]:
        """The loads of the other components of the deviator, whose computed fit is zero."""
        return self._loads(self._directions[1:])

    def size_across(self, error: float) -> float:
        """Bound the norm of those components by the energy norm of the `error`, with no adjoint.

        A unit combination of them is ∫S:ε(u − u_h), which is at most ‖S‖_A times the error.
        """
        law = self._ball.problem.laws[self._ball.material]
        tensors = self._directions[1:] @ law.full_stiffness
        stiffest = np.linalg.eigvalsh(tensors @ law.compliance @ tensors.T)[-1]
        square = sum(
            np.vdot(self._fine.kernel_at(at) ** 2, at.volumes)
            for at in self._ball.samples(*self._rules[1])
        )
        kernel = parallel.global_sum(self._ball.problem.body.comm, square) ** 0.5
        return float(_QUADRATURE_OF_NORM * kernel * stiffest**0.5 * error + self._value_error)

    def _loads(self, directions: Floats) -> list[VirtualLoad]:
        ball, strains = self._ball, self._strains
        prestresses, kernel = self._projected(directions)
        compliance = ball.problem.laws[ball.material].compliance
        norms, kernel_squares = np.zeros((2, len(directions), len(strains))), np.zeros(len(strains))
        for at in ball.samples(*self._rules[1], whole=True):
            twin, values = _Twin(ball, at), self._fine.kernel_at(at)[..., None]
            np.add.at(kernel_squares, at.cells, np.vecdot(values[..., 0] ** 2, at.volumes))
            doubt = values - self._rough.kernel_at(at)[..., None]
            for k, prestress in enumerate(prestresses):
                tensor = _tensor(ball, strains, at, directions[k])
                projection = twin.pushed(twin.basis @ twin.part_of(prestress)[twin.rows])
                parts = values * tensor - projection, doubt * tensor
                for total, part in zip(norms[:, k], parts, strict=True):
                    np.add.at(total, at.cells, np.vecdot(squares(part, compliance), at.volumes))
        rests, doubts = np.sqrt(np.abs(norms))
        remainders, is_linear = _QUADRATURE_OF_NORM * rests + doubts, ball.problem.is_linear
        return [
            VirtualLoad(
                float(self._fine.stress @ direction),
                prestress=prestresses[k],
                remainder=remainders[k],
                joint_norms=partial(
                    self._joint_norms, direction, prestresses[k], rests[k], doubts[k]
                ),
                virtual_strain=None if is_linear else _times(strains, kernel, direction),
                value_error=self._value_error
                + _thermal_error(ball, direction, remainders[k], np.sqrt(kernel_squares)),
                is_fit=True,
            )
            for k, direction in enumerate(directions)
        ]

    def _joint_norms(
        self,
        direction: Floats,
        prestress: CellTensors,
        rests: Floats,
        doubts: Floats,
        adjoint: Estimate,
    ) -> Floats:
        """Return ‖δ̃ + S − ΠS‖_A in the small straight cells, for a linear law.

        It is well below the sum of the two norms, because δ̃ makes up for some of what ΠS lacks.
        """
        ball, problem = self._ball, self._ball.problem
        body, law, small = problem.body, problem.laws[ball.material], ball.small_straight_cells()
        points, weights = rule(body.dim, max(_RULES[1], 2 * problem.degree))
        basis, in_cells = orthonormal(problem.degree, points), points @ barycentric_split(body.dim)
        norms, lacking = np.full(len(rests), np.inf), -1.0 * prestress
        for start in range(0, len(small), _CELLS_AT_ONCE):
            cells = small[start : start + _CELLS_AT_ONCE]
            monomials = ball.monomials(in_cells @ body.cells.corners[cells, None])
            kernel = ball.weights(monomials) * (monomials @ self._fine.kernel)
            sums = basis @ adjoint.equilibration.stresses(lacking, adjoint.moments, cells)
            sums += kernel[..., None] * (direction @ law.full_stiffness)
            means = (squares(sums, law.compliance) @ weights).mean(axis=1)
            norms[cells] = means * body.cells.volumes[cells]
        # The rule is exact for δ̃ alone. The terms with S − ΠS get the margin of a norm.
        margins = (_QUADRATURE_OF_NORM**2 - 1) * rests * (rests + adjoint.gaps)
        return np.sqrt(norms + margins) + doubts

    def _projected(self, directions: Floats) -> tuple[list[CellTensors], Floats]:
        """Return ΠS for each direction, and the projection of κ on degree p − 1."""
        ball, strains = self._ball, self._strains
        prestresses = [strains.zeros_like() for _ in directions]
        kernel = np.zeros(strains.straight.shape[:2])
        for at in ball.samples(*self._rules[0]):
            twin = _Twin(ball, at)
            values, shares = self._rough.kernel_at(at), twin.shares[..., None]
            for prestress, direction in zip(prestresses, directions, strict=True):
                S = twin.pulled_back(values[..., None] * _tensor(ball, strains, at, direction))
                np.add.at(twin.part_of(prestress), twin.rows, twin.basis.mT @ (shares * S))
            moments = (twin.basis.mT @ (shares * values[..., None]))[:, : kernel.shape[1], 0]
            np.add.at(kernel, at.cells, moments)
        return prestresses, kernel


def _thermal_error(ball: Ball, direction: Floats, remainders: Floats, kernels: Floats) -> float:
    """Bound what the fit misses because the temperature is projected. Collective.

    `remainders` and `kernels` are the norms of S − ΠS and of κ in each cell. The second term is
    for the stress zz of plane strain.
    """
    if (thermal := ball.problem.thermal) is None:
        return 0.0
    alphas, stiffness = thermal.expansions.strains, ball.problem.laws[ball.material].stiffness
    densities = squares(alphas, stiffness) / 2 + thermal.expansions.energies
    missed = np.sqrt(thermal.lost_energies / np.where(densities > 0, densities, 1))
    blocked = np.abs(thermal.expansions.stresses @ direction) * kernels * missed
    return parallel.global_sum(ball.problem.body.comm, remainders * thermal.remainders + blocked)


def _directions(ball: Ball, stress: Floats, component: str) -> Floats:
    """Return the vectors m. The von Mises stress is the norm of all m·σ.

    The first of them then lies along the deviator of the computed `stress`.
    """
    if component != VON_MISES:
        return stress_weights(component, ball.problem.dim)[None]
    normal = np.array([[1, -1, 0, 0, 0, 0], [1, 1, -2, 0, 0, 0]]) / np.sqrt([[2], [6]])
    # In plane strain, an anisotropic law can have the stresses yz and xz too.
    has_shear = ball.problem.laws[ball.material].full_stiffness[3:].any(axis=1)
    deviators = np.concatenate([normal, np.eye(6)[3:][has_shear | (stress[3:] != 0)]])
    along = deviators @ stress
    turned = np.linalg.qr(along[:, None], mode="complete").Q.T
    return np.asarray(1.5**0.5 * np.copysign(1, turned[0] @ along) * turned @ deviators)


def _tensor(ball: Ball, strains: CellTensors, at: Samples, direction: Floats) -> Floats:
    """Return S / κ, which is constant for a linear law."""
    law = ball.problem.laws[ball.material]
    if law.is_linear:
        return direction @ law.full_stiffness
    return direction @ law_at(ball.problem, "full_tangent", strains, at.cells, at.points)


def _times(strains: CellTensors, kernel: Floats, direction: Floats) -> CellTensors:
    """Return the strain κm. It is approximate in curved cells, as only an estimate uses it."""
    result, cells = strains.zeros_like(), strains.curved_cells.cells
    result.straight[:] = kernel[..., None] * direction[model_rows(strains.straight.shape[2])]
    result.curved[:, : kernel.shape[1]], result.straight[cells] = result.straight[cells], 0
    return result


class _Twin:
    """Maps stresses at samples to and from the straight twins, on which stresses are stored.

    Attributes:
        rows: The row of each cell in `part_of` a stress.
        basis: The polynomials of a stored stress, at the samples.
        shares: The share of its twin that each sample stands for.
    """

    def __init__(self, ball: Ball, at: Samples) -> None:
        body, degree = ball.problem.body, ball.problem.degree
        rows = body.curved.find(at.cells)[1]
        self._F = Deformation.at(body.curved[rows], at.points) if len(rows) else None
        self.rows, self.shares = at.cells, at.volumes / body.cells.volumes[at.cells, None]
        if self._F is not None:
            self.rows, self.shares = rows, self.shares / self._F.determinants
        curved_degree = CurvedElements(body.curved, degree).tensor_degree
        self.basis = orthonormal(degree - 1 if self._F is None else curved_degree, at.points)

    def part_of(self, stress: CellTensors) -> Floats:
        return stress.straight if self._F is None else stress.curved

    def pulled_back(self, stresses: Floats) -> Floats:
        return stresses if self._F is None else self._F.twin_stresses(stresses.mT).mT

    def pushed(self, stresses: Floats) -> Floats:
        return stresses if self._F is None else self._F.true_stresses(stresses.mT).mT
