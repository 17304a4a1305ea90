//! Periodic kernels, as Fourier series cut at a tolerance.

use crate::error::{Error, positive, require};
use crate::families::non_negative;
use crate::{Kernel, Term};

const MAX_HARMONICS: usize = 200;

/// A term must decay. Over this many periods it does so by less than rounding in any data set.
const UNDAMPED_PERIODS: f64 = 1e30;

impl Kernel {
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
        non_negative("variance", variance)?;
        let constant = Term::new(0, 1.0, positive("period", period)? * UNDAMPED_PERIODS)?;
        let mut terms = Vec::new();
        for (j, weight) in harmonic_weights(length_scale, tolerance)?.into_iter().enumerate() {
            let term = constant.with_variance(variance * weight)?;
            terms.push(if j == 0 { term } else { term.with_period(period / j as f64)? });
        }
        Self::new(terms)
    }

    /// The quasi-periodic kernel: `envelope` times a [periodic](Kernel::periodic) kernel of unit
    /// variance. The envelope, usually a Matérn kernel, sets the variance and how fast the shape of
    /// the cycle changes.
    ///
    /// # Errors
    /// As [`Kernel::periodic`].
    pub fn quasi_periodic(
        envelope: &Kernel,
        period: f64,
        length_scale: f64,
        tolerance: f64,
    ) -> Result<Self, Error> {
        envelope * &Self::periodic(1.0, period, length_scale, tolerance)?
    }
}

/// e^(−z) I₀(z), then 2 e^(−z) I_j(z), with z = 1/l². They sum to one.
fn harmonic_weights(length_scale: f64, tolerance: f64) -> Result<Vec<f64>, Error> {
    require(
        (1e-15..1.0).contains(&tolerance),
        "tolerance",
        tolerance,
        "at least 1e-15 and below 1",
    )?;
    let z = positive("length_scale", length_scale)?.powi(-2);
    let too_many = Error::TooManyHarmonics { length_scale, limit: MAX_HARMONICS };
    if z > (MAX_HARMONICS * MAX_HARMONICS) as f64 {
        return Err(too_many);
    }
    // The ratios I_j / I_(j−1) are stable downwards, from where the weights have long vanished.
    let count = 30 + (12.0 * z.sqrt()) as usize;
    let mut weights = vec![0.0; count + 1];
    for j in (1..count).rev() {
        weights[j] = z / (2.0 * j as f64 + z * weights[j + 1]);
    }
    weights[0] = 2.0;
    for j in 1..count {
        weights[j] *= weights[j - 1];
    }
    weights[0] = 1.0;
    let total: f64 = weights.iter().sum();
    let mut dropped = 0.0;
    while weights.len() > 1 && dropped + weights[weights.len() - 1] <= tolerance * total {
        dropped += weights.pop().unwrap_or(0.0);
    }
    if weights.len() > MAX_HARMONICS + 1 {
        return Err(too_many);
    }
    Ok(weights.into_iter().map(|weight| weight / total).collect())
}
