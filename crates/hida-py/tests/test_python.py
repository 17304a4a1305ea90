"""Behaving as a Python library should: inputs, errors, pickles, threads, forks and Ctrl-C."""

import datetime
import multiprocessing
import pickle
import signal
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import hida

T, Y = np.array([0.0, 1.0, 3.0, 4.0]), np.array([1.0, 2.0, 0.0, 5.0])


@pytest.mark.parametrize(
    "convert",
    [
        list,
        lambda x: x.astype(np.int32),
        lambda x: x.astype(np.float32),
        lambda x: x.astype(">f8"),
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x[:, None],
        lambda x: np.frombuffer(b"\0" + x.tobytes(), offset=1),
        lambda x: pd.Series(x, index=list("dcba")),
        lambda x: pd.Series(x).astype("Int64"),
    ],
)
def test_arrays_of_every_kind(gp, convert):
    assert gp.log_likelihood(convert(T), convert(Y)) == gp.log_likelihood(T, Y)


def test_every_way_of_saying_missing(gp):
    expected = gp.log_likelihood(T[:3], Y[:3])
    for y in [
        np.ma.array([1, 2, 0, 5], mask=[0, 0, 0, 1]),
        [1, 2, 0, None],
        pd.array([1, 2, 0, None], dtype="Float64"),
    ]:
        assert_allclose(gp.log_likelihood(T, y), expected)


def test_dates_count_in_days_since_1970(gp):
    dates = np.datetime64("2024-01-01") + T.astype("timedelta64[D]")
    zoned = pd.DatetimeIndex(dates).tz_localize("UTC").tz_convert("Asia/Kolkata")
    expected = gp.condition(T + 19723, Y).predict([19725.5])
    for t in [
        dates,
        dates.astype("datetime64[ns]"),
        dates.tolist(),
        pd.Series(dates),
        zoned,
        pd.Series(zoned),
        list(zoned),
    ]:
        assert_allclose(gp.condition(t, Y).predict([datetime.datetime(2024, 1, 3, 12)]), expected)
    assert hida.HidaMatern(1, 1.0, np.timedelta64(36, "h")) == hida.HidaMatern(1, 1.0, 1.5)


def test_errors_carry_the_cause(gp):
    with pytest.raises(ValueError, match="time at index 1 must be finite"):
        gp.log_likelihood(np.array(["2024-01-01", "NaT"], dtype="datetime64[D]"), [1, 2])
    with pytest.raises(hida.HidaError, match="value has length 3, but 4"):
        gp.log_likelihood(T, Y[:3])
    with pytest.raises(hida.HidaError, match="singular"):
        hida.GaussianProcess(gp.kernel).condition([1, 1], [1, 2])
    for bad in [Y * 1j, ["1", "2", "3", "4"]]:
        with pytest.raises(TypeError):
            gp.log_likelihood(T, bad)
    with pytest.raises(hida.HidaError, match="one dimension"):
        gp.log_likelihood(T.reshape(2, 2), Y.reshape(2, 2))


def test_contiguous_arrays_are_not_copied(gp):
    t = np.arange(1e6)
    t.flags.writeable = False
    tracemalloc.start()
    gp.log_likelihood(t, t, t)
    assert tracemalloc.get_traced_memory()[1] < 1e5
    tracemalloc.stop()


def test_objects_pickle_and_print(gp, data):
    def again(thing):
        copy = pickle.loads(pickle.dumps(thing))
        assert repr(copy) == repr(thing) and "0x" not in repr(copy)
        return copy

    kernel = hida.Rotation(1.0, 7.0, 2.0, 1.0, 0.5) + hida.HidaMatern(1, 1.0, 2.0)
    assert eval(repr(again(kernel)), vars(hida)) == kernel
    tuned = gp.fit(*data)
    assert again(tuned) == tuned and again(tuned).report == tuned.report
    online, field = hida.OnlineFilter(gp), hida.Field(1, 1.0, [1.0, 2.0], 0.1)
    online.push(T, Y)
    assert again(online).forecast(9.0) == online.forecast(9.0)
    several = hida.MultiOutput([kernel], [[1.0], [2.0]], 0.1, [1.0, 2.0])
    for posterior in [
        gp.condition(*data, error=0.1),
        several.with_parameters(several.parameters).condition(T, np.c_[Y, Y]),
        field.condition(np.c_[T, Y], Y),
        hida.SpaceTime(gp, [[0, 0], [1, 1]], field).condition(T, np.c_[Y, Y]),
    ]:
        assert_array_equal(again(posterior).predict(), posterior.predict())
    for thing in [gp.objective(*data), hida.targets.sinc(1.0, 2.0), hida.HidaError("why")]:
        again(thing)


def test_models_pickled_by_the_first_release_open():
    """The fixture was pickled at commit 2a0cfd2, from the same expressions."""
    kernel = hida.Rotation(1.0, 7.0, 2.0, 1.0, 0.5) + hida.HidaMatern(1, 1.0, 2.0)
    gp, several = hida.GaussianProcess(kernel, 0.1, 2.0), hida.MultiOutput([kernel], [[1.0]], 0.1)
    signed, old, old_several = pickle.loads((Path(__file__).parent / "fixtures" / "models-1.pickle").read_bytes())
    assert signed == hida.CeleriteComplex(1.0, 0.05, 0.1, 1.0)
    assert old == gp and old.parameter_names == gp.parameter_names
    assert old_several.log_likelihood(T, Y) == several.log_likelihood(T, Y)


def long_likelihood(gp):
    t = np.arange(2e5)[::-1]
    return gp.log_likelihood(t, np.sin(t)), gp.log_likelihood(t[:4000], np.sin(t[:4000]))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_can_compute(gp):
    expected = long_likelihood(gp)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(long_likelihood, (gp,)).get(timeout=60) == expected


def test_the_gil_is_released(gp):
    t, ran = np.arange(2e6) ** 1.01, threading.Event()
    interval, start = sys.getswitchinterval(), threading.Lock()
    start.acquire()
    other = threading.Thread(target=lambda: (start.acquire(), ran.set()))
    other.start()
    # The other thread now runs only if this one lets go of the GIL by itself.
    sys.setswitchinterval(1000)
    try:
        start.release()
        gp.log_likelihood_and_gradient(t, t)
        assert ran.is_set()
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_threads_share_an_online_filter(gp):
    online, t = hida.OnlineFilter(gp), np.arange(3e5)
    pusher, counts = threading.Thread(target=online.push, args=(t, np.sin(t))), set()
    pusher.start()
    while pusher.is_alive():
        counts.add(online.count)
    assert counts <= {0, len(t)} and online.count == len(t)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_fork_while_another_thread_computes(gp):
    expected, done = long_likelihood(gp), threading.Event()

    def compute():
        while not done.is_set():
            long_likelihood(gp)

    busy = threading.Thread(target=compute)
    busy.start()
    try:
        with multiprocessing.get_context("fork").Pool(2, maxtasksperchild=1) as pool:
            assert pool.map_async(long_likelihood, [gp] * 6, chunksize=1).get(timeout=100) == [expected] * 6
    finally:
        done.set()
        busy.join()


def test_errors_about_files_name_the_path(gp, tmp_path):
    for name, text in [("broken.json", "{"), ("newer.json", '{"format": 99}')]:
        (tmp_path / name).write_text(text)
        for load in hida.GaussianProcess.load, hida.OnlineFilter.load:
            with pytest.raises(hida.HidaError, match=name):
                load(tmp_path / name)
    for job in hida.GaussianProcess.load, hida.OnlineFilter.load, gp.save, hida.OnlineFilter(gp).save:
        with pytest.raises(FileNotFoundError, match="absent"):
            job(tmp_path / "absent" / "model.json")


def test_ctrl_c_stops_a_fit():
    script = """
import signal, time, numpy as np, hida
signal.signal(signal.SIGINT, signal.default_int_handler)
t, calls = np.arange(3000.0), []
def progress(evaluations, best):
    calls.append(evaluations)
    print("fitting", flush=True)
    time.sleep(0.05)
try:
    hida.fit(t, np.sin(t) + np.sin(t * t), progress=progress)
except KeyboardInterrupt:
    raise SystemExit(42 if len(calls) < 200 else 1)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGINT)
        assert child.wait(timeout=60) == 42
