use crate::error::{Error, check_length, require};

/// Observations at scattered points: a checked view of the caller's slices.
///
/// Locations may repeat or have large offsets. A NaN value is a missing observation.
#[derive(Clone, Copy, Debug)]
pub struct Scatter<'a> {
    coordinates: &'a [f64],
    value: &'a [f64],
    error: Option<&'a [f64]>,
    dimensions: usize,
}

impl<'a> Scatter<'a> {
    /// `coordinates` holds `dimensions` numbers for each value, point by point.
    ///
    /// # Errors
    /// Lengths that do not fit, a coordinate that is not finite, or an infinite value.
    pub fn new(coordinates: &'a [f64], value: &'a [f64], dimensions: usize) -> Result<Self, Error> {
        require(dimensions > 0, "dimensions", 0.0, "at least 1")?;
        check_length("coordinates", coordinates.len(), value.len().saturating_mul(dimensions))?;
        check_coordinates(coordinates, dimensions)?;
        match value.iter().position(|value| value.is_infinite()) {
            Some(index) => Err(Error::InvalidData {
                name: "value",
                index,
                value: value[index],
                expected: "finite, or NaN if missing",
            }),
            None => Ok(Self { coordinates, value, error: None, dimensions }),
        }
    }

    /// Adds a standard deviation for each observation. Its square adds to the field's noise variance.
    ///
    /// # Errors
    /// A different length, or an error beside a value that is negative or not finite.
    pub fn with_errors(self, error: &'a [f64]) -> Result<Self, Error> {
        check_length("error", error.len(), self.value.len())?;
        match (0..error.len())
            .find(|&index| !(0.0..=1e150).contains(&error[index]) && !self.value[index].is_nan())
        {
            Some(index) => Err(Error::InvalidData {
                name: "error",
                index,
                value: error[index],
                expected: "between 0 and 1e150",
            }),
            None => Ok(Self { error: Some(error), ..self }),
        }
    }

    /// The number of coordinates of each point.
    pub fn dimensions(&self) -> usize {
        self.dimensions
    }

    /// The coordinates, point by point.
    pub fn coordinates(&self) -> &'a [f64] {
        self.coordinates
    }

    /// The values.
    pub fn values(&self) -> &'a [f64] {
        self.value
    }

    /// The errors, if there are any.
    pub fn errors(&self) -> Option<&'a [f64]> {
        self.error
    }

    pub(crate) fn point(&self, index: usize) -> &'a [f64] {
        &self.coordinates[index * self.dimensions..][..self.dimensions]
    }

    pub(crate) fn error_variance(&self, index: usize) -> f64 {
        self.error.map_or(0.0, |error| error[index] * error[index])
    }
}

pub(crate) fn check_coordinates(coordinates: &[f64], dimensions: usize) -> Result<(), Error> {
    let refused = coordinates.iter().position(|coordinate| !coordinate.is_finite());
    refused.map_or(Ok(()), |at| {
        Err(Error::InvalidData {
            name: "coordinate",
            index: at / dimensions,
            value: coordinates[at],
            expected: "finite",
        })
    })
}
