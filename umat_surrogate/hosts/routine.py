"""A model as the UMAT's entry point in umat.c sees it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.arrays import Array
from ..surrogate.graph import values as v
from ..surrogate.graph.evaluate import Evaluator
from ..surrogate.graph.values import Value
from ..surrogate.model import Model
from ..surrogate.parameters import Parameter
from ..surrogate.stages.chain import Step, n_state, state_slices, trace
from ..surrogate.stages.plastic import Plastic

KEPT = 30  # state variables of the entry point's own; the compiler checks the number
_PLACES = {1: [0], 3: [0, 1, 3, 2], 6: [0, 1, 2, 3, 4, 5]}  # of a model's outputs among the six components
_THICKNESS_SHARE = 1e-6


@dataclass(frozen=True)
class Routine:
    name: str  # capitals, digits and underscores
    model: Model

    @property
    def components(self) -> int:
        return self.model.spec.components

    @property
    def plane_stress(self) -> bool:
        return self.components == 3 and self.model.spec.plane == "stress"

    @property
    def outputs(self) -> int:
        return self.components if self.plane_stress else self.model.spec.outputs

    @property
    def variables(self) -> int:
        """The number for *DEPVAR."""
        return 2 * self.components + 1 + KEPT + n_state(self.model)

    @property
    def parameters(self) -> list[Parameter]:
        """Those that the solver must give."""
        return [item for item in self.model.spec.parameters if item.fixed is None]

    @property
    def serves(self) -> tuple[tuple[int, ...], str]:
        """Each NTENS that it answers, and those elements in words."""
        spec = self.model.spec
        if self.components != 3:
            return ((1,), "truss") if self.components == 1 else ((1, 3, 4, 6), "continuum, shell or truss")
        if self.plane_stress:
            return (3, 6), "plane-stress or shell"
        return ((4, 6), "plane-strain") if spec.plane or spec.has_zz else ((3, 4, 6), "plane")

    @cached_property
    def step(self) -> Step:
        return trace(self.model, zz_row=not self.plane_stress)

    @cached_property
    def virgin(self) -> Array:
        """The tangent at zero strain and amid the parameters' range, (outputs, components)."""
        evaluate = Evaluator({"tangent": self.step.outputs["tangent"]})
        sizes = {"strain": self.components, "state": n_state(self.model), "dt": 1}
        inputs = {name: np.zeros((1, size)) for name, size in sizes.items()}
        return evaluate(**inputs, parameters=np.array([[item.middle for item in self.parameters]]))["tangent"][0]

    @property
    def shear_modulus(self) -> float:
        """In the plane 12. A coupon has none, and gives its stiffness."""
        return abs(float(self.virgin.diagonal()[min(self.components - 1, 3)]))

    @property
    def unlearned(self) -> Array:
        """The stiffness, (6, 6), against strains out of a plane model's plane: elastic, as if it were isotropic."""
        moduli = np.zeros((6, 6))
        if self.components == 3:
            moduli[4, 4] = moduli[5, 5] = self.shear_modulus
            if self.plane_stress:  # too weak to matter, but it moves a free thickness, and so shows a held one
                moduli[2, :3] = _THICKNESS_SHARE * self.shear_modulus * np.array([0.5, 0.5, 1])
            else:
                moduli[[0, 1, 3], 2] = self.virgin[3] if self.outputs == 4 else 0
                moduli[2, 2] = np.trace(self.virgin[:2, :2]) / 2
        return moduli

    @property
    def elastic(self) -> Array:
        moduli, places = self.unlearned, _PLACES[self.components]
        moduli[np.ix_(places[: self.outputs], places[: self.components])] += self.virgin
        return moduli

    def results(self) -> dict[str, Value]:
        """In the order of the arguments of `Model.respond`."""
        fields, c = self.step.outputs, self.components
        deviations = [fields.get(name, np.zeros(c)) for name in ("epistemic_std", "aleatoric_std")]
        return {
            "stress": v.join([fields["stress"], fields["stress_zz"]]) if self.outputs > c else fields["stress"],
            "tangent": fields["tangent"],
            "reported": v.join([*deviations, fields["status"]]),
            "next_state": fields["next_state"],
            "figures": v.join([fields["step_scale"], self._stored_energy(), fields.get("dissipation", np.zeros(1))]),
        }

    def _stored_energy(self) -> Value:
        """What elastic unloading would give back, and what would then stay locked between the sliders."""
        model, stress = self.model, self.step.outputs["stress"]
        energy = (stress * v.times(np.linalg.pinv(self.virgin[: self.components]) / 2, stress)).sum()
        if not model.flow_clock:
            return energy
        if model.spec.parameters:  # the stiffness is each point's own
            assert self.step.elastic is not None
            energy = model.top.energy_scale / 2 * self.step.elastic.square_norm()
        stage = Plastic(model, "float64")
        part = state_slices(model)[stage.name]
        return energy + stage.locked_energy(self.step.outputs["next_state"].cut(part.start, part.stop))
