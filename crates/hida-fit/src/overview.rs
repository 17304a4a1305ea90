//! What a figure of a fit shows, as plain numbers.

use hida_filter::{
    DVector, GaussianProcess, Inputs, Likelihood, Posterior, Prediction, Series, Signal, Term,
};

use crate::Error;
use crate::plain::PlainRows;
use crate::pooling::{Points, Share, pooled};
use crate::shown::Shown;
use crate::sorting::Sort;
use crate::spectrum::Spectrum;
use crate::tune::exposures::{seen_variance, typical_width};

/// More oscillations than this across a panel merge into a solid block.
const MOST_SWINGS: f64 = 120.0;
/// So many are shown of a component that has more.
const SWINGS_IN_EXCERPT: f64 = 12.0;
const MOST_COMPONENTS: usize = 12;
/// A fold's curve is the mean of this many cycles.
const FOLDED_CYCLES: usize = 15;
const MOST_FOLDS: usize = 3;
/// The rows of counts are pooled in so many bins of the phase.
const PHASE_BINS: f64 = 40.0;
/// The deviations that hold 95 %.
const REACH: f64 = 1.96;

/// Gaussian marginals along an axis.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Curve {
    /// Times, or in a [`Fold`], phases.
    pub at: Vec<f64>,
    /// The means.
    pub mean: Vec<f64>,
    /// The variances.
    pub variance: Vec<f64>,
}

/// A median with its central 95 %, on the scale of the data.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Band {
    /// The times.
    pub at: Vec<f64>,
    /// The median.
    pub middle: Vec<f64>,
    /// The lower edge.
    pub lower: Vec<f64>,
    /// The upper edge.
    pub upper: Vec<f64>,
}

/// One component over time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct ComponentCurve {
    /// Its posterior.
    pub curve: Curve,
    /// The period of its slowest oscillation, if it has one.
    pub period: Option<f64>,
    /// Whether the model's mean is added to it, as it is to the one that is hardest to tell from that.
    pub has_mean: bool,
    /// Whether it covers only a part of the data, because it is too fast to be drawn whole.
    pub is_excerpt: bool,
}

/// The data less all else, against the phase of one component's period.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fold {
    /// The component's index.
    pub component: usize,
    /// Its period.
    pub period: f64,
    /// Each row's phase, from 0 to 1. If the component drifts, only the rows near the middle are there.
    pub phase: Vec<f64>,
    /// Their values, less the mean and the other components. Counts are pooled in bins, and are latent values.
    pub value: Vec<f64>,
    /// Their groups, as in [`Overview::group`].
    pub group: Vec<usize>,
    /// The component over one period in the middle of the data.
    pub curve: Curve,
}

/// The panels of a figure of a posterior, for any plotting library.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Overview {
    /// The times of the observed rows, less their groups' lags, in order.
    pub time: Vec<f64>,
    /// Their values, less the share of any regressors, and with their groups' offsets and scales undone. Counts
    /// are divided by their size.
    pub value: Vec<f64>,
    /// Where events are rare, those rows are pooled in bins of this width, or for a quiet group in wider ones.
    pub pooled: Option<f64>,
    /// −1 for each upper limit, 1 for each lower one, and else 0. Empty if there are none.
    pub censored: Vec<f64>,
    /// The place of each one's group among the process's. Empty if it has none.
    pub group: Vec<usize>,
    /// The process, or the rate or probability that it gives. It includes Gaussian noise; with groups, that of
    /// the median row.
    pub whole: Band,
    /// The median exposure, or 0. That band and the folds' curves are means over it, as the data are, while
    /// the components are at instants.
    pub exposure: f64,
    /// Whether some components are too fast to draw there, so that they only widen its band.
    pub hides_fast_parts: bool,
    /// The first twelve components.
    pub components: Vec<ComponentCurve>,
    /// The strongest three of those that keep their phase.
    pub folds: Vec<Fold>,
    /// Absent if the rows are too few.
    pub spectrum: Option<Spectrum>,
}

impl Overview {
    /// `components` lists the terms of each, as [`Posterior::component`] takes them. If one of them is no
    /// process by itself, the kernel is shown as one component.
    ///
    /// # Errors
    /// Fewer than two observed times, or the errors of a prediction.
    pub fn of(posterior: &Posterior, components: &[Vec<usize>]) -> Result<Self, Error> {
        let shown = &Shown::of(posterior)?;
        let Shown { posterior, points, .. } = shown;
        let series = posterior.series();
        let terms = posterior.process().kernel().terms();
        let is_process = |own: &Vec<usize>| posterior.component(own.iter().copied()).is_ok();
        let parts: Vec<Part> = match !components.is_empty() && components.iter().all(is_process) {
            true => components.iter().map(|own| Part { posterior, terms: own.clone() }).collect(),
            false => vec![Part { posterior, terms: (0..terms.len()).collect() }],
        };

        let slowest = slowest_term(terms);
        let curves = parts[..parts.len().min(MOST_COMPONENTS)]
            .iter()
            .map(|part| part.curve(slowest.is_some_and(|term| part.terms.contains(&term))));
        let mut folded: Vec<(usize, &Part)> =
            parts.iter().enumerate().filter(|(_, part)| part.is_foldable()).collect();
        folded.highest_first(|(_, kernel)| kernel.variance());
        let fitted = if folded.is_empty() { Vec::new() } else { posterior.predict_at_data()?.mean };
        let folds = folded
            .into_iter()
            .take(MOST_FOLDS)
            .map(|(index, part)| part.fold(index, &fitted, shown));
        Ok(Self {
            time: points.at.iter().map(|since| series.origin() + since).collect(),
            value: points.value.clone(),
            pooled: points.width,
            censored: series
                .sorted_censored()
                .filter(|_| series.has_limits())
                .unwrap_or_default()
                .to_vec(),
            group: points.group.clone(),
            whole: Band::of(whole(posterior, &parts, shown.noise)?, shown.likelihood),
            exposure: typical_width(series),
            hides_fast_parts: parts.iter().any(Part::is_too_fast),
            components: curves.collect::<Result<_, _>>()?,
            folds: folds.collect::<Result<_, _>>()?,
            spectrum: shown.spectrum()?,
        })
    }

    /// The time and the value at which a figure shows each row of a series, in the caller's order.
    ///
    /// # Errors
    /// A series that the process does not take, or counts, whose rows a figure may pool.
    pub fn points(
        process: &GaussianProcess,
        series: &Series,
    ) -> Result<(Vec<f64>, Vec<f64>), Error> {
        if process.likelihood().is_for_counts() {
            return Err(hida_filter::Error::Unsupported {
                reason: "the points of counts are those of an overview",
            }
            .into());
        }
        process.log_likelihood(series)?;
        let rows = PlainRows::of(process, series);
        let (mut time, mut value) = (rows.time.clone(), rows.value.clone());
        for position in 0..series.len() {
            let index = series.original_index(position);
            (time[index], value[index]) =
                (series.origin() + rows.time[position], rows.value[position]);
        }
        Ok((time, value))
    }
}

impl Band {
    fn of(Curve { at, mean, variance }: Curve, likelihood: Likelihood) -> Self {
        let edge = |reach: f64| {
            let marginals = mean.iter().zip(&variance);
            marginals
                .map(|(mean, variance)| likelihood.response(mean + reach * variance.sqrt()))
                .collect()
        };
        Self { at, middle: edge(0.0), lower: edge(-REACH), upper: edge(REACH) }
    }
}

/// The term that is hardest to tell from the mean. One that oscillates is not.
fn slowest_term(terms: &[Term]) -> Option<usize> {
    // How much of its variance stays at the lowest frequencies.
    let weight = |&index: &usize| terms[index].variance() * terms[index].length_scale();
    let level = (0..terms.len()).filter(|&index| terms[index].period().is_none());
    level.max_by(|i, j| weight(i).total_cmp(&weight(j)))
}

fn whole(posterior: &Posterior, parts: &[Part], noise: f64) -> Result<Curve, Error> {
    let time = posterior.series().sorted_times();
    let grid = grid(time, time[0], time[time.len() - 1]);
    let (fast, slow): (Vec<&Part>, Vec<&Part>) = parts.iter().partition(|part| part.is_too_fast());
    let (process, width) = (posterior.process(), typical_width(posterior.series()));
    let mut curve = match slow.is_empty() {
        false => {
            let terms = slow.iter().flat_map(|part| part.terms.iter().copied());
            along(posterior, &posterior.component(terms)?.with_mean(), grid, width)?
        }
        true => {
            let at: Vec<f64> =
                grid.iter().map(|since| posterior.series().origin() + since).collect();
            let line =
                |t: &f64| process.trend().map_or(0.0, |trend| trend.slope * (t - trend.origin));
            Curve {
                mean: at.iter().map(|t| process.mean() + line(t)).collect(),
                variance: vec![0.0; at.len()],
                at,
            }
        }
    };
    let unseen = noise
        + fast
            .iter()
            .map(|part| seen_variance(&Vec::from_iter(part.own_terms()), width))
            .sum::<f64>();
    curve.variance.iter_mut().for_each(|variance| *variance += unseen);
    Ok(curve)
}

/// Even times, and those of the data among them, where a band narrows.
fn grid(time: &[f64], first: f64, last: f64) -> Vec<f64> {
    const EVEN: usize = 3000;
    let mut grid: Vec<f64> =
        (0..=EVEN).map(|i| first + (last - first) * (i as f64 / EVEN as f64)).collect();
    let within = &time[time.partition_point(|&t| t < first)..time.partition_point(|&t| t <= last)];
    grid.extend(within.iter().step_by(within.len() / EVEN + 1));
    grid.sort_by(f64::total_cmp);
    grid
}

/// Means over `width`. `grid` counts from the data's origin.
fn along(
    posterior: &Posterior,
    signal: &Signal,
    grid: Vec<f64>,
    width: f64,
) -> Result<Curve, Error> {
    let origin = posterior.series().origin();
    let Prediction { mean, variance, .. } =
        signal.predict_at(&Inputs::new(&grid)?.counted_from(origin)?.with_exposure(&[width])?)?;
    Ok(Curve { at: grid.iter().map(|since| origin + since).collect(), mean, variance })
}

/// One component of a posterior.
struct Part<'a> {
    posterior: &'a Posterior,
    terms: Vec<usize>,
}

impl Part<'_> {
    fn own_terms(&self) -> impl Iterator<Item = Term> {
        self.terms.iter().map(|&term| self.posterior.process().kernel().terms()[term])
    }

    fn signal(&self) -> Result<Signal<'_>, Error> {
        Ok(self.posterior.component(self.terms.iter().copied())?)
    }

    fn variance(&self) -> f64 {
        self.own_terms().map(|term| term.variance()).sum()
    }

    fn period(&self) -> Option<f64> {
        self.own_terms().filter_map(|term| term.period()).reduce(f64::max)
    }

    fn lasting(&self) -> f64 {
        self.own_terms().map(|term| term.length_scale()).fold(0.0, f64::max)
    }

    /// The time of one swing up and down.
    fn swing(&self) -> f64 {
        self.period().unwrap_or(f64::INFINITY).min(12.0 * self.lasting())
    }

    fn time(&self) -> &[f64] {
        self.posterior.series().sorted_times()
    }

    fn span(&self) -> f64 {
        self.time()[self.time().len() - 1] - self.time()[0]
    }

    fn middle(&self) -> f64 {
        self.time()[self.time().len() / 2]
    }

    /// A plain term shows no more swings than there are rows.
    fn is_too_fast(&self) -> bool {
        let has_rows = self.period().is_some() || self.time().len() as f64 > 4.0 * MOST_SWINGS;
        has_rows && self.span() > MOST_SWINGS * self.swing()
    }

    fn is_foldable(&self) -> bool {
        self.period().is_some_and(|period| self.lasting().min(1.5 * self.span()) > 3.0 * period)
    }

    fn curve(&self, has_mean: bool) -> Result<ComponentCurve, Error> {
        let time = self.time();
        let is_excerpt = self.is_too_fast();
        let (mut first, mut last) = (time[0], time[time.len() - 1]);
        if is_excerpt {
            let row_step =
                if self.period().is_some() { 0.0 } else { self.span() / time.len() as f64 };
            let length = SWINGS_IN_EXCERPT * self.swing().max(10.0 * row_step);
            first = self.middle().min(last - length);
            last = first + length;
        }
        let signal = if has_mean { self.signal()?.with_mean() } else { self.signal()? };
        let curve = along(self.posterior, &signal, grid(time, first, last), 0.0)?;
        Ok(ComponentCurve { curve, period: self.period(), has_mean, is_excerpt })
    }

    /// `fitted` is the whole posterior's mean at the data.
    fn fold(&self, component: usize, fitted: &[f64], shown: &Shown) -> Result<Fold, Error> {
        let period = self.period().unwrap_or(f64::NAN);
        let (time, middle) = (self.time(), self.middle());
        let own = self.signal()?.predict_at_data()?.mean;
        let series = self.posterior.series();
        let reach = (0.5 * self.lasting()).max(3.0 * period);
        let rows: Vec<usize> =
            (0..time.len()).filter(|&row| (time[row] - middle).abs() <= reach).collect();
        let is_counted = shown.likelihood.is_for_counts();
        let share = |&row: &usize| Share {
            at: ((time[row] - middle) / period).rem_euclid(1.0),
            group: shown.group.get(row).copied().unwrap_or(0),
            value: series.sorted_values()[row] - fitted[row] + own[row],
            weight: series
                .sorted_errors()
                .filter(|_| is_counted)
                .map_or(1.0, |errors| errors[row].powi(-2)),
        };
        let measured = rows
            .iter()
            .filter(|&&row| series.sorted_censored().is_none_or(|sides| sides[row] == 0.0));
        let Points { at: phase, value, mut group, .. } =
            pooled(measured.map(share), |_| is_counted.then_some(PHASE_BINS.recip()));
        group.retain(|_| !shown.group.is_empty());

        let sampled = rows.iter().step_by(rows.len().div_ceil(FOLDED_CYCLES));
        let starts: Vec<f64> =
            sampled.map(|&row| middle + ((time[row] - middle) / period).floor() * period).collect();
        Ok(Fold {
            component,
            period,
            phase,
            value,
            group,
            curve: self.mean_cycle(&starts, period)?,
        })
    }

    /// Over the cycles that begin at `starts`. Its variance includes how much they differ.
    fn mean_cycle(&self, starts: &[f64], period: f64) -> Result<Curve, Error> {
        let width = typical_width(self.posterior.series());
        // Means over a window are smooth, and each that overlaps another costs time.
        let count = (25.0 * period / width).clamp(50.0, 500.0).round();
        let phases: Vec<f64> = (0..=count as u32).map(|i| f64::from(i) / count).collect();
        let grid =
            starts.iter().flat_map(|start| phases.iter().map(move |phase| start + phase * period));
        let cycles = along(self.posterior, &self.signal()?, grid.collect(), width)?;
        let moments = |index: usize| {
            let at_phase = |all: &[f64]| {
                DVector::from_iterator(
                    starts.len(),
                    all[index..].iter().copied().step_by(phases.len()),
                )
            };
            let means = at_phase(&cycles.mean);
            (means.mean(), means.variance() + at_phase(&cycles.variance).mean())
        };
        let (mean, variance) = (0..phases.len()).map(moments).unzip();
        Ok(Curve { at: phases, mean, variance })
    }
}
