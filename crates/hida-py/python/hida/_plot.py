"""Drawing a posterior with matplotlib. The native module has chosen what each panel shows."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._arrays import Array

#: Heights of the panels, in inches.
_DATA, _DETAILS, _COMPONENT = 4.0, 2.6, 1.5
#: So many groups have a colour and a name of their own.
_MOST_NAMED = 9


def figure(overview: dict[str, Any], groups: list[str], has_dates: bool) -> Any:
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

    main = drawn.add_subplot(next(rows))
    _points(main, axis(overview["time"]), overview, len(groups))
    noise = "the median noise" if groups else "noise"
    labels = ("mean", f"95 % band with {noise}")
    if overview["hides_fast_parts"]:
        labels = ("mean without fast parts", f"95 % band with fast parts and {noise}")
    _curve(main, axis(overview["whole"]["at"]), overview["whole"], "C0")
    # A label is the user's text: it is no formula, and may start with an underscore.
    marks = [*main.lines, *main.collections]
    names = [*(groups or ["data"])[:_MOST_NAMED], *["other groups"] * (len(groups) > _MOST_NAMED), *labels]
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": min(len(marks), 4), "frameon": False}
    legend = main.legend(marks, [" "] * len(marks), **place)
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)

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
    panel.plot(x, mean, color=colour, linewidth=1)
    panel.fill_between(x, mean - reach, mean + reach, color=colour, alpha=0.25, linewidth=0)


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
