"""How good fits under the other likelihoods are: flares, false alarms, and the coal-mine disasters.

The last needs the file of their dates as an argument; it is data/coal.txt in BayesNewton's repository. It writes
target/bench/likelihood_fits.md.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from likelihoods import KERNEL, Array, imported_bayesnewton
from results import save

import hida

SEEDS, BINS, FOLDS = 40, 333, 10
#: From the training rows and the test rows to the latter's negative log predictive density.
Judge = Callable[[Array, Array, Array, Array], float]


def flare_errors(seed: int) -> list[float]:
    """The error of a Student-t fit and of a Gaussian one with flares, over that of a Gaussian one without."""
    rng = np.random.default_rng(seed)
    t = np.sort(rng.uniform(0, 100, 600))
    curve = np.sin(t / 5) + 0.5 * np.cos(t / 2.3)
    clean = curve + 0.1 * rng.normal(size=len(t))
    flared = clean.copy()
    flared[rng.choice(len(t), 5, replace=False)] += 120 * 0.1

    def error(y: Array, likelihood: hida.Likelihood | None = None) -> float:
        gp = hida.GaussianProcess(hida.HidaMatern(2, 1.0, 5.0), 0.1, likelihood=likelihood).fit(t, y)
        return float(np.sqrt(np.mean((gp.condition(t, y).predict()[0] - curve) ** 2)))

    return [error(flared, hida.StudentT()) / error(clean), error(flared) / error(clean)]


def false_alarms(likelihood: hida.Likelihood | None, draw: Callable[[np.random.Generator, Array], Any]) -> str:
    """How often the automatic fit reports a cycle, or correlation, in 1,000 rows that have neither."""
    cycles = correlations = 0
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        t = np.sort(rng.uniform(0, 1000, 1000))
        gp = hida.fit(t, draw(rng, hida.GaussianProcess(KERNEL).sample(t, seed=rng)), likelihood=likelihood)
        assert gp.report is not None
        cycles += any("period" in name for name in gp.parameter_names)
        correlations += any("correlation" in warning for warning in gp.report.warnings)
    return f"{cycles} | {correlations}"


def by_hida(t: Array, y: Array, new_t: Array, new_y: Array) -> float:
    gp = hida.GaussianProcess(hida.HidaMatern(2, 1.0, 4.0), likelihood=hida.Poisson()).fit(t, y)
    return -float(gp.condition(t, y).log_predictive_density(new_t, new_y).mean())


def by_bayesnewton(t: Array, y: Array, new_t: Array, new_y: Array) -> float:
    """With its authors' starting values, steps and learning rates for these data."""
    bayesnewton, objax = imported_bayesnewton()
    model = bayesnewton.models.MarkovExpectationPropagationGP(
        kernel=bayesnewton.kernels.Matern52(variance=1.0, lengthscale=4.0),
        likelihood=bayesnewton.likelihoods.Poisson(binsize=np.min(np.diff(t))),
        X=t,
        Y=y,
        parallel=False,
    )
    adam, slopes = objax.optimizer.Adam(model.vars()), objax.GradValues(model.energy, model.vars())

    def step() -> None:
        model.inference(lr=0.5)
        adam(0.2, slopes()[0])

    compiled_step = objax.Jit(step, model.vars() + adam.vars())
    for _ in range(500):
        compiled_step()
    return float(model.negative_log_predictive_density(X=new_t[:, None], Y=new_y[:, None]))


def on_coal(path: str) -> list[str]:
    events = np.loadtxt(path)
    t, width = np.linspace(events.min(), events.max(), BINS, retstep=True)
    y = np.bincount(np.rint((events - t[0]) / width).astype(int)).astype(np.float64)

    def cross_validated(judge: Judge, seed: int | None) -> float:
        fold = np.arange(BINS) % FOLDS
        fold = fold if seed is None else np.random.default_rng(seed).permutation(fold)
        return float(np.mean([judge(t[fold != k], y[fold != k], t[fold == k], y[fold == k]) for k in range(FOLDS)]))

    lines = ["| Folds | hida | BayesNewton |", "|---|---|---|"]
    for seed in (None, 0, 1):
        name = "every tenth bin" if seed is None else f"random, seed {seed}"
        lines.append(f"| {name} | {cross_validated(by_hida, seed):.4f} | {cross_validated(by_bayesnewton, seed):.4f} |")
    found = [cross_validated(by_hida, seed) for seed in range(SEEDS)]
    return [*lines, f"| {SEEDS} random splits | {np.mean(found):.4f}, from {min(found):.4f} to {max(found):.4f} | |"]


def main() -> None:
    warnings.simplefilter("ignore")
    ratios = np.array([flare_errors(seed) for seed in range(SEEDS)])
    lines = ["| With flares | Mean ratio | Worst |", "|---|---|---|"]
    for name, own in zip(["Student-t", "Gaussian"], ratios.T, strict=True):
        lines.append(f"| {name} | {own.mean():.2f} | {own.max():.2f} |")

    kinds: dict[str, tuple[hida.Likelihood | None, Callable[[np.random.Generator, Array], Any]]] = {
        "Gaussian, as noisy as Bernoulli": (None, lambda rng, f: rng.normal(f, 2.2)),
        "Poisson": (hida.Poisson(), lambda rng, f: rng.poisson(np.exp(f))),
        "Poisson, rare": (hida.Poisson(), lambda rng, f: rng.poisson(np.exp(f - 3))),
        "negative binomial": (hida.NegativeBinomial(), lambda rng, f: rng.poisson(rng.gamma(3, np.exp(f)))),
        "Bernoulli": (hida.Binomial(), lambda rng, f: rng.logistic(f) > 0),
        "Student-t": (hida.StudentT(), lambda rng, f: f + 0.2 * rng.standard_t(2.5, len(f))),
    }
    lines += ["", f"| Of {SEEDS} fits | False cycles | False warnings of correlation |", "|---|---|---|"]
    lines += [f"| {name} | {false_alarms(*kind)} |" for name, kind in kinds.items()]
    for path in sys.argv[1:]:
        lines += ["", *on_coal(path)]
    print("\n".join(lines))
    save("likelihood_fits.md", lines)


if __name__ == "__main__":
    main()
