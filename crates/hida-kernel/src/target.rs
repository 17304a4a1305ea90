use std::f64::consts::{PI, TAU};
use std::ops::Add;

use crate::error::{Error, positive, require};
use crate::{Kernel, bessel};

#[derive(Clone, Copy, Debug, PartialEq)]
enum Envelope {
    Constant,
    SquaredExponential { length_scale: f64 },
    RationalQuadratic { length_scale: f64, alpha: f64 },
    Sinc { bandwidth: f64 },
    Matern { nu: f64, length_scale: f64 },
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Part {
    variance: f64,
    envelope: Envelope,
    frequency: f64,
}

/// A stationary kernel with no exact state-space form, for `hida-fit` to approximate. Targets add with `+`.
///
/// Below, σ² is `variance`, l is `length_scale` and T is `period`. Every constructor refuses an
/// argument that is not positive and finite.
///
/// ```
/// use hida_kernel::Target;
///
/// let target = Target::squared_exponential(1.0, 2.0)? + Target::gabor(0.5, 1.0, 2.0)?;
/// assert!((target.value(1.0) - ((-0.125_f64).exp() - 0.5 * (-0.5_f64).exp())).abs() < 1e-15);
/// # Ok::<(), hida_kernel::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Target {
    parts: Vec<Part>,
}

impl Target {
    fn of(variance: f64, envelope: Envelope) -> Result<Self, Error> {
        Ok(Self {
            parts: vec![Part {
                variance: positive("variance", variance)?,
                envelope,
                frequency: 0.0,
            }],
        })
    }

    /// σ² exp(−τ² / 2l²).
    ///
    /// # Errors
    /// A negative variance, or another argument that is not positive and finite.
    pub fn squared_exponential(variance: f64, length_scale: f64) -> Result<Self, Error> {
        Self::of(
            variance,
            Envelope::SquaredExponential { length_scale: positive("length_scale", length_scale)? },
        )
    }

    /// σ² (1 + τ² / 2αl²)^(−α), for α from 0.01 to 10⁶.
    ///
    /// # Errors
    /// A negative variance, or another argument outside its range.
    pub fn rational_quadratic(variance: f64, length_scale: f64, alpha: f64) -> Result<Self, Error> {
        Self::of(
            variance,
            Envelope::RationalQuadratic {
                length_scale: positive("length_scale", length_scale)?,
                alpha: shape("alpha", alpha)?,
            },
        )
    }

    /// σ² exp(−τ² / 2l²) cos(2πτ / T).
    ///
    /// # Errors
    /// A negative variance, or another argument that is not positive and finite.
    pub fn gabor(variance: f64, length_scale: f64, period: f64) -> Result<Self, Error> {
        Self::squared_exponential(variance, length_scale)?.modulated(period)
    }

    /// The sum of [Gabor](Self::gabor) kernels, each given as (σ², l, T). There must be at least one.
    ///
    /// # Errors
    /// No components, or one that [`gabor`](Self::gabor) refuses.
    pub fn spectral_mixture(components: &[(f64, f64, f64)]) -> Result<Self, Error> {
        let gabors = components
            .iter()
            .map(|&(variance, length_scale, period)| Self::gabor(variance, length_scale, period));
        gabors.reduce(|sum, gabor| Ok(sum? + gabor?)).ok_or(Error::Empty)?
    }

    /// σ² sin(πΔτ) / (πΔτ), where Δ is the `bandwidth` in cycles per unit of time.
    ///
    /// # Errors
    /// A negative variance, or another argument that is not positive and finite.
    pub fn sinc(variance: f64, bandwidth: f64) -> Result<Self, Error> {
        Self::of(variance, Envelope::Sinc { bandwidth: positive("bandwidth", bandwidth)? })
    }

    /// σ² 2^(1−ν) / Γ(ν) · x^ν K_ν(x), with x = √(2ν) |τ| / l, for ν from 0.01 to 10⁶.
    ///
    /// # Errors
    /// A negative variance, or another argument outside its range.
    pub fn matern(nu: f64, variance: f64, length_scale: f64) -> Result<Self, Error> {
        Self::of(
            variance,
            Envelope::Matern {
                nu: shape("nu", nu)?,
                length_scale: positive("length_scale", length_scale)?,
            },
        )
    }

    /// σ² cos(2πτ / T).
    ///
    /// # Errors
    /// A negative variance, or another argument that is not positive and finite.
    pub fn cosine(variance: f64, period: f64) -> Result<Self, Error> {
        Self::of(variance, Envelope::Constant)?.modulated(period)
    }

    /// σ² exp(−2 sin²(πτ / T) / l²). It may have at most 200 harmonics above rounding.
    ///
    /// # Errors
    /// As [`Kernel::periodic`](crate::Kernel::periodic).
    pub fn periodic(variance: f64, period: f64, length_scale: f64) -> Result<Self, Error> {
        let series =
            Kernel::periodic(positive("variance", variance)?, period, length_scale, 1e-15)?;
        let part = |term: &crate::Term| Part {
            variance: term.variance(),
            envelope: Envelope::Constant,
            frequency: term.frequency(),
        };
        Ok(Self { parts: series.terms().iter().map(part).collect() })
    }

    /// This target times cos(2πτ / T).
    ///
    /// # Errors
    /// A period that is not positive and finite.
    pub fn modulated(self, period: f64) -> Result<Self, Error> {
        let shift = TAU / positive("period", period)?;
        let sidebands = |part: Part| {
            [shift, -shift].map(|shift| Part {
                variance: 0.5 * part.variance,
                frequency: (part.frequency + shift).abs(),
                ..part
            })
        };
        Ok(Self { parts: self.parts.into_iter().flat_map(sidebands).collect() })
    }

    /// The covariance k(τ).
    pub fn value(&self, lag: f64) -> f64 {
        self.parts
            .iter()
            .map(|part| {
                part.variance * part.envelope.value(lag.abs()) * (part.frequency * lag).cos()
            })
            .sum()
    }

    /// The continuous part of S(ω) = ∫ k(τ) e^(−iωτ) dτ. The rest is in [`lines`](Self::lines). For a
    /// rational quadratic with α ≤ ½ it is infinite at the peak.
    pub fn psd(&self, frequency: f64) -> f64 {
        let of = |part: &Part| {
            0.5 * part.variance
                * (part.envelope.psd((frequency - part.frequency).abs())
                    + part.envelope.psd((frequency + part.frequency).abs()))
        };
        self.parts.iter().map(of).sum()
    }

    /// The undamped cosines in the target, as (angular frequency, variance).
    pub fn lines(&self) -> Vec<(f64, f64)> {
        self.parts
            .iter()
            .filter(|part| part.envelope == Envelope::Constant)
            .map(|part| (part.frequency, part.variance))
            .collect()
    }
}

impl Add for Target {
    type Output = Target;

    fn add(mut self, other: Target) -> Target {
        self.parts.extend(other.parts);
        self
    }
}

fn shape(name: &'static str, value: f64) -> Result<f64, Error> {
    require((0.01..=1e6).contains(&value), name, value, "between 0.01 and 1e6")
}

impl Envelope {
    fn value(self, lag: f64) -> f64 {
        match self {
            Self::Constant => 1.0,
            _ if lag == 0.0 => 1.0,
            Self::SquaredExponential { length_scale } => {
                (-0.5 * (lag / length_scale).powi(2)).exp()
            }
            Self::RationalQuadratic { length_scale, alpha } => {
                (-alpha * ((lag / length_scale).powi(2) / (2.0 * alpha)).ln_1p()).exp()
            }
            Self::Sinc { bandwidth } => (PI * bandwidth * lag).sin() / (PI * bandwidth * lag),
            Self::Matern { nu, length_scale } => {
                bessel::over_gamma(nu, (2.0 * nu).sqrt() * lag / length_scale, nu)
            }
        }
    }

    fn psd(self, frequency: f64) -> f64 {
        match self {
            Self::Constant => 0.0,
            Self::SquaredExponential { length_scale } => {
                TAU.sqrt() * length_scale * (-0.5 * (frequency * length_scale).powi(2)).exp()
            }
            Self::RationalQuadratic { length_scale, alpha } => {
                let width = (2.0 * alpha).sqrt() * length_scale;
                PI.sqrt() * width * bessel::over_gamma(alpha - 0.5, width * frequency, alpha)
            }
            Self::Sinc { bandwidth } => f64::from(frequency < PI * bandwidth) / bandwidth,
            Self::Matern { nu, length_scale } => {
                let width = length_scale / (2.0 * nu).sqrt();
                2.0 * PI.sqrt()
                    * width
                    * bessel::over_gamma(nu + 0.5, 0.0, nu)
                    * (-(nu + 0.5) * (width * frequency).powi(2).ln_1p()).exp()
            }
        }
    }
}
