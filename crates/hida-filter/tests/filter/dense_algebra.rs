//! Every output against dense algebra, on every backend.

use hida_filter::hida_ssm::StateSpace;
use hida_filter::{Basis, DMatrix, DVector, GaussianProcess, Kernel};
use rand::RngExt;

use crate::common::*;

fn models() -> impl Iterator<Item = (u64, GaussianProcess)> {
    (0..).zip(
        kernels()
            .into_iter()
            .map(|kernel| GaussianProcess::new(kernel, 0.04).unwrap().with_mean(2.0).unwrap()),
    )
}

fn check_everything(gp: &GaussianProcess, data: &Data, seed: u64) {
    let (dense, series, rng) = (Dense::new(gp, data), data.series(), &mut rng(seed));
    let mut at: Vec<f64> = (0..40).map(|_| rng.random_range(-5.0..70.0)).collect();
    at.extend([dense.time[0], dense.time[7], dense.time[7], 200.0, 1e9]);
    let (gradient, whole) = (dense.gradient(gp), dense.predict(gp.kernel(), 0, gp.mean(), &at));
    let some_rows: Vec<usize> = (0..data.time.len())
        .step_by(data.time.len() / 30)
        .chain(dense.rows.iter().copied().step_by(9))
        .collect();
    let their_times: Vec<f64> = some_rows.iter().map(|&row| data.time[row]).collect();
    let at_rows = dense.predict(gp.kernel(), 0, gp.mean(), &their_times);

    for (backend, gp) in on_each_backend(gp) {
        let what = format!("model {seed} on {backend}");
        close(gp.log_likelihood(&series).unwrap(), dense.log_likelihood, 1e-9, &what);
        let (value, found) = gp.log_likelihood_and_gradient(&series).unwrap();
        close(value, dense.log_likelihood, 1e-9, &what);
        gradients_match(&gp, &found, &gradient, 1e-8, &what);

        let posterior = gp.condition(&series).unwrap();
        matches(&posterior.predict(&at).unwrap(), &whole, 1e-9, &what);
        let (smoothed, left_out) =
            (posterior.predict_at_data().unwrap(), posterior.leave_one_out().unwrap());
        for (k, &row) in some_rows.iter().enumerate() {
            all_close(
                &[smoothed.mean[row], smoothed.variance[row]],
                &[at_rows.0[k], at_rows.1[k]],
                1e-9,
                &what,
            );
            let expected = match dense.rows.binary_search(&row) {
                Ok(i) => [
                    data.value[row] - dense.weights[i] / dense.inverse[(i, i)],
                    dense.inverse[(i, i)].recip(),
                ],
                Err(_) => {
                    [at_rows.0[k], at_rows.1[k] + gp.noise_variance() + data.error[row].powi(2)]
                }
            };
            all_close(&[left_out.mean[row], left_out.variance[row]], &expected, 1e-9, &what);
        }

        for n in 1..=gp.kernel().smoothness().min(2) {
            let found = posterior.derivative(n).unwrap().predict(&at).unwrap();
            matches(
                &found,
                &dense.predict(gp.kernel(), n, 0.0, &at),
                1e-8,
                &format!("{what} derivative {n}"),
            );
        }
        let last = gp.kernel().terms().len() - 1;
        if let Ok(component) = posterior.component([last]) {
            let part = Kernel::new([gp.kernel().terms()[last]]).unwrap();
            matches(
                &component.predict(&at).unwrap(),
                &dense.predict(&part, 0, 0.0, &at),
                1e-9,
                &what,
            );
            let n = part.smoothness().min(1);
            let found = component.derivative(n).unwrap().predict_at_data().unwrap();
            let expected = dense.predict(&part, n, 0.0, &their_times);
            all_close(
                &some_rows.iter().map(|&row| found.mean[row]).collect::<Vec<_>>(),
                &expected.0,
                1e-9,
                &what,
            );
        } else {
            assert!(!gp.kernel().terms()[0].is_plain());
        }
    }
}

#[test]
fn series_that_fill_every_lane() {
    for (seed, gp) in models() {
        check_everything(&gp, &Data::messy(&gp, 700, 250, seed), seed);
    }
}

#[test]
fn series_that_fill_several_threads() {
    for (seed, gp) in models() {
        check_everything(&gp, &Data::messy(&gp, 40_000, 150, seed), seed);
    }
}

#[test]
fn uniform_grids() {
    for (seed, gp) in models().step_by(2) {
        check_everything(
            &gp,
            &Data::drawn(&gp, (0..520).map(|i| 0.1 * f64::from(i)).collect(), seed),
            seed,
        );
    }
}

#[test]
fn every_short_length() {
    let (_, gp) = models().nth(5).unwrap();
    for n in [0, 1, 2, 63, 64, 65, 128, 255, 256, 257, 321] {
        let data = Data::messy(&gp, n, n, n as u64);
        let (dense, posterior) = (Dense::new(&gp, &data), gp.condition(&data.series()).unwrap());
        close(posterior.log_likelihood(), dense.log_likelihood, 1e-10, "likelihood");
        gradients_match(
            &gp,
            &gp.log_likelihood_and_gradient(&data.series()).unwrap().1,
            &dense.gradient(&gp),
            1e-8,
            "gradient",
        );
        let at: Vec<f64> = (0..300).map(|i| 0.2 * f64::from(i) - 3.0).collect();
        matches(
            &posterior.predict(&at).unwrap(),
            &dense.predict(gp.kernel(), 0, gp.mean(), &at),
            1e-10,
            "posterior",
        );
        assert!(posterior.predict(&[]).unwrap().mean.is_empty());
        assert_eq!(posterior.leave_one_out().unwrap().mean.len(), n);
    }
}

#[test]
fn gradient_matches_finite_differences() {
    for (seed, gp) in models() {
        // A bare oscillator is on the edge of the valid kernels, so a step could leave them.
        let gp = GaussianProcess::new(gp.kernel() + &Kernel::matern(0, 0.1, 1.0).unwrap(), 0.04)
            .unwrap()
            .with_mean(2.0)
            .unwrap();
        let data = Data::messy(&gp, 600, 600, seed);
        let values: Vec<f64> = gp.parameters().iter().map(|parameter| parameter.1).collect();
        let likelihood = |logs: &Vec<f64>| {
            let scaled: Vec<f64> =
                values.iter().zip(logs).map(|(value, log)| value * (0.03 * log).exp()).collect();
            Ok(gp.with_parameters(&scaled)?.log_likelihood(&data.series())?)
        };
        let differences =
            finitediff::vec::central_diff(&likelihood)(&vec![0.0; values.len()]).unwrap();
        let expected: Vec<f64> =
            differences.iter().zip(&values).map(|(slope, value)| slope / 0.03 / value).collect();
        gradients_match(
            &gp,
            &gp.log_likelihood_and_gradient(&data.series()).unwrap().1,
            &expected,
            2e-5,
            "gradient",
        );
    }
}

#[test]
fn a_trend_is_the_same_as_subtracting_it() {
    let (_, plain) = models().nth(5).unwrap();
    let (flat, line) = (Data::messy(&plain, 700, 600, 1), |time: f64| 0.3 * (time - 20.0));
    let sloped = Data {
        value: flat.value.iter().zip(&flat.time).map(|(value, &time)| value + line(time)).collect(),
        ..flat.clone()
    };
    let gp = plain.clone().with_trend(0.3, 20.0).unwrap();
    let (expected, found, at) = (
        plain.condition(&flat.series()).unwrap(),
        gp.condition(&sloped.series()).unwrap(),
        [400.0],
    );
    close(found.log_likelihood(), expected.log_likelihood(), 1e-9, "likelihood");
    close(
        found.predict(&at).unwrap().mean[0],
        expected.predict(&at).unwrap().mean[0] + line(400.0),
        1e-10,
        "mean",
    );
    close(
        found.leave_one_out().unwrap().mean[9],
        expected.leave_one_out().unwrap().mean[9] + line(flat.time[9]),
        1e-10,
        "left out",
    );
    let [found_slope, slope] = [&found, &expected]
        .map(|posterior| posterior.derivative(1).unwrap().predict(&at).unwrap().mean[0]);
    close(found_slope, slope + 0.3, 1e-10, "slope");
    let [found_draw, draw] =
        [&found, &expected].map(|posterior| posterior.sample(&at, 1, &mut rng(1)).unwrap()[0][0]);
    close(found_draw, draw + line(400.0), 1e-10, "draw");
    close(
        hida_filter::OnlineFilter::new(&gp).forecast(&at).unwrap().mean[0],
        2.0 + line(400.0),
        1e-12,
        "forecast",
    );
}

#[test]
fn regression_is_generalised_least_squares() {
    for (seed, gp) in models() {
        let data = Data::messy(&gp, 900, 200, seed);
        let columns = [vec![1.0; 900], data.time.iter().map(|t| (0.3 * t).sin() * 1e6).collect()];
        let dense = Dense::new(&gp, &data);
        let design = DMatrix::from_fn(dense.rows.len(), 2, |i, j| columns[j][dense.rows[i]]);
        let covariance = (design.transpose() * &dense.inverse * &design).try_inverse().unwrap();
        let coefficients = &covariance * design.tr_mul(&dense.weights);
        let best = dense.log_likelihood + 0.5 * coefficients.dot(&design.tr_mul(&dense.weights));
        for (backend, gp) in on_each_backend(&gp) {
            let (found, what) = (
                gp.regress(&data.series(), &[&columns[0], &columns[1]]).unwrap(),
                backend.to_string(),
            );
            close(found.log_likelihood, best, 1e-9, &what);
            for j in 0..2 {
                close(
                    found.coefficients[j],
                    coefficients[j],
                    1e-9 * covariance[(j, j)].sqrt(),
                    &what,
                );
                close(found.covariance[(j, j)] / covariance[(j, j)], 1.0, 1e-9, &what);
            }
        }
    }
}

#[test]
fn states_are_those_of_a_textbook_filter_and_smoother_in_every_basis() {
    let kernel =
        Kernel::hida_matern(1, 0.5, 2.0, 3.0).unwrap() + Kernel::matern(2, 1.0, 3.0).unwrap();
    for basis in [Basis::Cascade, Basis::Derivative, Basis::Correlation] {
        let gp = GaussianProcess::new(kernel.clone(), 0.1).unwrap().with_basis(basis).unwrap();
        let data = Data::drawn(&gp, (0..300).map(|i| f64::from(i).powf(0.9)).collect(), 1);
        let space = StateSpace::new(&kernel, basis).unwrap();
        let (h, mut mean, mut covariance) =
            (space.observation(), DVector::zeros(7), space.stationary_covariance());
        let posterior = gp.condition(&data.series()).unwrap();
        let (filtered, smoothed, mut predicted) =
            (posterior.filtered_states(), posterior.smoothed_states(), Vec::new());
        for i in 0..300 {
            let step = space.transition(data.time[i] - data.time[i.max(1) - 1]).unwrap();
            (mean, covariance) = (
                &step.matrix * mean,
                &step.matrix * covariance * step.matrix.transpose() + step.noise,
            );
            predicted.push((step.matrix, mean.clone(), covariance.clone()));
            let gain = &covariance * &h / (h.dot(&(&covariance * &h)) + 0.1);
            mean += &gain * (data.value[i] - h.dot(&mean));
            covariance -= gain * h.transpose() * covariance.clone();
            assert!(
                (&filtered[i].mean - &mean).norm() + (&filtered[i].covariance - &covariance).norm()
                    < 1e-10
            );
        }
        for i in (0..299).rev() {
            let (a, next_mean, next_covariance) = &predicted[i + 1];
            let gain = &filtered[i].covariance
                * a.transpose()
                * next_covariance.clone().try_inverse().unwrap();
            mean = &filtered[i].mean + &gain * (mean - next_mean);
            covariance =
                &filtered[i].covariance + &gain * (covariance - next_covariance) * gain.transpose();
            assert!(
                (&smoothed[i].mean - &mean).norm() + (&smoothed[i].covariance - &covariance).norm()
                    < 1e-9
            );
        }
    }
}

#[test]
fn the_papers_bases_give_the_same_answers() {
    for (seed, gp) in
        models().filter(|(_, gp)| gp.kernel().terms().iter().all(|term| term.order() <= 3))
    {
        let basis = [Basis::Derivative, Basis::Correlation][seed as usize % 2];
        check_everything(
            &gp.clone().with_basis(basis).unwrap(),
            &Data::messy(&gp, 300, 100, seed),
            seed,
        );
    }
}
