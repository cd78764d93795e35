"""What the solves of one analysis share: the supports, the linear algebra, and the measure of balance."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...support.arrays import Array
from ..discretisation.assembly import Assembler, Deformation
from ..discretisation.large import LargeAssembler, LargeDeformation
from ..model.following import Following
from ..model.loading import Loading
from .linear import LinearSolver, System

_DIRECTIONS = 30  # that one refined solve may take
_VOID = 1e-10  # of the softest other point's stiffness
_TIGHTEST_BALANCE = 1e-6
_LEAST_RESULTANT = 1e-4  # of the nodal forces; a couple or a ring's load has no resultant to measure a balance by


class About(NamedTuple):
    """A deformed structure to linearise about, with the stiffness that its stress and its pressures give it."""

    deformation: Deformation
    stiffness: sparse.bsr_matrix


class Structure:
    """`motions`, (unknowns, modes), are the rigid ones, of about unit size."""

    def __init__(
        self,
        assembler: Assembler,
        loading: Loading,
        linear: LinearSolver,
        motions: Array,
        tolerance: float,
        following: Following | None = None,
    ) -> None:
        self.assembler, self.loading, self.linear, self.tolerance = assembler, loading, linear, tolerance
        self._motions, self._following, self.large = motions, following, isinstance(assembler, LargeAssembler)
        self.solid = np.ones(assembler.weights.size, bool)  # the points that are not void
        self.weights, self._at_rest = assembler.weights.ravel(), Deformation(assembler, np.zeros(0))
        self.extent = float(
            np.ptp(assembler.positions, axis=0).max() or self.weights.sum() ** (1 / assembler.dimension)
        )
        self.loosest_balance = np.inf
        self.ill_conditioned = False  # whether rounding in the assembled stiffness shows in what is solved with it
        self._last: tuple[Array, System, About | None] | None = None
        self._slots: dict[int, Array] = {}  # of each patch under pressure

    @property
    def balance(self) -> float:
        """The `imbalance` that counts as none."""
        return min(max(10 * self.tolerance, _TIGHTEST_BALANCE), self.loosest_balance)

    def admissible(self, displacement: Array, factors: Array) -> Array:
        """The displacement with what the supports prescribe at these load factors."""
        return np.where(self.loading.fixed, self.loading.prescribed @ factors, displacement)

    def unbalanced(self, force: Array) -> Array:
        """What no support takes up of a nodal force."""
        return np.where(self.loading.fixed, 0.0, force)

    def follower_force(self, deformation: Deformation, factors: Array) -> Array | float:
        """What the loads have gained beside those at rest: pressures follow their faces, and rigid arms turn."""
        if not isinstance(deformation, LargeDeformation) or not (self._following or self.loading.arms):
            return 0.0
        return deformation.assembler.on_unknowns(self._site_load(deformation, factors)) - self.loading.force @ factors

    def gauged(self, displacement: Array, internal: Array, factors: Array) -> Array:
        """Each gauge's force, (gauges * dimension,)."""
        forces = self.loading.resultant(internal, factors).reshape(-1, self.assembler.dimension)
        for item, change in self._following.changes(self._nodal(displacement), factors) if self._following else ():
            forces[list(item.gauges)] += change.sum(axis=0)
        return forces.ravel()

    def resultant(self, internal: Array, factors: Array) -> float:
        """The size of what acts on the structure: all of its loads, or the largest force that the curve reports."""
        loading = self.loading
        return float(max(np.abs(loading.force.dot(factors)).sum(), np.abs(loading.resultant(internal, factors)).max()))

    def imbalance(self, residual: Array, resultant: float, nodal: float) -> float:
        """The sum of all loads and reactions, or of their moments, over `resultant`.

        The residual's norm cannot stand for this: in a slender part, the nodal forces that clamp it (of norm `nodal`)
        are thousands of times its load.
        """
        least = nodal * min(max(_LEAST_RESULTANT, 30 * self.tolerance), 0.1)
        return float(np.abs(residual @ self._motions).max() / max(resultant, least))

    def norm(self, field: Array) -> float:
        """The root of the integral of the square of a field (points, components)."""
        return float(np.sqrt(self.weights @ np.einsum("ij,ij->i", field, field)))

    def about(self, deformation: Deformation, stress: Array, factors: Array) -> About | None:
        """None where rotations are small, and so the structure at rest serves."""
        if not isinstance(deformation, LargeDeformation):
            return None
        assembler, blocks, turning = deformation.assembler, deformation.stress_stiffness(stress), None
        facets = self._following.stiffness(self._nodal(deformation.displacement), factors) if self._following else ()
        for number, (nodes, own) in enumerate(facets):
            if number not in self._slots:
                self._slots[number] = assembler.slots(nodes)
            np.add.at(blocks, self._slots[number], own)
        if assembler.arms is not None:
            force = deformation.site_force(stress) - self._site_load(deformation, factors)
            turning = assembler.arms.stiffness(assembler.first_order(deformation.displacement), force)
        return About(deformation, assembler.matrix(blocks, turning))

    def system(self, tangent: Array, about: About | None = None) -> System:
        """The stiffness of these tangents, ready to solve with until another is asked for."""
        last, self._last = self._last, None
        if last is None or last[2] is not about or not (last[0] is tangent or np.array_equal(last[0], tangent)):
            del last  # two factorisations need not be in memory at once
            stiffness = (self.assembler if about is None else about.deformation).stiffness(_with_voids_filled(tangent))
            if about is not None:
                stiffness.data += about.stiffness.data
            last = tangent, self.linear.prepare(stiffness), about
        self._last = last
        return last[1]

    def at_hand(self) -> System | None:
        """The last stiffness that was made ready."""
        return None if self._last is None else self._last[1]

    def response(
        self, tangent: Array, residual: Array, tolerance: float, about: About | None = None
    ) -> tuple[Array, Array]:
        """The displacement and the strain that take up a residual, leaving at most `tolerance` of it."""
        system, here = self.system(tangent, about), self._at_rest if about is None else about.deformation
        if self.ill_conditioned and residual.any():
            return self._refined(system, tangent, residual, tolerance, about)
        displacement = system.solve(residual, tolerance)
        return displacement, here.change(displacement)

    def _nodal(self, displacement: Array) -> Array:
        return self.assembler.placed(displacement).reshape(-1, self.assembler.dimension)

    def _site_load(self, deformation: LargeDeformation, factors: Array) -> Array:
        changes = self._following.changes(self._nodal(deformation.displacement), factors) if self._following else ()
        return sum((change.ravel() for _, change in changes), self.loading.site_force @ factors)

    def _refined(
        self, system: System, tangent: Array, residual: Array, tolerance: float, about: About | None
    ) -> tuple[Array, Array]:
        """Flexible GMRES on the forces of the stress itself, with `system` as its preconditioner.

        Rounding in an assembled stiffness acts as springs to the ground, which can be as stiff as a slender part, or
        as what lies round a rigid one. The forces of a stress have no such springs: each element's are in balance.
        """
        size, here = np.linalg.norm(residual), self._at_rest if about is None else about.deformation
        basis, hessenberg, directions = [residual / size], np.zeros((_DIRECTIONS + 1, _DIRECTIONS)), []
        wanted = size * np.eye(_DIRECTIONS + 1)[0]
        for count in range(1, _DIRECTIONS + 1):
            directions.append(system.solve(basis[-1], tolerance))
            force = here.force(stress_of(tangent, here.change(directions[-1])))
            force = self.unbalanced(force if about is None else force + about.stiffness @ directions[-1])
            if not np.isfinite(force).all():
                return directions[-1] * np.nan, here.change(directions[-1]) * np.nan
            for row, earlier in enumerate(basis):
                hessenberg[row, count - 1] = earlier @ force
                force = force - hessenberg[row, count - 1] * earlier
            rest = hessenberg[count, count - 1] = np.linalg.norm(force)
            shares = np.linalg.lstsq(hessenberg[:, :count], wanted)[0]
            if not rest or np.linalg.norm(hessenberg[:, :count] @ shares - wanted) <= tolerance * size:
                break
            basis.append(force / rest)
        # The strain of the sum would be rounded anew, and its forces would not be those that were just balanced.
        strain = sum(share * here.change(item) for share, item in zip(shares, directions, strict=True))
        return shares @ np.array(directions), np.asarray(strain)


def _with_voids_filled(tangent: Array) -> Array:
    """A void gets a trace of stiffness, which makes its own nodes follow the rest. It is in no stress or residual."""
    if tangent[:, 0, 0].all() or not tangent.any():
        return tangent
    sizes = np.abs(tangent).max(axis=(1, 2))
    return tangent + (_VOID * sizes[sizes > 0].min() * (sizes == 0))[:, None, None] * np.eye(tangent.shape[1])


def stress_of(tangent: Array, strain: Array) -> Array:
    return (tangent @ strain[..., None])[..., 0]
