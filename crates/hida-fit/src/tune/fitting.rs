//! A tuner at work on Gaussian data: which rows count, the search, and the checks after it.

use hida_filter::{GaussianProcess, PerGroup, Role};

use super::aliases::{self, Rival};
use super::automatic::Automatic;
use super::component::Component;
use super::data::{Dataset, Prepared, rows_in};
use super::exposures;
use super::grouping::{Member, have_scales};
use super::guess::Guess;
use super::lags::{Floors, finished, placed};
use super::mean::{Mean, MeanForm, SLOPE};
use super::problem::{Context, Tuned};
use super::profile::OfData;
use super::report::{Fit, FittedMean};
use super::residuals::Residuals;
use super::scales::Scales;
use super::search::Search;
use super::setting::Setting;
use super::sizes::measure;
use super::tuner::Tuner;
use super::visits;
use crate::optimize::monitor::Monitor;
use crate::{Error, Outlier, Prior, Warning};

/// What a fit that switches fewer rows off must gain, so that rounding never decides.
const CLEAR_GAIN: f64 = 0.1;
/// The same in plain log-likelihood for an automatic fit, whose priors depend on the rows that count.
pub(super) const CLEAR_GAIN_IF_AUTOMATIC: f64 = 3.0;
/// An automatic fit of up to this many rows averages over the mean. With more, that matters little
/// and costs a gradient for each of the mean's numbers.
const MOST_ROWS_INTEGRATED: usize = 2000;
/// A model is dear to evaluate if the rows times the square of its states exceed this.
const DEAR: usize = 400_000;
/// Outliers of very different sizes show one after another, in at most this many fits.
const OUTLIER_ROUNDS: usize = 3;
/// So many states serve for sharp edges. Those look like ever more outliers, and each fit is dear.
const STATES_OF_EDGES: usize = 60;
/// For one series.
const NO_PRIORS: &[Vec<(String, Prior)>] = &[Vec::new()];
/// A line needs this many rows beside the regressors.
const FEWEST_ROWS_FOR_LINE: usize = 3;

#[derive(Clone, Copy)]
pub(super) struct Job<'a> {
    pub tuner: &'a Tuner,
    pub datasets: &'a [Dataset<'a>],
    pub members: &'a [Member],
    pub noise: Setting,
    /// Whether it has [`Floors`] beside lags.
    pub floors_noise: bool,
    pub monitor: &'a Monitor,
    pub left_out: &'a [Outlier],
    pub standing_in: Option<StandingIn<'a>>,
}

/// What is known of data that only [stand in](super::indirect) for others.
#[derive(Clone, Copy)]
pub(super) struct StandingIn<'a> {
    /// That of the latent values, where the stand-ins' own is mostly noise.
    pub variance: Option<f64>,
    pub most_variance: f64,
    pub most_dispersion: f64,
    /// Further priors for the mean of each series.
    pub priors: &'a [Vec<(String, Prior)>],
}

/// A fit, with what is needed to check it.
struct Outcome {
    fit: Fit,
    /// Its process without the mean.
    centred: GaussianProcess,
    data: Vec<Prepared>,
    floors: Floors,
}

/// The data of one search, with their sizes and how their noise and groups are treated.
pub(super) struct Ground {
    pub data: Vec<Prepared>,
    pub scales: Scales,
    pub members: Vec<Member>,
    pub noise: Setting,
    floors: Floors,
}

/// What a search has ended with.
pub(super) struct Found {
    pub tuned: Tuned,
    pub rivals: Vec<Rival>,
    pub warnings: Vec<Warning>,
}

impl Job<'_> {
    /// The fit, with what its residuals say against it.
    pub fn checked_fit(self) -> Result<Fit, Error> {
        let mut outcome = self.best_reading()?;
        let is_finished = self.monitor.interruption().is_none();
        let Ok(residuals) = Residuals::of(&outcome.centred, &outcome.data) else {
            return Ok(outcome.fit);
        };
        if self.tuner.components.is_none()
            && let Some(cleaner) = self.without_outliers(&outcome, &residuals)
        {
            return Ok(cleaner);
        }
        outcome.fit.warnings.splice(0..0, residuals.warnings(is_finished));
        Ok(outcome.fit)
    }

    /// The fit without a few gross outliers, if that shows them to be such. Beside a step, or under heavy
    /// tails, ever more would follow.
    fn without_outliers(self, with_all: &Outcome, residuals: &Residuals) -> Option<Fit> {
        let mut left_out = residuals.gross().filter(|gross| !residuals.are_telling(gross))?;
        let has_edges = with_all.centred.kernel().state_size() > STATES_OF_EDGES;
        let rounds = if has_edges { 1 } else { OUTLIER_ROUNDS };
        for _ in 0..rounds {
            if self.monitor.interruption().is_some() {
                return None;
            }
            let mut outcome = Job { left_out: &left_out, ..self }.best_reading().ok()?;
            let of_others = Residuals::of(&outcome.centred, &outcome.data).ok()?;
            if let Some(more) = of_others.gross() {
                left_out.extend(more);
                continue;
            }
            let outliers =
                Residuals::of(&outcome.centred, &with_all.data).ok()?.confirmed(&left_out)?;
            let mut warnings = vec![Warning::Outliers { outliers, left_out: true }];
            warnings.extend(of_others.warnings(self.monitor.interruption().is_none()));
            outcome.fit.warnings.splice(0..0, warnings);
            return Some(outcome.fit);
        }
        None
    }

    /// The log-likelihood less Schwarz's price for each parameter, which with a handful of rows is Akaike's.
    pub fn merit(self, fit: &Fit) -> f64 {
        let rows: usize = self.datasets.iter().map(|dataset| dataset.series.len()).sum();
        let price = (0.5 * (rows as f64).ln()).max(1.0);
        fit.log_likelihood - price * fit.process.kernel().parameter_count() as f64
    }

    /// The best fit over the readings of which rows are [switched off](super::weights).
    fn best_reading(self) -> Result<Outcome, Error> {
        let mut best = self.fit_reading(0);
        for reading in
            1..self.datasets.iter().map(|dataset| dataset.readings(self.members)).max().unwrap_or(1)
        {
            let rival = self.fit_reading(reading);
            let is_better = |rival: &Outcome| {
                best.as_ref().map_or(true, |best| {
                    let gain = rival.fit.log_likelihood - best.fit.log_likelihood;
                    let is_clear =
                        self.tuner.components.is_some() || gain > CLEAR_GAIN_IF_AUTOMATIC;
                    is_clear && self.merit(&rival.fit) > self.merit(&best.fit) + CLEAR_GAIN
                })
            };
            if rival.as_ref().map_or(best.is_err(), is_better) {
                best = rival;
            }
        }
        best
    }

    fn fit_reading(self, reading: usize) -> Result<Outcome, Error> {
        let outcome = self.fit_once(reading)?;
        let Some(bar) = outcome.floors.bar(&outcome.fit) else { return Ok(outcome) };
        let unfloored = Job { floors_noise: false, ..self }.fit_once(reading).ok();
        Ok(unfloored.filter(|other| other.fit.log_likelihood > bar).unwrap_or(outcome))
    }

    fn fit_once(self, reading: usize) -> Result<Outcome, Error> {
        let (ground, found) = self.search(reading)?;
        let centred = found.tuned.guess.process()?;
        let fitted =
            ground.data.iter().map(|one| one.fitted(&centred)).collect::<Result<_, _>>()?;
        let fit = self.reported(&ground, found, fitted)?;
        Ok(Outcome { fit, centred, data: ground.data, floors: ground.floors })
    }

    pub fn search(self, reading: usize) -> Result<(Ground, Found), Error> {
        match &self.tuner.components {
            Some(components) => self.tune(components, reading),
            None => self.choose(reading),
        }
    }

    /// `fitted` has each series' process around its best mean, and its log-likelihood.
    pub fn reported(
        self,
        ground: &Ground,
        found: Found,
        mut fitted: Vec<(GaussianProcess, f64)>,
    ) -> Result<Fit, Error> {
        let Ground { data, members, noise, .. } = ground;
        let Found { tuned, rivals, mut warnings } = found;
        for Rival { slot, period, shortfall } in rivals {
            let component = tuned.guess.parts.iter().position(|part| part.slot == slot);
            warnings.extend(component.map(|component| Warning::RivalPeriod {
                component,
                period,
                shortfall,
            }));
        }

        warnings.extend(small_groups(data, members));

        let log_likelihood = fitted.iter().map(|(_, log_likelihood)| log_likelihood).sum();
        let means = fitted
            .iter()
            .zip(data)
            .map(|((own, _), one)| FittedMean::of(own, one.origin))
            .collect();
        let (mut process, _) = fitted.swap_remove(0);
        warnings.extend(exposures::warnings(process.kernel(), data));
        if self.datasets[0].series.sorted_regressors().len() == 0 {
            process = process.with_coefficients(&[])?;
        }
        let mut fit =
            Fit { warnings, ..Fit::new(tuned, &process, log_likelihood, means, self.monitor)? };
        fit.keep_settings([*noise, self.tuner.tails], members, &data[0].named_priors());
        Ok(fit)
    }

    fn prepared(self, mean: &MeanForm, reading: usize) -> Result<Ground, Error> {
        let prepared = |(series, dataset): (usize, &Dataset)| {
            let own = self.left_out.iter().filter(|outlier| outlier.series == series);
            let left_out: Vec<usize> = own.map(|outlier| outlier.row).collect();
            let mut mean = mean.clone();
            mean.priors.extend(self.standing_in.iter().flat_map(|own| own.priors[series].clone()));
            Prepared::new(dataset, &mean, self.members, reading, &left_out)
        };
        let mut data: Vec<Prepared> =
            self.datasets.iter().enumerate().map(prepared).collect::<Result<_, _>>()?;
        let mut members = self.members.to_vec();
        // Only outliers that are left out can empty a group.
        if let Some((_, member)) =
            members.iter().enumerate().find(|(group, _)| rows_in(&data, *group) == 0)
        {
            return Err(Error::EmptyGroup { label: member.label.clone() });
        }
        let mut scales = measure(&mut data, &mut members)?;
        if let Some(StandingIn { variance, most_variance, most_dispersion, .. }) = self.standing_in
        {
            scales.variance = variance.unwrap_or(scales.variance);
            scales.noise = scales.noise.min(0.5 * scales.variance);
            (scales.most_variance, scales.most_dispersion) = (most_variance, most_dispersion);
        }
        let mut noise = self.noise;
        let floors = match self.floors_noise {
            true => Floors::set(&data, &mut members, &mut noise),
            false => Floors::default(),
        };
        Ok(Ground { data, scales, members, noise, floors })
    }

    pub fn searching<T>(self, ground: &Ground, job: impl FnOnce(&Search) -> T) -> T {
        let Ground { data, scales, members, noise, .. } = ground;
        let profile = &OfData(data);
        let (monitor, is_whole) = (self.monitor, self.standing_in.is_none());
        job(&Search::new(
            data,
            Context {
                profile,
                is_whole,
                scales,
                noise: *noise,
                tails: Setting::free(),
                members,
                monitor,
            },
        ))
    }

    /// What `job` finds in the [means of the visits](visits), if the groups are observed together.
    fn on_visits<T>(
        self,
        ground: &Ground,
        job: impl FnOnce(&Search) -> Result<T, Error>,
    ) -> Option<T> {
        let series = visits::merged(&ground.data, &ground.members, &ground.scales)?;
        let datasets = &[Dataset::new(&series)];
        let standing_in = self.standing_in.map(|own| StandingIn { priors: NO_PRIORS, ..own });
        let plain = Job {
            datasets,
            members: &[],
            noise: Setting::free(),
            left_out: &[],
            standing_in,
            ..self
        };
        let ground = plain.prepared(&MeanForm::default(), 0).ok()?;
        plain.searching(&ground, job).ok()
    }

    /// The fit of given components.
    fn tune(self, components: &[Component], reading: usize) -> Result<(Ground, Found), Error> {
        let ground = self.prepared(&self.tuner.mean, reading)?;
        let score = |guess: &Guess| guess.score;
        let lacks_period = components.iter().any(|component| component.lacks(Role::Period));
        let of_visits = lacks_period.then(|| {
            self.on_visits(&ground, |search| {
                Ok(aliases::weigh(search, search.best(components)?, score))
            })
        });
        let (of_visits, mut rivals) =
            of_visits.flatten().map_or((None, Vec::new()), |(guess, rivals)| (Some(guess), rivals));
        let started = of_visits.map_or(components.to_vec(), |guess| guess.components_at_periods());
        let found = self.searching(&ground, |search| {
            let (best, ()) = placed(search, |search| Ok((search.best(&started)?, ())), score)?;
            let (guess, further) = aliases::weigh(search, best, score);
            rivals.extend(further);
            let (tuned, mut warnings) = finished(search, &guess, |guess| search.finish(guess))?;
            let searched = components.iter().filter(|component| component.lacks(Role::Period));
            let limit =
                searched.filter_map(|component| search.quest(component).limit()).reduce(f64::max);
            warnings.extend(limit.map(|shortest| Warning::PeriodLimit { shortest }));
            Ok::<_, Error>(Found { tuned, rivals, warnings })
        })?;
        Ok((ground, found))
    }

    /// The automatic fit.
    fn choose(self, reading: usize) -> Result<(Ground, Found), Error> {
        let with_line = self.prepared_with_line(reading);
        // A slope with a prior of the caller's is kept as it is.
        let has_prior = |data: &[Prepared]| data[0].priors.iter().any(|&(entry, _)| entry == SLOPE);
        let tries_line = with_line.as_ref().is_some_and(|ground| !has_prior(&ground.data));
        let mut ground = with_line.map_or_else(|| self.prepared(&self.tuner.mean, reading), Ok)?;
        let Ground { data, scales, members, noise, .. } = &mut ground;
        let of_lines = data.iter().map(Prepared::variance_of_line).sum::<f64>() / data.len() as f64;
        let automatic = Automatic::new(&self.tuner.wishes, *scales, scales.variance + of_lines);
        let of_groups = members.iter_mut().filter_map(|member| {
            let scale = member.usual_scale;
            Some((member.setting_mut(PerGroup::NoiseVariance)?, scale))
        });
        for (noise, scale) in of_groups.chain([(noise, 1.0)]).filter(|(noise, _)| !noise.is_held) {
            noise.prior.get_or_insert(automatic.noise_prior(scale));
        }
        if tries_line {
            data[0].priors.push((SLOPE, Prior::normal(0.0, automatic.slope())?));
        }
        let of_visits = self.on_visits(&ground, |search| {
            let own =
                Automatic::new(&self.tuner.wishes, *search.scales(), search.scales().variance);
            let noise = Setting { prior: Some(own.noise_prior(1.0)), ..Setting::free() };
            own.choose(&Search::new(search.data, Context { noise, ..search.whole }), None)
        });
        let of_visits = of_visits.map(|chosen| chosen.guess);
        let chosen =
            self.searching(&ground, |search| automatic.choose(search, of_visits.as_ref()))?;

        let data = &mut ground.data;
        if tries_line {
            data[0].priors.pop();
            match automatic.final_slope(&data[0], &chosen.guess)? {
                Some(prior) => data[0].priors.push((SLOPE, prior)),
                None => *data = self.prepared(&self.tuner.mean, reading)?.data,
            }
        }
        let rows: usize = data.iter().map(|one| one.series.len()).sum();
        let is_dear = rows * chosen.guess.states().pow(2) > DEAR;
        data.iter_mut().for_each(|one| one.integrates = rows <= MOST_ROWS_INTEGRATED && !is_dear);
        let (tuned, of_lags) = self.searching(&ground, |search| {
            finished(search, &chosen.guess, |guess| match is_dear {
                true => search.whole.finish_quickly(guess),
                false => search.polish(guess),
            })
        })?;
        let warnings = [chosen.warnings, of_lags].concat();
        Ok((ground, Found { tuned, rivals: chosen.rivals, warnings }))
    }

    /// `None` unless a line may be added, and the data allow one. No group's scale would apply to it.
    fn prepared_with_line(self, reading: usize) -> Option<Ground> {
        let has_scales = have_scales(self.members);
        if !self.tuner.may_add_line || self.datasets.len() > 1 || has_scales {
            return None;
        }
        let linear = MeanForm { line: Mean::Linear, ..self.tuner.mean.clone() };
        let ground = self.prepared(&linear, reading).ok()?;
        let only = &ground.data[0];
        (only.series.len() >= only.basis.len() + FEWEST_ROWS_FOR_LINE).then_some(ground)
    }
}

fn small_groups(data: &[Prepared], members: &[Member]) -> Vec<Warning> {
    let of_member = |(group, member): (usize, &Member)| {
        let own = PerGroup::ALL.iter().filter(|&&kind| member.fits(kind)).count();
        let rows = rows_in(data, group);
        // Among all the lags, a few rows will fit somewhere.
        let too_few = if member.fits(PerGroup::Lag) { 2 * own } else { own };
        (rows <= too_few).then(|| Warning::SmallGroup { label: member.label.clone(), rows })
    };
    members.iter().enumerate().filter_map(of_member).collect()
}
