"""Times hida beside S+LEAF, celerite2, tinygp and smolgp, on one thread, and writes target/bench/peers.*.

Every peer first does each job at 20,000 points. Those within a factor of 1.5 of the fastest then do it
at full size. A peer counts even where its value is wrong; the table says where that is.

With a kind of job as its argument, it measures only those rows, and writes target/bench/peers-KIND.*.
"""

import csv
import json
import os
import subprocess
import sys
import time
from typing import Any, NamedTuple

CORES = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()
if "--child" not in sys.argv:
    os.environ |= {"RAYON_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    # JAX has no setting that holds it to one thread.
    if CORES:
        os.sched_setaffinity(0, {max(CORES)})
elif CORES:
    # A child inherits its parent's one core, but may need more.
    os.sched_setaffinity(0, map(int, sys.argv[3:]))

import numpy as np  # noqa: E402
from libraries import PEERS, with_hida, with_spleaf  # noqa: E402
from results import FOLDER  # noqa: E402
from scipy.optimize import minimize  # noqa: E402
from workloads import WORKLOADS, Array, Workload, data, timed  # noqa: E402

import hida  # noqa: E402

SCREENING_POINTS = 20_000
#: A peer that would take longer than this for one call, or hold more state entries, runs on a tenth of the points.
MOST_SECONDS = 8
MOST_ENTRIES = 1e8


class Job(NamedTuple):
    title: str
    kind: str
    points: int
    uniform: bool = False


JOBS = [
    Job("likelihood, 10⁶ irregular", "likelihood", 10**6),
    Job("likelihood, 10⁶ uniform", "likelihood", 10**6, uniform=True),
    Job("likelihood, 1,000", "likelihood", 1000),
    Job("gradient, 10⁶ irregular", "gradient", 10**6),
    Job("posterior, 10⁶ irregular", "posterior", 10**6),
]
THREADED_JOBS = [job._replace(points=10**7) for job in JOBS if job.points == 10**6 and not job.uniform]


def jobs_of(kind: str) -> list[Job]:
    return [job for job in JOBS if kind in (job.kind, "all")]


class Run(NamedTuple):
    library: str
    points: int
    nanoseconds: float
    #: The largest relative difference from hida's result.
    difference: float


def run(library: str, job: Job, workload: Workload, points: int) -> Run | None:
    t, y = data(points, job.uniform)
    call = PEERS.get(library, with_hida)(job.kind, workload, t, y)
    if call is None:
        return None
    try:
        result, seconds = timed(call, workload.parameters())
    except Exception as error:
        print(f"  {library} fails at {points} points: {error!r:.150}")
        return None
    ours = with_hida(job.kind, workload, t, y)(workload.parameters())
    pairs = zip(result, ours, strict=True) if isinstance(ours, tuple) else [(result, ours)]
    difference = np.max([np.abs(np.squeeze(theirs) - own).max() / np.abs(own).max() for theirs, own in pairs])
    return Run(library, points, 1e9 * seconds / points, float(difference))


def race(job: Job, workload: Workload, screened: dict[tuple[str, str], list[Run]]) -> tuple[list[Run], list[Run]]:
    """The finalists, fastest first, and the others."""
    key, small = (job.kind, workload.name), min(job.points, SCREENING_POINTS)
    if job.points <= SCREENING_POINTS or key not in screened:
        screened[key] = [found for peer in PEERS if (found := run(peer, job, workload, small))]
    first = sorted(screened[key], key=lambda found: found.nanoseconds)
    finalists = []
    for entry in (found for found in first if found.nanoseconds <= 1.5 * first[0].nanoseconds):
        in_jax = entry.library in ("tinygp", "smolgp")
        is_large = (
            entry.nanoseconds * job.points > 1e9 * MOST_SECONDS
            or in_jax * workload.states**2 * job.points > MOST_ENTRIES
        )
        points = job.points // 10 if is_large else job.points
        finalists.append((run(entry.library, job, workload, points) if points > small else None) or entry)
    return sorted(finalists, key=lambda found: found.nanoseconds), first[len(finalists) :]


def in_child(task: str, **environment: str) -> Any:
    """The backend and the number of threads are fixed for the life of a process."""
    command = [sys.executable, __file__, "--child", task, *map(str, CORES)]
    return json.loads(subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout)


def child(task: str) -> None:
    jobs = THREADED_JOBS if task == "threads" else jobs_of(task)
    runs = {f"{job.title} {load.name}": run("hida", job, load, job.points) for job in jobs for load in WORKLOADS}
    print(json.dumps({"backend": hida.backend()} | {key: found and found.nanoseconds for key, found in runs.items()}))


def whole_fit() -> str:
    """W3's form on 10⁵ points drawn from it, from a start 20 % off, with the mean held."""
    workload, t = WORKLOADS[2], data(10**5)[0]

    def process(parameters: Array) -> hida.GaussianProcess:
        return hida.GaussianProcess(
            hida.Kernel(hida.Term(0, *row) for row in workload.split(parameters)), parameters[-1]
        )

    y = process(workload.parameters()).sample(t, seed=1) + 0.05**0.5 * np.random.default_rng(2).normal(size=len(t))
    start, peer = 1.2 * workload.parameters(), with_spleaf("gradient", workload, t, y)

    def cost(logarithms: Array) -> tuple[float, Array]:
        value, gradient = peer(np.exp(logarithms))
        return -value / len(t), -gradient * np.exp(logarithms) / len(t)

    began = time.perf_counter()
    report = process(start).fit(t, y, hold="mean").report
    between = time.perf_counter()
    found = minimize(cost, np.log(start), jac=True, method="L-BFGS-B")
    assert report is not None
    return (
        f"Whole fit of 10⁵ points: hida {between - began:.2f} s for {report.evaluations} evaluations, standard errors "
        f"included, reaching {report.log_likelihood:.3f}; S+LEAF with SciPy {time.perf_counter() - between:.2f} s for "
        f"{found.nfev}, reaching {-found.fun * len(t):.3f}."
    )


def thread_gains() -> list[str]:
    # Alternating rounds, because a shared machine's speed drifts.
    rounds = [[in_child("threads", RAYON_NUM_THREADS=threads) for threads in "12"] for _ in range(2)]
    one, two = ({key: min(found[key] for found in runs) for key in runs[0]} for runs in zip(*rounds, strict=True))
    lines = []
    for job in THREADED_JOBS:
        gains = ", ".join(f"{one[key] / two[key]:.2f}" for key in one if key.startswith(job.title))
        lines.append(f"Two threads over one at 10⁷ points, {job.kind}: {gains}.")
    return lines


def main(kind: str = "all") -> None:
    if not jobs_of(kind):
        sys.exit(f"no job is of the kind {kind!r}; the kinds are {', '.join(sorted({job.kind for job in JOBS}))}")
    FOLDER.mkdir(parents=True, exist_ok=True)
    narrow = in_child(kind, HIDA_BACKEND="avx2")
    lines = [
        f"| Job | Model | hida, {hida.backend()} | hida, {narrow['backend']} | Fastest peer | Ratio |",
        "|---" * 6 + "|",
    ]
    rows: list[list[object]] = [["job", "workload", "library", "points", "ns_per_point", "relative_difference"]]
    screened: dict[tuple[str, str], list[Run]] = {}
    for job in jobs_of(kind):
        for workload in WORKLOADS:
            finalists, others = race(job, workload, screened)
            best = finalists[0]
            slower = narrow[f"{job.title} {workload.name}"]
            ours = run("hida", job, workload, job.points)
            assert ours is not None
            rows += [[job.title, workload.name, *found] for found in [ours, *finalists, *others]]
            notes = [f"at {best.points:,} points"] * (best.points < job.points)
            notes += ["gives NaN" if np.isnan(best.difference) else f"off by {best.difference:.0e}"] * (
                not best.difference < 1e-6
            )
            peer = f"{best.library} {best.nanoseconds:.0f}" + f" ({'; '.join(notes)})" * bool(notes)
            ratios = f"**{best.nanoseconds / ours.nanoseconds:.1f}** ({best.nanoseconds / slower:.1f})"
            lines.append(
                f"| {job.title} | {workload.name} | {ours.nanoseconds:.1f} | {slower:.1f} | {peer} | {ratios} |"
            )
            print(lines[-1], flush=True)

    if kind == "all":
        extras = ["", *thread_gains(), whole_fit()]
        print(*extras, sep="\n")
        lines += extras
    name = "peers" if kind == "all" else f"peers-{kind}"
    (FOLDER / f"{name}.md").write_text("\n".join(lines) + "\n", encoding="utf-8")
    with open(FOLDER / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    print(f"wrote target/bench/{name}.md and .csv; times are in ns per point")


if __name__ == "__main__":
    child(sys.argv[2]) if "--child" in sys.argv else main(*sys.argv[1:])
