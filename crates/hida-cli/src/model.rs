//! A model file applied to a table.

use std::path::Path;

use hida_filter::{Posterior, Prediction, Series};
use hida_io::{ModelFile, NamedTerms, Table};

use crate::arguments::Reading;
use crate::failure::{Failure, Result, notice};
use crate::input;

/// Reads a model, with the flags laid over how it remembers reading its data.
pub fn load(path: &Path, reading: &Reading) -> Result<ModelFile> {
    let mut model = input::read(path, |source| ModelFile::read(source))?;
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

pub fn components(model: &ModelFile) -> Vec<NamedTerms> {
    let each_term = || {
        (0..model.process.kernel().terms().len())
            .map(|term| NamedTerms::new(format!("term {term}"), [term]))
            .collect()
    };
    if model.components.is_empty() { each_term() } else { model.components.clone() }
}

/// Calls `job` with the table's rows. A row that it refuses is named by its line.
pub fn with_series<T>(
    table: &Table,

    job: impl FnOnce(&Series) -> std::result::Result<T, hida_fit::Error>,
) -> Result<T> {
    let series = Series::new(&table.time, &table.value);
    let series = table.error.iter().fold(series, |series, error| series?.with_errors(error));
    series.map_err(Into::into).and_then(|series| job(&series)).map_err(|error| {
        use hida_filter::Error::{InvalidData, Overflow, Singular};
        match &error {
            hida_fit::Error::Filter(
                Singular { index, .. } | Overflow { index, .. } | InvalidData { index, .. },
            ) => Failure::Data(
                error
                    .to_string()
                    .replace(&format!("index {index}"), &format!("line {}", table.line(*index))),
            ),
            _ => error.into(),
        }
    })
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

    /// A derivative of the whole or of one component's terms, at `times` or else at the data.
    pub fn predict(
        &self,
        times: Option<&[f64]>,
        terms: Option<&[usize]>,
        derivative: usize,
    ) -> Result<Prediction> {
        let signal = terms
            .map_or_else(
                || self.posterior.derivative(0),
                |terms| self.posterior.component(terms.iter().copied()),
            )?
            .derivative(derivative)?;
        Ok(times.map_or_else(|| signal.predict_at_data(), |times| signal.predict(times))?)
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
