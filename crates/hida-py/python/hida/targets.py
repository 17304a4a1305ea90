"""Stationary kernels with no exact state-space form, for :func:`hida.approximate`. They add with ``+``."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, elementwise, scalar

__all__ = ["Target", "cosine", "gabor", "matern", "periodic", "rational_quadratic", "sinc", "squared_exponential"]


class Target:
    """A sum of the kernels of this module; get one from its functions."""

    def __init__(self, *parts: tuple[str, Sequence[float]]) -> None:
        self._parts = tuple(
            (name, [scalar(value, f"an argument of {name}") for value in values]) for name, values in parts
        )
        self._native = _hida.Target(self._parts)

    def __call__(self, tau: ArrayLike) -> Array:
        """The covariance k(τ)."""
        return elementwise(self._native.value, tau, "tau")

    def psd(self, omega: ArrayLike) -> Array:
        """The spectrum at angular frequencies, without the lines of undamped cosines."""
        return elementwise(self._native.psd, omega, "omega")

    def __add__(self, other: Target) -> Target:
        return Target(*self._parts, *other._parts) if isinstance(other, Target) else NotImplemented

    def __repr__(self) -> str:
        return " + ".join(f"{name}{tuple(values)}" for name, values in self._parts)

    def __reduce__(self) -> tuple[Any, ...]:
        return Target, self._parts


def squared_exponential(variance: float, length_scale: float) -> Target:
    """``variance * exp(−τ² / (2 length_scale²))``."""
    return Target(("squared_exponential", (variance, length_scale)))


def rational_quadratic(variance: float, length_scale: float, alpha: float) -> Target:
    """``variance * (1 + τ² / (2 alpha length_scale²)) ** −alpha``."""
    return Target(("rational_quadratic", (variance, length_scale, alpha)))


def gabor(variance: float, length_scale: float, period: float) -> Target:
    """A squared exponential times ``cos(2πτ / period)``. A sum of these is a spectral mixture."""
    return Target(("gabor", (variance, length_scale, period)))


def sinc(variance: float, bandwidth: float, period: float | None = None) -> Target:
    """``variance * sin(π bandwidth τ) / (π bandwidth τ)``, times a cosine if it has a period."""
    return Target(("sinc", (variance, bandwidth) if period is None else (variance, bandwidth, period)))


def matern(nu: float, variance: float, length_scale: float) -> Target:
    """The Matérn kernel of any ν."""
    return Target(("matern", (nu, variance, length_scale)))


def cosine(variance: float, period: float) -> Target:
    """``variance * cos(2πτ / period)``."""
    return Target(("cosine", (variance, period)))


def periodic(variance: float, period: float, length_scale: float) -> Target:
    """``variance * exp(−2 sin²(πτ / period) / length_scale²)``."""
    return Target(("periodic", (variance, period, length_scale)))
