//! The data's own units. Every start and default bound is a multiple of these, so that a fit does not
//! depend on the units it is given in.

use hida_filter::Series;
use hida_kernel::Role;

use super::basis::largest_magnitude;
use crate::Error;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scales {
    /// The longest series' range of times.
    pub span: f64,
    /// The median and the least positive step.
    pub step: f64,
    pub least_step: f64,
    /// Whether all steps are whole multiples of the least, so that shorter periods are aliases.
    pub on_grid: bool,
    /// Whether most steps are near multiples of the median, as months are, so that aliases are nearly as good.
    pub near_grid: bool,
    /// The mean square of the values, or the typical square of an error if that is larger.
    pub variance: f64,
    /// A first guess at the noise variance, from neighbouring values.
    pub noise: f64,
}

/// The rough size of data that a tuner does not see, from which it takes its default bounds.
#[derive(Clone, Copy, Debug)]
pub struct Extent(pub(crate) Scales);

impl Extent {
    /// The range of the times, the least positive step between them, and the variance of the values.
    ///
    /// # Errors
    /// Data that do not vary, are all at one time, or have sizes that are not finite.
    pub fn new(span: f64, least_step: f64, variance: f64) -> Result<Self, Error> {
        match (span, variance) {
            (_, 0.0) => Err(Error::NoVariation),
            (0.0, _) => Err(Error::NoTimeSpan),
            _ if !(1e-280..1e280).contains(&variance) => {
                Err(Error::ExtremeUnits { name: "values", spread: variance.sqrt() })
            }
            _ if !(1e-250..=span).contains(&least_step) || span > 1e250 => {
                Err(Error::ExtremeUnits { name: "times", spread: span })
            }
            _ => Ok(Self(Scales {
                span,
                step: least_step,
                least_step,
                on_grid: false,
                near_grid: false,
                variance,
                noise: 0.1 * variance,
            })),
        }
    }
}

impl Scales {
    /// `series` are centred, and have no rows that are missing or switched off.
    pub fn of(series: &[&Series]) -> Result<Self, Error> {
        let differences =
            |column: &[f64]| column.windows(2).map(|pair| pair[1] - pair[0]).collect::<Vec<f64>>();
        let mut steps: Vec<f64> = series
            .iter()
            .flat_map(|one| differences(one.sorted_times()))
            .filter(|&step| step > 0.0)
            .collect();
        let spans =
            series.iter().map(|one| one.sorted_times()).map(|time| time[time.len() - 1] - time[0]);
        let span = spans.fold(0.0, f64::max);
        let least_step = steps.iter().copied().fold(f64::INFINITY, f64::min);

        let count: usize = series.iter().map(|one| one.len()).sum();
        let mean_square = |column: &[f64]| column.iter().map(|x| x * x / count as f64).sum::<f64>();
        // The median, since a few poor rows say nothing about the rest.
        let errors = series.iter().filter_map(|one| one.sorted_errors()).flatten();
        let mut squares: Vec<f64> = errors.map(|error| error * error).collect();
        squares.resize(count, 0.0);
        let of_errors = median(&mut squares);
        let variance =
            series.iter().map(|one| mean_square(one.sorted_values())).sum::<f64>().max(of_errors);
        if !(1e-280..1e280).contains(&variance) {
            let spread = series
                .iter()
                .map(|one| largest_magnitude(one.sorted_values()))
                .fold(of_errors.sqrt(), f64::max);
            return Err(if spread == 0.0 {
                Error::NoVariation
            } else {
                Error::ExtremeUnits { name: "values", spread }
            });
        }
        if steps.is_empty() {
            return Err(Error::NoTimeSpan);
        }
        if least_step < 1e-250 || span > 1e250 {
            return Err(Error::ExtremeUnits { name: "times", spread: span });
        }

        let misfit = |step: f64, unit: f64| (step / unit - (step / unit).round().max(1.0)).abs();
        let on_grid = steps.iter().all(|&step| misfit(step, least_step) < 0.02);
        let step = median(&mut steps);
        let near_grid = 10 * steps.iter().filter(|&&other| misfit(other, step) < 0.12).count()
            >= 9 * steps.len();
        let mut jumps: Vec<f64> = series
            .iter()
            .flat_map(|one| differences(one.sorted_values()))
            .map(|jump| jump * jump)
            .collect();
        // The median of a squared difference of two unit normals is 0.91.
        let noise = median(&mut jumps) / 0.91;
        let noise = (noise - of_errors).max(0.1 * noise).clamp(1e-8 * variance, 0.5 * variance);
        Ok(Self { span, step, least_step, on_grid, near_grid, variance, noise })
    }

    /// The range that a parameter keeps to unless the caller bounds it.
    pub fn usual_range(&self, role: Role) -> (f64, f64) {
        match role {
            Role::Variance => (1e-14 * self.variance, 1e10 * self.variance),
            Role::Length => (0.01 * self.least_step, 1e6 * self.span),
            Role::Period => {
                (if self.on_grid { 2.0 } else { 0.5 } * self.least_step, 1e4 * self.span)
            }
            Role::Quality => (1e-3, 1e10),
            Role::Shape => (0.2, 100.0),
            Role::Noise => (1e-12 * self.variance, 1e4 * self.variance),
            _ => (1e-6, 1e6),
        }
    }

    /// The time scale at `share` of the way, in logarithms, from two steps to the span.
    pub fn length_at(&self, share: f64) -> f64 {
        (2.0 * self.step).powf(1.0 - share) * self.span.powf(share)
    }
}

pub(crate) fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}
