//! Fits of several instruments or bands.

use hida_fit::{
    Component, Dataset, Error, Estimate, Fit, GaussianProcess, Group, Inputs, Kernel, Labels, Mean,
    Overview, PerGroup, Prior, Series, Setting, Stop, Tuner, Warning,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

/// The offset, noise variance, scale and lag of each group.
type Truth<'a> = [(&'a str, [f64; 4])];

struct Table {
    time: Vec<f64>,
    value: Vec<f64>,
    labels: Labels<'static>,
}

impl Table {
    /// The groups take turns at random times from 0 to `span`.
    fn drawn(kernel: Kernel, truth: &Truth, rows: usize, span: f64, seed: u64) -> Self {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let group = |(label, values): &(&str, [f64; 4])| {
            PerGroup::ALL
                .iter()
                .zip(values)
                .fold(Group::new(*label), |group, (&kind, &value)| group.with(kind, value))
        };
        let gp = GaussianProcess::new(kernel, 0.0)
            .unwrap()
            .with_groups(truth.iter().map(group))
            .unwrap();
        let time: Vec<f64> = (0..rows).map(|_| rng.random_range(0.0..span)).collect();
        let labels = Labels::new((0..rows).map(|row| truth[row % truth.len()].0));
        let inputs = Inputs::new(&time).unwrap().with_group(&labels).unwrap();
        let mut value = gp.sample_at(&inputs, 1, rng).unwrap().remove(0);
        for (row, value) in value.iter_mut().enumerate() {
            *value += truth[row % truth.len()].1[1].sqrt() * rng.sample::<f64, _>(StandardNormal);
        }
        Self { time, value, labels }
    }

    fn series(&self) -> Series<'_> {
        Series::new(&self.time, &self.value).unwrap().with_group(&self.labels).unwrap()
    }
}

#[track_caller]
fn estimate(fit: &Fit, name: &str) -> Estimate {
    fit.named_estimates().into_iter().find(|found| found.name == name).expect(name)
}

/// Within four standard errors, which are at most `precision`.
#[track_caller]
fn recovers(fit: &Fit, name: &str, truth: f64, precision: f64) {
    let found = estimate(fit, name);
    let error = found.standard_error.unwrap_or_else(|| panic!("{found:?}"));
    assert!(
        (found.value - truth).abs() < 4.0 * error && error < precision,
        "{found:?} is not {truth}"
    );
}

fn everything(components: impl IntoIterator<Item = Component>) -> Tuner {
    Tuner::new(components).with_per_group(PerGroup::ALL.iter().copied())
}

const INSTRUMENTS: &Truth =
    &[("b", [3e4, 0.3, 1.0, 0.0]), ("a", [5.0, 0.01, 1.0, 0.0]), ("c", [4.0, 0.05, 1.0, 0.0])];

#[test]
fn offsets_and_noise_are_at_the_likelihoods_maximum() {
    let table = Table::drawn(Kernel::matern(1, 1.0, 8.0).unwrap(), INSTRUMENTS, 600, 300.0, 1);
    let fit = Tuner::new([Component::matern(1)]).fit(&table.series()).unwrap();
    assert_eq!((fit.stop, &fit.warnings[..]), (Stop::Converged, &[][..]));
    recovers(&fit, "offset[b]", 3e4 - 5.0, 0.05);
    recovers(&fit, "offset[c]", -1.0, 0.03);
    recovers(&fit, "noise_variance[a]", 0.01, 0.003);
    recovers(&fit, "noise_variance[b]", 0.3, 0.05);
    assert!(estimate(&fit, "offset[a]").held && fit.noise_variance.held);

    let (value, gradient) = fit.process.named_gradient(&table.series()).unwrap();
    assert!((value - fit.log_likelihood).abs() < 1e-7);
    for (named, slope) in fit.process.named_parameters().iter().zip(gradient) {
        let error = estimate(&fit, &named.name).standard_error.unwrap_or(0.0);
        assert!((slope * error).abs() < 0.01, "{named:?} has the slope {slope}");
    }
    let again = Tuner::starting_at(&fit.process).fit(&table.series()).unwrap();
    assert!((again.log_likelihood - value).abs() < 1e-4 && again.evaluations < fit.evaluations);

    let other =
        Tuner::new([Component::matern(1)]).with_reference("c").fit(&table.series()).unwrap();
    assert!((other.log_likelihood - value).abs() < 1e-4);
    recovers(&other, "offset[a]", 1.0, 0.03);
    let held =
        Tuner::new([Component::matern(1)]).with_mean(Mean::Held(0.0)).fit(&table.series()).unwrap();
    assert!((held.log_likelihood - value).abs() < 1e-4);
    recovers(&held, "offset[a]", 5.0, 0.5);
}

#[test]
fn lags_and_scales_of_either_sign_are_found() {
    let truth: &Truth = &[
        ("a", [0.0, 0.01, 1.0, 0.0]),
        ("b", [9.0, 0.02, -2.0, 61.0]),
        ("c", [0.0, 2e-32, 1e-15, -17.5]),
    ];
    for (seed, order) in [(1, 0), (2, 1), (3, 2)] {
        let table =
            Table::drawn(Kernel::matern(order, 1.0, 12.0).unwrap(), truth, 450, 400.0, seed);
        let fit = everything([Component::matern(order)]).fit(&table.series()).unwrap();
        assert_eq!(fit.stop, Stop::Converged);
        recovers(&fit, "lag[b]", 61.0, 0.3);
        recovers(&fit, "lag[c]", -17.5, 0.3);
        recovers(&fit, "scale[b]", -2.0, 0.2);
        recovers(&fit, "scale[c]", 1e-15, 1e-16);
        let is_of_lag = |one| matches!(one, &Warning::VagueLag { .. } | &Warning::RivalLag { .. });
        assert!(!fit.warnings.iter().any(is_of_lag), "{:?}", fit.warnings);

        let again = Tuner::starting_at(&fit.process).with_reference("b");
        let again = again.fit(&table.series()).unwrap();
        let change = again.log_likelihood - fit.log_likelihood;
        assert!(change.abs() < 0.05, "{change}");
        recovers(&again, "lag[a]", -61.0, 0.3);
        recovers(&again, "scale[a]", -0.5, 0.05);
        let variance = Setting::held(fit.process.kernel().variance());
        let held = Tuner::starting_at(&fit.process).set("kernel[0].variance", variance).unwrap();
        let held = held.with_reference("b").fit(&table.series()).unwrap();
        assert!((held.log_likelihood - fit.log_likelihood).abs() < 0.05);
    }
}

#[test]
fn a_group_may_be_switched_off_by_its_errors() {
    let table = Table::drawn(Kernel::matern(1, 1.0, 8.0).unwrap(), INSTRUMENTS, 300, 150.0, 1);
    let errors: Vec<f64> = (0..300).map(|row| if row % 3 == 0 { 1e4 } else { 0.01 }).collect();
    let series = table.series().with_errors(&errors).unwrap();
    let plain = Tuner::new([Component::matern(1)]);
    for tuner in [plain, Tuner::automatic(), everything([Component::matern(1)])] {
        recovers(&tuner.fit(&series).unwrap(), "offset[c]", -1.0, 0.1);
    }
}

/// A grid that resolved the length scale would need 400,000 lags.
#[test]
fn a_narrow_peak_is_found_in_a_long_series() {
    let truth: &Truth = &[("a", [0.0, 0.05, 1.0, 0.0]), ("b", [1.0, 0.05, 1.0, 23_456.7])];
    let table = Table::drawn(Kernel::matern(0, 1.0, 2.0).unwrap(), truth, 30_000, 2e5, 4);
    let tuner =
        Tuner::new([Component::matern(0)]).with_per_group([PerGroup::Offset, PerGroup::Lag]);
    recovers(&tuner.fit(&table.series()).unwrap(), "lag[b]", 23_456.7, 0.02);
}

#[test]
fn the_automatic_fit_finds_a_period_and_a_lag_and_names_the_lags_rival() {
    let truth: &Truth = &[("a", [0.0, 0.02, 1.0, 0.0]), ("b", [50.0, 0.05, 1.0, 1.5])];
    let table = Table::drawn(Kernel::hida_matern(0, 1.0, 1e7, 7.3).unwrap(), truth, 200, 500.0, 5);
    let tuner = Tuner::automatic().with_per_group([
        PerGroup::Offset,
        PerGroup::NoiseVariance,
        PerGroup::Lag,
    ]);
    let open = tuner.clone().fit(&table.series()).unwrap();
    assert!(
        open.warnings.iter().any(|one| matches!(one, Warning::RivalLag { .. })),
        "{:?}",
        open.warnings
    );

    let tuner = tuner.with_prior("lag[*]", Prior::uniform(-3.0, 3.0).unwrap());
    let fit = tuner.fit(&table.series()).unwrap();
    assert_eq!(fit.warnings, []);
    recovers(&fit, "kernel[0].period", 7.3, 0.01);
    recovers(&fit, "lag[b]", 1.5, 0.2);

    let posterior = fit.process.condition(&table.series()).unwrap();
    let overview = Overview::of(&posterior, &[]).unwrap();
    let plain = posterior.predict(&overview.time).unwrap().mean;
    assert!(overview.value.iter().zip(plain).all(|(shown, fitted)| (shown - fitted).abs() < 1.0));
    assert_eq!(overview.group.iter().sum::<usize>(), 100);
}

/// Five bands a minute apart share what changes from night to night. An alias may fit that by chance.
#[test]
fn bands_that_are_observed_together_do_not_count_a_night_five_times() {
    let (period, bands) = (0.5742, ["u", "g", "r", "i", "z"]);
    for seed in 0..6 {
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let (mut time, mut value) = (Vec::new(), Vec::new());
        for _ in 0..55 {
            let night = 365 * rng.random_range(0..8) + rng.random_range(0..90);
            let start = f64::from(night) * 0.99727 + rng.random_range(-0.07..0.07);
            let phase = std::f64::consts::TAU * start / period;
            let shape: f64 = (1..=5).map(|k| (f64::from(k) * phase).sin() / f64::from(k)).sum();
            let shared = shape + 0.25 * rng.sample::<f64, _>(StandardNormal);
            for band in 0..5 {
                time.push(start + 8e-4 * f64::from(band));
                value.push(
                    f64::from(band)
                        + (1.0 - 0.1 * f64::from(band)) * shared
                        + 0.03 * rng.sample::<f64, _>(StandardNormal),
                );
            }
        }
        let table =
            Table { labels: Labels::new((0..time.len()).map(|row| bands[row % 5])), time, value };
        let periodic =
            Component::periodic().set("period", Setting::free().within(0.2, 1.2)).unwrap();
        let tuner = if seed % 2 == 0 { Tuner::automatic() } else { Tuner::new([periodic]) };
        let found = estimate(&tuner.fit(&table.series()).unwrap(), "kernel[0].period").value;
        assert!((found / period - 1.0).abs() < 1e-3, "seed {seed}: {found}");
    }
}

#[test]
fn a_lag_that_ends_at_its_bound_says_so() {
    let truth: &Truth = &[("a", [0.0, 0.01, 1.0, 0.0]), ("b", [0.0, 0.01, 1.0, 6.0])];
    let table = Table::drawn(Kernel::matern(2, 1.0, 30.0).unwrap(), truth, 200, 400.0, 6);
    let tuner = Tuner::new([Component::matern(2)]).with_per_group([PerGroup::Lag]);
    let bounded = tuner.clone().set("lag[b]", Setting::free().within(-4.0, 4.0)).unwrap();
    let fit = bounded.fit(&table.series()).unwrap();
    assert!(
        fit.warnings
            .iter()
            .any(|one| matches!(one, Warning::AtBound { name, .. } if name == "lag[b]"))
    );
    // Bounds on the first group make another the reference.
    let bounded = tuner.clone().set("lag[a]", Setting::free().within(-9.0, 0.0)).unwrap();
    recovers(&bounded.fit(&table.series()).unwrap(), "lag[a]", -6.0, 0.5);
    let cut_short = tuner.with_max_evaluations(150).fit(&table.series()).unwrap();
    assert_eq!((cut_short.stop, cut_short.evaluations <= 150), (Stop::EvaluationLimit, true));
}

#[test]
fn series_share_the_noise_of_a_label_but_not_its_offset() {
    let kernel = Kernel::matern(1, 1.0, 8.0).unwrap();
    let first = Table::drawn(kernel.clone(), &INSTRUMENTS[..2], 300, 200.0, 7);
    let second = Table::drawn(
        kernel,
        &[("c", [1.0, 0.05, 1.0, 0.0]), ("b", [0.0, 0.3, 1.0, 0.0])],
        300,
        200.0,
        8,
    );
    let series = [first.series(), second.series()];
    let fit = Tuner::new([Component::matern(1)])
        .fit_datasets(&series.each_ref().map(Dataset::new))
        .unwrap();
    recovers(&fit, "noise_variance[b]", 0.3, 0.035);
    recovers(&fit, "series[0].offset[b]", 3e4 - 5.0, 0.1);
    recovers(&fit, "series[1].offset[c]", 1.0, 0.1);
    assert_eq!(fit.process.groups().iter().map(Group::label).collect::<Vec<_>>(), ["a", "b"]);
}

#[test]
fn what_cannot_be_fitted_is_refused_or_warned_of() {
    let mut table = Table::drawn(Kernel::matern(1, 1.0, 8.0).unwrap(), INSTRUMENTS, 60, 100.0, 9);
    let tuner = Tuner::new([Component::matern(1)]);
    let refusal = |tuner: &Tuner, series: &Series| tuner.fit(series).unwrap_err().to_string();
    let plain = Series::new(&table.time, &table.value).unwrap();
    assert!(refusal(&everything([Component::matern(1)]), &plain).contains("column of labels"));
    assert!(refusal(&tuner.clone().with_reference("z"), &table.series()).contains("\"z\""));
    let prior = Prior::normal(0.0, 1.0).unwrap();
    for name in ["lag[a]", "offset[z]", "scale[*]"] {
        let tuner = tuner.clone().with_prior(name, prior);
        assert!(refusal(&tuner, &table.series()).starts_with(name));
    }
    let step: Vec<f64> = (0..60).map(|row| f64::from(row % 3 == 0)).collect();
    assert!(
        refusal(&tuner, &table.series().with_regressor(&step).unwrap())
            .starts_with("offset[b] is undetermined")
    );

    table.labels =
        Labels::new((0..60).map(|row| if row == 7 { "A" } else { INSTRUMENTS[row % 3].0 }));
    let warnings = tuner.fit(&table.series()).unwrap().warnings;
    assert!(
        warnings
            .iter()
            .any(|one| matches!(one, Warning::SmallGroup { label, rows: 1, .. } if label == "A"))
    );
    table.value[7] = f64::NAN;
    assert!(
        matches!(tuner.fit(&table.series()), Err(Error::EmptyGroup { label, .. }) if label == "A")
    );
}
