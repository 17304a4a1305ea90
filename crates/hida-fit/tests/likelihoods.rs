//! Fits of counts, labels, outliers and limits.

use std::f64::consts::TAU;

use hida_fit::{
    Component, Fit, GaussianProcess, Kernel, Labels, Likelihood, Link, Overview, PerGroup, Prior,
    Series, Setting, Tuner, Warning,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Gamma, Poisson, StandardNormal, StudentT};

const LOGIT: Likelihood = Likelihood::Binomial { link: Link::Logit };
const PROBIT: Likelihood = Likelihood::Binomial { link: Link::Probit };
const DISPERSED: Likelihood = Likelihood::NegativeBinomial { dispersion: 3.0 };
const STUDENT: Likelihood = Likelihood::StudentT { degrees: 3.0 };

struct Source {
    rng: Xoshiro256PlusPlus,
    time: Vec<f64>,
    /// A Matérn process of unit variance and length 20.
    latent: Vec<f64>,
}

impl Source {
    fn new(rows: usize, seed: u64) -> Self {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(seed);
        let time: Vec<f64> = (0..rows).map(|_| rng.random_range(0.0..rows as f64)).collect();
        let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 20.0).unwrap(), 0.0).unwrap();
        let latent = gp.sample(&time, 1, &mut rng).unwrap().remove(0);
        Self { rng, time, latent }
    }

    /// `shape` takes a row, its time and its latent value to the f that is observed.
    fn seen(&mut self, likelihood: Likelihood, shape: impl Fn(usize, f64, f64) -> f64) -> Vec<f64> {
        let rng = &mut self.rng;
        let mut draw = |f: f64| match likelihood {
            Likelihood::Poisson => rng.sample(Poisson::new(f.exp()).unwrap()),
            DISPERSED => {
                let mean = rng.sample(Gamma::new(3.0, f.exp() / 3.0).unwrap());
                rng.sample(Poisson::new(mean).unwrap())
            }
            LOGIT | PROBIT => f64::from(rng.random_bool(likelihood.response(f))),
            STUDENT => f + 0.2 * rng.sample(StudentT::new(3.0).unwrap()),
            _ => f + 0.2 * rng.sample::<f64, _>(StandardNormal),
        };
        (0..self.time.len()).map(|row| draw(shape(row, self.time[row], self.latent[row]))).collect()
    }
}

fn tuner(likelihood: Likelihood) -> Tuner {
    Tuner::new([Component::matern(1)]).with_likelihood(likelihood)
}

#[track_caller]
fn assert_finds(fit: &Fit, name: &str, truth: f64) {
    let found = fit.named_estimates().into_iter().find(|found| found.name == name).expect(name);
    let error = found.standard_error.expect(name);
    assert!((found.value - truth).abs() < 3.0 * error && error < truth.abs(), "{found:?}");
}

/// The search works on stand-ins and a best mean. The plain gradient knows neither.
#[track_caller]
fn assert_is_peak(fit: &Fit, series: &Series) {
    let (value, gradient) = fit.process.named_gradient(series).unwrap();
    assert!((value - fit.log_likelihood).abs() < 1e-4, "{value} {}", fit.log_likelihood);
    for (named, slope) in fit.process.named_parameters().into_iter().zip(gradient) {
        assert!((slope * named.value).abs() < 0.02, "{named:?} has the slope {slope}");
    }
}

#[test]
fn each_likelihood_recovers_its_truth_without_false_warnings() {
    for likelihood in [Likelihood::Poisson, DISPERSED, LOGIT, PROBIT, STUDENT] {
        let mut source = Source::new(800, 1);
        let value = source.seen(likelihood, |_, _, f| f + 0.7);
        let series = Series::new(&source.time, &value).unwrap();
        let start = match likelihood {
            DISPERSED => Likelihood::NegativeBinomial { dispersion: 30.0 },
            STUDENT => Likelihood::StudentT { degrees: 20.0 },
            other => other,
        };
        let fit = tuner(start).fit(&series).unwrap();
        assert_is_peak(&fit, &series);
        assert_finds(&fit, "kernel[0].variance", 1.0);
        assert_finds(&fit, "kernel[0].length_scale", 20.0);
        if let Some((parameter, truth)) = likelihood.parameter() {
            assert_finds(&fit, &parameter.to_string(), truth);
        }
        let is_right = |warning: &Warning| matches!(warning, Warning::DownWeighted { .. });
        assert!(fit.warnings.iter().all(is_right), "{likelihood}: {:?}", fit.warnings);
        assert!(Overview::of(&fit.process.condition(&series).unwrap(), &[]).is_ok());
    }
}

#[test]
fn limits_undo_the_bias_of_a_floor() {
    let mut source = Source::new(800, 2);
    let value = source.seen(Likelihood::Gaussian, |_, _, f| f);
    let floored: Vec<f64> = value.iter().map(|value| value.max(0.0)).collect();
    let sides: Vec<f64> = value.iter().map(|&value| -f64::from(value < 0.0)).collect();
    let naive = Series::new(&source.time, &floored).unwrap();
    let series = naive.clone().with_censored(&sides).unwrap();
    let fit = tuner(Likelihood::Gaussian).fit(&series).unwrap();
    assert_is_peak(&fit, &series);
    assert_finds(&fit, "noise_variance", 0.04);
    assert_eq!(fit.warnings, []);
    assert!(tuner(Likelihood::Gaussian).fit(&naive).unwrap().process.noise_variance() < 0.03);
}

#[test]
fn five_flares_are_named_and_do_no_harm() {
    let mut source = Source::new(600, 3);
    let curve = |time: f64| (time / 30.0).sin() + 0.5 * (time / 14.0).cos();
    let clean = source.seen(Likelihood::Gaussian, |_, time, _| curve(time));
    let (mut flared, flares) = (clean.clone(), [7, 130, 131, 400, 599]);
    flares.iter().for_each(|&row| flared[row] += 120.0 * 0.2);
    let error = |likelihood, value: &[f64]| {
        let series = Series::new(&source.time, value).unwrap();
        let fit =
            Tuner::new([Component::matern(2)]).with_likelihood(likelihood).fit(&series).unwrap();
        let mean = fit.process.condition(&series).unwrap().predict_at_data().unwrap().mean;
        let misses =
            mean.iter().zip(&source.time).map(|(mean, &time)| (mean - curve(time)).powi(2));
        (misses.sum::<f64>().sqrt(), fit.warnings)
    };
    let (without, _) = error(Likelihood::Gaussian, &clean);
    let (robust, warnings) = error(STUDENT, &flared);
    assert!(robust < 1.5 * without, "{robust} against {without}");
    let [Warning::DownWeighted { outliers, .. }] = &warnings[..] else { panic!("{warnings:?}") };
    let mut rows: Vec<usize> = outliers.iter().map(|outlier| outlier.row).collect();
    rows.sort_unstable();
    assert_eq!(rows, flares);

    let (spoilt, warnings) = error(Likelihood::Gaussian, &flared);
    assert!(spoilt > 3.0 * without && warnings[0].to_string().contains("Student-t"));
}

#[test]
fn the_automatic_fit_finds_a_cycle_in_counts_and_a_given_kernel_misses_it_aloud() {
    for likelihood in [Likelihood::Poisson, LOGIT] {
        let mut source = Source::new(700, 4);
        let value = source.seen(likelihood, |_, time, f| 0.4 * f + 1.5 * (TAU * time / 9.3).sin());
        let series = Series::new(&source.time, &value).unwrap();
        let fit = Tuner::automatic().with_likelihood(likelihood).fit(&series).unwrap();
        let period = fit.process.kernel().terms().iter().find_map(|term| term.period()).unwrap();
        assert!((period - 9.3).abs() < 0.03, "{likelihood}: {period}");

        let slow = tuner(likelihood).set("kernel[0].length_scale", Setting::held(200.0)).unwrap();
        let slow = slow.set("kernel[0].variance", Setting::held(0.2)).unwrap();
        let warnings = slow.fit(&series).unwrap().warnings;
        assert!(
            warnings.iter().any(|one| matches!(one, Warning::Correlation { .. })),
            "{warnings:?}"
        );
    }
}

#[test]
fn groups_regressors_and_sizes_multiply_a_rate() {
    let mut source = Source::new(600, 5);
    let size: Vec<f64> = (0..600).map(|row| f64::from(row % 7 + 1)).collect();
    let column: Vec<f64> = (0..600).map(|row| f64::from(row * row).sin()).collect();
    let labels = Labels::new((0..600).map(|row| ["a", "b"][row % 2]));
    let value = source.seen(Likelihood::Poisson, |row, _, f| {
        size[row].ln() + 0.5 * column[row] + [f, 1.5 * f][row % 2]
    });
    let series = Series::new(&source.time, &value).unwrap().with_size(&size).unwrap();
    let series = series.with_regressor(&column).unwrap().with_group(&labels).unwrap();
    let tuner = tuner(Likelihood::Poisson).with_per_group([PerGroup::Offset, PerGroup::Scale]);
    let fit = tuner.fit(&series).unwrap();
    assert_finds(&fit, "scale[b]", 1.5);
    assert!((fit.process.coefficients()[0] - 0.5).abs() < 0.05, "{:?}", fit.process);
}

#[test]
fn the_likelihoods_parameter_is_held_bounded_and_believed() {
    let mut source = Source::new(300, 6);
    let value = source.seen(DISPERSED, |_, _, f| f + 2.0);
    let series = Series::new(&source.time, &value).unwrap();
    let set = |setting| tuner(DISPERSED).set("dispersion", setting);
    let belief = Prior::log_normal(9.0_f64.ln(), 0.001).unwrap();
    let believing = tuner(DISPERSED).with_prior("dispersion", belief);
    for tuner in [set(Setting::held(9.0)), set(Setting::free().within(9.0, 50.0)), Ok(believing)] {
        let fit = tuner.unwrap().fit(&series).unwrap();
        let (_, dispersion) = fit.process.likelihood().parameter().unwrap();
        assert!((dispersion - 9.0).abs() < 0.01, "{dispersion}");
    }
    let rigid =
        tuner(Likelihood::Poisson).set("kernel[0].length_scale", Setting::held(20.0)).unwrap();
    let warnings = rigid.fit(&series).unwrap().warnings;
    assert!(warnings.iter().any(|one| matches!(one, Warning::Overdispersed { .. })));
}

#[test]
fn all_zeros_separable_labels_and_millions_are_fitted() {
    let mut source = Source::new(200, 7);
    let millions = source.seen(Likelihood::Poisson, |_, _, f| f + 15.0);
    let fitted = |likelihood, value: &[f64]| {
        let series = Series::new(&source.time, value).unwrap();
        let fit = tuner(likelihood).fit(&series).unwrap();
        let expected =
            fit.process.condition(&series).unwrap().expected(&source.time, 0.95).unwrap();
        (expected, fit.warnings)
    };

    let (rate, warnings) = fitted(Likelihood::Poisson, &[0.0; 200]);
    assert!(rate.upper.iter().all(|&upper| upper < 0.05), "{:?}", rate.upper);
    assert!(matches!(&warnings[..], [Warning::Unbounded { name, .. }] if name == "mean"));

    let labels: Vec<f64> = source.time.iter().map(|&time| f64::from(time > 80.0)).collect();
    let (chance, warnings) = fitted(PROBIT, &labels);
    let is_wrong = |&row: &usize| (chance.mean[row] - labels[row]).abs() > 0.5;
    assert!((0..200).filter(is_wrong).count() <= 1 && warnings.contains(&Warning::Separable));

    let (rate, _) = fitted(Likelihood::Poisson, &millions);
    assert!(
        rate.mean
            .iter()
            .zip(&millions)
            .all(|(rate, count)| (rate - count).abs() < 4.0 * count.sqrt())
    );
}

#[test]
fn a_fill_value_is_one_more_outlier() {
    let mut source = Source::new(200, 8);
    let mut value = source.seen(Likelihood::Gaussian, |_, _, f| f);
    let mut error = |wild: f64, tuner: Tuner| {
        value[70] = wild;
        let series = Series::new(&source.time, &value).unwrap();
        let fit = tuner.with_likelihood(STUDENT).fit(&series).unwrap();
        assert_eq!(fit.stop, hida_fit::Stop::Converged, "{wild}");
        let mean = fit.process.condition(&series).unwrap().predict_at_data().unwrap().mean;
        mean.iter().zip(&source.latent).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
    };
    let without = error(f64::NAN, tuner(STUDENT));
    for (wild, tuner) in
        [(1e12, Tuner::automatic()), (9.97e36, Tuner::automatic()), (-1e20, tuner(STUDENT))]
    {
        assert!(error(wild, tuner) < 1.5 * without, "{wild}");
    }
}

#[test]
fn a_wild_count_is_named_and_huge_counts_may_be_poisson() {
    let mut source = Source::new(300, 9);
    let mut value = source.seen(Likelihood::Poisson, |_, time, _| 1.0 + (time / 10.0).sin());
    value[17] = 300.0;
    let fit = tuner(Likelihood::Poisson).fit(&Series::new(&source.time, &value).unwrap()).unwrap();
    assert!(
        matches!(&fit.warnings[0], Warning::WildCounts { outliers, .. } if outliers[0].row == 17)
    );

    let value = source.seen(Likelihood::Poisson, |_, _, f| 18.0 + 3e-4 * f);
    let series = Series::new(&source.time, &value).unwrap();
    let [plain, dispersed] =
        [Likelihood::Poisson, DISPERSED].map(|own| tuner(own).fit(&series).unwrap().log_likelihood);
    assert!(dispersed > plain - 0.01, "{dispersed} against {plain}");
}

#[test]
fn a_group_that_saw_nothing_does_not_spoil_the_search() {
    let mut source = Source::new(300, 10);
    source.time = (0..300).map(f64::from).collect();
    let labels = Labels::new((0..300).map(|row| ["a", "b"][row % 2]));
    let sides: Vec<f64> = (0..300).map(|row| [-1.0, 0.0][row % 2]).collect();
    for (likelihood, nothing) in
        [(Likelihood::Poisson, 0.0), (Likelihood::Gaussian, 4.0), (Likelihood::Gaussian, -3.0)]
    {
        let mut value = source.seen(likelihood, |_, time, _| 1.0 + (TAU * time / 31.0).sin());
        value.iter_mut().step_by(2).for_each(|value| *value = nothing);
        let mut series = Series::new(&source.time, &value).unwrap().with_group(&labels).unwrap();
        if likelihood == Likelihood::Gaussian {
            series = series.with_censored(&sides).unwrap();
        }
        let fit = Tuner::automatic().with_likelihood(likelihood).fit(&series).unwrap();
        let period = fit.process.kernel().terms().iter().find_map(|term| term.period()).unwrap();
        assert!((period - 31.0).abs() < 0.5, "{likelihood}, {nothing}: {period}");
        assert!(fit.warnings.iter().any(|one| matches!(one, Warning::Unbounded { .. })));
    }
}
