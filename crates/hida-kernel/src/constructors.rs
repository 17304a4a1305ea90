//! Well-known kernels that are exactly mixtures of terms.

use crate::error::{Error, finite, non_negative, positive};
use crate::family::cycle::Cycle;
use crate::family::oscillator::Oscillator;
use crate::family::periodic::{Periodic, QuasiPeriodic};
use crate::family::rotation::Rotation;
use crate::family::{Family, Kind};
use crate::product::Wave;
use crate::{Kernel, Term};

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
        Self::of_family(
            &Family(Kind::Oscillator(Oscillator::default())),
            &[variance, period, quality],
        )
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
        let values = [variance, period, quality, quality_gap, fraction];
        Self::of_family(&Family(Kind::Rotation(Rotation)), &values)
    }

    /// The periodic kernel `variance` · exp(−2 sin²(πτ / `period`) / `length_scale`²).
    ///
    /// `length_scale` has no unit; the smaller it is, the more harmonics are needed. The result is a
    /// constant term and then one term for each harmonic, as many as bring the error below
    /// `tolerance` · `variance` at every lag.
    ///
    /// ```
    /// let kernel = hida_kernel::Kernel::periodic(1.0, 7.0, 1.0, 1e-9)?;
    /// assert!((kernel.value(3.5) - (-2.0_f64).exp()).abs() < 1e-9);
    /// # Ok::<(), hida_kernel::Error>(())
    /// ```
    ///
    /// # Errors
    /// A negative variance, a period or length scale that is not positive, a tolerance outside
    /// [1e-15, 1), or a series of more than 200 harmonics.
    pub fn periodic(
        variance: f64,
        period: f64,
        length_scale: f64,
        tolerance: f64,
    ) -> Result<Self, Error> {
        let family = Family(Kind::Periodic(Periodic { tolerance }));
        Self::of_family(&family, &[variance, period, length_scale])
    }

    /// The quasi-periodic kernel: `envelope` times a [periodic](Kernel::periodic) kernel of unit
    /// variance. The envelope, usually a Matérn kernel, sets the variance and how fast the shape of
    /// the cycle changes. Under one Matérn term the result is the family `quasi_periodic`.
    ///
    /// # Errors
    /// As [`Kernel::periodic`].
    pub fn quasi_periodic(
        envelope: &Kernel,
        period: f64,
        length_scale: f64,
        tolerance: f64,
    ) -> Result<Self, Error> {
        match envelope.terms() {
            [term] if term.period().is_none() => {
                let form = QuasiPeriodic { order: term.order(), tolerance };
                let values = [term.variance(), term.length_scale(), period, length_scale];
                Self::of_family(&Family(Kind::QuasiPeriodic(form)), &values)
            }
            _ => envelope * &Self::periodic(1.0, period, length_scale, tolerance)?,
        }
    }

    /// A period and its first `harmonics`, counting itself, each under the same Matérn envelope. The
    /// variance of harmonic j is in proportion to j^(−falloff).
    ///
    /// # Errors
    /// A value out of its range, or not from 1 to 200 harmonics.
    pub fn cycle(
        order: usize,
        variance: f64,
        length_scale: f64,
        period: f64,
        falloff: f64,
        harmonics: usize,
    ) -> Result<Self, Error> {
        let family = Family(Kind::Cycle(Cycle { order, harmonics }));
        Self::of_family(&family, &[variance, length_scale, period, falloff])
    }
}
