//! What is asked of a posterior, against dense algebra on its sites and sums over fine grids.

use hida_filter::{DMatrix, DVector, GaussianProcess, Kernel, Likelihood};

use super::problem::{ALL, LOGIT, Rows, around, model, on_grid};
use crate::common::{all_close, close, rng};

fn example(likelihood: Likelihood, count: usize) -> (GaussianProcess, Rows) {
    let kernel =
        Kernel::matern(1, 0.8, 15.0).unwrap() + Kernel::hida_matern(0, 0.3, 60.0, 7.0).unwrap();
    let gp = model(likelihood, kernel, 0.4, 0.05);
    let rows = Rows::drawn(&gp, count, 4.0, 2);
    (gp, rows)
}

/// The mean and covariance at `at` of a `part` of the kernel, given the sites of the rows that are `used`.
fn dense(
    gp: &GaussianProcess,
    rows: &Rows,
    used: &[usize],
    part: &Kernel,
    at: &[f64],
) -> (DVector<f64>, DMatrix<f64>) {
    let sites = gp.condition(&rows.series()).unwrap().sites();
    let time: Vec<f64> = used.iter().map(|&row| rows.time[row]).collect();
    let between = |kernel: &Kernel, left: &[f64], right: &[f64]| {
        DMatrix::from_fn(left.len(), right.len(), |i, j| kernel.value(left[i] - right[j]))
    };
    let precision = DMatrix::from_diagonal(&DVector::from_fn(used.len(), |i, _| {
        sites.variance[used[i]].recip()
    }));
    let system =
        DMatrix::identity(used.len(), used.len()) + &precision * between(gp.kernel(), &time, &time);
    let gain = between(part, at, &time) * system.try_inverse().unwrap() * precision;
    let centred = DVector::from_fn(used.len(), |i, _| sites.mean[used[i]] - gp.mean());
    (&gain * centred, between(part, at, at) - gain * between(part, &time, at))
}

#[test]
fn components_covariances_and_draws_follow_the_sites() {
    const DRAWS: usize = 1500;
    for likelihood in ALL {
        let (gp, rows) = example(likelihood, 50);
        let posterior = gp.condition(&rows.series()).unwrap();
        let (all, at): (Vec<usize>, _) = ((0..50).collect(), [31.0, -4.0, 12.5, 13.0]);
        let slow = Kernel::new([gp.kernel().terms()[0]]).unwrap();
        let (mean, covariance) = dense(&gp, &rows, &all, &slow, &at);
        let found = posterior.component([0]).unwrap().predict(&at).unwrap();
        all_close(&found.mean, mean.as_slice(), 1e-8, "a component");
        all_close(&found.variance, covariance.diagonal().as_slice(), 1e-8, "a component");

        let (mean, covariance) = dense(&gp, &rows, &all, gp.kernel(), &at);
        all_close(
            posterior.covariance(&at).unwrap().as_slice(),
            covariance.as_slice(),
            1e-8,
            "covariance",
        );
        let draws = DMatrix::from_vec(
            4,
            DRAWS,
            posterior.sample(&at, DRAWS, &mut rng(1)).unwrap().concat(),
        );
        let centred = draws.map_with_location(|i, _, draw| draw - gp.mean() - mean[i]);
        let white = covariance.cholesky().unwrap().l().solve_lower_triangular(&centred).unwrap();
        all_close(white.column_mean().as_slice(), &[0.0; 4], 0.1, "draws");
        assert!((&white * white.transpose() / DRAWS as f64).is_identity(0.13), "{likelihood}");
    }
}

/// Two rows on either side of the process widen it, which draws from the other sites alone would miss.
#[test]
fn draws_count_negative_sites() {
    let gp = model(
        Likelihood::StudentT { degrees: 2.0 },
        Kernel::matern(1, 1.0, 50.0).unwrap(),
        0.0,
        0.3,
    );
    let rows = Rows { time: vec![0.0, 0.1], value: vec![-4.0, 4.0], ..Rows::default() };
    let posterior = gp.condition(&rows.series()).unwrap();
    let variance = posterior.predict(&[0.0]).unwrap().variance[0];
    assert!(variance > 1.3, "{variance}");
    let draws = posterior.sample(&[0.0], 4000, &mut rng(3)).unwrap();
    close(
        draws.iter().map(|draw| draw[0] * draw[0]).sum::<f64>() / 4000.0 / variance,
        1.0,
        0.07,
        "variance",
    );
}

#[test]
fn predictive_densities_and_expectations_match_grids() {
    for likelihood in ALL {
        let (gp, rows) = example(likelihood, 40);
        let posterior = gp.condition(&rows.series()).unwrap();
        let mut new = Rows::drawn(&gp, 60, 30.0, 4);
        new.value[5] = f64::NAN;
        let latent = posterior.predict(&new.time).unwrap();
        let densities = posterior.log_predictive_density(&new.series()).unwrap();
        let expected = posterior.expected(&new.time, 0.9).unwrap();
        assert!(densities[5].is_nan());
        for row in (0..60).step_by(3) {
            let (mean, variance) = (latent.mean[row], latent.variance[row]);
            let range = around(mean, 4.0 * variance);
            close(
                densities[row],
                on_grid(mean, variance, range, |f| new.log_density(&gp, row, f))[0],
                1e-7,
                likelihood.name(),
            );
            let response = match likelihood.is_for_counts() {
                true => on_grid(mean, variance, range, |f| likelihood.response(f).ln())[0].exp(),
                false => mean,
            };
            close(expected.mean[row], response, 1e-7, likelihood.name());
            close(
                expected.upper[row],
                likelihood.response(mean + 1.644_853_626_951_472 * variance.sqrt()),
                1e-9,
                "upper",
            );
            assert!(expected.lower[row] < expected.mean[row]);
        }
    }
}

#[test]
fn leaving_one_out_uses_the_other_rows_sites() {
    for likelihood in ALL {
        let (gp, rows) = example(likelihood, 40);
        let posterior = gp.condition(&rows.series()).unwrap();
        let (densities, values) =
            (posterior.leave_one_out_log_density().unwrap(), posterior.leave_one_out().unwrap());
        for row in (0..40).step_by(3) {
            let others: Vec<usize> = (0..40).filter(|&other| other != row).collect();
            let (mean, variance) = dense(&gp, &rows, &others, gp.kernel(), &[rows.time[row]]);
            let (mean, variance) = (mean[0] + gp.mean(), variance[0]);
            let log_density = |rows: &Rows| {
                on_grid(mean, variance, around(mean, 4.0 * variance), |f| {
                    rows.log_density(&gp, row, f)
                })[0]
            };
            close(densities[row], log_density(&rows), 1e-6, likelihood.name());

            let (mut other, mut sums) = (rows.clone(), [0.0; 2]);
            if let Likelihood::Binomial { .. } = likelihood {
                for count in (1..=rows.size.as_ref().unwrap()[row] as u32).map(f64::from) {
                    other.value[row] = count;
                    let probability = log_density(&other).exp();
                    sums = [sums[0] + probability * count, sums[1] + probability * count * count];
                }
                close(values.mean[row], sums[0], 1e-6, "successes");
                close(values.variance[row], sums[1] - sums[0] * sums[0], 1e-6, "their variance");
            }
        }
    }
}

#[test]
fn residuals_of_the_true_model_have_unit_size() {
    for likelihood in [Likelihood::Poisson, ALL[1], LOGIT] {
        let (gp, rows) = example(likelihood, 4000);
        let residuals =
            DVector::from_vec(gp.condition(&rows.series()).unwrap().residuals().unwrap());
        close(residuals.mean(), 0.0, 0.06, likelihood.name());
        close(residuals.variance(), 1.0, 0.12, likelihood.name());
    }
}

#[test]
fn student_t_gives_a_flare_no_weight_and_is_gaussian_in_the_limit() {
    let (gp, mut rows) = example(Likelihood::Gaussian, 60);
    rows.side = None;
    let with_degrees =
        |degrees| gp.clone().with_likelihood(Likelihood::StudentT { degrees }).unwrap();
    let exact = gp.log_likelihood(&rows.series()).unwrap();
    close(with_degrees(1e10).log_likelihood(&rows.series()).unwrap(), exact, 1e-6, "many degrees");

    let mean_with = |value: f64| {
        let mut rows = rows.clone();
        rows.value[7] = value;
        let posterior = with_degrees(4.0).condition(&rows.series()).unwrap();
        (posterior.predict_at_data().unwrap().mean, posterior.weights().unwrap())
    };
    let ((with_flare, weights), (without, _)) = (mean_with(1e9), mean_with(f64::NAN));
    all_close(&with_flare, &without, 1e-5, "a flare");
    assert!((0..60).all(|row| (weights[row] < 1e-3) == (row == 7)));
}

#[test]
fn innovations_use_the_earlier_rows_sites() {
    let (gp, rows) = example(Likelihood::Poisson, 30);
    let innovations = gp.condition(&rows.series()).unwrap().innovations().unwrap();
    for (row, &innovation) in innovations.iter().enumerate() {
        let earlier: Vec<usize> =
            (0..30).filter(|&other| rows.time[other] < rows.time[row]).collect();
        if earlier.is_empty() {
            continue;
        }
        let (mean, variance) = dense(&gp, &rows, &earlier, gp.kernel(), &[rows.time[row]]);
        let count =
            rows.size.as_ref().unwrap()[row] * (gp.mean() + mean[0] + 0.5 * variance[0]).exp();
        let spread = (count + count * count * variance[0].exp_m1()).sqrt();
        close(innovation, (rows.value[row] - count) / spread, 1e-8, "innovation");
    }
}
