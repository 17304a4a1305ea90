"""The Dask layer on a real cluster of two worker processes."""

import os
import signal
import threading

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose

import hida
import hida.dask

EDGES = [0, 0, 1, 500, 500, 900, 903, 1500, 2200, 3000, 3000]


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def simulated(gp):
    rng = np.random.default_rng(1)
    t = np.cumsum(rng.uniform(0.01, 0.5, 3000))
    y = gp.sample(t, seed=1) + gp.noise_variance**0.5 * rng.normal(size=3000)
    y[::17] = np.nan
    return pd.DataFrame({"t": t, "y": y, "e": rng.uniform(0, gp.noise_variance**0.5, 3000)})


def partitioned(table):
    parts = [table.iloc[start:stop].iloc[::-1] for start, stop in zip(EDGES, EDGES[1:], strict=False)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=table.iloc[:0])


@pytest.mark.parametrize(
    ("kernel", "noise"),
    [
        (hida.HidaMatern(1, 1.0, 3.0) + hida.DampedOscillator(0.5, 7.0, 4.0), 0.05),
        (hida.HidaMatern(2, 1.0, 3000.0) + hida.HidaMatern(0, 0.5, 1e5, 7.0), 0.05),
        (hida.HidaMatern(2, 1.0, 1000.0), 1e-7),
    ],
)
def test_one_series_equals_the_same_on_one_machine(client, kernel, noise):
    gp = hida.GaussianProcess(kernel, noise, 2.0)
    table = simulated(gp)
    frame, posterior = partitioned(table), gp.condition(table.t, table.y, table.e)
    assert_allclose(hida.dask.log_likelihood(gp, frame, error="e"), posterior.log_likelihood, rtol=1e-9)
    gradient = gp.log_likelihood_and_gradient(table.t, table.y, table.e)[1] * gp.parameters
    found = hida.dask.log_likelihood_and_gradient(gp, frame, error="e")[1] * gp.parameters
    assert_allclose(found, gradient, rtol=0, atol=1e-9 * max(np.abs(gradient).max(), abs(posterior.log_likelihood)))
    smoothed = hida.dask.smooth(gp, frame, error="e").compute().sort_index()
    assert_allclose(smoothed["mean"], posterior.predict()[0], rtol=1e-9, atol=1e-12)
    # Before the first observation, a variance is k(0) less what the data explain, and has k(0)'s rounding.
    assert_allclose(smoothed["variance"][0], posterior.predict()[1][0], rtol=1e-9, atol=1e-14 * kernel(0.0))
    assert_allclose(smoothed["variance"][1:], posterior.predict()[1][1:], rtol=1e-9)
    at = [900.0, -1.0, table.t[499], table.t[499] + 0.001, 300.0]
    assert_allclose(hida.dask.predict(gp, frame, at, error="e"), posterior.predict(at), rtol=1e-9, atol=1e-12)


def test_tuning_reaches_the_same_optimum(client):
    table = simulated(hida.GaussianProcess(hida.HidaMatern(1, 1.0, 3.0), 0.05, 1e4))
    start = hida.GaussianProcess(hida.HidaMatern(1, 2.0, 5.0), 0.1)
    found, expected = hida.dask.fit(start, partitioned(table).persist()), start.fit(table.t, table.y)
    assert_allclose(found.report.log_likelihood, expected.report.log_likelihood, rtol=1e-9)
    assert_allclose(found.parameters, expected.parameters, rtol=1e-4)


def test_dates_in_the_index_and_mistakes(client, gp):
    table = simulated(gp)
    dated = table.assign(t=pd.to_datetime(table.t, unit="D", utc=True))
    frame = dd.from_pandas(dated.set_index("t"), npartitions=3)
    assert_allclose(hida.dask.log_likelihood(gp, frame), gp.log_likelihood(dated.t, dated.y), rtol=1e-9)
    with pytest.raises(hida.HidaError, match="partition 2 starts at time .* before an earlier one ends"):
        hida.dask.log_likelihood(gp, partitioned(table.iloc[::-1]))
    with pytest.raises(hida.HidaError, match="partition 2: value at index"):
        hida.dask.log_likelihood(gp, partitioned(table.assign(y=table.y.mask(table.index == 7, np.inf))))
    with pytest.raises(hida.HidaError, match="no column 'flux'"):
        hida.dask.log_likelihood(gp, frame, value="flux")


def test_a_failing_group_stops_nothing_else(client, gp):
    table = simulated(gp).assign(star=np.arange(3000) % 3)
    table.loc[4, "y"] = np.inf
    frame = dd.from_pandas(table, npartitions=5)
    scores = hida.dask.score_groups(gp, frame, "star").compute().set_index("star").sort_index()
    fits = hida.dask.fit_groups(gp, frame, "star", hold="*.period").compute().set_index("star").sort_index()
    for results in scores, fits:
        assert results.error.notna().tolist() == [False, True, False] and "must be finite" in results.error[1]
    own = table[table.star == 2]
    assert_allclose(scores.log_likelihood[2], gp.log_likelihood(own.t, own.y))
    assert hida.GaussianProcess.from_json(fits.model[2]) == gp.fit(own.t, own.y, hold="*.period")
    assert fits["kernel[1].period"][0] == 7.0


def test_a_fit_keeps_its_trend_and_ignores_rows_that_are_switched_off():
    start = hida.GaussianProcess(hida.DampedOscillator(1.0, 5.0, 2.0), 0.05, trend=(0.5, 0.0))
    table = simulated(start)
    table.loc[5::40, ["y", "e"]] = -1e20, 1e20
    found = hida.dask.fit(start, dd.from_pandas(table, npartitions=3), error="e")
    expected = start.fit(table.t, table.y, table.e)
    assert_allclose(found.report.log_likelihood, expected.report.log_likelihood, atol=1e-4)
    assert_allclose([*found.parameters[:4], found.trend[0]], [*expected.parameters[:4], expected.trend[0]], rtol=1e-3)


def test_a_fit_computes_on_the_callers_thread_and_stops_at_ctrl_c(gp):
    frame, callers = dd.from_pandas(simulated(gp), npartitions=2), []

    def scheduler(graph, keys, **options):
        callers.append(threading.current_thread())
        if len(callers) == 6:
            signal.raise_signal(signal.SIGINT)
        return dask.get(graph, keys)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with dask.config.set(scheduler=scheduler), pytest.raises(KeyboardInterrupt):
            hida.dask.fit(gp, frame)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert callers == [threading.current_thread()] * 6


@pytest.mark.parametrize("form", ["divisions", "time index", "repeated labels", "parquet"])
def test_smoothed_columns_line_up_with_the_frame(gp, form, tmp_path):
    table = simulated(gp).assign(**{f"other{i}": 1.0 for i in range(9)})
    table["t"] = pd.to_datetime(table.t, unit="D")
    frame = dd.from_pandas(table.set_index("t") if form == "time index" else table, npartitions=7)
    if form == "repeated labels":
        frame = frame.reset_index(drop=True)
    if form == "parquet":
        frame.to_parquet(tmp_path, write_index=False)
        frame = dd.read_parquet(tmp_path)
    smoothed, mean = hida.dask.smooth(gp, frame), gp.condition(table.t, table.y).predict()[0]
    joined = frame.assign(m=smoothed["mean"]).compute()
    assert smoothed.divisions == frame.divisions
    pd.testing.assert_frame_equal(joined.drop(columns="m"), frame.compute())
    for found in joined.m, smoothed["mean"].compute(), smoothed.reset_index().compute().sort_values("t")["mean"]:
        assert_allclose(found, mean, rtol=1e-9)


@pytest.mark.parametrize("kind", ["Int64", "known category", "unknown category"])
def test_groups_keep_the_type_of_their_key_even_if_one_is_null(gp, kind):
    keys = pd.array([None, 2**60 + 1, 2**60 + 2], dtype="Int64")
    table = simulated(gp).assign(star=keys[np.arange(3000) % 3])
    frame = dd.from_pandas(table.astype({"star": "category"}) if kind == "known category" else table, npartitions=4)
    if kind == "unknown category":
        frame = frame.astype({"star": "category"})
    fits = hida.dask.fit_groups(gp, frame, "star", max_evaluations=3).compute().sort_values("star", na_position="first")
    pd.testing.assert_extension_array_equal(fits.star.array, keys)
    for first, found in enumerate(fits.log_likelihood):
        own = table.iloc[first::3]
        assert_allclose(found, gp.fit(own.t, own.y, max_evaluations=3).report.log_likelihood)


def test_a_fit_runs_on_the_current_client(client, gp):
    frame = partitioned(simulated(gp))
    options = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster, set_as_default=False) as other:
        done_before = client.run(lambda dask_worker: dask_worker.state.executed_count)
        with other.as_current():
            assert hida.dask.fit(gp, frame, max_evaluations=3).report.evaluations == 3
        assert client.run(lambda dask_worker: dask_worker.state.executed_count) == done_before


def killing_its_worker(table, folder, fatal_read):
    """A frame whose partition with row 1000 counts its reads in the folder, and kills the worker at one of them."""
    reads = str(folder)

    def deadly(part):
        if 1000 in part.index:
            count = len(os.listdir(reads))
            os.mkdir(os.path.join(reads, str(count)))
            if count == fatal_read:
                os.kill(os.getpid(), signal.SIGKILL)
        return part

    return partitioned(table).map_partitions(deadly, meta=table.iloc[:0])


def test_a_worker_is_killed_mid_run(client, gp, tmp_path):
    table = simulated(gp)
    # The second read is in the round of summaries.
    frame = killing_its_worker(table, tmp_path, fatal_read=1)
    assert_allclose(hida.dask.log_likelihood(gp, frame), gp.log_likelihood(table.t, table.y), rtol=1e-9)
    assert len(os.listdir(tmp_path)) >= 3


# Each evaluation reads twice, so one is a round of summaries and the other one of gradients.
@pytest.mark.parametrize("fatal_read", [5, 6])
def test_a_worker_killed_during_a_fit_changes_nothing(client, gp, tmp_path, fatal_read):
    table = simulated(gp)
    client.wait_for_workers(2, timeout=60)
    workers = set(client.run(os.getpid).values())
    found = hida.dask.fit(gp, killing_its_worker(table, tmp_path, fatal_read), max_evaluations=4)
    client.wait_for_workers(2, timeout=60)
    assert len(workers - set(client.run(os.getpid).values())) == 1

    undisturbed = hida.dask.fit(gp, partitioned(table), max_evaluations=4)
    assert found.to_json() == undisturbed.to_json() != gp.to_json()
    assert found.report.evaluations == undisturbed.report.evaluations


def test_a_worker_killed_while_groups_are_fitted_loses_no_group(client, gp, tmp_path):
    table = simulated(gp).assign(star=np.arange(3000) % 6)
    start, marker = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 5.0), 0.1), str(tmp_path / "killed")

    def die_once(evaluations, best):
        try:
            os.mkdir(marker)
        except FileExistsError:
            return False
        os.kill(os.getpid(), signal.SIGKILL)

    client.wait_for_workers(2, timeout=60)
    fits = hida.dask.fit_groups(start, partitioned(table), "star", progress=die_once).compute()
    assert os.path.exists(marker) and sorted(fits["star"]) == list(range(6)) and fits["error"].isna().all()
    for star, found in zip(fits["star"], fits["log_likelihood"], strict=True):
        own = table[table.star == star]
        assert abs(found - start.fit(own.t, own.y).report.log_likelihood) < 1e-6
