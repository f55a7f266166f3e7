import json
import re

import numpy as np
import pytest

import optfir as of
from tests import measure
from tests.several.examples import HIGH, LOW, MID, SMALL, farrow, peak

DESIGN = SMALL.solve()


def reloaded(design, tmp_path):
    """It saves again as the same bytes, and prints as it did."""
    of.save(design, first := tmp_path / "first.json")
    of.save(loaded := of.load(first), again := tmp_path / "again.json")
    assert again.read_bytes() == first.read_bytes()
    assert (loaded.report, str(loaded), str(loaded.problem)) == (design.report, str(design), str(design.problem))
    return loaded


def version(design, tmp_path):
    of.save(design, path := tmp_path / "design.json")
    return json.loads(path.read_text())["version"]


def test_terms_on_expressions_come_back_whole(tmp_path):
    free = of.Filter(6, of.FreePhase(2, complex_taps=True))
    chain = (0.5 + 1j) * of.Fixed([1, 0.3j, 0.1], delay=1) * free.stretched(2)
    error = of.PeakError(of.Band(0.1, 0.3), name="pass")
    worst = of.Worst(2 * error.on(chain), error.on(MID) + of.SquaredError(of.Band(0, 1, 0)).on(LOW), name="seats")
    limits = [(error <= 0.9).on(LOW + MID), error.on(1 - HIGH) <= 0.8, of.Mask(-1, 1, upper=2).on(free), worst <= 1.5]
    design = SMALL.add(limits).replace(minimize=worst).solve()
    loaded = reloaded(design, tmp_path)
    assert loaded.problem == design.problem
    for key in (LOW, "mid", HIGH, free, chain):
        assert loaded[key].taps.tobytes() == design[key].taps.tobytes()
    assert loaded.problem.solve().objective == design.objective
    assert version(design, tmp_path) == 2


def test_one_filter_comes_back_with_a_measured_response(tmp_path):
    one, droop = of.Filter(9, of.FreePhase(3)), of.MeasuredResponse([0, 0.5, 1], [1, 0.8, 0.7], [0, -0.1, 0])
    design = of.Problem(minimize=of.PeakError(of.Band(0, 1)).on(of.Fixed(droop) * one)).solve()
    loaded = reloaded(design, tmp_path)
    assert np.array_equal(loaded.taps, design.taps)
    assert loaded.problem.check(loaded).objective == pytest.approx(design.objective)


def test_functions_are_recorded_by_name_and_the_design_still_opens(tmp_path):
    problem, parts = farrow(5, 1, 0.3)
    caps = [of.Mask(0, 1, -5, lambda f: 5 + f).on(parts[1]), of.Mask(0, 1, upper=9).on(of.Fixed(np.cos) * parts[0])]
    design = problem.add(caps).solve()
    loaded = reloaded(design, tmp_path)
    assert loaded.report[0].parameter == design.report[0].parameter is not None
    assert np.array_equal(loaded[parts[0] + 0.3 * parts[1]].taps, design[parts[0] + 0.3 * parts[1]].taps)
    assert np.array_equal(loaded[parts[1]].taps, design[parts[1]].taps)
    assert len(loaded.plot().axes[0].get_lines()) == 2
    with pytest.raises(of.SpecificationError, match=r"error\).*by name only"):
        loaded.problem.solve()
    assert problem.check(loaded).objective == pytest.approx(design.objective)


def test_a_plain_design_is_written_as_version_1(tmp_path):
    plain = of.Problem(15, subject_to=[of.PassbandRipple(0, 0.2, 0.1), of.StopbandBound(0.5, 1, 0.1)])
    assert version(plain.solve(), tmp_path) == version(DESIGN[HIGH], tmp_path) == 1
    assert not re.search('"(parameter|complex_taps|db_per_octave|filters)"', (tmp_path / "design.json").read_text())
    assert version(plain.add(of.StopbandBound(0.6, 1, 0.1, db_per_octave=3)).solve(), tmp_path) == 2


def test_the_stored_version_2_file_opens():
    design = of.load(measure.ROOT / "tests" / "data" / "design_v2.json")
    low, mid = design["low"].taps, design["mid"].taps
    assert design.report["high"].achieved == pytest.approx(peak(low + mid, 0, 0.43, 1), rel=1e-4)
    assert design.report["drift"].parameter is not None
    stated = design.problem.replace(subject_to=design.problem.subject_to[:-1])
    assert stated.check(design).objective == pytest.approx(design.objective)


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data["taps"].pop(),
        lambda data: data["taps"][0].pop(),
        lambda data: data["filters"].pop(),
        lambda data: data["filters"][0].update(kind="Code"),
        lambda data: data["problem"]["subject_to"][0].update(expressions=[[{"coefficient": "x", "factors": []}]]),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, edit):
    of.save(DESIGN, path := tmp_path / "design.json")
    edit(data := json.loads(path.read_text()))
    path.write_text(json.dumps(data))
    with pytest.raises(of.SpecificationError, match=r"design\.json"):
        of.load(path)


def test_each_filter_is_exported_to_its_own_file(tmp_path):
    of.export(DESIGN, tmp_path / "ways.csv")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["ways_low.csv", "ways_mid.csv"]
    assert np.array_equal(np.loadtxt(tmp_path / "ways_mid.csv"), DESIGN[MID].taps)


def test_names_stay_text_and_stay_distinct(tmp_path):
    filters = [of.Filter(1, name=name) for name in ("../a b", "A/B", "*/ äö", None, "x" * 300)]
    design = of.Problem(subject_to=[of.Gain(0, gain).on(one) for gain, one in enumerate(filters, 1)]).solve()
    of.export(design, tmp_path / "bank.h")
    paths = sorted(tmp_path.iterdir())
    assert [path.stem[:13] for path in paths] == [
        "bank_1of5_a_b",
        "bank_2of5_A_B",
        "bank_3of5",
        "bank_4of5",
        "bank_5of5_xxx",
    ]
    for gain, path in enumerate(paths, 1):
        assert path.read_text().count("*/") == 1
        assert float(re.search(rf"double {path.stem}_taps\[\w+\] = {{\s*(\S+)", path.read_text())[1]) == pytest.approx(
            gain
        )
