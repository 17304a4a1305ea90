//! Fits to rows that are means over exposures.

use hida_filter::{GaussianProcess, Inputs, Kernel, Labels, PerGroup, Series};
use hida_fit::{Component, Error, Fit, Likelihood, Overview, Tuner, Warning};
use rand::{RngExt, SeedableRng};

const PERIOD: f64 = 5.4;

/// Times that take turns between two instruments, and a draw of the means over `width` with noise of 0.05.
fn simulated(kernel: Kernel, rows: usize, width: f64) -> (Vec<f64>, Vec<f64>) {
    let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(3);
    let time: Vec<f64> =
        (0..rows).map(|row| 2.2 * row as f64 + rng.random_range(0.0..1.5)).collect();
    let widths = [width];
    let inputs = Inputs::new(&time).unwrap().with_exposure(&widths).unwrap();
    let mut value =
        GaussianProcess::new(kernel, 0.0).unwrap().sample_at(&inputs, 1, rng).unwrap().remove(0);
    value
        .iter_mut()
        .for_each(|value| *value += 0.05 * rng.sample::<f64, _>(rand_distr::StandardNormal));
    (time, value)
}

fn oscillation() -> Kernel {
    Kernel::hida_matern(1, 1.0, 20.0, PERIOD).unwrap()
}

fn variance(fit: &Fit) -> f64 {
    fit.process.kernel().variance()
}

#[test]
fn an_amplitude_is_right_with_exposures_and_far_too_small_without() {
    let (time, mut value) = simulated(oscillation(), 1200, 4.0);
    let instants = Series::new(&time, &value).unwrap();
    let exposed = instants.clone().with_exposure(&[4.0]).unwrap();
    let tuner = Tuner::new([Component::hida_matern(1)]);
    assert!(variance(&tuner.fit(&instants).unwrap()) < 0.2);
    let fit = tuner.fit(&exposed).unwrap();
    for (found, truth) in fit.components[0].estimates.iter().zip([1.0, 20.0, PERIOD]) {
        assert!((found.value - truth).abs() < 3.0 * found.standard_error.unwrap(), "{found:?}");
    }
    assert!(fit.warnings.is_empty(), "{:?}", fit.warnings);
    assert!((fit.log_likelihood - fit.process.log_likelihood(&exposed).unwrap()).abs() < 1e-8);

    // The figure's band and spectrum are those of the means, and so meet the data.
    let overview = Overview::of(&fit.process.condition(&exposed).unwrap(), &[]).unwrap();
    let spectrum = overview.spectrum.unwrap();
    let ratio = spectrum.model.iter().sum::<f64>() / spectrum.observed.iter().sum::<f64>();
    assert!(overview.exposure == 4.0 && (0.5..2.0).contains(&ratio), "{ratio}");
    assert!(overview.whole.middle.iter().all(|mean| mean.abs() < 1.5));

    value[77] += 9.0;
    let spoilt = Series::new(&time[..400], &value[..400]).unwrap().with_exposure(&[4.0]).unwrap();
    let robust = tuner.with_likelihood(Likelihood::StudentT { degrees: 4.0 }).fit(&spoilt).unwrap();
    assert!((0.6..1.6).contains(&variance(&robust)), "{}", variance(&robust));
}

#[test]
fn the_automatic_fit_finds_a_cycle_at_its_whole_size() {
    let (time, mut value) = simulated(Kernel::matern(1, 0.1, 90.0).unwrap(), 300, 3.5);
    let angle = std::f64::consts::PI * 3.5 / PERIOD;
    let wave = |time: f64| 2.0 * (std::f64::consts::TAU * time / PERIOD).cos();
    value
        .iter_mut()
        .zip(&time)
        .for_each(|(value, &time)| *value += wave(time) * angle.sin() / angle);
    let series = Series::new(&time, &value).unwrap().with_exposure(&[3.5]).unwrap();
    let fit = Tuner::automatic().fit(&series).unwrap();
    let crest = 60.0 * PERIOD;
    let found =
        fit.process.condition(&series).unwrap().predict(&[crest, crest + 0.5 * PERIOD]).unwrap();
    assert!((found.mean[0] - found.mean[1] - 4.0).abs() < 0.15, "{found:?} {:?}", fit.components);
}

#[test]
fn a_lag_is_found_between_overlapping_instruments() {
    let (mut time, value) = simulated(Kernel::matern(1, 1.0, 9.0).unwrap(), 240, 4.0);
    time.iter_mut().skip(1).step_by(2).for_each(|time| *time += 7.0);
    let labels = Labels::new((0..240).map(|row| ["A", "B"][row % 2]));
    let series = Series::new(&time, &value).unwrap().with_exposure(&[4.0]).unwrap();
    let tuner = Tuner::new([Component::matern(1)]).with_per_group([PerGroup::Lag]);
    let fit = tuner.fit(&series.with_group(&labels).unwrap()).unwrap();
    let lag = fit.groups.iter().find(|found| found.name == "lag[B]").unwrap();
    assert!((lag.value - 7.0).abs() < 3.0 * lag.standard_error.unwrap().min(0.2), "{lag:?}");
}

#[test]
fn doubtful_exposures_are_warned_of_and_too_many_refused() {
    let (time, value) = simulated(Kernel::matern(0, 100.0, 0.02).unwrap(), 150, 2.0);
    let fit = |width: f64| {
        let widths = [width];
        let series = Series::new(&time, &value).unwrap().with_exposure(&widths).unwrap();
        let fast = Component::matern(0).set("length_scale", hida_fit::Setting::held(0.02)).unwrap();
        Tuner::new([fast]).fit(&series)
    };
    // The share is 2 ℓ/δ (1 − ℓ/δ).
    let is_hidden = |own: &Warning| matches!(own, Warning::AveragedAway { component: 0, share, .. } if (share - 0.0198).abs() < 1e-9);
    assert!(fit(2.0).unwrap().warnings.iter().any(is_hidden));
    let is_long = |own: &Warning| matches!(own, Warning::LongExposures { open, .. } if (open - 23.0).abs() < 1.0);
    assert!(fit(60.0).unwrap().warnings.iter().any(is_long));
    assert_eq!(
        fit(900.0).unwrap_err(),
        Error::Filter(hida_filter::Error::TooManyExposures { index: 64 })
    );
}

#[test]
fn noise_that_depends_on_the_width_is_not_taken_for_a_fast_cycle() {
    for seed in 0..3 {
        let rng = &mut rand::rngs::Xoshiro256PlusPlus::seed_from_u64(seed);
        let time: Vec<f64> = (0..200).map(|_| rng.random_range(0.0..300.0)).collect();
        let widths: Vec<f64> = (0..200).map(|row| [0.003, 0.01, 0.02][row % 3]).collect();
        let noisy = |(time, width): (&f64, &f64)| {
            (time / 5.0).sin()
                + 0.03 / width.sqrt() * rng.sample::<f64, _>(rand_distr::StandardNormal)
        };
        let value: Vec<f64> = time.iter().zip(&widths).map(noisy).collect();
        let series = Series::new(&time, &value).unwrap().with_exposure(&widths).unwrap();
        let fit = Tuner::automatic().fit(&series).unwrap();
        let found = fit.process.condition(&series).unwrap().predict(&time).unwrap().mean;
        let squares: f64 =
            found.iter().zip(&time).map(|(mean, time)| (mean - (time / 5.0).sin()).powi(2)).sum();
        assert!((squares / 200.0).sqrt() < 0.15, "seed {seed}: {:?}", fit.process.kernel());
    }
}
