"""The few factors that all sliders share, what is believed of them beforehand, and the model that they make.

Each changes one property and leaves the others: a stiffer material yields at the same stress. They multiply the
constants, so a model's trends over its parameters stay as they are.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from umat_surrogate.materials.conventions import COMPONENTS, shear_mask
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.slider_laws.law import HARDENING
from umat_surrogate.surrogate.spec import as_matrix
from umat_surrogate.surrogate.stages.slider_weights import SPRING, flattened, normalised

_STRENGTH = 0.35  # the deviation of the logarithm that the yield stress and the isotropic hardening share
_HARDENING_SLOPE = 0.15  # of the stiffness, at most
_FARTHEST = 5.0  # of a logarithm; beyond it nothing changes


class Factor(NamedTuple):
    name: str
    meaning: str
    deviation: float  # of its logarithm, before any test
    stress: bool = False  # whether it grows when every stress does
    strength: bool = False


_ALL = (
    Factor("stiffness", "the elastic moduli, but for that of any fibres", 0.25, stress=True),
    Factor("yield stress", "y, the sliders' first limit", 0.2, stress=True, strength=True),
    Factor("saturating hardening", "Q, what the limit gains until it saturates", 0.35, stress=True, strength=True),
    Factor("saturation strain", "t, the slip at which half of that is gained", 0.5),
    Factor("linear hardening", "H, the limit's lasting slope", 0.5, stress=True, strength=True),
    Factor("lasting stiffness", "the moduli of what never flows, such as particles", 0.1, stress=True),
    Factor("kinematic hardening", "the slope that is left when all sliders slip, over the lasting stiffness", 0.3),
    Factor(
        "spread of yield", "how gradually yield sets in: the strong sliders' limits, and the weak ones' inversely", 0.15
    ),
    Factor("bulk stiffness", "the bulk modulus over the stiffness; across the fibres, if there are any", 0.1),
    Factor("shear stiffness", "the shear moduli over the stiffness; along the fibres, if there are any", 0.05),
    Factor("fibre stiffness", "the modulus along the fibres", 0.06, stress=True),
    Factor("fibre Poisson ratio", "the contraction under a load along the fibres", 0.08),
    Factor("pressure sensitivity", "ν, the weight of the pressure in the limit", 0.3),
    Factor("asymmetry", "m, how tension and compression differ for that weight", 0.2),
    Factor("dilatancy", "κ, how the volume changes in flow", 0.4),
    Factor("rate sensitivity", "C, the gain of the limit with the logarithm of the rate", 0.4),
)


class Factors:
    """Those that a model has. Values are their logarithms, in the order of `items`."""

    def __init__(self, model: Model) -> None:
        self.model, c, added = _top_alone(model), model.spec.components, model.spec.slider_shape().law.added
        self._columns = {item.name: HARDENING + i for i, item in enumerate(added)}
        self._stiffness = np.array(model.top.stiffness)[:c]
        has = dict.fromkeys(("bulk stiffness", "shear stiffness"), c > 1)
        has |= dict.fromkeys(("fibre stiffness", "fibre Poisson ratio"), self._fibres is not None)
        has |= dict.fromkeys(("pressure sensitivity", "dilatancy"), c > 1 and "nu" in self._columns)
        has |= {"asymmetry": "m" in self._columns, "rate sensitivity": model.top.timed}
        self.items = [item for item in _ALL if has.get(item.name, True)]

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def prior(self) -> Array:
        """The covariance of the values before any test."""
        shared = _STRENGTH * np.array([item.strength for item in self.items])
        return np.diag([item.deviation**2 for item in self.items]) + np.outer(shared, shared)

    @property
    def every_stress(self) -> Array:
        """The values that multiply the whole response by e."""
        return np.array([float(item.stress) for item in self.items])

    def applied(self, values: Array, model: Model | None = None) -> Model:
        """`model` is this one, or a part of it such as its `lean` one."""
        model = model or self.model
        logarithms = {
            item.name: value for item, value in zip(self.items, values.clip(-_FARTHEST, _FARTHEST), strict=True)
        }
        of = {item.name: float(np.exp(logarithms.get(item.name, 0))) for item in _ALL}
        spec, sliders, c, root = model.spec, model.sliders, model.spec.components, np.sqrt(of["stiffness"])
        assert sliders is not None

        # The sliders see the strain after `stretch`. The network's coordinates must be triangular, so its rows turn.
        stretch = root * expm(sum((logarithms[name] * mode for name, mode in self._modes.items()), np.zeros((c, c))))
        stiffness = np.array(model.top.stiffness) @ stretch
        stiffness = np.vstack([stretch.T @ stiffness[:c], root * stiffness[c:]])
        before = model.slider_basis @ spec.strain_basis
        model = model.with_top(stiffness=as_matrix(stiffness))
        turn = np.eye(model.top.modes + c)
        turn[-c:, -c:] = _nearest_rotation(before @ stretch @ np.linalg.inv(model.slider_basis @ spec.strain_basis))

        lasting = of["lasting stiffness"] / of["stiffness"]
        rows = _with_springs(sliders.rows.astype(float), lasting, of["kinematic hardening"]) @ turn
        changed = sliders._replace(
            rows=rows, constants=self._constants(of), zz=sliders.zz * root, clock=sliders.clock / root
        )
        weights = {"plastic": flattened(changed)}
        if model.direction_count:
            by_rows, others = spec.slider_shape().unpack_directions(model.weights[model.name("directions")])
            parts = [part.reshape(len(part), -1) for part in (by_rows @ turn, others)]
            weights["directions"] = np.hstack(parts, dtype=np.float32)
        # What the GRUs give, a small residual and their share of the band, grows with the strength.
        scale = np.sqrt(of["yield stress"] * of["saturating hardening"]) * np.array(spec.stress_scale)
        model = model.with_top(weights)
        return Model(replace(model.spec, stress_scale=tuple(scale.tolist())), model.weights)

    @property
    def _fibres(self) -> int | None:
        return self.model.spec.stiff_axis if self.model.spec.components > 1 else None

    @cached_property
    def _modes(self) -> dict[str, Array]:
        """What each logarithm adds to that of the strain's stretch."""
        c, fibres, stiffness = self.model.spec.components, self._fibres, self._stiffness
        if c == 1:
            return {}

        def half_projection(strains: Array) -> Array:
            """Onto these columns, and orthogonal in energy, so that no other modulus changes."""
            return strains @ np.linalg.solve(strains.T @ stiffness @ strains, strains.T @ stiffness) / 2

        sheared, unit = shear_mask(c), np.eye(c)
        along = np.array([fibres is not None and str(fibres + 1) in name for name in COMPONENTS[c]])
        modes = {"bulk stiffness": half_projection((~sheared & ~along)[:, None] * 1.0)}
        modes["shear stiffness"] = half_projection(unit[:, sheared & (along | (fibres is None))])
        if fibres is not None:
            pulled = np.linalg.solve(stiffness, unit[fibres])
            modes["fibre stiffness"] = half_projection(pulled[:, None])
            modes["stiffness"] = -modes["fibre stiffness"]
            modes["fibre Poisson ratio"] = np.outer(unit[fibres] - pulled / pulled[fibres], unit[fibres])
        return modes

    @cached_property
    def _ranks(self) -> Array:
        """From -1 for the slider that yields first to 1 for the last."""
        sliders = self.model.sliders
        assert sliders is not None
        order = np.argsort(np.argsort(sliders.constants[:, 0] / sliders.clock))
        return (2 * order - order.max()) / max(order.max(), 1)

    def _constants(self, of: dict[str, float]) -> Array:
        """The network's unit of force grows with the root of the stiffness, and its unit of slip shrinks so."""
        sliders, root, at = self.model.sliders, np.sqrt(of["stiffness"]), self._columns
        assert sliders is not None
        constants = sliders.constants.astype(float)
        constants[:, 0] *= of["yield stress"] * of["spread of yield"] ** self._ranks / root
        constants[:, 1] *= of["linear hardening"] / root**2
        constants[:, 2] *= of["saturating hardening"] / root
        constants[:, 3] *= of["saturation strain"] * root
        for name, factor in (("nu", of["pressure sensitivity"]), ("C", of["rate sensitivity"]), ("r", root)):
            if name in at:
                constants[:, at[name]] *= factor
        if "m" in at:  # a return has one answer while κ ≤ 1, or |m| ≤ 1 and κ < 2
            asymmetry, dilatancy = constants[:, at["m"]], constants[:, at["kappa"]]
            cone = dilatancy <= 1
            constants[:, at["m"]] = _bounded(asymmetry, of["asymmetry"], np.where(cone, np.inf, 1))
            constants[:, at["kappa"]] = _bounded(
                dilatancy, of["dilatancy"], np.where(cone, 1, np.maximum(dilatancy, 1.9))
            )
        return constants


def _top_alone(model: Model) -> Model:
    """A plastic network needs no level below it, and those would not be adjusted."""
    prefix = model.name("")
    weights = {f"level0.{name.removeprefix(prefix)}": x for name, x in model.weights.items() if name.startswith(prefix)}
    return Model(replace(model.spec, levels=(model.top,)), weights)


def _bounded(values: Array, factor: float, bound: Array) -> Array:
    """Times the factor where they are small, and never past their bound."""
    return values * factor / (1 + (factor - 1) * np.abs(values) / bound)


def _nearest_rotation(matrix: Array) -> Array:
    """A fitted stiffness may be a little unsymmetric, which leaves the matrix a little off."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def _with_springs(rows: Array, lasting: float, hardening: float) -> Array:
    """The rows of the network whose springs, which give the slope once all sliders slip, are that many times as stiff.

    Where that slope is a good part of the stiffness, as under pressure or along fibres, it is no `hardening`. The
    whole stiffness stays, so a slope that is all of it does too.
    """
    flat, c = rows.reshape(-1, rows.shape[-1]) / np.sqrt(1 - SPRING), rows.shape[1]
    values, vectors = np.linalg.eigh(np.eye(flat.shape[1]) - flat.T @ flat)
    # The last block of this factor leaves the modes free.
    springs = np.asarray(np.linalg.qr((vectors * np.sqrt(values.clip(0))).T, "r"))
    _, roots, directions = np.linalg.svd(springs[-c:, -c:])
    factors = lasting * hardening ** (1 / (1 + (roots**2 / _HARDENING_SLOPE) ** 4))
    springs[-c:, -c:] = (roots * np.sqrt(factors))[:, None] * directions
    return np.sqrt(1 - SPRING) * normalised(np.vstack([flat, springs]))[: len(flat)].reshape(rows.shape)
