//! Which rows and columns a likelihood takes.

use crate::error::Error;
use crate::inputs::Inputs;
use crate::likelihood::density::Observed;
use crate::likelihood::kind::Likelihood;
use crate::series::Series;

/// Above this, not every whole number is a float.
const LARGEST_COUNT: f64 = 9e15;

impl Series<'_> {
    /// Whether some observed row is a limit.
    pub fn has_limits(&self) -> bool {
        let sides = self.sorted_censored().unwrap_or_default();
        sides.iter().zip(self.sorted_values()).any(|(&side, value)| side != 0.0 && !value.is_nan())
    }

    /// One of the sorted rows, with the variance of its `noise`. `None` if it is missing.
    pub(crate) fn observed(&self, row: usize, noise: f64) -> Option<Observed> {
        let value = self.sorted_values()[row];
        let size = self.sorted_size().map_or(1.0, |sizes| sizes[row]);
        let side = self.sorted_censored().map_or(0.0, |sides| sides[row]);
        Some(Observed { value, size, side, noise }).filter(|own| own.is_present())
    }
}

impl Likelihood {
    /// Whether results for the series are exact: the noise is Gaussian, and no row is a limit.
    pub fn is_exact_for(self, series: &Series) -> bool {
        self == Self::Gaussian && !series.has_limits()
    }

    /// Refuses columns that it has no use for, and values that it cannot give.
    ///
    /// # Errors
    /// [`Error::Unsupported`] for a column, and [`Error::InvalidData`] with the first row at fault.
    pub fn check(self, series: &Series) -> Result<(), Error> {
        let refuse = |reason| Err(Error::Unsupported { reason });
        if self != Self::Gaussian && series.has_limits() {
            return refuse("limits need the Gaussian likelihood");
        }
        if !self.is_for_counts() {
            return match series.sorted_size() {
                Some(_) => {
                    refuse("a size needs a Poisson, negative binomial or binomial likelihood")
                }
                None => Ok(()),
            };
        }
        self.check_exposure(&series.inputs)?;
        if series.sorted_errors().is_some() {
            return refuse("counts take no errors, since their likelihood says how they scatter");
        }
        let faults = (0..series.len()).filter_map(|row| Some((row, self.fault(series, row)?)));
        match faults.min_by_key(|&(row, _)| series.original_index(row)) {
            Some((row, expected)) => Err(Error::InvalidData {
                name: "value",
                index: series.original_index(row),
                value: series.sorted_values()[row],
                expected,
            }),
            None => Ok(()),
        }
    }

    pub(crate) fn check_exposure(self, inputs: &Inputs) -> Result<(), Error> {
        let reason = "counts take no exposure, since a mean of the latent process is not one of the rate; give how long each row counted as its size";
        if self.is_for_counts() { inputs.check_instants(reason) } else { Ok(()) }
    }

    /// What a row's count should have been, unless it is that.
    fn fault(self, series: &Series, row: usize) -> Option<&'static str> {
        let count = series.sorted_values()[row];
        let size = series.sorted_size().map(|sizes| sizes[row]);
        let is_whole = |number: f64| number <= LARGEST_COUNT && number == number as u64 as f64;
        match (self, size) {
            _ if count.is_nan() => None,
            _ if !is_whole(count) => Some("a count: a whole number from 0 to 9e15"),
            (Self::Binomial { .. }, None) if count > 1.0 => {
                Some("0 or 1, unless a size gives the trials")
            }
            (Self::Binomial { .. }, Some(size)) if !is_whole(size) => {
                Some("out of a whole number of trials (the size)")
            }
            (Self::Binomial { .. }, Some(size)) if count > size => {
                Some("at most the number of trials (the size)")
            }
            (_, Some(0.0)) if count > 0.0 => Some("0 where the size is 0"),
            _ => None,
        }
    }
}
