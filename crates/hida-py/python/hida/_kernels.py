"""Kernels: sums of Matérn terms times cosines."""

from __future__ import annotations

import functools
import numbers
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, count, declared, elementwise, matrix, scalar, vector
from ._units import PLAIN, Units


class Term(NamedTuple):
    """``variance * M(τ / length_scale) * (cos(2πτ / period) + sine * sin(2π|τ| / period))``.

    M is the Matérn function with ν = order + ½. Without a period the term does not oscillate.
    """

    order: int
    variance: float
    length_scale: float
    period: float | None = None
    sine: float = 0.0


def _converted(term: Term) -> Term:
    values = {name: scalar(value, name, any_unit=True) for name, value in _given(term).items()}
    return term._replace(order=count(term.order, "order"), **values)


def _given(term: Term) -> dict[str, Any]:
    return {name: value for name, value in term._asdict().items() if name != "order" and value is not None}


def _call(family: str, order: int | None, harmonics: int | None, values: list[tuple[str, float]]) -> str:
    """The text that builds one summand."""
    name = "HidaMatern" if family == "matern" else family.title().replace("_", "")
    arguments = values if order is None else [("order", order), *values]
    arguments = arguments if harmonics is None else [*arguments, ("harmonics", harmonics)]
    return f"{name}({', '.join(f'{parameter}={value!r}' for parameter, value in arguments)})"


class Kernel:
    """A valid covariance function. It is immutable, and combines with ``+`` and ``*``.

    Build one from the named families, or from terms. Terms may have negative variances and sine
    parts as long as the total spectrum is nowhere negative. Sums and multiples remember their
    families, whose parameters are then those of a model; a product is known by its terms.
    """

    __array_ufunc__ = None

    _native: _hida.Kernel
    _units = PLAIN

    def __init__(self, terms: Iterable[Term]) -> None:
        given = [Term(*term) for term in terms]
        for term in given:
            self._units = declared(self._units, **_given(term))
        self._native = _hida.Kernel([_converted(term) for term in given])

    @staticmethod
    def _wrap(native: _hida.Kernel, units: Units = PLAIN) -> Kernel:
        kernel = object.__new__(Kernel)
        kernel._native, kernel._units = native, units
        return kernel

    def _become(self, family: str, order: int = 0, harmonics: int = 0, **values: Any) -> None:
        self._units = declared(PLAIN, **values)
        converted = [scalar(value, name, any_unit=True) for name, value in values.items()]
        self._native = _hida.Kernel.of_family(family, count(order, "order"), converted, count(harmonics, "harmonics"))

    @property
    def terms(self) -> tuple[Term, ...]:
        """The terms that the kernel is the sum of."""
        return tuple(Term(**term) for term in self._native.terms())

    @property
    def variance(self) -> float:
        """k(0)."""
        return self._native.variance()

    @property
    def state_size(self) -> int:
        """The number d of states. Each observation costs O(d²)."""
        return self._native.state_size()

    @property
    def smoothness(self) -> int:
        """How many derivatives the process has."""
        return self._native.smoothness()

    def __call__(self, tau: ArrayLike, *, derivative: int = 0) -> Array:
        """The covariance k(τ), or a derivative of it, in the shape of ``tau``."""
        order = count(derivative, "derivative")
        return elementwise(lambda lags: self._native.value(lags, order), tau, "tau", self._units.fitted())

    def psd(self, omega: ArrayLike) -> Array:
        """The spectrum S(ω) = ∫ k(τ) exp(−iωτ) dτ at angular frequencies."""
        return elementwise(self._native.psd, omega, "omega", self._units)

    def sde(self) -> tuple[Array, Array, Array]:
        """(F, L, h) such that f = hᵀx with dx = F x dt + L dW has this covariance."""
        return self._native.sde()

    def __add__(self, other: Kernel) -> Kernel:
        if not isinstance(other, Kernel):
            return NotImplemented
        return Kernel._wrap(self._native.plus(other._native), self._units.joined(other._units))

    def __radd__(self, other: int) -> Kernel:
        # So that the built-in sum works.
        return self if other == 0 else NotImplemented

    def __mul__(self, other: Kernel | float) -> Kernel:
        if isinstance(other, Kernel):
            return Kernel._wrap(self._native.times(other._native), self._units.times(other._units))
        if not isinstance(other, numbers.Real):
            return NotImplemented
        return Kernel._wrap(self._native.scaled(other), self._units)

    __rmul__ = __mul__

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Kernel) and self.terms == other.terms

    def __hash__(self) -> int:
        return hash(self.terms)

    def __repr__(self) -> str:
        summands = self._native.summands()
        is_plain = all(term.variance >= 0 and term.sine == 0 for term in self.terms)
        if not is_plain and all(summand["family"].endswith("matern") for summand in summands):
            return f"Kernel({list(self.terms)})"
        return " + ".join(_call(**summand) for summand in summands)

    def __getstate__(self) -> tuple[str, Units]:
        return self._native.to_json(), self._units

    def __setstate__(self, state: tuple[str, Units] | dict[str, Any]) -> None:
        if isinstance(state, tuple):
            self._native, self._units = _hida.Kernel.from_json(state[0]), state[1]
        elif state["parts"]:
            # Pickled before kernels remembered their families.
            self._native = functools.reduce(_hida.Kernel.plus, (_hida.Kernel.of_family(*one) for one in state["parts"]))
        else:
            self._native = _hida.Kernel([Term(*term) for term in state["terms"]])


class HidaMatern(Kernel):
    """One :class:`Term`: a Matérn kernel with ν = order + ½, oscillating if it has a period."""

    def __init__(
        self, order: int, variance: float, length_scale: float, period: float | None = None, sine: float = 0.0
    ) -> None:
        if sine != 0:
            super().__init__([Term(order, variance, length_scale, period, sine)])
        elif period is None:
            self._become("matern", order, variance=variance, length_scale=length_scale)
        else:
            self._become("hida_matern", order, variance=variance, length_scale=length_scale, period=period)


class DampedOscillator(Kernel):
    """A noise-driven harmonic oscillator with this undamped period and quality factor, at any damping."""

    def __init__(self, variance: float, period: float, quality: float) -> None:
        self._become("damped_oscillator", variance=variance, period=period, quality=quality)


class Rotation(Kernel):
    """Stellar rotation: oscillators at a period and at half of it, as celerite2's ``RotationTerm``.

    ``quality``, ``quality_gap`` and ``fraction`` are its ``Q0``, ``dQ`` and ``f``.
    """

    def __init__(self, variance: float, period: float, quality: float, quality_gap: float, fraction: float) -> None:
        self._become(
            "rotation", variance=variance, period=period, quality=quality, quality_gap=quality_gap, fraction=fraction
        )


class Periodic(Kernel):
    """``variance * exp(−2 sin²(πτ / period) / length_scale²)``, by a series good to 1e-8."""

    def __init__(self, variance: float, period: float, length_scale: float) -> None:
        self._become("periodic", variance=variance, period=period, length_scale=length_scale)


class QuasiPeriodic(Kernel):
    """A Matérn envelope times a :class:`Periodic` kernel whose own length scale is ``shape``."""

    def __init__(self, order: int, variance: float, length_scale: float, period: float, shape: float) -> None:
        self._become("quasi_periodic", order, variance=variance, length_scale=length_scale, period=period, shape=shape)


class Cycle(Kernel):
    """A period and its first ``harmonics``, counting itself, each under the same Matérn envelope.

    The variance of harmonic j is in proportion to ``j ** -falloff``.
    """

    def __init__(
        self, order: int, variance: float, length_scale: float, period: float, falloff: float = 2.0, harmonics: int = 6
    ) -> None:
        values = {"variance": variance, "length_scale": length_scale, "period": period, "falloff": falloff}
        self._become("cycle", order, harmonics, **values)


class CeleriteComplex(Kernel):
    """celerite's complex term, ``exp(−cτ) * (a cos(dτ) + b sin(dτ))``."""

    def __init__(self, a: float, b: float, c: float, d: float) -> None:
        self._native = _hida.Kernel.celerite(*map(scalar, (a, b, c, d), "abcd"))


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
