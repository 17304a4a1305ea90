"""Arrays with units, from astropy or pint. A model has none, so a unit is never just dropped."""

import contextlib
from typing import Any

from ._hida import HidaError


def unit_of(values: Any) -> Any:
    """None without one. A text that astropy did not recognise is only a label."""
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


def check_plain(unit: Any, name: str) -> None:
    """Only the day, in which dates count, can be taken as a plain number."""
    if not any(_factor(unit, plain) == 1 for plain in ("d", "1/d", "rad/d", "")):
        advice = 'convert it with .to("d"), or ' if _factor(unit, "d") else ""
        raise HidaError(
            f"{name} has the unit {unit}, but a model keeps no units: {advice}"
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
