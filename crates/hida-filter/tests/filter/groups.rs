//! Groups, the derivatives for rows, and the posterior covariance, against dense algebra.

use hida_filter::{
    Basis, DMatrix, DVector, Error, GaussianProcess, Group, Inputs, Kernel, Labels, OnlineFilter,
    Partitioned, PerGroup, Series,
};
use rand::RngExt;

use crate::common::*;
use crate::samples::has_moments;

const LABELS: [&str; 3] = ["r", "g", "far, \"red\""];

fn group(label: &str, values: &[f64]) -> Group {
    let kinds = PerGroup::ALL.iter().zip(values);
    kinds.fold(Group::new(label), |group, (&kind, &value)| group.with(kind, value))
}

/// With the first `kinds` of the offset, the noise variance, the scale and the lag.
fn model(kernel: Kernel, kinds: usize) -> GaussianProcess {
    let groups = [
        group(LABELS[2], &[-3.0, 0.2, -0.6, 2.7][..kinds]),
        Group::new(LABELS[0]),
        group(LABELS[1], &[1.5, 0.01, 2.5, -1.1][..kinds]),
    ];
    let plain = GaussianProcess::new(kernel, 0.05).unwrap().with_mean(0.7).unwrap();
    let plain = plain.with_trend(0.01, 20.0).unwrap().with_coefficients(&[0.4]).unwrap();
    plain.with_groups(groups).unwrap()
}

#[derive(Clone)]
struct Table {
    data: Data,
    regressor: Vec<f64>,
    labels: Labels<'static>,
}

impl Table {
    /// Unsorted, with about `observed` values.
    fn new(rows: usize, observed: usize, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let mut column = |low, high| (0..rows).map(|_| rng.random_range(low..high)).collect();
        let mut data =
            Data { time: column(0.0, 60.0), value: column(-2.0, 2.0), error: column(0.0, 0.3) };
        let regressor = column(-1.0, 1.0);
        for row in (0..rows).filter(|_| rng.random_range(0..rows) >= observed) {
            (data.value[row], data.error[row]) = (f64::NAN, 0.0);
        }
        let labels = Labels::new((0..rows).map(|_| LABELS[rng.random_range(0..3)]));
        Self { data, regressor, labels }
    }

    fn series(&self) -> Series<'_> {
        self.data
            .series()
            .with_regressor(&self.regressor)
            .unwrap()
            .with_group(&self.labels)
            .unwrap()
    }

    fn inputs(&self) -> Inputs<'_> {
        let inputs = Inputs::new(&self.data.time).unwrap().with_regressor(&self.regressor).unwrap();
        inputs.with_group(&self.labels).unwrap()
    }

    fn rows(&self, gp: &GaussianProcess) -> Vec<Row> {
        let row = |i: usize| {
            let label = &self.labels.names()[self.labels.code(i)];
            let place = gp.groups().iter().position(|group| group.label() == label).unwrap();
            let (own, trend) = (|kind| gp.groups()[place].value(kind), gp.trend().unwrap());
            let mut design = vec![1.0, self.data.time[i] - trend.origin, self.regressor[i]];
            design.extend((0..3).map(|other| f64::from(other == place)));
            Row {
                time: self.data.time[i] - own(PerGroup::Lag),
                scale: own(PerGroup::Scale),
                mean: gp.mean()
                    + trend.slope * design[1]
                    + gp.coefficients()[0] * design[2]
                    + own(PerGroup::Offset),
                noise: gp.noise_variance()
                    + own(PerGroup::NoiseVariance)
                    + self.data.error[i].powi(2),
                value: self.data.value[i],
                design,
            }
        };
        (0..self.data.time.len()).map(row).collect()
    }

    /// The rows for which `is_kept` of the time is true.
    fn part(&self, is_kept: impl Fn(f64) -> bool) -> Series<'static> {
        let series = self.series();
        series.filtered(|row| is_kept(series.sorted_times()[row]))
    }
}

#[derive(Clone)]
struct Row {
    time: f64,
    scale: f64,
    mean: f64,
    noise: f64,
    value: f64,
    /// What multiplies each entry of the mean.
    design: Vec<f64>,
}

fn between(kernel: &Kernel, left: &[Row], right: &[Row]) -> DMatrix<f64> {
    DMatrix::from_fn(left.len(), right.len(), |i, j| {
        left[i].scale * right[j].scale * kernel.value(left[i].time - right[j].time)
    })
}

fn design(rows: &[Row]) -> DMatrix<f64> {
    DMatrix::from_fn(rows.len(), 6, |i, j| rows[i].design[j])
}

struct Textbook {
    indices: Vec<usize>,
    rows: Vec<Row>,
    inverse: DMatrix<f64>,
    weights: DVector<f64>,
    log_likelihood: f64,
}

impl Textbook {
    fn new(gp: &GaussianProcess, table: &Table) -> Self {
        let (indices, rows): (Vec<usize>, Vec<Row>) =
            table.rows(gp).into_iter().enumerate().filter(|(_, row)| !row.value.is_nan()).unzip();
        let noise = DVector::from_fn(rows.len(), |i, _| rows[i].noise);
        let covariance = between(gp.kernel(), &rows, &rows) + DMatrix::from_diagonal(&noise);
        let factor = covariance.cholesky().unwrap();
        let residual = DVector::from_fn(rows.len(), |i, _| rows[i].value - rows[i].mean);
        let weights = factor.solve(&residual);
        let constant = rows.len() as f64 * std::f64::consts::TAU.ln();
        let log_likelihood = -0.5 * (residual.dot(&weights) + factor.ln_determinant() + constant);
        Self { indices, rows, inverse: factor.inverse(), weights, log_likelihood }
    }

    fn posterior(&self, gp: &GaussianProcess, at: &[Row]) -> (DVector<f64>, DMatrix<f64>) {
        let cross = between(gp.kernel(), at, &self.rows);
        let mean = DVector::from_fn(at.len(), |i, _| at[i].mean) + &cross * &self.weights;
        let mut covariance =
            between(gp.kernel(), at, at) - &cross * &self.inverse * cross.transpose();
        if let Some(factor) = gp.mean_factor() {
            let effect = (design(at) - &cross * &self.inverse * design(&self.rows)) * factor;
            covariance += &effect * effect.transpose();
        }
        (mean, covariance)
    }

    /// An entry for each observed row, spread over all `count` rows.
    fn spread(&self, count: usize, entry: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut column = vec![0.0; count];
        self.indices.iter().enumerate().for_each(|(i, &index)| column[index] = entry(i));
        column
    }
}

fn uncertain(gp: GaussianProcess) -> GaussianProcess {
    let factor =
        DMatrix::from_fn(6, 3, |i, j| ((3 * i + j) as f64).sin() * if i == 1 { 0.01 } else { 0.3 });
    gp.with_mean_factor(factor).unwrap()
}

#[test]
fn likelihood_solve_and_posterior_match_dense_algebra() {
    let (table, at) = (Table::new(1500, 150, 1), Table::new(25, 0, 2));
    for (index, kernel) in kernels().into_iter().enumerate() {
        let gp = uncertain(model(kernel, [4, 2, 3][index % 3]));
        let dense = Textbook::new(&gp, &table);
        let (mean, covariance) = dense.posterior(&gp, &at.rows(&gp));
        let variance = covariance.diagonal().as_slice().to_vec();
        for (backend, gp) in on_each_backend(&gp) {
            let what = &format!("kernel {index} on {backend}");
            close(gp.log_likelihood(&table.series()).unwrap(), dense.log_likelihood, 1e-7, what);
            let weights = dense.spread(1500, |i| dense.weights[i]);
            all_close(&gp.solve(&table.series()).unwrap(), &weights, 1e-8, what);

            let posterior = gp.condition(&table.series()).unwrap();
            let found = posterior.predict_at(&at.inputs()).unwrap();
            matches(&found, &(mean.as_slice().to_vec(), variance.clone()), 1e-8, what);
            let found = posterior.covariance_at(&at.inputs()).unwrap();
            all_close(found.as_slice(), covariance.as_slice(), 1e-8, what);
        }
    }
}

#[test]
fn results_at_the_data_and_with_noise_follow_each_rows_group() {
    let table = Table::new(120, 100, 3);
    let gp = model(kernels().remove(5), 4);
    let (dense, rows) = (Textbook::new(&gp, &table), table.rows(&gp));
    let (mean, covariance) = dense.posterior(&gp, &rows);
    for gp in [gp.clone(), gp.clone().with_basis(Basis::Derivative).unwrap()] {
        let posterior = gp.condition(&table.series()).unwrap();
        assert_eq!(posterior.series().sorted_times(), table.series().sorted_times());
        let noisy = (0..120).map(|i| covariance[(i, i)] + rows[i].noise).collect();
        let found = posterior.with_noise().predict_at_data().unwrap();
        matches(&found, &(mean.as_slice().to_vec(), noisy), 1e-8, "with noise");
        let joint = posterior.with_noise().covariance_at(&table.inputs()).unwrap();
        let without_errors = |i: usize| found.variance[i] - table.data.error[i].powi(2);
        (0..120).for_each(|i| close(joint[(i, i)], without_errors(i), 1e-8, "new rows"));

        let left_out = posterior.leave_one_out().unwrap();
        for (i, &row) in dense.indices.iter().enumerate() {
            let precision = dense.inverse[(i, i)];
            close(left_out.mean[row], rows[row].value - dense.weights[i] / precision, 1e-8, "mean");
            close(left_out.variance[row], 1.0 / precision, 1e-8, "variance");
        }
        let ahead = posterior.one_step_ahead().unwrap();
        let density = |&row: &usize| {
            let (miss, variance) = (rows[row].value - ahead.mean[row], ahead.variance[row]);
            -0.5 * (miss * miss / variance + (std::f64::consts::TAU * variance).ln())
        };
        close(dense.indices.iter().map(density).sum(), dense.log_likelihood, 1e-7, "ahead");
    }
}

#[test]
fn every_derivative_matches_dense_algebra_and_differences() {
    let table = Table::new(1200, 90, 4);
    for (index, kernel) in kernels().into_iter().enumerate() {
        let gp = model(kernel, 4);
        let dense = Textbook::new(&gp, &table);
        let (rows, alpha) = (&dense.rows, &dense.weights);
        let slope = alpha * alpha.transpose() - &dense.inverse;
        let by_time = |i: usize| {
            let pair = |j: usize| {
                let change = gp.kernel().derivative(rows[i].time - rows[j].time, 1).unwrap();
                slope[(i, j)] * rows[i].scale * rows[j].scale * change
            };
            (0..rows.len()).filter(|&j| j != i).map(pair).sum::<f64>() + 0.01 * alpha[i]
        };
        let named = gp.named_parameters();
        let difference = |k: usize| {
            let step = 1e-6 * if named[k].name.starts_with("lag") { 0.1 } else { named[k].value };
            let moved = |by: f64| {
                let mut values: Vec<f64> = named.iter().map(|one| one.value).collect();
                values[k] += by;
                gp.with_values(&values).unwrap().log_likelihood(&table.series()).unwrap()
            };
            (moved(step) - moved(-step)) / (2.0 * step)
        };
        let differences: Vec<f64> =
            (gp.kernel().parameter_count()..named.len()).map(difference).collect();
        for (backend, gp) in on_each_backend(&gp) {
            let what = &format!("kernel {index} on {backend}");
            let found = gp.gradients(&table.series()).unwrap();
            all_close(&found.value, &dense.spread(1200, |i| -alpha[i]), 1e-8, what);
            all_close(&found.variance, &dense.spread(1200, |i| 0.5 * slope[(i, i)]), 1e-6, what);
            all_close(&found.time, &dense.spread(1200, by_time), 1e-6, what);
            assert_eq!(found.parameters, gp.named_gradient(&table.series()).unwrap().1);
            for (slope, expected) in found.parameters.iter().rev().zip(differences.iter().rev()) {
                close(*slope, *expected, 1e-4 * expected.abs().max(1.0), what);
            }
        }
    }
}

#[test]
fn the_derivative_for_time_holds_on_a_grid_and_at_critical_damping() {
    let gp = GaussianProcess::new(Kernel::damped_oscillator(1.0, 9.0, 0.5).unwrap(), 0.1).unwrap();
    let data = Data::drawn(&gp, (0..3000).map(f64::from).collect(), 5);
    let found = gp.gradients(&data.series()).unwrap();
    for row in [0, 383, 384, 1500, 2999] {
        let moved = |by: f64| {
            let mut data = data.clone();
            data.time[row] += by;
            gp.log_likelihood(&data.series()).unwrap()
        };
        close(found.time[row], (moved(1e-4) - moved(-1e-4)) / 2e-4, 1e-6, "time");
    }
}

#[test]
fn the_covariance_of_components_and_derivatives_matches_dense_algebra() {
    let (slow, wave) =
        (Kernel::matern(2, 1.0, 9.0).unwrap(), Kernel::damped_oscillator(0.5, 4.0, 0.3).unwrap());
    let gp = GaussianProcess::new(&slow + &wave, 0.02).unwrap();
    let data = Data::messy(&gp, 900, 150, 6);
    let (dense, posterior) = (Dense::new(&gp, &data), gp.condition(&data.series()).unwrap());
    let at = [400.0, 3.0, data.time[0], -2.0, 3.0, 3.01, 44.0, 200.0, 346.0];
    let inputs = Inputs::new(&at).unwrap();
    for (part, terms, n) in
        [(&slow, 0..1, 0), (&slow, 0..1, 2), (&wave, 1..3, 1), (gp.kernel(), 0..3, 1)]
    {
        let sign = (-1.0_f64).powi(n as i32);
        let prior =
            DMatrix::from_fn(9, 9, |i, j| sign * part.derivative(at[i] - at[j], 2 * n).unwrap());
        let cross = DMatrix::from_fn(9, dense.time.len(), |i, j| {
            part.derivative(at[i] - dense.time[j], n).unwrap()
        });
        let expected = prior - &cross * &dense.inverse * cross.transpose();
        let signal = posterior.component(terms).unwrap().derivative(n).unwrap();
        let found = signal.covariance_at(&inputs).unwrap();
        all_close(found.as_slice(), expected.as_slice(), 1e-9, &format!("derivative {n}"));
    }
    assert!(posterior.covariance(&[]).unwrap().is_empty());
    let prior =
        gp.condition(&Series::new(&[], &[]).unwrap()).unwrap().covariance(&[1.0, 0.0]).unwrap();
    close(prior[(0, 1)], gp.kernel().value(1.0), 1e-14, "without data");
}

/// The times before the data mirror those after, where nothing cancels.
#[test]
fn the_covariance_keeps_its_digits_just_before_precise_data() {
    let gp = GaussianProcess::new(Kernel::matern(2, 1.0, 300.0).unwrap(), 1e-12).unwrap();
    let time: Vec<f64> = (-200..=200).map(f64::from).collect();
    let posterior = gp.condition(&Series::new(&time, &vec![0.0; 401]).unwrap()).unwrap();
    let after = [199.5, 200.2, 200.5, 201.0, 203.0];
    let [after, before] = [after, after.map(|t| -t)].map(|at| posterior.covariance(&at).unwrap());
    for (i, j) in (0..5).flat_map(|i| (0..5).map(move |j| (i, j))) {
        let size = (after[(i, i)] * after[(j, j)]).sqrt();
        close(before[(i, j)], after[(i, j)], 1e-6 * size, &format!("entry ({i}, {j})"));
    }
    assert!(before.cholesky().is_some());
}

#[test]
fn draws_have_the_posteriors_moments() {
    let (table, at) = (Table::new(30, 25, 7), Table::new(5, 0, 8));
    let gp = uncertain(model(kernels().remove(1), 4));
    let (mean, covariance) = Textbook::new(&gp, &table).posterior(&gp, &at.rows(&gp));
    let draws = gp.condition(&table.series()).unwrap().sample_at(&at.inputs(), 4000, &mut rng(1));
    has_moments(&draws.unwrap(), &mean, &covariance, "posterior");
    let (mean, covariance) = Textbook::new(&gp, &at).posterior(&gp, &at.rows(&gp));
    has_moments(
        &gp.sample_at(&at.inputs(), 4000, &mut rng(2)).unwrap(),
        &mean,
        &covariance,
        "prior",
    );
}

#[test]
fn the_online_filter_and_partitions_agree_with_the_whole() {
    let table = Table::new(400, 300, 9);
    let mut at = Table::new(6, 0, 10);
    at.data.time.iter_mut().for_each(|time| *time += 65.0);
    let gp = uncertain(model(kernels().remove(5), 3));
    let whole = gp.condition(&table.series()).unwrap();
    let expected = whole.predict_at(&at.inputs()).unwrap();
    let expected = (expected.mean, expected.variance);
    let parts = [table.part(|time| time < 25.0), table.part(|time| time >= 25.0)];

    let mut online = OnlineFilter::new(&gp);
    online.push_series(&parts[0]).unwrap();
    let mut online: OnlineFilter =
        serde_json::from_str(&serde_json::to_string(&online).unwrap()).unwrap();
    online.push_series(&parts[1]).unwrap();
    close(online.log_likelihood(), whole.log_likelihood(), 1e-8, "online");
    matches(&online.forecast_at(&at.inputs()).unwrap(), &expected, 1e-9, "online");
    assert!(online.push(99.0, 1.0).is_err());

    let ends = |part: &Series| Some((part.sorted_times()[0], part.sorted_times()[part.len() - 1]));
    let join = |split: &Partitioned| {
        let boundaries = split.boundaries(&[ends(&parts[0]), ends(&parts[1])]).unwrap();
        split.join(&[0, 1].map(|k| split.summarize(&parts[k], &boundaries[k]).unwrap())).unwrap()
    };
    let split = Partitioned::new(&gp);
    let joined = join(&split);
    close(joined.log_likelihood.unwrap(), whole.log_likelihood(), 1e-8, "partitions");
    let found = split.predict_at(&parts[1], &joined.boundaries[1], &at.inputs()).unwrap();
    matches(&found, &expected, 1e-9, "partitions");
    let [first, second] = [0, 1].map(|k| split.gradient(&parts[k], &joined.boundaries[k]).unwrap());
    let sum: Vec<f64> = first.iter().zip(second).map(|(a, b)| a + b).collect();
    all_close(&sum, &gp.log_likelihood_and_gradient(&table.series()).unwrap().1, 1e-6, "gradient");

    let best = join(&split.with_fitted_regression(&[0.0]).unwrap()).process;
    let (_, gradient) = best.named_gradient(&table.series()).unwrap();
    let slopes = best.named_parameters().into_iter().zip(gradient);
    let solved = ["offset[g]", "mean", "coefficient[0]"];
    let slopes: Vec<f64> =
        slopes.filter(|(one, _)| solved.contains(&&*one.name)).map(|(_, slope)| slope).collect();
    all_close(&slopes, &[0.0; 3], 1e-8, "at the best mean");

    let lagged = model(kernels().remove(5), 4);
    assert!(Partitioned::new(&lagged).boundaries(&[]).unwrap_err().to_string().contains("lags"));
    let mut online = OnlineFilter::new(&lagged);
    online.push_series(&parts[0]).unwrap();
    close(online.log_likelihood(), lagged.log_likelihood(&parts[0]).unwrap(), 1e-8, "with lags");
    assert!(online.push_series(&parts[1]).unwrap_err().to_string().contains("less their lag"));
}

#[test]
fn labels_that_do_not_fit_the_model_are_refused_by_name() {
    let plain = GaussianProcess::new(kernels().remove(0), 0.1).unwrap();
    let gp = plain.clone().with_groups([group("a", &[1.0, 0.1])]).unwrap();
    let (time, labels) = ([2.0, 1.0, 0.0], Labels::new(["a", "A", "A"]));
    let series = Series::new(&time, &time).unwrap();
    let labelled = series.clone().with_group(&labels).unwrap();
    let message = gp.log_likelihood(&labelled).unwrap_err().to_string();
    assert_eq!(message, r#"the model has no group "A" (at index 1); it has "a""#);
    assert!(matches!(plain.condition(&labelled), Err(Error::UnknownGroup { index: 0, .. })));
    assert!(gp.log_likelihood(&series).unwrap_err().to_string().contains("labels"));

    let known = labelled.filtered(|row| row == 2);
    let posterior = gp.condition(&known).unwrap();
    let inputs = Inputs::new(&time).unwrap().with_group(&labels).unwrap();
    assert!(matches!(posterior.predict_at(&inputs), Err(Error::UnknownGroup { .. })));
    assert!(
        posterior.with_noise().predict(&time).unwrap_err().to_string().contains("needs a group")
    );

    let refusal = |groups: Vec<Group>| plain.clone().with_groups(groups).unwrap_err().to_string();
    assert!(refusal(vec![group("a", &[0.0, 0.1, 0.0])]).starts_with("scale[a] must be"));
    assert!(refusal(vec![group("a", &[0.0, -0.1])]).starts_with("noise_variance[a] must be"));
    assert!(refusal(vec![Group::new("a"), Group::new("a")]).contains("two groups"));
    assert!(Labels::from_codes(["a".to_owned()], [0, 1]).is_err());
    assert!(series.with_group(&Labels::new(["a"])).is_err());
}
