"""What a fit is asked, and what it reports."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

from . import _hida

#: Called with the evaluations so far and the best log-likelihood, if known. A true result stops the fit.
Progress: TypeAlias = Callable[[int, float | None], object] | None
Names: TypeAlias = str | Iterable[str]
Bounds: TypeAlias = Mapping[str, tuple[float | None, float | None]] | None
Setting: TypeAlias = tuple[float | None, bool, float, float]

FREE: Setting = (None, False, 0.0, math.inf)


@dataclass(frozen=True)
class Estimate:
    """One parameter. It has no standard error if it was held, is at a bound, or is not determined."""

    value: float
    standard_error: float | None
    at_bound: bool


@dataclass(frozen=True)
class Report:
    """How a fit went. ``stop`` is "converged", "stalled", "evaluation limit" or "cancelled"."""

    estimates: dict[str, Estimate]
    log_likelihood: float
    evaluations: int
    stop: str

    @staticmethod
    def _of(native: tuple[list[tuple[str, float, float | None, bool]], float, int, str]) -> Report:
        return Report(
            {name: Estimate(value, error, at_bound) for name, value, error, at_bound in native[0]}, *native[1:]
        )

    def __str__(self) -> str:
        def line(name: str, found: Estimate) -> str:
            error = "" if found.standard_error is None else f" ± {found.standard_error:.2g}"
            return f"{name:<28}{found.value:.6g}{error}{' (at its bound)' * found.at_bound}"

        head = f"log-likelihood {self.log_likelihood:.3f} ({self.stop} after {self.evaluations} evaluations)"
        return "\n".join([head, *(line(name, found) for name, found in self.estimates.items())])


@dataclass
class Request:
    """What the native tuner reads. With neither families nor a kernel, it chooses the components."""

    families: list[tuple[str, int]] | None = None
    kernel: _hida.Kernel | None = None
    settings: list[tuple[int, str, Setting]] = field(default_factory=list)
    noise: Setting = FREE
    held_mean: float | None = None
    trend: bool = False
    max_evaluations: int | None = None
    progress: Progress = None

    def set(self, parameters: Mapping[str, float], hold: Names, bounds: Bounds, search: bool) -> None:
        """Starts each parameter at its value, or if ``search``, from the data."""
        held = matching(hold, list(parameters))
        limits = {
            name: ends for pattern, ends in (bounds or {}).items() for name in matching(pattern, list(parameters))
        }
        for name, value in parameters.items():
            lower, upper = limits.get(name, (None, None))
            lower, upper = lower or 0.0, math.inf if upper is None else upper
            start = value if name in held else None if search or value <= 0 else min(max(value, lower), upper)
            setting = (start, name in held, lower, upper)
            if name == "noise_variance":
                self.noise = setting
            elif name in limits and (name == "mean" or name.endswith("sine")):
                raise _hida.HidaError(f"{name} cannot be bounded")
            elif name == "mean":
                self.held_mean = value if name in held else None
            elif not name.endswith("sine") and (self.families or search or name in held or name in limits):
                index, parameter = name.removeprefix("kernel[").split("].")
                self.settings.append((int(index), parameter, setting))


def matching(patterns: Names, names: Sequence[str]) -> list[str]:
    """The names that match, where ``*`` stands for anything. A pattern that matches none is a mistake."""
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        matches = [name for name in names if re.fullmatch(re.escape(pattern).replace(r"\*", ".*"), name)]
        if not matches:
            raise _hida.HidaError(f"there is no parameter {pattern!r}; there are {', '.join(names)}")
        found += matches
    return found
