//! The regressors, the labels and the windows at the times that results are asked for.

use std::ops::Range;
use std::path::Path;

use hida_filter::{GaussianProcess, Inputs, Labels};
use hida_io::{ModelFile, ReadOptions, Table, Times};

use crate::arguments::Reading;
use crate::axis::Axis;
use crate::failure::{Failure, Result, notice};
use crate::model;

pub struct Further<'a> {
    regressors: &'a [Vec<f64>],
    /// One for each time.
    labels: Option<&'a Labels<'static>>,
    /// Or one for all.
    label: Option<&'a str>,
    /// The width for each time, or one for all.
    widths: &'a [f64],
    width: Option<f64>,
}

impl<'a> Further<'a> {
    /// From a file of times, if there is one, and the flag `--group-at`. Only what `has_mean` takes regressors.
    pub fn new(
        process: &GaussianProcess,
        listed: Option<&'a Times>,
        label: Option<&'a str>,
        has_mean: bool,
    ) -> Result<Self> {
        let known: Vec<&str> = process.groups().iter().map(|group| group.label()).collect();
        if let Some(label) = label.filter(|label| !known.contains(label)) {
            let known = if known.is_empty() { "none".to_owned() } else { format!("{known:?}") };
            return Err(Failure::Usage(format!(
                "--group-at: the model has no group {label:?}; it has {known}"
            )));
        }
        let labels = listed.and_then(|times| times.group.as_ref()).filter(|_| label.is_none());
        if !known.is_empty() && labels.is_none() && label.is_none() {
            notice(
                "this is the process without any group's offset, scale or lag; for one's own, pass --group-at LABEL",
            );
        }
        let regressors = listed.filter(|_| has_mean).map_or(&[][..], |times| &times.regressors);
        if has_mean && regressors.is_empty() && !process.coefficients().is_empty() {
            return Err(Failure::Usage(
                "the model needs its regressors at new times too; only `predict --at` reads those, from a table with their columns".into(),
            ));
        }
        let widths = listed.and_then(|times| times.exposure.as_deref()).unwrap_or_default();
        Ok(Self { regressors, labels, label, widths, width: None })
    }

    /// With one `width` in place of any in the file. Says so if there is none although the `data` have exposures.
    pub fn over_windows(
        self,
        width: Option<f64>,
        data: Option<&Table>,
        reading: &ReadOptions,
    ) -> Self {
        // The data's exposures may count in seconds, say, and `--exposure-at` never does.
        if let Some(width) = width.filter(|&width| width > 0.0 && reading.exposure_unit.is_some()) {
            notice(&format!(
                "--exposure-at {width} counts in the unit of the times, not in the data's --exposure-unit"
            ));
        }
        let of_data = data.and_then(|table| table.exposure.as_deref()).unwrap_or_default();
        if width.is_none() && self.widths.is_empty() && of_data.iter().any(|&width| width > 0.0) {
            notice(
                "these are instants, while the data are means over exposures; for means, pass --exposure-at WIDTH",
            );
        }
        Self { width, ..self }
    }

    /// Those of every `stride`th of these rows.
    pub fn labels(&self, rows: Range<usize>, stride: usize) -> Option<Labels<'static>> {
        let of_row =
            |row| self.labels.map(|all| all.names()[all.code(row)].as_str()).or(self.label);
        (self.labels.is_some() || self.label.is_some())
            .then(|| Labels::new(rows.step_by(stride).filter_map(of_row)))
    }

    /// Calls `job` with every `stride`th of these rows of the axis.
    pub fn with_inputs<T>(
        &self,
        axis: &Axis,
        rows: Range<usize>,
        stride: usize,
        job: impl FnOnce(&Inputs) -> Result<T>,
    ) -> Result<T> {
        let picked = || rows.clone().step_by(stride);
        let since: Vec<f64> = picked().map(|row| axis.since(row)).collect();
        let regressors: Vec<Vec<f64>> = self
            .regressors
            .iter()
            .map(|column| picked().map(|row| column[row]).collect())
            .collect();
        let labels = self.labels(rows.clone(), stride);
        let width_of = |row: usize| self.width.or(self.widths.get(row).copied());
        let widths: Vec<f64> = picked().map_while(width_of).collect();
        let mut inputs = Inputs::new(&since)?.counted_from(axis.origin)?;
        if !widths.is_empty() {
            inputs = inputs.with_exposure(&widths)?;
        }
        inputs = labels.iter().try_fold(inputs, Inputs::with_group)?;
        job(&regressors.iter().try_fold(inputs, |inputs, column| inputs.with_regressor(column))?)
    }
}

/// Reads the data, and says so if a column's flag looks as if its `-at` twin was meant.
pub fn read_data_with_hints(model: &ModelFile, path: &Path, flags: &Reading) -> Result<Table> {
    let is_label = |text: &String| model.process.groups().iter().any(|group| group.label() == text);
    if flags.group.as_ref().is_some_and(is_label) {
        notice(
            "--group names a column of the data; for one group's results, pass --group-at LABEL",
        );
    }
    let table = model::read_data(model, path, flags);
    // A number may well be the column's position, so only doubt it if a column is at fault.
    let is_number = flags.exposure.as_ref().is_some_and(|text| text.parse::<f64>().is_ok());
    if is_number && matches!(&table, Err(Failure::Data(text)) if text.contains("column")) {
        notice(
            "--exposure names a column of the data; for results over a window, pass --exposure-at WIDTH",
        );
    }
    table
}
