"""Arrays with units, from astropy or pint. The native module sees numbers, so units that meet must agree."""

from __future__ import annotations

import contextlib
import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

from ._hida import HidaError

#: The unit of dates and durations.
DAY = "d"

PLAIN_TYPES = {float, int, bool, np.float64}

_VARIANCES = ("variance", "noise_variance")
#: Which field of :class:`Units` an argument of each name has to agree with.
_ROLES = {
    **dict.fromkeys(("t", "tau", "X", "sites", "length_scale", "period", "lag", "exposure"), "time"),
    **dict.fromkeys(("y", "Y", "mean", "offset", "mean_error", "mixing", *_VARIANCES), "value"),
    "regressors": "regressors",
}


def unit_of(values: Any) -> Any:
    """None without one. A text that astropy did not recognise is only a label."""
    if isinstance(values, list | tuple) and not set(map(type, values)) <= PLAIN_TYPES:
        units = {str(unit): unit for unit in map(unit_of, values) if unit is not None}
        if len(units) > 1:
            raise HidaError(f"one list has the unit {' and the unit '.join(units)}; convert them to one with .to()")
        return next(iter(units.values()), None)
    if type(values).__module__.startswith("xarray"):
        values = values.data
    for unit in getattr(values, "unit", None), getattr(values, "units", None):
        if type(unit).__name__.endswith("Unit") and type(unit).__name__ != "UnrecognizedUnit":
            return unit
    return None


def _factor(unit: Any, target: Any) -> float | None:
    try:
        converted = (1.0 * unit).to(target)
    except (AttributeError, TypeError, ValueError):
        return None
    return float(getattr(converted, "magnitude", getattr(converted, "value", converted)))


def check_plain(unit: Any, name: str, time: str = DAY) -> None:
    """Only the unit in which times count, and its inverse, can be taken as plain numbers."""
    if str(unit) != time and not any(_factor(unit, plain) == 1 for plain in (time, f"1/{time}", f"rad/{time}", "")):
        advice = f'convert it with .to("{time}"), or ' if _factor(unit, time) else ""
        raise HidaError(
            f"{name} has the unit {unit}, which cannot be checked against those it meets: {advice}"
            "pass plain numbers (.value), in the same unit wherever they meet"
        )


def _of_differences(unit: Any) -> Any:
    """The unit of an error: for AB magnitudes plain ones, and for pint's degrees Celsius, no offset."""
    if type(unit).__module__.startswith("pint"):
        # Only units with an offset have such a partner.
        with contextlib.suppress(AttributeError):
            return type(unit)(f"delta_{unit:D}")
    return getattr(unit, "function_unit", unit)


def factor_to_values(unit: Any, of_values: Any, name: str) -> float:
    """What takes numbers in ``unit`` to the unit of the values, which may be None."""
    target = "" if of_values is None else _of_differences(of_values)
    factor = _factor(_of_differences(unit), target)
    if factor is None or (of_values is None and factor != 1):
        theirs = "none" if of_values is None else f"the unit {of_values}"
        raise HidaError(f"{name} has the unit {unit}, but the values have {theirs}; give both in the same way")
    return factor


def factor_to_times(unit: Any, of_times: str | None) -> float | None:
    """What takes numbers in ``unit`` to the unit of the times, if both are known and can be converted."""
    return None if unit is None or of_times is None else _factor(unit, of_times)


class Units(NamedTuple):
    """What a model's plain numbers stand for, where its parameters or its data have said so."""

    time: str | None = None
    value: str | None = None
    regressors: str | None = None
    #: Whether they are those of data. Plain numbers are then taken to be in them.
    of_data: bool = False

    def adding(self, name: str, unit: Any) -> Units:
        """With one more parameter."""
        return self._with(name, *self._label(name, unit))

    def joined(self, other: Units) -> Units:
        """Those of a sum of two kernels."""
        units = self._with("one kernel", "time", other.time)._with("one kernel", "value", other.value)
        return units._replace(of_data=other.of_data if self == PLAIN else self.of_data and units == self)

    def times(self, other: Units) -> Units:
        """Those of a product of two kernels."""
        if self.value and other.value:
            return self._replace(value=None).joined(other._replace(value=None))
        return self.joined(other)

    def admitting(self, name: str, unit: Any) -> Units:
        """With some data, or with what a prediction is asked at."""
        role, label = self._label(name, unit)
        known = role and getattr(self, role)
        if label is None and known not in (None, DAY) and not self.of_data:
            raise HidaError(f"the model has the unit {known}, but {name} has none; give both in the same way")
        if role == "time" and known is None and label not in (None, DAY):
            if self.of_data:
                raise HidaError(f"{name} has the unit {label}, but the data's had none; give both in the same way")
            warn(f"{name} has the unit {label}, so the model's plain length scales and periods are taken in {label}")
        return self._with(name, role, label)

    def settled(self) -> Units:
        """Those of a posterior, once its data are admitted."""
        return self._replace(of_data=True)

    def fitted(self) -> Units:
        """Those of a model that was fitted to such data. Plain data do not bind it."""
        return self.settled() if self.time or self.value or self.regressors else PLAIN

    def _label(self, name: str, unit: Any) -> tuple[str | None, str | None]:
        """The field that an argument has to agree with, and its unit as that would spell it."""
        # As in ``kernel[0].period`` and ``lag[B]``.
        last = name.partition("[")[0] if name.endswith("]") else name.rpartition(".")[2]
        role = _ROLES.get(last)
        if unit is not None and role is None:
            check_plain(unit, name, self.time or DAY)
        if role is None or unit is None or unit is DAY:
            return role, unit if role else None
        unit = unit**0.5 if last in _VARIANCES else _of_differences(unit)
        if _factor(unit, "") == 1:
            return role, None
        spellings = (one for one in (getattr(self, role), DAY) if one and _factor(unit, one) == 1)
        return role, next(spellings, str(unit))

    def _with(self, name: str, role: str | None, label: Any) -> Units:
        known = role and getattr(self, role)
        if role is None or label is None or label == known:
            return self
        if known is not None:
            raise HidaError(f"{name} has the unit {label}, but meets the unit {known}; convert one of them with .to()")
        return self._replace(**{role: label})


PLAIN = Units()


def warn(message: str) -> None:
    """Blames the caller's line, however deep in this package the call has gone."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("hida."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
