//! Periods that the model so far does not have.
//!
//! Periodograms propose them, from three views of the data: the whitened residuals, the values less the
//! known oscillations, and what stands out from its band in those. A [`Screen`] then ranks them with
//! their harmonics, which is what tells a period from its aliases.

use std::f64::consts::{PI, TAU};
use std::ops::Range;

use hida_filter::{GaussianProcess, PerGroup, Series};
use rayon::prelude::*;

use super::data::Prepared;
use super::grouping::per_row;
use super::periodogram::Periodogram;
use super::scales::{Band, Scales};
use super::screen::{Harmonics, Screen, longest};
use crate::Error;
use crate::sorting::Sort;

/// Irregular series of up to this many rows may have aliases that are higher than the true peak.
pub(crate) const MOST_ROWS_FOR_ALIASES: usize = 2000;
const PEAKS_AMONG_ALIASES: usize = 24;
const PEAKS_OTHERWISE: usize = 4;
/// A part of a series needs this many rows to be worth a periodogram.
const FEWEST_ROWS_IN_PART: usize = 100;

#[derive(Clone, Debug)]
pub(crate) struct Peak {
    pub period: f64,
    /// That of each harmonic.
    pub variances: Vec<f64>,
    /// How long it seems to keep its phase.
    pub length: f64,
    /// A guess at its gain in log-likelihood, less its [`price`].
    pub promise: f64,
    /// Whether it is the highest or the most prominent in the values themselves. A red term may have
    /// taken it up, and then it shows little promise until that is tuned again.
    pub is_foremost: bool,
}

impl Peak {
    pub fn variance(&self) -> f64 {
        self.variances.iter().sum()
    }
}

/// What the best of so many periods would gain by chance, if all scales of period are equally likely.
pub(crate) fn price(period: f64, length: f64, scales: &Scales) -> f64 {
    let scales_of_period = (scales.highest_frequency * scales.span).ln().max(1.0);
    let cycles = (2.0 * length).min(scales.span) / period;
    (scales_of_period * (1.0 + cycles)).ln()
}

/// Where, and for what, to look.
#[derive(Clone, Copy)]
pub(crate) struct Quest<'a> {
    pub data: &'a [Prepared],
    pub scales: &'a Scales,
    pub band: Band,
    pub with_harmonics: bool,
}

/// One periodogram's proposal.
struct Proposal {
    frequency: f64,
    /// The span that it was measured over.
    span: f64,
    is_foremost: bool,
}

impl Quest<'_> {
    /// The most promising first. `screen` has the model so far.
    pub fn peaks(self, screen: &Screen) -> Result<Vec<Peak>, Error> {
        let process = &screen.process;
        let mut proposals: Vec<Proposal> = Vec::new();
        let mut peaks = Vec::new();
        for one in longest(self.data) {
            let residuals = one.with_best_mean(process, Residuals::of)?;
            for rows in self.parts(one.series.sorted_times()) {
                let (found, broad) = self.proposals(&one.series, &residuals, rows, process);
                peaks.extend(broad);
                for proposal in found {
                    let is_same = |known: &&mut Proposal| {
                        (known.frequency - proposal.frequency).abs() * proposal.span < 0.5
                    };
                    match proposals.iter_mut().find(is_same) {
                        Some(known) => known.is_foremost |= proposal.is_foremost,
                        None => proposals.push(proposal),
                    }
                }
            }
        }
        peaks.par_extend(
            proposals.par_iter().filter_map(|proposal| self.screened(proposal, screen)),
        );
        peaks.highest_first(|one| one.promise);
        Ok(peaks)
    }

    /// The shortest period that is tried, if the band reaches further.
    pub fn limit(self) -> Option<f64> {
        let time = longest(self.data).first()?.series.sorted_times();
        let rows = self.parts(time).pop()?;
        let covered = self.band.longest_span() / (time[rows.end - 1] - time[rows.start]);
        let width = self.band.highest - self.band.lowest;
        (covered < 1.0).then(|| 1.0 / (self.band.lowest + covered * width))
    }

    /// A long series is looked at twice: whole for the slow periods, and in part for the fast ones.
    fn parts(self, time: &[f64]) -> Vec<Range<usize>> {
        let (n, longest_span) = (time.len(), self.band.longest_span());
        let middle = n / 2..time.partition_point(|&t| t <= time[n / 2] + longest_span);
        let needs_part = time[n - 1] - time[0] > longest_span && middle.len() > FEWEST_ROWS_IN_PART;
        let parts = std::iter::once(0..n).chain(needs_part.then_some(middle));
        parts.filter(|rows| time[rows.end - 1] > time[rows.start]).collect()
    }

    fn has_aliases(self, rows: usize) -> bool {
        !self.scales.is_regular && rows <= MOST_ROWS_FOR_ALIASES
    }

    /// The sharp peaks of some rows, and a broad one.
    fn proposals(
        self,
        series: &Series,
        residuals: &Residuals,
        rows: Range<usize>,
        process: &GaussianProcess,
    ) -> (Vec<Proposal>, Option<Peak>) {
        let time = &series.sorted_times()[rows.clone()];
        let span = time[time.len() - 1] - time[0];
        let noise = |row: usize| residuals.noise[row];
        let floor = 1e-3 * self.scales.variance;
        let weights: Vec<f64> = rows.clone().map(|row| 1.0 / (noise(row) + floor)).collect();
        let precisions = &residuals.precisions[rows.clone()];
        let (plain, whitened) = rayon::join(
            || Periodogram::new(time, &residuals.rest[rows.clone()], &weights, self.band),
            || Periodogram::new(time, &residuals.innovations[rows.clone()], precisions, self.band),
        );

        let count =
            if self.has_aliases(time.len()) { PEAKS_AMONG_ALIASES } else { PEAKS_OTHERWISE };
        let mut proposals = Vec::new();
        // On nearly even times a slow period may be lost among its own aliases, so those come first.
        let views = [
            (whitened.peaks_below(2, 0.5 / self.scales.step), false),
            (whitened.peaks(count), false),
            (plain.peaks(count / 2), true),
            (plain.prominent_peaks(2), true),
        ];
        for (frequencies, is_plain) in views {
            for (rank, frequency) in frequencies.into_iter().enumerate() {
                let frequency = frequency.clamp(self.band.lowest, self.band.highest);
                proposals.push(Proposal { frequency, span, is_foremost: is_plain && rank == 0 });
            }
        }

        let mean_step = span / time.len() as f64;
        let white = 2.0 / precisions.iter().sum::<f64>();
        let broad = whitened.bump(white, 0.5 / self.scales.step).map(|bump| {
            let typical_noise = rows.len() as f64 / rows.map(|row| noise(row).recip()).sum::<f64>();
            let density = process.kernel().psd(TAU * bump.frequency) + typical_noise * mean_step;
            let (period, length) = (1.0 / bump.frequency, 1.0 / (PI * bump.width));
            // Gaps make neighbouring frequencies alike, so fewer of them count.
            let filled = (self.scales.step / mean_step).min(1.0);
            Peak {
                period,
                variances: vec![self.bounded((bump.excess - 1.0) * density * 2.0 * bump.width)],
                length,
                promise: filled * bump.gain - price(period, length, self.scales),
                is_foremost: false,
            }
        });
        (proposals, broad)
    }

    /// The proposal with its harmonics. Among aliases, the best of it, of its neighbours within the peak,
    /// and of twice its period. Many rows rank a line by itself, since another may lie near its harmonic.
    fn screened(self, proposal: &Proposal, screen: &Screen) -> Option<Peak> {
        let is_refined = self.with_harmonics && self.has_aliases(screen.rows());
        let shifts: &[f64] = if is_refined { &[0.0, -0.07, 0.07, -0.15, 0.15] } else { &[0.0] };
        let divisors: &[usize] = if is_refined { &[1, 2] } else { &[1] };
        let mut best: Option<Harmonics> = None;
        for &divisor in divisors {
            for shift in shifts {
                let frequency = (proposal.frequency + shift / proposal.span) / divisor as f64;
                let most = match self.with_harmonics && screen.rows() <= MOST_ROWS_FOR_ALIASES {
                    true => self.scales.most_harmonics(1.0 / frequency).min(4 * divisor),
                    false => 1,
                };
                let found = (self.band.contains(frequency) && frequency > 0.0)
                    .then(|| screen.harmonics(frequency, 1..=most))
                    .flatten()
                    .filter(|found| found.last >= divisor);
                if let Some(found) = found
                    && best.as_ref().is_none_or(|best| found.gain > best.gain)
                {
                    best = Some(found);
                }
            }
        }
        let Harmonics { frequency, gain, variances, .. } = best?;
        Some(Peak {
            period: 1.0 / frequency,
            variances: variances.into_iter().map(|variance| self.bounded(variance)).collect(),
            length: proposal.span,
            promise: gain - price(1.0 / frequency, proposal.span, self.scales),
            is_foremost: proposal.is_foremost,
        })
    }

    fn bounded(self, variance: f64) -> f64 {
        variance.max(1e-12 * self.scales.variance).min(self.scales.variance)
    }
}

/// What a model leaves of each row, in the units of the process.
struct Residuals {
    /// The value less the oscillations.
    rest: Vec<f64>,
    /// The value less its prediction from the earlier rows, and one over the variance of that.
    innovations: Vec<f64>,
    precisions: Vec<f64>,
    /// The variance of its noise.
    noise: Vec<f64>,
}

impl Residuals {
    fn of(process: &GaussianProcess, series: &Series) -> Result<Self, hida_filter::Error> {
        let posterior = process.condition(series)?;
        let scales = per_row(series, process.groups(), PerGroup::Scale);
        let less = |means: &[f64]| -> Vec<f64> {
            let rows = series.sorted_values().iter().zip(means).zip(&scales);
            rows.map(|((y, mean), scale)| (y - mean) / scale).collect()
        };
        let terms = process.kernel().terms();
        let oscillating = (0..terms.len()).filter(|&term| terms[term].period().is_some());
        let rest = match posterior.component(oscillating) {
            Ok(signal) => less(&signal.predict_at_data()?.mean),
            Err(_) => less(&vec![0.0; series.len()]),
        };
        let foreseen = posterior.one_step_ahead()?;
        let precisions =
            foreseen.variance.iter().zip(&scales).map(|(own, scale)| scale * scale / own).collect();
        let mut noise = per_row(series, process.groups(), PerGroup::NoiseVariance);
        for (row, noise) in noise.iter_mut().enumerate() {
            let error = series.sorted_errors().map_or(0.0, |errors| errors[row]);
            *noise = (*noise + process.noise_variance() + error * error) / scales[row].powi(2);
        }
        Ok(Self { rest, innovations: less(&foreseen.mean), precisions, noise })
    }
}
