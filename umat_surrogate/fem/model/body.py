"""The materials of a structure, each at its own integration points, answering as one."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ...materials.contract import Material, Response, Status
from ...materials.wrappers import Wrapper
from ...support.arrays import Array
from ...support.errors import Error
from .portion import NO_STATE, ROUGH_POINTS, Asked, Piece, Portion, Rows

States = tuple[Array, ...]  # one for each material, never joined: they are the largest arrays of a solve
Trials = tuple[Array | None, ...]  # trial states; None where one is too large to keep, and is found again to commit it
Each = Sequence[Array | None]  # for each material
_DEVIATIONS = ("epistemic_std", "aleatoric_std")
_ANSWERS = [item.name for item in fields(Response) if item.name not in ("state", "guess")]


class Body:
    """`owner`, (points,), holds the number of each point's material.

    `parameters` has a table for each material, whose values are a number or one for each of its points.
    """

    def __init__(
        self, materials: Sequence[Material], owner: Array, parameters: Sequence[Mapping[str, Any]] = ()
    ) -> None:
        self.materials, self.owner = list(materials), owner
        self.parameters = list(parameters) or [{} for _ in materials]
        self.portions = [
            Portion(material, np.flatnonzero(owner == number), self.parameters[number], len(owner) >= ROUGH_POINTS)
            for number, material in enumerate(materials)
        ]
        self.members = max(material.members for material in materials)
        self.symmetric = all(material.symmetric for material in materials)
        self.rough = any(own.rough is not own.material for own in self.portions)
        self.wrapped = any(isinstance(material, Wrapper) for material in materials)
        units = list(dict.fromkeys(material.units for material in materials if material.units))
        if len(units) > 1:
            raise Error(f"The materials give stress in {' and in '.join(units)}. Use models of one unit.")
        self.units = "".join(units)

    @cached_property
    def lean(self) -> "Body":
        """The same without the band, for iterations."""
        materials = [material.lean() for material in self.materials]
        if all(one is other for one, other in zip(materials, self.materials, strict=True)):
            return self
        lean = Body(materials, self.owner, self.parameters)
        lean.lean = lean
        return lean

    def initial_states(self) -> States:
        """A state that serves only the band is rough. The stress comes from that of `lean`."""
        return tuple(
            (own.material if lean.material is own.material else own.rough).initial_state(own.size)
            for own, lean in zip(self.portions, self.lean.portions, strict=True)
        )

    def initial_lean_states(self, states: States) -> States:
        """Where `lean` has the same material, it shares these states."""
        return tuple(
            state if lean.material is own.material else lean.material.initial_state(own.size)
            for own, lean, state in zip(self.portions, self.lean.portions, states, strict=True)
        )

    def initial_guesses(self) -> States:
        return tuple(
            np.zeros((own.size, own.material.guesses), np.float64 if own.rough is own.material else np.float32)
            for own in self.portions
        )

    def spare(self, states: States) -> States:
        """States to commit onto, while these stay as they are."""
        return tuple(state.copy() if own.large else state for own, state in zip(self.portions, states, strict=True))

    def update(self, asked: Asked, states: States | None, guesses: States | None = None) -> tuple[Response, Trials]:
        """The answer at all points, less its state; and the trial states. None is at rest. It overwrites `guesses`."""
        trials: list[Array | None] = [None] * len(self.portions)

        def pieces() -> Iterator[Piece]:
            for number, own in enumerate(self.portions):
                state, guess = (None if given is None else given[number] for given in (states, guesses))
                for piece in own.trial(asked, state, guess):
                    trials[number] = piece[1].state if own.keeps_trial(asked) else None
                    yield piece

        return self._gathered(pieces()), tuple(trials)

    def commit(self, asked: Asked, states: States, trials: Trials, guesses: States) -> States:
        """The next states, from what `update` gave. A large portion's `states` are overwritten."""
        for own, state, trial, guess in zip(self.portions, states, trials, guesses, strict=True):
            if trial is None:
                deque(own.answers(asked, state, guess, state), 0)
        return tuple(state if trial is None else trial for state, trial in zip(states, trials, strict=True))

    def with_band(self, asked: Asked, states: States, lean: Response) -> Response:
        """The whole answer, from that of `lean` to the same question."""
        nothing = [None] * len(states)
        return lean if self.lean is self else self._completed(asked, states, lean, nothing, nothing)

    def commit_band(
        self, asked: Asked, states: States, lean: Response, lean_states: States, guesses: States
    ) -> tuple[Response, States]:
        """The whole answer and the next states, once `lean` has committed. A model's `states` are overwritten."""
        if self.lean is self:
            return lean, lean_states
        following = tuple(
            ready if own.material is other.material else state if own.divisible else np.empty_like(state)
            for own, other, state, ready in zip(self.portions, self.lean.portions, states, lean_states, strict=True)
        )
        response = self._completed(asked, states, lean, guesses, following)
        if (failed := response.status == Status.FAILED).any():
            name = self.materials[self.owner[failed.argmax()]].identity().get("name", "The material")
            raise Error(
                f"{name} failed at {failed.sum():,} integration points at which its lean() had an answer. The two "
                'must give the same stress. To solve with lean() alone, give uncertainty = "none".'
            )
        return response, following

    def exact_states(self, states: States, lean_states: States) -> States:
        """In double precision, with all the digits that `lean` has; a large portion's stay as they are."""
        exact = list(states)
        for number, (own, lean) in enumerate(zip(self.portions, lean_states, strict=True)):
            if lean.dtype != states[number].dtype and own.rough is not own.material and not own.large:
                columns = own.material.lean_state(np.arange(states[number].shape[1], dtype=float)[None])[0]
                exact[number] = states[number].astype(lean.dtype)
                exact[number][:, columns.astype(int)] = lean
        return tuple(exact)

    def joined(self, states: States) -> Array:
        """One array, (points, the longest state), in which shorter states end in zeros."""
        if len(states) == 1:
            return states[0]
        flat = [state.reshape(len(state), -1) for state in states]
        width = max(state.shape[1] for state in flat)
        joined = np.zeros((len(self.owner), width), np.result_type(*flat))
        for own, state in zip(self.portions, flat, strict=True):
            joined[own.points, : state.shape[1]] = state
        return joined

    def member(self, number: int) -> "Body":
        """A smaller ensemble goes round again, and a material without one stays as it is."""
        members = [item.member(number % item.members) if item.members > 1 else item for item in self.materials]
        return Body(members, self.owner, self.parameters)

    def member_offsets(self, states: States) -> Array:
        """(points, members, components)."""
        gathered: dict[str, Array] = {}
        for own, state in zip(self.portions, states, strict=True):
            for rows, points, exact, rough, _ in own.blocks if own.material.members > 1 else ():
                material = rough if state.dtype == np.float32 else exact
                offsets = material.member_offsets(state[rows])
                if material.members < self.members:
                    offsets = offsets[:, np.arange(self.members) % material.members]
                self._put(gathered, "offsets", points, offsets)
        return gathered["offsets"]

    def model_strain(self, strain: Array, states: States) -> Array:
        """(points, 6): what the innermost material saw, in its own axes; a plane one's fills three columns."""
        seen = np.zeros((len(strain), 6), np.float32)
        for points, own in self._seen(strain, states):
            seen[points, : own.shape[1]] = own
        return seen

    def volume_strain(self, strain: Array, states: States) -> Array:
        """(points,): the strain's trace, with the thinning of a sheet whose material has six components."""
        trace = np.zeros(len(strain))
        for points, own in self._seen(strain, states):
            trace[points] = sum(own.T[: 3 if own.shape[1] == 6 else 2])
        return trace

    def _seen(self, strain: Array, states: States) -> Iterator[tuple[Rows, Array]]:
        for portion, state in zip(self.portions, states, strict=True):
            yield portion.points, inward(portion.material, strain[portion.points], state)[0]

    def _completed(self, asked: Asked, states: States, lean: Response, guesses: Each, into: Each) -> Response:
        asked, portions = asked._replace(rough=True), zip(self.portions, self.lean.portions, strict=True)

        def pieces() -> Iterator[Piece]:
            for (own, other), state, guess, following in zip(portions, states, guesses, into, strict=True):
                if own.material is not other.material:
                    yield from own.answers(asked, state, guess, following)
                else:
                    given = [name for name in _ANSWERS if name != "tangent" and vars(lean)[name] is not None]
                    yield own.points, replace(lean, tangent=None, **{key: vars(lean)[key][own.points] for key in given})

        whole = replace(self._gathered(pieces()), tangent=lean.tangent)
        if not self.rough:
            return whole
        exact = {name: vars(lean)[name] for name in ("stress", "stress_zz", "dissipation", "step_scale")}
        exact |= {name: vars(whole)[name].astype(float) for name in _DEVIATIONS if vars(whole)[name] is not None}
        return replace(whole, status=np.maximum(whole.status, lean.status), **exact)

    def _gathered(self, pieces: Iterable[Piece]) -> Response:
        """Zeros stand for what one material does not give; None for what none does."""
        arrays: dict[str, Any] = {"tangent": None}
        dissipates = True
        for points, answer in pieces:
            dissipates &= answer.dissipation is not None
            for name in _ANSWERS:
                if (values := vars(answer)[name]) is not None:
                    self._put(arrays, name, points, values)
        if not dissipates:
            arrays["dissipation"] = None
        return Response(state=NO_STATE, **arrays)

    def _put(self, arrays: dict[str, Any], name: str, points: Rows, values: Array) -> None:
        if len(values) == len(self.owner):
            arrays[name] = values
            return
        if arrays.get(name) is None:
            arrays[name] = np.zeros((len(self.owner), *values.shape[1:]), values.dtype)
        arrays[name] = arrays[name].astype(np.result_type(arrays[name], values), copy=False)
        arrays[name][points] = values


def inward(material: Material, strain: Array, state: Array) -> tuple[Array, Array]:
    """The innermost material's strain and state."""
    while isinstance(material, Wrapper):
        (strain, state), material = material.inward(strain, state), material.inner
    return strain, state
