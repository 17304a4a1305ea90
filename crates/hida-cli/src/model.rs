//! A model file applied to a table.

use std::path::Path;

use hida_filter::{Likelihood, Posterior, Series};
use hida_fit::Outlier;
use hida_io::{Limits, ModelFile, ReadOptions, Table};

use crate::arguments::Reading;
use crate::failure::{Failure, Result, notice};
use crate::input;

/// Reads a model, with the flags laid over how it remembers reading its data.
pub fn load(path: &Path, reading: &Reading) -> Result<ModelFile> {
    let mut model = input::read(path, |source| ModelFile::read(source))?;
    let was_binned = model.reading.bin.is_some();
    model.reading = reading.over(model.reading);
    model.reading.ignores_errors = model.process.likelihood().is_for_counts();
    if was_binned && model.reading.bin.is_none() && model.reading.size.is_none() {
        let message = "the model's rate is for each unit of time, so counts need the widths of their bins; pass --size C";
        return Err(Failure::Usage(message.into()));
    }
    Ok(model)
}

pub fn read_data(model: &ModelFile, path: &Path, flags: &Reading) -> Result<Table> {
    let lacks = |what: &str, flag: &str| {
        Failure::Usage(format!(
            "the model has {what}, but does not say where they are in a file; pass {flag}"
        ))
    };
    if !model.process.groups().is_empty() && model.reading.group.is_none() {
        return Err(lacks("groups", "--group C"));
    }
    if !model.process.coefficients().is_empty() && model.reading.regressors.is_empty() {
        return Err(lacks("coefficients of regressors", "--regressor C for each"));
    }
    check_flags(model.process.likelihood(), &model.reading)?;
    let table = input::however_saved(path, &model.reading, Some(flags), input::table)?;
    if model.dates && !table.dates {
        notice("the model was fitted to dates, so these times count as days since 1970-01-01");
    }
    if let (Some(width), None) = (model.reading.bin, flags.bin) {
        notice(&format!(
            "took each row as an event, and counted them in bins of {width:?} as the model's were"
        ));
    } else if table.size.is_none() && is_for_rates(model.process.likelihood()) {
        notice("without --size, each count has the size 1");
    }
    Ok(table)
}

fn is_for_rates(likelihood: Likelihood) -> bool {
    matches!(likelihood, Likelihood::Poisson | Likelihood::NegativeBinomial { .. })
}

/// Refuses flags that do not go with the likelihood.
pub fn check_flags(likelihood: Likelihood, reading: &ReadOptions) -> Result {
    let misfits = [
        ("--bin", reading.bin.is_some() && !is_for_rates(likelihood)),
        ("--size", reading.size.is_some() && !likelihood.is_for_counts()),
        ("--exposure", reading.exposure.is_some() && likelihood.is_for_counts()),
        ("--exposure-width", reading.exposure_width.is_some() && likelihood.is_for_counts()),
        ("--error", reading.error.is_some() && likelihood.is_for_counts()),
        (
            "--limits censored",
            reading.limits == Some(Limits::Censored) && likelihood != Likelihood::Gaussian,
        ),
    ];
    if let Some((flag, _)) = misfits.into_iter().find(|&(_, is_given)| is_given) {
        let advice = if flag.starts_with("--exposure") {
            "how long a row counted is its --size"
        } else {
            "see --likelihood"
        };
        return Err(Failure::Usage(format!(
            "{flag} does not go with the likelihood {likelihood}; {advice}"
        )));
    }
    Ok(())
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
        series = table.size.iter().try_fold(series, |series, size| series.with_size(size))?;
        series =
            table.censored.iter().try_fold(series, |series, sides| series.with_censored(sides))?;
        series = table
            .exposure
            .iter()
            .try_fold(series, |series, widths| series.with_exposure(widths))?;
        series = table.group.iter().try_fold(series, Series::with_group)?;
        job(&table
            .regressors
            .iter()
            .try_fold(series, |series, column| series.with_regressor(column))?)
    };
    run().map_err(|error| match error {
        hida_fit::Error::Filter(error) => {
            Failure::Data(error.describe(|row| format!("line {}", table.line(row))))
        }
        other => other.into(),
    })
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
}
