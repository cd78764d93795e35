"""The factors' posterior as directions of the model's band, and the limits at which the new model flags a point."""

from dataclasses import replace

import numpy as np

from umat_surrogate.data.paths import stack
from umat_surrogate.materials.drive import History, drive
from umat_surrogate.support.arrays import Array
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.model import Model
from umat_surrogate.surrogate.spec import as_matrix

from ..calibration.directions import with_added_spread
from ..calibration.domain import widest_share
from .coupon import Coupon
from .factors import Factors
from .fitting import Fit

_MOST, _FEWEST = 11, 4  # directions that are allowed; the last, however few members there are to keep them apart
_KEPT, _ENTRIES = 0.6, 0.97  # enough directions keep this share of the variance, in this share of the entries
_NEGLIGIBLE = 0.005  # a relative deviation
_STEP = 0.03  # deviations


def with_band(factors: Factors, fit: Fit, slopes: Array) -> Model:
    """A direction costs as much state as the network, so the few are kept that matter most to `slopes`."""
    model, root = factors.applied(fit.values), np.linalg.cholesky(fit.covariance)
    spread = slopes @ root
    spread /= np.sqrt(np.square(spread).sum(axis=1, keepdims=True) + _NEGLIGIBLE**2)
    mixes = np.linalg.eigh(spread.T @ spread)[1].T[::-1]
    parts = np.square(spread @ mixes.T)
    kept = 1 - (parts.sum(axis=1, keepdims=True) - parts.cumsum(axis=1))
    room = _MOST if model.members == 1 else np.clip(model.members - 1 - model.direction_count, _FEWEST, _MOST)
    count = min(1 + int(np.argmax(np.quantile(kept, 1 - _ENTRIES, axis=0) >= _KEPT)), room)
    step = _STEP / np.sqrt(kept[:, count - 1].mean())  # the others' share goes to these
    nearby = [factors.applied(fit.values + step * root @ mix) for mix in mixes[:count]]
    return with_added_spread(model, nearby, _STEP)


def with_limits(model: Model, old: Model, probes: list[Coupon]) -> Model:
    """The strains and rates that were trained on stay. The stresses follow the new material's, and so does the band."""
    before, after, domain = driven(old.lean(), probes), driven(model, probes), model.top.domain
    if domain.stress:
        old_size, new_size = (np.sqrt(np.nanmean(x.stress**2, axis=(0, 1))) for x in (before, after))
        domain = replace(domain, stress=as_matrix(np.array(domain.stress) * new_size / old_size))
    spread = 2 * np.nanquantile(np.linalg.norm(np.asarray(after.epistemic_std), axis=-1), 0.999)
    share = domain.share or widest_share(model.spec.components)
    return model.with_top(
        domain=replace(domain, spread=float(max(spread, domain.spread * (old.members > 1))), share=share)
    )


def driven(model: Model, probes: list[Coupon]) -> History:
    time = stack([np.asarray(x.time) for x in probes]) if model.top.timed else None
    given = {name: stack([x.parameters[name] for x in probes]) for name in model.spec.free_parameters}
    material = Surrogate(model, threads=1)
    return drive(material, stack([x.strain for x in probes]), tangent=False, time=time, parameters=given)
