//! Random Fourier features (Rahimi and Recht), as pairs of a cosine and a sine. They are dense on any times.

use faer::Mat;
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};
use rand_distr::{Exp1, StandardNormal};

use super::features::regress;
use super::problem::{Marginals, Problem, TrueKernel, tabulate};
use crate::output::Result;

/// `count` features at each time. The kernel's components take turns in giving a frequency.
pub fn features(problem: &Problem, count: usize) -> Mat<f64> {
    let (mut rng, pairs) = (Xoshiro256PlusPlus::seed_from_u64(1), count / 2);
    let wave = |pair: usize| {
        let normal: f64 = rng.sample(StandardNormal);
        let (variance, frequency) = match &problem.kernel {
            TrueKernel::SpectralMixture(gabors) => {
                let own = gabors[pair % gabors.len()];
                (own.variance * gabors.len() as f64, own.frequency + normal / own.length)
            }
            TrueKernel::Cauchy { length } => {
                (1.0, normal * rng.sample::<f64, _>(Exp1).sqrt() / length)
            }
        };
        ((variance / pairs as f64).sqrt(), frequency)
    };
    let waves: Vec<(f64, f64)> = (0..pairs).map(wave).collect();
    tabulate(2 * pairs, &problem.time, |i, time| {
        waves[i / 2].0
            * (waves[i / 2].1 * time - (i % 2) as f64 * std::f64::consts::FRAC_PI_2).cos()
    })
}

/// The posterior in weight space, in O(n m²).
pub fn posterior(problem: &Problem, count: usize) -> Result<Marginals> {
    regress(problem, features(problem, count))
}
