//! A model file applied to a table.

use std::path::Path;

use hida_filter::{Inputs, Posterior, Prediction, Series};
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

pub fn read_data(model: &ModelFile, path: &Path) -> Result<Table> {
    let table = input::table(path, &model.reading)?;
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
        let posterior = with_series(table, |series| Ok(model.process.condition(series)?))?;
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
        Ok(match inputs {
            Some(inputs) => signal.predict_at(inputs)?,
            None => signal.predict_at_data()?,
        })
    }

    /// Each value predicted from the others, and by how many standard deviations it misses.
    pub fn leave_one_out(&self) -> Result<(Prediction, Vec<f64>)> {
        let left_out = self.posterior.leave_one_out()?;
        let residuals = (0..left_out.mean.len())
            .map(|row| (self.table.value[row] - left_out.mean[row]) / left_out.variance[row].sqrt())
            .collect();
        Ok((left_out, residuals))
    }
}
