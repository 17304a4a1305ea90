"""One series across the partitions of a frame.

Each partition reduces to a summary, the driver joins those into the state at each boundary, and a
second round gives gradients or smoothed values. Every task is a pure function of its partition, so
Dask can simply run it again if a worker dies.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _hida
from .._arrays import Array, Data, marginals, vector
from .._fit import Bounds, Names, Progress
from .._process import GaussianProcess, _fitted
from ._columns import Columns


class _Survey(NamedTuple):
    """A partition's range of times and least step, and the count, mean and variance of its values."""

    ends: tuple[float, float] | None
    least_step: float
    rows: int
    mean: float
    variance: float


def _survey(data: Data) -> _Survey:
    time, value, _ = data
    if not np.isfinite(time).all():
        index = int(np.argmin(np.isfinite(time)))
        raise _hida.HidaError(f"time at index {index} must be finite, but is {time[index]}")
    steps, seen = np.abs(np.diff(time)), value[np.isfinite(value)]
    ends = (float(time.min()), float(time.max())) if len(time) else None
    moments = (float(seen.mean()), float(seen.var())) if len(seen) else (0.0, 0.0)
    return _Survey(ends, float(steps.min(initial=np.inf, where=steps > 0)), len(seen), *moments)


def _native(model: str, fits_mean: bool = False) -> _hida.Partitioned:
    return _hida.Partitioned(_hida.Process.from_json(model), fits_mean)


def _summarize(data: Data, boundary: str, model: str, fits_mean: bool) -> str:
    return _native(model, fits_mean).summarize(data, boundary)


def _gradient(data: Data, boundary: str, model: str) -> list[float]:
    return _native(model).gradient(data, boundary)


def _predict(data: Data, boundary: str, model: str, times: Array | None) -> tuple[Array, Array]:
    # An array that has travelled may no longer be aligned.
    return _native(model).predict(data, boundary, None if times is None else vector(times, "t"))


def _on_partition(part: Any, index: int, columns: Columns, job: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return job(columns.arrays(part), *arguments)
    except _hida.HidaError as error:
        raise _hida.HidaError(f"partition {index}: {error}") from None


def _smoothed(part: Any, index: int, columns: Columns, boundary: str, model: str) -> Any:
    mean, variance = _on_partition(part, index, columns, _predict, boundary, model, None)
    return pd.DataFrame({columns.time: part[columns.time].array, "mean": mean, "variance": variance}, index=part.index)


class _Series:
    def __init__(self, frame: Any, columns: Columns) -> None:
        self.frame, self.columns = columns.select(frame), columns
        self.parts = self.frame.to_delayed()
        self.surveys: Sequence[_Survey] = dask.compute(*(self.task(index, _survey) for index in range(len(self.parts))))

    def task(self, index: int, job: Callable[..., Any], *arguments: Any) -> Any:
        bound = _Bound(index, self.columns, job, arguments)
        return dask.delayed(bound, name=None, pure=False)(self.parts[index])

    def each(self, job: Callable[..., Any], boundaries: list[str], *arguments: Any) -> Sequence[Any]:
        results: Sequence[Any] = dask.compute(
            *(self.task(index, job, at, *arguments) for index, at in enumerate(boundaries))
        )
        return results

    def join(self, process: _hida.Process, fits_mean: bool = False) -> tuple[list[str], float, float]:
        """The exact boundaries, the mean and the log-likelihood. Very precise data need a second round."""
        native, model = _hida.Partitioned(process, fits_mean), process.to_json(None)
        boundaries, result = native.boundaries([survey.ends for survey in self.surveys]), None
        while result is None:
            boundaries, result = native.join(self.each(_summarize, boundaries, model, fits_mean))
        return boundaries, *result

    def with_gradient(self, process: _hida.Process, fits_mean: bool = False) -> tuple[float, float, list[float]]:
        boundaries, mean, value = self.join(process, fits_mean)
        return mean, value, np.sum(self.each(_gradient, boundaries, process.to_json(None)), axis=0).tolist()


class _Bound:
    """A task's arguments, kept from Dask, which would search strings and tuples for keys."""

    def __init__(self, index: int, columns: Columns, job: Callable[..., Any], arguments: Sequence[Any]) -> None:
        self.__name__ = f"hida{job.__name__}"
        self.arguments: tuple[Any, ...] = (index, columns, job, *arguments)

    def __call__(self, part: Any) -> Any:
        return _on_partition(part, *self.arguments)


def log_likelihood(
    gp: GaussianProcess, frame: Any, time: str = "t", value: str = "y", error: str | None = None
) -> float:
    """The log marginal likelihood of the series in a Dask frame.

    No partition may start before an earlier one ends. Rows within one may be in any order, and
    partitions may be empty.
    """
    return _Series(frame, Columns(time, value, error)).join(gp._native)[2]


def log_likelihood_and_gradient(
    gp: GaussianProcess, frame: Any, time: str = "t", value: str = "y", error: str | None = None
) -> tuple[float, Array]:
    """The log-likelihood, and its derivative for each of the model's parameters."""
    series = _Series(frame, Columns(time, value, error))
    return gp._gradient(lambda process: series.with_gradient(process)[1:])


def fit(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    hold: Names = (),
    bounds: Bounds = None,
    max_evaluations: int | None = None,
    progress: Progress = None,
) -> GaussianProcess:
    """As :meth:`GaussianProcess.fit`, from the model's values and with a constant mean.

    Each evaluation reads the frame twice, so persist it if it fits the cluster's memory.
    """
    request = gp._request(hold, bounds, False, False, max_evaluations, progress)
    series = _Series(frame, Columns(time, value, error))
    _, steps, rows, means, variances = (np.array(column, dtype=object) for column in zip(*series.surveys, strict=True))
    if rows.sum() < 2:
        raise _hida.HidaError(f"a fit needs at least 2 observations, but there are {rows.sum()}")
    centre = float(np.average(means, weights=rows))
    variance = float(np.average(variances + (means - centre) ** 2, weights=rows))
    ends = [end for survey in series.surveys for end in survey.ends or ()]
    span = max(ends) - min(ends)

    def likelihood(process: _hida.Process) -> tuple[float, float, list[float]]:
        mean = centre if request.held_mean is None else request.held_mean
        centred = process.with_parameters([*(value for _, value in process.parameters()[:-1]), mean])
        return series.with_gradient(centred, request.held_mean is None)

    return _fitted(*_hida.fit_likelihood(request, (span, min(*steps, span / rows.sum()), variance), likelihood))


def smooth(gp: GaussianProcess, frame: Any, time: str = "t", value: str = "y", error: str | None = None) -> Any:
    """A lazy frame with each row's time, and the ``mean`` and ``variance`` of the noise-free process there."""
    series, model = _Series(frame, Columns(time, value, error)), gp._native.to_json(None)
    boundaries = series.join(gp._native)[0]
    task = dask.delayed(_smoothed)
    parts = [task(part, index, series.columns, boundaries[index], model) for index, part in enumerate(series.parts)]
    return dd.from_delayed(parts, meta=series.frame._meta[[time]].assign(mean=0.0, variance=0.0), verify_meta=False)


def predict(
    gp: GaussianProcess, frame: Any, t: ArrayLike, time: str = "t", value: str = "y", error: str | None = None
) -> tuple[Array, Array]:
    """The mean and variance of the noise-free process at ``t``. Each time goes to the partition that holds it."""
    series, model = _Series(frame, Columns(time, value, error)), gp._native.to_json(None)
    boundaries = series.join(gp._native)[0]
    lasts = {index: survey.ends[1] for index, survey in enumerate(series.surveys) if survey.ends} or {0: 0.0}

    def at(times: Array) -> tuple[Array, Array]:
        owners = np.array(list(lasts))[np.searchsorted(list(lasts.values())[:-1], times, side="right")]
        used = np.unique(owners).tolist()
        found = dask.compute(*(series.task(k, _predict, boundaries[k], model, times[owners == k]) for k in used))
        mean, variance = np.empty_like(times), np.empty_like(times)
        for index, part in zip(used, found, strict=True):
            mean[owners == index], variance[owners == index] = part
        return mean, variance

    return marginals(at, t)
