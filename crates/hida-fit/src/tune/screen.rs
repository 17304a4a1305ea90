//! Judging a period without tuning: its harmonics are regressors under the model so far.

use std::f64::consts::TAU;
use std::ops::RangeInclusive;

use hida_filter::{GaussianProcess, PerGroup};
use nalgebra::DVector;
use rustfft::num_complex::Complex64;

use super::data::Prepared;
use super::exposures::kept_amplitude;
use super::grouping::per_row;
use crate::Error;
use crate::sorting::Sort;

/// What two more regressors must gain in log-likelihood, at least.
const PRICE_OF_HARMONIC: f64 = 2.5;

/// Of many series, only this many of the longest are searched for periods.
const MOST_SERIES: usize = 4;

pub(crate) fn longest(data: &[Prepared]) -> Vec<&Prepared> {
    let mut longest: Vec<&Prepared> = data.iter().collect();
    longest.highest_first(|one| one.series.len() as f64);
    longest.truncate(MOST_SERIES);
    longest
}

pub(crate) struct Screen<'a> {
    data: Vec<&'a Prepared>,
    pub process: GaussianProcess,
    /// The sum of squares of the whitened residuals.
    misfit: f64,
}

/// The harmonics of a frequency that pay their way.
#[derive(Clone, Debug)]
pub(crate) struct Harmonics {
    pub frequency: f64,
    /// The highest of them.
    pub last: usize,
    /// Their gain in log-likelihood, less their price.
    pub gain: f64,
    /// How many of them gain a lot by themselves.
    pub notable: usize,
    /// The share of the whitened residuals' squares that they leave.
    pub left: f64,
    /// The variance of each, from the first that was tried.
    pub variances: Vec<f64>,
}

/// What one harmonic adds to the lower ones.
#[derive(Clone, Copy, Default)]
struct Share {
    misfit: f64,
    variance: f64,
}

impl<'a> Screen<'a> {
    pub fn new(process: GaussianProcess, data: &'a [Prepared]) -> Result<Self, Error> {
        let data = longest(data);
        let mut misfit = 0.0;
        for one in &data {
            let zeros = vec![0.0; one.series.len()];
            let of_zeros = process.log_likelihood(&one.series.with_sorted_values(&zeros)?)?;
            misfit += 2.0 * (of_zeros - one.regress(&process, &[])?.log_likelihood);
        }
        Ok(Self { data, process, misfit })
    }

    /// Those that are not switched off.
    pub fn rows(&self) -> usize {
        self.data.iter().map(|one| one.clear().len()).sum()
    }

    /// The best run of the `tried` harmonics that begins with the first of them.
    pub fn harmonics(&self, frequency: f64, tried: RangeInclusive<usize>) -> Option<Harmonics> {
        let mut shares = vec![Share::default(); tried.clone().count()];
        for one in &self.data {
            for (total, share) in shares.iter_mut().zip(self.shares(one, frequency, tried.clone()))
            {
                total.misfit += share.misfit;
                total.variance += share.variance / self.data.len() as f64;
            }
        }
        let mut best: Option<Harmonics> = None;
        let mut left = self.misfit;
        let mut notable = 0;
        let price = PRICE_OF_HARMONIC.max((self.rows() as f64).ln() - 4.0);
        for (index, share) in shares.iter().enumerate() {
            notable += usize::from(0.5 * self.rows() as f64 * share.misfit > 3.0 * price * left);
            left -= share.misfit;
            let pairs = ((index + 1) * self.data.len()) as f64;
            // The model's variances would shrink with what is left, had it been tuned.
            let ratio = (self.misfit / left.max(1e-12 * self.misfit)).ln();
            let gain = (0.5 * self.rows() as f64 - pairs).max(0.0) * ratio - price * pairs;
            if gain > best.as_ref().map_or(f64::NEG_INFINITY, |best| best.gain) {
                let variances = shares[..=index].iter().map(|share| share.variance).collect();
                best = Some(Harmonics {
                    frequency,
                    last: tried.start() + index,
                    gain,
                    notable,
                    left: (-ratio).exp(),
                    variances,
                });
            }
        }
        best
    }

    /// The waves as each row's group would see them.
    fn columns(&self, one: &Prepared, frequency: f64, tried: RangeInclusive<usize>) -> Vec<Column> {
        let (time, groups) = (one.series.sorted_times(), self.process.groups());
        let widths = one.series.sorted_exposure();
        if groups.is_empty() {
            return columns(time, widths, frequency, tried);
        }
        let lags = per_row(&one.series, groups, PerGroup::Lag);
        let time: Vec<f64> = time.iter().zip(lags).map(|(time, lag)| time - lag).collect();
        let scales = per_row(&one.series, groups, PerGroup::Scale);
        let mut columns = columns(&time, widths, frequency, tried);
        for column in &mut columns {
            column.values.iter_mut().zip(&scales).for_each(|(value, scale)| *value *= scale);
        }
        columns
    }

    /// It stops short of a harmonic that the times cannot tell from the lower ones, or from the mean.
    fn shares(&self, one: &Prepared, frequency: f64, tried: RangeInclusive<usize>) -> Vec<Share> {
        let mut columns = self.columns(one, frequency, tried);
        let fitted = loop {
            let waves: Vec<&[f64]> = columns.iter().map(|column| &column.values[..]).collect();
            match one.regress(&self.process, &waves) {
                Ok(fitted) => break fitted,
                Err(_) if columns.is_empty() => return Vec::new(),
                Err(_) => columns.truncate(columns.len() / 2),
            }
        };
        // The factor is triangular, so these are what each column explains beyond those before it.
        let mut scores = DVector::from_column_slice(&fitted.coefficients);
        fitted.covariance_factor.solve_upper_triangular_mut(&mut scores);
        let mut shares = vec![Share::default(); columns.last().map_or(0, |last| last.index + 1)];
        for (place, column) in (scores.len() - columns.len()..).zip(&columns) {
            shares[column.index].misfit += scores[place].powi(2);
            // As if no later column followed, which keeps near aliases from inflating one another.
            let coefficient = scores[place] * fitted.covariance_factor[(place, place)];
            shares[column.index].variance += coefficient.powi(2) * column.mean_square;
        }
        shares
    }
}

struct Column {
    /// Its harmonic's place among those tried.
    index: usize,
    values: Vec<f64>,
    /// At instants.
    mean_square: f64,
}

/// The cosine and the sine of each harmonic, but for one that is all but zero at these times, or over
/// exposures of these `widths`.
fn columns(
    time: &[f64],
    widths: Option<&[f64]>,
    frequency: f64,
    tried: RangeInclusive<usize>,
) -> Vec<Column> {
    let turn = |t: &f64| Complex64::cis(TAU * ((t - time[0]) * frequency).fract());
    let turns: Vec<Complex64> = time.iter().map(turn).collect();
    let mut wave: Vec<Complex64> =
        turns.iter().map(|turn| turn.powu(*tried.start() as u32)).collect();
    let mut columns = Vec::new();
    for (index, harmonic) in tried.enumerate() {
        for part in [|z: &Complex64| z.re, |z: &Complex64| z.im] {
            let mut values: Vec<f64> = wave.iter().map(part).collect();
            let mean_square_of =
                |values: &[f64]| values.iter().map(|x| x * x).sum::<f64>() / time.len() as f64;
            let mean_square = mean_square_of(&values);
            for (value, &width) in values.iter_mut().zip(widths.unwrap_or_default()) {
                *value *= kept_amplitude(harmonic as f64 * frequency, width);
            }
            if widths.map_or(mean_square, |_| mean_square_of(&values)) > 0.01 {
                columns.push(Column { index, values, mean_square });
            }
        }
        wave.iter_mut().zip(&turns).for_each(|(wave, turn)| *wave *= turn);
    }
    columns
}
