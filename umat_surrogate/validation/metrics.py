"""The paper's metrics. Arrays are (paths, steps, components); `rows` marks the loaded steps in use."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from ..material import Array, Status, shear_mask
from ..paths.dataset import Paths
from ..paths.driver import History

Z95 = float(ndtri(0.975))
_ROUNDING = 1e-6  # of the largest stress: a band is never narrower than the data's float32 digits


def tensor_norm(stress: Array) -> Array:
    """The Frobenius norm, in which a shear component counts twice."""
    return np.sqrt((stress**2 * (1 + shear_mask(stress.shape[-1]))).sum(axis=-1))


def step_error(predicted: Array, true: Array, rows: Array) -> float:
    """The mean relative error of a step, in per cent."""
    size = tensor_norm(true[rows])
    return 100 * _mean(tensor_norm((predicted - true)[rows])[size > 0] / size[size > 0])


def path_errors(predicted: Array, true: Array, rows: Array) -> Array:
    """The relative error over time of each path and component, in per cent; masked where there is no stress."""
    error, size = (np.linalg.norm(np.where(rows[..., None], item, 0), axis=1) for item in (predicted - true, true))
    unstressed = size <= _ROUNDING * size.max(axis=1, keepdims=True)
    return np.ma.masked_array(100 * error / np.where(unstressed, 1, size), unstressed)


def path_error(predicted: Array, true: Array, rows: Array) -> float:
    return _mean(np.ma.compressed(path_errors(predicted, true, rows)))


def field_error(predicted: Array, true: Array, rows: Array) -> float:
    """The relative L2 norm of the error over all rows, in per cent."""
    error, size = (float(np.linalg.norm(tensor_norm(item[rows]))) for item in (predicted - true, true))
    return 100 * error / size if size else np.nan


def tll(predicted: Array, std: Array, true: Array, rows: Array) -> float:
    """The mean Gaussian log density of the truth, over the entries that have a spread."""
    used = rows[..., None] & (std > 0)
    return _mean(-0.5 * np.log(2 * np.pi * std[used] ** 2) - 0.5 * ((predicted - true)[used] / std[used]) ** 2)


def wasserstein(predicted: Array, std: Array, true: Array, true_std: Array, rows: Array) -> float:
    """The mean 2-Wasserstein distance between the two Gaussians."""
    return _mean(np.hypot(predicted - true, std - true_std)[rows])


def picp(predicted: Array, std: Array, true: Array, rows: Array, level: float = 0.95) -> float:
    """The share of entries inside the central interval of that level."""
    half_width = ndtri(0.5 + level / 2) * std[rows] + _ROUNDING * np.abs(true).max()
    return _mean(np.abs(predicted - true)[rows] <= half_width)


def mpiw(std: Array, rows: Array) -> float:
    """The mean width of the 95 % interval."""
    return 2 * Z95 * _mean(std[rows])


def score(history: History, data: Paths) -> dict[str, Any]:
    """Every metric that applies; None where one is undefined."""
    predicted, true, rows = history.stress.astype(float), np.asarray(data.stress), data.loaded
    flagged = (history.status != Status.OK) & rows
    result: dict[str, Any] = {
        "paths": len(data),
        "step_error": step_error(predicted, true, rows),
        "path_error": path_error(predicted, true, rows),
        "field_error": field_error(predicted, true, rows),
        "flagged_steps": _mean(flagged[rows]),
        "flagged_paths": _mean(flagged.any(axis=1)),
    }
    if (std := history.epistemic_std) is not None:
        result |= {"tll": tll(predicted, std, true, rows), "picp": picp(predicted, std, true, rows)}
        result["mpiw"] = mpiw(std, rows)
    if (scatter := history.aleatoric_std) is not None:
        result["aleatoric_std"] = scatter[rows].mean(axis=0, dtype=float).tolist()
        if data.stress_var is not None:
            true_scatter = np.sqrt(data.stress_var)
            result["wasserstein"] = wasserstein(predicted, scatter, true, true_scatter, rows)
            result["true_aleatoric_std"] = true_scatter[rows].mean(axis=0).tolist()
    return {name: value if np.isfinite(value).all() else None for name, value in result.items()}


def _mean(values: Array) -> float:
    return float(values.mean(dtype=float)) if values.size else np.nan
