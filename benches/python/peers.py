"""Times hida beside S+LEAF, celerite2, tinygp and smolgp, on one thread, and writes target/bench/peers.*.

Every peer first does each job at 20,000 points. Those within a factor of 1.5 of the fastest then do it
at full size, taking turns with hida. A peer counts even where its value is wrong; the table says where that is.

With a kind of job as its argument, or with "short" for the short series, it measures only that,
and writes target/bench/peers-KIND.*.
"""

import csv
import functools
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
import short  # noqa: E402
from libraries import PEERS, hida_process, with_hida, with_spleaf  # noqa: E402
from results import FOLDER, save  # noqa: E402
from scipy.optimize import minimize  # noqa: E402
from workloads import WORKLOADS, Array, Call, Workload, data, in_turns, timed  # noqa: E402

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
    Job("gradient, 10⁶ irregular", "gradient", 10**6),
    Job("posterior, 10⁶ irregular", "posterior", 10**6),
]
THREADED_JOBS = [job._replace(points=10**7) for job in JOBS if not job.uniform]


def jobs_of(kind: str) -> list[Job]:
    return [job for job in JOBS if kind in (job.kind, "all")]


class Run(NamedTuple):
    library: str
    points: int
    nanoseconds: float
    #: The largest relative difference from hida's result.
    difference: float


def run(library: str, job: Job, workload: Workload, points: int) -> tuple[Run, Call] | None:
    t, y = data(points, job.uniform)
    call = PEERS[library](job.kind, workload, t, y)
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
    return Run(library, points, 1e9 * seconds / points, float(difference)), call


@functools.cache
def screened(kind: str, workload: Workload) -> list[Run]:
    """The peers on irregular times, fastest first."""
    runs = (run(peer, Job("", kind, SCREENING_POINTS), workload, SCREENING_POINTS) for peer in PEERS)
    return sorted((found[0] for found in runs if found), key=lambda found: found.nanoseconds)


def race(job: Job, workload: Workload) -> tuple[Run, list[Run], list[Run]]:
    """hida, the finalists with the fastest first, and the others."""
    first, finalists = screened(job.kind, workload), []
    calls = {"hida": with_hida(job.kind, workload, *data(job.points, job.uniform))}
    for entry in (found for found in first if found.nanoseconds <= 1.5 * first[0].nanoseconds):
        in_jax = entry.library in ("tinygp", "smolgp")
        is_large = (
            entry.nanoseconds * job.points > 1e9 * MOST_SECONDS
            or in_jax * workload.states**2 * job.points > MOST_ENTRIES
        )
        if found := run(entry.library, job, workload, job.points // 10 if is_large else job.points):
            entry, calls[entry.library] = found
        finalists.append(entry)

    seconds = in_turns({library: (call, workload.parameters()) for library, call in calls.items()}, 0.3)
    for place, entry in enumerate(finalists):
        again = 1e9 * seconds.get(entry.library, np.inf) / entry.points
        finalists[place] = entry._replace(nanoseconds=min(entry.nanoseconds, again))
    ours = Run("hida", job.points, 1e9 * seconds["hida"] / job.points, 0.0)
    return ours, sorted(finalists, key=lambda found: found.nanoseconds), first[len(finalists) :]


def draws() -> str:
    t, y = data(10**6)

    def ratio(workload: Workload) -> float:
        start = workload.parameters()
        posterior = hida_process(workload, start).condition(t, y)
        calls = {"draw": lambda _: posterior.sample(t, seed=1), "posterior": with_hida("posterior", workload, t, y)}
        seconds = in_turns({name: (call, start) for name, call in calls.items()}, 0.3)
        return seconds["draw"] / seconds["posterior"]

    ratios = ", ".join(f"{ratio(workload):.2f}" for workload in WORKLOADS)
    return f"A posterior draw at 10⁶ points, in posteriors at the data: {ratios}."


def in_child(task: str, **environment: str) -> Any:
    """The backend and the number of threads are fixed for the life of a process."""
    command = [sys.executable, __file__, "--child", task, *map(str, CORES)]
    return json.loads(subprocess.run(command, env=os.environ | environment, check=True, stdout=subprocess.PIPE).stdout)


def child(task: str) -> None:
    jobs = THREADED_JOBS if task == "threads" else jobs_of(task)
    nanoseconds = {}
    for job in jobs:
        for load in WORKLOADS:
            _, seconds = timed(with_hida(job.kind, load, *data(job.points, job.uniform)), load.parameters())
            nanoseconds[f"{job.title} {load.name}"] = 1e9 * seconds / job.points
    print(json.dumps({"backend": hida.backend()} | nanoseconds))


def whole_fit() -> str:
    """W3's form on 10⁵ points drawn from it, from a start 20 % off, with the mean held."""
    workload, t = WORKLOADS[2], data(10**5)[0]
    noise = 0.05**0.5 * np.random.default_rng(2).normal(size=len(t))
    y = hida_process(workload, workload.parameters()).sample(t, seed=1) + noise
    start, peer = 1.2 * workload.parameters(), with_spleaf("gradient", workload, t, y)

    def cost(logarithms: Array) -> tuple[float, Array]:
        value, gradient = peer(np.exp(logarithms))
        return -value / len(t), -gradient * np.exp(logarithms) / len(t)

    began = time.perf_counter()
    report = hida_process(workload, start).fit(t, y, hold="mean").report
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
    if kind == "short":
        return save("peers-short.md", [*short.calls(), "", *short.fits()])
    if not jobs_of(kind):
        sys.exit(f"no job is of the kind {kind!r}; the kinds are {', '.join(sorted({job.kind for job in JOBS}))}")
    began = time.perf_counter()
    narrow = in_child(kind, HIDA_BACKEND="avx2")
    lines = [
        f"| Job | Model | hida, {hida.backend()} | hida, {narrow['backend']} | Fastest peer | Ratio |",
        "|---" * 6 + "|",
    ]
    rows: list[list[object]] = [["job", "workload", "library", "points", "ns_per_point", "relative_difference"]]
    for job in jobs_of(kind):
        for workload in WORKLOADS:
            ours, finalists, others = race(job, workload)
            best = finalists[0]
            slower = narrow[f"{job.title} {workload.name}"]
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
        extras = ["", draws(), *thread_gains(), whole_fit(), ""]
        print(*extras, sep="\n")
        lines += [*extras, *short.calls(), "", *short.fits()]
    name = "peers" if kind == "all" else f"peers-{kind}"
    save(f"{name}.md", lines)
    with open(FOLDER / f"{name}.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(rows)
    print(f"wrote target/bench/{name}.csv, after {(time.perf_counter() - began) / 60:.0f} minutes")


if __name__ == "__main__":
    child(sys.argv[2]) if "--child" in sys.argv else main(*sys.argv[1:])
