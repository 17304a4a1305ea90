"""How values scatter around the latent process, where that is not Gaussian."""

import dataclasses
import json
from typing import ClassVar, Literal

from ._arrays import scalar
from ._hida import HidaError, check_likelihood


@dataclasses.dataclass(frozen=True)
class Likelihood:
    """The base of :class:`Poisson`, :class:`NegativeBinomial`, :class:`Binomial` and :class:`StudentT`."""

    _name: ClassVar[str]

    def __post_init__(self) -> None:
        if type(self) is Likelihood:
            raise TypeError("Likelihood is only a base class; use Poisson, NegativeBinomial, Binomial or StudentT")
        for name in vars(self).keys() - {"link"}:
            value = scalar(vars(self)[name], name)
            if not abs(value) < float("inf"):
                raise HidaError(f"{name} must be finite, but is {value}")
            object.__setattr__(self, name, value)
        check_likelihood(self._json())

    def _json(self) -> str:
        return json.dumps({"name": self._name, **vars(self)})


@dataclasses.dataclass(frozen=True)
class Poisson(Likelihood):
    """Counts with the mean ``size * exp(f)``, where ``size`` is each row's exposure, or 1."""

    _name: ClassVar[str] = "poisson"


@dataclasses.dataclass(frozen=True)
class NegativeBinomial(Likelihood):
    """Counts with the mean μ = ``size * exp(f)`` and the variance μ + μ² / ``dispersion``."""

    _name: ClassVar[str] = "negative_binomial"
    dispersion: float = 5.0


@dataclasses.dataclass(frozen=True)
class Binomial(Likelihood):
    """The successes among ``size`` trials, or in one. ``link`` takes f to their probability."""

    _name: ClassVar[str] = "binomial"
    link: Literal["logit", "probit"] = "logit"


@dataclasses.dataclass(frozen=True)
class StudentT(Likelihood):
    """Noise with heavy tails, which gives outliers little weight. Its scale² is ``noise_variance + error**2``."""

    _name: ClassVar[str] = "student_t"
    degrees: float = 4.0


def native_likelihood(likelihood: Likelihood | None) -> str:
    """As a model file has it. None is the Gaussian."""
    if likelihood is None:
        return '{"name": "gaussian"}'
    if not isinstance(likelihood, Likelihood):
        raise TypeError(f"likelihood must be like hida.Poisson() or hida.StudentT(4), but is {likelihood!r}")
    return likelihood._json()


def of_native(text: str) -> Likelihood | None:
    fields = json.loads(text)
    kinds = {kind._name: kind for kind in (Poisson, NegativeBinomial, Binomial, StudentT)}
    name = fields.pop("name")
    return None if name == "gaussian" else kinds[name](**fields)


def is_for_counts(likelihood: Likelihood | None) -> bool:
    return isinstance(likelihood, Poisson | NegativeBinomial | Binomial)


def beside_kernel(likelihood: Likelihood | None) -> list[str]:
    """The names of the parameters that every model with this likelihood has."""
    own = [name for name in json.loads(native_likelihood(likelihood)) if name not in ("name", "link")]
    return [*own, *["noise_variance"] * (not is_for_counts(likelihood)), "mean"]
