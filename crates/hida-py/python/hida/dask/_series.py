"""One series across the partitions of a frame. ``regressors`` names columns."""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _hida
from .._arrays import Array, marginals, times
from .._fit import Bounds, Names, Priors, Progress, Request
from .._process import GaussianProcess, taking
from ._columns import Columns, listed
from ._partitions import Partitions, Purpose


class Sizes(NamedTuple):
    span: float
    least_step: float
    variance: float


def _open(
    gp: GaussianProcess, frame: Any, columns: Columns, purpose: Purpose = None
) -> tuple[Partitions, _hida.Process]:
    process = taking(gp._native, columns.regressors)
    return Partitions(frame, columns, process, gp._units, purpose), process


def log_likelihood(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
) -> float:
    """The log marginal likelihood of the series in a Dask frame.

    No partition may start before an earlier one ends. Rows within one may be in any order, and
    partitions may be empty.
    """
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors)))
    return partitions.join(process).log_likelihood


def log_likelihood_and_gradient(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
) -> tuple[float, Array]:
    """The log-likelihood, and its derivative for each of the model's parameters."""
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors)))
    return gp._with_all_slopes(process, *process.gradient_from(partitions.gradient))


def fit(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
    hold: Names = (),
    bounds: Bounds = None,
    priors: Priors = None,
    trend: bool = False,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    progress: Progress = None,
) -> GaussianProcess:
    """As :meth:`GaussianProcess.fit`, from the model's values.

    The mean and the coefficients are held together or not at all, and take no priors.
    Each evaluation reads the frame twice, so persist it if it fits the cluster's memory.
    """
    partitions, start = _open(gp, frame, Columns(time, value, error, listed(regressors)), "fit")
    if len(start.coefficients()) != len(partitions.columns.regressors):
        start = start.without_coefficients()
    limits = {"max_evaluations": max_evaluations, "max_seconds": max_seconds, "progress": progress}
    request = Request.starting_at(start, partitions.units, hold, bounds, priors, trend=trend, **limits)
    sizes, middle, (mean, *centres) = _measure(partitions)
    held = {name for name in request.held if name == "mean" or name.startswith("coefficient")}
    if held and len(held) != 1 + len(centres):
        raise _hida.HidaError("on Dask, the mean and the coefficients are held together or not at all")
    fitted = None if held else centres
    if held:
        start = _hida.Process(start.kernel(), start.noise_variance(), start.mean(), None, start.coefficients())
    else:
        # The sums keep their digits only around a mean that is roughly right.
        line = (0.0, middle) if trend or start.trend() else None
        rough = _hida.Process(start.kernel(), start.noise_variance() + sizes.variance, mean, line, [0.0] * len(centres))
        start = partitions.join(rough, centres).process if line or centres else rough

    def with_best_mean(process: _hida.Process) -> _hida.Process:
        return process if held else partitions.join(process, centres).process

    likelihood = functools.partial(partitions.gradient, centres=fitted)
    return GaussianProcess._wrap(*_hida.fit_external(request, start, sizes, likelihood, with_best_mean))


def _measure(partitions: Partitions) -> tuple[Sizes, float, list[float]]:
    """The sizes of the data, the middle of their times, and the mean of the values and of each regressor."""
    surveys = [survey.moments for survey in partitions.surveys if survey.moments]
    rows = sum(survey.observations for survey in surveys)
    if rows < 2:
        raise _hida.HidaError(f"a fit needs at least 2 observations, but there are {rows}")
    weights = np.nan_to_num([survey.weight for survey in surveys], nan=1.0) + np.finfo(float).tiny
    centres = np.average([survey.centres for survey in surveys], axis=0, weights=weights)
    variances = [survey.variance + (survey.centres[0] - centres[0]) ** 2 for survey in surveys]
    ends = [end for pair in partitions.ranges for end in pair or ()]
    span = max(ends) - min(ends)
    least_step = min(span / rows, *(survey.least_step for survey in surveys))
    sizes = Sizes(span, least_step, float(np.average(variances, weights=weights)))
    return sizes, partitions.origin + min(ends) + span / 2, centres.tolist()


def smooth(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
) -> Any:
    """A lazy frame with each row's time, and the ``mean`` and ``variance`` of the noise-free process there.

    It has the index and the divisions of ``frame``, so its columns can be assigned to that. An index
    of the times leaves its name to their column.
    """
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors)), "smooth")
    return partitions.smooth(process)


def predict(
    gp: GaussianProcess,
    frame: Any,
    t: ArrayLike,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
    regressors_at: ArrayLike | None = None,
) -> tuple[Array, Array]:
    """The mean and variance of the noise-free process at ``t``, where the regressors are ``regressors_at``."""
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors)))
    at = times(t, partitions.units, partitions.origin)
    return marginals(functools.partial(partitions.predict, process), at, regressors_at)
