"""Reading numbers, dates and durations out of whatever holds them, without importing those packages."""

import datetime
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._units import PLAIN_TYPES, check_plain, unit_of

Array: TypeAlias = NDArray[np.float64]

FLOAT = np.dtype(np.float64)
_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.timezone.utc)
_EPOCH_JULIAN = 2440587.5
_NANOSECONDS = 86400e9


class Exact(NamedTuple):
    """The numbers ``whole + ticks / per_whole``, which one float64 would round. NaN is missing."""

    whole: Any
    ticks: Any
    per_whole: float
    #: Else they are plain integers.
    is_in_days: bool = True

    def since(self, origin: float) -> Array:
        found: Array = np.asarray(self.whole - origin)
        found *= self.per_whole
        found += self.ticks
        found /= self.per_whole
        return found

    def origin(self) -> float:
        """Just before the least. A multiple of 2⁻¹⁶ day is a whole number of nanoseconds."""
        whole = np.fmin.reduce(self.whole, axis=None, initial=np.inf)
        least = float(whole + np.asarray(self.ticks)[self.whole == whole].min(initial=self.per_whole) / self.per_whole)
        return math.floor(least * 2**16) / 2**16 if math.isfinite(least) else 0.0


def numbers(values: Any, name: str, any_unit: bool = False) -> Array | Exact:
    """Any shape. Masked and null entries are NaN; dates and durations are in days."""
    if type(values) is np.ndarray and values.dtype is FLOAT:
        return values
    if type(values) in PLAIN_TYPES:
        return np.array(float(values))
    if isinstance(values, list | tuple):
        return np.array(values, FLOAT) if set(map(type, values)) <= PLAIN_TYPES else _stacked(values, name, any_unit)
    if _is_missing(values):
        return np.array(np.nan)
    if isinstance(values, datetime.date | datetime.timedelta):
        return _of_datetime(values)
    if type(values).__name__ == "Period":
        return _of_datetime(values.start_time)
    if type(values).__module__.startswith("xarray"):
        return numbers(values.data, name, any_unit)
    if not any_unit and (unit := unit_of(values)) is not None:
        check_plain(unit, name)
    if hasattr(type(values), "jd1"):
        return _of_julian(values, name)
    if isinstance(values, np.ma.MaskedArray):
        return _masked(np.asarray(values.data), np.ma.getmaskarray(values), name)
    if hasattr(type(values), "unmasked"):
        return _masked(np.asarray(values.unmasked), values.mask, name)
    if type(values).__module__.startswith("pint"):
        return numbers(values.magnitude, name)
    return _of_array(values, name)


def _is_missing(entry: Any) -> bool:
    return entry is None or entry is np.ma.masked or type(entry).__name__ in ("NAType", "NaTType")


def _of_array(values: Any, name: str) -> Array | Exact:
    dtype: Any = getattr(values, "dtype", None)
    if type(dtype).__name__ == "PeriodDtype":
        values = getattr(values, "array", values).to_timestamp()
    elif getattr(dtype, "tz", None) is not None:
        values = values.to_numpy(dtype=f"datetime64[{dtype.unit}]")
    array = np.asarray(values)
    if array.dtype.kind == "O":
        if array.ndim == 0 and array.item() is values:
            return np.array(float(values))
        return _reshaped(numbers(array.reshape(-1).tolist(), name), array.shape)
    if array.dtype.kind in "Mm":
        return _of_datetime64(array)
    if array.dtype.kind not in "fiub":
        found = f"the text {values!r}" if isinstance(values, str | bytes) else array.dtype
        raise TypeError(f"{name} must hold real numbers or dates, not {found}")
    if array.dtype.kind in "iu" and array.size and max(int(array.max()), -int(array.min())) > 2**53:
        # Such as nanoseconds since 1970.
        ticks = array % 2**16
        return Exact((array - ticks).astype(FLOAT), ticks.astype(FLOAT), 1.0, is_in_days=False)
    return np.asarray(array, FLOAT)


def _of_datetime64(array: NDArray[Any]) -> Exact:
    # Months and years have no length in days until they are dates.
    unit, _ = np.datetime_data(np.promote_types(array.dtype, f"{array.dtype.kind}8[D]"))
    unit = "ps" if unit in ("fs", "as") else unit
    array = array.astype(f"{array.dtype.kind}8[{unit}]", copy=False)
    per_day = 86400 * 10**12 if unit == "ps" else int(np.array(1, "m8[D]").astype(f"m8[{unit}]").astype(np.int64))
    ticks = array.view(np.int64)
    whole = ticks // per_day
    return Exact(np.where(np.isnat(array), np.nan, whole), ticks - whole * per_day, float(per_day))


def _of_datetime(entry: Any) -> Exact:
    if isinstance(entry, datetime.datetime):
        entry = (entry if entry.tzinfo else entry.replace(tzinfo=datetime.timezone.utc)) - _EPOCH
    elif isinstance(entry, datetime.date):
        entry = entry - _EPOCH.date()
    ticks = entry.seconds * 1e9 + entry.microseconds * 1e3 + getattr(entry, "nanoseconds", 0)
    return Exact(float(entry.days), ticks, _NANOSECONDS)


def _of_julian(time: Any, name: str) -> Exact:
    """astropy's Time and TimeDelta."""
    is_date = hasattr(type(time), "sidereal_time")
    if is_date and time.scale != "local":
        time = time.utc
    whole, ticks = (_since(numbers(part, name)) for part in (time.jd1, time.jd2))
    return Exact(whole - _EPOCH_JULIAN * is_date, ticks, 1.0)


def _since(found: Array | Exact) -> Array:
    return found.since(0.0) if isinstance(found, Exact) else found


def _masked(array: NDArray[Any], mask: NDArray[np.bool_], name: str) -> Array | Exact:
    # What is under the mask need not even be a number.
    found = numbers(np.where(mask, np.array(None), array) if array.dtype.kind == "O" else array, name)
    if isinstance(found, Exact):
        return found._replace(whole=np.where(mask, np.nan, found.whole))
    return np.where(mask, np.nan, found)


def _stacked(entries: Sequence[Any], name: str, any_unit: bool) -> Array | Exact:
    """Entry by entry, since NumPy would drop their masks and units."""
    parts = [numbers(entry, name, any_unit) for entry in entries]
    if not any(isinstance(part, Exact) for part in parts):
        return np.array(parts, FLOAT)
    exact = [part if isinstance(part, Exact) else Exact(part, np.zeros_like(part), 1.0) for part in parts]
    is_in_days = any(isinstance(part, Exact) and part.is_in_days for part in parts)
    finest = max(part.per_whole for part in exact)
    ticks = [part.ticks * (finest / part.per_whole) for part in exact]
    return Exact(np.array([part.whole for part in exact]), np.array(ticks), finest, is_in_days)


def _reshaped(found: Array | Exact, shape: tuple[int, ...]) -> Array | Exact:
    if isinstance(found, Exact):
        return found._replace(whole=found.whole.reshape(shape), ticks=found.ticks.reshape(shape))
    return found.reshape(shape)
