"""The model for one output, and what it becomes together with data."""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _draws, _hida
from ._arrays import Array, Data, Seed, count, data, draw, floats, is_ready, query, scalar, vector
from ._draws import Draws, SamplingProgress
from ._fit import (
    Bounds,
    Names,
    Priors,
    Progress,
    Request,
    held_at,
    held_in_a_fit,
    kinds_of,
    named_bounds,
    named_priors,
)
from ._group import NEUTRAL
from ._model import Model, taking
from ._posterior import Posterior
from ._units import PLAIN, unit_of


@dataclass(frozen=True, eq=False)
class Gradients:
    """The result of :meth:`GaussianProcess.gradients`. Those for a row whose value is missing are 0."""

    log_likelihood: float
    #: For each of the model's parameters.
    parameters: Array
    #: For each row's value. That for a mean model's own parameter is minus this, times the mean's derivative.
    value: Array
    #: For each row's noise variance. That for its error is twice the error times this.
    variance: Array
    #: For each row's time. Under a term of order 0 it is one-sided where two times are equal.
    time: Array


class GaussianProcess(Model):
    """The model y(t) = mean + f(t) + noise, where f has the given kernel. It is immutable.

    In every method ``t`` may be unsorted or repeated, NaN in ``y`` is a missing observation, and
    ``error`` holds standard deviations whose squares add to ``noise_variance``. No jitter is added:
    data that are singular in double precision raise :class:`HidaError`.

    ``trend`` is (slope, origin) of a line that adds to the mean, and ``regressors @ coefficients`` adds
    to it too; ``regressors`` is times × coefficients. Whatever of the mean was fitted brings its
    uncertainty into every variance and draw.

    ``groups`` maps the labels of instruments or bands to a :class:`Group` each; bare labels get an offset and
    a noise variance of zero. The data then need ``group``, a label for each row. A fit adds both by itself.

    With a ``likelihood``, values scatter around mean + f(t) as that says, and results are approximate. Counts have
    no noise, and take ``size``: how long each row counted, or its trials. With Gaussian noise ``censored`` marks
    limits: -1 where the truth is below the value, 1 where it is above, and else 0.

    ``exposure`` says that each value is the mean over a window of that full width around its time: one width for
    each row or one for all, and 0 for an instant. Up to 64 exposures may be open at once.
    """

    def log_likelihood(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> float:
        """The log marginal likelihood, in O(n d²) time and, if sorted rows do not overlap, constant memory."""
        arrays = data(self._units, t, y, error, regressors, None, group, size, censored, exposure)
        return taking(self._native, arrays.at.regressors).log_likelihood(arrays)

    def log_likelihood_and_gradient(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> tuple[float, Array]:
        """The log-likelihood, and its derivative for each of :attr:`parameters`."""
        arrays = data(self._units, t, y, error, regressors, None, group, size, censored, exposure)
        native = taking(self._native, arrays.at.regressors)
        return self._with_all_slopes(native, *native.gradient(arrays))

    def gradients(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Gradients:
        """The log-likelihood with its derivatives for the parameters and for each row, all from one pass."""
        arrays = data(self._units, t, y, error, regressors, None, group, size, censored, exposure)
        native = taking(self._native, arrays.at.regressors)
        value, by_parameters, by_rows = native.gradients(arrays)
        return Gradients(*self._with_all_slopes(native, value, by_parameters), *by_rows)

    def solve(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Array:
        """C⁻¹(y − mean), where C is the covariance of the values with their noise; 0 where one is missing.

        If ``y`` is times × columns, each column is solved for.
        """
        if np.ndim(y) == 2:
            table: Any = y if hasattr(y, "unit") else np.ma.asanyarray(y)
            further: dict[str, Any] = {"regressors": regressors, "group": group, "size": size, "censored": censored}
            further["exposure"] = exposure
            solved = [self.solve(t, column, error, **further) for column in table.T]
            return np.array(solved).reshape(table.shape[::-1]).T
        arrays = data(self._units, t, y, error, regressors, None, group, size, censored, exposure)
        return taking(self._native, arrays.at.regressors).solve(arrays)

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
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        hold: Names = (),
    ) -> Objective:
        """The likelihood of these data on an unconstrained vector, for SciPy or emcee."""
        arrays = data(self._units, t, y, error, regressors, None, group, size, censored, exposure)
        return Objective(self._wrap(taking(self._native, arrays.at.regressors), units=self._units), arrays, hold)

    def condition(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
    ) -> Posterior[GaussianProcess]:
        """The posterior given the data, of which it keeps a copy."""
        return Posterior(self, data(self._units, t, y, error, regressors, None, group, size, censored, exposure))

    def sample(
        self,
        t: ArrayLike,
        draws: int | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        exposure: ArrayLike | None = None,
        seed: Seed = None,
    ) -> Array:
        """Noise-free prior draws, of shape (draws, times), or (times,) if ``draws`` is left out."""
        at = query(self._units, t, regressors, group=group, exposure=exposure)
        return draw(functools.partial(taking(self._native, at.regressors).sample, at), at.time.shape, draws, seed)

    def fit(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        per_group: Names | None = None,
        reference: Any = None,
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

        Each label in ``group`` gets what ``per_group`` names, of "offset", "noise_variance", "scale" and "lag".
        The default is what this model's groups have, or else the first two. The ``reference`` keeps its
        offset, scale and lag; it is the model's first group, or else the first label in sorted order. Lags
        are searched for over half the span of the data each way, or within ``bounds={"lag[*]": ...}``.
        """
        options: dict[str, Any] = {
            "search": search,
            "trend": trend,
            "max_evaluations": max_evaluations,
            "progress": progress,
        }
        options |= {"hold": hold, "bounds": bounds, "priors": priors, "max_seconds": max_seconds}
        options |= {"per_group": per_group, "reference": reference}
        return self._fit([data(self._units, t, y, error, regressors, None, group, size, censored, exposure)], options)

    def fit_shared(
        self,
        series: Iterable[Sequence[Any]],
        *,
        per_group: Names | None = None,
        reference: Any = None,
        hold: Names = (),
        bounds: Bounds = None,
        priors: Priors = None,
        search: bool = False,
        trend: bool = False,
        max_evaluations: int | None = None,
        max_seconds: float | None = None,
        progress: Progress = None,
    ) -> GaussianProcess:
        """As :meth:`fit`, for independent series that share kernel and noise.

        Each is (t, y, error, regressors, group, size, censored, exposure), as far as needed. Each has its own mean,
        coefficients and offsets in the report; the model gets the first one's.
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
        options |= {"per_group": per_group, "reference": reference}
        arrays: list[Data] = []
        for one in given:
            t, y, error, regressors, *further = one + (None,) * (8 - len(one))
            known = arrays[0].at.units.settled() if arrays else self._units
            arrays.append(data(known, t, y, error, regressors, None, *further))
        return self._fit(arrays, options)

    def _fit(self, series: list[Data], options: dict[str, Any]) -> GaussianProcess:
        regressors = series[0].at.regressors if series else []
        units = series[0].at.units if series else PLAIN
        start = taking(self._native, regressors)
        if len(regressors) != len(start.coefficients()):
            start = start.without_coefficients()
        labels = dict.fromkeys(name for one in series if one.at.group for name in one.at.group.names)
        request = Request.starting_at(start, units, labels=list(labels), **options)
        return self._wrap(*_hida.fit(request, series), units=units.fitted())

    def sample_parameters(
        self,
        t: ArrayLike,
        y: ArrayLike,
        error: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        size: ArrayLike | None = None,
        censored: ArrayLike | None = None,
        exposure: ArrayLike | None = None,
        per_group: Names | None = None,
        priors: Priors = None,
        hold: Names = (),
        bounds: Bounds = None,
        draws: int = 1000,
        chains: int = 4,
        warmup: int = 500,
        target_acceptance: float = 0.85,
        seed: Seed = 0,
        progress: SamplingProgress = None,
    ) -> Draws[GaussianProcess]:
        """Draws the parameters, and the ``slope`` of any trend, from their posterior by NUTS in parallel chains.

        The chains start around the mode nearest to this model's values, and do not look for others: fit first.
        That is done here only if the data have groups or regressors that the model has none of, or with
        ``per_group``. A model does not remember what its fit held, bounded or believed, so give that again, by the
        names of :meth:`fit`. A mean, coefficient, offset or scale without a prior has a flat one, and anything else
        a wide one on the data's scales. A variance of zero stays so without a prior.

        A ``seed`` gives the same draws with any number of threads. ``progress`` is True, False, or called with
        the draws so far and in all; by default a terminal or a notebook shows it. Bad diagnostics give warnings.
        """
        arrays = data(self._units, t, y, error, regressors, None, group, size, censored, exposure)
        start = self._wrap(taking(self._native, arrays.at.regressors), units=self._units)
        lacks_form = (arrays.at.group and not start.groups) or (arrays.at.regressors and not len(start.coefficients))
        if lacks_form or kinds_of(per_group) is not None:
            start = start._fit([arrays], {"hold": hold, "bounds": bounds, "priors": priors, "per_group": per_group})
        values = dict(start._native.parameters()) | ({"slope": start.trend[0]} if start.trend else {})
        request = _draws.Request(
            held={name: values[name] for name in held_in_a_fit(hold, values)},
            bounds=named_bounds(bounds, list(values), arrays.at.units),
            priors=named_priors(priors, [name for name in values if not name.endswith(".sine")]),
            draws=count(draws, "draws"),
            chains=count(chains, "chains"),
            warmup=count(warmup, "warmup"),
            target_acceptance=scalar(target_acceptance, "target_acceptance"),
            seed=int(np.random.default_rng(seed).integers(2**63)),
            progress=_draws.listener(progress),
        )
        return Draws(start, arrays, request)


def _anchors(process: GaussianProcess, held: list[str]) -> list[str]:
    """Only the differences between groups show in data, so one group's parameters must stand still."""
    anchors, known = [], dict(process._native.parameters())
    for kind in "offset", "scale", "lag":
        names = [f"{kind}[{label}]" for label in process.groups]
        rivals = [*names, "mean"] if kind == "offset" else names
        if set(names) <= set(known) and not set(rivals) & set(held):
            # The one that a fit held still has the value that changes nothing.
            anchors += [name for name in names if known[name] == NEUTRAL[kind]][:1] or names[:1]
    return anchors


class Objective:
    """The result of :meth:`GaussianProcess.objective`. It keeps a sorted copy of the data.

    Its vector holds the logarithm of each free parameter's size, except for the mean, coefficients,
    offsets, scales, lags and sine parts, which are as they are. Other parameters that are zero stay so, and the
    reference group keeps its offset, scale and lag unless another's is held. Use it as
    ``scipy.optimize.minimize(objective, objective.start, jac=True)``, or give
    ``objective.log_likelihood`` to a sampler. A point that is no valid model has likelihood zero.
    """

    def __init__(self, process: GaussianProcess, data: Data, hold: Names) -> None:
        self._process, self._held = process, held_at(hold, dict(process._native.parameters()))
        self._native = _hida.Objective(process._native, data, self._held + _anchors(process, self._held))
        start = dict(self._native.start())
        #: The names of the free parameters.
        self.names = list(start)
        #: The vector of the model that this came from.
        self.start: Array = np.array(list(start.values()))

    def process(self, x: ArrayLike) -> GaussianProcess:
        """The model at a vector."""
        return GaussianProcess._wrap(self._native.process(vector(x, "x")), units=self._process._units)

    def log_likelihood(self, x: ArrayLike) -> Any:
        """The log-likelihood at a vector, or an array of them for a matrix with a vector in each row.

        On short series a matrix is several times as fast for each vector; emcee passes one if given ``vectorize=True``.
        With several free parameters, a single column of them is one vector.
        """
        if is_ready(x):
            return self._native.log_likelihood(x)
        points = floats(x, "x")
        size = len(self.names)
        if points.ndim < 2 or (size > 1 and points.shape == (size, 1)):
            return self._native.log_likelihood(points.reshape(-1))
        if points.shape[1:] != (size,):
            raise _hida.HidaError(f"x must have the shape ({size},) or (vectors, {size}), but has {points.shape}")
        return self._native.log_likelihoods(points)

    def __call__(self, x: ArrayLike) -> tuple[float, Array]:
        """Minus the log-likelihood, and its gradient."""
        return self._native.cost(vector(x, "x"))

    def __repr__(self) -> str:
        return f"Objective(names={self.names})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Objective, (self._process, Data.of(self._native.data(), PLAIN), self._held)
