"""Mixtures that stand in for other kernels."""

from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import count, scalar, vector
from ._kernels import Kernel
from .targets import Target


@dataclass(frozen=True)
class Approximation:
    """A valid ``kernel``, its relative ``error`` in the objective used, and its relative ``l2_error``."""

    kernel: Kernel
    error: float
    l2_error: float


def approximate(
    target: Target | Callable[[float], float] | tuple[ArrayLike, ArrayLike],
    *,
    max_lag: float,
    terms: int = 4,
    order: int = 2,
    tolerance: float | None = None,
    noise_level: float | None = None,
    signed: bool = False,
    max_frequency: float | None = None,
) -> Approximation:
    """Fits a mixture to a stationary kernel on the lags from 0 to ``max_lag``.

    ``target`` comes from :mod:`hida.targets`, or is a function k(τ) of one number, or a table
    (lags, covariances). With ``max_frequency``, the function is the spectrum S(ω) up to there.

    A ``tolerance`` replaces ``terms`` and ``order``: the result is the cheapest mixture found that
    meets it. ``noise_level``, the noise variance times the data's spacing, matches the spectrum down
    to the noise, which gives a far better posterior. ``signed`` allows negative weights.
    """
    source: object
    if isinstance(target, Target):
        source = target._native
    elif callable(target):
        source = target if max_frequency is None else (target, max_frequency)
    else:
        lags, covariances = target
        source = vector(lags, "lags").tolist(), vector(covariances, "covariances").tolist()
    sizes = {"terms": count(terms, "terms"), "order": count(order, "order")}
    goal = SimpleNamespace(
        max_lag=scalar(max_lag, "max_lag"), tolerance=tolerance, noise_level=noise_level, signed=signed, **sizes
    )
    kernel, error, l2_error = _hida.approximate(source, goal)
    return Approximation(Kernel._wrap(kernel), error, l2_error)
