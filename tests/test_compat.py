import numpy as np
import pytest
import scipy.signal

import optfir as of
from optfir import compat
from tests import measure

pytestmark = pytest.mark.filterwarnings("ignore:The gain reaches")


@pytest.mark.parametrize("seed", range(12))
def test_firls_equals_scipys(seed):
    rng = np.random.default_rng(seed)
    numtaps, fs = 2 * int(rng.integers(5, 100)) + 1, [None, 48_000][seed % 2]
    bands = measure.random_bands(rng, numtaps)
    arguments = (numtaps, np.array([(b.lo, b.hi) for b in bands]) * (fs or 2) / 2, rng.uniform(0, 1, 2 * len(bands)))
    options = {"weight": [band.weight for band in bands], "fs": fs}
    np.testing.assert_allclose(
        compat.firls(*arguments, **options), scipy.signal.firls(*arguments, **options), atol=1e-9
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("kind", ["bandpass", "hilbert", "differentiator"])
def test_remez_has_scipys_sign_and_scale_and_no_more_error(kind, seed):
    rng = np.random.default_rng(seed)
    numtaps, fs = int(rng.integers(15, 70)), [None, 10][seed % 2]
    bands = measure.random_bands(rng, numtaps, kind != "bandpass")
    arguments = (numtaps, np.ravel([(b.lo, b.hi) for b in bands]) * (fs or 1) / 2, [band.gain for band in bands])
    options = {"weight": [band.weight for band in bands], "type": kind, "fs": fs}
    ours, theirs = compat.remez(*arguments, **options), scipy.signal.remez(*arguments, **options)
    if kind == "differentiator":
        bands = [
            of.Band(b.lo, b.hi, lambda f, b=b: b.gain * f / 2, lambda f, b=b: b.weight * 2 / f) if b.gain else b
            for b in bands
        ]
    problem = of.Problem(minimize=of.PeakError(*bands), structure=of.LinearPhase(kind != "bandpass"))
    assert measure.objective(ours, problem) <= measure.objective(theirs, problem)
    assert np.linalg.norm(ours - theirs) < 0.05 * np.linalg.norm(theirs)


def test_a_differentiator_from_zero():
    ours, theirs = (remez(24, [0, 0.4], [1], type="differentiator") for remez in (compat.remez, scipy.signal.remez))
    f = np.linspace(1e-5, 0.4, 20_001)
    assert np.abs(measure.magnitude(ours, f, 1) / f - 1).max() <= np.abs(measure.magnitude(theirs, f, 1) / f - 1).max()


def test_inputs_that_crash_scipy():
    slope = compat.remez(10, [0, 0.01], [1], type="differentiator")
    point = compat.remez(101, [1000, 1000], [1], fs=20000)
    assert measure.magnitude(slope, [0.001, 0.01], 1) == pytest.approx([0.001, 0.01], rel=1e-8)
    assert measure.magnitude(point, 1000, 20000) == pytest.approx(1, abs=1e-12)
    assert max(np.abs(slope).max(), np.abs(point).max()) < 1


def test_firpm_takes_the_order_and_a_gain_per_edge():
    taps = compat.firpm(32, [0, 0.2, 0.4, 0.7, 0.85, 1], [0, 0, 10, 10, 0, 0], [10, 1, 10])
    problem = of.read_problem(measure.ROOT / "problems" / "minimax_bandpass.toml")
    assert measure.objective(taps, problem) == pytest.approx(0.16069, abs=5e-6)
    with pytest.warns(of.DesignWarning, match="raised to 22"):
        assert len(compat.firpm(21, [0, 0.3, 0.5, 1], [0, 0, 1, 1])) == 23


def test_firpm_has_matlabs_signs():
    n = np.arange(200)
    quadrature = scipy.signal.lfilter(compat.firpm(30, [0.1, 0.9], [1, 1], "hilbert"), 1, np.cos(n))
    slope = scipy.signal.lfilter(compat.firpm(21, [0, 0.8], [0, 0.8 * np.pi], [1], "d"), 1, np.sin(n))
    np.testing.assert_allclose(quadrature[40:], np.sin(n - 15)[40:], atol=0.01)
    np.testing.assert_allclose(slope[40:], np.cos(n - 10.5)[40:], atol=0.01)


def test_firpmord():
    order, edges, gains, weights = compat.firpmord([1500, 2000], [1, 0], [0.01, 0.1], 8000)
    assert (order, edges.tolist(), gains.tolist(), weights.tolist()) == (21, [0, 0.375, 0.5, 1], [1, 1, 0, 0], [10, 1])
    assert compat.firpmord([1500, 2000], [0, 1], [0.1, 0.01], 8000)[0] == 22  # its mirror, made even
    assert compat.firpmord([1500, 2000], [0, 1], [0.01, 0.1], 8000)[0] == 20


def test_firpmord_knows_which_band_passes():
    assert compat.firpmord([8, 10], [0, 1], [0.001, 0.1], 100)[0] == 90
    assert compat.firpmord([40, 42], [1, 0], [0.1, 0.001], 100)[0] == 90
    assert compat.firpmord([8, 10, 15, 20], [0, 1, 0], [0.001, 0.1, 0.001], 100)[0] == 90
    assert compat.firpmord([3, 8, 20, 22], [1, 0, 1], [0.1, 0.001, 0.1], 100)[0] == 90


def test_firls_gives_a_band_of_zero_width_no_weight():
    with pytest.warns(of.DesignWarning, match="0.35 has zero width"):
        taps = compat.firls(31, [0, 0.3, 0.35, 0.35, 0.4, 1], [1, 1, 1, 1, 0, 0], weight=[1, 5, 2])
    np.testing.assert_allclose(taps, scipy.signal.firls(31, [0, 0.3, 0.4, 1], [1, 1, 0, 0], weight=[1, 2]), atol=1e-12)
    with pytest.raises(of.SpecificationError, match="every band has zero width"):
        compat.firls(31, [0.3, 0.3], [1, 1])


def test_a_matlab_user_is_told_that_firls_takes_a_length():
    for text in (compat.firls.__doc__, (measure.ROOT / "docs" / "migrating.md").read_text(encoding="utf-8")):
        assert "firls(n + 1, f, a, weight=w)" in text


def test_the_designers_take_constraints_and_firls_even_lengths():
    null = of.Null(0.45)
    designs = [
        (compat.remez(31, [0, 0.15, 0.2, 0.5], [1, 0], subject_to=null), 1),
        (compat.firls(30, [0, 0.3, 0.4, 1], [1, 1, 0, 0], subject_to=null), 2),
        (compat.firpm(30, [0, 0.3, 0.4, 1], [1, 1, 0, 0], subject_to=[null]), 2),
    ]
    for taps, fs in designs:
        assert measure.magnitude(taps, [0, 0.45], fs) == pytest.approx([1, 0], abs=0.03)
        assert measure.magnitude(taps, 0.45, fs) < 1e-14
