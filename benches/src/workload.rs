//! The five standard workloads.

use hida_filter::{GaussianProcess, Kernel, Term};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

/// Name, number of terms, their order, and whether they oscillate.
pub const WORKLOADS: [(&str, usize, usize, bool); 5] = [
    ("W1", 1, 1, false),
    ("W2", 1, 2, false),
    ("W3", 2, 0, true),
    ("W4", 2, 2, true),
    ("W5", 8, 0, true),
];

/// The noise variance of every workload.
pub const NOISE_VARIANCE: f64 = 0.05;

/// Term i has c = 1, a = 0.5 + 0.1 i and, if it oscillates, b = 1 + i.
pub fn process(terms: usize, order: usize, oscillates: bool) -> GaussianProcess {
    let term = |i: usize| {
        let frequency = if oscillates { 1.0 + i as f64 } else { 0.0 };
        Term::from_rates(order, 1.0, 0.5 + 0.1 * i as f64, frequency).expect("valid rates")
    };
    GaussianProcess::new(Kernel::new((0..terms).map(term)).expect("plain terms"), NOISE_VARIANCE)
        .expect("a small model")
}

/// Times and values. Steps are 0.1, or else uniform on (0.01, 0.19).
pub fn data(n: usize, uniform: bool) -> (Vec<f64>, Vec<f64>) {
    let (mut rng, mut now) = (Xoshiro256PlusPlus::seed_from_u64(1), 0.0);
    let row = |i: usize| {
        now = if uniform { 0.1 * i as f64 } else { now + rng.random_range(0.01..0.19) };
        (now, now.sin() + NOISE_VARIANCE.sqrt() * rng.sample::<f64, _>(rand_distr::StandardNormal))
    };
    (0..n).map(row).unzip()
}
