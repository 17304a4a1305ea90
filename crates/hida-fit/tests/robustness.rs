//! Fits that could look healthy and be wrong: saddles, rows that are switched off, and limits.

use hida_fit::hida_filter::{DMatrix, DVector, MultiOutput, MultiSeries, Noise};
use hida_fit::{Component, Fit, GaussianProcess, Kernel, MultiOutputTuner, Series, Stop, Tuner};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

fn process(kernel: Kernel) -> GaussianProcess {
    GaussianProcess::new(kernel, 0.01).unwrap()
}

fn matern(variance: f64, length_scale: f64) -> Kernel {
    Kernel::matern(1, variance, length_scale).unwrap()
}

fn simulate(kernel: Kernel, n: usize, seed: u64) -> (Vec<f64>, Vec<f64>) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let time: Vec<f64> = (0..n).map(|_| rng.random_range(0.0..300.0)).collect();
    let mut value = process(kernel).sample(&time, 1, rng).unwrap().remove(0);
    value.iter_mut().for_each(|y| *y += 0.1 * rng.sample::<f64, _>(StandardNormal));
    (time, value)
}

fn in_threads<T: Send>(threads: usize, job: impl FnOnce() -> T + Send) -> T {
    rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap().install(job)
}

#[test]
fn equal_terms_part() {
    let truth = matern(9.0, 40.0) + matern(0.3, 1.0);
    for seed in 0..4 {
        let (time, value) = simulate(truth.clone(), 600, seed);
        let series = Series::new(&time, &value).unwrap();
        let best = Tuner::starting_at(&process(truth.clone())).fit(&series).unwrap().log_likelihood;
        for copies in [2, 3] {
            let equal = Kernel::new(vec![matern(1.0, 5.0).terms()[0]; copies]).unwrap();
            let found = Tuner::starting_at(&process(equal.clone())).fit(&series).unwrap();
            assert!(
                found.log_likelihood > best - 0.01 && found.stop == Stop::Converged,
                "{found:?}"
            );

            let noise = Noise::independent(&[0.01]).unwrap();
            let start = MultiOutput::new(vec![equal], DMatrix::repeat(1, 1, 1.0), noise).unwrap();
            let tuner =
                MultiOutputTuner::starting_at(&start).holding_named(|name| name == "mixing[0,0]");
            let found = tuner.fit(&MultiSeries::new(&time, &value, 1).unwrap()).unwrap();
            assert!(found.log_likelihood > best - 0.01, "{found:?}");
        }
    }
}

#[test]
fn rows_that_are_switched_off_do_not_sway_a_fit() {
    let (time, clean) =
        simulate(matern(1.0, 30.0) + Kernel::hida_matern(1, 0.5, 60.0, 7.0).unwrap(), 300, 1);
    let searched = Tuner::new([Component::matern(1), Component::hida_matern(1)]);
    // Of every so many rows, so many are off, with this error and perhaps a marker for a value.
    let cases = [
        (33, 1, 1e3, None),
        (33, 1, 1e9, None),
        (33, 1, 1e30, Some(-1e30)),
        (33, 1, 1e20, Some(-1e20)),
        (33, 1, 1e3, Some(9999.0)),
        (2, 1, 1e6, Some(-999.0)),
        (12, 11, 1e6, None),
    ];
    for (every, off, huge, marker) in cases {
        let is_off = |row: usize| row % every < off;
        let with = |entry: Option<f64>| -> Vec<f64> {
            (0..300).map(|row| entry.filter(|_| is_off(row)).unwrap_or(clean[row])).collect()
        };
        let error: Vec<f64> = (0..300).map(|row| if is_off(row) { huge } else { 0.05 }).collect();
        let (spoilt, missing) = (with(marker), with(Some(f64::NAN)));
        let [spoilt, missing] = [&spoilt, &missing]
            .map(|value| Series::new(&time, value).unwrap().with_errors(&error).unwrap());
        for tuner in [searched.clone(), Tuner::automatic()] {
            let fit = tuner.fit(&spoilt).unwrap();
            let own = fit.process.log_likelihood(&spoilt).unwrap();
            assert!((fit.log_likelihood - own).abs() < 1e-6, "{own}: {fit:?}");
            let found = fit.process.log_likelihood(&missing).unwrap();
            let expected = tuner.fit(&missing).unwrap().log_likelihood;
            assert!(found > expected - 0.01, "{found} is not {expected} at errors of {huge}");
        }
    }
}

#[test]
fn rows_with_larger_errors_are_not_ignored() {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(5);
    let cycle = |t: f64| (t / 3.0).sin();
    // The time, the truth and the error of each row: an outburst, a precise burst, and precise repeats.
    let shapes: [&dyn Fn(f64) -> [f64; 3]; 3] = [
        &|i| if i < 60.0 { [i, 1.0, 0.05] } else { [i, 1e4 * (2.0 + cycle(i)), 500.0] },
        &|i| if i < 30.0 { [1e-4 * i, 0.0, 0.002] } else { [i, 3.0 * cycle(i), 0.5] },
        &|i| if i < 30.0 { [0.0, 0.0, 0.01] } else { [i, 3.0 * cycle(i), 0.3] },
    ];
    for shape in shapes {
        let [time, truth, error] =
            [0, 1, 2].map(|k| (0..200).map(|i| shape(f64::from(i))[k]).collect::<Vec<_>>());
        let value: Vec<f64> =
            (0..200).map(|i| truth[i] + error[i] * rng.sample::<f64, _>(StandardNormal)).collect();
        let series = Series::new(&time, &value).unwrap().with_errors(&error).unwrap();
        // No fit may be less likely than the best of a grid of models.
        let seen = DVector::from_column_slice(&value);
        let on_grid = |k: i32| {
            let kernel = matern(seen.variance() * 2.0_f64.powi(k / 8 - 2), 1.5_f64.powi(k % 8));
            process(kernel).with_mean(seen.mean()).unwrap().log_likelihood(&series).unwrap()
        };
        let best = (0..48).map(on_grid).fold(f64::MIN, f64::max);
        for tuner in [Tuner::automatic(), Tuner::new([Component::matern(1)])] {
            let found = tuner.fit(&series).unwrap().log_likelihood;
            assert!(found > best, "{found} is below {best}");
        }
    }
}

#[test]
fn a_limit_is_never_passed_and_threads_do_not_change_what_it_leaves() {
    let kernel = matern(1.0, 30.0) + Kernel::hida_matern(1, 0.5, 60.0, 7.0).unwrap();
    let searched = Tuner::new([Component::matern(1), Component::hida_matern(1)]);
    for (rows, limits) in [(200, &[0, 1, 10, 77, 300, 2500][..]), (9000, &[10, 300])] {
        let (time, value) = simulate(kernel.clone(), rows, 2);
        let series = Series::new(&time, &value).unwrap();
        for tuner in
            [searched.clone(), Tuner::automatic(), Tuner::starting_at(&process(kernel.clone()))]
        {
            for &limit in limits {
                let tuner = tuner.clone().with_max_evaluations(limit);
                let [one, four]: [Fit; 2] =
                    [1, 4].map(|threads| in_threads(threads, || tuner.fit(&series).unwrap()));
                assert_eq!(one, four);
                let stop =
                    if one.evaluations < limit { Stop::Converged } else { Stop::EvaluationLimit };
                assert!(one.evaluations <= limit && one.stop == stop, "{limit}: {one:?}");
                let own = one.process.log_likelihood(&series).unwrap();
                assert!((own / one.log_likelihood - 1.0).abs() < 1e-9, "{own}: {one:?}");
            }
        }
    }
}

#[test]
fn the_tuners_of_outputs_and_fields_keep_to_a_limit_too() {
    let (time, value) = simulate(matern(1.0, 30.0), 100, 3);
    let noise = Noise::independent(&[0.1]).unwrap();
    let start =
        MultiOutput::new(vec![matern(1.0, 3.0)], DMatrix::repeat(1, 1, 1.0), noise).unwrap();
    for limit in [0, 3, 10] {
        let tuner = MultiOutputTuner::starting_at(&start).with_max_evaluations(limit);
        let found = tuner.fit(&MultiSeries::new(&time, &value, 1).unwrap()).unwrap();
        assert_eq!((found.evaluations, found.stop), (limit, Stop::EvaluationLimit));

        #[cfg(feature = "field")]
        {
            use hida_fit::hida_field::{Field, Scatter};
            let tuner =
                hida_fit::FieldTuner::starting_at(&Field::new(1, 1.0, &[3.0], 0.1).unwrap());
            let found = tuner
                .with_max_evaluations(limit)
                .fit(&Scatter::new(&time, &value, 1).unwrap())
                .unwrap();
            assert!(found.evaluations <= limit && found.stop == Stop::EvaluationLimit, "{found:?}");
        }
    }
}

#[test]
fn a_refit_keeps_families_and_regressors() {
    let kernel = Kernel::periodic(1.0, 7.0, 1.5, 1e-8).unwrap();
    let (time, mut value) = simulate(kernel.clone(), 200, 4);
    let column: Vec<f64> = (0..200).map(|i| 2.4e6 + f64::from(i % 3)).collect();
    value.iter_mut().zip(&column).for_each(|(y, x)| *y += 2.0 * (x - 2.4e6));
    let series = Series::new(&time, &value).unwrap().with_regressor(&column).unwrap();
    let first = Tuner::starting_at(&process(kernel)).fit(&series).unwrap();
    let again = Tuner::starting_at(&first.process).fit(&series).unwrap();
    let names: Vec<String> =
        again.process.named_parameters().into_iter().map(|named| named.name).collect();
    assert_eq!(names[2..], ["kernel[0].length_scale", "coefficient[0]", "noise_variance", "mean"]);
    assert!((again.process.coefficients()[0] - 2.0).abs() < 0.05);
    // The offset must not cost the variances their digits.
    let centred: Vec<f64> = column.iter().map(|x| x - 2.4e6).collect();
    let other = Series::new(&time, &value).unwrap().with_regressor(&centred).unwrap();
    let expected =
        Tuner::starting_at(&first.process).fit(&other).unwrap().process.condition(&other).unwrap();
    let found = again.process.condition(&series).unwrap().predict_at_data().unwrap().variance;
    for (found, expected) in found.iter().zip(expected.predict_at_data().unwrap().variance) {
        assert!((found / expected - 1.0).abs() < 1e-5, "{found} is not {expected}");
    }
    assert!(Tuner::starting_at(&first.process).fit(&series.without_regressors()).is_err());
}
