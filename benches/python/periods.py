"""The period search on simulated surveys, its false alarms on red noise, and its time. All on one thread."""

import os
import time
from collections.abc import Callable
from typing import NamedTuple

os.environ["RAYON_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np
from numpy.typing import NDArray
from results import save
from scipy.signal import lombscargle

import hida

Array = NDArray[np.float64]
STARS, RED_SERIES = 100, 200
SHORTEST, LONGEST = 0.2, 1.2


class Curve(NamedTuple):
    t: Array
    y: Array
    error: Array | None = None


def star(rng: np.random.Generator) -> tuple[Curve, float]:
    """A pulsating star, seen near the meridian on 40 to 70 autumn nights of nine years."""
    rows = rng.integers(40, 71)
    nights = rng.choice(np.add.outer(365 * np.arange(9), np.arange(90)).ravel(), rows, replace=False)
    t = np.sort(nights * 0.99727 + rng.normal(0, 0.04, rows))
    is_skewed = rng.random() < 0.75
    period = rng.uniform(0.45, 0.8) if is_skewed else rng.uniform(0.25, 0.42)
    phase = (t / period + rng.random()) % 1
    rise = rng.uniform(0.1, 0.2) if is_skewed else rng.uniform(0.35, 0.5)
    shape = np.where(phase < rise, np.cos(np.pi * phase / rise), -np.cos(np.pi * (phase - rise) / (1 - rise)))
    error = rng.uniform(0.01, 0.15) * rng.uniform(0.6, 1.6, rows)
    return Curve(t, rng.uniform(0.15, 0.6) * shape + error * rng.normal(size=rows), error), period


def sharp_periods(gp: hida.GaussianProcess) -> list[float]:
    """Those that keep their phase for a period at least, the strongest first."""
    values = dict(zip(gp.parameter_names, gp.parameters, strict=True))
    parts = [name.removesuffix("period") for name in values if name.endswith(".period")]
    return [values[f"{part}period"] for part in parts if values[f"{part}length_scale"] > values[f"{part}period"]]


def bounded(curve: Curve) -> list[float]:
    start = hida.GaussianProcess(hida.Periodic(1.0, 0.5, 1.0), 0.01)
    return [start.fit(*curve, search=True, bounds={"*.period": (SHORTEST, LONGEST)}).parameters[1]]


def automatic(curve: Curve) -> list[float]:
    return sharp_periods(hida.fit(*curve))


def by_lomb_scargle(curve: Curve) -> list[float]:
    assert curve.error is not None
    frequencies = np.arange(1 / LONGEST, 1 / SHORTEST, 0.2 / np.ptp(curve.t))
    power = lombscargle(curve.t, curve.y, 2 * np.pi * frequencies, weights=curve.error**-2, floating_mean=True)
    return [1 / frequencies[power.argmax()]]


def red_noise(rng: np.random.Generator) -> Curve:
    """Of any order, memory and noise, on 100 to 1,000 even or random times."""
    rows = int(10 ** rng.uniform(2, 3))
    t = np.arange(float(rows)) if rng.random() < 0.5 else np.sort(rng.uniform(0, rows, rows))
    kernel = hida.HidaMatern(int(rng.integers(3)), 1.0, rows * 10 ** rng.uniform(-2, -0.5))
    return Curve(
        t, hida.GaussianProcess(kernel).sample(t, seed=rng) + 10 ** rng.uniform(-1.5, 0) * rng.normal(size=rows)
    )


def timed_curves(rng: np.random.Generator) -> dict[str, tuple[Curve, list[float]]]:
    """Each with the periods that it has."""

    def wave(t: Array, period: float) -> Array:
        return np.sin(2 * np.pi * t / period + period)

    def noise(t: Array, length_scale: float, white: float) -> Array:
        red = hida.GaussianProcess(hida.HidaMatern(1, 1.0, length_scale)).sample(t, seed=rng)
        return red + white * rng.normal(size=len(t))

    months, hours, samples = np.arange(300.0), np.arange(6000.0), np.arange(600.0)
    many = np.cumsum(rng.uniform(0.5, 1.5, 10**6))
    tides = {12.4206: 6.0, 12.0: 1.4, 12.6583: 1.4, 23.9345: 1.0, 25.8193: 0.5}
    level = sum(size * wave(hours, period) for period, size in tides.items()) + noise(hours, 30, 0.2)
    season = 0.01 * months + 2 * wave(months, 12) + wave(months, 6) + 0.5 * wave(months, 4)
    return {
        "300 seasonal months": (Curve(months, season + noise(months, 30, 0.3)), [12]),
        "a square wave of 600 rows": (Curve(samples, np.sign(wave(samples, 75.3)) + noise(samples, 1e4, 0.02)), [75.3]),
        "6,000 hours of tides": (Curve(hours, level), list(tides)),
        "10⁶ irregular rows": (Curve(many, wave(many, 50) + 0.02 * wave(many, 7.7) + noise(many, 500, 0.5)), [50, 7.7]),
    }


def timed(job: Callable[[Curve], list[float]], curve: Curve) -> tuple[list[float], float]:
    started = time.process_time()
    return job(curve), time.process_time() - started


def has(found: list[float], period: float) -> bool:
    return any(abs(one / period - 1) < 1e-3 for one in found)


def main() -> None:
    lines = ["job,found,of,mean_seconds,most_seconds"]

    def report(job: str, hits: list[bool], seconds: list[float]) -> None:
        lines.append(f'"{job}",{sum(hits)},{len(hits)},{np.mean(seconds):.2f},{max(seconds):.2f}')
        print(lines[-1], flush=True)

    print(lines[0])
    rng = np.random.default_rng(1)
    stars = [star(rng) for _ in range(STARS)]
    for name, job in ("periodic(), bounded", bounded), ("automatic", automatic), ("Lomb-Scargle", by_lomb_scargle):
        runs = [timed(job, curve) for curve, _ in stars]
        hits = [has(found[:1], period) for (found, _), (_, period) in zip(runs, stars, strict=True)]
        report(f"stars, {name}", hits, [seconds for _, seconds in runs])
    runs = [timed(automatic, red_noise(rng)) for _ in range(RED_SERIES)]
    report("red noise with a sharp period", [bool(found) for found, _ in runs], [seconds for _, seconds in runs])
    for name, (curve, periods) in timed_curves(rng).items():
        found, seconds = timed(automatic, curve)
        report(name, [has(found, period) for period in periods], [seconds])
    save("periods.csv", lines)


if __name__ == "__main__":
    main()
