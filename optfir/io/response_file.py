"""Measured responses from tables, Touchstone files and LTspice's exports."""

from collections.abc import Sequence
from pathlib import Path

from optfir.io import files
from optfir.io.readers import numeric_text
from optfir.io.readers.responses import ltspice, selection, table, touchstone
from optfir.support import values
from optfir.support.notices import warn
from optfir.terms.measured import MeasuredResponse

MAX_MEGABYTES = 16


def read_response(
    path: files.PathLike,
    *,
    magnitude: str | None = None,
    columns: str | Sequence[int | str] | None = None,
    decimal: str | None = None,
    frequency_unit: str | None = None,
    phase_unit: str | None = None,
    fs: float = 2.0,
) -> MeasuredResponse:
    """Frequency, magnitude and optional phase from a text file of up to 16 MB.

    It reads CSV, Room EQ Wizard exports, ``.frd`` and microphone calibration files, in any usual encoding,
    delimiter and decimal mark; LTspice's and ngspice's AC exports; and Touchstone, with the ``touchstone`` extra.
    A column's meaning comes from its heading, the format, or an argument. What they leave open is refused,
    with the argument that settles it, and a heading that is not understood gives a `DesignWarning`.

    Parameters
    ----------
    magnitude : "db", "linear", "attenuation", "power" or "complex", optional
        Needed if the file does not say. "attenuation" is a loss in dB, and "power" a magnitude's square.
        With "complex", the two columns after the frequency are the real and imaginary parts.
    columns : str, or sequence of int or str, optional
        The columns of frequency, magnitude and, if wanted, phase: by heading, or counted from 0. One name
        alone picks a channel or trace, such as "Left", "CH2", "V(out)" or "S11". Two ports give S21.
    decimal : "." or ",", optional
        Needed if every number could be read with either.
    frequency_unit : str, optional
        "Hz", "mHz", "kHz", "MHz", "GHz", "THz" or "rad/s", which give Hz; or "nyquist" (1 is Nyquist),
        "cycles/sample" or "rad/sample". By default the heading's, or else Hz.
    phase_unit : "deg", "rad", "pi" or "cycles", optional
        By default the heading's, or else degrees.
    fs : float
        The sampling rate that normalised frequencies are scaled to. At the default of 2, Nyquist is 1.
    """
    suffix = Path(path).suffix.lower()
    with files.naming(path):
        fs = values.positive(fs, "fs")
        text = numeric_text.plain_typography(files.decode(files.read_bytes(path, MAX_MEGABYTES)))
        if touchstone.recognises(text, suffix):
            sweep = touchstone.read(text, suffix)
        elif ltspice.recognises(text):
            sweep = ltspice.read(text)
        else:
            sweep = table.read(text, suffix, decimal, columns is not None)
        response, doubts = selection.response_in(sweep, columns, magnitude, frequency_unit, phase_unit, fs)
    warn(*(f"{Path(path).name}: {doubt}" for doubt in doubts))
    return response
