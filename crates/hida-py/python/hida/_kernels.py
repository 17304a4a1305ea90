"""Kernels: sums of Matérn terms times cosines."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, count, elementwise, matrix, scalar, vector

#: Each family's class and parameters, in the native order.
FAMILIES = {
    "matern": ("HidaMatern", ("variance", "length_scale")),
    "hida_matern": ("HidaMatern", ("variance", "length_scale", "period")),
    "damped_oscillator": ("DampedOscillator", ("variance", "period", "quality")),
    "rotation": ("Rotation", ("variance", "period", "quality", "quality_gap", "fraction")),
    "periodic": ("Periodic", ("variance", "period", "length_scale")),
    "quasi_periodic": ("QuasiPeriodic", ("variance", "length_scale", "period", "shape")),
}
_ONE_TERM = ("matern", "hida_matern")
_WITH_ORDER = (*_ONE_TERM, "quasi_periodic")


class Term(NamedTuple):
    """``variance * M(τ / length_scale) * (cos(2πτ / period) + sine * sin(2π|τ| / period))``.

    M is the Matérn function with ν = order + ½. Without a period the term does not oscillate.
    """

    order: int
    variance: float
    length_scale: float
    period: float | None = None
    sine: float = 0.0


class Part(NamedTuple):
    """A summand that is known by its family's own parameters."""

    family: str
    order: int
    values: Sequence[float]

    def __repr__(self) -> str:
        name, parameters = FAMILIES[self.family]
        arguments = [f"order={self.order}"] * (self.family in _WITH_ORDER)
        arguments += [f"{parameter}={value!r}" for parameter, value in zip(parameters, self.values, strict=True)]
        return f"{name}({', '.join(arguments)})"


def _plain_parts(native: _hida.Kernel) -> tuple[Part, ...] | None:
    terms = native.terms()
    if any(variance < 0 or sine != 0 for _, variance, _, _, sine in terms):
        return None
    return tuple(
        Part("matern", order, (variance, length))
        if period is None
        else Part("hida_matern", order, (variance, length, period))
        for order, variance, length, period, _ in terms
    )


class Kernel:
    """A valid covariance function. It is immutable, and combines with ``+`` and ``*``.

    Build one from the named families, or from terms. Terms may have negative variances and sine
    parts as long as the total spectrum is nowhere negative.
    """

    __array_ufunc__ = None

    _native: _hida.Kernel
    #: Absent if the kernel is only known term by term.
    _parts: tuple[Part, ...] | None

    def __init__(self, terms: Iterable[Term]) -> None:
        self._native = _hida.Kernel([Term(*term) for term in terms])
        self._parts = _plain_parts(self._native)

    @staticmethod
    def _wrap(native: _hida.Kernel, parts: tuple[Part, ...] | None = None) -> Kernel:
        kernel = object.__new__(Kernel)
        kernel._native, kernel._parts = native, parts or _plain_parts(native)
        return kernel

    @staticmethod
    def _of_parts(parts: Iterable[tuple[str, int, Sequence[float]]]) -> Kernel:
        own = tuple(Part(family, order, tuple(values)) for family, order, values in parts)
        return Kernel._wrap(functools.reduce(_hida.Kernel.plus, (_hida.Kernel.of_family(*part) for part in own)), own)

    def _become(self, family: str, order: int, *values: Any) -> None:
        part = Part(family, count(order, "order"), tuple(map(scalar, values, FAMILIES[family][1])))
        self._native, self._parts = _hida.Kernel.of_family(*part), (part,)

    def _families(self) -> tuple[Part, ...] | None:
        """The parts, if their parameters differ from those of the terms."""
        return self._parts if self._parts and any(part.family not in _ONE_TERM for part in self._parts) else None

    def _groups(self) -> list[tuple[str, list[int]]] | None:
        """Each summand's name and terms, if some summand is not simply one term."""
        groups: list[tuple[str, list[int]]] = []
        first = 0
        for part in self._families() or ():
            size = len(_hida.Kernel.of_family(*part).terms())
            groups.append((part.family, list(range(first, first + size))))
            first += size
        return groups or None

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that the kernel is the sum of."""
        return tuple(Term(*term) for term in self._native.terms())

    @property
    def variance(self) -> float:
        """k(0)."""
        return self._native.measures()[0]

    @property
    def state_size(self) -> int:
        """The number d of states. Each observation costs O(d²)."""
        return self._native.measures()[1]

    @property
    def smoothness(self) -> int:
        """How many derivatives the process has."""
        return self._native.measures()[2]

    def __call__(self, tau: ArrayLike, *, derivative: int = 0) -> Array:
        """The covariance k(τ), or a derivative of it, in the shape of ``tau``."""
        return elementwise(lambda lags: self._native.value(lags, count(derivative, "derivative")), tau, "tau")

    def psd(self, omega: ArrayLike) -> Array:
        """The spectrum S(ω) = ∫ k(τ) exp(−iωτ) dτ at angular frequencies."""
        return elementwise(self._native.psd, omega, "omega")

    def sde(self) -> tuple[Array, Array, Array]:
        """(F, L, h) such that f = hᵀx with dx = F x dt + L dW has this covariance."""
        return self._native.sde()

    def __add__(self, other: Kernel) -> Kernel:
        if not isinstance(other, Kernel):
            return NotImplemented
        parts = self._parts + other._parts if self._parts and other._parts else None
        return Kernel._wrap(self._native.plus(other._native), parts)

    def __radd__(self, other: int) -> Kernel:
        # So that the built-in sum works.
        return self if other == 0 else NotImplemented

    def __mul__(self, other: Kernel | float) -> Kernel:
        if isinstance(other, Kernel):
            return Kernel._wrap(self._native.times(other._native))
        if not isinstance(other, numbers.Real):
            return NotImplemented
        scaled = self._native.scaled(other)
        if not self._families():
            return Kernel._wrap(scaled)
        parts = self._parts or ()
        return Kernel._of_parts(
            part._replace(values=(float(other) * part.values[0], *part.values[1:])) for part in parts
        )

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    def __repr__(self) -> str:
        return " + ".join(map(repr, self._parts)) if self._parts else f"Kernel({list(self.terms)})"

    def __getstate__(self) -> dict[str, Any]:
        return {"terms": self._native.terms(), "parts": self._parts and [tuple(part) for part in self._parts]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = _hida.Kernel(state["terms"])
        self._parts = state["parts"] and tuple(Part(*part) for part in state["parts"])


class HidaMatern(Kernel):
    """One :class:`Term`: a Matérn kernel with ν = order + ½, oscillating if it has a period."""

    def __init__(
        self, order: int, variance: float, length_scale: float, period: float | None = None, sine: float = 0.0
    ) -> None:
        if sine != 0:
            super().__init__([Term(count(order, "order"), variance, length_scale, period, sine)])
        elif period is None:
            self._become("matern", order, variance, length_scale)
        else:
            self._become("hida_matern", order, variance, length_scale, period)


class DampedOscillator(Kernel):
    """A noise-driven harmonic oscillator with this undamped period and quality factor, at any damping."""

    def __init__(self, variance: float, period: float, quality: float) -> None:
        self._become("damped_oscillator", 0, variance, period, quality)


class Rotation(Kernel):
    """Stellar rotation: oscillators at a period and at half of it, as celerite2's ``RotationTerm``.

    ``quality``, ``quality_gap`` and ``fraction`` are its ``Q0``, ``dQ`` and ``f``.
    """

    def __init__(self, variance: float, period: float, quality: float, quality_gap: float, fraction: float) -> None:
        self._become("rotation", 0, variance, period, quality, quality_gap, fraction)


class Periodic(Kernel):
    """``variance * exp(−2 sin²(πτ / period) / length_scale²)``, by a series good to 1e-8."""

    def __init__(self, variance: float, period: float, length_scale: float) -> None:
        self._become("periodic", 0, variance, period, length_scale)


class QuasiPeriodic(Kernel):
    """A Matérn envelope times a :class:`Periodic` kernel whose own length scale is ``shape``."""

    def __init__(self, order: int, variance: float, length_scale: float, period: float, shape: float) -> None:
        self._become("quasi_periodic", order, variance, length_scale, period, shape)


class CeleriteComplex(Kernel):
    """celerite's complex term, ``exp(−cτ) * (a cos(dτ) + b sin(dτ))``."""

    def __init__(self, a: float, b: float, c: float, d: float) -> None:
        self._native = _hida.Kernel.celerite(a, b, c, d)
        self._parts = _plain_parts(self._native)


class CeleriteReal(CeleriteComplex):
    """celerite's real term, ``a * exp(−cτ)``."""

    def __init__(self, a: float, c: float) -> None:
        super().__init__(a, 0.0, c, 0.0)


def kernel_from_sde(F: ArrayLike, L: ArrayLike, h: ArrayLike) -> Kernel:
    """The kernel of f = hᵀx for a stable dx = F x dt + L dW, to 1e-6 of k(0) or better.

    An unstable system raises :class:`HidaError`, which names the eigenvalue.
    """
    return Kernel._wrap(_hida.Kernel.from_sde(matrix(F, "F"), matrix(L, "L"), vector(np.squeeze(h), "h").tolist()))


def kernel_from_carma(autoregressive: ArrayLike, moving_average: ArrayLike) -> Kernel:
    """The kernel of (Dᵖ + … + a₁D + a₀) f = (… + b₁D + b₀) W′. Both lists start with the constant term."""
    coefficients = vector(autoregressive, "autoregressive").tolist(), vector(moving_average, "moving_average").tolist()
    return Kernel._wrap(_hida.Kernel.from_carma(*coefficients))
