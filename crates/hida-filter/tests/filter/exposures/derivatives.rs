use hida_filter::{GaussianProcess, Group, Labels, Likelihood, PerGroup, Series};

use super::quadrature::*;
use crate::common::*;

/// The five-point difference.
fn slope(of: impl Fn(f64) -> f64, step: f64) -> f64 {
    (8.0 * (of(step) - of(-step)) - of(2.0 * step) + of(-2.0 * step)) / (12.0 * step)
}

fn check_gradient(gp: &GaussianProcess, series: &Series, tolerance: f64, what: &str) {
    let values: Vec<f64> = gp.named_parameters().iter().map(|own| own.value).collect();
    let by_difference = |index: usize| {
        let moved = |share: f64| {
            let mut moved = values.clone();
            moved[index] *= 1.0 + share;
            gp.with_values(&moved).unwrap().log_likelihood(series).unwrap()
        };
        slope(moved, 1e-5)
    };
    let expected: Vec<f64> = (0..values.len()).map(by_difference).collect();
    for (backend, gp) in on_each_backend(gp) {
        let (_, gradient) = gp.named_gradient(series).unwrap();
        for (index, parameter) in gp.named_parameters().iter().enumerate() {
            let what = format!("{what} on {backend}, {}", parameter.name);
            let allowed = tolerance * expected[index].abs().max(1.0);
            close(gradient[index] * values[index], expected[index], allowed, &what);
        }
    }
}

#[test]
fn gradients_match_finite_differences() {
    for (seed, kernel) in (0..).zip(kernels()) {
        for layout in Layout::ALL {
            let rows = 40 * (kernel.state_size() + 14);
            let gp = GaussianProcess::new(kernel.clone(), 0.02).unwrap().with_mean(0.7).unwrap();
            let data = Exposed::drawn(&gp, layout.windows(rows, seed), rows / 2, seed);
            check_gradient(&gp, &data.series(), 2e-6, &format!("kernel {seed}, {layout:?}"));
        }
    }
}

#[test]
fn slopes_for_each_row_match_finite_differences() {
    for (seed, kernel) in (0..).zip(kernels()).filter(|(seed, _)| [1, 5, 7].contains(seed)) {
        for layout in Layout::ALL {
            let gp =
                GaussianProcess::new(kernel.clone(), 0.02).unwrap().with_trend(0.001, 3.0).unwrap();
            let data = Exposed::drawn(&gp, layout.windows(700, seed), 650, seed);
            let found = gp.gradients(&data.series()).unwrap();
            for row in (0..700).step_by(23).filter(|&row| !data.value[row].is_nan()) {
                let moved = |column: fn(&mut Exposed) -> &mut Vec<f64>| {
                    let of = |shift: f64| {
                        let mut data = data.clone();
                        column(&mut data)[row] += shift;
                        gp.log_likelihood(&data.series()).unwrap()
                    };
                    slope(of, 2.0_f64.powi(-18))
                };
                let what = &format!("kernel {seed}, {layout:?}, row {row}");
                close(found.time[row], moved(|data| &mut data.windows.time), 2e-4, what);
                close(found.value[row], moved(|data| &mut data.value), 1e-6, what);
                close(
                    2.0 * data.error[row] * found.variance[row],
                    moved(|data| &mut data.error),
                    1e-6,
                    what,
                );
            }
        }
    }
}

#[test]
fn groups_see_their_own_windows() {
    let plain = GaussianProcess::new(kernels().remove(5), 0.02).unwrap().with_mean(0.7).unwrap();
    let data = Exposed::drawn(&plain, Layout::Overlapping.windows(120, 1), 110, 1);
    let (offset, scale, lag) = (0.4, -2.0, 0.83);
    let second = Group::new("B")
        .with(PerGroup::Offset, offset)
        .with(PerGroup::Scale, scale)
        .with(PerGroup::Lag, lag);
    let gp = plain.clone().with_groups([Group::new("A"), second]).unwrap();
    let labels = Labels::new((0..120).map(|row| ["A", "B"][row % 2]));

    // The same rows as the second group would record them, with the same noise in the process's units.
    let (mut seen, mut own) = (data.clone(), data.clone());
    let mut log_jacobian = 0.0;
    for row in (1..120).step_by(2) {
        seen.windows.time[row] += lag;
        seen.value[row] = plain.mean() + offset + scale * (data.value[row] - plain.mean());
        own.error[row] = data.error[row] + 0.1;
        seen.error[row] = (scale * scale * (0.02 + own.error[row].powi(2)) - 0.02).sqrt();
        log_jacobian += f64::from(!data.value[row].is_nan()) * scale.abs().ln();
    }
    let series = seen.series().with_group(&labels).unwrap();
    let expected = Quadrature::new(&plain, &own).log_likelihood - log_jacobian;
    close(gp.log_likelihood(&series).unwrap(), expected, 1e-9, "groups");
    check_gradient(&gp, &series, 2e-6, "groups");
}

#[test]
fn other_likelihoods_average_the_process_too() {
    let gp = GaussianProcess::new(kernels().remove(1), 0.02).unwrap().with_mean(0.7).unwrap();
    let mut data = Exposed::drawn(&gp, Layout::Tangled.windows(80, 2), 80, 2);
    let nearly_gaussian =
        gp.clone().with_likelihood(Likelihood::StudentT { degrees: 1e6 }).unwrap();
    let expected = Quadrature::new(&gp, &data).log_likelihood;
    close(nearly_gaussian.log_likelihood(&data.series()).unwrap(), expected, 1e-3, "many degrees");

    // One limit is exact: its probability given the other rows, which is a half at their prediction.
    let mut side = vec![0.0; 80];
    (side[40], data.value[40]) = (-1.0, f64::NAN);
    let others = Quadrature::new(&gp, &data);
    data.value[40] = others.predict(gp.kernel(), gp.mean(), &data.windows).0[40];
    let found = gp.log_likelihood(&data.series().with_censored(&side).unwrap()).unwrap();
    close(found, others.log_likelihood + 0.5_f64.ln(), 1e-6, "a limit");

    data.value[40] += 3.0;
    let robust = gp.with_likelihood(Likelihood::StudentT { degrees: 4.0 }).unwrap();
    check_gradient(&robust, &data.series(), 2e-3, "Student-t");
    let (posterior, asked) = (robust.condition(&data.series()).unwrap(), data.windows.inputs());
    assert!(posterior.sites().variance[40] < 0.0);
    let (draws, marginals) = (
        posterior.sample_at(&asked, 400, &mut rng(0)).unwrap(),
        posterior.predict_at_data().unwrap(),
    );
    let square = |row: usize| {
        draws.iter().map(|draw| (draw[row] - marginals.mean[row]).powi(2)).sum::<f64>() / 400.0
    };
    (0..80).for_each(|row| close(square(row) / marginals.variance[row], 1.0, 0.32, "draws"));
}
