"""Turning what users pass into contiguous float64 arrays, without a copy if they already are."""

import datetime
import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._hida import HidaError

Array: TypeAlias = NDArray[np.float64]
Data: TypeAlias = tuple[Array, Array, Array | None]
Seed: TypeAlias = int | np.random.Generator | None

_FLOAT = np.dtype(np.float64)
_DAY = np.timedelta64(1, "D")


def floats(values: Any, name: str) -> Array:
    """Any shape. Masked and null entries become NaN; dates and durations become days."""
    if type(values) is np.ndarray and values.dtype is _FLOAT and values.flags.c_contiguous and values.flags.aligned:
        return values
    if isinstance(values, np.ma.MaskedArray):
        present = ~np.ma.getmaskarray(values)
        filled = np.full(values.shape, np.nan)
        filled[present] = floats(np.asarray(values.data)[present], name)
        return filled
    if getattr(getattr(values, "dtype", None), "tz", None) is not None:
        values = values.to_numpy(dtype=f"datetime64[{values.dtype.unit}]")
    array = np.asarray(values)
    if array.dtype.kind == "O":
        array = np.array([_number(entry, name) for entry in array.flat], dtype=_FLOAT).reshape(array.shape)
    elif array.dtype.kind in "Mm":
        array = _days(array)
    elif array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must hold real numbers or dates, not {array.dtype}")
    converted: Array = np.require(array, _FLOAT, ["C", "A", "E"])
    return converted


def _days(array: NDArray[Any]) -> Array:
    if array.dtype.kind == "M":
        # Months and years have no length in days until they are dates.
        array = array.astype(np.promote_types(array.dtype, "datetime64[D]")) - np.datetime64(0, "D")
    return np.asarray(array / _DAY, dtype=_FLOAT)


def _number(entry: Any, name: str) -> float:
    if entry is None or entry is np.ma.masked or type(entry).__name__ in ("NAType", "NaTType"):
        return np.nan
    if isinstance(entry, datetime.datetime):
        entry = entry if entry.tzinfo else entry.replace(tzinfo=datetime.timezone.utc)
        return float(entry.timestamp()) / 86400
    if isinstance(entry, datetime.date | np.datetime64):
        return float(_days(np.asarray(np.datetime64(entry))))
    if isinstance(entry, datetime.timedelta):
        return entry.total_seconds() / 86400
    if isinstance(entry, str | bytes):
        raise TypeError(f"{name} must hold real numbers or dates, not the text {entry!r}")
    return float(entry)


def scalar(value: Any, name: str) -> float:
    """A number, or a duration in days."""
    return value if type(value) is float else float(floats(value, name))


def count(value: Any, name: str) -> int:
    number = operator.index(value)
    if not 0 <= number < 2**31:
        raise HidaError(f"{name} must be a whole number from 0 to 2**31, but is {number}")
    return number


def vector(values: ArrayLike, name: str) -> Array:
    array = floats(values, name)
    if array.ndim == 1:
        return array
    if array.ndim > 2 or array.shape[1:] not in ((), (1,)):
        raise HidaError(f"{name} must have one dimension, but has the shape {array.shape}")
    return array.reshape(-1)


def matrix(values: ArrayLike, name: str) -> Array:
    """A vector counts as one column."""
    array = floats(values, name)
    if array.ndim > 2:
        raise HidaError(f"{name} must have two dimensions, but has the shape {array.shape}")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def errors(error: ArrayLike | None, length: int) -> Array | None:
    """One number stands for all."""
    if error is None:
        return None
    return np.full(length, scalar(error, "error")) if np.ndim(error) == 0 else vector(error, "error")


def data(t: ArrayLike, y: ArrayLike, error: ArrayLike | None) -> Data:
    value = vector(y, "y")
    return vector(t, "t"), value, errors(error, len(value))


def elementwise(function: Callable[[Array], Array], points: ArrayLike, name: str) -> Array:
    """Keeps the shape; a number gives a number."""
    array = floats(points, name)
    return function(array.reshape(-1)).reshape(array.shape)[()]


def marginals(function: Callable[[Array], tuple[Array, Array]], t: ArrayLike) -> tuple[Array, Array]:
    """Means and variances in the shape of ``t``."""
    times = floats(t, "t")
    mean, variance = function(times.reshape(-1))
    return mean.reshape(times.shape)[()], variance.reshape(times.shape)[()]


def draw(
    function: Callable[[Array, int, int], Array], t: ArrayLike, draws: int | None, seed: Seed, *outputs: int
) -> Array:
    """Without a number of draws, one draw and no axis for it."""
    times, number = vector(t, "t"), 1 if draws is None else count(draws, "draws")
    # NumPy raises MemoryError where the native code would abort.
    np.empty((number, len(times), *outputs))
    found = function(times, number, int(np.random.default_rng(seed).integers(2**63)))
    return found.reshape((len(times), *outputs) if draws is None else (number, len(times), *outputs))
