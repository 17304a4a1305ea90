"""Groups, and what a mean model needs, against dense algebra."""

import pickle

import numpy as np
import pandas as pd
import pytest

import hida

GROUPS = {"A": hida.Group(noise_variance=0.01), "B": hida.Group(offset=2.0, noise_variance=0.1, scale=-1.5, lag=3.0)}
KERNEL = hida.HidaMatern(1, 1.0, 6.0) + hida.DampedOscillator(0.3, 4.0, 3.0)


@pytest.fixture
def model():
    return hida.GaussianProcess(KERNEL, 0.02, 1.0, groups=GROUPS)


@pytest.fixture
def rows(model):
    rng = np.random.default_rng(0)
    t, group, error = rng.uniform(0, 200, 300), rng.choice(["A", "B"], 300), rng.uniform(0.05, 0.2, 300)
    noise = np.sqrt(0.02 + np.where(group == "A", 0.01, 0.1) + error**2)
    return t, model.sample(t, group=group, seed=rng) + noise * rng.normal(size=300), error, group


def between(t, group, other, other_group):
    scale, other_scale = (np.where(own == "B", -1.5, 1.0) for own in (group, other_group))
    return np.outer(scale, other_scale) * KERNEL(
        (t - 3.0 * (group == "B"))[:, None] - (other - 3.0 * (other_group == "B"))
    )


def test_every_result_matches_dense_algebra(model, rows):
    t, y, error, group = rows
    covariance = between(t, group, t, group) + np.diag(0.02 + np.where(group == "A", 0.01, 0.1) + error**2)
    residual, inverse = y - 1.0 - 2.0 * (group == "B"), np.linalg.inv(covariance)
    alpha = inverse @ residual
    expected = -0.5 * (residual @ alpha + np.linalg.slogdet(2 * np.pi * covariance)[1])
    found = model.gradients(t, y, error, group=group)
    assert found.log_likelihood == pytest.approx(expected, abs=1e-8)
    assert np.allclose(found.value, -alpha, atol=1e-9)
    assert np.allclose(found.variance, 0.5 * (alpha**2 - np.diag(inverse)), atol=1e-8)
    lag = found.parameters[model.parameter_names.index("lag[B]")]
    assert lag == pytest.approx(-found.time[group == "B"].sum())
    both = model.solve(t, np.column_stack([y, y + t]), error, group=group)
    assert np.allclose(both, np.column_stack([alpha, alpha + inverse @ t]), atol=1e-8)

    at, seen_by = np.array([210.0, 5.0, 5.0, 99.0]), np.array(["B", "A", "B", "B"])
    cross, posterior = between(at, seen_by, t, group), model.condition(t, y, error, group=group)
    joint = between(at, seen_by, at, seen_by) - cross @ inverse @ cross.T
    for own in posterior, pickle.loads(pickle.dumps(posterior)):
        mean, variance = own.predict(at, group=seen_by)
        assert np.allclose(mean, 1.0 + 2.0 * (seen_by == "B") + cross @ alpha, atol=1e-9)
        assert np.allclose(own.covariance(at, group=seen_by), joint, atol=1e-10)
        assert np.allclose(variance, np.diag(joint), atol=1e-10)
    assert posterior.predict(99.0, group="B", with_noise=True)[1] == pytest.approx(joint[3, 3] + 0.12)
    assert posterior.predict(5.0) == posterior.predict(5.0, group="A")


@pytest.mark.parametrize(
    "convert",
    [
        list,
        pd.Series,
        pd.Categorical,
        lambda labels: pd.Series(labels, dtype="category").cat.add_categories("unused"),
        lambda labels: labels.astype(object),
        lambda labels: np.char.add(labels, "  ").astype("S"),
        lambda labels: np.repeat(labels, 2)[::2],
        np.ma.array,
    ],
)
def test_labels_may_come_in_any_container(model, rows, convert):
    *arrays, group = rows
    assert model.log_likelihood(*arrays, group=convert(group)) == model.log_likelihood(*arrays, group=group)


def test_numbers_are_labels_in_their_own_order(rows):
    *arrays, group = rows
    numbers = np.where(group == "A", 10, 9)
    model = hida.GaussianProcess(KERNEL, 0.1, groups=numbers)
    assert model.parameter_names[5:7] == ["offset[9]", "offset[10]"]
    same = [model.log_likelihood(*arrays, group=own) for own in (numbers, numbers.astype(float), numbers.astype(str))]
    assert len(set(same)) == 1
    assert model.groups[9] == model.groups[9.0] == model.groups["9.0"] == model.groups.get(9)
    assert 9 in model.groups
    assert list(hida.GaussianProcess(KERNEL, 0.1).fit(*arrays, group=numbers).groups) == ["9", "10"]


def test_bad_labels_are_named(model, rows):
    t, y, _, group = rows
    for bad in None, np.nan, "", pd.NA:
        with pytest.raises(hida.HidaError, match="group at index 2 must be a label"):
            model.log_likelihood(t[:3], y[:3], group=["A", "B", bad])
    with pytest.raises(hida.HidaError, match='no group "C" .at index 1.; it has "A", "B"'):
        model.log_likelihood(t[:2], y[:2], group=["A", "C"])
    with pytest.raises(hida.HidaError, match='no group "b"'):
        model.condition(t, y, group=group).predict(1.0, group="b")
    with pytest.raises(hida.HidaError, match="need a column of labels"):
        model.log_likelihood(t, y)
    with pytest.raises(hida.HidaError, match="each of the 300 times"):
        model.log_likelihood(t, y, group=group[1:])
    with pytest.raises(hida.HidaError, match="per_group has 'slope'"):
        model.fit(t, y, group=group, per_group="slope")
    with pytest.raises(hida.HidaError, match="per_group needs"):
        hida.fit(t, y, per_group="lag")
    with pytest.raises(hida.HidaError, match="own lag from a fit with group= and per_group="):
        hida.GaussianProcess(KERNEL, 0.1).fit(t, y, group=group, hold="lag[*]")


def test_a_fit_finds_the_groups_and_its_file_keeps_them(rows, tmp_path):
    t, y, error, group = rows
    start = hida.GaussianProcess(KERNEL, 0.1)
    kinds = ("offset", "noise_variance", "scale", "lag")
    tuned = start.fit(t, y, error, group=group, per_group=kinds, bounds={"lag[*]": (-10, None)})
    for name, truth in {"lag[B]": 3.0, "scale[B]": -1.5, "offset[B]": 2.0, "noise_variance[B]": 0.12}.items():
        found = tuned.report.estimates[name]
        assert abs(found.value - truth) < 4 * found.standard_error < 3
    assert tuned.log_likelihood(t, y, error, group=group) == pytest.approx(tuned.report.log_likelihood)
    tuned.save(tmp_path / "model.json")
    loaded = hida.GaussianProcess.load(tmp_path / "model.json")
    assert loaded == tuned == eval(repr(tuned), vars(hida)) != start
    assert np.array_equal(loaded.mean_covariance, tuned.mean_covariance)

    held = tuned.fit(t, y + (group == "B"), error, group=group, hold=["lag[*]", "offset[B]"])
    assert (held.groups["B"].lag, held.groups["B"].offset) == (tuned.groups["B"].lag, tuned.groups["B"].offset)
    assert held.groups["A"].offset == pytest.approx(-1.0, abs=0.01)
    assert not {"offset[A]", "scale[A]", "lag[A]"} & set(tuned.objective(t, y, error, group=group).names)
    renamed = np.where((group == "A") & (t > 150), "A2", group)
    assert abs(tuned.fit(t, y, error, group=renamed).groups["A2"].lag) < 0.3


def test_the_plot_names_each_group_as_it_is_written(rows):
    t, y, _, group = rows
    labels = np.where(group == "A", "_a $x", r"$\nothing$")
    figure = hida.GaussianProcess(KERNEL, 0.1, groups=labels).condition(t, y, group=labels).plot()
    figure.canvas.draw()
    assert [text.get_text() for text in figure.axes[0].get_legend().get_texts()][:2] == [r"$\nothing$", "_a $x"]


def test_streams_and_dask_agree_with_memory(rows):
    import dask.dataframe as dd

    import hida.dask

    t, y, error, group = (column[np.argsort(rows[0])] for column in rows)
    model = hida.GaussianProcess(KERNEL, 0.02, groups={"A": hida.Group(0.0, 0.1), "B": hida.Group(2.0, 0.2, 0.5)})
    expected = model.condition(t, y, error, group=group)
    online = hida.OnlineFilter(model)
    online.push(t, y, error, group=group)
    assert np.allclose(
        pickle.loads(pickle.dumps(online)).forecast(201.0, group="B"), expected.predict(201.0, group="B")
    )

    table = pd.DataFrame({"t": t, "y": y, "e": error, "band": group, "star": 1})
    frame, columns = dd.from_pandas(table, npartitions=3), {"error": "e", "group": "band"}
    assert hida.dask.log_likelihood(model, frame, **columns) == pytest.approx(expected.log_likelihood)
    found = hida.dask.predict(model, frame, [150.0, 3.0], group_at=["A", "B"], **columns)
    assert np.allclose(found, expected.predict([150.0, 3.0], group=["A", "B"]))
    assert np.allclose(hida.dask.smooth(model, frame, **columns)["mean"].compute(), expected.predict()[0])

    start = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 6.0), 0.1)
    best = start.fit(t, y, error, group=group)
    assert np.allclose(hida.dask.fit(start, frame, **columns).parameters, best.parameters, rtol=0.02, atol=1e-3)
    (row,) = hida.dask.fit_groups(start, frame, "star", **columns).compute().itertuples()
    assert row.log_likelihood == pytest.approx(best.report.log_likelihood)
    with pytest.raises(hida.HidaError, match="lags"):
        hida.dask.fit(start, frame, per_group="lag", **columns)


def test_the_reader_gives_labels_and_regressors(tmp_path):
    (tmp_path / "rv.csv").write_text("t,rv,fwhm,tel\n1,2,0.5,NA\n2,3,,k\n3,5,0.7, k\n4,1,0.2,\n")
    with pytest.warns(UserWarning, match="skipped 1 row with (no label|a regressor missing)"):
        table = hida.read(tmp_path / "rv.csv", regressors="fwhm", group="tel")
    assert (table.value.tolist(), table.regressors.tolist(), table.group.tolist()) == (
        [2, 5],
        [[0.5], [0.7]],
        ["NA", "k"],
    )


def test_a_file_and_pandas_give_the_same_labels(tmp_path):
    (tmp_path / "rv.csv").write_text("t,rv,tel\n1,2,1.0\n2,3,1\n3,5,v2.0\n4,1,1.10\n5,2,a\xa0b\n", "utf-8")
    assert hida.read(tmp_path / "rv.csv", group="tel").group.tolist() == ["1", "1", "v2.0", "1.10", "a b"]
    assert list(hida.GaussianProcess(KERNEL, groups=["a\xa0b", "a b\0"]).groups) == ["a b"]
    (tmp_path / "rv.csv").write_text("t,rv,tel\n1,2,a\n2,3,b\n")
    with pytest.raises(hida.HidaError, match="beside the other columns"):
        hida.read(tmp_path / "rv.csv", group="t")


def test_a_value_in_hold_is_never_dropped(model, rows):
    *arrays, group = rows
    for method in model.fit, model.sample_parameters, model.objective:
        with pytest.raises(hida.HidaError, match=r"keep mean at the model's 1\.0, not at 3\.0"):
            method(*arrays, group=group, hold={"mean": 3.0})
    with pytest.raises(hida.HidaError, match="hold takes names"):
        model.fit(*arrays, group=group, hold={"mean": False})
    assert model.fit(*arrays, group=group, hold={"mean": 1.0}).mean == 1.0


def test_outputs_take_errors():
    model = hida.MultiOutput(
        [hida.HidaMatern(2, 1.0, 5.0)], [[1.0], [0.5]], [0.01, 0.02], derivative_mixing={1: [[2], [0]]}
    )
    t = np.arange(30.0)
    values = model.sample(t, seed=1)
    noisier = model.with_parameters([*model.parameters[:-4], 0.02, 0.06, 0.0, 0.0])
    for error in [0.1, 0.2], np.tile([0.1, 0.2], (30, 1)):
        assert model.log_likelihood(t, values, error) == pytest.approx(noisier.log_likelihood(t, values))
        posterior = pickle.loads(pickle.dumps(model.condition(t, values, error)))
        assert np.allclose(posterior.predict(), noisier.condition(t, values).predict())
    with pytest.raises(hida.HidaError, match="shape"):
        model.log_likelihood(t, values, np.ones(30))


@pytest.mark.parametrize("kind", ["offset", "noise_variance", "scale", "lag"])
def test_a_pattern_passes_over_groups_that_lack_the_parameter(kind):
    t = np.arange(60.0)
    y, group = np.sin(t / 4) + 0.2 * np.cos(t * t), ["a", "b"] * 30
    groups = {"a": hida.Group(), "b": hida.Group(**{kind: 0.4})}
    gp = hida.GaussianProcess(hida.HidaMatern(1, 1.0, 6.0), 0.1, groups=groups)
    for pattern in f"{kind}[*]", "*]":
        assert dict(gp.fit(t, y, group=group, hold=pattern).groups) == groups
