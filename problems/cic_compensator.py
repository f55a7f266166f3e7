"""Flatten a CIC decimator's droop. The specification is on the two filters together, aliases included."""

import optfir as of


def cic_compensation(stages, ratio, passband, stopband, ripple, attenuation_db, aliasing_db):
    """The compensator's problem, with frequencies in cycles per output sample.

    Past 0.5 lies what the decimation folds down. Where that lands on the passband, only the CIC filter can reject
    it, so `aliasing_db` depends on `stages`, and not on the compensator's length.
    """
    return of.Problem(
        fs=ratio,
        prefilter=of.Prefilter.cic(ratio, stages),
        subject_to=[
            of.PassbandRipple(0, passband, ripple),
            of.StopbandBound(stopband, 0.5, attenuation_db=attenuation_db),
            of.StopbandBound(0.5, ratio / 2, attenuation_db=aliasing_db, name="aliases"),
            of.Gain(0, 1),
        ],
    )


if __name__ == "__main__":
    problem = cic_compensation(4, 16, passband=0.2, stopband=0.3, ripple=0.002, attenuation_db=70, aliasing_db=40)
    print(of.minimum_order(problem))
