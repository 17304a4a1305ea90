//! NUTS against posteriors that are integrated on a grid, or known in closed form.
#![cfg(feature = "nuts")]

use std::ops::ControlFlow;

use hida_fit::{
    Component, Draws, GaussianProcess, Group, Kernel, Labels, PerGroup, Prior, Sampler, Series,
    Setting, Tuner, Warning,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

fn drawn(gp: &GaussianProcess, rows: usize, seed: u64) -> (Vec<f64>, Vec<f64>) {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
    let time: Vec<f64> = (0..rows).map(|_| rng.random_range(0.0..50.0)).collect();
    let mut value = gp.sample(&time, 1, rng).unwrap().remove(0);
    value
        .iter_mut()
        .for_each(|y| *y += gp.noise_variance().sqrt() * rng.sample::<f64, _>(StandardNormal));
    (time, value)
}

fn model() -> GaussianProcess {
    GaussianProcess::new(Kernel::matern(1, 1.0, 5.0).unwrap(), 0.1).unwrap()
}

/// A sampler of only these parameters.
fn only(gp: &GaussianProcess, names: &[&str]) -> Sampler {
    let others = gp.named_parameters().into_iter().filter(|named| !names.contains(&&*named.name));
    others.fold(Sampler::new(gp), |sampler, named| {
        sampler.set(&named.name, Setting::held(named.value)).unwrap()
    })
}

/// A parameter on a grid of cells between two ends, with the logarithm of its prior's density.
struct Side {
    name: &'static str,
    prior: Option<Prior>,
    ends: (f64, f64),
    log_density: fn(f64) -> f64,
}

const CELLS: usize = 160;

impl Side {
    fn at(&self, cells: f64) -> f64 {
        self.ends.0 + (self.ends.1 - self.ends.0) * cells / CELLS as f64
    }
}

/// The share of the draws below some quantiles of the grid is right to 4.5 standard errors.
fn matches_grid(gp: &GaussianProcess, series: &Series, sides: [Side; 2]) {
    let mut sampler = only(gp, &[sides[0].name, sides[1].name]).with_draws(2500);
    for side in &sides {
        sampler = side
            .prior
            .into_iter()
            .fold(sampler, |sampler, prior| sampler.with_prior(side.name, prior));
    }
    let draws = sampler.sample(series).unwrap();
    assert_eq!(draws.warnings, []);

    let named = gp.named_parameters();
    let mut marginals = [[0.0; CELLS]; 2];
    for cell in (0..CELLS).flat_map(|i| (0..CELLS).map(move |j| [i, j])) {
        let mut values: Vec<f64> = named.iter().map(|one| one.value).collect();
        let mut log_density = 0.0;
        for (side, index) in sides.iter().zip(cell) {
            let value = side.at(index as f64 + 0.5);
            values[named.iter().position(|one| one.name == side.name).unwrap()] = value;
            log_density += (side.log_density)(value);
        }
        let density =
            (log_density + gp.with_values(&values).unwrap().log_likelihood(series).unwrap()).exp();
        marginals.iter_mut().zip(cell).for_each(|(marginal, index)| marginal[index] += density);
    }
    for (side, marginal) in sides.iter().zip(marginals) {
        let found = draws.parameter(side.name).unwrap();
        let (all, total) = (found.chains.concat(), marginal.iter().sum::<f64>());
        let mut checked = 0;
        for edge in (4..CELLS).step_by(4) {
            let expected = marginal[..edge].iter().sum::<f64>() / total;
            let below = all.iter().filter(|&&value| value < side.at(edge as f64)).count() as f64
                / all.len() as f64;
            let error = (expected * (1.0 - expected)
                / found.effective_bulk.min(found.effective_tail))
            .sqrt();
            if (0.02..0.98).contains(&expected) {
                assert!(
                    (below - expected).abs() < 4.5 * error,
                    "{}: {below} is not {expected}",
                    side.name
                );
                checked += 1;
            }
        }
        assert!(checked >= 5, "{}: {checked}", side.name);
    }
}

#[test]
fn every_kind_of_prior_gives_the_posterior_of_a_grid() {
    // So few rows that the priors and their Jacobians matter.
    let (time, value) = drawn(&model(), 14, 1);
    let series = Series::new(&time, &value).unwrap();
    let side = |name, prior: Result<Prior, _>, ends, log_density| Side {
        name,
        prior: prior.ok(),
        ends,
        log_density,
    };
    let (variance, length) = ("kernel[0].variance", "kernel[0].length_scale");
    let cases = [
        [
            side(variance, Prior::log_normal(0.0, 0.5), (0.0, 7.0), |x| {
                -2.0 * x.ln().powi(2) - x.ln()
            }),
            side(length, Prior::uniform(2.0, 9.0), (2.0, 9.0), |_| 0.0),
        ],
        [
            side("noise_variance", Prior::uniform(0.0, 0.3), (0.0, 0.3), |_| 0.0),
            side(length, Prior::log_uniform(1.0, 20.0), (1.0, 20.0), |x| -x.ln()),
        ],
        [
            side(variance, Prior::inverse_gamma(6.0, 5.0), (0.0, 7.0), |x| -7.0 * x.ln() - 5.0 / x),
            side("mean", Prior::gamma(2.0, 3.0), (0.0, 3.0), |x| x.ln() - 3.0 * x),
        ],
        [
            side(length, Prior::normal(3.0, 3.0), (0.0, 17.0), |x| -(x - 3.0).powi(2) / 18.0),
            Side { name: "mean", prior: None, ends: (-3.5, 3.5), log_density: |_| 0.0 },
        ],
    ];
    cases.into_iter().for_each(|sides| matches_grid(&model(), &series, sides));
}

#[test]
fn a_groups_scale_and_lag_have_the_posterior_of_a_grid() {
    let smooth = GaussianProcess::new(Kernel::matern(2, 1.0, 6.0).unwrap(), 0.1).unwrap();
    let (time, value) = drawn(&smooth, 50, 2);
    let labels = Labels::new((0..50).map(|row| ["a", "b"][row % 2]));
    let series = Series::new(&time, &value).unwrap().with_group(&labels).unwrap();
    let late = Group::new("b").with(PerGroup::Scale, 1.0).with(PerGroup::Lag, 0.0);
    let sides = [
        Side { name: "scale[b]", prior: None, ends: (0.0, 3.0), log_density: |_| 0.0 },
        Side {
            name: "lag[b]",
            prior: Prior::uniform(-1.0, 2.0).ok(),
            ends: (-1.0, 2.0),
            log_density: |_| 0.0,
        },
    ];
    matches_grid(&smooth.with_groups([Group::new("a"), late]).unwrap(), &series, sides);
}

/// With the covariance held, the mean and the slope are normal, and so is every prediction.
#[test]
fn averaged_predictions_equal_those_that_carry_the_means_uncertainty() {
    let (time, mut value) = drawn(&model(), 60, 3);
    value.iter_mut().zip(&time).for_each(|(y, t)| *y += 1e3 + 0.2 * t);
    let series = Series::new(&time, &value).unwrap();
    let mut tuner = Tuner::starting_at(&model().with_trend(0.0, 0.0).unwrap());
    for named in model().named_parameters().iter().filter(|named| named.name != "mean") {
        tuner = tuner.set(&named.name, Setting::held(named.value)).unwrap();
    }
    let fit = tuner.fit(&series).unwrap();
    let draws = Sampler::after(&fit).sample(&series).unwrap();
    let names: Vec<&str> = draws.parameters.iter().map(|one| &*one.name).collect();
    assert_eq!(names, ["slope", "mean"]);

    let at = [25.0, 60.0, 300.0];
    let expected = fit.process.condition(&series).unwrap().predict(&at).unwrap();
    let found = draws.average(4000, |process| process.condition(&series)?.predict(&at)).unwrap();
    for k in 0..3 {
        assert!((found.mean[k] - expected.mean[k]).abs() < 0.08 * expected.variance[k].sqrt());
        assert!(
            (found.variance[k] / expected.variance[k] - 1.0).abs() < 0.12,
            "{found:?} {expected:?}"
        );
    }
}

/// A line that the data show for ten cycles cannot be thousands of times stronger than it looks.
#[test]
fn the_priors_of_an_automatic_fit_keep_their_place() {
    let (time, mut value) =
        drawn(&GaussianProcess::new(Kernel::matern(1, 0.01, 5.0).unwrap(), 0.05).unwrap(), 80, 7);
    value.iter_mut().zip(&time).for_each(|(y, t)| *y += (1.3 * t).sin());
    let series = Series::new(&time, &value).unwrap();
    let fit = Tuner::automatic().fit(&series).unwrap();
    let draws = Sampler::after(&fit).with_draws(200).with_warmup(200).sample(&series).unwrap();
    let variance = draws.parameter("kernel[0].variance").unwrap();
    assert!(
        !variance.has_default_prior && (0.1..1.0).contains(&variance.quantile(0.5)),
        "{}",
        variance.quantile(0.5)
    );
}

#[test]
fn a_seed_decides_the_draws_whatever_the_threads() {
    let (time, value) = drawn(&model(), 80, 4);
    let series = Series::new(&time, &value).unwrap();
    let fit = Tuner::new([Component::matern(1)]).fit(&series).unwrap();
    let run = |threads: usize, seed: u64| {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap();
        pool.install(|| {
            Sampler::after(&fit)
                .with_draws(60)
                .with_warmup(100)
                .with_seed(seed)
                .sample(&series)
                .unwrap()
        })
    };
    let draws = run(1, 5);
    assert_eq!(draws.parameters, run(3, 5).parameters);
    assert_ne!(draws.parameters[0].chains, run(3, 6).parameters[0].chains);
    assert_ne!(draws.parameters[0].chains[0], draws.parameters[0].chains[1]);
    let defaults: Vec<bool> = draws.parameters.iter().map(|one| one.has_default_prior).collect();
    assert_eq!(defaults, [true, true, true, false]);
    assert!(draws.warnings.iter().any(|one| matches!(one, Warning::FewEffectiveDraws { .. })));
    let (chosen, process) = (draws.parameters[1].chains[2][7], draws.process(2, 7).unwrap());
    assert_eq!((process.kernel().terms()[0].length_scale(), process.mean_factor()), (chosen, None));
}

#[test]
fn chains_that_disagree_stick_or_diverge_are_warned_of() {
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(5);
    let mut chain = |centre: f64, spread: f64| -> Vec<f64> {
        (0..1000).map(|_| centre + spread * rng.sample::<f64, _>(StandardNormal)).collect()
    };
    let warnings = |chains: Vec<Vec<f64>>, diverged: bool| {
        let mut diverging = vec![vec![false; 1000]; 2];
        diverging[1][3] = diverged;
        Draws::new(&model(), vec![("mean".into(), chains)], diverging).unwrap().warnings
    };
    assert_eq!(warnings(vec![chain(0.0, 1.0), chain(0.0, 1.0)], false), []);
    let diverged = warnings(vec![chain(0.0, 1.0), chain(0.0, 1.0)], true);
    assert!(matches!(diverged[..], [Warning::Divergences { count: 1, draws: 2000, .. }]));
    for chains in [
        vec![chain(0.0, 1.0), chain(0.5, 1.0)],
        vec![chain(0.0, 1.0), chain(0.0, 2.0)],
        vec![chain(1.0, 0.0); 2],
    ] {
        assert!(matches!(warnings(chains, false)[0], Warning::Unmixed { .. }));
    }
}

#[test]
fn bad_requests_are_refused_by_name() {
    let (time, value) = drawn(&model(), 20, 6);
    let series = Series::new(&time, &value).unwrap();
    let refusal = |sampler: Sampler| sampler.sample(&series).unwrap_err().to_string();
    let (new, negative) = (|| Sampler::new(&model()), Prior::uniform(-2.0, -1.0).unwrap());
    assert!(
        refusal(new().with_prior("kernel[0].period", negative))
            .starts_with("kernel[0].period is not")
    );
    assert!(refusal(new().with_prior("noise_variance", negative)).contains("none of its values"));
    assert!(
        refusal(only(&model(), &["mean"]).with_prior("noise_variance", negative)).contains("held")
    );
    assert!(new().set("kernel[0].period", Setting::held(1.0)).is_err());
    assert!(refusal(only(&model(), &[])).contains("nothing to sample"));
    assert!(refusal(new().with_chains(0)).starts_with("chains"));
    assert!(refusal(new().with_target_acceptance(1.0)).starts_with("target_acceptance"));
    assert!(refusal(new().with_progress(|_| ControlFlow::Break(()))).contains("interrupted"));

    let groups = ["a", "b"].map(|label| Group::new(label).with(PerGroup::Offset, 0.0));
    let labels = Labels::new(["b"; 20]);
    let sampler = Sampler::new(&model().with_groups(groups).unwrap());
    let error = sampler.sample(&series.with_group(&labels).unwrap()).unwrap_err();
    assert!(error.to_string().contains("\"a\" has no rows"));
}
