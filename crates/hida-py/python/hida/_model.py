"""A model for one output as a value: its parts, its parameters and its file."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, admitted, count, declared, number, scalar, vector
from ._fit import Report
from ._group import ByLabel, Group, Groups, native_groups
from ._kernels import Kernel
from ._likelihoods import Likelihood, is_for_counts, native_likelihood, of_native
from ._units import PLAIN, Units, warn

ModelType = TypeVar("ModelType", bound="Model")


def taking(process: _hida.Process, regressors: Sequence[object]) -> _hida.Process:
    """The model for data with these regressors. With none, their share must have been subtracted."""
    if regressors or not process.coefficients():
        return process
    warn("this model has coefficients, but no regressors were given: their share is taken as already subtracted")
    return process.without_coefficients()


class Part(NamedTuple):
    """What of a posterior is asked for."""

    components: list[list[int]]
    chosen: list[int] | None
    are_summands: bool
    with_mean: bool
    with_noise: bool
    derivative: int


class Model:
    """The base of :class:`hida.GaussianProcess`, with all that needs no data."""

    #: How the fit that made this model went, if one did.
    report: Report | None = None
    _units = PLAIN

    def __init__(
        self,
        kernel: Kernel,
        noise_variance: float = 0.0,
        mean: float = 0.0,
        *,
        trend: tuple[float, float] | None = None,
        coefficients: ArrayLike | None = None,
        groups: Groups = None,
        likelihood: Likelihood | None = None,
    ) -> None:
        if not isinstance(kernel, Kernel):
            raise TypeError(f"kernel must be a hida.Kernel, not {type(kernel).__name__}")
        self._units = declared(kernel._units, noise_variance=noise_variance, mean=mean)
        noise_variance = scalar(noise_variance, "noise_variance", any_unit=True)
        mean = scalar(mean, "mean", any_unit=True)
        line = trend and (number(self._units, "slope", trend[0]), number(self._units, "origin", trend[1]))
        weights = [] if coefficients is None else vector(coefficients, "coefficients").tolist()
        self._kernel, self._native = kernel, _hida.Process(kernel._native, noise_variance, mean, line, weights)
        if likelihood is not None:
            self._native = self._native.with_likelihood(native_likelihood(likelihood))
        if groups is not None:
            self._native = self._native.with_groups(native_groups(groups, self._units, not is_for_counts(likelihood)))

    @classmethod
    def _wrap(
        cls: type[ModelType], native: _hida.Process, report: dict[str, Any] | None = None, *, units: Units = PLAIN
    ) -> ModelType:
        process = object.__new__(cls)
        process._kernel, process._native, process._units = Kernel._wrap(native.kernel(), units), native, units
        process.report = None if report is None else Report._of(report)
        return process

    @property
    def kernel(self) -> Kernel:
        """The covariance of f."""
        return self._kernel

    @property
    def noise_variance(self) -> float:
        """The noise variance that every observation has, before its own error."""
        return self._native.noise_variance()

    @property
    def mean(self) -> float:
        """The constant mean."""
        return self._native.mean()

    @property
    def trend(self) -> tuple[float, float] | None:
        """The slope and the origin of the line that adds to the mean."""
        return self._native.trend()

    @property
    def coefficients(self) -> Array:
        """The coefficient of each regressor."""
        return np.array(self._native.coefficients())

    @property
    def groups(self) -> dict[str, Group]:
        """Each group, by its label."""
        return ByLabel({label: Group(**values) for label, values in self._native.groups()})

    @property
    def likelihood(self) -> Likelihood | None:
        """How the values scatter around the latent process; None for Gaussian noise."""
        return of_native(self._native.likelihood())

    @property
    def mean_covariance(self) -> Array | None:
        """That of the constant, any slope, the coefficients and each group's offset; None if all were given."""
        factor = self._native.mean_factor()
        return None if factor is None else factor @ factor.T

    @property
    def parameter_names(self) -> list[str]:
        """Such as ``kernel[1].period``, ``coefficient[0]`` or ``lag[B]``, and at the end ``mean``."""
        return [name for name, _ in self._native.parameters()]

    @property
    def parameters(self) -> Array:
        """The flat vector of parameters, in the order of their names."""
        return np.array([value for _, value in self._native.parameters()])

    def with_parameters(self: ModelType, parameters: ArrayLike) -> ModelType:
        """A model of the same form with another vector. A fitted mean or coefficient that changes is then given."""
        values = vector(admitted(self._units, "parameters", parameters)[0], "parameters")
        return self._wrap(self._native.with_parameters(values.tolist()), units=self._units)

    def to_json(self) -> str:
        """The text of the model file."""
        return self._native.to_json()

    @classmethod
    def from_json(cls: type[ModelType], text: str) -> ModelType:
        """The model in the text of a model file."""
        return cls._wrap(_hida.Process.from_json(text))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model file that the ``hida`` command also reads. An earlier file is never half replaced."""
        self._native.save(path)

    @classmethod
    def load(cls: type[ModelType], path: str | os.PathLike[str]) -> ModelType:
        """Reads a model file. In one of format 1 the kernel is known by its terms, and the mean is given."""
        return cls._wrap(_hida.Process.load(path))

    def _part(self, component: int | Iterable[int] | None, derivative: int, with_mean: bool, with_noise: bool) -> Part:
        order = count(derivative, "derivative")
        if component is None:
            return Part([], None, False, False, bool(with_noise), order)
        if with_noise:
            raise _hida.HidaError("a component has no noise; with_noise is for the whole process")
        components = self._native.components()
        size, indices = len(components), list(component) if isinstance(component, Iterable) else [component]
        if not all(-size <= index < size for index in indices):
            raise _hida.HidaError(f"there is no component {component}: the model has {size}, counted from 0")
        chosen = [index % size for index in indices]
        return Part(components, chosen, self._native.has_summands_as_components(), bool(with_mean), False, order)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        further = tuple(self._native.coefficients()), tuple(self.groups.items()), self.likelihood
        return self._kernel, self.noise_variance, self.mean, self.trend, further

    def __repr__(self) -> str:
        more = "" if self.trend is None else f", trend={self.trend}"
        more += f", coefficients={self.coefficients.tolist()}" if len(self.coefficients) else ""
        more += f", groups={self.groups}" if self.groups else ""
        more += f", likelihood={self.likelihood}" if self.likelihood else ""
        return f"GaussianProcess({self._kernel!r}, noise_variance={self.noise_variance!r}, mean={self.mean!r}{more})"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.to_json(), "kernel": self._kernel, "report": self.report, "units": self._units}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = _hida.Process.from_json(state["model"])
        self._kernel, self.report, self._units = state["kernel"], state["report"], state.get("units", PLAIN)
        if self._kernel._native.summands() != self._native.kernel().summands():
            # Pickled before model files held families.
            self._native = _hida.Process(self._kernel._native, self.noise_variance, self.mean, self.trend, [])
