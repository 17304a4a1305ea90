"""Distributions for the ``priors`` of a fit or a sampler, in the units of the parameter.

A fit with priors finds the mode of the posterior density of the parameters themselves, not of their
logarithms. So a uniform prior only bounds a parameter.
"""

import dataclasses
from typing import ClassVar

from . import _hida
from ._arrays import scalar

__all__ = ["Gamma", "InverseGamma", "LogNormal", "LogUniform", "Normal", "Prior", "Uniform"]


@dataclasses.dataclass(frozen=True)
class Prior:
    """Any of the distributions of this module."""

    _name: ClassVar[str] = ""

    def __post_init__(self) -> None:
        self._native()

    def _native(self) -> _hida.Prior:
        numbers = [scalar(getattr(self, field.name), field.name) for field in dataclasses.fields(self)]
        return _hida.Prior(self._name, *numbers)

    def __str__(self) -> str:
        numbers = (f"{scalar(getattr(self, field.name), field.name):.4g}" for field in dataclasses.fields(self))
        return f"{type(self).__name__}({', '.join(numbers)})"

    @staticmethod
    def _named(name: str, *numbers: float) -> "Prior":
        return next(kind for kind in Prior.__subclasses__() if kind._name == name)(*numbers)


@dataclasses.dataclass(frozen=True)
class LogNormal(Prior):
    """The natural logarithm of the parameter is normal, with this mean and standard deviation."""

    _name = "log_normal"
    mean: float
    deviation: float


@dataclasses.dataclass(frozen=True)
class Normal(Prior):
    """A normal distribution, cut off at zero if the parameter is positive."""

    _name = "normal"
    mean: float
    deviation: float


@dataclasses.dataclass(frozen=True)
class Uniform(Prior):
    """A constant density between two bounds."""

    _name = "uniform"
    lower: float
    upper: float


@dataclasses.dataclass(frozen=True)
class LogUniform(Prior):
    """The density 1 / x between two positive bounds."""

    _name = "log_uniform"
    lower: float
    upper: float


@dataclasses.dataclass(frozen=True)
class Gamma(Prior):
    """The density ``x ** (shape − 1) * exp(−rate * x)``."""

    _name = "gamma"
    shape: float
    rate: float


@dataclasses.dataclass(frozen=True)
class InverseGamma(Prior):
    """The density ``x ** (−shape − 1) * exp(−scale / x)``."""

    _name = "inverse_gamma"
    shape: float
    scale: float
