"""Filtering a stream."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, data, marginals, times
from ._model import taking
from ._process import GaussianProcess
from ._units import PLAIN, Units


class OnlineFilter:
    """Takes observations in order of time and forecasts from them, in constant memory. Threads may share it."""

    _units = PLAIN

    def __init__(self, process: GaussianProcess) -> None:
        if process.likelihood is not None:
            raise _hida.HidaError("an online filter needs the Gaussian likelihood; condition on the whole series")
        self._native, self._units = _hida.OnlineFilter(process._native), process._units

    @property
    def time(self) -> float | None:
        """The time of the latest observation."""
        time: float | None = self._native.status()["time"]
        return time

    @property
    def count(self) -> int:
        """The number of observations so far, missing ones included."""
        return int(self._native.status()["count"])

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of everything so far."""
        return float(self._native.status()["log_likelihood"])

    def _taking(self, regressors: ArrayLike | None) -> tuple[_hida.OnlineFilter, float | None]:
        """The filter for these columns, and its origin. The first push settles both."""
        native = self._native
        status = native.status()
        if status["count"]:
            return native, status["origin"]
        process = native.process()
        used = taking(process, [] if regressors is None else [regressors])
        return native if used is process else _hida.OnlineFilter(used), None

    def push(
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
    ) -> None:
        """Takes in one observation or several. If one is refused, none is taken.

        Groups with lags must come in order of their time less their lag. Sizes, limits and exposures are refused.
        """
        native, origin = self._taking(regressors)
        arrays = data(self._units, t, y, error, regressors, origin, group, size, censored, exposure)
        native.push(arrays)
        self._native, self._units = native, arrays.at.units.settled()

    def forecast(
        self, t: ArrayLike, *, regressors: ArrayLike | None = None, group: Any = None, exposure: ArrayLike | None = None
    ) -> tuple[Array, Array]:
        """The mean and variance of the noise-free process, at times from the latest observation on.

        Exposures are refused.
        """
        native, origin = self._taking(regressors)
        return marginals(native.forecast, times(t, self._units, origin), regressors, group, exposure)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model and the state as JSON. An earlier file is never half replaced."""
        self._native.save(path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> OnlineFilter:
        """A filter that continues exactly where the saved one stopped."""
        restored = object.__new__(OnlineFilter)
        try:
            restored.__setstate__(Path(path).read_text(encoding="utf-8-sig"))
        except ValueError as error:
            raise _hida.HidaError(f"{os.fspath(path)}: not a valid saved filter: {error}") from None
        return restored

    def __repr__(self) -> str:
        return f"OnlineFilter(time={self.time}, count={self.count}, log_likelihood={self.log_likelihood})"

    def __getstate__(self) -> tuple[str, Units]:
        return self._native.to_json(), self._units

    def __setstate__(self, state: str | tuple[str, Units]) -> None:
        text, self._units = (state, PLAIN) if isinstance(state, str) else state
        self._native = _hida.OnlineFilter.from_json(text)
