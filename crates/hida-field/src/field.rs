use hida_kernel::{NamedParameter, Role, Term};

use crate::error::{Error, check_length, require};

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
    mean_error: f64,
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
            mean_error: 0.0,
            neighbours: DEFAULT_NEIGHBOURS,
        })
    }

    /// This field around a given constant mean.
    ///
    /// # Errors
    /// A mean that is not finite.
    pub fn with_mean(self, mean: f64) -> Result<Self, Error> {
        Ok(Self {
            mean: require(mean.is_finite(), "mean", mean, "finite")?,
            mean_error: 0.0,
            ..self
        })
    }

    /// This field with its mean taken as an estimate with this standard error, which then counts in
    /// every variance.
    ///
    /// # Errors
    /// An error that is negative or not finite.
    pub fn with_mean_error(self, error: f64) -> Result<Self, Error> {
        let is_allowed = (0.0..=1e150).contains(&error);
        Ok(Self {
            mean_error: require(is_allowed, "mean_error", error, "between 0 and 1e150")?,
            ..self
        })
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

    /// The standard error of the mean; 0 if it was given.
    pub fn mean_error(&self) -> f64 {
        self.mean_error
    }

    /// The parameters: `variance`, each `length_scale[i]`, `noise_variance`, each `wave_vector[i]`, and `mean`.
    pub fn named_parameters(&self) -> Vec<NamedParameter> {
        let each = |name: &str, values: &[f64], role: Role| -> Vec<NamedParameter> {
            let named =
                |(axis, &value)| NamedParameter::new(format!("{name}[{axis}]"), value, role);
            values.iter().enumerate().map(named).collect()
        };
        let mut list = vec![NamedParameter::new("variance", self.variance(), Role::Variance)];
        list.extend(each("length_scale", &self.length_scales, Role::Length));
        list.push(NamedParameter::new("noise_variance", self.noise_variance, Role::Noise));
        list.extend(each("wave_vector", &self.wave_vector, Role::Weight));
        list.push(NamedParameter::new("mean", self.mean, Role::Mean));
        list
    }

    /// A field of the same form with new values, in the order of [`named_parameters`](Self::named_parameters).
    /// A fitted mean keeps its error unless its value changes.
    ///
    /// # Errors
    /// The wrong number of values, or values that do not make a valid field.
    pub fn with_values(&self, values: &[f64]) -> Result<Self, Error> {
        let parameters = self.named_parameters();
        check_length("parameters", values.len(), parameters.len())?;
        let of = |role: Role| -> Vec<f64> {
            parameters
                .iter()
                .zip(values)
                .filter(|(named, _)| named.role == role)
                .map(|(_, v)| *v)
                .collect()
        };
        let mean = of(Role::Mean)[0];
        Self::new(self.order(), of(Role::Variance)[0], &of(Role::Length), of(Role::Noise)[0])?
            .with_wave_vector(&of(Role::Weight))?
            .with_neighbours(self.neighbours)?
            .with_mean(mean)?
            .with_mean_error(if mean == self.mean { self.mean_error } else { 0.0 })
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

    /// Checks that the length scales and the wave vector fit points of this dimension.
    ///
    /// # Errors
    /// [`Error::LengthMismatch`] if they do not.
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
