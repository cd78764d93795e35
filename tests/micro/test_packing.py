"""Dense random cells."""

from dataclasses import replace

import numpy as np
import pytest

import umat_surrogate as us
from umat_surrogate.micro import Microstructure
from umat_surrogate.micro.cells.layouts import Cell


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("size", "fraction", "spacing", "radius_std"),
    [(0.1, 0.5, 1.1, 0), (0.1, 0.66, 1.1, 0), (0.037, 0.65, 1.1, 0), (0.05, 0.8, 1.0, 0), (0.1, 0.66, 1.1, 0.001)],
)
def test_discs_fill_their_share_and_keep_their_distance(seed, size, fraction, spacing, radius_std):
    cell = Microstructure.random(size, fraction, seed, radius_std=radius_std, spacing=spacing)
    centres, radii = cell.discs[:, :2], cell.discs[:, 2]
    offsets = np.abs(centres[:, None] - centres)
    distance = np.linalg.norm(np.minimum(offsets, size - offsets), axis=2) + np.eye(len(radii))
    assert (distance >= spacing * (radii[:, None] + radii) * (1 - 1e-12)).all()
    assert np.pi * (radii**2).sum() / size**2 == pytest.approx(fraction) and (radius_std or not np.ptp(radii))
    assert cell.image(300).mean() == pytest.approx(fraction, abs=0.005)


def test_the_limit_that_is_named_can_be_reached():
    with pytest.raises(us.Error, match="between 0 and 0.66"):
        Microstructure.random(volume_fraction=0.67, radius_std=0)
    with pytest.raises(us.Error, match="between 0 and 0.42"):
        Microstructure.random(volume_fraction=0.43, dimension=3)
    assert len(Microstructure.random(0.03, 0.42, radius_std=0, dimension=3).spheres) == 100


@pytest.mark.slow
def test_too_few_discs_to_pack_are_refused_with_the_cure():
    with pytest.raises(us.Error, match="about 3 of them jam.*Raise size"):
        Microstructure.random(0.0114, 0.65, radius_std=0)


@pytest.mark.parametrize(("dimension", "densest"), [(2, 0.6), (3, 0.35)])
def test_a_cell_that_is_packed_at_a_higher_fraction_shrinks_its_particles_in_their_places(dimension, densest):
    dense = Cell(size=0.03, volume_fraction=densest, radius_std=0, dimension=dimension)
    thin = replace(dense, volume_fraction=0.2, packed_at=densest)
    before, after = (getattr(x.microstructure(), "discs" if dimension == 2 else "spheres") for x in (dense, thin))
    np.testing.assert_array_equal(after[:, :-1], before[:, :-1])
    assert (after[:, -1] ** dimension).sum() * np.pi * (dimension + 1) / 3 == pytest.approx(0.2 * 0.03**dimension)
    with pytest.raises(us.Error, match="Raise packed_at"):
        replace(dense, packed_at=0.2).microstructure()
