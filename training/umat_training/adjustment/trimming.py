"""What a machine records that is not the material's: slack at the start, spikes, and rupture at the end."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error

from .coupon import Coupon
from .thinning import noise_of

_FEWEST = 4  # loaded rows
_NOISIEST = 0.1  # of the peak stress
_WINDOWS, _WINDOW = (0.03, 0.1, 0.2, 0.3), 0.3  # of the first peak: where a straight part may start, and its height
_LEAST_SLACK = 0.03  # of the strain that the first peak would take, if it were elastic
_SOFTENED = 0.03  # of the peak


def trimmed(coupon: Coupon) -> Coupon:
    """A path that loads several components has no one curve to judge by, and stays whole."""
    _check_length(coupon)
    strain, stress = coupon.curve
    coupon, noise = replace(coupon, recorded=coupon.curve), float(noise_of(stress))
    if coupon.loaded.sum() == 1:
        if noise > _NOISIEST * np.abs(stress).max():
            raise Error("its stress is mostly noise. Check its columns with umat-surrogate info.")
        coupon = _check_length(_before_rupture(_without_spikes(coupon, noise), noise))
        coupon = _check_length(_without_slack(coupon, noise))
    zeroed = np.arange(len(coupon))[:, None] > 0
    return replace(coupon, measured=coupon.measured * zeroed)


def _check_length(coupon: Coupon) -> Coupon:
    if len(coupon) <= _FEWEST:
        raise Error(f"it has {len(coupon) - 1} usable rows under load, and needs {_FEWEST}. Export more of its curve.")
    return coupon


def _without_spikes(coupon: Coupon, noise: float) -> Coupon:
    """A spike leaves both its neighbours, which agree, and the strain gives it no cause."""
    strain, stress = coupon.curve
    steps, moves, peak = np.diff(stress), np.diff(strain), np.abs(median_filter(stress, 3)).max()
    height = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:]))
    lone = (height > max(0.15 * peak, 8 * noise)) & (np.abs(steps[:-1] + steps[1:]) < height / 3)
    turns = (moves[:-1] * moves[1:] < 0) & (np.abs(moves[1:]) > 0.01 * np.abs(strain).max())
    if not (spikes := np.r_[False, lone & ~turns, False]).any():
        return coupon
    return coupon.rows(~spikes).noted(f"Spikes of the stress are left out: {spikes.sum()}.")


def _before_rupture(coupon: Coupon, noise: float) -> Coupon:
    strain, stress = coupon.curve
    clock = np.arange(len(coupon)) if coupon.time is None else coupon.time
    end = _collapse(stress)
    end = _softening(strain[:end], stress[:end], clock[:end], noise)
    if end == len(coupon):
        return coupon
    return coupon.rows(slice(end)).noted(
        f"Rupture or softening after a strain of {strain[end - 1]:.3g}, at a stress of {stress[end - 1]:.4g}: the last "
        f"{len(coupon) - end} of its rows are left out. The model does not fail there."
    )


def _collapse(stress: Array) -> int:
    """The number of rows before the stress is lost at once and for good, whatever the gauge does then."""
    size = np.abs(stress) / np.abs(stress).max()
    later = np.maximum.accumulate(size[::-1])[::-1]
    lost = (size[:-1] - later[1:] > 0.3) & (size[:-1] > 0.5) & np.r_[True, np.diff(size[:-1]) > -0.2]
    for row in np.flatnonzero(lost).tolist():
        # A coarse unloading goes on in like steps, and a coarse relaxation keeps most of its stress.
        if (
            later[min(row + 2, len(size) - 1)] < 0.4 * size[row]
            and np.abs(np.diff(size[row + 2 :])).max(initial=0) < 0.2
        ):
            return row + 1
    return len(stress)


def _softening(strain: Array, stress: Array, clock: Array, noise: float) -> int:
    """The number of rows before the stress falls though the strain keeps its pace, unlike in unloading or a hold."""
    smooth = median_filter(stress, 1 + 2 * min(len(stress) // 30, 3), mode="nearest")
    last = np.flatnonzero(np.abs(smooth) >= 0.3 * np.abs(smooth).max())[-1]
    strain, stress, smooth = (np.sign(smooth[last]) * values for values in (strain, stress, smooth))
    start = np.flatnonzero(np.r_[True, smooth[1:last] < 0.15 * smooth[last]])[-1]
    peak = smooth[start:].max()
    top = np.flatnonzero(smooth >= peak - max(2 * noise, 0.003 * peak))[-1]
    if peak - np.median(stress[top:][-3:]) < max(_SOFTENED * peak, 5 * noise) and stress[-1] > 0.8 * peak - 5 * noise:
        return len(stress)
    first = start + np.argmax(smooth[start:] > 0.15 * peak)
    before, after = ((strain[j] - strain[i], clock[j] - clock[i]) for i, j in ((first, top), (top, -1)))
    return int(top) + 1 if after[0] > 0 and after[0] * before[1] > 0.3 * before[0] * after[1] else len(stress)


def _without_slack(coupon: Coupon, noise: float) -> Coupon:
    """The steepest straight part of the first loading, drawn down to no stress, gives the origin: as in ASTM D638."""
    strain, stress = coupon.curve
    begun = np.argmax(np.abs(stress) >= min(max(0.15 * np.abs(stress).max(), 5 * noise), np.abs(stress).max()))
    sign = np.sign(stress[begun])
    strain, stress = sign * strain, sign * stress
    fallen = np.maximum.accumulate(stress) - stress > max(0.5 * stress[begun], 8 * noise)
    end = begun + np.argmax(np.r_[fallen[begun:], True])
    strain, stress, peak = strain[:end], stress[:end], stress[:end].max()
    lines = [line for low in _WINDOWS if (line := _line(strain, stress, low * peak, (low + _WINDOW) * peak, noise))]
    if not lines:
        return coupon
    row, slope, origin, doubt = max(lines, key=lambda line: line[2] - 2 * line[3])
    upper = _line(strain, stress, 0.65 * peak, 0.95 * peak, noise)
    stiffens = upper is not None and upper[1] > 1.25 * slope  # all the way, so that no part of it is slack
    if origin > max(4 * doubt, _LEAST_SLACK * peak / slope) and not stiffens:
        what = "Slack at the start"
    else:
        row, slope, origin, doubt = lines[0]
        first = int(not stress[0])
        if first and strain[1] > (strain[2] - strain[1]) / 2 > 0:  # it starts from rest, only steeply
            return coupon
        if min(stress[first] - slope * strain[first], -slope * origin) < max(stress[first] / 2, 4 * noise, 0.01 * peak):
            return coupon
        what = "A load or an offset at the start"
    shifted = _shifted(coupon, max(row, 1), sign * origin)
    tangent = np.diff(stress[row:], prepend=0) / np.diff(strain[row:], prepend=origin).clip(1e-12)
    elastic = np.minimum.accumulate(np.where(stress[row:] < 0.6 * peak, slope, tangent.clip(0, slope)))
    return replace(shifted, slack_doubt=np.pad(doubt * elastic, (int(row > 0), len(coupon) - int(end)))).noted(
        f"{what}: the strain is counted from {sign * origin:.3g}, and the first {max(row, 1)} of its rows are left out."
    )


def _line(
    strain: Array, stress: Array, low: float, high: float, noise: float
) -> tuple[int, float, float, float] | None:
    """Through the rows between two stresses: the first of them, the slope, the strain at no stress, and its doubt."""
    last = int(np.argmax(stress >= high))
    first = int(np.flatnonzero(np.r_[True, stress[:last] < low])[-1])
    last += last <= first + 1  # the row past `high` may have yielded, so it serves only where there is no other
    x, y = strain[first:last], stress[first:last]
    if len(x) < 2 or (x - x.mean()) @ y <= 0:
        return None
    slope = y.std() / x.std()  # either may hold the noise
    if len(x) > 5:
        noise = np.std(y - slope * x, ddof=2)
    doubt = noise / slope * np.sqrt((1 + (y.mean() / y.std()) ** 2) / len(x))
    return first, slope, x.mean() - y.mean() / slope, doubt


def _shifted(coupon: Coupon, row: int, origin: float) -> Coupon:
    """From `row` on, after a new unloaded row. The gauges and the clock are drawn back to it too."""
    kept = coupon.rows(np.r_[row, row : len(coupon)])
    strain, measured = kept.strain - origin * kept.loaded, kept.measured.copy()
    strain[0], axial = 0, strain[:, coupon.main].copy()
    stress = np.abs(kept.curve[1])
    early = slice(1, max(3, int(np.argmax(stress >= stress[1] + _WINDOW * stress.max()))))
    if np.ptp(axial[early]) == 0:
        return replace(kept, strain=strain)
    for gauge in kept.channels[~kept.loaded[kept.channels]]:
        measured[:, gauge] -= np.polyfit(axial[early], measured[early, gauge], 1)[1]
    time = kept.time
    if time is not None:
        lead = np.ptp(time[early]) / np.ptp(axial[early]) * abs(axial[1])
        time = np.r_[0, time[1:] - time[1] + lead]
    return replace(kept, strain=strain, measured=measured, time=time)
