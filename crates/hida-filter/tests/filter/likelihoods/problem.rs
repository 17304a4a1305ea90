//! Simulated rows, and the plain formulas of their densities.

use hida_filter::{GaussianProcess, Kernel, Likelihood, Link, Series};
use rand::{Rng, RngExt};
use rand_distr::{Binomial, Gamma, Poisson, StandardNormal, StudentT};
use special::Error;

use crate::common::rng;

pub const LOGIT: Likelihood = Likelihood::Binomial { link: Link::Logit };
pub const PROBIT: Likelihood = Likelihood::Binomial { link: Link::Probit };
/// The Gaussian stands for limits.
pub const ALL: [Likelihood; 6] = [
    Likelihood::Poisson,
    Likelihood::NegativeBinomial { dispersion: 2.5 },
    LOGIT,
    PROBIT,
    Likelihood::Gaussian,
    Likelihood::StudentT { degrees: 3.5 },
];

pub fn model(likelihood: Likelihood, kernel: Kernel, mean: f64, noise: f64) -> GaussianProcess {
    let noise = if likelihood.is_for_counts() { 0.0 } else { noise };
    GaussianProcess::new(kernel, noise)
        .unwrap()
        .with_mean(mean)
        .unwrap()
        .with_likelihood(likelihood)
        .unwrap()
}

#[derive(Clone, Default)]
pub struct Rows {
    pub time: Vec<f64>,
    pub value: Vec<f64>,
    pub size: Option<Vec<f64>>,
    pub side: Option<Vec<f64>>,
}

impl Rows {
    /// At unsorted times that are 1 apart on average. Sizes go up to `most_size`, and a tenth of Student-t's rows are gross.
    pub fn drawn(gp: &GaussianProcess, count: usize, most_size: f64, seed: u64) -> Self {
        let rng = &mut rng(seed);
        let time: Vec<f64> = (0..count).map(|_| rng.random_range(0.0..count as f64)).collect();
        let plain =
            GaussianProcess::new(gp.kernel().clone(), 0.0).unwrap().with_mean(gp.mean()).unwrap();
        let latent = plain.sample(&time, 1, rng).unwrap().remove(0);
        let size: Vec<f64> = (0..count).map(|_| rng.random_range(0.0..most_size).ceil()).collect();
        let mut value: Vec<f64> =
            (0..count).map(|row| observe(gp, latent[row], size[row], rng)).collect();
        let mut side = None;
        if gp.likelihood() == Likelihood::Gaussian {
            let mut sorted = value.clone();
            sorted.sort_by(f64::total_cmp);
            let (low, high) = (sorted[rng.random_range(1..count * 3 / 4)], sorted[count * 9 / 10]);
            side = Some(value.iter().map(|&y| f64::from(y > high) - f64::from(y < low)).collect());
            value.iter_mut().for_each(|y| *y = y.clamp(low, high));
        }
        Self { time, value, size: gp.likelihood().is_for_counts().then_some(size), side }
    }

    pub fn series(&self) -> Series<'_> {
        let series = Series::new(&self.time, &self.value).unwrap();
        let series = self.size.iter().fold(series, |series, size| series.with_size(size).unwrap());
        self.side.iter().fold(series, |series, side| series.with_censored(side).unwrap())
    }

    /// The textbook density of one row.
    pub fn log_density(&self, gp: &GaussianProcess, row: usize, f: f64) -> f64 {
        let (y, size) = (self.value[row], self.size.as_ref().map_or(1.0, |size| size[row]));
        let ln_gamma = |x: f64| special::Gamma::ln_gamma(x).0;
        let cdf = |z: f64| 0.5 * (-z / 2_f64.sqrt()).compl_error();
        let times_ln = |count: f64, p: f64| if count == 0.0 { 0.0 } else { count * p.ln() };
        let (mu, scale) = (size * f.min(500.0).exp(), gp.noise_variance().sqrt());
        let z = (y - f) / scale;
        match gp.likelihood() {
            Likelihood::Poisson => times_ln(y, mu) - mu - ln_gamma(y + 1.0),
            Likelihood::NegativeBinomial { dispersion: r } => {
                let ways = ln_gamma(y + r) - ln_gamma(r) - ln_gamma(y + 1.0);
                ways + r * (r / (r + mu)).ln() + times_ln(y, mu / (r + mu))
            }
            Likelihood::Binomial { link } => {
                let p =
                    |f: f64| if link == Link::Logit { 1.0 / (1.0 + (-f).exp()) } else { cdf(f) };
                let ways = ln_gamma(size + 1.0) - ln_gamma(y + 1.0) - ln_gamma(size - y + 1.0);
                ways + times_ln(y, p(f)) + times_ln(size - y, p(-f))
            }
            Likelihood::StudentT { degrees: n } => {
                let constant = ln_gamma(0.5 * n + 0.5)
                    - ln_gamma(0.5 * n)
                    - ((n * std::f64::consts::PI).sqrt() * scale).ln();
                constant - 0.5 * (n + 1.0) * (z * z / n).ln_1p()
            }
            _ => match self.side.as_ref().map_or(0.0, |side| side[row]) {
                0.0 => -0.5 * (z * z + std::f64::consts::TAU.ln()) - scale.ln(),
                side => cdf(-side * z).ln(),
            },
        }
    }
}

fn observe(gp: &GaussianProcess, f: f64, size: f64, rng: &mut impl Rng) -> f64 {
    let (expected, scale) = (size * gp.likelihood().response(f), gp.noise_variance().sqrt());
    let count = |mean: f64, rng: &mut _| {
        RngExt::sample(rng, Poisson::new(mean.clamp(1e-300, 1e15)).unwrap())
    };
    match gp.likelihood() {
        Likelihood::Poisson => count(expected, rng),
        Likelihood::NegativeBinomial { dispersion } => {
            count(expected * rng.sample(Gamma::new(dispersion, dispersion.recip()).unwrap()), rng)
        }
        Likelihood::Binomial { .. } => {
            rng.sample(Binomial::new(size as u64, expected / size).unwrap()) as f64
        }
        Likelihood::StudentT { degrees } => {
            let gross = if rng.random_bool(0.1) { rng.random_range(-50.0..50.0) } else { 0.0 };
            f + scale * (rng.sample(StudentT::new(degrees).unwrap()) + gross)
        }
        _ => f + scale * rng.sample::<f64, _>(StandardNormal),
    }
}

/// The logarithm of ∫ e^g N(mean, variance), and the mean and variance under that, on a fine grid within `range`.
pub fn on_grid(mean: f64, variance: f64, range: [f64; 2], g: impl Fn(f64) -> f64) -> [f64; 3] {
    const NODES: usize = 40_000;
    let step = (range[1] - range[0]) / NODES as f64;
    let nodes: Vec<f64> = (0..NODES).map(|i| range[0] + (i as f64 + 0.5) * step).collect();
    let logs: Vec<f64> =
        nodes.iter().map(|&f| g(f) - 0.5 * (f - mean).powi(2) / variance).collect();
    let top = logs.iter().copied().fold(f64::NEG_INFINITY, f64::max);
    let sum = |of: &dyn Fn(f64) -> f64| -> f64 {
        nodes.iter().zip(&logs).map(|(&f, log)| of(f) * (log - top).exp()).sum()
    };
    let mass = sum(&|_| 1.0);
    let centre = sum(&|f| f) / mass;
    [
        top + (mass * step / (std::f64::consts::TAU * variance).sqrt()).ln(),
        centre,
        sum(&|f| (f - centre).powi(2)) / mass,
    ]
}

/// Nine deviations to each side.
pub fn around(mean: f64, variance: f64) -> [f64; 2] {
    [mean - 9.0 * variance.sqrt(), mean + 9.0 * variance.sqrt()]
}
