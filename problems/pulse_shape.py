"""A reusable constraint set: a pulse with no intersymbol interference, and little ringing."""

import cvxpy as cp
import numpy as np

import optfir as of


def quiet_pulse(samples_per_symbol, ringing):
    """A Nyquist pulse whose lobes beyond the main one stay under `ringing` times its peak."""

    def side_lobes(fir):
        from_centre = np.abs(np.arange(fir.numtaps) - (fir.numtaps - 1) / 2)
        return cp.abs(fir.taps[from_centre >= samples_per_symbol]) <= ringing / samples_per_symbol

    return [of.Nyquist(samples_per_symbol), of.Custom(side_lobes, name="ringing")]


if __name__ == "__main__":
    # Four samples per symbol, with frequencies in symbol rates: a roll-off of 50% ends at 0.75.
    leakage = of.PeakError(of.Band(0.75, 2, gain=0))
    print(of.Problem(33, fs=4, minimize=leakage, subject_to=quiet_pulse(4, ringing=0.1)).solve())
