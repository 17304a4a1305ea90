use hida_kernel::Term;

use crate::error::{Error, check_length, require};
use crate::{FieldPosterior, Scatter, Sweep};

const DEFAULT_NEIGHBOURS: usize = 48;

/// The model y(x) = mean + f(x) + noise, where f has a Matérn covariance of order p:
///
/// ```text
/// k(δ) = variance · M_p(√(2p+1) · ‖δ / length_scales‖) · cos(wave_vector · δ)
/// ```
///
/// With n points and m neighbours, conditioning costs O(n m³) plus the sparse factor, which in two
/// dimensions is O((n m)^1.5).
#[derive(Clone, Debug, PartialEq)]
pub struct Field {
    /// With length scale 1.
    unit: Term,
    length_scales: Vec<f64>,
    wave_vector: Vec<f64>,
    noise_variance: f64,
    mean: f64,
    neighbours: usize,
}

impl Field {
    /// A field with mean zero. `length_scales` has one entry for each axis, or one for all.
    ///
    /// # Errors
    /// Too high an order, a variance or length scale that is not positive, or a negative noise variance.
    pub fn new(
        order: usize,
        variance: f64,
        length_scales: &[f64],
        noise_variance: f64,
    ) -> Result<Self, Error> {
        let unit = Term::new(
            order,
            require(
                (1e-300..=1e300).contains(&variance),
                "variance",
                variance,
                "positive and finite",
            )?,
            1.0,
        )?;
        require(!length_scales.is_empty(), "the number of length scales", 0.0, "at least 1")?;
        length_scales
            .iter()
            .try_for_each(|&length| Term::new(order, variance, length).map(drop))?;
        require(
            (0.0..=1e300).contains(&noise_variance),
            "noise_variance",
            noise_variance,
            "between 0 and 1e300",
        )?;
        Ok(Self {
            unit,
            length_scales: length_scales.to_vec(),
            wave_vector: Vec::new(),
            noise_variance,
            mean: 0.0,
            neighbours: DEFAULT_NEIGHBOURS,
        })
    }

    /// This field around a constant mean.
    ///
    /// # Errors
    /// A mean that is not finite.
    pub fn with_mean(self, mean: f64) -> Result<Self, Error> {
        Ok(Self { mean: require(mean.is_finite(), "mean", mean, "finite")?, ..self })
    }

    /// This field oscillating along one direction, with one entry for each axis in radians per unit of
    /// length. Fields that stay coherent over many wavelengths need more neighbours.
    ///
    /// # Errors
    /// An entry that is not finite.
    pub fn with_wave_vector(self, wave_vector: &[f64]) -> Result<Self, Error> {
        let checked = wave_vector
            .iter()
            .map(|&entry| require(entry.is_finite(), "wave_vector", entry, "finite"));
        Ok(Self { wave_vector: checked.collect::<Result<_, _>>()?, ..self })
    }

    /// Sets the accuracy: the size of the front, 48 by default. Predictions use twice as many.
    ///
    /// # Errors
    /// Zero.
    pub fn with_neighbours(self, neighbours: usize) -> Result<Self, Error> {
        require(neighbours > 0, "neighbours", 0.0, "at least 1")
            .map(|_| Self { neighbours, ..self })
    }

    /// The order p.
    pub fn order(&self) -> usize {
        self.unit.order()
    }

    /// The variance k(0).
    pub fn variance(&self) -> f64 {
        self.unit.variance()
    }

    /// One length scale for each axis, or one for all.
    pub fn length_scales(&self) -> &[f64] {
        &self.length_scales
    }

    /// The wave vector; empty if the field does not oscillate.
    pub fn wave_vector(&self) -> &[f64] {
        &self.wave_vector
    }

    /// The noise variance that every observation has, before its own error.
    pub fn noise_variance(&self) -> f64 {
        self.noise_variance
    }

    /// The constant mean.
    pub fn mean(&self) -> f64 {
        self.mean
    }

    /// The size of the front.
    pub fn neighbours(&self) -> usize {
        self.neighbours
    }

    /// The covariance of f between two points.
    pub fn covariance(&self, from: &[f64], to: &[f64]) -> f64 {
        let offsets = || from.iter().zip(to).map(|(from, to)| from - to);
        let square: f64 = offsets()
            .zip(self.length_scales.iter().cycle())
            .map(|(offset, length)| (offset / length).powi(2))
            .sum();
        match self.unit.value(square.sqrt()) {
            envelope if envelope == 0.0 || self.wave_vector.is_empty() => envelope,
            envelope => {
                envelope
                    * offsets()
                        .zip(&self.wave_vector)
                        .map(|(offset, wave)| offset * wave)
                        .sum::<f64>()
                        .cos()
            }
        }
    }

    /// The log marginal likelihood.
    ///
    /// # Errors
    /// Length scales or a wave vector that do not fit the points' dimension, [`Error::Singular`],
    /// [`Error::Overflow`] or [`Error::TooLarge`].
    pub fn log_likelihood(&self, scatter: &Scatter) -> Result<f64, Error> {
        Sweep::new(self, scatter)?.log_likelihood(self)
    }

    /// The posterior given the data.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn condition(&self, scatter: &Scatter) -> Result<FieldPosterior, Error> {
        FieldPosterior::new(self.clone(), Sweep::new(self, scatter)?)
    }

    /// Checks that the length scales and the wave vector fit points of this dimension.
    ///
    /// # Errors
    /// [`Error::LengthMismatch`] if they do not.
    #[doc(hidden)]
    pub fn check_dimensions(&self, dimensions: usize) -> Result<(), Error> {
        check_length(
            "length_scales",
            self.length_scales.len(),
            if self.length_scales.len() == 1 { 1 } else { dimensions },
        )?;
        check_length(
            "wave_vector",
            self.wave_vector.len(),
            if self.wave_vector.is_empty() { 0 } else { dimensions },
        )
    }
}
