"""The model for one output."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, Data, Seed, data, draw, matrix, scalar, vector
from ._fit import Bounds, Names, Progress, Report, Request
from ._kernels import FAMILIES, Kernel
from ._objective import Objective
from ._posterior import Posterior


class GaussianProcess:
    """The model y(t) = mean + f(t) + noise, where f has the given kernel. It is immutable.

    In every method ``t`` may be unsorted or repeated, NaN in ``y`` is a missing observation, and
    ``error`` holds standard deviations whose squares add to ``noise_variance``. No jitter is added:
    data that are singular in double precision raise :class:`HidaError`.

    ``trend`` is (slope, origin) of a line that adds to the mean.
    """

    #: How the fit that made this model went, if one did.
    report: Report | None = None

    def __init__(
        self,
        kernel: Kernel,
        noise_variance: float = 0.0,
        mean: float = 0.0,
        *,
        trend: tuple[float, float] | None = None,
    ) -> None:
        if not isinstance(kernel, Kernel):
            raise TypeError(f"kernel must be a hida.Kernel, not {type(kernel).__name__}")
        line = trend and (trend[0], scalar(trend[1], "origin"))
        self._kernel, self._native = kernel, _hida.Process(kernel._native, noise_variance, mean, line)

    @staticmethod
    def _wrap(native: _hida.Process, kernel: Kernel | None = None) -> GaussianProcess:
        process = object.__new__(GaussianProcess)
        process._kernel, process._native = kernel or Kernel._wrap(native.kernel()), native
        return process

    @property
    def kernel(self) -> Kernel:
        """The covariance of f."""
        return self._kernel

    @property
    def noise_variance(self) -> float:
        """The noise variance that every observation has, before its own error."""
        return self._native.parameters()[-2][1]

    @property
    def mean(self) -> float:
        """The constant mean."""
        return self._native.parameters()[-1][1]

    @property
    def trend(self) -> tuple[float, float] | None:
        """The slope and the origin of the line that adds to the mean."""
        return self._native.trend()

    def _named(self) -> dict[str, float]:
        of_terms, parts = self._native.parameters(), self._kernel._families()
        if parts is None:
            return dict(of_terms)
        named = {
            f"kernel[{index}].{name}": value
            for index, part in enumerate(parts)
            for name, value in zip(FAMILIES[part.family][1], part.values, strict=True)
        }
        return named | dict(of_terms[-2:])

    @property
    def parameter_names(self) -> list[str]:
        """Such as ``kernel[1].period``; the last two are ``noise_variance`` and ``mean``."""
        return list(self._named())

    @property
    def parameters(self) -> Array:
        """The flat vector of parameters, in the order of their names."""
        return np.array(list(self._named().values()))

    def with_parameters(self, parameters: ArrayLike) -> GaussianProcess:
        """A model of the same form with another flat vector of parameters."""
        values, parts = vector(parameters, "parameters").tolist(), self._kernel._families()
        if parts is None:
            return self._wrap(self._native.with_parameters(values))
        if len(values) != len(self._named()):
            raise _hida.HidaError(f"parameters has length {len(values)}, but {len(self._named())} was expected")
        rest = iter(values)
        kernel = Kernel._of_parts([part._replace(values=[next(rest) for _ in part.values]) for part in parts])
        return GaussianProcess(kernel, next(rest), next(rest), trend=self.trend)

    def log_likelihood(self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None) -> float:
        """The log marginal likelihood, in O(n d²) time and, for sorted times, constant memory."""
        return self._native.log_likelihood(data(t, y, error))

    def log_likelihood_and_gradient(
        self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None
    ) -> tuple[float, Array]:
        """The log-likelihood, and its derivative for each of :attr:`parameters`."""
        arrays = data(t, y, error)
        return self._gradient(lambda native: native.log_likelihood_and_gradient(arrays))

    def _gradient(self, of_terms: Callable[[_hida.Process], tuple[float, list[float]]]) -> tuple[float, Array]:
        parts = self._kernel._families()
        value, gradient = _hida.component_gradient(parts, self._native, of_terms) if parts else of_terms(self._native)
        return value, np.array(gradient)

    def objective(self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, *, hold: Names = ()) -> Objective:
        """The likelihood of these data on an unconstrained vector, for SciPy or emcee."""
        return Objective(self, data(t, y, error), hold)

    def condition(self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None) -> Posterior:
        """The posterior given the data, of which it keeps a copy."""
        return Posterior(self, data(t, y, error))

    def sample(self, t: ArrayLike, draws: int | None = None, *, seed: Seed = None) -> Array:
        """Noise-free prior draws, of shape (draws, times), or (times,) if ``draws`` is left out."""
        return draw(self._native.sample, t, draws, seed)

    def fit(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        hold: Names = (),
        bounds: Bounds = None,
        search: bool = False,
        trend: bool = False,
        max_evaluations: int | None = None,
        progress: Progress = None,
    ) -> GaussianProcess:
        """A new model of this form with the greatest likelihood; its ``report`` has standard errors.

        The fit starts at this model's values or, with ``search``, from many starts found in the data.
        ``hold`` and the keys of ``bounds`` are parameter names, in which ``*`` matches anything.
        ``trend`` also fits a slope. The coefficients of ``regressors`` (rows × columns) are in the
        report: subtract their share from ``y`` before using the model. ``progress`` is called with the
        evaluations so far and the best log-likelihood, and stops the fit by returning true.
        """
        request = self._request(hold, bounds, search, trend, max_evaluations, progress)
        columns = (
            []
            if regressors is None
            else [vector(column, "regressors") for column in matrix(regressors, "regressors").T]
        )
        return _fitted(*_hida.fit(request, [(data(t, y, error), columns)]))

    def fit_shared(
        self,
        series: Iterable[Sequence[ArrayLike]],
        *,
        hold: Names = (),
        bounds: Bounds = None,
        search: bool = False,
        trend: bool = False,
        max_evaluations: int | None = None,
        progress: Progress = None,
    ) -> GaussianProcess:
        """As :meth:`fit`, for independent series (t, y) or (t, y, error) that share kernel and noise.

        Each has its own mean in the report; the model gets the first one's.
        """
        arrays: list[Data] = [data(t, y, error[0] if error else None) for t, y, *error in series]
        request = self._request(hold, bounds, search, trend, max_evaluations, progress)
        return _fitted(*_hida.fit(request, [(one, []) for one in arrays]))

    def _request(
        self, hold: Names, bounds: Bounds, search: bool, trend: bool, max_evaluations: int | None, progress: Progress
    ) -> Request:
        parts = self._kernel._parts
        families = [(part.family, part.order) for part in parts] if parts else None
        request = Request(families, self._kernel._native, max_evaluations=max_evaluations, progress=progress)
        request.set(self._named(), hold, bounds, search)
        request.trend = trend or self.trend is not None
        if request.trend and request.held_mean is not None:
            raise _hida.HidaError("the mean cannot be held while a trend is fitted")
        return request

    def to_json(self) -> str:
        """The text of the model file."""
        return self._native.to_json(self._kernel._groups())

    @staticmethod
    def from_json(text: str) -> GaussianProcess:
        """The model in the text of a model file."""
        return GaussianProcess._wrap(_hida.Process.from_json(text))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model file that the ``hida`` command also reads. An earlier file is never half replaced."""
        self._native.save(path, self._kernel._groups())

    @staticmethod
    def load(path: str | os.PathLike[str]) -> GaussianProcess:
        """Reads a model file. Its kernel is known by its terms, whatever families they came from."""
        return GaussianProcess._wrap(_hida.Process.load(path))

    def _terms_of(self, component: int | Iterable[int]) -> list[int]:
        stored = self._native.components() or [("", [term]) for term in range(len(self._kernel.terms))]
        groups = self._kernel._groups() or stored
        indices = list(component) if isinstance(component, Iterable) else [component]
        if not all(-len(groups) <= index < len(groups) for index in indices):
            raise _hida.HidaError(f"there is no component {component}: the model has {len(groups)}, counted from 0")
        return [term for index in indices for term in groups[index][1]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GaussianProcess) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self._kernel, self.noise_variance, self.mean, self.trend

    def __repr__(self) -> str:
        trend = "" if self.trend is None else f", trend={self.trend}"
        return f"GaussianProcess({self._kernel!r}, noise_variance={self.noise_variance!r}, mean={self.mean!r}{trend})"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self._native.to_json(None), "kernel": self._kernel, "report": self.report}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native, self._kernel, self.report = (
            _hida.Process.from_json(state["model"]),
            state["kernel"],
            state["report"],
        )


def _fitted(
    native: _hida.Process,
    parts: list[tuple[str, int, Sequence[float]]],
    report: tuple[list[tuple[str, float, float | None, bool]], float, int, str],
) -> GaussianProcess:
    kernel = Kernel._of_parts(parts) if all(part[0] in FAMILIES for part in parts) else None
    process = GaussianProcess._wrap(native, kernel)
    process.report = Report._of(report)
    return process


def fit(
    t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, *, trend: bool = False, progress: Progress = None
) -> GaussianProcess:
    """Chooses and fits a model: terms are added, and periods found, while the BIC improves."""
    return _fitted(*_hida.fit(Request(trend=trend, progress=progress), [(data(t, y, error), [])]))
