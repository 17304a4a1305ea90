//! The data's own units. Every start and default bound is a multiple of these, so that a fit does not
//! depend on the units it is given in.

use hida_filter::Series;
use hida_kernel::Role;

use super::basis::largest_magnitude;
use crate::Error;

/// On irregular times, periods are sought among this many independent frequencies for each row.
const FREQUENCIES_PER_ROW: f64 = 400.0;
const MOST_FREQUENCIES: f64 = 65_536.0;

/// A range of frequencies, in cycles per unit of time.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Band {
    pub lowest: f64,
    pub highest: f64,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Scales {
    /// The longest series' range of times.
    pub span: f64,
    /// The median and the least positive step.
    pub step: f64,
    pub least_step: f64,
    /// Whether all steps are whole multiples of the least, so that shorter periods are aliases.
    pub on_grid: bool,
    /// Whether the rows fill much of a grid, if only roughly as months do, so that aliases are nearly as good.
    pub is_regular: bool,
    /// The step of that grid. On irregular times, the unit that they are rounded to, or 0.
    pub grid_step: f64,
    /// Periods are sought up to this frequency, unless the caller bounds them.
    pub highest_frequency: f64,
    pub rows: usize,
    /// The mean square of the values, or the typical square of an error if that is larger.
    pub variance: f64,
    /// What a kernel's variance keeps below, beside its usual range.
    pub most_variance: f64,
    /// Above this a negative binomial is Poisson, even for the largest count.
    pub most_dispersion: f64,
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
                is_regular: false,
                grid_step: 0.0,
                highest_frequency: 0.5 / least_step,
                rows: usize::MAX,
                variance,
                most_variance: f64::INFINITY,
                most_dispersion: f64::INFINITY,
                noise: 0.1 * variance,
            })),
        }
    }
}

impl Scales {
    /// `series` are centred, and have no rows that are missing or switched off.
    pub fn of(series: &[&Series]) -> Result<Self, Error> {
        if series.is_empty() {
            return Err(Error::TooFewObservations { found: 0, needed: 1 });
        }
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
        let total: f64 = steps.iter().sum();
        let is_dense = steps.len() as f64 * step > 0.4 * total || count > 2000;
        let wanted = (FREQUENCIES_PER_ROW * count as f64).min(MOST_FREQUENCIES) / span;
        let wanted = wanted.min(seen_alike(series)).max(0.5 / step);
        let grid = if near_grid && is_dense { Some(step) } else { on_grid.then_some(least_step) };
        let grid_step = match grid {
            Some(unit) => total / steps.iter().map(|step| (step / unit).round()).sum::<f64>(),
            None => common_unit(&steps, 0.5 / wanted),
        };
        let highest_frequency =
            if grid.is_some() { 0.5 / grid_step } else { wanted.min(0.5 / grid_step) };

        let mut jumps: Vec<f64> = series
            .iter()
            .flat_map(|one| differences(one.sorted_values()))
            .map(|jump| jump * jump)
            .collect();
        // The median of a squared difference of two unit normals is 0.91.
        let noise = median(&mut jumps) / 0.91;
        let noise = (noise - of_errors).max(0.1 * noise).clamp(1e-8 * variance, 0.5 * variance);
        Ok(Self {
            span,
            step,
            least_step,
            on_grid,
            is_regular: grid.is_some(),
            grid_step,
            highest_frequency,
            rows: count,
            variance,
            most_variance: f64::INFINITY,
            most_dispersion: f64::INFINITY,
            noise,
        })
    }

    /// With the typical step and the noise `within` groups. Bands that are observed minutes apart say no
    /// more about fast variation than one does.
    pub fn with_steps_of(self, within: &Self) -> Self {
        let noise = within.noise;
        if self.is_regular || within.step <= self.step {
            return Self { noise, ..self };
        }
        let wanted = (FREQUENCIES_PER_ROW * self.rows as f64).min(MOST_FREQUENCIES) / self.span;
        let highest_frequency = self.highest_frequency.min(wanted.max(0.5 / within.step));
        Self { noise, step: within.step, highest_frequency, ..self }
    }

    /// The frequencies at which to look for a period between two bounds, which may be 0 and ∞.
    pub fn band(&self, shortest: f64, longest: f64) -> Band {
        let lowest = 1.0 / longest;
        let mut highest =
            if shortest > 0.0 { 1.0 / shortest } else { self.highest_frequency.max(4.0 * lowest) };
        if self.on_grid {
            // Further frequencies are exact aliases, and the slowest is the one that is meant.
            let rate = 1.0 / self.least_step;
            highest = highest.min(if lowest < 0.25 * rate { 0.5 * rate } else { lowest + rate });
        }
        Band { lowest, highest }
    }

    /// How many harmonics of a period the times can tell apart, and a fit can afford.
    pub fn most_harmonics(&self, period: f64) -> usize {
        self.affordable((0.5 * period / self.grid_step + 0.1) as usize)
    }

    /// The same with those that a grid folds back. They land between the others, unless the period is
    /// too near a whole number of steps.
    pub fn most_folded_harmonics(&self, period: f64) -> usize {
        let steps = period / self.grid_step;
        let is_resolved = (steps - steps.round()).abs() * self.span > period;
        if is_resolved {
            self.affordable((1.5 * steps) as usize)
        } else {
            self.most_harmonics(period)
        }
    }

    fn affordable(&self, harmonics: usize) -> usize {
        let affordable = (64.0 * (1000.0 / self.rows as f64).sqrt()).clamp(10.0, 64.0) as usize;
        harmonics.min(affordable).min(self.rows / 4).max(1)
    }

    /// Whether even rows are too far apart to tell this period from a slower one.
    pub fn hides(&self, period: f64) -> bool {
        self.is_regular && period < 1.9 * self.grid_step
    }

    /// The range that a parameter keeps to unless the caller bounds it.
    pub fn usual_range(&self, role: Role) -> (f64, f64) {
        match role {
            Role::Variance => (1e-14 * self.variance, self.most_variance.min(1e10 * self.variance)),
            Role::Length => (0.01 * self.least_step, 1e6 * self.span),
            Role::Period if self.on_grid => (2.0 * self.least_step, 1e4 * self.span),
            Role::Period => {
                ((0.5 * self.least_step).min(0.9 / self.highest_frequency), 1e4 * self.span)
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

/// The frequency up to which all exposures see a wave about alike. Between sparse rows a faster one would
/// pass for noise that depends on the width, as that of photons does.
fn seen_alike(series: &[&Series]) -> f64 {
    if series.iter().all(|one| one.sorted_exposure().is_none()) {
        return f64::INFINITY;
    }
    let mut widths: Vec<f64> = series.iter().flat_map(|one| widths_of(one)).collect();
    widths.sort_by(f64::total_cmp);
    let (short, long) = (widths[widths.len() / 20], widths[widths.len() - 1 - widths.len() / 20]);
    // A width δ takes about (πfδ)²/3 of a wave's variance, and here the two differ by a tenth.
    0.175 / ((long - short) * (long + short)).sqrt()
}

/// In order of time; 0 for an instant.
pub(crate) fn widths_of(series: &Series) -> Vec<f64> {
    series.sorted_exposure().map_or_else(|| vec![0.0; series.len()], <[f64]>::to_vec)
}

/// The greatest unit of which all `steps` are whole multiples, or 0 if that is below `least`.
fn common_unit(steps: &[f64], least: f64) -> f64 {
    let mut unit = steps[0];
    for &step in steps {
        // Euclid's algorithm, where a remainder far below `least` is rounding.
        let mut other = step;
        loop {
            let rest = (other - unit * (other / unit).round()).abs();
            if rest < 1e-3 * least {
                break;
            } else if rest < least {
                return 0.0;
            }
            (other, unit) = (unit, rest);
        }
    }
    unit
}

pub(crate) fn median(values: &mut [f64]) -> f64 {
    *values.select_nth_unstable_by(values.len() / 2, f64::total_cmp).1
}
