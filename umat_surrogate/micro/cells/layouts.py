"""A cell as plain settings, and the random layouts that they stand for."""

import base64
import zlib
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...support.errors import Error
from ...support.settings import positive, within
from .images import Reading
from .microstructure import Microstructure, check_dimension
from .scans import MAX_POINTS, check_shape, checked_voxel_size


def balanced_layouts(rng: np.random.RandomState, count: int) -> list[int]:
    """Random layouts whose volume fractions come in opposite pairs, one from each stratum of their distribution.

    The fraction causes most of the scatter, so their mean is far nearer the true one than that of as many plain draws.
    """
    pairs = (count + 1) // 2
    pool = {layout: _deviate(layout) for layout in rng.randint(2**31, size=100 + 4 * count).tolist()}
    reach = ndtri(0.5 + (np.arange(pairs) + rng.rand(pairs)) / (2 * pairs)) * rng.choice([-1, 1], pairs)
    chosen = []
    for wanted in reach:
        for _ in range(2):
            chosen.append(min(pool, key=lambda layout, wanted=wanted: abs(pool[layout] - wanted)))  # type: ignore[misc]
            wanted = -pool.pop(chosen[-1])
    return chosen[:count]


def _deviate(layout: int) -> float:
    """A layout's volume fraction less the mean, in standard deviations."""
    return float(np.clip(np.random.RandomState([layout, 1]).normal(), -3, 3))


@dataclass(frozen=True)
class Cell(Reading):
    """One fixed layout (an RVE), or with `per_path` a new one for every simulation (an SVE)."""

    size: float = 0.1
    volume_fraction: float = 0.3
    volume_fraction_std: float = 0.0
    radius: float = 0.003
    radius_std: float = 0.001
    spacing: float = 1.1
    seed: int = 1
    per_path: bool = False
    image: str | None = None  # a file; `embedded` replaces it
    labels: str | None = None  # the image itself: its bytes, deflated, in base 64
    dimension: int = 2  # an image brings its own
    shape: tuple[int, ...] | None = None  # of `labels`, unless that is a square or a cube
    packed_at: float | None = None  # a higher fraction, whose particles shrink in their places

    def __post_init__(self) -> None:
        positive(self, "size", "radius")
        within(self, volume_fraction=(0, 1), volume_fraction_std=(0, 0.2), radius_std=(0, np.inf))
        within(self, packed_at=(1e-3, 1))
        check_dimension(self.dimension)
        for key in self.given() if self.image is None else ():
            if self.labels is None or key not in ("values", "voxel_size"):
                raise Error(f"{key} is for an image; give one, or remove {key}.")
        if self.per_path and (self.image or self.labels):
            raise Error("an image is one fixed layout; remove per_path or image.")
        if self.packed_at and (self.image or self.labels):
            raise Error("an image has its own particles; remove packed_at or image.")
        if self.volume_fraction_std and not self.per_path:
            raise Error("volume_fraction_std needs per_path = true; a fixed layout has one fraction.")

    def embedded(self, folder: Path, phases: int | None = None) -> "Cell":
        """The same cell with its image file, relative to `folder`, read in for that many phases."""
        if self.image is None:
            return self
        cell = Microstructure.from_image(folder / self.image, **self.given())
        cell = cell if phases is None else cell.for_phases(phases, self.image)
        labels = np.asarray(cell.labels)
        if labels.ndim < self.dimension:
            raise Error(
                f"dimension is 3, but {self.image} is flat. Remove dimension; "
                "components = 6 in [simulation] makes it a cross-section."
            )
        read: dict[str, Any] = dict.fromkeys(self.given()) | {"values": cell.values, "voxel_size": cell.voxel_size}
        read["labels"] = base64.b64encode(zlib.compress(labels.tobytes())).decode()
        shape = labels.shape if len(set(labels.shape)) > 1 else None
        return replace(self, image=None, dimension=labels.ndim, shape=shape, **read)

    def microstructure(self, layout: int = 0) -> Microstructure:
        """The cell; `layout` seeds it where every path has its own."""
        if self.image is not None:
            return self.embedded(Path()).microstructure()
        if self.labels is not None:
            return self._recorded_image(self.labels)
        seed, fraction = self.seed, self.volume_fraction
        if self.per_path:
            seed = layout
            fraction = max(fraction + self.volume_fraction_std * _deviate(layout), 0.0)
        if self.packed_at and fraction > self.packed_at:
            raise Error(f"volume_fraction is {fraction:g}, but packed_at is {self.packed_at:g}. Raise packed_at.")
        cell = Microstructure.random(
            self.size,
            self.packed_at or fraction,
            seed,
            radius=self.radius,
            radius_std=self.radius_std,
            spacing=self.spacing,
            dimension=self.dimension,
        )
        if not self.packed_at:
            return cell
        name, scale = "discs" if self.dimension == 2 else "spheres", np.ones(self.dimension + 1)
        scale[-1] = (fraction / self.packed_at) ** (1 / self.dimension)
        return replace(cell, **{name: getattr(cell, name) * scale})

    def _recorded_image(self, text: str) -> Microstructure:
        try:
            raw = zlib.decompressobj().decompress(base64.b64decode(text), MAX_POINTS)
            shape = self.shape or (max(round(len(raw) ** (1 / self.dimension)), 2),) * self.dimension
            labels = np.frombuffer(raw, np.uint8).reshape(shape)
            if labels.ndim != self.dimension:
                raise ValueError(f"its shape is {shape}")
        except (ValueError, zlib.error) as error:
            raise Error(f"The recorded phase image is damaged ({error}). Give image instead.") from error
        check_shape(labels.shape, "The recorded phase image")
        edges = self.voxel_size and checked_voxel_size(self.voxel_size, self.dimension, "The recorded phase image")
        return Microstructure(self.size, labels=labels, voxel_size=edges or None)
