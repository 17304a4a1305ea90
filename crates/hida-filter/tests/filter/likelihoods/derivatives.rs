//! Gradients against differences, with every kind of parameter.

use hida_filter::{GaussianProcess, Group, Kernel, Labels, Likelihood, PerGroup, Regression};

use super::problem::{ALL, Rows, model};
use crate::common::{all_close, close};

const STEP: f64 = 1e-4;

fn plain(likelihood: Likelihood) -> GaussianProcess {
    let kernel =
        Kernel::matern(1, 0.8, 9.0).unwrap() + Kernel::damped_oscillator(0.4, 7.0, 3.0).unwrap();
    model(likelihood, kernel, 0.4, 0.05)
}

#[test]
fn gradients_match_differences_with_groups_regressors_and_errors() {
    for likelihood in ALL {
        let mut late = Group::new("B")
            .with(PerGroup::Offset, 0.3)
            .with(PerGroup::Scale, -0.7)
            .with(PerGroup::Lag, 1.3);
        if !likelihood.is_for_counts() {
            late = late.with(PerGroup::NoiseVariance, 0.2);
        }
        let mut rows = Rows::drawn(&plain(likelihood), 90, 6.0, 5);
        rows.value[11] = f64::NAN;
        let wave: Vec<f64> = rows.time.iter().map(|t| (0.1 * t).cos()).collect();
        let errors: Vec<f64> = wave.iter().map(|x| 0.2 * x.abs()).collect();
        let labels = Labels::new((0..90).map(|row| if row % 3 == 0 { "B" } else { "A" }));
        let mut series = rows.series().with_regressor(&wave).unwrap();
        if !likelihood.is_for_counts() {
            series = series.with_errors(&errors).unwrap();
        }
        let alone =
            plain(likelihood).with_coefficients(&[0.2]).unwrap().with_trend(0.003, 40.0).unwrap();
        let grouped = alone.clone().with_groups([Group::new("A"), late]).unwrap();
        for (gp, series) in
            [(alone, series.clone()), (grouped, series.with_group(&labels).unwrap())]
        {
            let (_, gradient) = gp.named_gradient(&series).unwrap();
            let parameters = gp.named_parameters();
            for (index, named) in parameters.iter().enumerate() {
                let at = |factor: f64| {
                    let mut values: Vec<f64> = parameters.iter().map(|own| own.value).collect();
                    values[index] *= factor;
                    gp.with_values(&values).unwrap().log_likelihood(&series).unwrap()
                };
                let expected = (at(1.0 + STEP) - at(1.0 - STEP)) / (2.0 * STEP);
                let what = &format!("{likelihood}, {}", named.name);
                close(
                    gradient[index] * named.value,
                    expected,
                    1e-4 * expected.abs().max(1.0),
                    what,
                );
            }
        }
    }
}

#[test]
fn rows_of_noise_and_limits_have_derivatives() {
    for likelihood in ALL.into_iter().filter(|own| !own.is_for_counts()) {
        let gp = plain(likelihood);
        let rows = Rows::drawn(&gp, 30, 1.0, 8);
        let found = gp.gradients(&rows.series()).unwrap();
        for row in 0..30 {
            let slope = |nudge: fn(&mut Rows) -> &mut Vec<f64>| {
                let at = |step: f64| {
                    let mut moved = rows.clone();
                    nudge(&mut moved)[row] += step;
                    gp.log_likelihood(&moved.series()).unwrap()
                };
                (at(STEP) - at(-STEP)) / (2.0 * STEP)
            };
            close(found.value[row], slope(|rows| &mut rows.value), 1e-3, "value");
            close(found.time[row], slope(|rows| &mut rows.time), 1e-3, "time");
        }
        close(
            found.variance.iter().sum(),
            found.parameters[found.parameters.len() - 2],
            1e-9,
            "noise",
        );
    }
}

#[test]
fn regression_finds_where_the_gradient_vanishes() {
    for likelihood in ALL {
        let rows = Rows::drawn(&plain(likelihood).with_mean(2.0).unwrap(), 200, 6.0, 9);
        let columns = [vec![1.0; 200], rows.time.iter().map(|t| (0.3 * t).sin()).collect()];
        let (gp, columns) = (plain(likelihood), [&columns[0][..], &columns[1][..]]);
        let best = gp.regress(&rows.series(), &columns).unwrap();

        let series = columns
            .iter()
            .fold(rows.series(), |series, column| series.with_regressor(column).unwrap());
        let (value, mut gradient) = gp
            .clone()
            .with_coefficients(&best.coefficients)
            .unwrap()
            .named_gradient(&series)
            .unwrap();
        let count = gp.kernel().parameter_count();
        all_close(
            &gradient.drain(count..count + 2).collect::<Vec<_>>(),
            &[0.0; 2],
            1e-4,
            "at the best",
        );
        close(best.log_likelihood, value, 1e-6, likelihood.name());

        let estimates = |found: &Regression| Some((found.coefficients.clone(), 0.0));
        let at_once = gp.named_gradient_at_best(&rows.series(), &columns, estimates).unwrap();
        close(at_once.0, value, 1e-6, likelihood.name());
        all_close(&at_once.1, &gradient, 1e-3, likelihood.name());
    }
}
