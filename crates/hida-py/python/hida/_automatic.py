"""The automatic fit."""

from typing import Any

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import admitted, count, data
from ._fit import Names, Priors, Progress, Request, kinds_of, named_priors, reference_of
from ._likelihoods import Likelihood, beside_kernel, native_likelihood
from ._process import GaussianProcess
from ._units import DAY, PLAIN, unit_of


def fit(
    t: ArrayLike,
    y: ArrayLike,
    error: ArrayLike | None = None,
    *,
    regressors: ArrayLike | None = None,
    group: Any = None,
    size: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    likelihood: Likelihood | None = None,
    per_group: Names | None = None,
    reference: Any = None,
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
    Groups are as in :meth:`GaussianProcess.fit`; a uniform prior for ``lag[*]`` bounds their lags.
    ``size``, ``censored``, ``exposure`` and ``likelihood`` are those of :class:`GaussianProcess`. A likelihood's
    parameter is fitted too.
    """
    arrays = data(PLAIN.adding("t", unit_of(t)), t, y, error, regressors, None, group, size, censored, exposure)
    units = arrays.at.units
    coefficients = [f"coefficient[{index}]" for index in range(len(arrays.at.regressors))]
    request = Request(
        priors=named_priors(priors, [*beside_kernel(likelihood), *coefficients]),
        per_group=kinds_of(per_group),
        reference=reference_of(reference),
        trend=None if trend is None else bool(trend),
        periods=[] if period is None else admitted(units.settled(), "period", period)[0].reshape(-1).tolist(),
        has_dates=units.time == DAY,
        max_terms=None if max_terms is None else count(max_terms, "max_terms"),
        max_seconds=max_seconds,
        progress=progress,
        likelihood=native_likelihood(likelihood),
    )
    return GaussianProcess._wrap(*_hida.fit(request, [arrays]), units=units.fitted())
