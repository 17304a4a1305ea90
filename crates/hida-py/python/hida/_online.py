"""Filtering a stream."""

from __future__ import annotations

import os
from pathlib import Path

from numpy.typing import ArrayLike

from . import _hida
from ._arrays import Array, data, marginals
from ._process import GaussianProcess


class OnlineFilter:
    """Takes observations in order of time and forecasts from them, in constant memory."""

    def __init__(self, process: GaussianProcess) -> None:
        self._native = _hida.OnlineFilter(process._native)

    @property
    def time(self) -> float | None:
        """The time of the latest observation."""
        return self._native.status()[0]

    @property
    def count(self) -> int:
        """The number of observations so far, missing ones included."""
        return self._native.status()[1]

    @property
    def log_likelihood(self) -> float:
        """The log-likelihood of everything so far."""
        return self._native.status()[2]

    def push(self, t: ArrayLike, y: ArrayLike, error: ArrayLike | None = None) -> None:
        """Takes in one observation or several. If one is refused, none is taken."""
        arrays = data(t, y, error)
        lengths = [len(array) for array in arrays if array is not None]
        if len(set(lengths)) > 1:
            raise _hida.HidaError(f"times, values and errors must be equally long, but have the lengths {lengths}")
        self._native.push(arrays)

    def forecast(self, t: ArrayLike) -> tuple[Array, Array]:
        """The mean and variance of the noise-free process, at times from the latest observation on."""
        return marginals(self._native.forecast, t)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the model and the state as JSON. An earlier file is never half replaced."""
        self._native.save(path)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> OnlineFilter:
        """A filter that continues exactly where the saved one stopped."""
        restored = object.__new__(OnlineFilter)
        restored.__setstate__(Path(path).read_text(encoding="utf-8-sig"))
        return restored

    def __repr__(self) -> str:
        return f"OnlineFilter(time={self.time}, count={self.count}, log_likelihood={self.log_likelihood})"

    def __getstate__(self) -> str:
        return self._native.to_json()

    def __setstate__(self, state: str) -> None:
        self._native = _hida.OnlineFilter.from_json(state)
