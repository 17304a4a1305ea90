"""Two instruments whose exposures overlap, beside smolgp, on one core.

The model is a Matérn term at 100,000 rows. smolgp is compiled beforehand and is told each row's instrument; hida
checks and schedules its rows in every call. It writes target/bench/exposures.md.
"""

import os
import time
from collections.abc import Callable
from typing import Any

os.environ |= {"RAYON_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "JAX_ENABLE_X64": "1"}
# JAX has no setting that holds it to one thread.
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})

import jax
import numpy as np
import smolgp
from results import save

import hida

ROWS, ROUNDS = 100_000, 3
LENGTH, NOISE = 3.0, 0.05
#: Each instrument's cadence and exposure.
INSTRUMENTS = np.array([[0.4, 0.35], [0.37, 0.11]])

RNG = np.random.default_rng(0)
_instrument = np.arange(ROWS) % 2
_time = np.arange(ROWS) // 2 * INSTRUMENTS[_instrument, 0] + RNG.uniform(0, 0.04, ROWS)
INSTRUMENT, T = _instrument[np.argsort(_time)], np.sort(_time)
WIDTH = INSTRUMENTS[INSTRUMENT, 1]
Y = np.sin(T) + NOISE**0.5 * RNG.normal(size=ROWS)


def with_hida(order: int) -> Callable[[], float]:
    return lambda: hida.GaussianProcess(hida.HidaMatern(order, 1.0, LENGTH), NOISE).log_likelihood(T, Y, exposure=WIDTH)


def with_smolgp(order: int) -> Callable[[], float]:
    family = [smolgp.kernels.IntegratedExp, smolgp.kernels.IntegratedMatern32, smolgp.kernels.IntegratedMatern52][order]

    def likelihood(length: Any, rows: Any, y: Any) -> Any:
        return smolgp.GaussianProcess(family(scale=length, num_insts=2), rows, noise=NOISE).log_probability(y)

    compiled, on_device = jax.jit(likelihood), jax.device_put(((T, WIDTH, INSTRUMENT), Y))
    return lambda: float(compiled(LENGTH, *on_device))


def seconds(job: Callable[[], float]) -> float:
    """The least of as many calls as start within half a second."""
    times: list[float] = []
    while sum(times) < 0.5:
        started = time.perf_counter()
        job()
        times.append(time.perf_counter() - started)
    return min(times)


def main() -> None:
    lines = ["| Order | hida | smolgp | Faster by | Log-likelihoods differ by |", "|---|---|---|---|---|"]
    for order in range(3):
        ours, theirs = with_hida(order), with_smolgp(order)
        difference = abs(ours() - theirs())
        own, peer = np.min([[seconds(ours), seconds(theirs)] for _ in range(ROUNDS)], axis=0)
        lines.append(f"| {order} | {1e3 * own:.0f} ms | {peer:.2f} s | {peer / own:.0f}× | {difference:.0e} |")
        print(lines[-1], flush=True)
    save("exposures.md", lines)


if __name__ == "__main__":
    main()
