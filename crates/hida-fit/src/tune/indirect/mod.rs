//! Fitting under a likelihood other than the Gaussian, or with limits.
//!
//! Starts, periods, lags and components are searched for in Gaussian data that [stand in](stand_in) for the rows,
//! where an evaluation is far cheaper. The winner is tuned on the [real likelihood](actual). Its posterior gives
//! better stand-ins, and the search is repeated until that gains little.

mod actual;
mod doubts;
mod pilot;
pub(crate) mod stand_in;
mod unbounded;

use hida_filter::{GaussianProcess, Likelihood, PerGroup, Posterior, Series};

use super::data::{Dataset, Prepared};
use super::fitting::{CLEAR_GAIN_IF_AUTOMATIC, Found, Ground, Job, StandingIn};
use super::grouping::{have_scales, parse_name};
use super::guess::Guess;
use super::problem::{Context, Tuned};
use super::report::Fit;
use super::setting::Setting;
use crate::sorting::Sort;
use crate::{Error, Estimate, Warning};
use actual::Actual;
use stand_in::StandIn;

const MOST_ROUNDS: usize = 3;
/// Another round follows one that gained this much. A round that loses less still wins, by its better stand-ins.
const NOTABLE_GAIN: f64 = 2.0;
/// Evaluations for each start on the real likelihood, and for the better one after that.
const HEAT: usize = 15;
const FINAL: usize = 60;
/// An automatic fit is finished in fewer evaluations if the rows times the square of its states exceed this.
const DEAR: usize = 30_000;
/// The variance of a logarithm of a rate, or of odds, stays below this.
const MOST_LATENT_VARIANCE: f64 = 1e4;

/// The rows of one dataset that say something, in order of time.
struct Observed {
    series: Series<'static>,
    /// The caller's index of each.
    indices: Vec<usize>,
}

impl Observed {
    fn of(dataset: &Dataset) -> Result<Self, Error> {
        let whole = dataset.joined()?;
        let indices = (0..whole.len()).filter(|&row| stand_in::is_present(&whole, row));
        let indices = indices.map(|row| whole.original_index(row)).collect();
        Ok(Self { series: whole.filtered(|row| stand_in::is_present(&whole, row)), indices })
    }
}

/// One search, and the tuning after it.
struct Round {
    fit: Fit,
    /// One for each dataset.
    posteriors: Vec<Posterior>,
}

pub(super) fn fit(job: Job) -> Result<Fit, Error> {
    let tuner = job.tuner;
    let observed: Vec<Observed> =
        job.datasets.iter().map(Observed::of).collect::<Result<_, _>>()?;
    let pilots = observed.iter().map(|one| pilot::run(&one.series, tuner.likelihood));
    let (mut stand_ins, variances): (Vec<StandIn>, Vec<f64>) =
        pilots.collect::<Result<Vec<_>, _>>()?.into_iter().unzip();
    let variance = variances.iter().sum::<f64>() / variances.len() as f64;

    let mut priors = Vec::new();
    for (one, stand_in) in observed.iter().zip(&stand_ins) {
        let series = &stand_in.series(&one.series)?;
        let prepared =
            Prepared::new(&Dataset::new(series), &tuner.mean, job.members, usize::MAX, &[])?;
        priors.push(unbounded::priors(
            &prepared,
            &one.series,
            job.members,
            tuner.likelihood,
            variance,
        )?);
    }
    let is_counted = tuner.likelihood.is_for_counts();
    // Student-t's stand-ins are the values themselves, and groups with scales may be in different units.
    let has_own_variance =
        is_counted || (tuner.likelihood == Likelihood::Gaussian && !have_scales(job.members));
    let values = observed.iter().flat_map(|one| one.series.sorted_values());
    let largest_count = values.copied().fold(100.0, f64::max);
    let standing_in = StandingIn {
        variance: has_own_variance.then_some(variance),
        most_variance: if is_counted { MOST_LATENT_VARIANCE } else { f64::INFINITY },
        most_dispersion: 1e4 * largest_count,
        priors: &priors,
    };
    let rounds = Rounds { job: Job { standing_in: Some(standing_in), ..job }, observed: &observed };

    let mut best = rounds.run(&stand_ins)?;
    let searches = tuner.components.as_ref().is_none_or(|all| all.iter().any(|one| one.is_open()));
    let has_lags = job.members.iter().any(|member| member.fits(PerGroup::Lag));
    for _ in 1..if searches || has_lags { MOST_ROUNDS } else { 1 } {
        if job.monitor.interruption().is_some() {
            break;
        }
        stand_ins = best.posteriors.iter().map(StandIn::of).collect::<Result<_, _>>()?;
        let Ok(next) = rounds.run(&stand_ins) else { break };
        let gain = job.merit(&next.fit) - job.merit(&best.fit);
        if gain > -NOTABLE_GAIN && job.monitor.interruption().is_none() {
            best = next;
        }
        if gain < NOTABLE_GAIN {
            break;
        }
    }

    let Round { mut fit, posteriors } = best;
    let indices: Vec<&[usize]> = observed.iter().map(|one| &one.indices[..]).collect();
    fit.warnings
        .splice(0..0, doubts::of(&posteriors, &indices, job.monitor.interruption().is_none())?);
    let names = priors.iter().flatten().map(|(name, _)| name.clone());
    fit.warnings.extend(names.map(|name| Warning::Unbounded { name }));
    Ok(fit)
}

#[derive(Clone, Copy)]
struct Rounds<'a> {
    job: Job<'a>,
    observed: &'a [Observed],
}

impl Rounds<'_> {
    /// In the search, noise stands for what a dispersion would add to the logarithms.
    fn has_noise_for_dispersion(self) -> bool {
        let tuner = self.job.tuner;
        matches!(tuner.likelihood, Likelihood::NegativeBinomial { .. }) && !tuner.tails.is_held
    }

    fn run(self, stand_ins: &[StandIn]) -> Result<Round, Error> {
        let series = stand_ins.iter().zip(self.observed).map(|(own, one)| {
            match self.has_noise_for_dispersion() {
                true => own.without_dispersion().series(&one.series),
                false => own.series(&one.series),
            }
        });
        let series: Vec<Series> = series.collect::<Result<_, _>>()?;
        let datasets: Vec<Dataset> = series.iter().map(Dataset::new).collect();
        let noise = if self.has_noise_for_dispersion() { Setting::free() } else { self.job.noise };
        let search = Job { datasets: &datasets, noise, ..self.job };

        // A group without events has vague stand-ins, which may have to count as switched off.
        let readings = datasets.iter().map(|one| one.readings(search.members)).max().unwrap_or(1);
        let mut best = self.under_reading(search, 0);
        for rival in (1..readings).filter_map(|reading| self.under_reading(search, reading).ok()) {
            let gain = |best: &Round| search.merit(&rival.fit) - search.merit(&best.fit);
            if best.as_ref().map_or(true, |best| gain(best) > CLEAR_GAIN_IF_AUTOMATIC) {
                best = Ok(rival);
            }
        }
        best
    }

    fn under_reading(self, search: Job, reading: usize) -> Result<Round, Error> {
        let (mut ground, found) = search.search(reading)?;
        for (prepared, one) in ground.data.iter_mut().zip(self.observed) {
            prepared.indices.clone_from(&one.indices);
        }

        let Found { tuned: rough, rivals, warnings } = found;
        let centred = rough.guess.process()?;
        let mut starts = vec![self.with_likelihood(&rough.guess, &ground)];
        if let Some(given) =
            self.job.tuner.components.as_ref().filter(|all| all.iter().all(|one| !one.is_open()))
        {
            let own = search.searching(&ground, |search| search.best(given))?;
            let noise = if self.job.tuner.likelihood.is_for_counts() { 0.0 } else { own.noise };
            starts.push(Guess {
                likelihood: self.job.tuner.likelihood,
                noise,
                groups: rough.guess.groups.clone(),
                ..own
            });
        }
        if self.job.tuner.likelihood.is_for_counts() {
            ground.noise = Setting::held(0.0);
        }

        let pairs = ground.data.iter().zip(self.observed);
        let actual = pairs.map(|(prepared, one)| Actual::new(prepared, &one.series, &centred));
        let actual: Vec<Actual> = actual.collect::<Result<_, _>>()?;
        let mut tuned = self.tuned(&ground, &actual, &starts)?;
        keep_errors_of_lags(&mut tuned.estimates, &rough.estimates);

        let process = tuned.guess.process()?;
        let (mut fitted, mut posteriors) = (Vec::new(), Vec::new());
        for (actual, one) in actual.iter().zip(self.observed) {
            let own = actual.fitted(&process)?;
            let posterior = own.condition(&one.series)?;
            fitted.push((own, posterior.log_likelihood()));
            posteriors.push(posterior);
        }
        let fit = self.job.reported(&ground, Found { tuned, rivals, warnings }, fitted)?;
        Ok(Round { fit, posteriors })
    }

    /// A winner of the search as a start for the real likelihood.
    fn with_likelihood(self, guess: &Guess, ground: &Ground) -> Guess {
        let mut likelihood = self.job.tuner.likelihood;
        if self.has_noise_for_dispersion() {
            let dispersion = guess.noise.recip().clamp(0.05, 0.01 * ground.scales.most_dispersion);
            likelihood = Likelihood::NegativeBinomial { dispersion };
        }
        let noise = if likelihood.is_for_counts() { 0.0 } else { guess.noise };
        Guess { likelihood, noise, ..guess.thawed() }
    }

    fn tuned(self, ground: &Ground, actual: &[Actual], starts: &[Guess]) -> Result<Tuned, Error> {
        let Job { tuner, monitor, .. } = self.job;
        let Ground { scales, members, noise, .. } = ground;
        let profile = &|process: &GaussianProcess| actual::profile(actual, process);
        let context = Context {
            profile,
            is_whole: true,
            scales,
            noise: *noise,
            tails: tuner.tails,
            members,
            monitor,
        };
        let improved = |start: &Guess, budget| {
            let moved =
                context.improve(&Guess { moves_lags: true, ..start.clone() }, budget, 1e-3)?;
            Ok::<_, Error>(Guess { moves_lags: false, ..moved })
        };
        let mut heat = monitor.run_all(starts, HEAT + 1, |start| improved(start, HEAT));
        let score = |found: &Result<Guess, Error>| {
            found.as_ref().map_or(f64::NEG_INFINITY, |guess| guess.score)
        };
        heat.highest_first(score);
        let best = improved(&heat.swap_remove(0)?, FINAL)?;

        let rows: usize = self.observed.iter().map(|one| one.series.len()).sum();
        match tuner.components.is_none() && rows * best.states().pow(2) > DEAR {
            true => context.finish_quickly(&best),
            false => context.finish(&best, None),
        }
    }
}

/// The errors of lags take many evaluations, and so are those of the search.
fn keep_errors_of_lags(estimates: &mut [Estimate], of_search: &[Estimate]) {
    let is_lag =
        |found: &&mut Estimate| matches!(parse_name(&found.name), Some((PerGroup::Lag, _)));
    for found in estimates.iter_mut().filter(is_lag) {
        if let Some(own) = of_search.iter().find(|own| own.name == found.name) {
            *found = Estimate { value: found.value, ..own.clone() };
        }
    }
}
