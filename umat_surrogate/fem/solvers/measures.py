"""How far a converged state is from what the theory assumes. Each measure is a relative error or a share."""

from dataclasses import replace

import numpy as np

from ...materials.conventions import COMPONENTS
from ...support.arrays import Array, largest_in_rows
from ..model.portion import Asked
from .newton import Increment, Rejected, Trial
from .stepping import Follower
from .structure import stress_of

RESERVE = 0.1  # of the load: what a structure is asked to carry besides
_WORTH_SOLVING = 0.05  # below this a bound on the effect of rotation serves as its figure
_LAGGING = 0.2  # of the added load: what the stress may fail to take up before that load is tried
_UNBALANCED = 0.1  # of the added load: what a stress that shows it to be carried may leave
_QUICK_STEPS, _ROUGH = 6, 0.03  # to find that stress in; and the tolerance of their iterative solves
_RUNNING_AWAY = 10  # times the displacement


def rounding(follower: Follower) -> float:
    """The force that the rounding of a displacement can make, over the largest nodal force."""
    trial = follower.trial
    last_digit = np.finfo(float).eps / 2 * np.abs(follower.diagonal * trial.displacement).max()
    return float(last_digit / np.abs(trial.internal).max())


def typical_strain(follower: Follower) -> float:
    """The mean of each point's largest strain, weighted by the work that the point does."""
    trial = follower.trial
    work = follower.structure.weights * np.abs(np.einsum("ij,ij->i", trial.response.stress, trial.strain))
    return float(work @ largest_in_rows(trial.strain) / work.sum()) if work.any() else 0.0


def rotation(follower: Follower) -> tuple[float, float]:
    """What the neglected terms in the rotation would change of the result; and the largest rotation, in radians.

    A rotation W stretches the material by WᵀW / 2. Where the structure is free to follow, that moves it, as a
    cantilever's tip moves back; where it is held, that strains it, as a clamped plate turns into a membrane. And the
    stress works on that stretch, as the load on a leaning column does.
    """
    structure, trial = follower.structure, follower.trial
    assembler, stress = structure.assembler, trial.response.stress
    spin = assembler.spin(trial.displacement)[assembler.starts]  # it is each element's mean
    angle = float(np.sqrt(np.einsum("eij,eij->e", spin, spin).max() / 2))
    stretch = np.zeros((len(spin), assembler.components))
    for column, name in enumerate(COMPONENTS[stretch.shape[1]]):
        i, j = (int(digit) - 1 for digit in name)
        if j < spin.shape[1]:
            stretch[:, column] = sum(row[:, i] * row[:, j] for row in spin.swapaxes(0, 1)) / (1 + (i == j))
    products = stress * trial.strain
    work = (structure.weights @ np.abs(products, out=products)).sum()
    leaning = 2 * abs((assembler.volumes @ (assembler.means(stress) * stretch)).sum()) / work
    size = 2 * structure.norm(trial.strain)  # in bending, the largest strain is about twice the mean
    moving, straining = angle / 2, np.sqrt((assembler.volumes @ stretch**2).sum()) / size
    if max(moving, straining) > _WORTH_SOLVING:
        tangent, stretch = follower.elastic_tangent(), np.repeat(stretch, assembler.counts, axis=0)
        load = structure.unbalanced(-assembler.force(stress_of(tangent, stretch)))
        displacement, strain = structure.response(tangent, load, 1e-2 / max(straining, 1.0))
        moving = np.abs(displacement).max() / np.abs(trial.displacement).max()
        # So only the mean of what is left of an element's stretch is real.
        means = assembler.means(strain + stretch)
        straining = structure.norm(np.repeat(means, assembler.counts, axis=0)) / size
    return float(max(moving, straining, leaning)), angle


def reserve(follower: Follower, elapsed: float | None) -> float | None:
    """How much more of its forces the structure carries, up to RESERVE; None if it is not driven by forces here.

    `elapsed` is the time so far, at whose pace the load goes on rising.
    """
    structure, now = follower.structure, follower.progress
    goal = now.factors * (1 + RESERVE * structure.loading.force.any(axis=0))
    more = goal - now.factors
    added = structure.unbalanced(
        structure.loading.force @ more + structure.follower_force(follower.trial.deformation, more)
    )
    if not added.any():
        return None
    dt = None if elapsed is None else RESERVE * elapsed
    if not structure.large and _stress_keeps_pace(follower, dt):
        return RESERVE
    guess = structure.admissible(follower.predicted(goal), goal)
    onward, increment = guess - now.displacement, replace(follower.increment(goal, dt), guesses=None)
    trial = increment.evaluate(guess, False)
    if abs(trial.residual @ onward) <= _LAGGING * abs(added @ onward) or _nearly_balanced(increment, trial, added):
        return RESERVE
    further = follower.fork()
    try:
        further.advance(goal, dt, smallest=0.2)
    except Rejected:
        return RESERVE * further.done
    return RESERVE * _carried(added, now.displacement, further.progress.displacement)


def _stress_keeps_pace(follower: Follower, dt: float | None) -> bool:
    """Whether the material can give its stress times 1 + RESERVE, which would balance that many times the forces."""
    trial, norm = follower.trial, follower.structure.norm
    further = follower.body.lean.update(Asked((1 + RESERVE) * trial.strain, dt), follower.lean_states)[0]
    lag = (1 + RESERVE) * trial.response.stress
    lag -= further.stress
    return norm(lag) <= _UNBALANCED * RESERVE * norm(trial.response.stress)


def _nearly_balanced(increment: Increment, trial: Trial, added: Array) -> bool:
    """Whether a stress is soon found that takes up nearly all of the `added` load, in the norm of energy.

    The stiffness that is at hand serves, with Anderson's acceleration, so nothing is assembled or factorised.
    """
    if (system := increment.structure.at_hand()) is None:
        return False
    allowed, start = _UNBALANCED**2 * abs(added @ system.solve(added, _ROUGH)), trial.displacement
    residuals, steps, targets = [], [], []
    while np.isfinite(trial.norm) and _carried(added, start, trial.displacement) == 1:
        residuals.append(trial.residual)
        steps.append(system.solve(trial.residual, _ROUGH))
        targets.append(trial.displacement + steps[-1])
        energies = np.array(residuals) @ np.array(steps).T
        if abs(energies[-1, -1]) <= allowed:
            return True
        if len(steps) > _QUICK_STEPS or not np.isfinite(energies).all():
            break
        shares = np.linalg.lstsq(energies, np.ones(len(steps)))[0]
        trial = increment.evaluate(shares @ np.array(targets) / shares.sum(), False)
    return False


def _carried(load: Array, before: Array, after: Array) -> float:
    """The share of a further load that is carried before the displacement under it runs away."""
    limit, moved = (_RUNNING_AWAY - 1) * abs(load @ before), abs(load @ (after - before))
    return 1.0 if moved <= limit else float(limit / moved)
