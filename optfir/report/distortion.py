"""All that a change of rate makes of a tone, but for the tone itself.

After ``upfirdn(up * taps, x, up, down)``, a unit tone at f has a component of size |H(f + k·input rate)| for each k
below `up`. One is the tone, if the output rate can hold it. The rest are images and aliases, and their powers add.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from optfir import units
from optfir.engine import Interval, Scan
from optfir.numerics.spectrum import ComplexSpectrum
from optfir.report.rows import Report, Row
from optfir.structures.basis import EDGE_SLACK
from optfir.structures.linear_phase import SymmetricBasis
from optfir.support import values
from optfir.support.values import Array, Value

CHUNK = 1 << 18  # components evaluated at once
BESIDE = 1e-4 * np.arange(-2, 3)  # lobes from a jump: samples that bracket a peak on either side of it


@dataclass(frozen=True)
class Resampling(Value):
    """What a resampler promises beyond its problem's terms: the arguments of `resampler` that have these names."""

    passband: float
    attenuation_db: float
    allow_aliasing: bool

    def __post_init__(self) -> None:
        self._set(**{key: values.positive(getattr(self, key), key) for key in ("passband", "attenuation_db")})
        self._set(allow_aliasing=values.flag(self.allow_aliasing, "allow_aliasing"))

    def distortion(self, taps: Array, fs: float, up: int, down: int) -> "Distortion":
        """The sum that it bounds, for some taps at the rate `fs`."""
        return Distortion(taps, fs, up, down, self.passband if self.allow_aliasing else math.inf)

    def judged(self, report: Report, taps: Array, up: int, down: int) -> Report:
        """A report on the taps, with a last row for that sum."""
        where, achieved = self.distortion(taps, report.fs, up, down).worst()
        required = units.attenuation_db_to_delta(self.attenuation_db)
        term = f"Images and aliases({self.attenuation_db:g} dB together{', aliasing allowed' * self.allow_aliasing})"
        decibels = self.attenuation_db, units.delta_to_attenuation_db(achieved)
        row = Row(term, "constraint", achieved <= required, required, achieved, *decibels, where)
        objective = max(report.objective, achieved / required)
        rows = (*(other for other in report.rows if other.role == "constraint"), row)
        return replace(report, ok=report.ok and row.ok, rows=rows, objective=objective)


def images_note(taps: Array, fs: float, up: int, lo: float, hi: float) -> str:
    """What the images of a tone from `lo` to `hi` add up to, in an interpolator of unit gain."""
    where, total = Distortion(taps, fs, up, 1).worst(lo, hi)
    return (
        f"The images of a tone in the passband add up to {units.to_db(total):.1f} dB at worst, for a tone at "
        f"{where:.5g}{values.hertz(fs)}. resampler bounds that sum, and db_per_octave on a stopband lowers it."
    )


class Distortion:
    """The root of the summed power of a unit tone's images and aliases, as a function of its frequency.

    Of a tone above `passband`, only what lands at or under it counts.
    """

    def __init__(self, taps: Array, fs: float, up: int, down: int, passband: float = math.inf) -> None:
        self.input_rate, self._output_rate, self._passband = fs / up, fs / down, passband
        # A factor that `up` and `down` share leaves one phase of the taps in use.
        shared = math.gcd(up, down)
        taps, self._up, self._down = shared * taps[::shared], up // shared, down // shared
        self._basis = SymmetricBasis(len(taps), fs / shared)
        self._spectrum = ComplexSpectrum(taps, len(taps) // 2)

    def __call__(self, f: Array) -> Array:
        return np.concatenate([np.linalg.norm(self._components(f[part]), axis=1) for part in self._chunks(len(f))])

    def worst(self, lo: float = 0.0, hi: float = math.inf) -> tuple[float, float]:
        """The tone at which it is largest, from `lo` to `hi` or half the input rate, and its value there."""
        hi = min(hi, self.input_rate / 2)
        f, height = np.array([lo]), self(np.array([lo]))
        if lo < hi:
            domain = Interval(self._basis, lo, hi, [])
            beside = self._jumps()[:, None] + BESIDE / self._basis.lobes(0, 1)
            domain.dense = np.union1d(domain.dense, beside[(beside > lo) & (beside < hi)])
            (scan := Scan(domain, self, 0.0)).polish()
            f, height = np.hstack([(scan.sites, scan.heights), self._in_phase(lo, hi)])
        return float(f[height.argmax()]), float(height.max())

    def _chunks(self, count: int) -> list[Array]:
        return np.array_split(np.arange(count), 1 + count * self._up // CHUNK)

    def _components(self, f: Array) -> Array:
        """For each tone, a row of its components' complex sizes; zero for those that do not count."""
        sources, rate = f[:, None] + self.input_rate * np.arange(self._up), self._output_rate
        counts = np.ones(sources.shape, bool)
        counts[:, 0] = (f >= rate / 2) & (self._down > self._up)
        if self._passband < math.inf:
            edge = self._passband + EDGE_SLACK * rate
            counts &= (f[:, None] <= edge) | (np.abs(sources - rate * np.rint(sources / rate)) <= edge)
        components = np.zeros(sources.shape, complex)
        components[counts] = self._spectrum(sources[counts] / self._basis.fs)
        return components

    def _jumps(self) -> Array:
        """The tones at which a component starts or ceases to count."""
        if self._passband == math.inf:
            return np.array([self._output_rate / 2])
        edges = np.array([[self._passband], [-self._passband]]) + self.input_rate / self._down * np.arange(self._down)
        return edges.ravel() % self.input_rate

    def _in_phase(self, lo: float, hi: float) -> Array:
        """Rows of the real tones whose components land on one another in pairs, and their sums at the worst phase."""
        up, down = self._up, self._down
        multiples = np.arange(1, down if up > 1 else 0)
        f, k = multiples * self.input_rate / down / 2, np.arange(up)
        sums = np.empty(len(f))
        for part in self._chunks(len(f)):
            components = self._components(f[part])
            partners = (-multiples[part, None] * pow(down, -1, up) - k) % up  # those that land at minus its frequency
            pairs = components * np.take_along_axis(components, partners, axis=1) * (partners != k)
            sums[part] = np.sqrt(np.sum(np.abs(components) ** 2, axis=1) + np.abs(pairs.sum(axis=1)))
        return np.array([f, sums])[:, (f >= lo) & (f <= hi)]
