"""Conditions with finitely many rows: a value at one frequency, and bounds on the taps."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from optfir.engine.check.inspection import Finding, Inspection, worst_side
from optfir.engine.model.parts import PIN_NOISE, Condition
from optfir.engine.model.state import Sampling
from optfir.errors import SpecificationError
from optfir.numerics.blocks import UNKNOWNS, Block, between
from optfir.numerics.rows import Rows
from optfir.structures.basis import Basis
from optfir.structures.response import Response
from optfir.structures.samples import tap_rows
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms


class Pin(Condition):
    """The amplitude, or a derivative, has one value at one frequency.

    A zero of the magnitude is a double zero of the power, so one pin may fix several
    `derivatives` of the linear response.
    """

    is_equality = True

    def __init__(self, entry: Entry, basis: Basis, form: forms.Pin) -> None:
        basis.require_range(form.frequency, form.frequency)
        basis.amplitude.require_gain(form.value, basis.name, form.derivative)
        self.entry, self.basis, self.form = entry, basis, form
        self.derivatives = [form.derivative]
        self.is_null = False  # whether the amplitude and its derivatives up to this one are all pinned to zero here
        self.follows_lower = False  # whether derivatives 1 to this one are all pinned to zero here
        self.target, self.largest_gain = basis.amplitude.to_linear(form.value), abs(form.value)

    @property
    def _f(self) -> Array:
        return np.array([self.form.frequency])

    @property
    def rows(self) -> Array:
        """The matrix that must take the unknowns to `target`."""
        rows = self.basis.flat_rows if self.follows_lower else self.basis.rows
        return np.concatenate([rows(self._f, order) for order in self.derivatives])

    def demands(self, f: float, slack: float) -> Iterator[Any]:
        if not self.form.derivative and abs(self.form.frequency - f) <= slack:
            yield self.form.value

    def blocks(self, at: Sampling) -> list[Block]:
        rows = self.rows
        value = rows @ at.candidate.unknowns - self.target
        if np.iscomplexobj(rows):
            rows, value = np.concatenate([rows.real, rows.imag]), np.concatenate([value.real, value.imag])
        return [Block("zero", {UNKNOWNS: rows}, value, self.entry)]

    def judge(self, inspection: Inspection) -> Finding:
        response, form = inspection.response.of(self.basis), self.form
        # Rounding the frequency shifts each tap's phase; for decaying taps that adds up like √N.
        spread = PIN_NOISE + math.sqrt(self.basis.length)
        if form.derivative and self.is_null:
            (value,), noise = response.at_null(self._f, form.derivative)
        elif form.derivative:
            value, noise = response.linear(self._f, form.derivative)[0], response.noise(form.derivative)
        else:
            value, noise = response.amplitude(self._f)[0], response.amplitude_noise(abs(form.value))
        achieved, required = (self.basis.amplitude.size(v).real for v in (value, form.value))
        return Finding(float(achieved), float(required), float(abs(value - form.value)), spread * noise, form.frequency)


class TapBounds(Condition):
    """lower ≤ transform(taps) ≤ upper. Complex taps must make the transform real where it is fixed."""

    def __init__(self, entry: Entry, basis: Basis, form: forms.TapBounds) -> None:
        self.entry, self.basis, self.form = entry, basis, form
        self._require()
        shape = np.shape(form.transform(np.zeros(basis.numtaps)))
        self.lower = np.broadcast_to(-np.inf if form.lower is None else form.lower, shape)
        self.upper = np.broadcast_to(np.inf if form.upper is None else form.upper, shape)
        self.is_equality = bool(np.all(self.lower == self.upper))
        if basis.complex_taps and not self.is_equality:
            raise SpecificationError(
                "complex taps have no order, so they cannot be bounded. Use real taps, or Custom with "
                "cp.real, cp.imag or cp.abs."
            )

    def _require(self) -> None:
        self.basis.require_taps()

    def _sequence(self, response: Response) -> Array:
        return response.taps

    @cached_property
    def rows(self) -> Array:
        """The matrix that takes the unknowns to the bounded values."""
        return self.form.transform(self.basis.tap_matrix)

    @cached_property
    def _kept_rows(self) -> Rows:
        return tap_rows(self.basis, self.form.transform)

    def blocks(self, at: Sampling) -> list[Block]:
        rows = self.rows if at.is_dense else self._kept_rows
        value = rows @ at.candidate.unknowns
        blocks = between(rows.real, value.real, self.lower, self.upper)
        if self.basis.complex_taps:
            blocks.append(Block("zero", {UNKNOWNS: rows.imag}, value.imag))
        for block in blocks:
            block.entry, block.strict = self.entry, True
        return blocks

    def judge(self, inspection: Inspection) -> Finding:
        response = inspection.response.of(self.basis)
        value = self.form.transform(self._sequence(response))
        excess = np.maximum(value.real - self.upper, self.lower - value.real) + np.abs(value.imag)
        worst = int(excess.argmax())
        if excess[worst] == -np.inf:
            return Finding(float(value[worst].real))
        noise = PIN_NOISE * response.tap_noise * self._largest_coefficient
        side = worst_side(float(value[worst].real), self.lower[worst], self.upper[worst], noise, None)
        return Finding(side.achieved, float(side.required or 0), float(excess[worst]), float(side.noise))

    @cached_property
    def _largest_coefficient(self) -> float:
        """Estimated from random signs, since a long filter's matrix may be too large to form."""
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (self.basis.numtaps, 4))
        return float(np.abs(self.form.transform(signs)).max())


class LagBounds(TapBounds):
    """The same on the autocorrelation, whose lags are the unknowns."""

    def _require(self) -> None:
        self.basis.require_lags()

    def _sequence(self, response: Response) -> Array:
        return response.lags

    @cached_property
    def rows(self) -> Array:
        return self.form.transform(self.basis.lag_matrix)

    @cached_property
    def _kept_rows(self) -> Rows:
        return Rows.of(self.rows)
