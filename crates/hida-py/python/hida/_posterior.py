"""A model for one output, conditioned on data."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _plot
from ._arrays import Array, Data, Query, Seed, data, draw, marginals_or_at_data, query, scalar
from ._model import ModelType, taking
from ._units import DAY


class Expected(NamedTuple):
    """The result of :meth:`Posterior.expected`: the posterior mean, and the ends of the central band."""

    mean: Array
    lower: Array
    upper: Array


class Posterior(Generic[ModelType]):
    """The result of :meth:`GaussianProcess.condition`. Results come in the order asked for."""

    def __init__(self, process: ModelType, data: Data) -> None:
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
        group: Any = None,
        exposure: ArrayLike | None = None,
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
        ``group`` is one label, or one for each time. Without it, the result has no group's offset, scale or lag.
        ``exposure`` gives means over windows of that full width. Without it times are instants, but the data's own
        rows keep their exposures. For counts this is the latent f; :meth:`expected` gives the rate or probability.
        """
        part = self.process._part(component, derivative, with_mean, with_noise)
        return marginals_or_at_data(
            lambda at: self._native.predict(at, part), self._of_data(), t, regressors, group, exposure
        )

    def _of_data(self) -> Query:
        return Query(np.zeros(0), self._origin, [], self._units)

    def expected(
        self,
        t: ArrayLike | None = None,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        exposure: ArrayLike | None = None,
        level: float = 0.95,
    ) -> Expected:
        """On the scale of the data: the rate for each unit of size, the probability of a success, or else f itself.

        Its band holds it with the probability ``level``. The arguments are those of :meth:`predict`.
        """

        def columns(at: Query | None) -> tuple[Array, ...]:
            return tuple(self._native.expected(at, scalar(level, "level")))

        return Expected(*marginals_or_at_data(columns, self._of_data(), t, regressors, group, exposure))

    def log_predictive_density(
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
        """The logarithm of the density, or the probability, of each new observation by itself; NaN if it is missing."""
        return self._native.log_density(
            data(self._units, t, y, error, regressors, self._origin, group, size, censored, exposure)
        )

    def covariance(
        self,
        t: ArrayLike,
        *,
        regressors: ArrayLike | None = None,
        group: Any = None,
        exposure: ArrayLike | None = None,
        component: int | Iterable[int] | None = None,
        derivative: int = 0,
        with_mean: bool = False,
        with_noise: bool = False,
    ) -> Array:
        """The covariance matrix between the times ``t``, whose diagonal is the variance from :meth:`predict`."""
        part = self.process._part(component, derivative, with_mean, with_noise)
        return self._native.covariance(query(self._units, t, regressors, self._origin, group, exposure), part)

    def leave_one_out(self) -> tuple[Array, Array]:
        """For each observation, its mean and variance (with noise) given all the others.

        If the mean was fitted to these data, the observation is left out of that fit too. With a likelihood, this
        is on the scale of the values, and Student-t with at most 2 degrees has an infinite variance.
        """
        return self._native.leave_one_out()

    def leave_one_out_log_density(self) -> Array:
        """As :meth:`log_predictive_density`, for each observation given all the others. The sum compares models."""
        return self._native.log_density(None)

    def residuals(self) -> Array:
        """By how many deviations each observation misses its prediction from the others; NaN for a limit.

        Student-t noise counts with its scale.
        """
        return self._native.residuals()

    def innovations(self) -> Array:
        """The same given the earlier rows, and for limits too. A pattern in them is one that the model misses."""
        return self._native.innovations()

    def weights(self) -> Array:
        """How much each observation counts: 1, or under Student-t down to 0 for an outlier."""
        return self._native.weights()

    def one_step_ahead(self) -> tuple[Array, Array]:
        """Each observation's mean and variance (with noise) given the earlier ones; exposures go by their ends."""
        return self._native.one_step_ahead()

    def plot(self) -> Any:
        """A matplotlib figure of the data and their band, their folds and spectrum, and the components.

        The share of any regressors is taken out of the data, and each group's offset, scale and lag undone.
        """
        has_dates = self._units.time == DAY and self._origin != 0
        overview = self._native.overview(self.process._native.components())
        return _plot.figure(overview, list(self.process.groups), has_dates, self.process.likelihood)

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
        """Noise-free posterior draws, of shape (draws, times), or (times,) if ``draws`` is left out."""
        at = query(self._units, t, regressors, self._origin, group, exposure)
        return draw(functools.partial(self._native.sample, at), at.time.shape, draws, seed)

    def __repr__(self) -> str:
        return f"Posterior({self.process!r}, log_likelihood={self.log_likelihood!r})"

    def __reduce__(self) -> tuple[Any, ...]:
        return Posterior, (self.process, Data.of(self._native.data(), self._units))
