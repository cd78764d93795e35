"""A trained model as a Material."""

from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..materials.conditions import TIME, Conditions, checked_conditions
from ..materials.contract import Material, Response, Status, checked_arguments, virgin_state
from ..support.arrays import Array
from ..support.errors import Error, choices
from ..support.files import PathLike
from ..support.jit import cores, in_threads
from ..support.lanes import MAX_WIDTH
from .file import as_model, digest, step_graph
from .kernel.answers import Answers
from .kernel.program import Program, Told, compile_model
from .kernel.step import step
from .model import Model
from .parameters import check_given, term_table, values_of
from .scatter import covariance
from .stages.chain import n_state
from .summary import architecture

_BACKENDS = ("numba", "onnxruntime")
_DTYPES = ("float64", "float32")
_WORK_PER_TASK = 2 * 10**6  # points times weights
_PASSES = 4  # a plastic network costs about this many weights for each entry of its `grams`
_WORK_FOR_THREADS = 10**7  # less does not repay starting them
_DIFFERENCE = 8.0  # times the root of the rounding: the balance is solved to a few digits less
_VALUES_PER_RUN = 2 * 10**5  # points times states in one onnxruntime call, which keeps its arrays in cache


class Surrogate(Material, built_in=True):
    """The ensemble mean of a trained model, with its uncertainty. Made by `load`."""

    def __init__(
        self,
        model: Model,
        backend: str = "numba",
        dtype: str | None = None,
        threads: int | None = None,
        member: int | None = None,
    ) -> None:
        self._given_dtype, dtype = dtype, "float64" if dtype is None else getattr(dtype, "__name__", str(dtype))
        for name, value, known in (("backend", backend, _BACKENDS), ("dtype", dtype, _DTYPES)):
            if value not in known:
                raise Error(f"{name} is {value!r}. {choices(value, known)}")
        if threads is not None and not (isinstance(threads, int | np.integer) and threads >= 1):
            raise Error(f"threads is {threads!r}; it must be a whole number from 1.")
        self.model, self._member, self._sessions = model, member, dict[bool, Any]()
        self.backend, self.dtype, self.threads = backend, dtype, threads or cores()
        self.components, self.n_state, self.members = model.spec.components, n_state(model), model.members
        self.clock, self.plane, self.units = model.spec.clock, model.spec.plane, model.spec.units
        self.calibrated, self.symmetric = model.calibrated, not (model.networks or model.spec.slider_shape().law.apart)
        self.strain_range, self.needs = model.top.domain.norm, (TIME,) * model.top.timed + model.spec.free_parameters
        self._reads_time = model.reads_time
        modes = model.spec.slider_shape().modes if model.top.sliders and backend == "numba" else 0
        self.guesses = modes and modes + self.components

    def __repr__(self) -> str:
        plane, member = (
            f", plane {self.plane}" * bool(self.plane),
            f", member {self._member}" * (self._member is not None),
        )
        ensemble = f", {self.members} members{', uncalibrated' * (not self.calibrated)}" * (self.members > 1)
        facts = f"{self.components} components{plane}{f', {self.units}' * bool(self.units)}{ensemble}{member}"
        return f"<Surrogate {self.identity()['name']!r}: {architecture(self.model)}; {facts}>"

    def identity(self) -> dict[str, Any]:
        model = self.model
        origin = model.origin._asdict() if model.origin else {"name": "unsaved model", "sha256": digest(model)}
        selection: dict[str, Any] = {
            "level": len(model.spec.levels) - 1,
            "members": self.members,
            "residual": bool(model.networks),
        }
        if fixed := {item.name: item.fixed for item in model.spec.parameters if item.fixed is not None}:
            selection["parameters"] = fixed
        return origin | selection | {"dtype": self.dtype} | ({} if self._member is None else {"member": self._member})

    def initial_state(self, n: int) -> Array:
        return virgin_state(n, self.n_state, self.dtype)

    def update(
        self, strain: ArrayLike, state: ArrayLike, tangent: bool = True, conditions: Conditions | None = None
    ) -> Response:
        strain, state = checked_arguments(strain, state, self.components, self.n_state, self.dtype)
        n, c = len(strain), self.components
        parameters = self.model.spec.parameters
        check_given(parameters, getattr(conditions, "parameters", {}))
        conditions = checked_conditions(conditions, n, self.needs, "This model") or Conditions()
        dt = np.full(n, conditions.dt if conditions.dt is not None else 0.0) if self._reads_time else np.zeros(0)
        if self.backend == "onnxruntime" and n:
            return self._run_graph(strain, dt, conditions.parameters, state, tangent)
        told = self._told(strain, dt, conditions.parameters, conditions.guess if self.guesses else None)
        answers = self._run_kernel(told, state, n, n * bool(tangent), 0)
        if told.guess.size and (failed := answers.status == Status.FAILED).any():  # a guess must never be the cause
            told = told._replace(guess=np.where(failed[:, None], 0.0, told.guess))
            answers = self._run_kernel(told, state, n, n * bool(tangent), 0)
        if self._member is not None and self.model.adds_members:
            self._add_member(told, state, answers)
        return Response(
            stress=answers.stress[:, :c],
            tangent=answers.tangent if tangent else None,
            state=answers.trial,
            status=answers.status,
            step_scale=answers.step_scale,
            stress_zz=answers.stress[:, c] if self.model.spec.has_zz else None,
            epistemic_std=answers.epistemic if self.members > 1 else None,
            aleatoric_std=answers.aleatoric if self._has_variance else None,
            dissipation=answers.dissipation if self._program.sizes.flow_clock else None,
            guess=answers.guess if told.guess.size else None,
        )

    def reads(self, name: str) -> bool:
        return self._reads_time if name == TIME else any(item.name == name for item in self.model.spec.parameters)

    def lean(self) -> "Surrogate":
        return self._lean

    def lean_state(self, state: Array) -> Array:
        return state if self._lean is self else np.ascontiguousarray(np.asarray(state)[:, : self._lean.n_state])

    def rough(self) -> "Surrogate":
        return self._rough

    def member(self, number: int) -> "Surrogate":
        """One posterior member as a material, its offset from the mean scaled by the calibration."""
        if not 0 <= number < self.members:
            raise Error(f"There is no member {number}; this material has members 0 to {self.members - 1}.")
        return Surrogate(self.model, self.backend, self.dtype, self.threads, number)

    def member_offsets(self, state: Array) -> Array:
        """Each member's calibrated stress less the mean at a committed state: (n, members, components)."""
        c = self.components
        strain, state = checked_arguments(np.zeros((len(state), c)), state, c, self.n_state, self.dtype)
        middle = {item.name: item.middle for item in self.model.spec.parameters}  # none is read
        return self._run_kernel(self._told(strain, np.zeros(0), middle), state, 0, 0, len(state)).offsets

    def aleatoric_covariance(self, state: Array) -> Array | None:
        c = self.components
        return covariance(self.model, checked_arguments(np.zeros((len(state), c)), state, c, self.n_state)[1])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_sessions": {}}

    @cached_property
    def _program(self) -> Program:
        return compile_model(self.model, self.dtype, None if self.model.adds_members else self._member)

    @cached_property
    def _lean(self) -> "Surrogate":
        apart = self.model.adds_members and self._member is None
        return Surrogate(self.model.lean(), self.backend, self._given_dtype, self.threads) if apart else self

    @cached_property
    def _rough(self) -> "Surrogate":
        free = self._given_dtype is None and self.backend == "numba"
        return Surrogate(self.model, self.backend, "float32", self.threads) if free else self

    @property
    def _has_variance(self) -> bool:
        return self._program.sizes.variance >= 0

    def _told(self, strain: Array, dt: Array, given: Mapping[str, Any], guess: Array | None = None) -> Told:
        parameters, box = self.model.spec.parameters, self.model.top.domain.parameters
        outside = np.zeros(1, bool)
        for value, low, high in zip(values_of(parameters, given), *box, strict=True) if box else ():
            outside = outside | (value < low) | (value > high)
        terms = np.atleast_2d(term_table(parameters, given)) if parameters else np.ones((1, 1))
        if guess is not None and np.shape(guess) != (len(strain), self.guesses):
            raise Error(
                f"guess has shape {np.shape(guess)}, but {len(strain)} points of this material need "
                f"{(len(strain), self.guesses)}. Give zeros, or the guess of an earlier answer."
            )
        # numba compiles anew for read-only arrays.
        guess = np.zeros((0, 0)) if guess is None else np.require(guess, np.float64, ["C", "W"])
        return Told(strain if strain.flags.writeable else strain.copy(), dt, guess, terms, outside)

    def _add_member(self, told: Told, state: Array, answers: Answers) -> None:
        """Its offset, which is small, and that offset's slope by differences."""
        n, c = told.strain.shape
        offset = self.member_offsets(answers.trial)[:, self._member]
        answers.stress[:, :c] += offset
        size = np.maximum(np.abs(told.strain).max(axis=1, initial=0), self.model.spec.core_radius)
        length = np.sqrt(np.finfo(self.dtype).eps * size * self.model.spec.core_radius) * _DIFFERENCE
        for j in range(c if len(answers.tangent) else 0):
            moved = self._run_kernel(told._replace(strain=told.strain + np.outer(length, np.eye(c)[j])), state, n, 0, 0)
            change = self.member_offsets(moved.trial)[:, self._member] - offset
            answers.tangent[:, :, j] += np.where(moved.status[:, None] == Status.FAILED, 0, change / length[:, None])

    def _run_kernel(self, told: Told, state: Array, n: int, tangents: int, offsets: int) -> Answers:
        """The last three arguments are the rows wanted of most answers, of the tangent and of the offsets."""
        program, c = self._program, self.components
        shapes = [(n, self.n_state), (n, program.sizes.outputs), (tangents, c, c), (n, c), (n, c), (n,), (n,)]
        arrays = [np.empty(shape, self.dtype) for shape in shapes]
        arrays += [np.empty_like(told.guess), np.empty(n, np.int8), np.empty((offsets, self.members, c), self.dtype)]
        answers = Answers._make(arrays)
        state = state if state.flags.writeable else state.copy()
        work = len(program.weights) + _PASSES * (len(program.sliders.grams) + len(program.posterior.rows))
        grain = MAX_WIDTH * max(1, _WORK_PER_TASK // (MAX_WIDTH * work))
        threads = self.threads if len(state) * work >= _WORK_FOR_THREADS else 1
        in_threads(partial(step, program, told, state, answers), len(state), threads, grain)
        return answers

    def _run_graph(self, strain: Array, dt: Array, given: Mapping[str, Any], state: Array, tangent: bool) -> Response:
        if tangent not in self._sessions:
            graph = step_graph(self.model, self.dtype, self._member, tangent)
            self._sessions[tangent] = session(graph.SerializeToString(), self.threads)
        runner, size = self._sessions[tangent], max(16, _VALUES_PER_RUN // self.n_state)
        with np.errstate(over="ignore"):
            inputs = {"strain": strain.astype(self.dtype), "state": state}
            inputs |= {TIME: dt.astype(self.dtype)} if self._reads_time else {}
            if free := self.model.spec.free_parameters:
                inputs["parameters"] = np.column_stack([np.full(len(state), given[x], self.dtype) for x in free])
        fields: dict[str, Any] = {}
        for start in range(0, len(strain), size):
            rows = slice(start, start + size)
            results = runner.run(None, {name: value[rows] for name, value in inputs.items()})
            for output, value in zip(runner.get_outputs(), results, strict=True):
                if output.name not in fields:
                    fields[output.name] = np.empty((len(strain), *value.shape[1:]), value.dtype)
                fields[output.name][rows] = value
        return Response(state=fields.pop("next_state"), tangent=fields.pop("tangent", None), **fields)


def session(content: bytes, threads: int) -> Any:
    """An onnxruntime session on the CPU."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    # Before release 1.26, the fusions of the higher levels make float64 operators that have no kernel.
    if tuple(map(int, onnxruntime.__version__.split(".")[:2])) < (1, 26):
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
    options.intra_op_num_threads, options.log_severity_level = threads, 3
    return onnxruntime.InferenceSession(content, options, providers=["CPUExecutionProvider"])


def load(
    model: PathLike,
    *,
    backend: str = "numba",
    dtype: str | None = None,
    members: int | None = None,
    threads: int | None = None,
    level: int | None = None,
    residual: bool = True,
    parameters: Mapping[str, float] | None = None,
) -> Surrogate:
    """The material in a shipped model, an .onnx file or the folder of a finished run.

    `members` keeps that many of the ensemble; `threads` defaults to every core; `level` picks a lower
    fidelity of a multi-fidelity model, 0 being the lowest. Without `residual` it is the plastic network alone, whose
    tangent is symmetric and which has no uncertainty. `parameters` fixes those that it names; `Conditions` must give
    the others. Without a `dtype` it answers in float64, and a solve may use float32 where that does not show.

    >>> import umat_surrogate as us
    >>> material = us.load("composite")
    >>> response = material.update([[0, 0, 0.02]], material.initial_state(1))
    >>> print(f"{response.stress[0, 2]:.1f} {material.units}", us.Status(response.status[0]).name)
    0.3 MPa OK
    """
    return Surrogate(as_model(model).select(level, members, residual, parameters), backend, dtype, threads)
