//! Derivatives for the rows of an [aligned](crate::align) series, taken back to the caller's units.

use crate::engine::backward::RowSlopes;
use crate::engine::rows::Rows;
use crate::group::PerGroup;
use crate::inputs::Inputs;

/// Each is for one observed row, and a derivative of the log-likelihood.
pub(crate) struct Slopes<'a> {
    pub inputs: &'a Inputs<'a>,
    pub rows: &'a Rows<'a>,
    pub found: RowSlopes,
    /// For the logarithm of a row's scale. Sites give their own, since a vague one would cancel here.
    pub by_log_scale: Option<&'a dyn Fn(usize) -> f64>,
}

impl Slopes<'_> {
    pub fn observed(&self) -> impl Iterator<Item = usize> {
        (0..self.rows.len()).filter(|&row| !self.rows.value[row].is_nan())
    }

    /// For its mean, which is minus that for its value.
    pub fn by_mean(&self, row: usize) -> f64 {
        self.found.weights[row] / self.inputs.scale(row)
    }

    /// For its noise variance.
    fn by_variance(&self, row: usize) -> f64 {
        self.found.noise[row] / self.inputs.scale(row).powi(2)
    }

    /// The scale divides the row's value and its deviation, and so also its density.
    fn by_scale(&self, row: usize) -> f64 {
        if let Some(by_log_scale) = self.by_log_scale {
            return by_log_scale(row) / self.inputs.scale(row);
        }
        let of_value = self.found.weights[row] * self.rows.value[row];
        let of_noise = 2.0 * self.found.noise[row] * self.rows.error_variance(row);
        (of_value - of_noise - 1.0) / self.inputs.scale(row)
    }

    /// The sums over each of `count` groups, for one kind of parameter.
    pub fn by_groups(&self, kind: PerGroup, count: usize) -> Vec<f64> {
        let mut sums = vec![0.0; count];
        let Some(labels) = &self.inputs.labels else { return sums };
        for row in self.observed() {
            sums[labels.sight(row).group] += match kind {
                PerGroup::Offset => self.by_mean(row),
                PerGroup::NoiseVariance => self.by_variance(row),
                PerGroup::Scale => self.by_scale(row),
                PerGroup::Lag => -self.found.by_time(row),
            };
        }
        sums
    }

    /// For each row's value, noise variance and time, in the caller's order. `rise` is the slope of the trend.
    pub fn into_columns(self, rise: f64) -> [Vec<f64>; 3] {
        let RowSlopes { weights: mut by_value, noise: mut by_variance, steps: mut by_time } =
            self.found;
        by_value.iter_mut().for_each(|weight| *weight = 0.0 - *weight);
        self.inputs.divide_by_scales(&mut by_value);
        self.inputs.scales().enumerate().for_each(|(row, scale)| by_variance[row] /= scale * scale);
        // A row's time lengthens the step to it, and shortens the next.
        let mut next = 0.0;
        for ((slope, by_value), value) in
            by_time.iter_mut().zip(&by_value).zip(self.rows.value).rev()
        {
            let step = *slope;
            *slope = if value.is_nan() { 0.0 } else { step - next - rise * by_value };
            next = step;
        }
        [by_value, by_variance, by_time].map(|column| self.inputs.times.unsort(column))
    }
}
