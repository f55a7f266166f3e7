"""Conditions that are not convex. Each is checked as it is, and its rows are its tangent at the candidate."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg

from optfir.engine.check.inspection import Finding, Inspection
from optfir.engine.model.masks import Bounds
from optfir.engine.model.parts import PIN_NOISE, Condition
from optfir.engine.model.state import Sampling
from optfir.numerics.blocks import UNKNOWNS, Block, between
from optfir.structures.basis import Basis
from optfir.structures.response import Response
from optfir.support.entry import Entry
from optfir.support.values import Array
from optfir.terms import forms

REFINE = "Use refine(problem) for a local optimum"
TINY = 1e-150  # stands for a response of zero, which has no phase


class CurvedBounds(Bounds):
    """Bounds on a function of the complex response."""

    @abstractmethod
    def tangent(self, at: Sampling, f: Array) -> tuple[Array, Array]:
        """The function's rows and its value."""

    def as_tolerances(self, grid: Array | None) -> list[Any]:
        return []

    def _stated(self, blocks: list[Block]) -> list[Block]:
        return [replace(block, entry=self.entry, strict=True) for block in blocks]


class MagnitudeBounds(CurvedBounds):
    """lower ≤ |q| ≤ upper. The lower side becomes a half-plane, which lies wholly outside its circle."""

    curvature = (
        f"a lower bound on the magnitude is not convex under FreePhase. {REFINE}, or use LinearPhase or MinimumPhase, "
        "or state the complex target with PassbandRipple."
    )

    def tangent(self, at: Sampling, f: Array) -> tuple[Array, Array]:
        rows, value = at.linear(self.basis, f)
        return (rows * np.exp(-1j * np.angle(value))[:, None]).real, np.abs(value)

    def blocks(self, at: Sampling) -> list[Block]:
        sites = np.sort(at.sites(self.domain))
        lower, upper = self.limits(sites)
        f, lower, width = (each[lower > 0] for each in (self.domain.frequencies(sites), lower, upper - lower))
        floors = between(*self.tangent(at, f), lower, np.full(len(f), np.inf)) if f.size else []
        floors = [replace(block, scale=np.clip(width, 1e-9 * lower, lower)) for block in floors]
        return [*super().blocks(at), *self._stated(floors)]


class DelayBounds(CurvedBounds):
    """lower ≤ the group delay ≤ upper. It is the basis's delay less Im(q′/q)."""

    curvature = f"the group delay is not convex. {REFINE}, or state a complex target with PassbandRipple."

    def _value(self, response: Response, sites: Array) -> Array:
        f = self.domain.frequencies(sites)
        return self.basis.delay - (response.linear(f, 1) / (response.linear(f) + TINY)).imag

    def judge(self, inspection: Inspection) -> Finding:
        return replace(super().judge(inspection), noise=1e-9 * max(self.basis.length, 1.0))

    def tangent(self, at: Sampling, f: Array) -> tuple[Array, Array]:
        (rows, value), (slope_rows, slope) = at.linear(self.basis, f), at.linear(self.basis, f, 1)
        inverse = 1 / np.where(np.abs(value) > 1e-12 * at.size, value, 1e-12 * at.size)
        rows = rows * (slope * inverse**2)[:, None] - slope_rows * inverse[:, None]
        return rows.imag, self.basis.delay - (slope * inverse).imag

    def blocks(self, at: Sampling) -> list[Block]:
        sites = np.sort(at.sites(self.domain))
        return self._stated(between(*self.tangent(at, self.domain.frequencies(sites)), *self.limits(sites)))


class Interference(Condition):
    """See `forms.Interference`. It is convex where the lags are the unknowns."""

    def __init__(self, entry: Entry, basis: Basis, form: forms.Interference) -> None:
        self.entry, self.basis, self.form = entry, basis, form
        self._lags = np.arange(0, basis.numtaps, form.factor)
        self._scale = np.where(self._lags, 2.0, 1.0) * form.factor  # so that lag 0 is 1, and the rest count twice
        if basis.amplitude.affine:
            self.curvature = (
                f"it speaks of the autocorrelation, which is not convex under {basis.name}. {REFINE}, or "
                f"structure=MinimumPhase(), or Nyquist({form.factor}) for one filter with no interference by itself."
            )

    def _errors(self, response: Response) -> Array:
        return self._scale * response.of(self.basis).lags[self._lags] - (self._lags == 0)

    def tangent(self, at: Sampling) -> tuple[Array, Array]:
        """The rows and the value of each lag's error."""
        if self.curvature:
            taps = at.response.of(self.basis).taps
            ahead, behind = scipy.linalg.hankel(taps), np.triu(scipy.linalg.toeplitz(taps))
            rows = (ahead[self._lags] + behind[self._lags]) @ self.basis.tap_matrix
        else:
            rows = self.basis.lag_matrix[self._lags]
        return self._scale[:, None] * rows, self._errors(at.response)

    def blocks(self, at: Sampling) -> list[Block]:
        (rows, value), limit = self.tangent(at), self.form.limit
        if not limit or len(value) == 1:
            return [Block("zero", {UNKNOWNS: rows}, value, self.entry)]
        key, sizes = object(), np.abs(value[1:])
        sum_of_sizes: dict[Hashable, Any] = {key: -np.ones((1, len(sizes)))}
        return [
            Block("zero", {UNKNOWNS: rows[:1]}, value[:1], self.entry),
            *(
                Block(
                    "nonneg",
                    {UNKNOWNS: side * rows[1:], key: np.eye(len(sizes))},
                    sizes + side * value[1:],
                    scale=limit,
                )
                for side in (-1, 1)
            ),
            Block(
                "nonneg",
                sum_of_sizes,
                limit - sizes.sum(keepdims=True),
                self.entry,
                scale=limit,
                relax=np.ones(1),
                strict=True,
            ),
        ]

    def judge(self, inspection: Inspection) -> Finding:
        errors, (factor, limit) = np.abs(self._errors(inspection.response)), (self.form.factor, self.form.limit)
        noise, total = PIN_NOISE * factor * inspection.response.of(self.basis).tap_noise, float(errors[1:].sum())
        if errors[0] > max(noise, total - limit):
            energy = float(inspection.response.of(self.basis).lags[0])
            return Finding(energy, 1 / factor, float(errors[0]), noise)
        return Finding(total, limit, total - limit, noise * (1 if limit else len(errors)))
