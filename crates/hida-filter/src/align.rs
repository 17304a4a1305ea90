//! Reducing rows of several groups to rows of one process.
//!
//! A row that sees scale · f(t − lag) is a row at t − lag, with its value and its noise divided by the
//! scale. So the filter never hears of groups, and runs on them as on any data with errors. Rows that
//! have been moved so are *aligned*: they are sorted by their new times, and their labels have
//! [`Sight`]s.

use std::borrow::Cow;
use std::sync::Arc;

use crate::error::Error;
use crate::group::{Group, PerGroup};
use crate::inputs::{Inputs, Times};
use crate::labels::{Labels, Sight};
use crate::series::Series;

/// A model's groups, with the noise variance that they share.
#[derive(Clone, Copy)]
pub(crate) struct Aligner<'g> {
    pub groups: &'g [Group],
    pub noise_variance: f64,
}

impl Aligner<'_> {
    /// Where a model is asked about. Without labels that is the process itself.
    pub fn inputs<'a>(self, inputs: &'a Inputs<'a>) -> Result<Cow<'a, Inputs<'a>>, Error> {
        let Some(labels) = &inputs.labels else { return Ok(Cow::Borrowed(inputs)) };
        let sights = self.sights(labels, &inputs.times)?;
        let moved = Moved::new(&inputs.times, labels, &sights)?;
        let mut aligned = inputs.map(|column| Moved::column(moved.as_ref(), column));
        finish(&mut aligned, moved, sights);
        Ok(Cow::Owned(aligned))
    }

    /// Data. Their errors then hold all the noise, so the filter's model must have none.
    pub fn series<'a>(self, series: &'a Series<'a>) -> Result<Cow<'a, Series<'a>>, Error> {
        let Some(labels) = &series.inputs.labels else {
            return if self.groups.is_empty() { Ok(Cow::Borrowed(series)) } else { Err(NO_LABELS) };
        };
        let sights = self.sights(labels, &series.inputs.times)?;
        let moved = Moved::new(&series.inputs.times, labels, &sights)?;
        let mut aligned = series.map(|column| Moved::column(moved.as_ref(), column));
        finish(&mut aligned.inputs, moved, sights);
        aligned.error = Some(errors(&aligned).into());
        aligned.log_determinant = log_determinant(&aligned);
        Ok(Cow::Owned(aligned))
    }

    /// The noise variance at each of the sorted rows, without their own errors.
    pub fn noise(self, inputs: &Inputs) -> Result<Vec<f64>, Error> {
        let Some(labels) = &inputs.labels else {
            let has_noise = |group: &Group| group.get(PerGroup::NoiseVariance).is_some();
            if self.groups.iter().any(has_noise) {
                let reason =
                    "each group has its own noise, so a prediction with noise needs a group";
                return Err(Error::Unsupported { reason });
            }
            return Ok(vec![self.noise_variance; inputs.len()]);
        };
        let sights = self.sights(labels, &inputs.times)?;
        Ok((0..inputs.len()).map(|row| sights[labels.code(row)].noise_variance).collect())
    }

    fn sights(self, labels: &Labels, times: &Times) -> Result<Vec<Sight>, Error> {
        let sight = |(code, name): (usize, &String)| {
            let Some(place) = self.groups.iter().position(|group| group.label() == name) else {
                let rows = (0..labels.len()).filter(|&row| labels.code(row) == code);
                return match rows.map(|row| times.index(row)).min() {
                    Some(index) => Err(self.unknown(name, index)),
                    // A name that no row has is never looked at.
                    None => Ok(Sight { group: 0, scale: 1.0, lag: 0.0, noise_variance: 0.0 }),
                };
            };
            let group = &self.groups[place];
            Ok(Sight {
                group: place,
                scale: group.value(PerGroup::Scale),
                lag: group.value(PerGroup::Lag),
                noise_variance: self.noise_variance + group.value(PerGroup::NoiseVariance),
            })
        };
        labels.names().iter().enumerate().map(sight).collect()
    }

    fn unknown(self, label: &str, index: usize) -> Error {
        let known = self.groups.iter().map(|group| group.label().to_owned()).collect();
        Error::UnknownGroup { label: label.to_owned(), index, known }
    }
}

const NO_LABELS: Error = Error::Unsupported {
    reason: "the model has groups, so the data need a column of labels that says which each row is in",
};

/// Rows in the order of their times less their lags.
struct Moved {
    times: Times<'static>,
    /// Where each was before.
    rows: Vec<usize>,
}

impl Moved {
    /// `None` if nothing lags.
    fn new(times: &Times, labels: &Labels, sights: &[Sight]) -> Result<Option<Self>, Error> {
        if sights.iter().all(|sight| sight.lag == 0.0) {
            return Ok(None);
        }
        let mut runs = vec![Vec::new(); sights.len()];
        for (row, time) in times.sorted.iter().enumerate() {
            let code = labels.code(row);
            runs[code].push((time - sights[code].lag, row));
        }
        // Each group is in order already, and the stable sort only merges such runs.
        let mut pairs = runs.concat();
        pairs.sort_by(|left, right| left.0.total_cmp(&right.0));
        let mut ends = pairs.first().into_iter().chain(pairs.last());
        if let Some(&(value, row)) = ends.find(|end| !end.0.is_finite()) {
            return Err(Error::Overflow { index: times.index(row), value });
        }
        let (sorted, rows): (Vec<f64>, Vec<usize>) = pairs.into_iter().unzip();
        let order = rows.iter().map(|&row| times.index(row)).collect();
        Ok(Some(Self {
            times: Times { sorted: sorted.into(), order: Some(Arc::new(order)) },
            rows,
        }))
    }

    fn column<'c>(moved: Option<&Self>, column: &'c [f64]) -> Cow<'c, [f64]> {
        moved.map_or(column.into(), |moved| moved.rows.iter().map(|&row| column[row]).collect())
    }
}

fn finish(inputs: &mut Inputs, moved: Option<Moved>, sights: Vec<Sight>) {
    if let Some(moved) = moved {
        inputs.times = moved.times;
    }
    if let Some(labels) = &mut inputs.labels {
        labels.sights = sights;
    }
}

/// The deviation of each row's whole noise, in the units of the process.
fn errors(aligned: &Series) -> Vec<f64> {
    let Some(labels) = &aligned.inputs.labels else { return Vec::new() };
    let given = aligned.sorted_errors();
    let whole = |row: usize| {
        // A missing row may have no error.
        let own = given.map_or(0.0, |errors| (errors[row] * errors[row]).max(0.0));
        let Sight { noise_variance, scale, .. } = labels.sight(row);
        (noise_variance + own).sqrt() / scale.abs()
    };
    (0..aligned.len()).map(whole).collect()
}

/// Σ ln scale² over the observed rows.
fn log_determinant(aligned: &Series) -> f64 {
    let is_scaled = aligned.inputs.scales().next().is_some();
    let Some(labels) = aligned.inputs.labels.as_ref().filter(|_| is_scaled) else { return 0.0 };
    let mut counts = vec![0.0; labels.sights.len()];
    for (row, value) in aligned.sorted_values().iter().enumerate() {
        counts[labels.code(row)] += f64::from(!value.is_nan());
    }
    labels.sights.iter().zip(counts).map(|(sight, count)| count * sight.scale.powi(2).ln()).sum()
}
