//! Choosing the components.
//!
//! Every model starts with slow variation, which short series cannot rule out and a forecast's band
//! needs. It grows by cycles and faster terms while they pay their price, and is then pruned.

mod growth;
mod judge;
mod pruning;
mod stock;

use super::aliases::{self, Rival};
use super::data::Prepared;
use super::guess::{Guess, Origin};
use super::lags::placed;
use super::scales::Scales;
use super::search::Search;
use crate::error::{Error, require};
use crate::sorting::Sort;
use crate::{Prior, Warning};
use growth::Growth;
use judge::Judge;
use pruning::Pruning;
use stock::{Stock, Wave};

const USUAL_MOST_TERMS: usize = 12;
/// In logarithms.
const LEAST_ODDS_OF_LINE: f64 = -2.5;
/// The cycles of quarters, days, months, hours and weeks, in steps. Evenly spaced rows are often one of those.
const USUAL_STEPS: [f64; 5] = [4.0, 7.0, 12.0, 24.0, 52.0];
/// The day, the week and the year, in days.
const CALENDAR: [f64; 3] = [1.0, 7.0, 365.25];

/// What the caller has said about the model.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Wishes {
    pub periods: Vec<f64>,
    pub has_dates: bool,
    pub most_terms: Option<usize>,
}

impl Wishes {
    pub fn check(&self, is_automatic: bool) -> Result<(), Error> {
        let given =
            [("period", !self.periods.is_empty()), ("max_terms", self.most_terms.is_some())];
        if let Some((name, _)) = given.into_iter().find(|&(_, is_given)| is_given && !is_automatic)
        {
            let reason = "is for the automatic fit, but a kernel was given";
            return Err(Error::CannotSet { name: name.to_owned(), reason });
        }
        for (index, &period) in self.periods.iter().enumerate() {
            require((1e-300..=1e300).contains(&period), "period", period, "positive and finite")?;
            require(!self.periods[..index].contains(&period), "period", period, "named only once")?;
        }
        let most = self.most_terms.unwrap_or(usize::MAX);
        let expected = "at least 1, and at least the number of named periods";
        require(most >= self.periods.len().max(1), "max_terms", most as f64, expected).map(drop)
    }
}

pub(crate) struct Chosen {
    /// Not yet polished.
    pub guess: Guess,
    pub rivals: Vec<Rival>,
    pub warnings: Vec<Warning>,
}

pub(crate) struct Automatic<'a> {
    wishes: &'a Wishes,
    stock: Stock,
}

impl<'a> Automatic<'a> {
    /// `variance` is that of the values, with any line still in them.
    pub fn new(wishes: &'a Wishes, scales: Scales, variance: f64) -> Self {
        Self { wishes, stock: Stock { scales, variance } }
    }

    /// That of a group with this scale.
    pub fn noise_prior(&self, scale: f64) -> Prior {
        self.stock.noise_prior(scale)
    }

    /// The deviation that the slope of a line is expected to have.
    pub fn slope(&self) -> f64 {
        self.stock.slope()
    }

    /// The prior of the slope in the chosen model, or `None` if the data speak against a line.
    pub fn final_slope(&self, data: &Prepared, guess: &Guess) -> Result<Option<Prior>, Error> {
        let process = guess.process()?;
        let (slope, error) = data.free_slope(&process)?;
        let ratio = (self.slope() / error).powi(2);
        let log_odds = 0.5 * ((slope / error).powi(2) * ratio / (1.0 + ratio) - ratio.ln_1p());
        if log_odds <= LEAST_ODDS_OF_LINE {
            return Ok(None);
        }
        let cycles = guess.terms_of(&process, |part| Wave::of(part).is_some());
        let rest = if cycles.is_empty() { data } else { &data.less_terms(&process, &cycles)? };
        let (of_line, wander) = rest.variances_on_and_off_line();
        Prior::normal(
            0.0,
            self.stock.slope_beside(wander.max(1e-12 * self.stock.variance), of_line),
        )
        .map(Some)
    }

    /// Also whether the limit on terms kept it from more.
    fn model(&self, search: &Search, of_visits: Option<&Guess>) -> (Guess, bool) {
        let likely = &self.likely_periods();
        let judge = Judge { search, stock: self.stock };
        let pruning = Pruning { judge, likely };
        let growth = Growth { judge, likely };
        let mut first = growth.first(&self.wishes.periods);
        if let Some(of_visits) = of_visits {
            first = growth.with_waves_of(first, of_visits);
        }
        let (grown, mut is_cut_short) = self.grown(growth, first);
        let mut guess = pruning.simplest(judge.settled(growth.with_all_harmonics(grown)));

        // What is weak shows only in all the rows, which are too many to tune much on.
        if let Some((whole, start)) = search.on_all_rows(&guess) {
            let growth = Growth { judge: Judge { search: &whole, ..judge }, likely };
            (guess, is_cut_short) = self.grown(growth, growth.with_all_harmonics(start));
        }
        while guess.parts.len() > self.most_terms()
            && let Some(smaller) = pruning.with_one_less(&guess)
        {
            is_cut_short |= smaller.score < guess.score - 3.0;
            guess = smaller;
        }
        (guess, is_cut_short)
    }

    /// The cycles that were chosen for the [visits](super::visits), if there are any, are a start.
    pub fn choose(&self, search: &Search, of_visits: Option<&Guess>) -> Result<Chosen, Error> {
        let merit = |guess: &Guess| self.stock.merit(guess);
        let (guess, is_cut_short) =
            placed(search, |search| Ok(self.model(search, of_visits)), merit)?;
        let (mut guess, rivals) = aliases::weigh(search, guess.thawed(), merit);
        // The strongest first.
        guess.parts.highest_first(|one| self.stock.strength(one));
        let hidden = self.wishes.periods.iter().filter(|&&period| self.stock.scales.hides(period));
        let mut warnings: Vec<Warning> =
            hidden.map(|&period| Warning::HiddenPeriod { period }).collect();
        warnings.extend(is_cut_short.then(|| Warning::TermLimit { limit: self.most_terms() }));
        Ok(Chosen { guess: guess.thawed(), rivals, warnings })
    }

    fn most_terms(&self) -> usize {
        self.wishes.most_terms.unwrap_or(USUAL_MOST_TERMS + self.wishes.periods.len())
    }

    /// Also whether the limit on terms ended the growth.
    fn grown(&self, growth: Growth, mut guess: Guess) -> (Guess, bool) {
        let pruning = Pruning { judge: growth.judge, likely: growth.likely };
        // A round may merge what it adds, so the parts alone do not bound the rounds.
        for _ in 0..2 * self.most_terms().min(100) + 2 {
            let Some(larger) = growth.larger(&guess) else { break };
            let larger = pruning.with_cycles_merged(larger);
            if !self.has_room_for(&larger) {
                return (guess, true);
            }
            guess = larger;
        }
        (guess, false)
    }

    /// Under a tight limit the slow terms must compete with what is found, so they do not count yet.
    fn has_room_for(&self, guess: &Guess) -> bool {
        let found = guess.parts.iter().filter(|part| part.origin != Origin::Slow).count();
        guess.parts.len() <= self.most_terms() || found <= self.most_terms().min(4)
    }

    /// Those that the data could show.
    fn likely_periods(&self) -> Vec<f64> {
        let scales = &self.stock.scales;
        let periods = match (self.wishes.has_dates, scales.is_regular) {
            (true, _) => CALENDAR.to_vec(),
            (false, true) if self.wishes.periods.is_empty() => {
                USUAL_STEPS.map(|steps| steps * scales.grid_step).to_vec()
            }
            _ => Vec::new(),
        };
        let is_seen =
            |&period: &f64| scales.span > 1.5 * period && period * scales.highest_frequency > 0.95;
        periods.into_iter().filter(is_seen).collect()
    }
}
