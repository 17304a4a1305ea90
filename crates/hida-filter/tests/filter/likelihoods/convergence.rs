//! The iteration settles, and on the right sites, wherever the data and the model are.

use hida_filter::{GaussianProcess, Kernel, Likelihood};
use rand::{Rng, RngExt};

use super::problem::{ALL, LOGIT, PROBIT, Rows, around, model, on_grid};
use crate::common::{all_close, close, on_each_backend, rng};

fn between(rng: &mut impl Rng, low: f64, high: f64) -> f64 {
    rng.random_range(low.ln()..high.ln()).exp()
}

fn random_model(likelihood: Likelihood, rng: &mut impl Rng) -> GaussianProcess {
    let likelihood = match likelihood {
        Likelihood::NegativeBinomial { .. } => {
            Likelihood::NegativeBinomial { dispersion: between(rng, 0.1, 1e3) }
        }
        Likelihood::StudentT { .. } => Likelihood::StudentT { degrees: between(rng, 1.0, 30.0) },
        other => other,
    };
    let (variance, length) = (between(rng, 0.01, 20.0), between(rng, 0.5, 300.0));
    let mut kernel = Kernel::matern(rng.random_range(0..4), variance, length).unwrap();
    if rng.random_bool(0.3) {
        kernel = kernel
            + Kernel::hida_matern(1, between(rng, 0.01, 2.0), 50.0, between(rng, 3.0, 40.0))
                .unwrap();
    }
    model(likelihood, kernel, rng.random_range(-5.0..5.0), between(rng, 1e-4, 1.0))
}

/// Every other one is drawn from another model than the one that is used.
#[test]
fn random_problems_all_converge() {
    for seed in 0..300 {
        let rng = &mut rng(seed);
        let likelihood = ALL[seed as usize / 2 % ALL.len()];
        let (truth, other) = (random_model(likelihood, rng), random_model(likelihood, rng));
        let most_size = [1.0, 20.0, 1e4][rng.random_range(0..3)];
        let rows = Rows::drawn(&truth, rng.random_range(20..400), most_size, seed);
        let gp = if seed % 2 == 0 { truth } else { other };
        let what = &format!("seed {seed}, {gp:?}");
        let (found, gradient) = gp.named_gradient(&rows.series()).expect(what);
        assert!(found.is_finite() && gradient.iter().all(|slope| slope.is_finite()), "{what}");
    }
}

/// With one row, expectation propagation is exact.
#[test]
fn one_row_is_exact_under_any_prior() {
    let dispersed = |dispersion| Likelihood::NegativeBinomial { dispersion };
    for likelihood in [Likelihood::Poisson, dispersed(0.05), dispersed(7.0), LOGIT, PROBIT] {
        for (value, size) in [(0.0, 1.0), (1.0, 1.0), (0.0, 500.0), (2.0, 3.0), (40.0, 50.0)] {
            for (mean, variance) in
                [(0.0, 1e-3), (-3.0, 0.3), (1.0, 1.0), (4.0, 9.0), (-8.0, 100.0), (0.0, 2500.0)]
            {
                let gp = model(likelihood, Kernel::matern(1, variance, 1.0).unwrap(), mean, 0.0);
                let rows = Rows {
                    time: vec![0.0],
                    value: vec![value],
                    size: Some(vec![size]),
                    side: None,
                };
                let what =
                    &format!("{value} of {size} under {likelihood:?}, N({mean}, {variance})");
                let posterior = gp.condition(&rows.series()).expect(what);
                let latent = posterior.predict(&[0.0]).unwrap();
                let [low, high] = around(latent.mean[0], 16.0 * latent.variance[0]);
                let exact = on_grid(mean, variance, [low, high], |f| rows.log_density(&gp, 0, f));
                close(posterior.log_likelihood(), exact[0], 1e-6, what);
                close(latent.mean[0], exact[1], 1e-4 * exact[2].sqrt(), what);
                close(latent.variance[0] / exact[2], 1.0, 1e-4, what);
            }
        }
    }
}

/// Each row's marginal has the moments of its own density times the other rows' sites.
#[track_caller]
fn assert_is_fixed_point(gp: &GaussianProcess, rows: &Rows) {
    let posterior = gp.condition(&rows.series()).unwrap();
    let (sites, latent) = (posterior.sites(), posterior.predict_at_data().unwrap());
    for row in (0..rows.time.len()).step_by(rows.time.len() / 20) {
        let (mean, variance) = (latent.mean[row], latent.variance[row]);
        let (slope, precision) =
            ((sites.mean[row] - mean) / sites.variance[row], sites.variance[row].recip());
        let without_site = |f: f64| {
            rows.log_density(gp, row, f) - (f - mean) * (slope - 0.5 * precision * (f - mean))
        };
        let [_, tilted_mean, tilted_variance] =
            on_grid(mean, variance, around(mean, 4.0 * variance), without_site);
        close(tilted_mean, mean, 1e-4 * variance.sqrt(), &format!("row {row} under {gp:?}"));
        close(tilted_variance / variance, 1.0, 1e-4, &format!("row {row} under {gp:?}"));
    }
}

#[test]
fn all_zeros_separable_labels_and_huge_counts_settle() {
    let time: Vec<f64> = (0..600).map(f64::from).collect();
    let rows = |value: &dyn Fn(f64) -> f64| Rows {
        time: time.clone(),
        value: time.iter().map(|&t| value(t)).collect(),
        ..Rows::default()
    };
    for (order, variance, length) in
        [(0, 1.0, 30.0), (1, 100.0, 100.0), (2, 1e4, 300.0), (1, 1e4, 1e6)]
    {
        let under = |likelihood| {
            model(likelihood, Kernel::matern(order, variance, length).unwrap(), 0.0, 0.0)
        };
        for likelihood in
            [Likelihood::Poisson, Likelihood::NegativeBinomial { dispersion: 2.0 }, LOGIT, PROBIT]
        {
            assert_is_fixed_point(&under(likelihood), &rows(&|_| 0.0));
            assert_is_fixed_point(&under(likelihood), &rows(&|t| f64::from(t > 250.0)));
        }
        assert_is_fixed_point(
            &under(Likelihood::Poisson),
            &rows(&|t| (5e6 * (1.5 + (t / 50.0).sin())).round()),
        );
    }
}

/// A count y is then ln y with the noise variance 1/y.
#[test]
fn enormous_counts_keep_their_digits() {
    let kernel = Kernel::matern(1, 1e-6, 20.0).unwrap();
    let gp = model(Likelihood::Poisson, kernel.clone(), 30.0, 0.0);
    let rows = Rows::drawn(&gp, 200, 1.0, 1);
    let logs: Vec<f64> = rows.value.iter().map(|count| count.ln()).collect();
    let errors: Vec<f64> = rows.value.iter().map(|count| count.powf(-0.5)).collect();
    let series = hida_filter::Series::new(&rows.time, &logs).unwrap().with_errors(&errors).unwrap();
    let gaussian = model(Likelihood::Gaussian, kernel, 30.0, 0.0).log_likelihood(&series).unwrap();
    close(
        gp.log_likelihood(&rows.series()).unwrap(),
        gaussian - logs.iter().sum::<f64>(),
        1e-4,
        "in logarithms",
    );
}

/// Stretches are joined across sites of either sign, and pieces of rows run in threads.
#[test]
fn long_series_agree_on_every_backend() {
    for likelihood in ALL {
        let kernel = Kernel::matern(1, 1.0, 12.0).unwrap()
            + Kernel::hida_matern(0, 0.3, 200.0, 9.0).unwrap();
        let gp = model(likelihood, kernel, 0.5, 0.01);
        let mut rows = Rows::drawn(&gp, 4500, 2.0, 3);
        rows.value.iter_mut().step_by(7).for_each(|value| *value = f64::NAN);
        let mut results = on_each_backend(&gp)
            .map(|(backend, gp)| (backend, gp.named_gradient(&rows.series()).unwrap()));
        let (_, (expected, slopes)) = results.next().unwrap();
        for (backend, (found, gradient)) in results {
            close(found, expected, 1e-4, &format!("{likelihood} on {backend}"));
            let scale = slopes.iter().fold(1.0, |most, slope| slope.abs().max(most));
            all_close(&gradient, &slopes, 1e-5 * scale, &format!("{likelihood} on {backend}"));
        }
    }
}
