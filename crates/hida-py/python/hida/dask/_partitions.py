"""The rounds of tasks over one series' partitions.

Each partition reduces to a summary, the driver joins those into the state at each boundary, and a
second round gives gradients or smoothed values. Every task is a pure function of its partition, so
Dask can simply run it again if a worker dies.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import dask
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .. import _hida
from .._arrays import Array, Data, Query, query, vector
from .._units import Units
from ._columns import Columns, column

Purpose: TypeAlias = Literal["fit", "smooth"] | None


class Moments(NamedTuple):
    """What a fit has to know of a partition, for its scales and its start."""

    least_step: float
    observations: int
    #: The sum of the observations' weights, and with those, their variance and the mean of each column.
    weight: float
    variance: float
    centres: Array
    labels: list[str]


class Survey(NamedTuple):
    """What the driver has to know of a partition before it starts."""

    #: The least and the greatest time, as the frame has them.
    ends: Any
    #: Only for ``fit``.
    moments: Moments | None
    #: Only for ``smooth``: the number of rows and the sum of their hashes.
    fingerprint: tuple[int, int] | None


class Joined(NamedTuple):
    boundaries: list[str]
    log_likelihood: float
    process: _hida.Process


def _hashes(part: Any, columns: Columns) -> NDArray[np.uint64]:
    time, value = (vector(column(part, name), name).view(np.uint64) for name in (columns.time, columns.value))
    return (time ^ (time >> np.uint64(31))) * np.uint64(0x9E3779B97F4A7C15) + value


def _moments(arrays: Data, spread: float) -> Moments:
    """``spread`` is the model's own variance, beside which a huge error switches its row off."""
    at, value, error, *_ = arrays
    steps, seen = np.abs(np.diff(at.time)), np.isfinite(value)
    with np.errstate(all="ignore"):
        weights = np.ones(seen.sum()) if error is None else spread / (spread + error[seen] ** 2)
        centres = np.nan_to_num([weights @ one[seen] / weights.sum() for one in (value, *at.regressors)])
        variance = np.nan_to_num(weights @ (value[seen] - centres[0]) ** 2 / weights.sum())
    least_step = steps.min(initial=np.inf, where=steps > 0)
    return Moments(least_step, len(weights), weights.sum(), variance, centres, at.group.names if at.group else [])


def _survey(part: Any, columns: Columns, spread: float, purpose: Purpose) -> Survey:
    arrays = columns.arrays(part, None)
    time = arrays.at.time
    if not np.isfinite(time).all():
        index = int(np.argmin(np.isfinite(time)))
        raise _hida.HidaError(f"time at index {index} must be finite, but is {time[index]}")
    return Survey(
        ends=column(part, columns.time)[[time.argmin(), time.argmax()]] if len(time) else None,
        moments=_moments(arrays, spread) if purpose == "fit" else None,
        fingerprint=(len(time), int(_hashes(part, columns).sum())) if purpose == "smooth" else None,
    )


class _Task:
    """A task's arguments, kept from Dask, which would search strings and tuples for keys."""

    def __init__(self, index: int, job: Callable[..., Any], *arguments: Any) -> None:
        self.__name__ = f"hida{job.__name__}"
        self.index, self.job, self.arguments = index, job, arguments

    def __call__(self, part: Any) -> Any:
        try:
            return self.job(part, *self.arguments)
        except _hida.HidaError as error:
            raise _hida.HidaError(f"partition {self.index}: {error}") from None


class _Work(NamedTuple):
    """What every task of a round shares."""

    columns: Columns
    origin: float
    model: str
    #: If the mean is fitted, a typical value of each regressor.
    centres: list[float] | None = None

    def on(self, part: Any) -> tuple[_hida.Partitioned, Data]:
        native = _hida.Partitioned(_hida.Process.from_json(self.model), self.centres)
        data = self.columns.arrays(part, self.origin)
        return native, data._replace(at=data.at.counted_from(self.origin))


def _summarize(part: Any, work: _Work, boundary: str) -> str:
    native, data = work.on(part)
    return native.summarize(data, boundary)


def _gradient(part: Any, work: _Work, boundary: str) -> list[float]:
    native, data = work.on(part)
    return native.gradient(data, boundary)


def _predict(part: Any, work: _Work, boundary: str, at: Query | None) -> tuple[Array, Array]:
    native, data = work.on(part)
    # An array that has travelled may no longer be aligned.
    return native.predict(data, boundary, at and at.copy())


class _Smoother:
    """Dask may fuse a frame's partitions for each computation anew, so they are known by their rows."""

    def __init__(self, work: _Work, surveys: Sequence[Survey], boundaries: list[str]) -> None:
        self.columns = work.columns
        self.tasks = {
            survey.fingerprint: _Task(index, _predict, work, boundaries[index], None)
            for index, survey in enumerate(surveys)
            if survey.fingerprint is not None and survey.ends is not None
        }

    def smoothed(self, part: Any) -> Any:
        hashes, lengths = _hashes(part, self.columns), sorted({rows for rows, _ in self.tasks})
        mean, variance, first = np.empty(len(part)), np.empty(len(part)), 0
        while first < len(part):
            sums = hashes[first:].cumsum()
            prints = ((rows, int(sums[rows - 1])) for rows in lengths if rows <= len(sums))
            known = next((one for one in prints if one in self.tasks), None)
            if known is None:
                raise _hida.HidaError("the frame's rows have changed since the first pass; persist it")
            rows = slice(first, first + known[0])
            mean[rows], variance[rows] = self.tasks[known](part.iloc[rows])
            first = rows.stop
        time = self.columns.time
        # pandas cannot tell an index from a column of the same name.
        index = part.index.rename(None) if part.index.name == time else part.index
        return pd.DataFrame({time: column(part, time), "mean": mean, "variance": variance}, index=index)


def _smoothed(part: Any, smoother: _Smoother) -> Any:
    return smoother.smoothed(part)


class Partitions:
    def __init__(self, frame: Any, columns: Columns, process: _hida.Process, units: Units, purpose: Purpose) -> None:
        self.frame, self.columns = columns.select(frame), columns
        fused = purpose != "smooth"
        self.parts = self.frame.to_delayed() if fused else self.frame.simplify().to_delayed(optimize_graph=False)
        spread = process.kernel().variance() + process.noise_variance() or 1.0
        tasks = (_Task(k, _survey, columns, spread, purpose) for k in range(len(self.parts)))
        self.surveys: Sequence[Survey] = self._run(tasks)
        filled = [survey.ends for survey in self.surveys if survey.ends is not None]
        first = query(units.admitting("y", None), filled[0] if filled else [])
        self.origin, self.units = first.origin, first.units.settled()
        #: Each partition's least and greatest time since the origin.
        self.ranges = [None if one.ends is None else self._since_origin(one.ends) for one in self.surveys]

    def _since_origin(self, times: Any) -> tuple[float, ...]:
        return tuple(query(self.units, times, origin=self.origin).counted_from(self.origin).time)

    def _run(self, tasks: Any) -> Sequence[Any]:
        results: Sequence[Any] = dask.compute(
            *(dask.delayed(task, pure=False)(self.parts[task.index]) for task in tasks)
        )
        return results

    def _work(self, process: _hida.Process, centres: list[float] | None = None) -> _Work:
        return _Work(self.columns, self.origin, process.to_json(), centres)

    def join(self, process: _hida.Process, centres: list[float] | None = None) -> Joined:
        """With ``centres``, the mean is fitted. Very precise data need a second round."""
        native, work = _hida.Partitioned(process, centres), self._work(process, centres)
        boundaries = native.boundaries(self.ranges, self.origin)
        while True:
            found = native.join(self._run(_Task(k, _summarize, work, at) for k, at in enumerate(boundaries)))
            if found["log_likelihood"] is not None:
                return Joined(**found)
            boundaries = found["boundaries"]

    def gradient(self, process: _hida.Process, centres: list[float] | None = None) -> tuple[float, list[float]]:
        """The log-likelihood, and its gradient term by term."""
        joined, work = self.join(process, centres), self._work(process)
        shares = self._run(_Task(k, _gradient, work, at) for k, at in enumerate(joined.boundaries))
        return joined.log_likelihood, np.sum(shares, axis=0).tolist()

    def smooth(self, process: _hida.Process) -> Any:
        smoother = _Smoother(self._work(process), self.surveys, self.join(process).boundaries)
        # Mapping the frame itself is what lets Dask see that the two line up.
        return self.frame.map_partitions(_smoothed, dask.delayed(smoother), meta=smoother.smoothed(self.frame._meta))

    def predict(self, process: _hida.Process, at: Query) -> tuple[Array, Array]:
        """Each time goes to the partition that holds it."""
        at = at.counted_from(self.origin)
        boundaries, work = self.join(process).boundaries, self._work(process)
        lasts = {index: ends[1] for index, ends in enumerate(self.ranges) if ends} or {0: 0.0}
        owners = np.array(list(lasts))[np.searchsorted(list(lasts.values())[:-1], at.time, side="right")]
        shares = {index: owners == index for index in np.unique(owners).tolist()}
        queries = {k: at.rows(own) for k, own in shares.items()}
        found = self._run(_Task(k, _predict, work, boundaries[k], own) for k, own in queries.items())
        mean, variance = np.empty_like(at.time), np.empty_like(at.time)
        for own, part in zip(shares.values(), found, strict=True):
            mean[own], variance[own] = part
        return mean, variance
