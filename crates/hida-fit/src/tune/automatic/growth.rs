//! Adding one component after another, while the data pay for it.

use hida_kernel::Role;

use super::judge::Judge;
use super::stock::{Wave, falloff, of_order_2};
use crate::sorting::Sort;
use crate::tune::component::Component;
use crate::tune::guess::{Guess, Origin, Part};
use crate::tune::peaks::{MOST_ROWS_FOR_ALIASES, Peak};
use crate::tune::screen::Screen;
use crate::tune::seeds::variation;

/// A known period starts with at most this many harmonics.
const FIRST_HARMONICS: usize = 6;
/// Oscillations that are tuned in one round.
const MOST_TRIED: usize = 3;
/// One with less promise than this is not worth tuning.
const LEAST_PROMISE: f64 = -3.0;
/// With more promise than this, no plain term could compete.
const SURE_PROMISE: f64 = 30.0;

/// A new line may be up to this harmonic of a cycle whose lower ones are hidden.
const MOST_MULTIPLE: usize = 9;

#[derive(Clone, Copy)]
pub(super) struct Growth<'a> {
    pub judge: Judge<'a>,
    /// Periods that are tried without a search.
    pub likely: &'a [f64],
}

/// An oscillation to try.
struct Candidate {
    wave: Wave,
    promise: f64,
}

impl Growth<'_> {
    /// The slow variation and the cycles of the `named` periods.
    pub fn first(self, named: &[f64]) -> Guess {
        let Judge { search, stock } = self.judge;
        let mut start =
            stock.slow().into_iter().fold(search.whole.empty(), |guess, part| guess.plus(part));
        for &period in named {
            let harmonics = stock.scales.most_harmonics(period).min(FIRST_HARMONICS);
            start = start.plus(stock.wave(stock.season(Origin::Given, period, harmonics)));
        }
        // Either term may have to be far faster than its prior expects.
        let mut starts = vec![start.clone()];
        for (position, share) in [(0, 0.2), (1, 0.3)] {
            let mut faster = start.clone();
            let length = stock.scales.length_at(share);
            faster.parts[position].values =
                vec![variation(search.data, &stock.scales, length), length];
            starts.push(faster);
        }
        let mut smoother = starts[starts.len() - 1].clone();
        smoother.parts[1] = of_order_2(&smoother.parts[1]);
        starts.push(smoother);
        let guess = self.judge.winner(starts).unwrap_or(start);
        self.with_all_harmonics(guess)
    }

    /// With the waves that were found in the means of the visits, and a term for what the rows of a visit
    /// share, which was noise there.
    pub fn with_waves_of(self, first: Guess, of_visits: &Guess) -> Guess {
        let Judge { search, stock } = self.judge;
        let waves =
            of_visits.parts.iter().filter_map(Wave::of).filter(|wave| wave.origin != Origin::Given);
        let waves: Vec<Part> = waves.map(|wave| stock.wave(wave)).collect();
        if waves.is_empty() {
            return first;
        }
        let given = first.parts.iter().filter(|part| part.origin == Origin::Given).cloned();
        let shared = stock.plain(0, of_visits.noise, 0.2 * stock.scales.step);
        let parts = stock.slow().into_iter().chain(given).chain([shared]).chain(waves);
        let start = parts.fold(first.with_parts(Vec::new()), |guess, part| guess.plus(part));
        let mut quieter = start.clone();
        search.change_noise(&mut quieter, |noise, usual| noise.min(0.1 * usual));
        self.judge.winner(vec![start, quieter]).unwrap_or(first)
    }

    /// Weak harmonics show only once all that is stronger has been explained.
    pub fn with_all_harmonics(self, guess: Guess) -> Guess {
        guess.slots().into_iter().fold(guess, |guess, slot| self.with_more_harmonics(guess, slot))
    }

    /// The model with one more component, if any pays its price.
    pub fn larger(self, guess: &Guess) -> Option<Guess> {
        let known: Vec<Wave> = guess.parts.iter().filter_map(Wave::of).collect();
        let toll = self.judge.toll(guess);
        self.judge.focused(guess, &[], |judge, guess| {
            let larger = Growth { judge, ..self }.with_one_more(guess, &known)?;
            (judge.stock.merit(&larger) > judge.stock.merit(guess) + toll).then_some(larger)
        })
    }

    /// `known` also has the waves that were taken out of the data.
    fn with_one_more(self, guess: &Guess, known: &[Wave]) -> Option<Guess> {
        let (candidates, runners_up) = self.candidates(guess, known);
        let is_sure = candidates
            .first()
            .is_some_and(|best| best.promise > SURE_PROMISE && best.wave.is_sharp());
        let mut changes: Vec<Guess> =
            candidates.iter().flat_map(|one| self.starts_with(guess, one.wave)).collect();
        if !is_sure {
            changes.extend(self.plain_starts(guess));
        }
        let larger = self.judge.better(guess, changes).or_else(|| {
            let starts = runners_up.iter().flat_map(|one| self.starts_with(guess, one.wave));
            self.judge.better(guess, starts.collect())
        })?;
        let larger = self.with_lower_fundamental(&larger).unwrap_or(larger);
        let newest = larger.parts.last()?.slot;
        Some(self.with_more_harmonics(larger, newest))
    }

    /// Red noise may have taken up the slow harmonics of a cycle, so that a high one is found first.
    /// Several lines at multiples of a part of its frequency give that away.
    fn with_lower_fundamental(self, guess: &Guess) -> Option<Guess> {
        let Judge { search, stock } = self.judge;
        let newest = guess.parts.last()?;
        let wave = Wave::of(newest)
            .filter(|wave| wave.is_sharp() && search.rows().0 <= MOST_ROWS_FOR_ALIASES)?;
        let screen = search.screen(guess)?;
        let of_multiple = |multiple: usize| {
            let period = wave.period * multiple as f64;
            let most = stock.scales.most_harmonics(period).min(3 * multiple + 8);
            let is_seen = stock.scales.span > 2.0 * period && most >= multiple;
            let found = is_seen.then(|| screen.harmonics(1.0 / period, 1..=most))??;
            Some((multiple, found))
        };
        let (multiple, found) = (1..=MOST_MULTIPLE)
            .filter_map(of_multiple)
            .max_by(|a, b| a.1.gain.total_cmp(&b.1.gain))?;
        if multiple == 1 || found.notable < 3 || found.gain < SURE_PROMISE {
            return None;
        }
        let cycle = Wave {
            origin: Origin::Searched,
            variance: (wave.variance * (multiple * multiple) as f64).min(stock.variance),
            period: wave.period * multiple as f64,
            harmonics: found.last.max(multiple),
            falloff: 1.5,
            ..wave
        };
        self.judge.better(guess, self.starts_with(&guess.without(newest.slot), cycle))
    }

    /// The most promising first; and those far behind, for when the others fail. A broad peak often
    /// promises much that a plain term has already taken.
    fn candidates(self, guess: &Guess, known: &[Wave]) -> (Vec<Candidate>, Vec<Candidate>) {
        let Judge { search, stock } = self.judge;
        let Some(screen) = search.screen(guess) else { return Default::default() };
        let peaks = search.quest(&Component::cycle(0, 1)).peaks(&screen).unwrap_or_default();
        let is_harmonic = |wave: &Wave, period: f64| {
            let harmonic = (wave.period / period).round();
            (1.0..=wave.harmonics as f64).contains(&harmonic)
                && (harmonic / wave.period - 1.0 / period).abs() * stock.scales.span < 0.4
        };
        let is_new = |period: f64| !known.iter().any(|wave| is_harmonic(wave, period));
        let repeats = |peak: &&Peak| stock.scales.span > 1.5 * peak.period && is_new(peak.period);
        let of_peak = |peak: &Peak| Candidate { wave: Wave::of_peak(peak), promise: peak.promise };
        let mut candidates: Vec<Candidate> = peaks.iter().filter(repeats).map(of_peak).collect();
        // Many rows tell a strong line from a likely period or a broad peak nearby, which would take it up.
        let has_strong_line = search.rows().0 > MOST_ROWS_FOR_ALIASES
            && candidates.iter().any(|one| one.promise > SURE_PROMISE && one.wave.is_sharp());
        candidates.retain(|one| !has_strong_line || one.wave.is_sharp());
        if !has_strong_line {
            candidates.extend(
                self.likely
                    .iter()
                    .filter(|&&period| is_new(period))
                    .filter_map(|&period| self.likely(period, &screen)),
            );
        }
        candidates.highest_first(|one| one.promise);
        let best = candidates.first().map_or(0.0, |best| best.promise);
        candidates.retain(|one| one.promise > LEAST_PROMISE);
        candidates.truncate(MOST_TRIED);
        let runners_up =
            candidates.split_off(candidates.partition_point(|one| one.promise > 0.6 * best - 5.0));

        let plain_parts = guess.parts.iter().filter(|part| part.value(Role::Period).is_none());
        let unexplained =
            guess.typical_noise() + plain_parts.map(|part| part.values[0]).sum::<f64>();
        let is_hidden = |peak: &&Peak| {
            peak.is_foremost
                && peak.variance() > 0.2 * unexplained.min(stock.scales.variance)
                && candidates.iter().all(|known| known.wave.period != peak.period)
        };
        let hidden = peaks.iter().filter(repeats).find(is_hidden).map(of_peak);
        candidates.extend(hidden);
        (candidates, runners_up)
    }

    fn likely(self, period: f64, screen: &Screen) -> Option<Candidate> {
        let stock = self.judge.stock;
        let most = stock.scales.most_harmonics(period);
        let found = screen.harmonics(1.0 / period, 1..=most.min(FIRST_HARMONICS))?;
        let harmonics = if most <= FIRST_HARMONICS { most } else { found.last };
        let variance = found.variances.iter().sum::<f64>().min(stock.variance);
        let wave = Wave { variance, ..stock.season(Origin::Likely, period, harmonics) };
        Some(Candidate { wave, promise: found.gain })
    }

    /// With the other parts as they are. If the wave is strong, also with less of all that stood in for it.
    fn starts_with(self, guess: &Guess, wave: Wave) -> Vec<Guess> {
        let stock = self.judge.stock;
        let start = guess.plus(stock.wave(wave));
        let mut quieter = start.clone();
        let is_stand_in = |variance: f64| variance < 5.0 * wave.variance;
        let mut has_changed = false;
        for part in quieter.parts.iter_mut().filter(|part| part.value(Role::Period).is_none()) {
            if is_stand_in(part.values[0]) && part.values[1] < 3.0 * wave.period {
                let length = if part.origin == Origin::Slow {
                    0.3 * stock.scales.span
                } else {
                    part.values[1]
                };
                part.values = vec![0.1 * part.values[0], length];
                has_changed = true;
            }
        }
        if !has_changed {
            return vec![start];
        }
        self.judge.search.change_noise(&mut quieter, |noise, usual| noise.max(0.1 * usual));
        vec![start, quieter]
    }

    /// A plain term at a few time scales, and in the place of a slow term that has had to become fast.
    fn plain_starts(self, guess: &Guess) -> Vec<Guess> {
        let Judge { search, stock } = self.judge;
        let mut starts = Vec::new();
        for share in [0.0, 0.35] {
            let length = stock.scales.length_at(share);
            let variance = 0.1 * variation(search.data, &stock.scales, length);
            starts.push(guess.plus(stock.plain(
                1,
                variance.min(3.0 * guess.typical_noise()),
                length,
            )));
        }
        for part in guess.parts.iter().filter(|part| part.origin == Origin::Slow) {
            let (variance, length) = (part.values[0], part.values[1]);
            if length < 0.05 * stock.scales.span {
                let mut slow = part.clone();
                slow.values = vec![0.1 * variance, 0.3 * stock.scales.span];
                let fast = stock.plain(part.component.order().unwrap_or(0), variance, length);
                starts.push(guess.without(part.slot).with(slow).plus(fast));
            }
        }
        starts
    }

    /// Each round sharpens the period, and so shows higher harmonics.
    fn with_more_harmonics(self, mut guess: Guess, slot: usize) -> Guess {
        let richer =
            |judge: Judge, guess: &Guess| Growth { judge, ..self }.with_next_harmonics(guess, slot);
        while Wave::of(guess.part(slot)).is_some()
            && let Some(larger) = self.judge.focused(&guess, &[slot], richer)
        {
            guess = larger;
        }
        guess
    }

    fn with_next_harmonics(self, guess: &Guess, slot: usize) -> Option<Guess> {
        let Judge { search, stock } = self.judge;
        let part = guess.part(slot);
        let wave = Wave::of(part)?;
        let next = wave.harmonics + 1;
        let mut most = stock.scales.most_harmonics(wave.period);
        if wave.origin == Origin::Searched && wave.harmonics + 2 > most {
            most = stock.scales.most_folded_harmonics(wave.period);
        }
        let most = most.min(3 * wave.harmonics + 8);
        if most < next || (wave.origin == Origin::Searched && wave.length < 3.0 * wave.period) {
            return None;
        }
        let found = search.screen(guess)?.harmonics(1.0 / wave.period, next..=most)?;
        // Tuning a large cycle again is dear.
        if found.gain < (wave.harmonics / 8 * 4) as f64 {
            return None;
        }
        let falloff = match wave.harmonics {
            1 => falloff(wave.variance, next, &found.variances),
            _ => wave.falloff,
        };
        let richer = stock.wave(Wave { harmonics: found.last, falloff, ..wave });
        let mut start = guess.replacing(slot, richer);
        if found.left < 0.5 {
            // Whatever changes within a period has stood in for these harmonics.
            let is_fast =
                |part: &&mut Part| Wave::of(part).is_none() && part.values[1] < wave.period;
            start.parts.iter_mut().filter(is_fast).for_each(|part| part.values[0] *= found.left);
            search.change_noise(&mut start, |noise, _| noise * found.left);
        }
        // A period that moves away has been bent to reach some other line.
        let stays = |richer: &Guess| {
            Wave::of(richer.part(slot))
                .is_some_and(|new| wave.is_at(1.0 / new.period, stock.scales.span))
        };
        self.judge.better(guess, vec![start]).filter(stays)
    }
}
