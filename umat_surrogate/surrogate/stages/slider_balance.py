"""The sliders' forces in one increment: the modes u = Σ Uᵀ slip(u), by Newton's method with a line search."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..graph import values as v
from ..graph.values import Value, contract, where
from ..slider_laws.law import REFINEMENTS, Law, Trial
from .searches import Tried, bounded, descending, following
from .slider_weights import ACCURACY, EVALUATIONS, SURFACE_ROUNDINGS, tolerance


@dataclass(frozen=True)
class Balance:
    """Forces are (sliders, components), and all else that a slider has is (sliders, 1)."""

    law: Law
    constants: Sequence[Value]
    slipped: Value
    dt: Value
    dtype: str

    def trial(self, force: Value) -> Trial:
        first, c = force.cut(0, 1), force.shape[1]
        rest = (force * (np.arange(c) > 0) if self.law.apart else force).square_norm() + 1e-30
        return Trial(self.constants, self.slipped, self.dt, first, rest)

    def passes(self, force: Value) -> Value:
        return self.law.passes(self.trial(force), self._slack)

    def scaled(self, force: Value, first: Value, rest: Value) -> Value:
        return force * (where(np.arange(force.shape[-1]) > 0, rest, first) if self.law.apart else rest)

    def slip(self, force: Value, share: Value) -> Value:
        return self.scaled(force, self.law.first_lost(self.trial(force), share), share)

    def solved(self, rows: Value, elastic: Value) -> tuple[Value, Value, list[Value], list[Value]]:
        """The trial forces and the shares, with their derivatives; and the modes, if any, and if they converged."""
        force, share, found, balanced = elastic, self._share(elastic, 0 * self.slipped), [], []
        if rows.shape[-1]:
            modes, force, share, converged = self._search(rows, elastic, share)
            # One more step from the solution changes no digit, but has the solution's derivative.
            again = elastic + contract("kij,j->ki", rows, modes)
            residual = modes - contract("kij,ki->j", rows, self.slip(again, self._settled(again, share)))
            modes = modes - v.solve(self.jacobian(rows, force, share), residual)
            force, found, balanced = elastic + contract("kij,j->ki", rows, modes), [modes], [converged]
        return force, self._settled(force, share), found, balanced

    def varied(
        self, force: Value, share: Value, lag: float, others: Sequence[Value]
    ) -> Callable[[Value], tuple[Value, Value]]:
        """From changes of the trial forces to those of the slips and of their lengths, each with a leading axis.

        `others` are the changes of the accumulated slips and of each constant.
        """
        old = self.trial(force)
        trial = Trial([*map(v.renamed, old.constants)], v.renamed(old.slipped), old.dt, *map(v.renamed, old[-2:]))
        table, apart = self.law.sensitivities(trial, v.renamed(share), lag), self.law.apart
        fixed = [_combined(table[6 + i :: 3], others) for i in range(3)]

        def changes(change: Value) -> tuple[Value, Value]:
            along = force * (np.arange(force.shape[-1]) > 0) if apart else force
            own = [change.cut(0, 1), 2 * (change * along).sum()]
            first, rest, length = (fixed[i] + _combined(table[i:6:3], own) for i in range(3))
            return self.scaled(change, self.law.first_lost(old, share), share) + self.scaled(force, first, rest), length

        return changes

    @property
    def _slack(self) -> float:
        return SURFACE_ROUNDINGS * float(np.finfo(self.dtype).eps)

    def _settled(self, force: Value, share: Value) -> Value:
        return self._share(force, share) if self.law.exact else self.law.settled(self.trial(force), share)

    def _share(self, force: Value, previous: Value) -> Value:
        law, trial = self.law, self.trial(force)
        share = law.first_share(trial, self._slack, previous)
        if law.exact:
            return share

        def refine(_: Value, *carried: Value) -> list[Value]:
            *rest, going = law.refined(trial, ACCURACY[self.dtype], *carried)
            return [_total(going), *rest, going]

        return v.repeat(refine, [_total(share > 0), share, 0 * share, 0 * share + 1, share > 0], REFINEMENTS)[1]

    def jacobian(self, rows: Value, force: Value, share: Value, lag: float | None = None) -> Value:
        (k, c, n), law, trial = rows.shape, self.law, self.trial(force)
        slopes = law.slopes(trial._replace(first=v.held(trial.first), rest=v.held(trial.rest)), v.held(share), lag)
        turned = contract("kia,ki->ak", rows, where(np.arange(c) > 0, force, slopes.first) if law.apart else force)
        softening = contract("kab,k->ab", contract("kia,kib->kab", rows, rows), share.reshape(k))
        matrix = np.eye(n) - softening - contract("ak,bk->ab", slopes.weight.reshape(k) * turned, turned)
        if law.apart:
            first = contract("kia,i->ak", rows, np.eye(c)[0])
            skew = slopes.skew.reshape(k) * turned + slopes.extra.reshape(k) * first
            matrix = matrix - contract("ak,bk->ab", skew, first)
        return v.factorised(matrix, not law.apart)

    def _search(self, rows: Value, elastic: Value, share: Value) -> tuple[Value, Value, Value, Value]:
        """The modes, the forces, the shares and whether they converged, all without derivatives."""

        def judged(modes: Value, force: Value, share: Value) -> tuple[Value, Value]:
            residual, trial = modes - contract("kij,ki->j", rows, self.slip(force, share)), self.trial(force)
            square = trial.rest + trial.first * trial.first if self.law.apart else trial.rest
            return residual, residual.square_norm() - tolerance(self.law, self.dtype) ** 2 * _total(
                where(share, square, 0.0)
            )

        def iterate(*carried: Value) -> list[Value]:
            _, _, modes, force, share, residual, base, search, left, step, best = carried
            error, factor = residual.square_norm(), self.jacobian(rows, force, share)
            pairs = ((residual, search), (residual, left), (left, left), (left, search))
            accepted, shorter = control(Tried(step, error, best, *((a * b).sum() for a, b in pairs)))
            newton, whole = -v.solve(factor, residual), v.lifted(1.0)
            if self.law.apart:
                last = where(step * step, step * step * search.square_norm(), 1e30)
                whole = v.orientation(factor) * bounded(last, newton.square_norm())
            base, search, left = (
                where(accepted, *pair) for pair in ((modes, base), (newton, search), (residual, left))
            )
            step = where(accepted, whole, step * shorter)
            modes = base + step * search
            force = elastic + contract("kij,j->ki", rows, modes)
            share = self._share(force, share)
            new, excess = judged(modes, force, share)
            return [excess > 0, excess, modes, force, share, new, base, search, left, step, v.minimum(error, best)]

        control, nothing = (
            following if self.law.apart else descending,
            0 * self.slipped.reshape(rows.shape[0]).cut(0, 1),
        )
        zero = v.spread(nothing, rows.shape[-1:])
        residual, excess = judged(zero, elastic, share)
        start = [excess > 0, excess, zero, elastic, share, residual, zero, zero, zero, nothing, nothing + 1e30]
        pending, excess, modes, force, share, *_ = v.repeat(iterate, start, EVALUATIONS - 1)
        return modes, force, share, v.finite(excess) * (1 - pending)


def _combined(slopes: Sequence[Value], changes: Sequence[Value]) -> Value:
    first, *rest = (slope * change for slope, change in zip(slopes, changes, strict=True))
    return sum(rest, first)


def _total(each: Value) -> Value:
    return each.reshape(each.size).sum()
