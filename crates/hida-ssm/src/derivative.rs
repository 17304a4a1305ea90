use hida_kernel::{Complex64, Term};
use nalgebra::{DMatrix, DVector};

use crate::error::{Error, check_step};
use crate::{Transition, cascade};

/// The paper's state space for one term: the process and its first p derivatives.
///
/// Everything follows from the state's covariance at lag τ, K^S(τ), with entries (−1)^j k^(i+j)(τ):
///
/// ```text
/// P∞ = K^S(0)      A(τ) = K^S(τ) K^S(0)⁻¹      Q(τ) = K^S(0) − A(τ) K^S(τ)ᴴ
/// ```
///
/// For an oscillating term k is the complex kernel c · M_p(aτ) · e^(ibτ) of a process z. The real
/// matrices describe the pairs (Re z⁽ʲ⁾, −Im z⁽ʲ⁾), stored side by side, and include any sine part.
/// A filter must use the real ones: observing Re z leaves a posterior that no Hermitian covariance
/// describes.
///
/// Q is a difference here, and loses its digits when aτ is small. [`Basis::Cascade`](crate::Basis)
/// does not.
///
/// ```
/// use hida_ssm::{DerivativeForm, Term};
///
/// let form = DerivativeForm::new(&Term::new(1, 1.0, 1.0)?)?;
/// assert!((form.companion()[(1, 0)] + 3.0).abs() < 1e-14);
/// assert!((form.covariance(0.0)?[(1, 1)] - 3.0).abs() < 1e-14);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct DerivativeForm {
    term: Term,
    /// The term with variance 1, which has the same A and is never singular.
    unit: Term,
    /// What each derivative is multiplied by to give the state.
    scales: DVector<f64>,
    unit_inverse: DMatrix<Complex64>,
    stationary: DMatrix<f64>,
}

impl DerivativeForm {
    /// The form whose state is the derivatives themselves.
    ///
    /// # Errors
    /// [`Error::IllConditioned`] if K^S(0) overflows or is singular to rounding.
    pub fn new(term: &Term) -> Result<Self, Error> {
        Self::scaled(term, DVector::repeat(term.order() + 1, 1.0))
    }

    /// The form after the correlation transform, which scales each derivative to unit variance.
    ///
    /// # Errors
    /// As [`DerivativeForm::new`].
    pub fn with_correlation_transform(term: &Term) -> Result<Self, Error> {
        let sized = if term.variance() == 0.0 { term.with_variance(1.0)? } else { *term };
        let moments = sized.complex_derivatives(0.0, 2 * term.order());
        Self::scaled(
            term,
            DVector::from_fn(term.order() + 1, |j, _| moments[2 * j].norm().powf(-0.5)),
        )
    }

    fn scaled(term: &Term, scales: DVector<f64>) -> Result<Self, Error> {
        let mut form = Self {
            term: *term,
            unit: term.with_variance(1.0)?,
            scales,
            unit_inverse: DMatrix::zeros(0, 0),
            stationary: DMatrix::zeros(0, 0),
        };
        form.unit_inverse = structured_inverse(&form.unit_covariance(0.0), term.period().is_some())
            .filter(|inverse| inverse.iter().all(|entry| entry.is_finite()))
            .ok_or(Error::IllConditioned { order: term.order() })?;
        form.stationary = form.covariance(0.0)?;
        Ok(form)
    }

    /// The diagonal of the correlation transform C; all ones without it.
    pub fn scales(&self) -> &DVector<f64> {
        &self.scales
    }

    /// The 2p + 1 distinct values k(τ), k′(τ), …, k^(2p)(τ) that fill K^S(τ).
    ///
    /// # Errors
    /// A negative or NaN lag, here and in every method that takes one.
    pub fn distinct_values(&self, lag: f64) -> Result<Vec<Complex64>, Error> {
        Ok(self.term.complex_derivatives(check_step(lag)?, 2 * self.term.order()))
    }

    fn unit_covariance(&self, lag: f64) -> DMatrix<Complex64> {
        let size = self.term.order() + 1;
        let values = self.unit.complex_derivatives(lag, 2 * self.term.order());
        let sign = |j: usize| if j.is_multiple_of(2) { 1.0 } else { -1.0 };
        DMatrix::from_fn(size, size, |i, j| {
            values[i + j] * self.scales[i] * self.scales[j] * sign(j)
        })
    }

    /// The complex K^S(τ), of size p + 1. It knows nothing of a sine part.
    ///
    /// # Errors
    /// A negative or NaN lag.
    pub fn complex_covariance(&self, lag: f64) -> Result<DMatrix<Complex64>, Error> {
        Ok(self.unit_covariance(check_step(lag)?).scale(self.term.variance()))
    }

    /// The real K^S(τ) = cov(x(t + τ), x(t)).
    ///
    /// # Errors
    /// A negative or NaN lag.
    pub fn covariance(&self, lag: f64) -> Result<DMatrix<f64>, Error> {
        let mut covariance = self.real(&self.complex_covariance(lag)?);
        if self.term.sine() != 0.0 {
            let plain = cascade::stationary_covariance(&self.term.with_sine(0.0)?);
            let sine_part = cascade::stationary_covariance(&self.term) - plain;
            let change = self.change_from_cascade();
            covariance += &change
                * cascade::transition(&self.term, lag).matrix
                * sine_part
                * change.transpose();
        }
        Ok(covariance)
    }

    /// The inverse of the complex K^S(0), with its structure kept exactly: entries with i + j odd are
    /// imaginary, and without oscillation they are zero, so two blocks are inverted apart.
    ///
    /// # Errors
    /// [`Error::IllConditioned`] if the variance is zero.
    pub fn block_inverse(&self) -> Result<DMatrix<Complex64>, Error> {
        if self.term.variance() == 0.0 {
            return Err(Error::IllConditioned { order: self.term.order() });
        }
        Ok(self.unit_inverse.unscale(self.term.variance()))
    }

    /// The complex A(τ) and Q(τ), of size p + 1.
    ///
    /// # Errors
    /// A negative or NaN step, or [`Error::IllConditioned`].
    pub fn complex_transition(&self, step: f64) -> Result<Transition<Complex64>, Error> {
        let matrix = self.unit_covariance(check_step(step)?) * &self.unit_inverse;
        let noise =
            self.complex_covariance(0.0)? - &matrix * self.complex_covariance(step)?.adjoint();
        Ok(Transition { matrix, noise })
    }

    /// The real A(τ) and Q(τ).
    ///
    /// # Errors
    /// A negative or NaN step, or [`Error::IllConditioned`].
    pub fn transition(&self, step: f64) -> Result<Transition, Error> {
        let matrix = self.real(&(self.unit_covariance(check_step(step)?) * &self.unit_inverse));
        let noise = &self.stationary - &matrix * &self.stationary * matrix.transpose();
        Ok(Transition { matrix, noise })
    }

    /// The real P∞ = K^S(0).
    pub fn stationary_covariance(&self) -> &DMatrix<f64> {
        &self.stationary
    }

    /// The h that reads the process from the real state.
    pub fn observation(&self) -> DVector<f64> {
        DVector::from_fn(
            self.term.state_size(),
            |i, _| if i == 0 { self.scales[0].recip() } else { 0.0 },
        )
    }

    /// The drift F of the SDE, with exp(Fτ) = A(τ): the companion matrix of the polynomial
    /// (s + a − ib)^(p+1) in s.
    pub fn companion(&self) -> DMatrix<f64> {
        let size = self.term.order() + 1;
        let root = Complex64::new(self.term.decay(), -self.term.frequency());
        let mut drift = DMatrix::from_fn(size, size, |i, j| Complex64::from(f64::from(j == i + 1)));
        let mut coefficient = Complex64::ONE;
        for j in (0..size).rev() {
            coefficient *= root * (j + 1) as f64 / (size - j) as f64;
            drift[(size - 1, j)] = -coefficient;
        }
        self.real(&drift.map_with_location(|i, j, entry| entry * self.scales[i] / self.scales[j]))
    }

    /// The matrix T that takes a state in the cascade basis to this one.
    pub fn change_from_cascade(&self) -> DMatrix<f64> {
        let size = self.term.order() + 1;
        let (a, b) = (self.term.decay(), self.term.frequency());
        let mut change = DMatrix::<Complex64>::zeros(size, size);
        change[(0, size - 1)] = Complex64::ONE;
        for i in 1..size {
            for j in 0..size {
                let next = if j + 1 < size { change[(i - 1, j + 1)] } else { Complex64::ZERO };
                change[(i, j)] = Complex64::new(-a, b) * change[(i - 1, j)] + a * next;
            }
        }
        self.real(&change.map_with_location(|i, _, entry| entry * self.scales[i]))
    }

    fn real(&self, matrix: &DMatrix<Complex64>) -> DMatrix<f64> {
        let size = self.term.state_size();
        let width = size / matrix.nrows();
        DMatrix::from_fn(size, size, |i, j| {
            let entry = matrix[(i / width, j / width)];
            [[entry.re, entry.im], [-entry.im, entry.re]][i % width][j % width]
        })
    }
}

/// Dividing entry (i, j) by i^(i−j) leaves the real matrix of spectral moments.
fn structured_inverse(
    covariance: &DMatrix<Complex64>,
    oscillates: bool,
) -> Option<DMatrix<Complex64>> {
    let size = covariance.nrows();
    let turn = |i: usize, j: usize| Complex64::I.powi(i as i32 - j as i32);
    let stride = if oscillates { 1 } else { 2 };
    let mut inverse = DMatrix::zeros(size, size);
    for first in 0..stride.min(size) {
        let members: Vec<usize> = (first..size).step_by(stride).collect();
        let moments = DMatrix::from_fn(members.len(), members.len(), |u, v| {
            (covariance[(members[u], members[v])] * turn(members[v], members[u])).re
        });
        let block = moments.lu().try_inverse()?;
        for (u, &i) in members.iter().enumerate() {
            for (v, &j) in members.iter().enumerate() {
                inverse[(i, j)] = block[(u, v)] * turn(i, j);
            }
        }
    }
    Some(inverse)
}
