//! Regressors and an uncertain mean, against dense algebra.

use hida_filter::{DMatrix, DVector, Error, GaussianProcess, Inputs, Kernel, Series};

use crate::common::*;

fn uncertain(kernel: Kernel) -> GaussianProcess {
    let factor = DMatrix::from_row_slice(3, 3, &[0.5, 0.1, -0.2, 0.0, 0.01, 0.003, 0.0, 0.0, 0.3]);
    let gp = GaussianProcess::new(kernel, 0.05).unwrap().with_trend(0.02, 100.0).unwrap();
    gp.with_coefficients(&[1.5]).unwrap().with_mean_factor(factor).unwrap()
}

#[test]
fn long_messy_series_match_on_every_backend() {
    let (at, x_at) = ([500.0, 20.0, -3.0], [1.0, -2.0, 0.5]);
    for (seed, kernel) in (0..).zip(kernels()) {
        let plain = GaussianProcess::new(kernel.clone(), 0.05).unwrap();
        let gp = uncertain(kernel);
        let rest = Data::messy(&plain, 1500, 150, seed);
        let x: Vec<f64> = (0..1500).map(|i| f64::from(i).sin()).collect();
        let mut data = rest.clone();
        (0..1500).for_each(|i| data.value[i] += 0.02 * (data.time[i] - 100.0) + 1.5 * x[i]);
        // Times that count from an origin must give what the times themselves give.
        data.time.iter_mut().for_each(|time| *time -= 32.0);
        let series = data.series().counted_from(32.0).unwrap().with_regressor(&x).unwrap();

        let dense = Dense::new(&plain, &rest);
        let row = |time: f64, x: f64| [1.0, time - 100.0, x];
        let design =
            DMatrix::from_fn(dense.rows.len(), 3, |i, j| row(dense.time[i], x[dense.rows[i]])[j]);
        let (mut mean, mut variance) = dense.predict(gp.kernel(), 0, 0.0, &at);
        for query in 0..3 {
            let cross = DVector::from_fn(dense.rows.len(), |i, _| {
                gp.kernel().value(at[query] - dense.time[i])
            });
            let left = DVector::from_column_slice(&row(at[query], x_at[query]))
                - design.tr_mul(&(&dense.inverse * cross));
            mean[query] += 0.02 * (at[query] - 100.0) + 1.5 * x_at[query];
            variance[query] += gp.mean_factor().unwrap().tr_mul(&left).norm_squared();
        }
        let expected = (mean, variance);
        let inputs = Inputs::new(&at).unwrap().with_regressor(&x_at).unwrap();
        for (backend, gp) in on_each_backend(&gp) {
            let found = gp.condition(&series).unwrap().predict_at(&inputs).unwrap();
            matches(&found, &expected, 1e-8, &format!("{backend}"));
            let (value, gradient) = gp.named_gradient(&series).unwrap();
            close(value, dense.log_likelihood, 1e-8, "likelihood");
            let slope = design.column(2).dot(&dense.weights);
            close(gradient[gp.kernel().parameter_count()], slope, 1e-8, "coefficient");
        }
    }
}

#[test]
fn giving_a_value_conditions_the_rest_on_it() {
    let gp = uncertain(Kernel::matern(1, 1.0, 2.0).unwrap());
    let covariance =
        |gp: &GaussianProcess| gp.mean_factor().map(|factor| factor * factor.transpose());
    let whole = covariance(&gp).unwrap();
    let given = |i: usize| &whole - whole.column(i) * whole.row(i) / whole[(i, i)];
    let mut values: Vec<f64> = gp.named_parameters().iter().map(|named| named.value).collect();
    assert_eq!(covariance(&gp.with_values(&values).unwrap()).unwrap(), whole);
    values[2] = 7.0;
    for (changed, expected) in [
        (gp.clone().with_mean(1.0), given(0)),
        (gp.clone().with_trend(1.0, 0.0), given(1)),
        (gp.with_values(&values), given(2)),
        (gp.clone().with_coefficients(&[]), given(2).view((0, 0), (2, 2)).into_owned()),
    ] {
        all_close(
            covariance(&changed.unwrap()).unwrap().as_slice(),
            expected.as_slice(),
            1e-15,
            "given",
        );
    }
    let all_given =
        gp.with_mean(0.0).unwrap().with_trend(0.0, 0.0).unwrap().with_coefficients(&[0.0]);
    assert_eq!(all_given.unwrap().mean_factor(), None);
}

#[test]
fn a_table_is_checked_in_the_callers_order() {
    let gp = uncertain(Kernel::matern(1, 1.0, 2.0).unwrap());
    let series = Series::new(&[2.0, 0.0, 1.0], &[0.5, f64::NAN, 0.1]).unwrap();
    assert_eq!(gp.log_likelihood(&series), Err(Error::RegressorCount { found: 0, expected: 1 }));
    let refused = series.clone().with_regressor(&[f64::NAN, 1.0, 1.0]);
    assert!(matches!(refused, Err(Error::InvalidData { name: "regressor", index: 0, .. })));
    let series = series.with_regressor(&[1.0, f64::NAN, 2.0]).unwrap();
    let at_data = gp.condition(&series).unwrap().predict_at_data();
    assert!(matches!(at_data, Err(Error::InvalidData { name: "regressor", index: 1, .. })));
    let replaced = series.with_sorted_values(&[f64::NAN, 3.0, 4.0]).unwrap();
    assert_eq!((replaced.original_index(2), replaced.sorted_values()[2]), (0, 4.0));
    assert!(matches!(
        series.with_sorted_values(&[0.0; 3]),
        Err(Error::InvalidData { index: 1, .. })
    ));
}

#[test]
fn a_component_with_the_mean_matches() {
    let slow = Kernel::matern(2, 50.0, 400.0).unwrap();
    let kernel = slow.clone() + Kernel::hida_matern(1, 1.0, 30.0, 7.0).unwrap();
    let plain = GaussianProcess::new(kernel, 0.05).unwrap();
    let data = Data::drawn(&plain, (0..100).map(f64::from).collect(), 3);
    let at = [-5.0, 40.5, 130.0];
    let dense = Dense::new(&plain, &data);
    let (mut mean, mut variance) = dense.predict(&slow, 0, 0.0, &at);
    for query in 0..at.len() {
        let cross = DVector::from_fn(100, |i, _| slow.value(at[query] - dense.time[i]));
        let left = 1.0 - (&dense.inverse * cross).sum();
        mean[query] += 2.0 * left;
        variance[query] += (3.0 * left).powi(2);
    }
    let gp = plain.with_mean(2.0).unwrap().with_mean_factor(DMatrix::repeat(1, 1, 3.0)).unwrap();
    let posterior = gp.condition(&data.series()).unwrap();
    let found = posterior.component([0]).unwrap().with_mean().predict(&at).unwrap();
    matches(&found, &(mean, variance), 1e-8, "with the mean");
}
