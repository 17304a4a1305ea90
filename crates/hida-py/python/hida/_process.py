"""The model for one output, and what it becomes together with data."""

from __future__ import annotations

import functools
import os
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _hida, _plot
from ._arrays import (
    Array,
    Data,
    Query,
    Seed,
    admitted,
    count,
    data,
    declared,
    draw,
    marginals,
    number,
    query,
    scalar,
    times,
    vector,
)
from ._fit import Bounds, Names, Priors, Progress, Report, Request, matching, named_priors
from ._kernels import Kernel
from ._units import DAY, PLAIN, Units, unit_of, warn


def taking(process: _hida.Process, regressors: Sequence[object]) -> _hida.Process:
    """The model for data with these regressors. With none, their share must have been subtracted."""
    if regressors or not process.coefficients():
        return process
    warn("this model has coefficients, but no regressors were given: their share is taken as already subtracted")
    return process.without_coefficients()


class GaussianProcess:
    """The model y(t) = mean + f(t) + noise, where f has the given kernel. It is immutable.

    In every method ``t`` may be unsorted or repeated, NaN in ``y`` is a missing observation, and
    ``error`` holds standard deviations whose squares add to ``noise_variance``. No jitter is added:
    data that are singular in double precision raise :class:`HidaError`.

    ``trend`` is (slope, origin) of a line that adds to the mean, and ``regressors @ coefficients`` adds
    to it too; ``regressors`` is times × coefficients. Whatever of the mean was fitted brings its
    uncertainty into every variance and draw.
    """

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
    ) -> None:
        if not isinstance(kernel, Kernel):
            raise TypeError(f"kernel must be a hida.Kernel, not {type(kernel).__name__}")
        self._units = declared(kernel._units, noise_variance=noise_variance, mean=mean)
        noise_variance = scalar(noise_variance, "noise_variance", any_unit=True)
        mean = scalar(mean, "mean", any_unit=True)
        line = trend and (number(self._units, "slope", trend[0]), number(self._units, "origin", trend[1]))
        weights = [] if coefficients is None else vector(coefficients, "coefficients").tolist()
        self._kernel, self._native = kernel, _hida.Process(kernel._native, noise_variance, mean, line, weights)

    @staticmethod
    def _wrap(native: _hida.Process, report: dict[str, Any] | None = None, *, units: Units = PLAIN) -> GaussianProcess:
        process = object.__new__(GaussianProcess)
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
    def mean_covariance(self) -> Array | None:
        """The covariance of the constant, any slope and the coefficients; None if they were all given."""
        factor = self._native.mean_factor()
        return None if factor is None else factor @ factor.T

    @property
    def parameter_names(self) -> list[str]:
        """Such as ``kernel[1].period`` or ``coefficient[0]``; the last two are ``noise_variance`` and ``mean``."""
        return [name for name, _ in self._native.parameters()]

    @property
    def parameters(self) -> Array:
        """The flat vector of parameters, in the order of their names."""
        return np.array([value for _, value in self._native.parameters()])

    def with_parameters(self, parameters: ArrayLike) -> GaussianProcess:
        """A model of the same form with another vector. A fitted mean or coefficient that changes is then given."""
        values = vector(admitted(self._units, "parameters", parameters)[0], "parameters")
        return self._wrap(self._native.with_parameters(values.tolist()), units=self._units)

    def log_likelihood(
        self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, *, regressors: ArrayLike | None = None
    ) -> float:
        """The log marginal likelihood, in O(n d²) time and, for sorted times, constant memory."""
        arrays = data(self._units, t, y, error, regressors)
        return taking(self._native, arrays.at.regressors).log_likelihood(arrays)

    def log_likelihood_and_gradient(
        self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, *, regressors: ArrayLike | None = None
    ) -> tuple[float, Array]:
        """The log-likelihood, and its derivative for each of :attr:`parameters`."""
        arrays = data(self._units, t, y, error, regressors)
        native = taking(self._native, arrays.at.regressors)
        return self._with_all_slopes(native, *native.gradient(arrays))

    def _with_all_slopes(self, used: _hida.Process, value: float, gradient: list[float]) -> tuple[float, Array]:
        """Coefficients that were not used have a slope of zero."""
        if used is not self._native:
            slopes = {name: slope for (name, _), slope in zip(used.parameters(), gradient, strict=True)}
            gradient = [slopes.get(name, 0.0) for name in self.parameter_names]
        return value, np.array(gradient)

    def objective(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        hold: Names = (),
    ) -> Objective:
        """The likelihood of these data on an unconstrained vector, for SciPy or emcee."""
        arrays = data(self._units, t, y, error, regressors)
        return Objective(self._wrap(taking(self._native, arrays.at.regressors), units=self._units), arrays, hold)

    def condition(
        self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None, *, regressors: ArrayLike | None = None
    ) -> Posterior:
        """The posterior given the data, of which it keeps a copy."""
        return Posterior(self, data(self._units, t, y, error, regressors))

    def sample(
        self, t: ArrayLike, draws: int | None = None, *, regressors: ArrayLike | None = None, seed: Seed = None
    ) -> Array:
        """Noise-free prior draws, of shape (draws, times), or (times,) if ``draws`` is left out."""
        at = query(self._units, t, regressors)
        return draw(functools.partial(taking(self._native, at.regressors).sample, at), at.time.shape, draws, seed)

    def fit(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        hold: Names = (),
        bounds: Bounds = None,
        priors: Priors = None,
        search: bool = False,
        trend: bool = False,
        max_evaluations: int | None = None,
        max_seconds: float | None = None,
        progress: Progress = None,
    ) -> GaussianProcess:
        """A new model of this form with the greatest likelihood; its ``report`` has standard errors.

        The fit starts at this model's values or, with ``search``, from many starts found in the data.
        ``hold`` and the keys of ``bounds`` and ``priors`` are parameter names, in which ``*`` matches anything.
        With :mod:`hida.priors` the fit finds the posterior's mode; ``slope`` can take one too.
        ``trend`` also fits a slope, and each column of ``regressors`` gets a coefficient. ``progress`` is
        called with the evaluations so far and the best log-likelihood, and stops the fit by returning true.
        """
        options: dict[str, Any] = {
            "search": search,
            "trend": trend,
            "max_evaluations": max_evaluations,
            "progress": progress,
        }
        options |= {"hold": hold, "bounds": bounds, "priors": priors, "max_seconds": max_seconds}
        return self._fit([data(self._units, t, y, error, regressors)], options)

    def fit_shared(
        self,
        series: Iterable[Sequence[ArrayLike]],
        *,
        hold: Names = (),
        bounds: Bounds = None,
        priors: Priors = None,
        search: bool = False,
        trend: bool = False,
        max_evaluations: int | None = None,
        max_seconds: float | None = None,
        progress: Progress = None,
    ) -> GaussianProcess:
        """As :meth:`fit`, for independent series (t, y[, error[, regressors]]) that share kernel and noise.

        Each has its own mean and coefficients in the report; the model gets the first one's.
        """
        given: list[Any] = [tuple(one) for one in series]
        if len(units := {str(unit_of(one[1])) for one in given}) > 1:
            raise _hida.HidaError(f"the series must have one unit, but have {', '.join(sorted(units))}")
        options: dict[str, Any] = {
            "search": search,
            "trend": trend,
            "max_evaluations": max_evaluations,
            "progress": progress,
        }
        options |= {"hold": hold, "bounds": bounds, "priors": priors, "max_seconds": max_seconds}
        arrays = [data(self._units, *one) for one in given[:1]]
        arrays += [data(arrays[0].at.units.settled(), *one) for one in given[1:]]
        return self._fit(arrays, options)

    def _fit(self, series: list[Data], options: dict[str, Any]) -> GaussianProcess:
        regressors = series[0].at.regressors if series else []
        units = series[0].at.units if series else PLAIN
        start = taking(self._native, regressors)
        if len(regressors) != len(start.coefficients()):
            start = start.without_coefficients()
        request = Request.starting_at(start, units, **options)
        return self._wrap(*_hida.fit(request, series), units=units.fitted())

    def to_json(self) -> str:
        """The text of the model file."""
        return self._native.to_json()

    @staticmethod
    def from_json(text: str) -> GaussianProcess:
        """The model in the text of a model file."""
        return GaussianProcess._wrap(_hida.Process.from_json(text))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model file that the ``hida`` command also reads. An earlier file is never half replaced."""
        self._native.save(path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> GaussianProcess:
        """Reads a model file. In one of format 1 the kernel is known by its terms, and the mean is given."""
        return GaussianProcess._wrap(_hida.Process.load(path))

    def _terms_of(self, component: int | Iterable[int]) -> list[int]:
        groups = self._native.components()
        indices = list(component) if isinstance(component, Iterable) else [component]
        if not all(-len(groups) <= index < len(groups) for index in indices):
            raise _hida.HidaError(f"there is no component {component}: the model has {len(groups)}, counted from 0")
        return [term for index in indices for term in groups[index]]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, GaussianProcess) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[object, ...]:
        return self._kernel, self.noise_variance, self.mean, self.trend, tuple(self._native.coefficients())

    def __repr__(self) -> str:
        more = "" if self.trend is None else f", trend={self.trend}"
        more += f", coefficients={self.coefficients.tolist()}" if len(self.coefficients) else ""
        return f"GaussianProcess({self._kernel!r}, noise_variance={self.noise_variance!r}, mean={self.mean!r}{more})"

    def __getstate__(self) -> dict[str, Any]:
        return {"model": self.to_json(), "kernel": self._kernel, "report": self.report, "units": self._units}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._native = _hida.Process.from_json(state["model"])
        self._kernel, self.report, self._units = state["kernel"], state["report"], state.get("units", PLAIN)
        if self._kernel._native.summands() != self._native.kernel().summands():
            # Pickled before model files held families.
            self._native = _hida.Process(self._kernel._native, self.noise_variance, self.mean, self.trend, [])


def fit(
    t: ArrayLike,
    y: ArrayLike,
    error: ArrayLike | None = None,
    *,
    regressors: ArrayLike | None = None,
    period: ArrayLike | None = None,
    trend: bool | None = None,
    priors: Priors = None,
    max_terms: int | None = None,
    max_seconds: float | None = None,
    progress: Progress = None,
) -> GaussianProcess:
    """Chooses and fits a model: slow variation, cycles with their harmonics, and faster terms.

    ``period`` names one cycle that is known to be there, or several. For dates the day, the week and
    the year are tried anyway. A line with a shrunken slope may be kept; ``trend=True`` fits a free one,
    and ``trend=False`` none. ``priors`` may be given for all but the kernel. ``max_terms`` bounds the
    components, of which a cycle is one, and ``max_seconds`` the time. Read the report's ``warnings``.
    """
    arrays = data(PLAIN.adding("t", unit_of(t)), t, y, error, regressors)
    units = arrays.at.units
    coefficients = [f"coefficient[{index}]" for index in range(len(arrays.at.regressors))]
    request = Request(
        priors=named_priors(priors, ["noise_variance", "mean", *coefficients]),
        trend=None if trend is None else bool(trend),
        periods=[] if period is None else admitted(units.settled(), "period", period)[0].reshape(-1).tolist(),
        has_dates=units.time == DAY,
        max_terms=None if max_terms is None else count(max_terms, "max_terms"),
        max_seconds=max_seconds,
        progress=progress,
    )
    return GaussianProcess._wrap(*_hida.fit(request, [arrays]), units=units.fitted())


class Posterior:
    """The result of :meth:`GaussianProcess.condition`. Results come in the order asked for."""

    def __init__(self, process: GaussianProcess, data: Data) -> None:
        self.process, self._origin, self._units = process, data.at.origin, data.at.units.settled()
        self._native = taking(process._native, data.at.regressors).condition(data)

    @property
    def log_likelihood(self) -> float:
        """The log marginal likelihood of the data."""
        return self._native.log_likelihood()

    def predict(
        self,
        t: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        component: int | Iterable[int] | None = None,
        derivative: int = 0,
        with_mean: bool = False,
        with_noise: bool = False,
    ) -> tuple[Array, Array]:
        """The mean and variance of the noise-free process at ``t``, or else at the data's times and regressors.

        ``component`` picks summands of the kernel, counted from 0, without the mean unless ``with_mean``. A
        slow one has a far narrower band together with a fitted mean. ``derivative`` is with respect to time,
        and raises :class:`HidaError` where there is none. Only what includes the mean takes regressors.
        ``with_noise`` gives the variance of a new observation; at the data, with each row's own error.
        """
        if with_noise and component is not None:
            raise _hida.HidaError("a component has no noise; with_noise is for the whole process")
        terms = None if component is None else self.process._terms_of(component)
        order = count(derivative, "derivative")

        def predict(at: Query | None) -> tuple[Array, Array]:
            return self._native.predict(at, terms, bool(with_mean), bool(with_noise), order)

        if t is not None:
            return marginals(predict, times(t, self._units, self._origin), regressors)
        if regressors is not None:
            raise _hida.HidaError("regressors go with times; without t, those of the data are used")
        return predict(None)

    def leave_one_out(self) -> tuple[Array, Array]:
        """For each observation, its mean and variance (with noise) given all the others.

        If the mean was fitted to these data, the observation is left out of that fit too.
        """
        return self._native.leave_one_out()

    def one_step_ahead(self) -> tuple[Array, Array]:
        """For each observation, its mean and variance (with noise) given the earlier ones."""
        return self._native.one_step_ahead()

    def plot(self) -> Any:
        """A matplotlib figure of the data and their band, their folds and spectrum, and the components.

        The share of any regressors is taken out of the data.
        """
        has_dates = self._units.time == DAY and self._origin != 0
        return _plot.figure(self._native.overview(self.process._native.components()), has_dates)

    def sample(
        self, t: ArrayLike, draws: int | None = None, *, regressors: ArrayLike | None = None, seed: Seed = None
    ) -> Array:
        """Noise-free posterior draws, of shape (draws, times), or (times,) if ``draws`` is left out."""
        at = query(self._units, t, regressors, self._origin)
        return draw(functools.partial(self._native.sample, at), at.time.shape, draws, seed)

    def __repr__(self) -> str:
        return f"Posterior({self.process!r}, log_likelihood={self.log_likelihood!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.process, Data.of(self._native.data(), self._units))


class Objective:
    """The result of :meth:`GaussianProcess.objective`. It keeps a sorted copy of the data.

    Its vector holds the logarithm of each free parameter's size, except for the mean, coefficients and
    sine parts, which are as they are. Other parameters that are zero stay so. Use it as
    ``scipy.optimize.minimize(objective, objective.start, jac=True)``, or give
    ``objective.log_likelihood`` to a sampler. A point that is no valid model has likelihood zero.
    """

    def __init__(self, process: GaussianProcess, data: Data, hold: Names) -> None:
        self._process, self._held = process, matching(hold, process.parameter_names)
        self._native = _hida.Objective(process._native, data, self._held)
        start = dict(self._native.start())
        #: The names of the free parameters.
        self.names = list(start)
        #: The vector of the model that this came from.
        self.start: Array = np.array(list(start.values()))

    def process(self, x: ArrayLike) -> GaussianProcess:
        """The model at a vector."""
        return GaussianProcess._wrap(self._native.process(vector(x, "x")), units=self._process._units)

    def log_likelihood(self, x: ArrayLike) -> float:
        """The log-likelihood at a vector."""
        return self._native.log_likelihood(vector(x, "x"))

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        """Minus the log-likelihood, and its gradient."""
        return self._native.cost(vector(x, "x"))

    def __repr__(self) -> str:
        return f"Objective(names={self.names})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self._process, Data.of(self._native.data(), PLAIN), self._held)
