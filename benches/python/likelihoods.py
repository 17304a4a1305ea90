"""Poisson and Bernoulli data to convergence, beside BayesNewton and GPBoost, on one core.

The model is a Matérn-3/2 term with known parameters, at 100,000 irregular times. Each library starts from its
prior, and gives the approximate marginal likelihood. Compiling and set-up are left out. Then hida alone is run up
to 10⁷ points. It writes target/bench/likelihoods.md.
"""

import multiprocessing
import os
import resource
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

os.environ |= {"RAYON_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "JAX_ENABLE_X64": "1"}
# JAX has no setting that holds it to one thread.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import numpy as np
from numpy.typing import NDArray
from results import save

import hida

Array = NDArray[np.float64]
#: Gives the log marginal likelihood.
Job = Callable[[], float]

ROWS, ROUNDS = 100_000, 9
VARIANCE, LENGTH = 1.0, 20.0
KERNEL = hida.HidaMatern(order=1, variance=VARIANCE, length_scale=LENGTH)
#: BayesNewton has converged when no mean moves by more deviations than this, which is ten times hida's limit.
SETTLED = 1e-3
LIKELIHOODS = {
    "Poisson": hida.Poisson(),
    "Bernoulli, logit": hida.Binomial("logit"),
    "Bernoulli, probit": hida.Binomial("probit"),
}
OTHERS = {"negative binomial": hida.NegativeBinomial(3.0), "Student-t": hida.StudentT(4.0), "limits": None}


class Rows(NamedTuple):
    t: Array
    y: Array
    censored: Array | None = None


def simulated(name: str, rows: int) -> Rows:
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.uniform(0.5, 1.5, rows))
    f = hida.GaussianProcess(KERNEL).sample(t, seed=rng)
    if name == "limits":
        y = f + 0.3 * rng.normal(size=rows)
        return Rows(t, np.maximum(y, -0.5), np.where(y < -0.5, -1.0, 0.0))
    draws: dict[str, Callable[[], Any]] = {
        "Poisson": lambda: rng.poisson(np.exp(f)),
        "Bernoulli, logit": lambda: f > rng.logistic(size=rows),
        "Bernoulli, probit": lambda: f > rng.normal(size=rows),
        "negative binomial": lambda: rng.poisson(np.exp(f) * rng.gamma(3.0, 1 / 3, rows)),
        "Student-t": lambda: f + 0.3 * rng.standard_t(4.0, rows),
    }
    return Rows(t, draws[name]().astype(np.float64))


def with_hida(name: str, rows: Rows) -> Job:
    noise = 0.09 if name in ("Student-t", "limits") else 0.0
    gp = hida.GaussianProcess(KERNEL, noise, likelihood=(LIKELIHOODS | OTHERS)[name])
    return lambda: gp.log_likelihood(rows.t, rows.y, censored=rows.censored)


def imported_bayesnewton() -> tuple[Any, Any]:
    import jax

    # BayesNewton still asks for this name.
    jax.numpy.DeviceArray = jax.Array
    import bayesnewton
    import objax

    return bayesnewton, objax


def with_bayesnewton(name: str, rows: Rows, method: str) -> Job:
    bayesnewton, objax = imported_bayesnewton()
    kinds = bayesnewton.likelihoods
    likelihood = kinds.Poisson(link="exp") if name == "Poisson" else kinds.Bernoulli(link=name.split()[-1])
    kernel = bayesnewton.kernels.Matern32(variance=VARIANCE, lengthscale=LENGTH)
    model = getattr(bayesnewton.models, method)(
        kernel=kernel, likelihood=likelihood, X=rows.t, Y=rows.y, parallel=False
    )
    at_prior = model.vars().tensors()

    def step() -> tuple[Any, Any]:
        model.inference(lr=1.0)
        return model.posterior_mean.value, model.posterior_variance.value

    compiled_step, energy = objax.Jit(step, model.vars()), objax.Jit(lambda: model.energy(), model.vars())

    def job() -> float:
        model.vars().assign(at_prior)
        before = np.zeros(1)
        for _ in range(100):
            mean, variance = map(np.asarray, compiled_step())
            if np.max(np.abs(mean - before) / np.sqrt(variance)) < SETTLED:
                return -float(energy())
            before = mean
        return float("nan")

    return job


def with_gpboost(name: str, rows: Rows, neighbours: int, inversion: str) -> Job:
    import gpboost

    model = gpboost.GPModel(
        gp_coords=rows.t,
        cov_function="matern",
        cov_fct_shape=1.5,
        likelihood=name.lower().replace(", ", "_"),
        gp_approx="vecchia",
        vecchia_ordering="none",
        num_neighbors=neighbours,
        matrix_inversion_method=inversion,
        num_parallel_threads=1,
    )
    return lambda: -float(model.neg_log_likelihood(cov_pars=np.array([VARIANCE, LENGTH]), y=rows.y))


def timed(job: Job) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def against_peers(name: str) -> list[str]:
    rows = simulated(name, ROWS)
    jobs = {
        "hida, EP": with_hida(name, rows),
        "BayesNewton, EP": with_bayesnewton(name, rows, "MarkovExpectationPropagationGP"),
        "BayesNewton, Laplace": with_bayesnewton(name, rows, "MarkovLaplaceGP"),
        "GPBoost, Laplace, 4 neighbours": with_gpboost(name, rows, 4, "cholesky"),
        "GPBoost, Laplace, 20 neighbours": with_gpboost(name, rows, 20, "cholesky"),
    }
    values = {library: job() for library, job in jobs.items()}
    # In turns, so that a slow spell meets all alike.
    rounds = [{library: timed(job) for library, job in jobs.items()} for _ in range(ROUNDS)]
    best = {library: min(one[library] for one in rounds) for library in jobs}
    own = best["hida, EP"]
    return [f"| {name} | {it} | {best[it]:.3f} | {best[it] / own:.1f} | {values[it]:.2f} |" for it in jobs]


def cost(name: str, count: int) -> str:
    """Microseconds and bytes for each row. It runs in a process of its own, whose peak is then this job's."""
    job = with_hida(name, simulated(name, count))
    in_bytes = 1 if sys.platform == "darwin" else 1024
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    seconds = min(timed(job) for _ in range(3 if count < 10**7 else 1))
    grown = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) * in_bytes
    return f"{1e6 * seconds / count:.2f} µs, {grown / count:.0f} B"


def main() -> None:
    lines = ["| Likelihood | 10⁵ rows | 10⁶ | 10⁷ |", "|---|---|---|---|"]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for name in LIKELIHOODS | OTHERS:
            lines.append(f"| {name} | {' | '.join(pool.apply(cost, (name, 10**power)) for power in (5, 6, 7))} |")
            print(lines[-1], flush=True)
    lines += ["", "| Likelihood | Library | Seconds | Over hida | Log marginal likelihood |", "|---|---|---|---|---|"]
    for name in LIKELIHOODS:
        lines += (found := against_peers(name))
        print("\n".join(found), flush=True)
    save("likelihoods.md", lines)


if __name__ == "__main__":
    main()
