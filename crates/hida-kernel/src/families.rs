//! Well-known kernels that are exactly mixtures of terms.

use std::f64::consts::TAU;

use crate::error::{Error, finite, positive, require};
use crate::product::Wave;
use crate::{Kernel, Term};

/// Within this of critical damping, in ε = 4Q² − 1, a first-order series in ε is used. Its error is
/// 0.4 ε², while the closed forms have large parts that cancel, and cost a filter 1e-16 / ε.
const NEARLY_CRITICAL: f64 = 1e-5;

impl Kernel {
    /// The Matérn kernel with ν = `order` + ½.
    ///
    /// # Errors
    /// As [`Term::new`]; also a negative variance.
    pub fn matern(order: usize, variance: f64, length_scale: f64) -> Result<Self, Error> {
        Self::new([Term::new(order, non_negative("variance", variance)?, length_scale)?])
    }

    /// The Matérn kernel with ν = `order` + ½, times cos(2πτ / `period`).
    ///
    /// # Errors
    /// As [`Kernel::matern`]; also a period that is not positive and finite.
    pub fn hida_matern(
        order: usize,
        variance: f64,
        length_scale: f64,
        period: f64,
    ) -> Result<Self, Error> {
        let term = Term::new(order, non_negative("variance", variance)?, length_scale)?;
        Self::new([term.with_period(period)?])
    }

    /// A harmonic oscillator driven by white noise, with undamped period 2π/ω₀ and quality Q.
    ///
    /// S(ω) ∝ 1 / ((ω² − ω₀²)² + ω₀²ω²/Q²). It is one oscillating term for Q > ½, a Matérn-3/2 term
    /// for Q = ½ and two exponentials for Q < ½: two states in each case. Within 2.5e-6 of Q = ½
    /// it is three Matérn terms, good to 4e-11.
    ///
    /// # Errors
    /// A negative variance, or a period or quality that is not positive and finite.
    pub fn damped_oscillator(variance: f64, period: f64, quality: f64) -> Result<Self, Error> {
        non_negative("variance", variance)?;
        let decay = TAU / positive("period", period)? / (2.0 * positive("quality", quality)?);
        let excess = (2.0 * quality - 1.0) * (2.0 * quality + 1.0);
        let root = excess.abs().sqrt();
        Ok(Self::trusted(if excess.abs() < NEARLY_CRITICAL {
            let weights = [(1, 1.0 + excess), (2, 1.5 * excess), (3, -2.5 * excess)];
            let needed =
                weights.into_iter().filter(|&(order, _)| order == 1 || excess.abs() > 1e-15);
            needed
                .map(|(order, weight)| Term::from_rates(order, variance * weight, decay, 0.0))
                .collect::<Result<_, _>>()?
        } else if excess > 0.0 {
            vec![Term::from_rates(0, variance, decay, decay * root)?.with_sine(1.0 / root)?]
        } else {
            let gap = 4.0 * quality * quality / (1.0 + root); // 1 − root, without cancellation
            vec![
                Term::from_rates(0, 0.5 * variance * (1.0 + root) / root, decay * gap, 0.0)?,
                Term::from_rates(0, -0.5 * variance * gap / root, decay * (1.0 + root), 0.0)?,
            ]
        }))
    }

    /// celerite's real term, a · e^(−cτ).
    ///
    /// # Errors
    /// A negative `a`, or a `c` that is not positive and finite.
    pub fn celerite_real(a: f64, c: f64) -> Result<Self, Error> {
        Self::new([Term::from_rates(0, non_negative("a", a)?, positive("c", c)?, 0.0)?])
    }

    /// celerite's complex term, e^(−cτ) (a cos dτ + b sin dτ).
    ///
    /// # Errors
    /// A value that is not finite, `c` ≤ 0, or |bd| > ac, which is not a covariance.
    pub fn celerite_complex(a: f64, b: f64, c: f64, d: f64) -> Result<Self, Error> {
        let (cosine, sine) = (non_negative("a", a)?, finite("b", b)?);
        let wave =
            Wave { order: 0, decay: positive("c", c)?, frequency: finite("d", d)?, cosine, sine };
        Self::new(wave.into_terms()?)
    }

    /// celerite2's stellar rotation term: damped oscillators at `period` and at half of it.
    ///
    /// The harmonic has quality ½ + `quality` and `fraction` times the variance of the fundamental,
    /// whose quality is higher by `quality_gap`. In celerite2 these are `Q0`, `f` and `dQ`, and
    /// `variance` is `sigma`².
    ///
    /// # Errors
    /// A period or quality that is not positive and finite, or another argument that is negative.
    pub fn rotation(
        variance: f64,
        period: f64,
        quality: f64,
        quality_gap: f64,
        fraction: f64,
    ) -> Result<Self, Error> {
        let share =
            non_negative("variance", variance)? / (1.0 + non_negative("fraction", fraction)?);
        let frequency = TAU / positive("period", period)?;
        let mode = |variance: f64, frequency: f64, above_critical: f64| {
            let sine = 0.5 / (above_critical * (above_critical + 1.0)).sqrt();
            Term::from_rates(0, variance, frequency * sine, frequency)?.with_sine(sine)
        };
        let higher = positive("quality", quality)? + non_negative("quality_gap", quality_gap)?;
        Ok(Self::trusted(vec![
            mode(share, frequency, higher)?,
            mode(share * fraction, 2.0 * frequency, quality)?,
        ]))
    }
}

pub(crate) fn non_negative(name: &'static str, value: f64) -> Result<f64, Error> {
    require(value >= 0.0 && value.is_finite(), name, value, "non-negative and finite")
}
