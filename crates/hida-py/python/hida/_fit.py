"""What a fit is asked, and what it reports."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, TypeAlias

from . import _hida
from ._arrays import number
from ._group import KINDS, groups_of_a_fit, kind_in
from ._labels import label
from ._units import Units
from .priors import Prior

#: Called with the evaluations so far and the best log-likelihood, if known. A true result stops the fit.
Progress: TypeAlias = Callable[[int, float | None], object] | None
Names: TypeAlias = str | Iterable[str]
Bounds: TypeAlias = Mapping[str, tuple[Any, Any]] | None
Priors: TypeAlias = Mapping[str, Prior] | None


@dataclass(frozen=True)
class Estimate:
    """One parameter. It has no standard error if it was held, is at a bound, or is not determined."""

    value: float
    standard_error: float | None
    at_bound: bool


@dataclass(frozen=True)
class Report:
    """How a fit went. ``stop`` is "converged", "stalled", "evaluation limit", "time limit" or "cancelled"."""

    estimates: dict[str, Estimate]
    log_likelihood: float
    evaluations: int
    stop: str
    #: Reasons to doubt the fit: outliers, correlation left in the residuals, rival periods and limits.
    warnings: tuple[str, ...] = ()
    #: The index of each outlier, or of each row that Student-t down-weights, the worst first; for several series,
    #: (series, index).
    outliers: tuple[Any, ...] = ()
    #: For a period with a close rival, such as an alias: its name and that other period.
    rival_periods: tuple[tuple[str, float], ...] = ()

    @staticmethod
    def _of(native: dict[str, Any]) -> Report:
        estimates = {name: Estimate(**found) for name, found in native.pop("estimates")}
        # The last regressor's also goes by the bare name.
        for name in [name for name in estimates if name.startswith("coefficient[")]:
            estimates["coefficient"] = estimates[name]
        is_shared = "series[1].mean" in estimates
        outliers = tuple(place if is_shared else place[1] for place in native.pop("outliers"))
        rivals = tuple(sorted(native.pop("rival_periods").items()))
        native["warnings"] = tuple(native["warnings"])
        return Report(estimates, **native, outliers=outliers, rival_periods=rivals)

    def __str__(self) -> str:
        def line(name: str, found: Estimate) -> str:
            error = "" if found.standard_error is None else f" ± {found.standard_error:.2g}"
            return f"{name:<28}{found.value:.6g}{error}{' (at its bound)' * found.at_bound}"

        head = f"log-likelihood {self.log_likelihood:.3f} ({self.stop} after {self.evaluations} evaluations)"
        lines = [line(name, found) for name, found in self.estimates.items() if name != "coefficient"]
        return "\n".join([head, *lines, *(f"warning: {text}" for text in self.warnings)])


@dataclass
class Request:
    """What the native tuner reads. Without a start, it chooses the components."""

    start: _hida.Process | None = None
    held: list[str] = field(default_factory=list)
    bounds: dict[str, tuple[float, float]] = field(default_factory=dict)
    held_in_groups: dict[str, float] = field(default_factory=dict)
    bounds_in_groups: list[tuple[str, tuple[float, float]]] = field(default_factory=list)
    per_group: list[str] | None = None
    reference: str | None = None
    priors: list[tuple[str, _hida.Prior]] = field(default_factory=list)
    search: bool = False
    trend: bool | None = None
    periods: list[float] = field(default_factory=list)
    has_dates: bool = False
    max_terms: int | None = None
    max_seconds: float | None = None
    max_evaluations: int | None = None
    progress: Progress = None
    likelihood: str | None = None

    @staticmethod
    def starting_at(
        start: _hida.Process,
        units: Units,
        hold: Names,
        bounds: Bounds,
        priors: Priors,
        labels: Sequence[str] = (),
        per_group: Names | None = None,
        reference: Any = None,
        **options: Any,
    ) -> Request:
        """``units`` and ``labels`` are those of the data."""
        kinds = kinds_of(per_group)
        values = dict(start.parameters())
        own = {name: value for name, value in values.items() if not kind_in(name)}
        # The fit's groups are those of the data, which the model may not have yet.
        for group, of_group in groups_of_a_fit(start.groups(), labels, kinds):
            own |= {f"{kind}[{group}]": value for kind, value in of_group.items()}
        held, limits = held_in_a_fit(hold, own), named_bounds(bounds, list(own), units)
        return Request(
            start,
            [name for name in held if not kind_in(name)],
            {name: ends for name, ends in limits if not kind_in(name)},
            {name: own[name] for name in held if kind_in(name)},
            [(name, ends) for name, ends in limits if kind_in(name)],
            kinds,
            reference_of(reference),
            named_priors(priors, list(own)),
            **options,
        )


def kinds_of(per_group: Names | None) -> list[str] | None:
    kinds = None if per_group is None else [per_group] if isinstance(per_group, str) else list(per_group)
    for kind in kinds or ():
        if kind not in KINDS:
            raise _hida.HidaError(f"per_group has {kind!r}, but a group may have {', '.join(KINDS)}")
    return kinds


def reference_of(reference: Any) -> str | None:
    return None if reference is None else label(reference) or ""


def _for_each_group(pattern: str) -> bool:
    """The native module knows in which groups such a parameter is fitted."""
    return kind_in(pattern) is not None and pattern.endswith("[*]")


def named_bounds(bounds: Bounds, names: Sequence[str], units: Units) -> list[tuple[str, tuple[float, float]]]:
    """None leaves a side open."""
    found = []
    for pattern, (lower, upper) in (bounds or {}).items():
        for name in [pattern] if _for_each_group(pattern) else matching(pattern, names):
            is_signed = kind_in(name) in ("offset", "scale", "lag") or re.fullmatch(r"mean|slope|coefficient.*", name)
            low = (-math.inf if is_signed else 0.0) if lower is None else number(units.settled(), name, lower)
            found.append((name, (low, math.inf if upper is None else number(units.settled(), name, upper))))
    return found


def named_priors(priors: Priors, names: Sequence[str]) -> list[tuple[str, _hida.Prior]]:
    """A fit may add a slope, coefficients and groups to the model, so those are left for it to check."""
    found = []
    for pattern, prior in (priors or {}).items():
        if not isinstance(prior, Prior):
            raise TypeError(f"the prior of {pattern} must come from hida.priors, but is {prior!r}")
        is_added = re.fullmatch(r"slope|coefficient\[\d+\]", pattern) or _for_each_group(pattern)
        is_of_group = kind_in(pattern) is not None and "*" not in pattern
        meant = [pattern] if is_added or is_of_group else matching(pattern, names)
        found += [(name, prior._native()) for name in meant]
    return found


def held_at(hold: Names, values: Mapping[str, float]) -> list[str]:
    """As :func:`matching`. A dictionary gives its names, but any other values in it would be lost."""
    for pattern, wanted in hold.items() if isinstance(hold, Mapping) else ():
        for name in matching(pattern, list(values)):
            is_same = wanted is not False and isinstance(wanted, Real) and wanted == values[name]
            if not (is_same or wanted is None or wanted is True):
                raise _hida.HidaError(
                    f"hold takes names, and would keep {name} at the model's {values[name]}, not at {wanted}; "
                    "build the model with that value"
                )
    return matching(hold, list(values))


def held_in_a_fit(hold: Names, values: Mapping[str, float]) -> list[str]:
    """As :func:`held_at`, less the sine parts, which follow their term's length scale and period."""
    held = held_at(hold, values)
    for term in (name.removesuffix("sine") for name in held if name.endswith(".sine")):
        if not {f"{term}length_scale", f"{term}period"} <= set(held):
            raise _hida.HidaError(f"{term}sine can only be held together with {term}length_scale and {term}period")
    return [name for name in held if not name.endswith(".sine")]


def matching(patterns: Names, names: Sequence[str]) -> list[str]:
    """The names that match, where ``*`` stands for anything. A pattern that matches none is a mistake."""
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        expression = re.escape(pattern).replace(r"\*", ".*")
        matches = [pattern] if pattern in names else [name for name in names if re.fullmatch(expression, name)]
        if not matches:
            kind = kind_in(pattern)
            is_lacking = kind is not None and all(kind_in(name) != kind for name in names)
            hint = f". Groups get their own {kind} from a fit with group= and per_group=" if is_lacking else ""
            raise _hida.HidaError(f"there is no parameter {pattern!r}; there are {', '.join(names)}{hint}")
        found += matches
    return found
