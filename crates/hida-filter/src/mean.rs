//! The mean of a model, and how well it is known.

use std::borrow::Cow;

use nalgebra::DMatrix;

use crate::engine::rows::Rows;
use crate::error::{Error, check_data, check_length};
use crate::inputs::Inputs;
use crate::series::Series;
use crate::trend::{MeanLine, Trend};

/// constant + slope · (t − origin) + Σ coefficient · regressor + offset. Its *entries* are the constant,
/// the slope if there is a trend, the coefficients, and each group's offset. It takes
/// [aligned](crate::align) rows.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct MeanFunction {
    pub line: MeanLine,
    pub coefficients: Vec<f64>,
    pub offsets: Vec<f64>,
}

impl MeanFunction {
    pub fn entries(&self) -> Vec<f64> {
        let mut entries = vec![self.line.constant];
        entries.extend(self.line.trend.map(|trend| trend.slope));
        entries.extend(&self.coefficients);
        entries.extend(&self.offsets);
        entries
    }

    pub fn first_coefficient(&self) -> usize {
        1 + usize::from(self.line.trend.is_some())
    }

    pub fn first_offset(&self) -> usize {
        self.first_coefficient() + self.coefficients.len()
    }

    pub fn with_entries(&self, entries: &[f64]) -> Self {
        let trend = self.line.trend.map(|trend| Trend { slope: entries[1], ..trend });
        let coefficients = entries[self.first_coefficient()..self.first_offset()].to_vec();
        let offsets = entries[self.first_offset()..].to_vec();
        Self { line: MeanLine { constant: entries[0], trend }, coefficients, offsets }
    }

    /// The derivative for time, with the regressors held.
    pub fn derivative(&self) -> Self {
        Self { line: self.line.derivative(), ..Self::default() }
    }

    /// Refuses inputs without exactly one regressor for each coefficient.
    pub fn check(&self, inputs: &Inputs) -> Result<(), Error> {
        let (found, expected) = (inputs.regressors.len(), self.coefficients.len());
        if found == expected { Ok(()) } else { Err(Error::RegressorCount { found, expected }) }
    }

    /// The mean at one of the sorted rows.
    pub fn at(&self, inputs: &Inputs, row: usize) -> f64 {
        let (lag, offset) = match inputs.sight(row) {
            Some(sight) => (sight.lag, self.offsets.get(sight.group).copied().unwrap_or(0.0)),
            None => (0.0, 0.0),
        };
        // The trend runs on the row's own clock.
        let line = self.line.counted_from(inputs.origin).at(inputs.times.sorted[row] + lag);
        line + offset + self.share(inputs, row)
    }

    /// The mean at each of the sorted rows.
    pub fn column(&self, inputs: &Inputs) -> Vec<f64> {
        (0..inputs.len()).map(|row| self.at(inputs, row)).collect()
    }

    /// Takes values of the process to what each row sees.
    pub fn observe(&self, inputs: &Inputs, values: &mut [f64]) {
        inputs.multiply_by_scales(values);
        if *self != Self::default() {
            values.iter_mut().enumerate().for_each(|(row, value)| *value += self.at(inputs, row));
        }
    }

    fn share(&self, inputs: &Inputs, row: usize) -> f64 {
        self.coefficients.iter().zip(&inputs.regressors).map(|(weight, x)| weight * x[row]).sum()
    }

    /// The sorted `values` as the filter takes them. Unless there are groups, it takes the line out itself.
    pub fn for_filter<'v>(&self, inputs: &Inputs, values: &'v [f64]) -> Cow<'v, [f64]> {
        if inputs.labels.is_some() {
            let centre = |(row, value): (usize, &f64)| value - self.at(inputs, row);
            let mut centred: Vec<f64> = values.iter().enumerate().map(centre).collect();
            inputs.divide_by_scales(&mut centred);
            return centred.into();
        }
        if self.coefficients.is_empty() {
            return values.into();
        }
        values.iter().enumerate().map(|(row, value)| value - self.share(inputs, row)).collect()
    }

    /// The filter's rows, for `value` from [`for_filter`](Self::for_filter).
    pub fn rows<'r>(&self, series: &'r Series, value: &'r [f64]) -> Rows<'r> {
        let is_centred = series.inputs.labels.is_some();
        Rows {
            mean: if is_centred {
                MeanLine::default()
            } else {
                self.line.counted_from(series.origin())
            },
            error: series.sorted_errors(),
            exposure: series.sorted_exposure(),
            has_signs: series.has_signs,
            log_determinant: series.log_determinant,
            ..Rows::new(series.sorted_times(), value)
        }
    }
}

/// How far the fitted entries of a mean may be off: by L z, for standard normal z. L has a row for
/// each entry, and its columns are the *modes*. A mean that was given has none.
///
/// Predictions are linear in the mean. So a mode's effect on one is the prediction itself, made with
/// the mode as the mean and zeros as the data, and its square adds to the variance. On the data of the
/// fit that is universal kriging. The covariance L Lᵀ is never formed: it would lose the digits of a
/// regressor with a large offset.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Uncertainty(Option<DMatrix<f64>>);

impl Uncertainty {
    pub fn new(factor: DMatrix<f64>, entries: usize) -> Result<Self, Error> {
        check_length("a column of the mean's factor", factor.nrows(), entries)?;
        check_data("the mean's factor", factor.as_slice(), "finite", f64::is_finite)?;
        if factor.ncols() > entries {
            check_length("a row of the mean's factor", factor.ncols(), entries)?;
        }
        Ok(Self::of(factor))
    }

    fn of(factor: DMatrix<f64>) -> Self {
        Self(Some(factor).filter(|factor| factor.iter().any(|&entry| entry != 0.0)))
    }

    pub fn factor(&self) -> Option<&DMatrix<f64>> {
        self.0.as_ref()
    }

    /// Each mode's entries.
    pub fn modes(&self) -> impl Iterator<Item = &[f64]> {
        self.0.iter().flat_map(|factor| factor.as_slice().chunks_exact(factor.nrows()))
    }

    /// What is left once these entries are known.
    pub fn given(self, entries: impl IntoIterator<Item = usize>) -> Self {
        let Some(mut factor) = self.0 else { return self };
        for entry in entries {
            if let Some(direction) = factor.row(entry).transpose().try_normalize(0.0) {
                factor -= &factor * &direction * direction.transpose();
                factor.row_mut(entry).fill(0.0);
            }
        }
        Self::of(factor)
    }

    /// The same, with the entries in `old` replaced by `count` known ones.
    pub fn replacing(self, old: std::ops::Range<usize>, count: usize) -> Self {
        let resize = |factor: DMatrix<f64>| {
            let factor =
                factor.remove_rows(old.start, old.len()).insert_rows(old.start, count, 0.0);
            // No more modes than entries are needed.
            if factor.ncols() > factor.nrows() {
                factor.transpose().qr().r().transpose()
            } else {
                factor
            }
        };
        Self(self.given(old.clone()).0.map(resize))
    }
}

/// Zeros where `values` are present.
pub(crate) fn zeros_like(values: &[f64]) -> Vec<f64> {
    values.iter().map(|value| if value.is_nan() { f64::NAN } else { 0.0 }).collect()
}

/// Adds a standard normal multiple of one mode's `effect` to each draw.
pub(crate) fn add_to_draws<'d, R: rand::Rng + ?Sized>(
    draws: impl IntoIterator<Item = &'d mut [f64]>,
    effect: &[f64],
    rng: &mut R,
) {
    for draw in draws {
        let weight: f64 = rand::RngExt::sample(rng, rand_distr::StandardNormal);
        draw.iter_mut().zip(effect).for_each(|(value, effect)| *value += weight * effect);
    }
}
