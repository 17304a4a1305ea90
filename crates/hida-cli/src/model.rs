//! A model file applied to a table.

use std::path::Path;

use hida_filter::{Inputs, Posterior, Prediction, Series, Signal};
use hida_fit::Outlier;
use hida_io::{ModelFile, Table};

use crate::arguments::Reading;
use crate::failure::{Failure, Result, notice};
use crate::input;

/// Reads a model, with the flags laid over how it remembers reading its data.
pub fn load(path: &Path, reading: &Reading) -> Result<ModelFile> {
    let mut model = input::read(path, |source| ModelFile::read(source))?;
    if !model.process.coefficients().is_empty() {
        let reason = "the model has coefficients of regressors, which the command cannot read; use it from Python or Rust";
        return Err(Failure::in_file(path, reason));
    }
    model.reading = reading.over(model.reading);
    Ok(model)
}

pub fn read_data(model: &ModelFile, path: &Path, flags: &Reading) -> Result<Table> {
    let table = input::however_saved(path, &model.reading, Some(flags), input::table)?;
    if model.dates && !table.dates {
        notice("the model was fitted to dates, so these times count as days since 1970-01-01");
    }
    Ok(table)
}

/// Calls `job` with the table's rows. A row that it refuses is named by its line.
pub fn with_series<T>(
    table: &Table,
    job: impl FnOnce(&Series) -> std::result::Result<T, hida_fit::Error>,
) -> Result<T> {
    let run = || {
        let mut series =
            Series::new(table.since_origin(), &table.value)?.counted_from(table.origin)?;
        if let Some(error) = &table.error {
            series = series.with_errors(error)?;
        }
        job(&series)
    };
    run().map_err(|error| match error {
        hida_fit::Error::Filter(error) => {
            Failure::Data(error.describe(|row| format!("line {}", table.line(row))))
        }
        other => other.into(),
    })
}

/// A signal at `inputs`, or else at the data.
pub fn at(signal: &Signal, inputs: Option<&Inputs>) -> Result<Prediction> {
    Ok(match inputs {
        Some(inputs) => signal.predict_at(inputs)?,
        None => signal.predict_at_data()?,
    })
}

/// Some of the kernel's terms.
#[derive(Clone, Copy)]
pub struct Part<'a> {
    pub terms: &'a [usize],
    pub with_mean: bool,
}

pub struct Conditioned<'a> {
    pub model: &'a ModelFile,
    pub table: &'a Table,
    pub posterior: Posterior,
}

impl<'a> Conditioned<'a> {
    pub fn new(model: &'a ModelFile, table: &'a Table) -> Result<Self> {
        Self::without(model, table, &[])
    }

    /// With the rows `left_out` as missing ones.
    pub fn without(model: &'a ModelFile, table: &'a Table, left_out: &[Outlier]) -> Result<Self> {
        let posterior = with_series(table, |series| {
            if left_out.is_empty() {
                return Ok(model.process.condition(series)?);
            }
            let is_left_out =
                |row: usize| left_out.iter().any(|one| one.row == series.original_index(row));
            let value =
                |row: usize| if is_left_out(row) { f64::NAN } else { series.sorted_values()[row] };
            let values: Vec<f64> = (0..series.len()).map(value).collect();
            Ok(model.process.condition(&series.with_sorted_values(&values)?)?)
        })?;
        Ok(Self { model, table, posterior })
    }

    /// A derivative of the whole or of one part, at `inputs` or else at the data.
    pub fn predict(
        &self,
        inputs: Option<&Inputs>,
        part: Option<Part>,
        derivative: usize,
    ) -> Result<Prediction> {
        let signal = match part {
            Some(Part { terms, with_mean }) => {
                let component = self.posterior.component(terms.iter().copied())?;
                let signal = if with_mean { component.with_mean() } else { component };
                signal.derivative(derivative)?
            }
            None => self.posterior.derivative(derivative)?,
        };
        at(&signal, inputs)
    }

    /// Each value predicted from the others, and by how many standard deviations it misses; NaN for a
    /// row that was left out.
    pub fn leave_one_out(&self) -> Result<(Prediction, Vec<f64>)> {
        let left_out = self.posterior.leave_one_out()?;
        let series = self.posterior.series();
        let mut residuals = vec![f64::NAN; series.len()];
        for (position, value) in series.sorted_values().iter().enumerate() {
            let row = series.original_index(position);
            residuals[row] = (value - left_out.mean[row]) / left_out.variance[row].sqrt();
        }
        Ok((left_out, residuals))
    }
}
