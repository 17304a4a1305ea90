//! Data as the process itself would show them: without regressors, and as if all were of one group.

use hida_filter::{GaussianProcess, PerGroup, Series};

use crate::Error;
use crate::tune::grouping::per_row;
use crate::tune::scales::median;

/// Each of the sorted rows, moved by its group's lag, offset and scale, and less its regressors' share.
pub(crate) struct PlainRows {
    /// Since the series' origin, and perhaps out of order.
    pub time: Vec<f64>,
    pub value: Vec<f64>,
    /// The noise that all rows have.
    shared_noise: f64,
    /// That of the median row, without the error that came with it.
    pub median_noise: f64,
    /// The deviation of the rest of each row's noise.
    error: Vec<f64>,
    /// The part of that which came with the data.
    #[cfg_attr(not(feature = "nuts"), expect(dead_code))]
    pub given_error: Vec<f64>,
    /// The sides of any limits.
    censored: Option<Vec<f64>>,
}

impl PlainRows {
    /// The process must take the series.
    pub fn of(process: &GaussianProcess, series: &Series) -> Self {
        let own = |kind| per_row(series, process.groups(), kind);
        let (offset, scale, lag) =
            (own(PerGroup::Offset), own(PerGroup::Scale), own(PerGroup::Lag));
        let line = |time: f64| {
            let rise =
                |trend: hida_filter::Trend| trend.slope * (time + (series.origin() - trend.origin));
            process.mean() + process.trend().map_or(0.0, rise)
        };
        let (mut time, mut value) =
            (series.sorted_times().to_vec(), series.sorted_values().to_vec());
        for (column, coefficient) in series.sorted_regressors().zip(process.coefficients()) {
            value.iter_mut().zip(column).for_each(|(y, x)| *y -= coefficient * x);
        }
        let mut noise = own(PerGroup::NoiseVariance);
        for row in 0..series.len() {
            noise[row] = (noise[row] + process.noise_variance()) / scale[row].powi(2);
            if !process.groups().is_empty() {
                let seen = (value[row] - line(time[row]) - offset[row]) / scale[row];
                time[row] -= lag[row];
                value[row] = line(time[row]) + seen;
            }
        }
        let shared_noise =
            noise.iter().copied().reduce(f64::min).unwrap_or(process.noise_variance());
        let own_error =
            |row: usize| series.sorted_errors().map_or(0.0, |errors| errors[row] / scale[row]);
        let error =
            (0..series.len()).map(|row| (noise[row] - shared_noise).sqrt().hypot(own_error(row)));
        let given_error = (0..series.len()).map(|row| own_error(row).abs()).collect();
        let error = error.collect();
        let median_noise = if noise.is_empty() { shared_noise } else { median(&mut noise) };
        let seen = |sides: &[f64]| {
            sides.iter().zip(&scale).map(|(side, scale)| side * scale.signum()).collect()
        };
        let censored = series.sorted_censored().map(seen);
        Self { time, value, shared_noise, median_noise, error, censored, given_error }
    }

    /// These rows of `series`, with its labels left out.
    pub fn series<'a>(&'a self, series: &'a Series) -> Result<Series<'a>, Error> {
        let plain = Series::new(&self.time, &self.value)?.counted_from(series.origin())?;
        let plain =
            self.censored.iter().try_fold(plain, |plain, sides| plain.with_censored(sides))?;
        let plain = series.sorted_exposure().into_iter().try_fold(plain, Series::with_exposure)?;
        let has_errors = self.error.iter().any(|&error| error != 0.0);
        Ok(if has_errors { plain.with_errors(&self.error)? } else { plain })
    }

    /// The model for them.
    pub fn process(&self, process: &GaussianProcess) -> Result<GaussianProcess, Error> {
        let plain = process.clone().with_coefficients(&[])?.with_groups([])?;
        Ok(plain.with_kernel_and_noise(process.kernel().clone(), self.shared_noise)?)
    }
}
