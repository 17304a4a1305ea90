//! What a fit's residuals say against it.

use std::cmp::Ordering;

use hida_filter::{GaussianProcess, Series};

use super::data::Prepared;
use super::scales::median;
use crate::sorting::Sort;
use crate::{Error, Outlier, Warning};

/// How many rows apart correlation is looked for: two years of months.
const MOST_LAGS: usize = 24;
/// The test's statistic, as a normal deviate, that chance reaches once in a thousand fits.
const SIGNIFICANT: f64 = 3.1;
/// Weaker correlation than this does bands no harm, however sure it is.
const NOTABLE: f64 = 0.05;

/// A gross outlier is this many deviations of the ordinary rows away.
const GROSS: f64 = 10.0;

/// A new level of up to this many rows may pass for outliers.
const LATE_ROWS: usize = 5;

/// The residuals of all series, each in its own standard deviations.
pub(crate) struct Residuals {
    /// Each row against all the others, in order of time.
    left_out: Vec<Outlier>,
    /// For each series, each row against the earlier ones.
    ahead: Vec<Vec<f64>>,
    ends_at_new_level: bool,
}

impl Residuals {
    /// `process` has the covariance, and no mean.
    pub fn of(process: &GaussianProcess, data: &[Prepared]) -> Result<Self, Error> {
        let ends_at_new_level =
            data.last().is_some_and(|last| ends_at_new_level(last.series.sorted_values()));
        let mut residuals = Self { left_out: Vec::new(), ahead: Vec::new(), ends_at_new_level };
        for (series, one) in data.iter().enumerate() {
            let [left_out, ahead] = one.with_best_mean(process, standardised)?;
            let rows = one.indices.iter().zip(left_out);
            residuals.left_out.extend(rows.map(|(&row, deviations)| Outlier {
                series,
                row,
                deviations,
            }));
            residuals.ahead.push(ahead);
        }
        Ok(residuals)
    }

    /// For outliers alone. There must be some rows, in order of time.
    pub fn of_rows(left_out: Vec<Outlier>) -> Self {
        Self { left_out, ahead: Vec::new(), ends_at_new_level: false }
    }

    /// The deviation of the ordinary rows. Outliers inflate a fitted noise, and then it is below 1.
    fn ordinary_deviation(&self) -> f64 {
        ordinary_deviation(self.left_out.iter().map(|one| one.deviations))
    }

    /// The rows beyond `least` deviations, the worst first. An outlier drags the predictions of its
    /// neighbours along, so those do not count.
    fn beyond(&self, least: f64) -> Vec<Outlier> {
        let rows = &self.left_out;
        let is_dragged = |index: usize| {
            let near = &rows[index.saturating_sub(2)..rows.len().min(index + 3)];
            let own = rows[index].deviations;
            near.iter()
                .any(|other| other.deviations * own < 0.0 && other.deviations.abs() > own.abs())
        };
        let is_outlier =
            |&index: &usize| rows[index].deviations.abs() > least && !is_dragged(index);
        let mut outliers: Vec<Outlier> =
            (0..rows.len()).filter(is_outlier).map(|i| rows[i]).collect();
        outliers.order_by(worst_first);
        outliers
    }

    /// A few outliers that are so far out that they inflate the fit's variances. `None` if there are
    /// none, or so many that they are the data's nature.
    pub fn gross(&self) -> Option<Vec<Outlier>> {
        let rows = self.left_out.len();
        let mut gross = self.beyond((0.7 * GROSS * self.ordinary_deviation()).max(3.5));
        // Far smaller ones may only be dragged along by the worst.
        let worst = gross.first()?.deviations.abs();
        gross.retain(|one| one.deviations.abs() > 0.35 * worst);
        let squares: f64 = gross.iter().map(|one| one.deviations.powi(2)).sum();
        (squares > 0.15 * rows as f64 && gross.len() <= (1 + rows / 40).min(1000)).then_some(gross)
    }

    /// Whether the `gross` outliers may be what a forecast needs: the start of a new level, or a peak that recurs.
    pub fn are_telling(&self, gross: &[Outlier]) -> bool {
        let is_gross = |&position: &usize| gross.contains(&self.left_out[position]);
        let positions: Vec<usize> = (0..self.left_out.len()).filter(is_gross).collect();
        let is_alike = gross.iter().all(|one| one.deviations * gross[0].deviations > 0.0);
        let step = |pair: &[usize]| pair[1] - pair[0];
        let recurs = positions.len() >= 3
            && step(&positions) > 1
            && positions.windows(2).all(|pair| step(pair).abs_diff(step(&positions)) <= 1);
        let is_late = |position: &usize| position + LATE_ROWS >= self.left_out.len();
        (is_alike && recurs) || (self.ends_at_new_level && positions.iter().any(is_late))
    }

    /// The `suspects` as these residuals have them, which are of a model that was fitted without them.
    /// `None` unless all are gross.
    pub fn confirmed(&self, suspects: &[Outlier]) -> Option<Vec<Outlier>> {
        let is_suspect = |one: &&Outlier| {
            suspects.iter().any(|other| (other.series, other.row) == (one.series, one.row))
        };
        let mut outliers: Vec<Outlier> = self.left_out.iter().filter(is_suspect).copied().collect();
        outliers.order_by(worst_first);
        outliers.iter().all(|one| one.deviations.abs() > GROSS).then_some(outliers)
    }

    /// Correlation is only looked for in a fit that `is_finished`, and has no gross outliers to make some.
    pub fn warnings(&self, is_finished: bool) -> Vec<Warning> {
        let inflation = (1.5 * self.ordinary_deviation()).clamp(0.7, 1.0);
        let outliers = self.beyond(by_chance(self.left_out.len()) * inflation);
        let outliers =
            (!outliers.is_empty()).then_some(Warning::Outliers { outliers, left_out: false });
        let correlation =
            (is_finished && self.gross().is_none()).then(|| self.correlation()).flatten();
        outliers.into_iter().chain(correlation).collect()
    }

    /// Ljung and Box's test. Residuals are clipped, so that an outlier does not hide a pattern.
    fn correlation(&self) -> Option<Warning> {
        let clipped = |one: &Vec<f64>| one.iter().map(|x| x.clamp(-3.0, 3.0)).collect();
        let series: Vec<Vec<f64>> = self.ahead.iter().map(clipped).collect();
        let products = |lag: usize| {
            let pairs =
                series.iter().flat_map(|one| one.iter().zip(one.get(lag..).unwrap_or_default()));
            pairs.fold((0.0, 0.0), |(sum, count), (a, b)| (sum + a * b, count + 1.0))
        };
        let (squares, rows) = products(0);
        let lags = MOST_LAGS.min(series.iter().map(Vec::len).max()? / 5);
        let mut statistic = 0.0;
        let mut strongest = (0, 0.0_f64);
        for lag in 1..=lags {
            let (sum, count) = products(lag);
            let correlation = sum / squares;
            statistic += rows * (rows + 2.0) / count * correlation * correlation;
            if correlation.abs() > strongest.1.abs() {
                strongest = (lag, correlation);
            }
        }
        notable_correlation(statistic, lags, strongest)
    }
}

/// The same test for innovations that are far from normal, and of unequal sizes. Each lag's sum of products counts
/// against the squares of those products.
pub(super) fn correlation_of_any(series: &[Vec<f64>]) -> Option<Warning> {
    let products = |lag: usize| {
        let pairs =
            series.iter().flat_map(move |one| one.iter().zip(one.get(lag..).unwrap_or_default()));
        pairs.map(|(a, b)| a * b)
    };
    let (squares, rows) = (products(0).sum::<f64>(), products(0).count());
    // Where all counts are 0, they are tiny and all alike.
    if squares < 0.01 * rows as f64 {
        return None;
    }
    let lags = MOST_LAGS.min(series.iter().map(Vec::len).max()? / 5);
    let mut statistic = 0.0;
    let mut strongest = (0, 0.0_f64);
    for lag in 1..=lags {
        let sum: f64 = products(lag).sum();
        let seen: f64 = products(lag).map(|product| product * product).sum();
        // Rare events may happen never to meet at this lag.
        statistic += sum * sum / seen.max(squares * squares / rows as f64);
        if (sum / squares).abs() > strongest.1.abs() {
            strongest = (lag, sum / squares);
        }
    }
    notable_correlation(statistic, lags, strongest)
}

/// By chance the `statistic` is a χ² with a degree of freedom for each lag.
fn notable_correlation(
    statistic: f64,
    lags: usize,
    (lag, correlation): (usize, f64),
) -> Option<Warning> {
    // Wilson and Hilferty: the cube root of a χ² over its degrees of freedom is nearly normal.
    let variance = 2.0 / (9.0 * lags as f64);
    let deviate = ((statistic / lags as f64).cbrt() - 1.0 + variance) / variance.sqrt();
    (deviate > SIGNIFICANT && correlation.abs() > NOTABLE)
        .then_some(Warning::Correlation { lag, correlation })
}

/// Whether the last two values are both about as far from the earlier level as any late one is.
fn ends_at_new_level(values: &[f64]) -> bool {
    let Some(level) = values.iter().nth_back(LATE_ROWS + 1) else { return false };
    let late: Vec<f64> =
        values[values.len() - LATE_ROWS..].iter().map(|value| value - level).collect();
    let farthest = late.iter().copied().max_by(|a, b| a.abs().total_cmp(&b.abs())).unwrap_or(0.0);
    late[LATE_ROWS - 2..].iter().all(|away| away / farthest > 0.5)
}

/// The deviation of normal residuals, whatever a few others do. There must be some.
pub(crate) fn ordinary_deviation(residuals: impl Iterator<Item = f64>) -> f64 {
    let mut sizes: Vec<f64> = residuals.map(f64::abs).collect();
    // The median size of a unit normal.
    median(&mut sizes) / 0.6745
}

/// The largest of so many normal deviates is beyond this in about one fit of a hundred.
pub(crate) fn by_chance(rows: usize) -> f64 {
    (2.0 * (100.0 * rows as f64).ln()).sqrt() - 0.35
}

pub(crate) fn worst_first(left: &Outlier, right: &Outlier) -> Ordering {
    right.deviations.abs().total_cmp(&left.deviations.abs())
}

fn standardised(
    process: &GaussianProcess,
    series: &Series,
) -> Result<[Vec<f64>; 2], hida_filter::Error> {
    let posterior = process.condition(series)?;
    let values = series.sorted_values();
    Ok([posterior.leave_one_out()?, posterior.one_step_ahead()?].map(|predicted| {
        let deviations =
            |row: usize| (values[row] - predicted.mean[row]) / predicted.variance[row].sqrt();
        (0..values.len()).map(deviations).collect()
    }))
}
