use std::f64::consts::TAU;

use num_complex::Complex64;

use crate::error::{Error, MAX_ORDER, finite, positive, require};
use crate::matern;

/// One Matérn kernel times an oscillation.
///
/// ```text
/// k(τ) = c · M_p(a|τ|) · [cos(bτ) + s · sin(b|τ|)]
/// ```
///
/// | Symbol | Name | Unit |
/// |---|---|---|
/// | p | `order`; M_p is the Matérn function with ν = p + ½ | |
/// | c | `variance` | value² |
/// | √(2p+1) / a | `length_scale`; a is the `decay` | time |
/// | 2π / b | `period`; b is the angular `frequency` | time |
/// | s | `sine` | |
///
/// A term with a negative variance or a sine part need not be a covariance by itself.
/// [`Kernel::new`](crate::Kernel::new) checks the sum.
///
/// ```
/// use hida_kernel::Term;
///
/// let term = Term::new(1, 2.0, 30.0)?.with_period(7.0)?;
/// assert_eq!(term.value(0.0), 2.0);
/// assert!(term.value(3.5) < 0.0);
/// assert!(Term::new(1, 2.0, -30.0).is_err());
/// # Ok::<(), hida_kernel::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[cfg_attr(feature = "serde", serde(try_from = "stored::Term", into = "stored::Term"))]
pub struct Term {
    order: usize,
    variance: f64,
    length_scale: f64,
    period: Option<f64>,
    sine: f64,
    has_sine: bool,
}

/// Terms are equal when their covariances are.
impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        let key =
            |term: &Self| (term.order, term.variance, term.length_scale, term.period, term.sine);
        key(self) == key(other)
    }
}

impl Term {
    /// A term that does not oscillate.
    ///
    /// # Errors
    /// An order above [`MAX_ORDER`], a variance that is not finite, or a length scale that is not
    /// positive and finite.
    pub fn new(order: usize, variance: f64, length_scale: f64) -> Result<Self, Error> {
        if order > MAX_ORDER {
            return Err(Error::OrderTooHigh { order });
        }
        let variance = finite("variance", variance)?;
        let length_scale = positive("length_scale", length_scale)?;
        Ok(Self { order, variance, length_scale, period: None, sine: 0.0, has_sine: false })
    }

    /// A term from the paper's (c, a, b). With `frequency` 0 it does not oscillate.
    ///
    /// # Errors
    /// As [`Term::new`]; also a decay that is not positive or a negative frequency.
    pub fn from_rates(
        order: usize,
        variance: f64,
        decay: f64,
        frequency: f64,
    ) -> Result<Self, Error> {
        let term = Self::new(order, variance, root_two_nu(order) / positive("decay", decay)?)?;
        if frequency == 0.0 {
            return Ok(term);
        }
        term.with_period(TAU / positive("frequency", frequency)?)
    }

    /// This term oscillating with the given period.
    ///
    /// # Errors
    /// A period that is not positive and finite.
    pub fn with_period(self, period: f64) -> Result<Self, Error> {
        Ok(Self { period: Some(positive("period", period)?), ..self })
    }

    /// This term with the sine part s.
    ///
    /// # Errors
    /// A value that is not finite, or is not zero on a term without a period.
    pub fn with_sine(self, sine: f64) -> Result<Self, Error> {
        require(
            sine == 0.0 || self.period.is_some(),
            "sine",
            sine,
            "0 in a term without a period",
        )?;
        Ok(Self { sine: finite("sine", sine)?, has_sine: sine != 0.0, ..self })
    }

    /// As [`with_sine`](Self::with_sine), but the sine part stays a parameter even at zero.
    pub(crate) fn with_listed_sine(self, sine: f64) -> Result<Self, Error> {
        Ok(Self { has_sine: true, ..self.with_sine(sine)? })
    }

    /// This term with another variance.
    ///
    /// # Errors
    /// A variance that is not finite.
    pub fn with_variance(self, variance: f64) -> Result<Self, Error> {
        Ok(Self { variance: finite("variance", variance)?, ..self })
    }

    /// The order p.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The variance c = k(0).
    pub fn variance(&self) -> f64 {
        self.variance
    }

    /// The length scale √(2p+1) / a.
    pub fn length_scale(&self) -> f64 {
        self.length_scale
    }

    /// The period 2π / b, if the term oscillates.
    pub fn period(&self) -> Option<f64> {
        self.period
    }

    /// The sine part s.
    pub fn sine(&self) -> f64 {
        self.sine
    }

    /// Whether the sine part is a parameter: it is not zero, or became zero as values were moved.
    pub fn has_sine(&self) -> bool {
        self.has_sine
    }

    /// The decay a, per unit of time.
    pub fn decay(&self) -> f64 {
        root_two_nu(self.order) / self.length_scale
    }

    /// The angular frequency b, in radians per unit of time; 0 without a period.
    pub fn frequency(&self) -> f64 {
        self.period.map_or(0.0, |period| TAU / period)
    }

    /// The number of real states: p + 1, doubled if the term oscillates.
    pub fn state_size(&self) -> usize {
        (self.order + 1) * if self.period.is_some() { 2 } else { 1 }
    }

    /// Whether c ≥ 0 and s = 0, as in the paper. Such a term is always a covariance.
    pub fn is_plain(&self) -> bool {
        self.variance >= 0.0 && self.sine == 0.0
    }

    /// k(τ). Costs O(p).
    pub fn value(&self, lag: f64) -> f64 {
        let envelope = matern::value(self.order, self.decay() * lag.abs());
        if envelope == 0.0 {
            return 0.0;
        }
        let phase = self.phase(lag.abs());
        self.variance * envelope * (phase.re + self.sine * phase.im)
    }

    /// Derivatives 0 to `highest` of the complex kernel c · M_p(aτ) · e^(ibτ) at τ = |`lag`|, from
    /// the right at 0. For τ > 0, k(τ) is its real part plus s times its imaginary part.
    /// Costs O(`highest` · (`highest` + p)).
    pub fn complex_derivatives(&self, lag: f64, highest: usize) -> Vec<Complex64> {
        let decay = self.decay();
        let envelope = matern::derivatives(self.order, decay * lag.abs(), highest);
        if envelope[0] == 0.0 {
            return vec![Complex64::ZERO; highest + 1];
        }
        let factor = self.variance * self.phase(lag.abs());
        let turn = Complex64::new(0.0, self.frequency());
        // Row n holds the derivatives of (d/dτ + ib)^n M, in units of the decay.
        let mut row: Vec<Complex64> = envelope.into_iter().map(Complex64::from).collect();
        let mut derivatives = vec![factor * row[0]];
        for n in 1..=highest {
            for j in 0..=highest - n {
                row[j] = decay * row[j + 1] + turn * row[j];
            }
            derivatives.push(factor * row[0]);
        }
        derivatives
    }

    /// e^(ibτ), reduced by whole periods first, which is exact.
    fn phase(&self, lag: f64) -> Complex64 {
        self.period.map_or(Complex64::ONE, |period| Complex64::cis(TAU * (lag % period / period)))
    }
}

fn root_two_nu(order: usize) -> f64 {
    (2.0 * order as f64 + 1.0).sqrt()
}

#[cfg(feature = "serde")]
mod stored {
    #[derive(serde::Serialize, serde::Deserialize)]
    #[serde(deny_unknown_fields)]
    pub(super) struct Term {
        order: usize,
        variance: f64,
        length_scale: f64,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        period: Option<f64>,
        #[serde(default, skip_serializing_if = "Option::is_none")]
        sine: Option<f64>,
    }

    impl From<super::Term> for Term {
        fn from(
            super::Term { order, variance, length_scale, period, sine, .. }: super::Term,
        ) -> Self {
            Self { order, variance, length_scale, period, sine: (sine != 0.0).then_some(sine) }
        }
    }

    impl TryFrom<Term> for super::Term {
        type Error = crate::Error;

        fn try_from(stored: Term) -> Result<Self, Self::Error> {
            let mut term = Self::new(stored.order, stored.variance, stored.length_scale)?;
            if let Some(period) = stored.period {
                term = term.with_period(period)?;
            }
            term.with_sine(stored.sine.unwrap_or(0.0))
        }
    }
}
