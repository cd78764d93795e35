"""What a stage is, and what passes from one to the next. Shapes are those of one point."""

from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from ..graph.values import Value
from .slider_balance import Balance


class Clock(NamedTuple):
    """What drives a GRU. Strains are in the coordinates of `strain_basis`."""

    inputs: Value  # (base,): the direction of flow, then where it has led
    time: Value  # (1,)
    moved: Value  # (1,): the same in strain
    gap: Value  # (components,): the elastic part of the strain
    pushed: Value | None = None  # (1,): the strain that has met a slider's limit, whether or not it had time to flow


class Solved(NamedTuple):
    """The plastic network's step, for its posterior to follow."""

    balance: Balance
    rows: Value
    terms: Value  # a one, then those of the parameters
    stretch: Value  # (components, components): from `reference` to the network's coordinates
    reference: Value  # the strain
    elastic: Value  # strain, in the network's coordinates
    inputs: Value  # of the rows: the modes, then the strain's increment
    force: Value
    share: Value
    flowing: Value


@dataclass
class Signals:
    """Each stage reads what those before it have left here."""

    strain: Value  # Voigt
    coordinates: Value
    dt: Value  # (1,); only a model that knows of time reads it
    parameters: list[Value]  # each (1,)
    clocks: dict[str, Clock] = field(default_factory=dict)  # "core" and "flow"
    handed: dict[str, Value] = field(default_factory=dict)  # "hidden" and "output": for the next GRU to read
    outputs: Value | None = None  # (members, outputs) of the last GRU that gives stress
    spread: Value | None = None  # the same of the GRUs that give the band
    network: Solved | None = None
    departures: Value | None = None  # (directions, components): of the stress, along the network's posterior
    mean: Value | None = None  # the stress that the flags judge
    log_variances: Value | None = None
    plastic_zz: Value | None = None
    inward: tuple[Value, Value] | None = None  # whether the core's centre moves towards zero, at first and at last
    sound: list[Value] = field(default_factory=list)  # all true, unless the point has FAILED
    fields: dict[str, Value] = field(default_factory=dict)  # of the Response; "stress" ends in zz


class Stage(Protocol):
    @property
    def name(self) -> str:
        """Of its slice of the state, and of its weights if it has any."""

    @property
    def states(self) -> int: ...

    def step(self, signals: Signals, state: Value) -> Value:
        """Add to `signals`, and give this stage's trial state from its committed one."""
