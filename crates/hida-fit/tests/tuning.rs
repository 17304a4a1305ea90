//! Tuning on simulated data, against the truth, dense algebra and its own invariances.

use std::f64::consts::TAU;
use std::ops::ControlFlow;

use hida_fit::hida_filter::{self, DMatrix, DVector};
use hida_fit::{
    Component, Dataset, Error, Estimate, Fit, GaussianProcess, Kernel, Mean, Series, Setting, Stop,
    Tuner,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

fn simulate(gp: &GaussianProcess, n: usize, span: f64, seed: u64) -> (Vec<f64>, Vec<f64>) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let time: Vec<f64> = (0..n).map(|_| rng.random_range(0.0..span)).collect();
    let mut value = gp.sample(&time, 1, rng).unwrap().remove(0);
    value.iter_mut().for_each(|y| {
        *y += gp.noise_variance().sqrt() * rng.sample::<f64, _>(rand_distr::StandardNormal)
    });
    (time, value)
}

fn fit(tuner: &Tuner, (time, value): &(Vec<f64>, Vec<f64>)) -> Result<Fit, Error> {
    tuner.fit(&Series::new(time, value)?)
}

fn truth() -> GaussianProcess {
    let kernel =
        Kernel::matern(1, 2.0, 30.0).unwrap() + Kernel::hida_matern(1, 0.5, 40.0, 7.0).unwrap();
    GaussianProcess::new(kernel, 0.05).unwrap().with_mean(10.0).unwrap()
}

fn tuner() -> Tuner {
    Tuner::new([Component::matern(1), Component::hida_matern(1)])
}

#[track_caller]
fn covers(estimate: &Estimate, truth: f64) {
    assert!(
        (estimate.value - truth).abs() < 4.0 * estimate.standard_error.unwrap(),
        "{estimate:?} misses {truth}"
    );
}

#[test]
fn the_truth_is_recovered_without_hints() {
    let data = simulate(&truth(), 1500, 900.0, 1);
    let found = fit(&tuner(), &data).unwrap();
    assert_eq!(found.stop, Stop::Converged);
    let estimates = found
        .components
        .iter()
        .flat_map(|component| &component.estimates)
        .chain([&found.noise_variance, &found.means[0].constant]);
    estimates.zip(truth().parameters()).for_each(|(estimate, (_, value))| covers(estimate, value));
    let (value, gradient) =
        found.process.log_likelihood_and_gradient(&Series::new(&data.0, &data.1).unwrap()).unwrap();
    assert!((value - found.log_likelihood).abs() < 1e-8 && gradient[6].abs() < 1e-8);
    assert!(found.evaluations < 3000, "{}", found.evaluations);
}

#[test]
fn every_family_does_at_least_as_well_as_a_start_at_the_truth() {
    let envelope = Kernel::matern(1, 1.0, 60.0).unwrap();
    let cases = [
        (
            Kernel::damped_oscillator(1.0, 9.0, 5.0),
            Component::damped_oscillator(),
            vec![1.0, 9.0, 5.0],
        ),
        (
            Kernel::damped_oscillator(1.0, 9.0, 0.4),
            Component::damped_oscillator(),
            vec![1.0, 9.0, 0.4],
        ),
        (
            Kernel::rotation(1.0, 11.0, 6.0, 2.0, 0.8),
            Component::rotation(),
            vec![1.0, 11.0, 6.0, 2.0, 0.8],
        ),
        (Kernel::periodic(1.0, 13.0, 0.9, 1e-8), Component::periodic(), vec![1.0, 13.0, 0.9]),
        (
            Kernel::quasi_periodic(&envelope, 13.0, 1.5, 1e-8),
            Component::quasi_periodic(1),
            vec![1.0, 60.0, 13.0, 1.5],
        ),
    ];
    for (seed, (kernel, component, values)) in (0..).zip(cases) {
        let data =
            simulate(&GaussianProcess::new(kernel.unwrap(), 0.05).unwrap(), 300, 200.0, seed);
        let start =
            |started: Component, (name, value)| started.set(name, Setting::start(value)).unwrap();
        let started =
            component.parameter_names().into_iter().zip(values).fold(component.clone(), start);
        let [searched, hinted] =
            [component, started].map(|component| fit(&Tuner::new([component]), &data).unwrap());
        assert!(searched.log_likelihood > hinted.log_likelihood - 0.01, "{searched:?} {hinted:?}");
    }
}

#[test]
fn several_periods_are_found_at_once() {
    let time: Vec<f64> = (0..1000).map(f64::from).collect();
    let tides = [(12.42, 1.4), (12.0, 0.5), (23.93, 0.45), (25.82, 0.3)];
    let weather = GaussianProcess::new(Kernel::matern(1, 0.01, 50.0).unwrap(), 0.0).unwrap();
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(1);
    let mut value = weather.sample(&time, 1, rng).unwrap().remove(0);
    for (t, y) in time.iter().zip(&mut value) {
        *y += tides
            .iter()
            .map(|(period, size)| size * (TAU * t / period + period).sin())
            .sum::<f64>()
            + rng.random_range(-0.05..0.05);
    }
    let components = vec![Component::hida_matern(0); 4].into_iter().chain([Component::matern(1)]);
    let found = fit(&Tuner::new(components), &(time, value)).unwrap();
    for (period, _) in tides {
        assert!(
            found
                .process
                .kernel()
                .terms()
                .iter()
                .any(|term| term.period().is_some_and(|found| (found - period).abs() < 0.03)),
            "{found:?}"
        );
    }
}

#[test]
fn a_weak_period_in_a_long_series_is_found() {
    let (time, mut value) = simulate(
        &GaussianProcess::new(Kernel::matern(0, 1.0, 300.0).unwrap(), 1.0).unwrap(),
        100_000,
        1e5,
        2,
    );
    time.iter().zip(&mut value).for_each(|(t, y)| *y += 0.04 * (TAU * t / 9.7).sin());
    let found = fit(&Tuner::new([Component::matern(0), Component::hida_matern(0)]), &(time, value))
        .unwrap();
    covers(&found.components[1].estimates[2], 9.7);
    covers(&found.components[0].estimates[1], 300.0);
    assert!(found.components[1].estimates[2].standard_error.unwrap() < 1e-3);
}

#[test]
fn units_and_threads_do_not_matter() {
    let data = simulate(&truth(), 400, 300.0, 3);
    let plain = fit(&tuner(), &data).unwrap();
    assert_eq!(
        rayon::ThreadPoolBuilder::new()
            .num_threads(1)
            .build()
            .unwrap()
            .install(|| fit(&tuner(), &data))
            .unwrap(),
        plain
    );
    for (tick, start, unit, offset) in [(8.64e7, 1.7e12, 1e-20, 0.0), (1e-9, 0.0, 1e15, 1e20)] {
        let scaled = (
            data.0.iter().map(|t| start + tick * t).collect(),
            data.1.iter().map(|y| offset + unit * y).collect(),
        );
        let found = fit(&tuner(), &scaled).unwrap();
        assert!((found.log_likelihood + 400.0 * f64::ln(unit) - plain.log_likelihood).abs() < 1e-4);
        let units = [unit * unit, tick, unit * unit, tick, tick, unit * unit];
        for ((found, plain), unit) in
            found.process.parameters().iter().zip(plain.process.parameters()).zip(units)
        {
            assert!((found.1 / unit / plain.1 - 1.0).abs() < 2e-3, "{found:?} {plain:?}");
        }
    }
}

#[test]
fn parameters_are_held_and_bounded() {
    let data = simulate(&truth(), 400, 300.0, 4);
    let trend = Component::matern(1).set("length_scale", Setting::free().within(0.0, 5.0)).unwrap();
    let season = Component::hida_matern(1)
        .set("period", Setting::held(7.1))
        .unwrap()
        .set("length_scale", Setting::start(30.0).within(20.0, 90.0))
        .unwrap();
    let found = fit(
        &Tuner::new([trend, season])
            .with_noise_variance(Setting::held(0.06))
            .with_mean(Mean::Held(10.0)),
        &data,
    )
    .unwrap();
    let (length, period) = (&found.components[0].estimates[1], &found.components[1].estimates[2]);
    assert!(
        length.at_bound && (length.value - 5.0).abs() < 1e-4 && length.standard_error.is_none(),
        "{length:?}"
    );
    assert!(period.held && period.value == 7.1);
    assert_eq!(
        (found.process.noise_variance(), found.process.mean(), found.stop),
        (0.06, 10.0, Stop::Converged)
    );
    assert!(Component::matern(1).set("variance", Setting::start(3.0).within(0.0, 1.0)).is_err());
    assert!(Component::matern(1).set("variance", Setting::held(f64::NAN)).is_err());
}

#[test]
fn trend_and_regressors_are_generalised_least_squares() {
    let (time, mut value) = simulate(&truth(), 200, 300.0, 5);
    let column: Vec<f64> = (0..200).map(|i| 1e3 + f64::from(i % 3)).collect();
    (0..200).for_each(|i| value[i] += 0.2 * time[i] - 1.5 * column[i]);
    let series = Series::new(&time, &value).unwrap();
    let found = tuner()
        .with_mean(Mean::Linear)
        .fit_datasets(&[Dataset::new(&series).with_regressor(&column)])
        .unwrap();
    let (mean, gp) = (&found.means[0], &found.process);
    let inverse = DMatrix::from_fn(200, 200, |i, j| {
        gp.kernel().value(time[i] - time[j]) + f64::from(i == j) * gp.noise_variance()
    })
    .try_inverse()
    .unwrap();
    let design = DMatrix::from_fn(200, 3, |i, j| [1.0, time[i] - mean.origin, column[i]][j]);
    let covariance = (design.transpose() * &inverse * &design).try_inverse().unwrap();
    let expected = &covariance * design.transpose() * inverse * DVector::from_vec(value.clone());
    for (i, estimate) in [&mean.constant, mean.slope.as_ref().unwrap(), &mean.coefficients[0]]
        .into_iter()
        .enumerate()
    {
        let error = covariance[(i, i)].sqrt();
        assert!(
            (estimate.value - expected[i]).abs() < 1e-5 * error
                && (estimate.standard_error.unwrap() / error - 1.0).abs() < 1e-7
        );
    }
    let twice = Dataset::new(&series).with_regressor(&column).with_regressor(&column);
    assert_eq!(
        tuner().fit_datasets(&[twice]),
        Err(hida_filter::Error::CollinearRegressor { index: 1 }.into())
    );
}

#[test]
fn series_share_a_kernel_and_keep_their_means() {
    let data: Vec<_> = (0..5)
        .map(|seed| simulate(&truth().with_mean(100.0 * seed as f64).unwrap(), 150, 150.0, seed))
        .collect();
    let series: Vec<Series> =
        data.iter().map(|(time, value)| Series::new(time, value).unwrap()).collect();
    let found = tuner().fit_datasets(&series.iter().map(Dataset::new).collect::<Vec<_>>()).unwrap();
    covers(&found.components[1].estimates[2], 7.0);
    let mut total = 0.0;
    for (index, (series, mean)) in series.iter().zip(&found.means).enumerate() {
        covers(&mean.constant, 100.0 * index as f64);
        total += found
            .process
            .clone()
            .with_mean(mean.constant.value)
            .unwrap()
            .log_likelihood(series)
            .unwrap();
    }
    assert!((total - found.log_likelihood).abs() < 1e-8);
}

#[test]
fn standard_errors_match_the_spread_over_repeats() {
    let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 3.0).unwrap(), 0.1).unwrap();
    let score = |seed| {
        let found = fit(&Tuner::starting_at(&gp), &simulate(&gp, 1000, 600.0, seed)).unwrap();
        let length = &found.components[0].estimates[1];
        ((length.value - 3.0) / length.standard_error.unwrap()).powi(2)
    };
    let mean_square = (0..200).map(score).sum::<f64>() / 200.0;
    assert!((0.7..1.4).contains(&mean_square), "{mean_square}");
}

#[test]
fn a_fit_can_be_cancelled_or_limited() {
    let data = simulate(&truth(), 400, 300.0, 6);
    let after_ten = |progress: &hida_fit::Progress| {
        if progress.evaluations < 10 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    for (tuner, stop) in [
        (tuner().with_progress(after_ten), Stop::Cancelled),
        (tuner().with_max_evaluations(10), Stop::EvaluationLimit),
    ] {
        let found = fit(&tuner, &data).unwrap();
        assert!(
            found.stop == stop && found.evaluations < 20 && found.log_likelihood.is_finite(),
            "{found:?}"
        );
        assert_eq!(found.process.kernel().terms().len(), 2);
    }
}

#[test]
fn degenerate_data_give_a_finite_model_or_a_clear_refusal() {
    let attempt = |time: &[f64], value: &[f64]| fit(&tuner(), &(time.to_vec(), value.to_vec()));
    assert_eq!(attempt(&[1.0], &[5.0]), Err(Error::TooFewObservations { found: 1, needed: 2 }));
    assert_eq!(attempt(&[0.0, 1.0, 2.0], &[0.1; 3]), Err(Error::NoVariation));
    assert_eq!(attempt(&[1.0; 3], &[1.0, 2.0, 4.0]), Err(Error::NoTimeSpan));
    assert!(matches!(attempt(&[0.0, 1.0], &[1e-200, 3e-200]), Err(Error::ExtremeUnits { .. })));
    assert!(matches!(attempt(&[0.0, 1.0], &[1e200, 3e200]), Err(Error::ExtremeUnits { .. })));
    let time: Vec<f64> = (0..60).map(|i| 0.2 * f64::from(i)).collect();
    let shapes: [fn(f64) -> f64; 4] = [f64::sin, |t| 2.0 * t, |t| t * t, |t| f64::from(t > 0.3)];
    for (n, shape) in [2, 3, 5, 60].into_iter().flat_map(|n| shapes.map(|shape| (n, shape))) {
        let value: Vec<f64> = time[..n].iter().map(|&t| shape(t)).collect();
        match attempt(&time[..n], &value) {
            Ok(found) => {
                let posterior =
                    found.process.condition(&Series::new(&time[..n], &value).unwrap()).unwrap();
                assert!(
                    (posterior.log_likelihood() - found.log_likelihood).abs() < 0.01,
                    "{found:?}"
                );
                assert!(
                    n < 60
                        || (posterior.predict(&[5.1]).unwrap().mean[0] - shape(5.1)).abs() < 1e-2
                );
            }
            Err(error) => assert_eq!((error, n), (Error::NoVariation, 2)),
        }
    }
    let repeated = fit(
        &tuner().with_noise_variance(Setting::held(0.0)),
        &(vec![1.0, 1.0, 0.0], vec![1.0, 2.0, 0.0]),
    );
    assert!(
        matches!(repeated, Err(Error::Filter(hida_filter::Error::Singular { index: 1, .. }))),
        "{repeated:?}"
    );
}
