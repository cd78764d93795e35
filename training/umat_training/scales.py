"""What a model takes from its data before any training: scales, elastic stiffness and core radius."""

from typing import NamedTuple

import numpy as np

from umat_surrogate.data.paths import Paths, check_same_plane
from umat_surrogate.support.arrays import Array
from umat_surrogate.support.errors import Error
from umat_surrogate.surrogate.layout import strain_basis, stress_basis
from umat_surrogate.surrogate.parameters import Parameter
from umat_surrogate.surrogate.spec import Spec

from .recipe import LevelRecipe, Recipe

_STIFF_AXIS = 2.5  # times the next Young's modulus
_CORE_OVER_YIELD = 0.4  # a composite starts to flow locally well before its curve bends


class Elasticity(NamedTuple):
    stiffness: Array  # (outputs, components)
    exact: bool  # if not, training refines it


def full_stress(data: Paths, has_zz: bool) -> Array:
    """Voigt stress, then zz if the model has it."""
    stress = np.asarray(data.stress)
    return np.concatenate([stress, np.asarray(data.stress_zz)[..., None]], axis=-1) if has_zz else stress


def model_spec(recipe: Recipe, datasets: list[Paths], finds_fibres: bool = True) -> Spec:
    """Scales from the lowest fidelity, which has the most paths."""
    data, c = datasets[0], datasets[0].components
    plane = (check_same_plane(("The recipe", recipe.plane), *datasets) or "strain") if c == 3 else None
    has_zz = plane == "strain" and all(item.stress_zz is not None for item in datasets)
    radius, axis = 0.0, None
    if recipe.clock == "strain":
        level = recipe.level[0] if recipe.level else LevelRecipe()
        stiffness = elasticity(data, False, level).stiffness
        axis = _stiff_axis(stiffness) if finds_fibres and not (recipe.mirror or recipe.stress_scale) else None
        radius = recipe.core_radius or _CORE_OVER_YIELD * _yield_strain(_central(data), stiffness, axis)
    strain = data.strain[data.loaded] @ strain_basis(c).T
    stress = full_stress(data, has_zz)[data.loaded] @ stress_basis(c, has_zz, axis).T
    scale = np.sqrt((stress**2).mean(axis=0))
    if recipe.stress_scale is not None and len(recipe.stress_scale) != len(scale):
        raise Error(f"stress_scale lists {len(recipe.stress_scale)} numbers; this data needs {len(scale)}.")
    strain_rms = float(np.sqrt((strain**2).mean()))
    return Spec(
        components=c,  # type: ignore[arg-type]
        has_zz=has_zz,
        clock=recipe.clock,
        core_radius=radius,
        clock_scale=recipe.clock_scale or 2 * radius or 1.0,
        strain_scale=recipe.strain_scale or strain_rms * (2 if recipe.clock == "strain" else 1),
        stress_scale=recipe.stress_scale or tuple(np.maximum(scale, 1e-2 * scale.max()).tolist()),
        plane=plane,  # type: ignore[arg-type]
        units=recipe.units or str(data.meta.get("units", "")),
        stiff_axis=axis,  # type: ignore[arg-type]
        parameters=tuple(_parameter(name, datasets) for name in data.parameters),
    )


def _parameter(name: str, datasets: list[Paths]) -> Parameter:
    values = np.concatenate([data.parameters[name].ravel() for data in datasets])
    unit = datasets[0].meta.get("parameter_units", {}).get(name, "")
    return Parameter(name, float(values.min()), float(values.max()), unit)


def _central(data: Paths) -> Paths:
    """The third of the paths whose parameters lie nearest to the middle of their range."""
    means = [table.mean(axis=1) for table in data.parameters.values()]
    distances = [((x - (x.min() + x.max()) / 2) / np.ptp(x)) ** 2 for x in means if np.ptp(x)]
    return data.select(sum(distances) <= np.quantile(sum(distances), 1 / 3)) if distances else data


def elasticity(data: Paths, has_zz: bool, recipe: LevelRecipe) -> Elasticity:
    """The stiffness that the recipe or the file states, else a symmetric fit to the stiffest increments."""
    c, basis, data = data.components, strain_basis(data.components), _central(data)
    strain, stress = _increments(data, False)
    shape_change = _deviatoric(strain @ basis.T)
    length = np.linalg.norm(shape_change, axis=1)
    if not length.any():
        raise Error("No path changes shape, so there is nothing to learn flow from. Add such paths.")
    work = (shape_change * _deviatoric(stress @ stress_basis(c, False).T)).sum(axis=1)
    # In a measurement, the smallest changes of stress are mostly noise.
    response = np.abs(work) / np.where(length > 0, length, np.inf)
    usable = (length > 1e-6 * length.max()) & (response >= np.median(response[length > 0]))
    secant = np.where(usable, work / np.where(usable, length, 1.0) ** 2, -np.inf)
    stiffest = np.quantile(secant[usable], 0.97)
    if not stiffest > 0:
        raise Error("Stress falls wherever strain grows. Check the signs and the order of the columns.")
    chosen = np.abs(secant / stiffest - 1) < 1e-3
    if chosen.sum() < max(8 * c, 0.02 * usable.sum()):
        # No plateau of elastic steps: take the stiff ones by their share of the stress change, less the outliers.
        # A coupon's test has many of those; a simulation has none, and may have few steps near elastic.
        shares = [0.7, 0.9] if c == 1 else [0.98, 1.0]
        low, stiffest = np.quantile(secant[usable], shares, weights=response[usable], method="inverted_cdf")
        chosen = (secant >= low) & (secant <= stiffest)
    strain, stress = strain[chosen], stress[chosen]

    # Directions that the data never loads keep an isotropic guess.
    guess = np.linalg.inv(stress_basis(c, False)) @ (stiffest * basis)
    fit = guess + np.linalg.lstsq(strain, stress - strain @ guess.T, rcond=1e-3)[0].T
    stated = recipe.stiffness or data.meta.get("stiffness")
    if stated is not None:
        if np.array(stated, object).shape != (c, c) or np.linalg.eigvalsh(stated).min() <= 0:
            raise Error(f"stiffness must be a positive definite {c} x {c} matrix, for engineering shear.")
        fit[:] = stated
    values, vectors = np.linalg.eigh((fit + fit.T) / 2)
    fit = vectors * np.maximum(values, 1e-3 * values.max()) @ vectors.T
    linear = np.linalg.norm(stress - strain @ fit.T) < 1e-3 * np.linalg.norm(stress)
    exact = stated is not None or bool(linear and np.linalg.matrix_rank(strain) == c)
    return Elasticity(np.vstack([fit, zz_stiffness(data, fit)]) if has_zz else fit, exact)


def zz_stiffness(data: Paths, stiffness: Array) -> Array:
    """The elastic stress_zz for each strain: from the increments nearest to elastic, less their flow's part."""
    c, (strain, stress) = data.components, _increments(data, True)
    elastic = strain @ stiffness.T
    size, relaxed = np.linalg.norm(elastic, axis=1), elastic - stress[:, :c]
    weight = (size > 1e-6 * size.max()) / (np.linalg.norm(relaxed, axis=1) + 1e-3 * size + 1e-9 * size.max())
    found = np.linalg.lstsq(np.hstack([elastic, relaxed]) * weight[:, None], stress[:, c] * weight, rcond=1e-6)[0]
    return found[:c] @ stiffness


def _stiff_axis(stiffness: Array) -> int | None:
    """The axis along which the material is much stiffer than along any other, as a ply is along its fibres."""
    moduli = 1 / np.linalg.inv(stiffness).diagonal()[: len(stiffness) // 3 + 1]
    return int(moduli.argmax()) if len(moduli) > 1 and moduli.max() > _STIFF_AXIS * np.sort(moduli)[-2] else None


def _increments(data: Paths, has_zz: bool) -> tuple[Array, Array]:
    """Changes of strain and stress over enough rows to stand out from the noise of a finely sampled test."""
    stress, lag = full_stress(data, has_zz), 1
    while True:
        rows = data.loaded[:, lag:]
        change = (stress[:, lag:] - stress[:, :-lag])[rows]
        if 200 * lag > data.lengths.max() or np.quantile(np.abs(change), 0.98) > 0.05 * np.abs(stress).max():
            return (data.strain[:, lag:] - data.strain[:, :-lag])[rows], change
        lag *= 2


def _deviatoric(coordinates: Array) -> Array:
    return coordinates[..., 1:] if coordinates.shape[-1] > 1 else coordinates


def _yield_strain(data: Paths, stiffness: Array, stiff_axis: int | None) -> float:
    """The typical elastic strain at which a path's deviatoric stress first falls a third short of linear."""
    c = data.components
    to_basis = stress_basis(c, False, stiff_axis).T
    actual = np.linalg.norm(_deviatoric(np.asarray(data.stress) @ to_basis), axis=-1)
    linear = np.linalg.norm(_deviatoric(data.strain @ stiffness.T @ to_basis), axis=-1)
    size = np.linalg.norm(_deviatoric(data.strain @ strain_basis(c).T), axis=-1)
    bent = (actual < 0.67 * linear) & (actual > 0.2 * actual.max(axis=1, keepdims=True))
    paths = np.flatnonzero(bent.any(axis=1))
    if not len(paths):
        return float(size.max()) / 4
    first = paths, bent[paths].argmax(axis=1)
    return float(np.median(size[first] * actual[first] / linear[first]))
