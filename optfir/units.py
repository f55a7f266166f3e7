"""Conversions between decibels and tolerances, and between frequency units."""

import math

__all__ = [
    "attenuation_db_to_delta",
    "delta_to_attenuation_db",
    "delta_to_loss_db",
    "delta_to_ripple_db",
    "hz_to_radians",
    "loss_db_to_delta",
    "ripple_db_to_delta",
    "to_db",
]

_NEPERS_PER_DB = math.log(10) / 20


def to_db(gain: complex) -> float:
    """20·log10|gain|; minus infinity for zero."""
    return 20 * math.log10(abs(gain)) if gain else -math.inf


def ripple_db_to_delta(ripple_db: float) -> float:
    """The δ whose peak-to-peak ripple, 20·log10((1 + δ)/(1 − δ)), is `ripple_db`."""
    return math.tanh(ripple_db * _NEPERS_PER_DB / 2)


def delta_to_ripple_db(delta: float) -> float:
    """20·log10((1 + δ)/(1 − δ)); infinite from δ = 1."""
    return 2 * math.atanh(delta) / _NEPERS_PER_DB if delta < 1 else math.inf


def loss_db_to_delta(loss_db: float) -> float:
    """The δ whose loss, −20·log10(1 − δ), is `loss_db`."""
    return -math.expm1(-loss_db * _NEPERS_PER_DB)


def delta_to_loss_db(delta: float) -> float:
    """−20·log10(1 − δ); infinite from δ = 1."""
    return -math.log1p(-delta) / _NEPERS_PER_DB if delta < 1 else math.inf


def attenuation_db_to_delta(attenuation_db: float) -> float:
    """The δ whose attenuation, −20·log10 δ, is `attenuation_db`."""
    return 10 ** (-attenuation_db / 20)


def delta_to_attenuation_db(delta: float) -> float:
    """−20·log10 δ."""
    return -to_db(delta)


def hz_to_radians(frequency: float, fs: float) -> float:
    """A frequency in the units of `fs`, as radians per sample."""
    return 2 * math.pi * frequency / fs
