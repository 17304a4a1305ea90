//! The target's spectrum: where to start terms, and what the noise-aware objective matches.

use std::f64::consts::PI;

use rustfft::num_complex::Complex64;

use super::covariance::{Normalised, cosine_sum};
use crate::Error;
use crate::fourier::{self, Fft};
use crate::sorting::Sort;

const PADDING: usize = 4;
/// Frequencies between the entries of the table.
pub(crate) const SPACING: f64 = 2.0 * PI / PADDING as f64;

pub(crate) struct Spectrum {
    /// Trapezoid weights times the covariance, tapered over the last quarter of the lags.
    amounts: Vec<f64>,
    /// The density at multiples of [`SPACING`].
    pub table: Vec<f64>,
}

impl Spectrum {
    pub fn new(target: &Normalised, half_life: f64) -> Result<Self, Error> {
        let count = ((32.0 / half_life).clamp(1024.0, 131_072.0) as usize).next_power_of_two();
        if target.is_spectrum() {
            let table = (0..PADDING * count / 2)
                .filter_map(|k| target.density((k as f64).max(0.1) * SPACING))
                .collect::<Result<_, _>>()?;
            return Ok(Self { amounts: Vec::new(), table });
        }
        let amount = |i: usize| {
            let lag = i as f64 / count as f64;
            let taper = (2.0 * PI * (lag - 0.75).max(0.0)).cos().powi(2);
            Ok(target.value(lag)? * taper * if i == 0 { 1.0 } else { 2.0 } / count as f64)
        };
        let amounts: Vec<f64> = (0..count).map(amount).collect::<Result<_, Error>>()?;
        let mut padded: Vec<Complex64> = amounts.iter().map(Complex64::from).collect();
        padded.resize(PADDING * count, Complex64::ZERO);
        fourier::forward(padded.len()).process(&mut padded);
        Ok(Self {
            table: padded[..padded.len() / 2].iter().map(|z| z.re.max(0.0)).collect(),
            amounts,
        })
    }

    pub fn highest(&self) -> f64 {
        self.table.len() as f64 * SPACING
    }

    pub fn density(&self, target: &Normalised, frequency: f64) -> Result<f64, Error> {
        let transformed = || {
            if frequency > self.highest() {
                0.0
            } else {
                cosine_sum(&self.amounts, 0.0, frequency / self.amounts.len() as f64).max(0.0)
            }
        };
        target.density(frequency).unwrap_or_else(|| Ok(transformed()))
    }

    /// The frequency below which `share` of ∫ `mass`(S) lies, for each share.
    pub fn quantiles(
        &self,
        shares: impl Iterator<Item = f64>,
        mass: impl Fn(f64) -> f64,
    ) -> Vec<f64> {
        let mut below = vec![0.0];
        for pair in self.table.windows(2) {
            below.push(below[below.len() - 1] + mass(pair[0]) + mass(pair[1]));
        }
        let quantile = |share: f64| {
            let wanted = share * below[below.len() - 1];
            let k = below.partition_point(|&sum| sum < wanted).clamp(1, below.len() - 1);
            let mass_between = (below[k] - below[k - 1]).max(f64::MIN_POSITIVE);
            SPACING * (k as f64 - (below[k] - wanted) / mass_between)
        };
        shares.map(quantile).collect()
    }

    /// The frequencies of the highest local maxima.
    pub fn peaks(&self, count: usize) -> Vec<f64> {
        let table = &self.table;
        let floor = 1e-8 * table.iter().copied().fold(0.0, f64::max);
        let mut peaks: Vec<usize> = (1..table.len() - 1)
            .filter(|&k| table[k] > table[k - 1] && table[k] >= table[k + 1] && table[k] > floor)
            .collect();
        peaks.highest_first(|&i| table[i]);
        peaks.into_iter().take(count).map(|k| k as f64 * SPACING).collect()
    }
}
