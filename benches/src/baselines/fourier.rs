//! Random Fourier features (Rahimi and Recht), as pairs of a cosine and a sine.

use faer::Mat;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::{Marginals, Problem, regress, tabulate};
use crate::output::Result;

/// `count` features at each time. The kernel's components take turns in giving a frequency.
pub fn features(problem: &Problem, count: usize) -> Mat<f64> {
    let (mut rng, pairs) = (Xoshiro256PlusPlus::seed_from_u64(1), count / 2);
    let wave = |&(variance, length, centre): &(f64, f64, f64)| {
        (
            (variance * problem.gabors.len() as f64 / pairs as f64).sqrt(),
            centre + rng.sample::<f64, _>(StandardNormal) / length,
        )
    };
    let waves: Vec<(f64, f64)> = problem.gabors.iter().cycle().take(pairs).map(wave).collect();
    tabulate(2 * pairs, &problem.time, |i, time| {
        waves[i / 2].0
            * (waves[i / 2].1 * time - (i % 2) as f64 * std::f64::consts::FRAC_PI_2).cos()
    })
}

/// The posterior in weight space, in O(n m²).
pub fn posterior(problem: &Problem, count: usize) -> Result<Marginals> {
    regress(problem, features(problem, count))
}
