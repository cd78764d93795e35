"""Any object with `initial_state` and `update` as a whole Material, its answers checked."""

import inspect
import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support.arrays import Array
from ..support.errors import Error
from .conditions import TIME, Conditions, checked_conditions
from .contract import FAILED_STEP_SCALE, Material, MaterialLike, Response, Status, is_material

_DECLARED = ("plane", "units", "members", "calibrated", "clock", "symmetric", "costly_tangent", "strain_range")
_OPTIONAL = ("stress_zz", "dissipation", "epistemic_std", "aleatoric_std")


def adapted(material: MaterialLike, components: int = 3) -> Material:
    """The material itself if it is one of the package's. `components` serves where it does not declare its own."""
    if getattr(type(material), "_built_in", False):
        return material
    if isinstance(material, type):
        raise Error(f"{material.__name__} is a class; a material is an instance, such as {material.__name__}().")
    if not is_material(material):
        raise Error(
            f"A material needs the methods initial_state and update, but got {material!r:.60}. "
            'For a trained model, pass us.load("composite") or us.load("model.onnx").'
        )
    return Adapter(material, components)


class Adapter(Material, built_in=True):
    """A user's material. What it does not declare takes the contract's default."""

    def __init__(self, inner: Any, components: int) -> None:
        self.inner, self._name = inner, type(inner).__name__
        self.components = getattr(inner, "components", components)
        for name in _DECLARED:
            setattr(self, name, getattr(inner, name, getattr(Material, name)))
        self._takes, self._demands = _takes_conditions(inner.update)
        # In a class that cannot be given conditions, an attribute of this name means something else.
        needs = getattr(inner, "needs", ()) if self._takes else ()
        self.needs = (needs,) if isinstance(needs, str) else tuple(needs) if isinstance(needs, Collection) else ()

    def reads(self, name: str) -> bool:
        return self._takes  # it may read what it can do without

    def __repr__(self) -> str:
        return repr(self.inner) if type(self.inner).__repr__ is not object.__repr__ else f"{self._name}()"

    def identity(self) -> dict[str, Any]:
        own = getattr(type(self.inner), "identity", Material.identity)
        return own(self.inner) if callable(own) and own is not Material.identity else {"name": self._name}

    def initial_state(self, n: int) -> Array:
        state = np.asarray(self.inner.initial_state(n))
        if state.shape[:1] != (n,):
            raise Error(f"{self._name}.initial_state({n}) gave shape {state.shape}; it must be ({n}, n_state).")
        return state

    def update(
        self, strain: ArrayLike, state: ArrayLike, tangent: bool = True, conditions: Conditions | None = None
    ) -> Response:
        strain, state = np.asarray(strain), np.asarray(state)
        if strain.shape[1:] != (self.components,):
            raise Error(f"strain has shape {strain.shape}; {self._name} takes (n, {self.components}).")
        conditions = checked_conditions(conditions, len(strain), self.needs, self._name)
        if conditions is None and self._demands:
            conditions = Conditions()
        told = {"conditions": conditions} if self._takes and conditions is not None else {}
        # Copies go in and come out: a law that works in place would otherwise commit every Newton iteration.
        answer = self.inner.update(strain.copy(), state.copy(), tangent=tangent, **told)
        if not all(hasattr(answer, name) for name in ("stress", "state")):
            raise Error(f"{self._name}.update gave {type(answer).__name__}; it must return a us.Response.")
        n, c = strain.shape
        shapes = {"stress": (n, c), "state": state.shape, "status": (n,), "step_scale": (n,)}
        shapes |= {"tangent": (n, c, c)} if tangent else {}
        for name in _OPTIONAL:
            if getattr(answer, name, None) is not None:
                shapes[name] = (n, c) if name.endswith("std") else (n,)
        fields: dict[str, Any] = {name: self._field(answer, name, shape) for name, shape in shapes.items()}
        # A stress that is not a number is a failure, whatever the material calls it.
        failed = ~np.isfinite(fields["stress"]).all(axis=1) | (fields["status"] == Status.FAILED)
        if failed.any():
            fields["status"] = np.where(failed, Status.FAILED, fields["status"]).astype(np.int8)
            fields["step_scale"] = np.where(
                failed & ~(fields["step_scale"] < 1), FAILED_STEP_SCALE, fields["step_scale"]
            )
            fields["stress"] = np.where(failed[:, None], np.nan, fields["stress"])
            fields["state"][failed] = state[failed]
        return Response(tangent=fields.pop("tangent", None), **fields)

    def lean(self) -> Material:
        lean = self.inner.lean() if _has_lean(type(self.inner)) else self.inner
        return self if lean is self.inner else adapted(lean, self.components)

    def lean_state(self, state: Array) -> Array:
        return np.asarray(self.inner.lean_state(state)) if _has_lean(type(self.inner)) else state

    def member(self, number: int) -> Material:
        return adapted(self._method("member")(number), self.components)

    def member_offsets(self, state: Array) -> Array:
        return self._method("member_offsets")(state)

    def aleatoric_covariance(self, state: Array) -> Array | None:
        return self.inner.aleatoric_covariance(state) if hasattr(self.inner, "aleatoric_covariance") else None

    def _method(self, name: str) -> Any:
        if not hasattr(self.inner, name):
            raise Error(f"{self._name} has members = {self.members}, so it needs the method {name}. Add it.")
        return getattr(self.inner, name)

    def _field(self, answer: Any, name: str, shape: tuple[int, ...]) -> Array:
        value, cure = getattr(answer, name, None), f"for {shape[0]} points it must be an array of shape {shape}."
        if value is None:
            alone = " Without one, it serves only us.drive(..., tangent=False)." if name == "tangent" else ""
            raise Error(f"{self._name}.update gave no {name}; {cure}{alone}")
        try:
            array = np.asarray(value).copy()
        except ValueError as error:
            raise Error(f"{self._name}.update gave a ragged {name}; {cure}") from error
        if name != "state" and array.dtype.kind not in "fiub":
            raise Error(f"{self._name}.update gave a {name} of {array.dtype}, not of real numbers; {cure}")
        if name in ("status", "step_scale") and not array.ndim:
            return np.full(shape, array)
        if array.shape != shape:
            raise Error(f"{self._name}.update gave a {name} of shape {array.shape}; {cure}")
        return array


def _has_lean(kind: type) -> bool:
    """Whether it has both methods, and has not changed `update` since: a parent's `lean` would answer as the parent."""
    first: Mapping[str, Any] = next((vars(own) for own in kind.__mro__ if {"update", "lean"} & vars(own).keys()), {})
    return "lean" in first and all(callable(getattr(kind, name, None)) for name in ("lean", "lean_state"))


def _takes_conditions(update: Any) -> tuple[bool, bool]:
    """Whether `update` can be given conditions by keyword, and whether it must be."""
    try:
        arguments = inspect.signature(update).parameters
    except (TypeError, ValueError):  # compiled code may have no signature
        return False, False
    if "conditions" in arguments:
        return True, arguments["conditions"].default is inspect.Parameter.empty
    return any(item.kind is item.VAR_KEYWORD for item in arguments.values()), False


def warn_of_unread(material: Material, parameters: Iterable[str]) -> None:
    """A parameter that changes nothing is most likely misspelt, or meant for another material."""
    if unread := [name for name in parameters if not material.reads(name)]:
        own = ", ".join(name for name in material.needs if name != TIME) or "none"
        name = material.identity().get("name", "The material")
        warnings.warn(f"{name} has no parameter {unread[0]!r}, so that changes nothing. It has {own}.", stacklevel=3)
