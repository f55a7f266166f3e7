"""Classical designs from the same specification, each with the same kind of report.

Most of the work is SciPy's. This layer reads the bands and tolerances from a `Problem`, and checks
the result against it.
"""

from optfir.classical.conversion import minimum_phase
from optfir.classical.fir import frequency_sampling, spline, window
from optfir.classical.prototypes import iir
from optfir.classical.sections import IIR
from optfir.classical.transforms import bilinear, impulse_invariance, lowpass_to_highpass, lowpass_to_lowpass, prewarp
from optfir.numerics.estimates import bellanger_length, herrmann_length, kaiser_length

__all__ = [
    "IIR",
    "bellanger_length",
    "bilinear",
    "frequency_sampling",
    "herrmann_length",
    "iir",
    "impulse_invariance",
    "kaiser_length",
    "lowpass_to_highpass",
    "lowpass_to_lowpass",
    "minimum_phase",
    "prewarp",
    "spline",
    "window",
]
