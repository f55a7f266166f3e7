"""Stopbands that deepen by the octave, and the spikes that they cure."""

import numpy as np
import pytest

import optfir as of
from optfir.report.spikes import spike_notes
from tests import measure


def excess_db(taps, lo, hi, edges, slope):
    """The most by which the response is above 40 dB and `slope` dB for each octave from the nearest of `edges`."""
    f = np.linspace(lo, hi, 20_001)
    octaves = np.min([np.abs(np.log2(f / edge)) for edge in edges], axis=0)
    return np.max(20 * np.log10(measure.magnitude(taps, f) + 1e-300) + 40 + slope * octaves)


@pytest.mark.parametrize("slope", [6, 12])
@pytest.mark.parametrize(
    ("passbands", "stop", "edges"),
    [
        ([(0, 0.1)], (0.2, 1), [0.2]),
        ([(0, 0.1)], (0.2, 0.7), [0.2]),
        ([(0.7, 1)], (0.05, 0.6), [0.6]),
        ([(0.7, 1)], (0, 0.6), [0.6]),
        ([(0, 0.1), (0.9, 1)], (0.2, 0.8), [0.2, 0.8]),
    ],
)
def test_the_attenuation_grows_from_the_edge_that_faces_a_passband(passbands, stop, edges, slope):
    stopband = of.StopbandBound(*stop, attenuation_db=40, db_per_octave=slope)
    terms = [stopband, [of.PassbandRipple(*band, 0.01) for band in passbands], of.TransitionBound()]
    design = of.Problem(61, subject_to=terms).solve()
    reached = excess_db(design.taps, max(stop[0], 0.01), stop[1], edges, slope)
    assert reached == pytest.approx(20 * np.log10(design.objective), abs=0.01) and reached < 0


def test_it_is_the_same_as_the_attenuation_written_out(tmp_path):
    def solved(**depth):
        aim = of.PeakError(of.Band(0, 100))
        return of.Problem(40, minimize=aim, subject_to=of.StopbandBound(200, 1000, **depth), fs=2000).solve()

    design = solved(delta=0.01, db_per_octave=9)
    assert design.objective == pytest.approx(solved(attenuation_db=lambda f: 40 + 9 * np.log2(f / 200)).objective, 2e-4)
    of.save(design, tmp_path / "design.json")
    assert of.load(tmp_path / "design.json").problem == design.problem
    assert "0.01 and 9 dB per octave" in str(design)


@pytest.mark.parametrize(
    ("lo", "slope", "message"),
    [(0.5, -6, "give 6"), (0.5, "6", "give a number"), (-0.5, 6, "across it"), (0.5, 1e9, "doubles end")],
)
def test_a_slope_that_makes_no_sense_is_refused(lo, slope, message):
    with pytest.raises(of.SpecificationError, match=message):
        stopband = of.StopbandBound(lo, 1, 0.01, db_per_octave=slope)
        of.Problem(9, subject_to=[stopband], structure=of.FreePhase(complex_taps=True)).solve()


@pytest.mark.parametrize(("edge", "slope", "spiked"), [(0.01, 0, True), (0.01, 6, False), (0.3, 0, False)])
def test_spiked_end_taps_get_a_note_that_names_the_cure(edge, slope, spiked):
    terms = [of.PassbandRipple(0, edge, 0.02), of.StopbandBound(edge + 0.01, 1, 0.01, db_per_octave=slope)]
    design = (problem := of.Problem(512, subject_to=terms)).solve()
    assert (abs(design.taps[0]) > 4 * np.abs(design.taps[1:7]).max()) == spiked
    assert any("db_per_octave" in note for note in spike_notes(problem._model(), design.taps)) == spiked
