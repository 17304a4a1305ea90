"""Drawing a posterior with matplotlib. The native module has chosen what each panel shows."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ._arrays import Array
from ._likelihoods import Binomial, Likelihood, is_for_counts

#: Heights of the panels, in inches.
_DATA, _DETAILS, _COMPONENT = 4.0, 2.6, 1.5
#: So many groups have a colour and a name of their own.
_MOST_NAMED = 9


def figure(overview: dict[str, Any], groups: list[str], has_dates: bool, likelihood: Likelihood | None) -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plotting needs matplotlib: pip install 'hida[plot]'") from error

    def axis(times: Array) -> Any:
        return (times * 86400e6).round().astype("datetime64[us]") if has_dates else times

    folds, spectrum = overview["folds"], overview["spectrum"]
    details = len(folds) + (spectrum is not None)
    components = [one for one in overview["components"] if len(overview["components"]) > 1 or one["is_excerpt"]]
    heights = [_DATA, *[_DETAILS] * (details > 0), *[_COMPONENT] * len(components)]
    drawn = pyplot.figure(figsize=(10, sum(heights)), layout="constrained")
    rows = iter(drawn.add_gridspec(len(heights), 1, height_ratios=heights))

    _main(drawn.add_subplot(next(rows)), overview, axis, groups, likelihood)

    if details:
        places = iter(next(rows).subgridspec(1, details))
        for fold in folds:
            _fold(drawn.add_subplot(next(places)), fold, len(groups))
        if spectrum is not None:
            _spectrum(drawn.add_subplot(next(places)), spectrum)
    for index, component in enumerate(components):
        panel = drawn.add_subplot(next(rows))
        _curve(panel, axis(component["curve"]["at"]), component["curve"], f"C{index + 1}")
        panel.set_title(_title(index, component), loc="left", fontsize="medium")
    return drawn


def _main(
    panel: Any, overview: dict[str, Any], axis: Callable[[Array], Any], groups: list[str], likelihood: Likelihood | None
) -> None:
    time, value, whole = axis(overview["time"]), overview["value"], overview["whole"]
    sides = overview["censored"] if len(overview["censored"]) else np.zeros(len(value))
    _points(panel, time, overview | {"value": np.where(sides == 0, value, np.nan)}, len(groups))
    data = "data" if overview["pooled"] is None else f"data, pooled over {overview['pooled']:.3g}"
    names = [*(groups or [data])[:_MOST_NAMED], *["other groups"] * (len(groups) > _MOST_NAMED)]
    for side, marker, name in (-1, "v", "upper limits"), (1, "^", "lower limits"):
        if side in sides:
            panel.plot(time[sides == side], value[sides == side], marker, color="0.55", markersize=4)
            names.append(name)

    _band(panel, axis(whole["at"]), whole["middle"], (whole["lower"], whole["upper"]), "C0")
    hides = overview["hides_fast_parts"]
    included = ["fast parts"] * hides + ["the median noise" if groups else "noise"] * (likelihood is None)
    over = f" over {overview['exposure']:.3g}" if overview["exposure"] else ""
    names.append(("median" if is_for_counts(likelihood) else "mean") + over + " without fast parts" * hides)
    names.append(f"95 % band with {' and '.join(included)}" if included else "95 % band")
    if is_for_counts(likelihood):
        panel.set_ylabel("probability" if isinstance(likelihood, Binomial) else "rate")

    # A label is the user's text: it is no formula, and may start with an underscore.
    marks = [*panel.lines, *panel.collections]
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": min(len(marks), 4), "frameon": False}
    legend = panel.legend(marks, [" "] * len(marks), **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def _title(index: int, component: dict[str, Any]) -> str:
    period = "" if component["period"] is None else f", period {component['period']:.6g}"
    notes = ", plus the mean" * component["has_mean"] + " (a part of the time)" * component["is_excerpt"]
    return f"Component {index}{period}{notes}"


def _points(panel: Any, x: Any, rows: dict[str, Any], groups: int) -> None:
    """One line of dots, or one for each group."""
    y, group = rows["value"], np.array(rows["group"])
    is_dense = len(y) > 5000
    style = {"markersize": 1 if is_dense else 3, "rasterized": is_dense}
    if not groups:
        panel.plot(x, y, ".", color="0.5" if is_dense else "0.15", **style)
    for place in range(min(groups, _MOST_NAMED + 1)):
        shown = np.minimum(group, _MOST_NAMED) == place
        panel.plot(x[shown], y[shown], ".", color=f"C{1 + place}" if place < _MOST_NAMED else "black", **style)


def _curve(panel: Any, x: Any, curve: dict[str, Array], colour: str) -> None:
    mean, reach = curve["mean"], 1.96 * np.sqrt(curve["variance"])
    _band(panel, x, mean, (mean - reach, mean + reach), colour)


def _band(panel: Any, x: Any, middle: Array, edges: tuple[Array, Array], colour: str) -> None:
    panel.plot(x, middle, color=colour, linewidth=1)
    panel.fill_between(x, *edges, color=colour, alpha=0.25, linewidth=0)


def _fold(panel: Any, fold: dict[str, Any], groups: int) -> None:
    _points(panel, fold["phase"], fold, groups)
    _curve(panel, fold["curve"]["at"], fold["curve"], "C0" if groups else f"C{fold['component'] + 1}")
    panel.set_title(f"Folded at {fold['period']:.7g}", loc="left", fontsize="medium")
    panel.set_xlabel("phase")


def _spectrum(panel: Any, spectrum: dict[str, Array]) -> None:
    panel.loglog(spectrum["frequency"], spectrum["observed"], color="0.65", linewidth=0.6, label="periodogram")
    panel.loglog(spectrum["frequency"], spectrum["model"], color="C0", linewidth=1.2, label="model")
    panel.set_ylim(bottom=0.03 * spectrum["model"].min())
    panel.set_title("Spectrum", loc="left", fontsize="medium")
    panel.set_xlabel("frequency")
    panel.legend(frameon=False, fontsize="small")
