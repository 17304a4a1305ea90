"""Scattered points in several dimensions."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, admitted, count, declared, matrix, measurements, scalar, vector
from ._fit import Names, Priors, Progress, Report, held_at, named_priors
from ._units import PLAIN, Units, unit_of

_SCALARS = ("variance", "noise_variance", "mean", "mean_error")


class Scatter(NamedTuple):
    points: Array
    value: Array
    error: Array | None
    units: Units = PLAIN


def _scatter(units: Units, X: ArrayLike, y: ArrayLike, error: ArrayLike | None) -> Scatter:
    places, units = admitted(units.admitting("y", unit_of(y)), "X", X)
    return Scatter(matrix(places, "X"), *measurements(y, error), units)


def points(units: Units, X: ArrayLike, dimensions: int, name: str = "X") -> Array:
    """Points × dimensions, to go with data in ``units``. A vector is one point, or in one dimension, several."""
    array, _ = admitted(units.settled(), name, X)
    array = array.reshape(1, -1) if array.ndim == 1 and dimensions > 1 else matrix(array, name)
    if array.shape[1] != dimensions:
        raise _hida.HidaError(f"points must have {dimensions} coordinates, but have the shape {array.shape}")
    return array


@dataclasses.dataclass(frozen=True)
class Field:
    """y(x) = mean + f(x) + noise, where f has a Matérn covariance with ν = order + ½.

    ``length_scale`` is one number or one for each axis. ``wave_vector`` multiplies the covariance by
    cos(wave_vector · δ). Inference is approximate: each point is conditioned on ``neighbours`` others,
    and the result converges to the exact one as that grows. ``X`` is points × dimensions.
    """

    order: int
    variance: float
    length_scale: float | Sequence[float]
    noise_variance: float = 0.0
    mean: float = 0.0
    _: dataclasses.KW_ONLY
    wave_vector: Sequence[float] = ()
    neighbours: int = 48
    #: The standard error of a fitted mean, which counts in every variance.
    mean_error: float = 0.0
    #: How the fit that made this field went, if one did.
    report: Report | None = dataclasses.field(default=None, repr=False, compare=False)
    _units = PLAIN

    def __post_init__(self) -> None:
        sizes = {name: getattr(self, name) for name in (*_SCALARS, "length_scale")}
        object.__setattr__(self, "_units", declared(self._units, **sizes))
        waves, _ = admitted(self._units, "wave_vector", self.wave_vector)
        lengths = tuple(vector(self.length_scale, "length_scale", any_unit=True).tolist())
        object.__setattr__(self, "length_scale", lengths[0] if len(lengths) == 1 else lengths)
        object.__setattr__(self, "wave_vector", tuple(vector(waves, "wave_vector").tolist()))
        self._native()

    def _native(self) -> _hida.Field:
        counts = {name: count(getattr(self, name), name) for name in ("order", "neighbours")}
        scalars = {name: scalar(getattr(self, name), name, any_unit=True) for name in _SCALARS}
        vectors = {name: vector(getattr(self, name), name).tolist() for name in ("length_scale", "wave_vector")}
        return _hida.Field(counts | scalars | vectors)

    def log_likelihood(self, X: ArrayLike, y: ArrayLike, error: ArrayLike | None = None) -> float:
        """The log marginal likelihood."""
        return self._native().log_likelihood(_scatter(self._units, X, y, error))

    def condition(self, X: ArrayLike, y: ArrayLike, error: ArrayLike | None = None) -> FieldPosterior:
        """The posterior given the data, of which it keeps a copy."""
        return FieldPosterior(self, _scatter(self._units, X, y, error))

    def fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        hold: Names = (),
        priors: Priors = None,
        progress: Progress = None,
    ) -> Field:
        """A new field of this form with the greatest likelihood. ``noise_variance`` and ``mean`` can be held."""
        held = held_at(hold, {"noise_variance": self.noise_variance, "mean": self.mean})
        data = _scatter(self._units, X, y, error)
        native = self._native()
        beliefs = named_priors(priors, native.parameter_names())
        fields, report = native.fit(data, "noise_variance" in held, "mean" in held, beliefs, progress)
        field = Field(**fields, report=Report._of(report))
        object.__setattr__(field, "_units", data.units.fitted())
        return field


class FieldPosterior:
    """The result of :meth:`Field.condition`."""

    def __init__(self, field: Field, data: Scatter) -> None:
        self.field = field
        self._data = copy.deepcopy(data)
        self._native = field._native().condition(data)

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the data."""
        return self._native.log_likelihood()

    def predict(self, X: ArrayLike | None = None) -> tuple[Array, Array]:
        """The mean and variance of the noise-free field at ``X``, or else at the data's points."""
        data = self._data
        return self._native.predict(data.points if X is None else points(data.units, X, data.points.shape[1]))

    def __repr__(self) -> str:
        return f"FieldPosterior({self.field!r}, log_likelihood={self.log_likelihood!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return FieldPosterior, (self.field, self._data)
