"""From a machine's record to the rows that are fitted. The curves are closed forms, so no model runs."""

import numpy as np
import pytest

import umat_surrogate as us
from umat_surrogate.surrogate.file import read_model
from umat_training.adjustment.coupon import repeats
from umat_training.adjustment.sources import read_tests

SOLID, PLY = read_model("composite-3d"), read_model("carbon-epoxy")


def curve(strain):
    """Elastic up to 0.3, then ever flatter."""
    return np.minimum(60 * strain, 0.3 + 0.5 * -np.expm1(-(strain - 0.005) * 60))


def noisy(values, size=0.005, seed=0):
    return values + np.random.default_rng(seed).normal(0, size * np.abs(values).max(), len(values))


def read(strain, stress, model=SOLID, **told):
    return read_tests(model, {"strain": strain, "stress": stress, **told}, {}).coupons[0]


@pytest.mark.parametrize("rows", [15, 41, 300, 5000])
@pytest.mark.parametrize("size", [0, 0.01])
def test_a_sound_test_loses_nothing(rows, size):
    strain = np.linspace(0, 0.08, rows)
    assert not [seed for seed in range(10) if read(strain, noisy(curve(strain), size, seed)).notes]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("rows", [120, 3000])
@pytest.mark.parametrize("toe", [0, 0.001])
def test_slack_is_found_and_the_strain_counted_from_its_end(rows, toe, sign):
    crosshead = np.linspace(0, 0.06, rows)
    beyond = crosshead - 0.004
    strain = np.where(np.abs(beyond) < toe, (beyond + toe) ** 2 / (4 * toe + 1e-99), beyond.clip(0))
    coupon = read(sign * crosshead, sign * noisy(curve(strain), 0.003), time=100 + crosshead / 1e-3)
    assert "Slack" in coupon.notes[0] and sign * coupon.curve[0][-1] == pytest.approx(0.056, abs=2e-4)
    assert coupon.time[-1] == pytest.approx(56, abs=0.3)


@pytest.mark.parametrize(("tared", "shift"), [(0.002, 0.002), (0, 0.003)])
def test_a_preload_or_a_gauge_that_was_not_zeroed_is_made_up_for(tared, shift):
    strain = np.linspace(tared, 0.06, 400)
    coupon = read(strain - shift, noisy(curve(strain), 0.002))
    assert "offset" in coupon.notes[0] and coupon.curve[0][-1] == pytest.approx(0.06, abs=2e-4)


@pytest.mark.parametrize(
    ("after", "left"),
    [
        (0.05 + 1e-4 * np.arange(1, 6), np.zeros(5)),
        (np.array([0.3, 0.31, 0.29]), np.array([0.02, -0.01, 0])),  # the extensometer flies off
        (np.zeros(1), np.zeros(1)),
        (np.full(30, 0.05), np.full(30, 0.1)),
        (0.05 + 2.5e-4 * np.arange(1, 41), np.linspace(0.75, 0.5, 40)),  # a neck
    ],
)
def test_rupture_is_left_out(after, left):
    strain = np.linspace(0, 0.05, 200)
    coupon = read(np.r_[strain, after], noisy(np.r_[curve(strain), left], 0.003))
    assert "Rupture" in coupon.notes[0] and coupon.curve[0][-1] == pytest.approx(0.05, abs=1e-3)


@pytest.mark.parametrize("rows", [3, 8, 200])
def test_unloading_and_relaxation_are_no_rupture(rows):
    strain, share = np.linspace(0, 0.05, 40), np.linspace(0, 1, rows + 1)[1:]
    top, stress, time = curve(strain)[-1], curve(strain), np.r_[strain / 1e-3, 50 + 1e4 * share]
    unloaded = read(np.r_[strain, 0.05 - share * top / 60], noisy(np.r_[stress, top * (1 - share)]))
    held = noisy(np.r_[strain, 0.05 + 0 * share], 1e-3) * (time > 0)
    relaxed = read(held, noisy(np.r_[stress, top * (1 - 0.4 * share**0.2)]), time=time)
    assert not unloaded.notes and not relaxed.notes


def test_a_spike_is_left_out():
    strain = np.linspace(0, 0.05, 50)
    coupon = read(strain, curve(strain) * (np.arange(50) != 30))
    assert "Spikes" in coupon.notes[0] and coupon.curve[1] == pytest.approx(curve(coupon.curve[0]))


def test_a_long_record_is_averaged_and_keeps_its_reversals():
    strain = np.interp(np.linspace(0, 5, 20_000), range(6), [0, 0.02, -0.02, 0.03, -0.03, 0.01])
    coupon = read(strain, noisy(np.tanh(50 * strain), 0.02))
    kept, stress = coupon.curve
    assert len(coupon) < 80 and coupon.travel[-1] == pytest.approx(0.21, rel=2e-3)
    assert np.abs(stress - np.tanh(50 * kept)).max() < 0.03  # the noise alone reaches 0.07


def test_only_like_tests_are_repeats():
    def test(reach, rate=1e-3, **told):
        strain = np.linspace(0, reach, 30)
        return read(strain, np.tanh(50 * strain), PLY, rate=rate, **told)

    tests = [test(0.02), test(-0.02), test(0.03, 1.2e-3), test(0.02, 0.1), test(0.02, angle=45), test(0.02, along=2)]
    assert repeats([*tests, test(-0.025)]) == [[0, 2], [1, 6], [3], [4], [5]]


def test_a_list_of_tests_places_each_and_converts_its_unit(tmp_path):
    rows = "".join(f"{x},{np.tanh(x)},{-0.4 * x}\n" for x in np.linspace(0, 2, 9))
    (tmp_path / "a.csv").write_text(f"Strain [%],Stress [ksi],Transverse strain [%]\n{rows}")
    (tmp_path / "b.csv").write_text(f"Gamma [%],Shear stress [MPa],other\n{rows}")
    entries = ['file = "a.csv"\ncompression = true', 'file = "a.csv"\nangle = 30', 'file = "b.csv"\nrate = 0.1']
    (tmp_path / "tests.toml").write_text("rate = 0.01\n" + "".join(f"[[test]]\n{entry}\n" for entry in entries))
    pressed, turned, sheared = read_tests(PLY, tmp_path / "tests.toml", {}).coupons
    assert [x.kind for x in (pressed, turned, sheared)] == ["compression along 1", "tension at 30°", "shear 13"]
    assert pressed.measured[-1, :2] == pytest.approx([-6.894757 * np.tanh(2), 0.008])
    assert turned.measured[-1, [0, 2]] == pytest.approx([-0.008, 6.894757 * np.tanh(2)])
    assert [pressed.time[-1], sheared.time[-1]] == pytest.approx([2, 0.2])


def test_components_without_stress_are_free_and_their_strain_is_a_gauge():
    strain = np.linspace(0, 0.05, 30)
    stress = np.outer(curve(strain), np.eye(6)[1]) + np.random.default_rng(0).normal(0, 0.005, (30, 6))
    paths = us.Paths(np.outer(strain, [-0.4, 1, -0.4, 0, 0, 0])[None], stress[None])
    (coupon,) = read_tests(SOLID, paths, {}).coupons
    assert coupon.kind == "tension along 2" and coupon.channels.tolist() == [0, 1, 2]


RAMP = np.linspace(0, 0.02, 30)


@pytest.mark.parametrize(
    ("model", "told", "message"),
    [
        (PLY, {}, "test 1: this model has a rate.*--rate"),
        (SOLID, {"along": "14"}, "test 1: along is '14'.*Choose from: 11"),
        (SOLID, {"along": 2, "angle": 30}, "both along"),
        (SOLID, {"angel": 30}, "Test 1: unknown key 'angel'. Did you mean 'angle'"),
        (SOLID, {"parameters": {"porosity": 0.1}}, "no parameter 'porosity'"),
        (SOLID, {"stress": RAMP[1:]}, "one length"),
        (SOLID, {"stress": RAMP * np.nan}, "test 1: stress"),
        (SOLID, {"stress": 0 * RAMP}, "never changes"),
        (SOLID, {"stress": np.random.default_rng(0).normal(size=30)}, "mostly noise"),
        (SOLID, {"strain": RAMP[:3], "stress": RAMP[:3]}, "2 usable rows"),
        (SOLID, {"units": "furlongs"}, "cannot be converted"),
    ],
)
def test_bad_tests_are_refused_by_name(model, told, message):
    with pytest.raises(us.Error, match=message):
        read_tests(model, {"strain": RAMP, "stress": curve(RAMP)} | told, {})


def test_a_compression_test_with_positive_numbers_is_not_taken_for_tension_in_silence():
    with pytest.warns(UserWarning, match="compression = true"):
        read(RAMP, curve(RAMP), name="Compression 3")
