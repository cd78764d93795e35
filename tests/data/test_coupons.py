"""What a test machine's table holds besides one strain and one stress."""

import numpy as np
import pytest

import umat_surrogate as us
from umat_surrogate.data.reading import read_coupons


def read(tmp_path, header, rows="0,0,0\n1,50,-0.3\n2,80,-0.8\n", **options):
    (tmp_path / "test.csv").write_text(f"{header}\n{rows}", encoding="utf-8")
    (paths,), _ = read_coupons(tmp_path / "test.csv", **options)
    return paths


@pytest.mark.parametrize(
    ("header", "along", "across"),
    [
        ("Axial strain [%],Stress [MPa],Transverse strain [%]", None, None),
        ("Dehnung [%],Spannung [MPa],Querdehnung [%]", None, None),
        ("Strain (%),Stress (MPa),Lateral strain (%)", None, None),
        ("e11 [%],s11 [MPa],e33 [%]", "11", "33"),
        ("e33 [%],s33 [MPa],e11 [%]", "33", "11"),
    ],
)
def test_a_transverse_gauge_comes_with_its_unit_and_its_direction(tmp_path, header, along, across):
    paths = read(tmp_path, header)
    assert paths.strain.ravel() == pytest.approx([0, 0.01, 0.02])
    assert paths.parameters["transverse_strain"][0] == pytest.approx([0, -0.003, -0.008])
    assert (paths.meta.get("along"), paths.meta.get("across")) == (along, across)


def test_a_gauge_in_millimetres_is_refused(tmp_path):
    with pytest.raises(us.Error, match=r"test\.csv.*Transverse strain.*microstrain"):
        read(tmp_path, "Strain [%],Stress [MPa],Transverse strain [mm]")


@pytest.mark.parametrize(
    ("header", "options", "along", "last"),
    [
        ("gamma13 [%],tau13 [MPa]", {}, "13", 0.02),
        ("e12 [%],s12 [MPa]", {"shear": "tensor"}, "12", 0.04),
        ("Engineering shear strain [%],Shear stress [MPa]", {}, "shear", 0.02),
        ("Shear strain [%],Shear stress [MPa]", {"shear": "tensor"}, "shear", 0.04),
    ],
)
def test_a_shear_test_is_read_as_engineering_shear(tmp_path, header, options, along, last):
    paths = read(tmp_path, header, "0,0\n1,50\n2,80\n", **options)
    assert (paths.meta["along"], paths.strain[0, -1, 0], paths.stress[0, -1, 0]) == (along, pytest.approx(last), 80)


def test_a_shear_strain_that_does_not_say_is_not_guessed_in_silence(tmp_path):
    with pytest.warns(UserWarning, match="taken to be γ"):
        read(tmp_path, "Shear strain [%],Shear stress [MPa]", "0,0\n1,50\n2,80\n")
    with pytest.raises(us.Error, match="--shear"):
        read(tmp_path, "e12 [%],s12 [MPa]", "0,0\n1,50\n2,80\n")


def test_each_specimen_has_its_angle(tmp_path):
    rows = "".join(f"{name},{angle},{x},{50 * x}\n" for name, angle in (("a", 30), ("b", 60)) for x in range(3))
    paths = read(tmp_path, "Specimen,Angle [deg],Strain [%],Stress [MPa]", rows)
    assert np.array_equal(paths.parameters["angle"][:, -1], [30, 60])


def test_the_files_of_a_folder_keep_their_own_columns(tmp_path):
    (tmp_path / "a.csv").write_text("time,e11 [%],s11 [MPa]\n0,0,0\n5,1,50\n")
    (tmp_path / "b.csv").write_text("g12 [%],s12 [ksi]\n0,0\n1,5\n")
    first, second = read_coupons(tmp_path)[0]
    assert first.time[0, -1] == 5 and second.time is None and second.meta["units"] == "ksi"
