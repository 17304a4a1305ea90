"""Turning what users pass into contiguous float64 arrays, without a copy if they already are."""

import datetime
import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeGuard, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from ._hida import HidaError
from ._labels import Labels, labels
from ._numbers import FLOAT, Exact, numbers
from ._numbers import Array as Array
from ._units import DAY, PLAIN, Units, factor_to_times, factor_to_values, unit_of, warn

Seed: TypeAlias = int | np.random.Generator | None
Columns = TypeVar("Columns", bound=tuple[Array, ...])


class ExposedTimes(np.ndarray[Any, Any]):
    """The times of a table that has exposures, as it unpacks them. They must not pass for instants unnoticed."""


class Query(NamedTuple):
    """Times that count from an origin, and the further columns there."""

    time: Array
    origin: float
    regressors: list[Array]
    #: The model's, with those of these times and of any values there.
    units: Units = PLAIN
    group: Labels | None = None
    exposure: Array | None = None

    def rows(self, chosen: Any) -> "Query":
        """A copy of those that an array of indices or of booleans picks."""
        regressors = [column[chosen] for column in self.regressors]
        group = self.group and self.group.rows(chosen)
        exposure = None if self.exposure is None else self.exposure[chosen]
        return self._replace(time=self.time[chosen], regressors=regressors, group=group, exposure=exposure)

    def copy(self) -> "Query":
        return self.rows(np.arange(len(self.time)))

    def counted_from(self, origin: float) -> "Query":
        return self if origin == self.origin else self._replace(time=self.time + (self.origin - origin), origin=origin)


class Data(NamedTuple):
    at: Query
    value: Array
    error: Array | None
    size: Array | None = None
    censored: Array | None = None

    @staticmethod
    def of(columns: dict[str, Any], units: Units) -> "Data":
        """From the columns that the native module gives back."""
        group = columns["group"] and Labels(*columns["group"])
        at = Query(columns["time"], columns["origin"], columns["regressors"], units, group, columns["exposure"])
        return Data(at, columns["value"], columns["error"], columns["size"], columns["censored"])

    def copy(self) -> "Data":
        return Data(self.at.copy(), self.value.copy(), *(None if own is None else own.copy() for own in self[2:]))


def _contiguous(array: Array) -> Array:
    flags = array.flags
    return array if flags.c_contiguous and flags.aligned else array.copy()


def is_ready(values: Any) -> TypeGuard[Array]:
    """Whether it is a vector that needs no conversion. On short series that would cost a tenth of a call."""
    return type(values) is np.ndarray and values.dtype is FLOAT and values.ndim == 1 and values.flags.carray


def floats(values: Any, name: str, any_unit: bool = False) -> Array:
    """Any shape. Masked and null entries become NaN; dates and durations become days."""
    found = values if isinstance(values, Exact) else numbers(values, name, any_unit)
    return _contiguous(found.since(0.0) if isinstance(found, Exact) else found)


def _unit(values: Any, found: Array | Exact) -> Any:
    unit = unit_of(values)
    return DAY if unit is None and isinstance(found, Exact) and found.is_in_days else unit


def declared(units: Units, **parameters: Any) -> Units:
    """With the units of a model's parameters, which may then be read in ``any_unit``."""
    for name, value in parameters.items():
        if type(value) is not float:
            units = units.adding(name, _unit(value, numbers(value, name, any_unit=True)))
    return units


def admitted(units: Units, name: str, values: Any) -> tuple[Array, Units]:
    """Data or queries of any shape, and ``units`` with theirs."""
    found = numbers(values, name, any_unit=True)
    return floats(found, name), units.admitting(name, _unit(values, found))


def number(units: Units, name: str, value: Any) -> float:
    """One that has to agree with ``units``."""
    return float(admitted(units, name, value)[0])


def times(t: Any, units: Units, origin: float | None = None) -> Query:
    """Any shape. The origin is 0 for numbers; for dates, their own unless given."""
    found = numbers(t, "t", any_unit=True)
    units = units.admitting("t", _unit(t, found))
    if isinstance(found, Exact):
        origin = found.origin() if origin is None else origin
        return Query(_contiguous(found.since(origin)), origin, [], units)
    return Query(_contiguous(found), 0.0, [], units)


def scalar(value: Any, name: str, any_unit: bool = False) -> float:
    """A number, or a duration in days."""
    return value if type(value) is float else float(floats(value, name, any_unit))


def count(value: Any, name: str) -> int:
    whole = operator.index(value)
    if not 0 <= whole < 2**31:
        raise HidaError(f"{name} must be a whole number from 0 to 2**31, but is {whole}")
    return whole


def vector(values: ArrayLike, name: str, any_unit: bool = False) -> Array:
    if is_ready(values):
        return values
    array = floats(values, name, any_unit)
    if array.ndim == 1:
        return array
    if array.ndim > 2 or array.shape[1:] not in ((), (1,)):
        raise HidaError(f"{name} must have one dimension, but has the shape {array.shape}")
    return array.reshape(-1)


def matrix(values: ArrayLike, name: str, any_unit: bool = False) -> Array:
    """A vector counts as one column."""
    array = floats(values, name, any_unit)
    if array.ndim > 2:
        raise HidaError(f"{name} must have two dimensions, but has the shape {array.shape}")
    return array if array.ndim == 2 else array.reshape(-1, 1)


def in_unit_of_values(error: ArrayLike, y: ArrayLike) -> Array:
    errors = floats(error, "error", any_unit=True)
    if type(error) is not np.ndarray and (unit := unit_of(error)) is not None:
        errors = errors * factor_to_values(unit, unit_of(y), "error")
    return errors


def measurements(y: ArrayLike, error: ArrayLike | None) -> tuple[Array, Array | None]:
    """The values in their own unit, and the errors in the same. One error stands for all."""
    value = vector(y, "y", any_unit=True)
    if error is None:
        return value, None
    errors = in_unit_of_values(error, y)
    return value, np.full(len(value), errors) if errors.ndim == 0 else vector(errors, "error")


def _widths(exposure: ArrayLike, at: Query) -> Array:
    """One for each time, in the unit of the times."""
    if isinstance(exposure, datetime.date) or getattr(getattr(exposure, "dtype", None), "kind", None) == "M":
        raise HidaError("exposure must hold widths, not dates; subtract each start from its end")
    factor = factor_to_times(unit_of(exposure), at.units.time)
    if factor is None:
        widths, _ = admitted(at.units.settled(), "exposure", exposure)
    else:
        widths = floats(exposure, "exposure", any_unit=True) * factor
    if widths.size == 1:
        return np.full(at.time.size, widths.item())
    return widths.reshape(-1) if widths.shape == at.time.shape else vector(widths, "exposure")


def _query(at: Query, time: Array, regressors: ArrayLike | None, group: Any, exposure: ArrayLike | None) -> Query:
    """``time`` is that of ``at`` as a vector."""
    widths = None if exposure is None else _widths(exposure, at)
    marks = None if group is None else labels(group, len(time))
    if regressors is None:
        return Query(time, at.origin, [], at.units, marks, widths)
    table, units = admitted(at.units, "regressors", regressors)
    # A vector is one column, unless it goes with a single time.
    table = table.reshape(1, -1) if len(time) == 1 and table.ndim == 1 else matrix(table, "regressors")
    if len(table) != len(time):
        raise HidaError(
            f"regressors must have a row for each of the {len(time)} times, but has the shape {table.shape}"
        )
    return Query(time, at.origin, [_contiguous(column) for column in table.T], units, marks, widths)


def query(
    units: Units,
    t: ArrayLike,
    regressors: ArrayLike | None = None,
    origin: float | None = None,
    group: Any = None,
    exposure: ArrayLike | None = None,
) -> Query:
    at = times(t, units, origin)
    return _query(at, vector(at.time, "t"), regressors, group, exposure)


def data(
    units: Units,
    t: ArrayLike,
    y: ArrayLike,
    error: ArrayLike | None = None,
    regressors: ArrayLike | None = None,
    origin: float | None = None,
    group: Any = None,
    size: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
) -> Data:
    is_bare = units is PLAIN and regressors is None and group is None and size is None and censored is None
    if is_bare and is_ready(t) and is_ready(y) and (error is None or is_ready(error)):
        at = Query(t, 0.0, [])
        return Data(at if exposure is None else at._replace(exposure=_widths(exposure, at)), y, error)
    if exposure is None and type(t) is ExposedTimes:
        warn("this table has exposures, but they are left out; pass exposure=table.exposure, or 0 for instants")
    if exposure is not None and str(getattr(t, "dtype", "")).startswith("period"):
        warn("a period counts at its start, but an exposure is centred on its time; pass the periods' middles as t")
    at = query(units.admitting("y", unit_of(y)), t, regressors, origin, group, exposure)
    value, errors = measurements(y, error)
    if censored is not None and np.asarray(censored).dtype == bool:
        raise HidaError("censored must say which side: -1 for an upper limit, 1 for a lower one, and else 0")
    return Data(at, value, errors, _for_each(size, "size", len(value)), _for_each(censored, "censored", len(value)))


def _for_each(column: ArrayLike | None, name: str, rows: int) -> Array | None:
    """One number stands for all the rows."""
    if column is None:
        return None
    entries = floats(column, name)
    return np.full(rows, entries) if entries.ndim == 0 else vector(entries, name)


def elementwise(function: Callable[[Array], Array], points: ArrayLike, name: str, units: Units = PLAIN) -> Array:
    """Keeps the shape; a number gives a number."""
    array, _ = admitted(units, name, points)
    return function(array.reshape(-1)).reshape(array.shape)[()]


def marginals(
    function: Callable[[Query], Columns],
    at: Query,
    regressors: ArrayLike | None,
    group: Any,
    exposure: ArrayLike | None = None,
) -> Columns:
    """Means and variances, or other columns, in the shape of the times."""
    marks = np.ravel(group) if at.time.ndim > 1 and np.ndim(group) else group
    found = function(_query(at, at.time.reshape(-1), regressors, marks, exposure))
    return cast(Columns, tuple(column.reshape(at.time.shape)[()] for column in found))


def marginals_or_at_data(
    function: Callable[[Query | None], Columns], of_data: Query, t: Any, regressors: Any, group: Any, exposure: Any
) -> Columns:
    """Only the units and the origin ``of_data`` are used."""
    if t is not None:
        return marginals(function, times(t, of_data.units.settled(), of_data.origin), regressors, group, exposure)
    for words, column in ("regressors go", regressors), ("group goes", group), ("exposure goes", exposure):
        if column is not None:
            raise HidaError(f"{words} with times; without t, those of the data are used")
    return function(None)


def draw(function: Callable[[int, int], Array], shape: tuple[int, ...], draws: int | None, seed: Seed) -> Array:
    """Draws of one shape. Without a number of them, one draw and no axis for it."""
    number = 1 if draws is None else count(draws, "draws")
    # NumPy raises MemoryError where the native code would abort.
    np.empty((number, *shape))
    found = function(number, int(np.random.default_rng(seed).integers(2**63)))
    return found.reshape(shape if draws is None else (number, *shape))
