"""Problems with known answers. A comment names where a specification comes from."""

from optfir import (
    Band,
    DerivativeZero,
    FreePhase,
    Gain,
    LinearPhase,
    Mask,
    MinimumPhase,
    Monotone,
    Null,
    Nyquist,
    PassbandRipple,
    PeakError,
    Problem,
    SquaredError,
    StepResponse,
    StopbandBound,
)

# Each with its optimum over the whole bands, to about 1e-6.
OPTIMA = {
    # textbook example
    "textbook_17": (Problem(17, minimize=PeakError(Band(0, 0.5, 1), Band(0.6, 1, 0))), 0.08571186),
    # textbook example
    "textbook_bandpass_33": (
        Problem(33, minimize=PeakError(Band(0, 0.2, 0, 10), Band(0.4, 0.7, 10), Band(0.85, 1, 0, 10))),
        0.1606916,
    ),
    # McClellan, Parks and Rabiner 1973
    "mpr73_lowpass24": (Problem(24, minimize=PeakError(Band(0, 0.08, 1), Band(0.16, 0.5, 0)), fs=1), 0.01247549),
    # McClellan, Parks and Rabiner 1973
    "mpr73_bandpass32": (
        Problem(32, minimize=PeakError(Band(0, 0.1, 0, 10), Band(0.2, 0.35, 1), Band(0.425, 0.5, 0, 10)), fs=1),
        0.01518016,
    ),
    # Octave signal's firpm tests
    "octave_4band_typeI": (
        Problem(
            21,
            minimize=PeakError(
                Band(0, 0.2, (0, 0.2)), Band(0.3, 0.4, 0, 4), Band(0.5, 0.7, (0.5, 0.7), 16), Band(0.9, 1, 0, 64)
            ),
        ),
        0.2149329,
    ),
    # Octave signal's firpm tests
    "octave_4band_typeIII": (
        Problem(
            21,
            minimize=PeakError(
                Band(0, 0.2, (0, 0.2)), Band(0.3, 0.4, 0, 4), Band(0.5, 0.7, (0.5, 0.7), 16), Band(0.9, 1, 0, 64)
            ),
            structure=LinearPhase(antisymmetric=True),
        ),
        0.1949909,
    ),
    # Octave signal's firpm tests
    "octave_hp32a": (
        Problem(32, minimize=PeakError(Band(0, 0.5, 0), Band(0.7, 1, 1)), structure=LinearPhase(antisymmetric=True)),
        0.001566109,
    ),
    # Octave signal's firpm tests
    "octave_slope121": (
        Problem(121, minimize=PeakError(Band(0, 0.5, 1), Band(0.55, 0.75, 0, (4, 64)), Band(0.75, 1, 0, 64))),
        0.004854889,
    ),
    # Octave signal's firpm tests
    "octave_bp299_hard": (
        Problem(299, minimize=PeakError(Band(0, 0.28, 0, 93), Band(0.33, 0.48, 1, 68), Band(0.53, 1, 0, 89))),
        6.866096e-05,
    ),
    # sfilip/firpm's tests
    "firpm_comb1041": (Problem(1041, minimize=PeakError(Band(0, 0.99, 1), Band(1, 1, 0))), 1.606871e-07),
    # sfilip/firpm's tests
    "firpm_bandstop_201": (
        Problem(201, minimize=PeakError(Band(0, 0.2, 1), Band(0.3, 0.5, 0), Band(0.6, 1, 1))),
        1.177746e-08,
    ),
    # pm-remez's tests
    "pmremez_1f67": (
        Problem(67, minimize=PeakError(Band(0, 0.1, 1), Band(0.15, 0.5, 0, (10, 33.333333333333336))), fs=1),
        0.003345383,
    ),
    # pm-remez's tests
    "pmremez_512": (
        Problem(512, minimize=PeakError(Band(0, 0.1125, 1), Band(0.1375, 0.5, 0, (1, 3.6363636363636362))), fs=1),
        1.811668e-10,
    ),
    # dsp.stackexchange 81719
    "narrow_bands": (Problem(11, minimize=PeakError(Band(0, 0.01, 1), Band(0.99, 1, 0))), 4.69657e-12),
    # Octave help list, June 2010
    "sloped_8": (
        Problem(
            8, minimize=PeakError(Band(0, 0.24, 1, 0.01), Band(0.25, 0.35, (1, 0.7)), Band(0.36, 1, (0.7, 0), 0.01))
        ),
        0.003093898,
    ),
    # sfilip/firpm's tests
    "touching_pieces": (
        Problem(
            101,
            minimize=PeakError(
                Band(0, 0.00566667, (1, 1.00011)),
                Band(0.00566667, 0.008, (1.00011, 1.00022)),
                Band(0.008, 0.00833333, (1.00022, 1.00024)),
                Band(0.112333, 1, 0, 750),
            ),
        ),
        0.001059725,
    ),
    "deep_200dB": (Problem(101, minimize=PeakError(Band(0, 0.3, 1), Band(0.556, 1, 0))), 1.152872e-10),
    # textbook example
    "ls_weighted": (Problem(31, minimize=SquaredError(Band(0, 0.26, 1), Band(0.34, 1, 0, 10))), 0.0006779301),
    # textbook example
    "ls_null": (
        Problem(31, minimize=SquaredError(Band(0, 0.28, 1), Band(0.32, 1, 0, 4)), subject_to=[Null(0.5)]),
        0.002586827,
    ),
    # textbook example
    "ls_notch": (
        Problem(
            31, minimize=SquaredError(Band(0, 0.55, 1), Band(0.65, 1, 1)), subject_to=[Null(0.6), DerivativeZero(0.6)]
        ),
        0.003556129,
    ),
    "ls_peak_limited": (
        Problem(
            61,
            minimize=SquaredError(Band(0, 0.3, 1), Band(0.4, 1, 0)),
            subject_to=[PassbandRipple(0, 0.3, 0.003), StopbandBound(0.4, 1, 0.002)],
        ),
        3.817668e-07,
    ),
    # CVX's examples (their 0.0174762 holds on their grid only)
    "fixed_passband_ripple": (
        Problem(
            21,
            minimize=PeakError(Band(0.24, 1, 0)),
            subject_to=[PassbandRipple(0, 0.12, 0.11538375808410889, gain=1.0066346962178545)],
        ),
        0.01877959,
    ),
    "fixed_stopband_140dB": (
        Problem(101, minimize=PeakError(Band(0, 0.3, 1)), subject_to=[StopbandBound(0.42, 1, 1e-07)]),
        0.0006400505,
    ),
    # scipy 7922
    "capped_transition": (
        Problem(
            200,
            minimize=PeakError(Band(0, 0.29, 0), Band(0.301, 0.36, 1), Band(0.402, 0.5, 0)),
            subject_to=[Mask(0.36, 0.402, lower=-1, upper=1)],
            fs=1,
        ),
        0.006200183,
    ),
    # scipy 19291
    "highpass_exact_dc": (
        Problem(
            31,
            minimize=PeakError(Band(0, 0.016129032258064516, 0), Band(0.04838709677419355, 0.5, 1)),
            subject_to=[Null(0)],
            fs=1,
        ),
        0.1121041,
    ),
    # dsp.stackexchange 36190
    "halfband_27": (
        Problem(27, minimize=PeakError(Band(0, 0.23, 1), Band(0.27, 0.5, 0)), subject_to=[Nyquist(2)], fs=1),
        0.05101492,
    ),
    # dsp.stackexchange 29144
    "no_overshoot": (
        Problem(
            31,
            minimize=PeakError(Band(0, 20, 1), Band(100, 500, 0)),
            subject_to=[Gain(0, 1), StepResponse(upper=1)],
            fs=1000,
        ),
        0.06613931,
    ),
    "monotone_passband": (
        Problem(41, minimize=PeakError(Band(0, 0.3, 1), Band(0.45, 1, 0)), subject_to=[Monotone(0, 0.3)]),
        0.004862899,
    ),
    # Chen and Parks 1987
    "low_delay_31": (
        Problem(31, minimize=PeakError(Band(0, 0.06, 1), Band(0.12, 0.5, 0, 10)), structure=FreePhase(delay=12), fs=1),
        0.04397227,
    ),
    # liquid-dsp 250
    "one_sided_notch": (
        Problem(
            101,
            minimize=PeakError(Band(-0.5, 0.37, 1), Band(0.43, 0.5, 1)),
            subject_to=[StopbandBound(0.398, 0.402, 0.001), Null(0.4)],
            structure=FreePhase(complex_taps=True),
            fs=1,
        ),
        0.00291294,
    ),
    "complex_multiband_11": (
        Problem(
            11,
            minimize=PeakError(
                Band(-0.8, -0.7, 1), Band(-0.35, -0.25, 0, 10), Band(0.05, 0.15, 0.25, 4), Band(0.5, 0.65, 1)
            ),
            structure=FreePhase(complex_taps=True),
        ),
        0.01473192,
    ),
}

# Each with a ceiling on the objective, and one on the taps.
AT_MOST = {
    # scipy 9066
    "far_too_many_taps": (Problem(542, minimize=PeakError(Band(0, 0.31, 1), Band(0.4, 1, 0))), 1e-11, 1),
    # scipy 25602
    "one_narrow_band": (Problem(101, minimize=PeakError(Band(1000, 1011.5, 1)), fs=20000), 1e-11, 1.5),
    # resampy 4
    "resampler_2049": (Problem(2049, minimize=PeakError(Band(0, 0.0234375, 1), Band(0.03125, 1, 0))), 4.4e-07, 1),
    # GNU Radio list, June 2021; edges derived
    "interpolator_10909": (
        Problem(
            10909, minimize=PeakError(Band(0, 4500, 100, 173.71971157797162), Band(7000, 4000000.0, 0)), fs=8000000.0
        ),
        0.7982,
        1,
    ),
    # scipy 18533
    "ls_singular": (Problem(101, minimize=SquaredError(Band(0, 0.01, 1), Band(0.99, 1, 0))), 1e-22, 1),
}

# Each with its least length.
LENGTHS = {
    # MathWorks documentation
    "matlab_minphase_117": (
        Problem(
            subject_to=[PassbandRipple(0, 0.38, 0.003453863905476113), StopbandBound(0.42, 1, 0.001)],
            structure=MinimumPhase(),
        ),
        117,
    ),
    # CVX's examples
    "minimum_phase_17": (
        Problem(
            subject_to=[
                PassbandRipple(0, 0.12, 0.11538375808410889, gain=1.0066346962178545),
                StopbandBound(0.24, 1, 0.03162277660168379),
            ],
            structure=MinimumPhase(),
        ),
        17,
    ),
    # textbook example
    "oppenheim_schafer_lowpass": (Problem(subject_to=[PassbandRipple(0, 0.4, 0.01), StopbandBound(0.6, 1, 0.001)]), 28),
    # textbook example; 31 taps pass by 0.009%
    "mitra_lowpass": (
        Problem(subject_to=[PassbandRipple(0, 800, 0.05593912371407661), StopbandBound(1000, 2000, 0.01)], fs=4000),
        31,
    ),
    # MathWorks documentation
    "matlab_linear_146": (
        Problem(subject_to=[PassbandRipple(0, 0.38, 0.003453863905476113), StopbandBound(0.42, 1, 0.001)]),
        146,
    ),
    # public tutorial
    "verbeure_lowpass": (
        Problem(subject_to=[PassbandRipple(0, 6, 0.00286996302352166), StopbandBound(10, 24, 0.001)], fs=48),
        36,
    ),
    # Octave signal's firpmord tests
    "ichige_estimate_2": (Problem(subject_to=[StopbandBound(0, 8, 0.001), PassbandRipple(10, 50, 0.1)], fs=100), 89),
    # DSP.jl 481
    "33_pass_34_fail": (
        Problem(subject_to=[PassbandRipple(0, 0.41665, 0.0116), StopbandBound(0.49417, 0.5, 0.0001)], fs=1),
        33,
    ),
    # dsprelated forum
    "narrow_bandpass": (
        Problem(
            subject_to=[
                StopbandBound(0, 0.444, 0.0316),
                PassbandRipple(0.49, 0.51, 0.05),
                StopbandBound(0.556, 1, 0.0316),
            ]
        ),
        49,
    ),
}
