use std::f64::consts::{PI, TAU};
use std::fmt;

use hida_kernel::{Complex64, Target};

use crate::error::{Error, require};
use crate::sorting::Sort;

type Function<'a> = Box<dyn Fn(f64) -> f64 + 'a>;

enum Source<'a> {
    Function(Function<'a>),
    Table { lags: Vec<f64>, values: Vec<f64> },
    Spectrum { density: Function<'a>, highest: f64 },
    Target(Target),
}

/// A stationary kernel to be approximated, however it is known. Functions are called only on the
/// calling thread. A [`Target`] converts with `into`.
pub struct Covariance<'a>(Source<'a>);

impl<'a> Covariance<'a> {
    /// k(τ), for lags τ ≥ 0.
    pub fn from_fn(covariance: impl Fn(f64) -> f64 + 'a) -> Self {
        Self(Source::Function(Box::new(covariance)))
    }

    /// Covariances at some lags, in any order. Cubics interpolate between them.
    ///
    /// # Errors
    /// Different lengths, fewer than two rows, no lag 0, or lags that are negative, repeated or not finite.
    pub fn from_table(lags: &[f64], values: &[f64]) -> Result<Self, Error> {
        if values.len() != lags.len() {
            return Err(hida_filter::Error::LengthMismatch {
                name: "values",
                found: values.len(),
                expected: lags.len(),
            }
            .into());
        }
        require(lags.len() >= 2, "the number of lags", lags.len() as f64, "at least 2")?;
        let mut rows: Vec<usize> = (0..lags.len()).collect();
        rows.lowest_first(|&i| lags[i]);
        for (position, &row) in rows.iter().enumerate() {
            let expected = match lags[row] {
                lag if !(lag >= 0.0 && lag.is_finite()) => "finite and not negative",
                lag if position == 0 && lag != 0.0 => "0, as the least lag",
                lag if position > 0 && lag == lags[rows[position - 1]] => {
                    "different from the other lags"
                }
                lag => {
                    finite("covariance", lag, values[row])?;
                    continue;
                }
            };
            return Err(Error::InvalidTarget {
                name: "lag",
                at: row as f64,
                value: lags[row],
                expected,
            });
        }
        let (lags, values) = rows.into_iter().map(|row| (lags[row], values[row])).unzip();
        Ok(Self(Source::Table { lags, values }))
    }

    /// S(ω) = ∫ k(τ) e^(−iωτ) dτ, for angular frequencies ω from 0 to `max_frequency`, and zero beyond.
    ///
    /// # Errors
    /// A `max_frequency` that is not positive and finite.
    pub fn from_spectrum(
        density: impl Fn(f64) -> f64 + 'a,
        max_frequency: f64,
    ) -> Result<Self, Error> {
        let is_usable = max_frequency.is_normal() && max_frequency > 0.0;
        let highest = require(is_usable, "max_frequency", max_frequency, "positive and finite")?;
        Ok(Self(Source::Spectrum { density: Box::new(density), highest }))
    }
}

impl From<Target> for Covariance<'_> {
    fn from(target: Target) -> Self {
        Self(Source::Target(target))
    }
}

impl fmt::Debug for Covariance<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Covariance").finish_non_exhaustive()
    }
}

fn finite(name: &'static str, at: f64, value: f64) -> Result<f64, Error> {
    if value.is_finite() {
        Ok(value)
    } else {
        Err(Error::InvalidTarget { name, at, value, expected: "finite" })
    }
}

/// A covariance in units of its largest lag and its variance.
pub(crate) struct Normalised<'a> {
    source: &'a Source<'a>,
    pub max_lag: f64,
    pub variance: f64,
    /// A spectrum's share of the variance around each of its evenly spaced midpoints.
    shares: Vec<f64>,
}

impl<'a> Normalised<'a> {
    pub fn new(Covariance(source): &'a Covariance<'a>, max_lag: f64) -> Result<Self, Error> {
        require((1e-250..=1e250).contains(&max_lag), "max_lag", max_lag, "positive and finite")?;
        let mut target = Self { source, max_lag, variance: 1.0, shares: Vec::new() };
        match source {
            Source::Table { lags, .. } => {
                let is_covered = max_lag <= lags[lags.len() - 1];
                require(is_covered, "max_lag", max_lag, "at most the table's last lag")?;
            }
            Source::Spectrum { density, highest } => {
                let phase = highest * max_lag;
                require(phase <= 1e5, "max_frequency × max_lag", phase, "at most 1e5")?;
                let count = ((4.0 * highest * max_lag) as usize).max(4096);
                let step = highest / count as f64;
                let share =
                    |i: usize| Ok(checked_density(density, (i as f64 + 0.5) * step)? * step / PI);
                target.shares = (0..count).map(share).collect::<Result<_, Error>>()?;
            }
            _ => {}
        }
        target.variance = target.value(0.0)?;
        if !(1e-300..1e300).contains(&target.variance) {
            return Err(Error::InvalidTarget {
                name: "covariance",
                at: 0.0,
                value: target.variance,
                expected: "positive",
            });
        }
        Ok(target)
    }

    pub fn value(&self, lag: f64) -> Result<f64, Error> {
        let lag = lag * self.max_lag;
        let value = match self.source {
            Source::Function(covariance) => covariance(lag),
            Source::Target(target) => target.value(lag),
            Source::Table { lags, values } => interpolate(lags, values, lag),
            Source::Spectrum { highest, .. } => {
                cosine_sum(&self.shares, 0.5, highest / self.shares.len() as f64 * lag)
            }
        };
        if (finite("covariance", lag, value)? / self.variance).abs() > 1e6 && lag > 0.0 {
            return Err(Error::InvalidTarget {
                name: "covariance",
                at: lag,
                value,
                expected: "of about the size of k(0) or less",
            });
        }
        Ok(value / self.variance)
    }

    /// Whether each covariance costs a whole transform.
    pub fn is_spectrum(&self) -> bool {
        !self.shares.is_empty()
    }

    /// The spectrum, if it is known in closed form. Lines get the width that the largest lag resolves.
    pub fn density(&self, frequency: f64) -> Option<Result<f64, Error>> {
        let own = frequency / self.max_lag;
        let unit = self.variance * self.max_lag;
        match self.source {
            Source::Spectrum { density, highest } => Some(if own > *highest {
                Ok(0.0)
            } else {
                checked_density(density, own).map(|density| density / unit)
            }),
            Source::Target(target) => {
                let bump =
                    |offset: f64| 0.5 * TAU.sqrt() * (-0.5 * (offset * self.max_lag).powi(2)).exp();
                let lines: f64 = target
                    .lines()
                    .iter()
                    .map(|(line, variance)| {
                        variance / self.variance * (bump(own - line) + bump(own + line))
                    })
                    .sum();
                Some(finite("spectrum", own, target.psd(own) / unit + lines))
            }
            _ => None,
        }
    }

    /// About the lag within which the covariance has fallen by half, or else 1.
    pub fn half_life(&self) -> Result<f64, Error> {
        for lag in (0..=160).rev().map(|k| 0.5_f64.powf(f64::from(k) / 4.0)) {
            if self.value(lag)? < 0.5 {
                return Ok(lag);
            }
        }
        Ok(1.0)
    }
}

fn checked_density(density: &Function, frequency: f64) -> Result<f64, Error> {
    match density(frequency) {
        value if value >= 0.0 && value.is_finite() => Ok(value),
        value => Err(Error::InvalidTarget {
            name: "spectrum",
            at: frequency,
            value,
            expected: "finite and not negative",
        }),
    }
}

/// Σ amounts[i] · cos((i + first) · angle).
pub(crate) fn cosine_sum(amounts: &[f64], first: f64, angle: f64) -> f64 {
    let turn = Complex64::cis(angle);
    let sum = amounts.iter().rev().fold(Complex64::ZERO, |sum, amount| sum * turn + amount);
    (sum * Complex64::cis(first * angle)).re
}

/// The polynomial through the four nearest rows.
fn interpolate(lags: &[f64], values: &[f64], lag: f64) -> f64 {
    let first = lags
        .partition_point(|&known| known <= lag)
        .saturating_sub(2)
        .min(lags.len().saturating_sub(4));
    let rows = first..lags.len().min(first + 4);
    let basis = |i: usize| {
        rows.clone()
            .filter(|&j| j != i)
            .map(|j| (lag - lags[j]) / (lags[i] - lags[j]))
            .product::<f64>()
    };
    rows.clone().map(|i| values[i] * basis(i)).sum()
}
