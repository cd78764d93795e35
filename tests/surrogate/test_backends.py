"""The stages under torch, the kernel and onnxruntime give one answer, and the tangent is exact."""

import itertools
import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import onnx
import onnxruntime
import pytest
import torch

import umat_surrogate as us
from builders import ROOT, central_differences, random_model, random_parameters, random_plastic, random_walk
from umat_surrogate.hosts import exporting
from umat_surrogate.surrogate import verified_onnx
from umat_surrogate.surrogate.graph.evaluate import Evaluator
from umat_surrogate.surrogate.material import Surrogate
from umat_surrogate.surrogate.stages.chain import trace

VARIANTS = ("residual-hidden", "residual-original", "nest-hidden", "nest-output")
PAIRINGS = list(itertools.product([False, True], repeat=2))
CASES = [
    *({"clock": c, "variants": [v], "bayesian": b} for c in ("strain", "step") for v in VARIANTS for b in PAIRINGS),
    {"variants": VARIANTS[::-1], "bayesian": [True, False, True, False, True], "layers": 1},
    {"components": 1, "layers": 3},
    {"components": 6, "variants": ["nest-output"], "bayesian": [False, True]},
    {"hidden": 1, "layers": 1, "members": 20},
    *({"sliders": 5, "variant": v} for v in (*VARIANTS, None)),
    *({"sliders": 5, "variant": v, "components": c} for v in ("residual-hidden", "nest-output") for c in (1, 6)),
    {"sliders": 1, "modes": 0, "variance": False},
    *({"sliders": 5, "law": "pressure", "timed": True, "components": c} for c in (1, 3, 6)),
    {"sliders": 5, "law": "pressure", "timed": True, "variant": "nest-output"},
    {"sliders": 3, "modes": 0, "law": "pressure", "variant": None},
    {"sliders": 20, "modes": 11, "layers": 1, "members": 1, "variance": False},
    {"sliders": 5, "directions": 2, "paced": True},
    {"sliders": 5, "directions": 2, "own_mean": False, "components": 6},
    {"sliders": 2, "modes": 0, "directions": 1, "variant": None, "parameters": 1, "components": 1},
    {"sliders": 5, "directions": 2, "parameters": 2},
    {"sliders": 5, "parameters": 1, "variant": "nest-hidden"},
    {"sliders": 5, "directions": 3, "parameters": 1, "law": "pressure", "timed": True, "components": 6},
]


@pytest.fixture(scope="module")
def plastic_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.onnx"
    exporting.export(random_plastic(members=6), path)
    return path


@pytest.fixture(params=["model_file", "plastic_file"])
def either_file(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module")
def model_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.onnx"
    exporting.export(random_model(variants=["residual-hidden"], bayesian=[True, True], members=6), path)
    return path


@pytest.mark.parametrize("case", CASES, ids=lambda case: "-".join(map(str, case.values())))
def test_every_combination_exports_and_agrees(case, tmp_path):
    model = (random_plastic if "sliders" in case else random_model)(**case)
    exporting.export(model, tmp_path / "m.onnx")
    fast, graph = (us.load(tmp_path / "m.onnx", backend=name) for name in ("numba", "onnxruntime"))
    plain = Evaluator(trace(model).outputs, torch, torch.float64)
    c, state = model.spec.components, fast.initial_state(37)
    for number, strain in enumerate(random_walk(37, 6, c, size=0.012).transpose(1, 0, 2)):
        given = random_parameters(model, 37, seed=number)
        when = us.Conditions(np.roll(np.r_[0, np.geomspace(1e-4, 1e4, 36)], 7 * number), given)
        response, other = (material.update(strain, state, conditions=when) for material in (fast, graph))
        for name, value in vars(response).items():
            assert (value is None) == (getattr(other, name) is None)
            if value is not None:
                np.testing.assert_allclose(value, getattr(other, name), atol=1e-8, err_msg=name)
        leaf = torch.tensor(strain, requires_grad=True)
        told = {"state": state, "dt": when.dt[:, None], "parameters": np.array([*given.values()]).T}
        expected = plain(strain=leaf, **{name: torch.tensor(value) for name, value in told.items()})
        rows = [torch.autograd.grad(expected["stress"][:, i].sum(), leaf, retain_graph=True)[0] for i in range(c)]
        np.testing.assert_allclose(response.tangent, torch.stack(rows, 1), atol=1e-8)
        for name, value in expected.items():
            own = getattr(response, name.removeprefix("next_"))
            np.testing.assert_allclose(own, value.detach().reshape(own.shape), atol=1e-8, err_msg=name)
        differences = central_differences(fast, strain, state, 1e-8, conditions=when)
        assert np.abs(response.tangent - differences).max() < 1e-6 * np.abs(differences).max()
        state = response.state
    assert len(set(response.status)) == 2 or c == 6 or (c == 1 and "sliders" in case)


def test_step_clock_is_torchs_gru():
    model = random_model("step", bayesian=[False], layers=1)
    layer = model.spec.shape(0).unpack(model.weights["level0.mean"][0].astype(float)).layers[0]
    gru = torch.nn.GRU(3, 5, batch_first=True).double()
    values = [layer.input, layer.recurrent, layer.bias[:15], np.r_[np.zeros(10), layer.bias[15:]]]
    gru.load_state_dict(dict(zip(gru.state_dict(), map(torch.tensor, values), strict=True)))
    strain = random_walk(4, 9, size=0.03)
    expected = gru(torch.tensor(strain @ model.spec.strain_basis.T / 0.1))[1][0].detach()
    np.testing.assert_allclose(us.drive(Surrogate(model), strain).state[:, -5:], expected, atol=1e-12)


@pytest.mark.parametrize("backend", ["numba", "onnxruntime"])
def test_float32_is_close_and_does_not_drift(either_file, backend):
    strain = random_walk(50, 12)
    strain = np.concatenate([strain, np.repeat(strain[:, -1:], 5, axis=1)], axis=1)
    single, double = (
        us.drive(us.load(either_file, dtype=dtype, backend=backend), strain) for dtype in ("float32", "float64")
    )
    assert single.stress.dtype == single.state.dtype == np.float32
    np.testing.assert_allclose(single.stress, double.stress, atol=1e-4)
    np.testing.assert_allclose(single.tangent[:, -1], double.tangent[:, -1], rtol=1e-5)
    np.testing.assert_array_equal(single.stress[:, -1], single.stress[:, -4])


@pytest.mark.parametrize("backend", ["numba", "onnxruntime"])
def test_bad_strain_fails_that_point_alone_and_nothing_is_changed(either_file, backend):
    material = us.load(either_file, backend=backend)
    walk = random_walk(20, 4)
    state, clean = us.drive(material, walk[:, :3]).state, walk[:, 3]
    strain, kept = clean.copy(), state.copy()
    strain[[3, 7, 11], [0, 1, 2]] = [np.nan, np.inf, 1e300]
    strain.flags.writeable = state.flags.writeable = False
    response, bad = material.update(strain, state), np.isin(np.arange(20), [3, 7, 11])
    np.testing.assert_array_equal(response.status == us.Status.FAILED, bad)
    np.testing.assert_allclose(response.stress[~bad], material.update(clean, state).stress[~bad], atol=1e-14)
    np.testing.assert_array_equal(response.state[bad], kept[bad])
    assert np.isnan(response.stress[bad]).all() and (response.step_scale[bad] < 1).all()


def test_threads_and_batching_do_not_change_a_point(either_file):
    strain = random_walk(40_003, 2)
    one, two = (us.drive(us.load(either_file, threads=threads), strain) for threads in (1, 2))
    np.testing.assert_array_equal(one.tangent, two.tangent)
    alone = us.drive(pickle.loads(pickle.dumps(us.load(either_file))), strain[-1:])
    np.testing.assert_array_equal(alone.stress[0], two.stress[-1])
    assert us.drive(us.load(either_file), strain[:0]).stress.shape == (0, 2, 3)


def test_members_levels_and_deviations_are_consistent(model_file):
    material, strain = us.load(model_file), random_walk(9, 5)
    mean = us.drive(material, strain)
    each = np.array([us.drive(material.member(i), strain).stress for i in range(6)])
    np.testing.assert_allclose(each.mean(axis=0), mean.stress, atol=1e-12)
    np.testing.assert_allclose(each.std(axis=0, ddof=1), mean.epistemic_std, atol=1e-12)
    np.testing.assert_allclose(
        material.member_offsets(mean.state), (each - mean.stress)[:, :, -1].swapaxes(0, 1), atol=1e-12
    )
    low = us.drive(us.load(model_file, level=0, members=2), strain)
    assert not np.allclose(low.stress, mean.stress) and low.aleatoric_std.all() and low.epistemic_std.any()
    assert us.drive(us.load(model_file, members=1), strain).epistemic_std is None


def test_limits_of_strain_increment_and_history_each_flag_a_point(model_file):
    material = us.load(model_file)
    strain = np.zeros((4, 60, 3))
    strain[0, :, 0] = np.r_[np.linspace(0, 0.06, 30), np.linspace(0.06, 0, 30)]
    strain[1, 30:, 0] = 0.04
    strain[2, 1::2, 0] = 0.024
    strain[3, :, 0] = np.linspace(0, 0.04, 60)
    history = us.drive(material, strain)
    assert history.status[:, 10].tolist() == [0] * 4 and history.status[:, -1].tolist() == [1, 1, 1, 0]
    assert np.argwhere(history.step_scale < 1).tolist() == [[1, 30]]


def test_a_gru_flags_more_reversals_than_it_was_trained_on():
    model = random_model()
    model = model.with_top(domain=replace(model.top.domain, travel=100.0, reversals=9.0))
    strain = np.zeros((3, 41, 3))
    strain[2, 1:, 2] = 0.01 * (-1.0) ** np.arange(40)  # through zero: in, and out again, in every step
    strain[0, 1:, 2] = 0.03 + 0.01 * (-1.0) ** np.arange(40)  # every step from the second is a reversal
    strain[1, 1:, 2] = 0.03 + 0.001 * (-1.0) ** np.arange(40)  # within the core
    for backend in ("numba", "onnxruntime"):
        status = us.drive(Surrogate(model, backend), strain).status
        assert status.tolist() == [[0] * 11 + [1] * 30, [0] * 41, [0] * 6 + [1] * 35]


def test_the_file_runs_alone_at_any_batch_size_on_plain_operators(either_file):
    proto, material = onnx.load(either_file), us.load(either_file)
    assert proto.ir_version == 8 and [(o.domain, o.version) for o in proto.opset_import] == [("", 17)]
    assert "GRU" not in {node.op_type for node in proto.graph.node}
    session = onnxruntime.InferenceSession(either_file, providers=["CPUExecutionProvider"])
    for n in (1, 23):
        strain, state = random_walk(n, 2)[:, 1], material.initial_state(n)
        (tangent,) = session.run(["tangent"], {"strain": strain, "state": state})
        np.testing.assert_allclose(tangent, material.update(strain, state).tangent, atol=1e-8)


def test_an_export_that_disagrees_with_the_kernel_is_not_written(tmp_path, monkeypatch):
    model = random_model()
    wrong = model.weights["level0.members"].copy()
    model.spec.shape(0).unpack(wrong).layers[0].recurrent[:] *= -1  # shows only from a non-zero state
    content = verified_onnx.model_bytes(model.with_top({"members": wrong}))
    monkeypatch.setattr(verified_onnx, "model_bytes", lambda *_: content)
    with pytest.raises(us.Error, match="differs from the kernel"):
        exporting.export(model, tmp_path / "m.onnx")
    assert not list(tmp_path.iterdir())


def test_bad_files_options_and_shapes_get_one_clear_error(model_file, tmp_path):
    content, proto = model_file.read_bytes(), onnx.load(model_file)
    for size in (0, 100, len(content) // 2, len(content) - 1):
        (tmp_path / "cut.onnx").write_bytes(content[:size])
        with pytest.raises(us.Error, match="cut.onnx is truncated"):
            us.load(tmp_path / "cut.onnx")
    proto.metadata_props[0].value = json.dumps({"format_version": 4})
    onnx.save(proto, tmp_path / "later.onnx")
    material = us.load(model_file)
    for call, message in [
        (lambda: us.load(tmp_path / "later.onnx"), "later.onnx has format version 4"),
        (lambda: us.load("compsite"), "Did you mean 'composite'"),
        (lambda: us.load(model_file, backend="torch"), "numba, onnxruntime"),
        (lambda: us.load(model_file, members=7), "has 6"),
        (lambda: us.load(model_file, level=2), "levels 0 to 1"),
        (lambda: material.update(np.zeros(3), material.initial_state(1)), r"takes \(n, 3\)"),
        (lambda: material.update(np.zeros((2, 3)), material.initial_state(1)), r"initial_state\(2\)"),
        (lambda: material.initial_state(10**10), "the limit is 16 GiB"),
    ]:
        with pytest.raises(us.Error, match=message):
            call()


def run_script(script, **environment):
    result = subprocess.run(
        [sys.executable, "-c", script], env=os.environ | environment, capture_output=True, text=True, timeout=400
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.slow
def test_runtime_needs_no_torch_reuses_its_cache_and_survives_a_fork(model_file):
    us.drive(us.load(model_file), random_walk(1, 2))
    script = f"""
import os, sys, numpy as np, umat_surrogate as us
from umat_surrogate.surrogate.kernel.step import step
material = us.load({str(model_file)!r}, threads=2)
work = lambda: material.update(np.full((50000, 3), 0.01), material.initial_state(50000)).stress.sum()
first = work()
if os.fork() == 0:
    os._exit(int(work() != first))
us.fem, us.micro, us.check
print(os.wait()[1], "torch" in sys.modules, len(step.stats.cache_misses))
"""
    assert run_script(script).split() == ["0", "False", "0"]


@pytest.mark.slow
def test_kernels_are_right_on_narrower_registers_and_without_a_cache(plastic_file, tmp_path):
    script = f"""
import sys, numba.core.caching as caching
caching.CacheImpl._locator_classes = []  # as when no folder can be written
sys.path.insert(0, {str(ROOT / "tests")!r})
import umat_surrogate as us, umat_surrogate.support.lanes, builders
walk = builders.random_walk(21, 5)
a, b = (us.drive(us.load({str(plastic_file)!r}, backend=name), walk) for name in ("numba", "onnxruntime"))
print(us.support.lanes.REGISTER_BYTES, abs(a.tangent - b.tangent).max() < 1e-8)
"""
    assert run_script(script, NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="").split() == ["32", "True"]
