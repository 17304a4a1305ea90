"""One series of 10⁸ points from Parquet, on two local workers of 2 GB each."""

import resource
import tempfile
import time
from collections.abc import Callable

import dask.dataframe as dd
import pandas as pd
from distributed import Client, LocalCluster
from results import FOLDER, save
from workloads import NOISE_VARIANCE, WORKLOADS, data

import hida
import hida.dask

PARTITIONS, ROWS = 50, 2_000_000


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6


def main() -> None:
    workload, (t, y) = WORKLOADS[3], data(ROWS)
    gp = hida.GaussianProcess(
        hida.Kernel(hida.Term(2, *row) for row in workload.split(workload.parameters())), NOISE_VARIANCE
    )
    FOLDER.mkdir(parents=True, exist_ok=True)
    options = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": "2GB", "dashboard_address": "127.0.0.1:0"}
    with (
        tempfile.TemporaryDirectory(dir=FOLDER) as folder,
        LocalCluster(host="127.0.0.1", **options) as cluster,
        Client(cluster) as client,
    ):
        for index in range(PARTITIONS):
            pd.DataFrame({"t": t + index * t[-1], "y": y}).to_parquet(f"{folder}/{index:03}.parquet")
        frame = dd.read_parquet(folder)
        jobs: dict[str, Callable[[], object]] = {
            "likelihood": lambda: hida.dask.log_likelihood(gp, frame),
            "gradient": lambda: hida.dask.log_likelihood_and_gradient(gp, frame),
            "smoothing": lambda: hida.dask.smooth(gp, frame)["variance"].mean().compute(),
        }
        lines = ["job,seconds,worker_peak_mb,driver_peak_mb"]
        for name, job in jobs.items():
            started = time.perf_counter()
            job()
            seconds, peak = time.perf_counter() - started, max(client.run(peak_megabytes).values())
            lines.append(f"{name},{seconds:.1f},{peak:.0f},{peak_megabytes():.0f}")
    print(*lines, sep="\n")
    save("dask.csv", lines)


if __name__ == "__main__":
    main()
