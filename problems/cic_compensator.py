"""A reusable constraint set: flatten a CIC decimator's droop, judged on the cascade of the two filters."""

import cvxpy as cp
import numpy as np

import optfir as of


def cic_gain(f, stages, ratio):
    """The CIC filter's magnitude, at frequencies in cycles per output sample."""
    return np.abs(np.sinc(f) / np.sinc(f / ratio)) ** stages


def cic_compensation(stages, ratio, passband, stopband, ripple, attenuation_db):
    """Constraints on the compensator times the CIC filter, for a problem with fs=1."""

    def cascade(fir, f):
        return cp.multiply(cic_gain(f, stages, ratio), fir.amplitude(f))

    floor = of.units.attenuation_db_to_delta(attenuation_db)
    return [
        of.OnBand(0, passband, lambda fir, f: cp.abs(cascade(fir, f) - 1) <= ripple, name="flat cascade"),
        of.OnBand(stopband, 0.5, lambda fir, f: cp.abs(cascade(fir, f)) <= floor, name="quiet cascade"),
        of.Gain(0, 1),
    ]


if __name__ == "__main__":
    terms = cic_compensation(stages=4, ratio=16, passband=0.2, stopband=0.3, ripple=0.002, attenuation_db=70)
    print(of.minimum_order(of.Problem(fs=1, subject_to=terms)))
