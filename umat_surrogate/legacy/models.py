"""Model files of versions 1 and 2, and the models that a shipped name once meant."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ..surrogate.spec import Spec

EARLIER_SUFFIXES = ("-v3", "-v2", "-v1")  # what a shipped model's name gains when another takes its place
# Version 1 did not count reversals. The paths that `generate` made then have at most this many, with the usual margin.
_GENERATED_REVERSALS = 16.0
_SINCE_VERSION_3 = {
    "law": "round",
    "timed": False,
    "rates": None,
    "stress": None,
    "stiff_axis": None,
    "share": None,
    "own_mean": False,
    "lag": 0.0,
}  # what an earlier file means


def upgraded_spec(spec: Spec) -> Spec:
    levels = tuple(
        replace(level, domain=replace(level.domain, reversals=_GENERATED_REVERSALS))
        if spec.clock != "none" and "paths" in level.record and "refined_on" not in level.record
        else level
        for level in spec.levels
    )
    return replace(spec, levels=levels)


def earliest_fields(fields: list[tuple[str, Any]]) -> dict[str, Any]:
    """Without those that say nothing new, so that a model keeps the digest that a release recorded of it."""
    plain = [*_SINCE_VERSION_3.items(), ("parameters", None), ("parameters", ())]
    return {name: value for name, value in fields if (name, value) not in plain}
