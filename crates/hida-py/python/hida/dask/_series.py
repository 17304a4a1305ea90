"""One series across the partitions of a frame. ``regressors`` and ``group`` name columns.

Groups cannot have lags here, since those would move rows from one partition to another.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .. import _hida
from .._arrays import Array, marginals, times
from .._fit import Bounds, Names, Priors, Progress, Request, kinds_of
from .._group import groups_of_a_fit, natural_order
from .._model import taking
from .._process import GaussianProcess
from ._columns import Columns, listed
from ._partitions import Partitions, Purpose


class Sizes(NamedTuple):
    span: float
    least_step: float
    variance: float


def _open(
    gp: GaussianProcess, frame: Any, columns: Columns, purpose: Purpose = None
) -> tuple[Partitions, _hida.Process]:
    if gp.likelihood is not None:
        raise _hida.HidaError(
            "one series in partitions needs the Gaussian likelihood; compute the frame, and use gp itself"
        )
    if columns.exposure is not None:
        raise _hida.HidaError("one series in partitions takes no exposures; compute the frame, and use gp itself")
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
    group: str | None = None,
    exposure: str | float | None = None,
) -> float:
    """The log marginal likelihood of the series in a Dask frame.

    No partition may start before an earlier one ends. Rows within one may be in any order, and
    partitions may be empty.
    """
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors), group, exposure=exposure))
    return partitions.join(process).log_likelihood


def log_likelihood_and_gradient(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
    group: str | None = None,
    exposure: str | float | None = None,
) -> tuple[float, Array]:
    """The log-likelihood, and its derivative for each of the model's parameters."""
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors), group, exposure=exposure))
    return gp._with_all_slopes(process, *process.gradient_from(partitions.gradient))


def fit(
    gp: GaussianProcess,
    frame: Any,
    time: str = "t",
    value: str = "y",
    error: str | None = None,
    *,
    regressors: str | Sequence[str] = (),
    group: str | None = None,
    exposure: str | float | None = None,
    per_group: Names | None = None,
    hold: Names = (),
    bounds: Bounds = None,
    priors: Priors = None,
    trend: bool = False,
    max_evaluations: int | None = None,
    max_seconds: float | None = None,
    progress: Progress = None,
) -> GaussianProcess:
    """As :meth:`GaussianProcess.fit`, from the model's values.

    The mean, the coefficients and the offsets are held together or not at all, and take no priors.
    Each evaluation reads the frame twice, so persist it if it fits the cluster's memory.
    """
    partitions, start = _open(
        gp, frame, Columns(time, value, error, listed(regressors), group, exposure=exposure), "fit"
    )
    if len(start.coefficients()) != len(partitions.columns.regressors):
        start = start.without_coefficients()
    start = start.with_groups(_groups(start, partitions, kinds_of(per_group)))
    labels = [name for name, _ in start.groups()]
    limits: dict[str, Any] = {"max_evaluations": max_evaluations, "max_seconds": max_seconds, "progress": progress}
    request = Request.starting_at(start, partitions.units, hold, bounds, priors, labels, trend=trend, **limits)
    sizes, middle, (mean, *centres) = _measure(partitions)
    # The first group's offset is never fitted.
    offsets = [f"offset[{name}]" for name, group in start.groups()[1:] if "offset" in group]
    linear = ["mean", *(f"coefficient[{index}]" for index in range(len(centres))), *offsets]
    held = set(linear) & {*request.held, *request.held_in_groups}
    if held and len(held) != len(linear):
        raise _hida.HidaError("on Dask, the mean, the coefficients and the offsets are held together or not at all")
    fitted, kernel, groups = None if held else centres, start.kernel(), start.groups()
    if held:
        start = _hida.Process(kernel, start.noise_variance(), start.mean(), None, start.coefficients()).with_groups(
            groups
        )
    else:
        # The sums keep their digits only around a mean that is roughly right.
        line = (0.0, middle) if trend or start.trend() else None
        rough = _hida.Process(kernel, start.noise_variance() + sizes.variance, mean, line, [0.0] * len(centres))
        rough = rough.with_groups(groups)
        start = partitions.join(rough, centres).process if line or centres or groups else rough

    def with_best_mean(process: _hida.Process) -> _hida.Process:
        return process if held else partitions.join(process, centres).process

    likelihood = functools.partial(partitions.gradient, centres=fitted)
    return GaussianProcess._wrap(*_hida.fit_external(request, start, sizes, likelihood, with_best_mean))


def _groups(
    start: _hida.Process, partitions: Partitions, kinds: list[str] | None
) -> list[tuple[str, dict[str, float]]]:
    """One for each label of the data, with what ``start`` knows of it."""
    known = dict(start.groups())
    found = {name for survey in partitions.surveys if survey.moments for name in survey.moments.labels}
    if not found and (known or kinds is not None):
        raise _hida.HidaError("groups need a column of labels; name it with group=")
    names = [name for name in known if name in found] + sorted(found - set(known), key=natural_order)
    return groups_of_a_fit(start.groups(), names, kinds)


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
    group: str | None = None,
    exposure: str | float | None = None,
) -> Any:
    """A lazy frame with each row's time, and the ``mean`` and ``variance`` of the noise-free process there.

    It has the index and the divisions of ``frame``, so its columns can be assigned to that. An index
    of the times leaves its name to their column.
    """
    partitions, process = _open(
        gp, frame, Columns(time, value, error, listed(regressors), group, exposure=exposure), "smooth"
    )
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
    group: str | None = None,
    exposure: str | float | None = None,
    regressors_at: ArrayLike | None = None,
    group_at: Any = None,
) -> tuple[Array, Array]:
    """The mean and variance of the noise-free process at ``t``, for ``regressors_at`` and ``group_at``."""
    partitions, process = _open(gp, frame, Columns(time, value, error, listed(regressors), group, exposure=exposure))
    at = times(t, partitions.units, partitions.origin)
    return marginals(functools.partial(partitions.predict, process), at, regressors_at, group_at)
