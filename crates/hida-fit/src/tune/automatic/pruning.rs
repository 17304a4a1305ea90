//! Making a model simpler: fewer parts, fewer free periods, and the order that suits each part.

use super::judge::Judge;
use super::stock::{Wave, of_order_2};
use crate::tune::guess::{Guess, Origin, Part};

/// An oscillation whose removal costs more than this before any tuning is surely needed.
const NEEDED: f64 = 40.0;

#[derive(Clone, Copy)]
pub(super) struct Pruning<'a> {
    pub judge: Judge<'a>,
    /// Periods that are tried without a search.
    pub likely: &'a [f64],
}

impl Pruning<'_> {
    /// Takes every change that has more merit.
    pub fn simplest(self, mut guess: Guess) -> Guess {
        for slot in guess.slots().into_iter().rev() {
            let simpler =
                |judge: Judge, guess: &Guess| Pruning { judge, ..self }.simpler_at(guess, slot);
            let is_large = self.judge.toll(&guess) > 0.0;
            // In a large model every wave has paid a toll, and a higher order would double its states.
            if is_large
                && Wave::of(guess.part(slot))
                    .is_some_and(|wave| wave.length > 3.0 * wave.period && wave.harmonics > 1)
            {
                continue;
            }
            guess = self.judge.focused(&guess, &[slot], simpler).unwrap_or(guess);
        }
        let guess = self.with_bend(&guess).unwrap_or(guess);
        guess
            .slots()
            .into_iter()
            .fold(guess, |guess, slot| self.plain_unless_determined(guess, slot))
    }

    /// Data that keep close to a steep line refute a smooth term of the line's size, but not a slight one.
    fn with_bend(self, guess: &Guess) -> Option<Guess> {
        let is_smooth =
            |part: &Part| part.origin == Origin::Slow && part.component.order() > Some(0);
        if guess.parts.iter().any(is_smooth) {
            return None;
        }
        let bend = self.judge.stock.bend()?;
        self.judge.focused(guess, &[], |judge, guess| judge.better(guess, vec![guess.plus(bend)]))
    }

    /// `None` if the part in `slot` is best as it is.
    fn simpler_at(self, guess: &Guess, slot: usize) -> Option<Guess> {
        let mut simpler: Option<Guess> = None;
        for changes in [Self::other_periods, Self::removal, Self::splits, Self::other_orders] {
            let holder = simpler.as_ref().unwrap_or(guess);
            if holder.slots().contains(&slot) {
                simpler =
                    self.judge.better(holder, changes(self, holder, holder.part(slot))).or(simpler);
            }
        }
        simpler
    }

    /// Drops the part that is missed least, but never a named period.
    pub fn with_one_less(self, guess: &Guess) -> Option<Guess> {
        let spare = || guess.parts.iter().filter(|part| part.origin != Origin::Given);
        let smaller = self.judge.winner(spare().map(|part| guess.without(part.slot)).collect());
        // With no evaluations left, the weakest goes.
        let weakest = spare().min_by(|a, b| a.values[0].total_cmp(&b.values[0]))?;
        Some(smaller.unwrap_or_else(|| guess.without(weakest.slot)))
    }

    fn removal(self, guess: &Guess, part: &Part) -> Vec<Guess> {
        if part.origin == Origin::Given || guess.parts.len() == 1 {
            return Vec::new();
        }
        let smaller = guess.without(part.slot);
        let is_missed = |found: Guess| guess.score - found.score > NEEDED;
        if Wave::of(part).is_some()
            && self.judge.best(vec![smaller.clone()], 0).is_none_or(is_missed)
        {
            return Vec::new();
        }
        // Another plain term may have to take over, which it would not find from where it is.
        let mut starts = vec![smaller.clone()];
        let is_plain = |part: &Part| Wave::of(part).is_none();
        let heir =
            smaller.parts.iter().find(|other| is_plain(other) && other.origin == Origin::Slow);
        if let Some(heir) = heir.filter(|heir| is_plain(part) && heir.values[0] < part.values[0]) {
            starts.push(
                smaller.replacing(heir.slot, Part { values: part.values.clone(), ..heir.clone() }),
            );
        }
        starts
    }

    /// A likely period for one that was searched for, or the reverse; half of it; or none at all.
    fn other_periods(self, guess: &Guess, part: &Part) -> Vec<Guess> {
        let stock = self.judge.stock;
        let Some(wave) = Wave::of(part) else { return Vec::new() };
        let mut waves = Vec::new();
        let mut parts = Vec::new();
        match wave.origin {
            Origin::Likely => waves.push(Wave { origin: Origin::Searched, ..wave }),
            Origin::Searched => {
                for &period in self
                    .likely
                    .iter()
                    .filter(|&&period| wave.is_at(1.0 / period, stock.scales.span))
                {
                    let length = wave.length.min(30.0 * stock.scales.span);
                    waves.push(Wave { origin: Origin::Likely, period, length, ..wave });
                }
                if wave.length < 3.0 * wave.period || stock.scales.span < 3.0 * wave.period {
                    parts.extend(self.plain_for(wave));
                }
            }
            Origin::Given | Origin::Slow => {}
        }
        if wave.origin != Origin::Given && wave.harmonics > 1 && wave.falloff < 1.0 {
            waves.push(Wave { period: 0.5 * wave.period, harmonics: wave.harmonics / 2, ..wave });
        }
        parts.extend(waves.into_iter().map(|wave| stock.wave(wave)));
        parts.into_iter().map(|other| guess.replacing(part.slot, other)).collect()
    }

    /// Two steady lines for one whose amplitude swells and fades, as they would when they beat.
    fn splits(self, guess: &Guess, part: &Part) -> Vec<Guess> {
        let stock = self.judge.stock;
        let span = stock.scales.span;
        let may_beat = |wave: &Wave| {
            wave.origin == Origin::Searched
                && wave.harmonics == 1
                && (0.1 * span..3.0 * span).contains(&wave.length)
        };
        let Some(wave) = Wave::of(part).filter(may_beat).filter(|wave| span > 5.0 * wave.period)
        else {
            return Vec::new();
        };
        let line = |cycles: f64| {
            let period = 1.0 / (wave.period.recip() + cycles / span);
            stock.wave(Wave {
                order: 0,
                variance: 0.5 * wave.variance,
                length: 10.0 * span,
                period,
                ..wave
            })
        };
        [0.4, 0.8].map(|apart| guess.replacing(part.slot, line(-apart)).plus(line(apart))).to_vec()
    }

    fn plain_for(self, wave: Wave) -> [Part; 3] {
        [0, 1, 2].map(|order| {
            self.judge.stock.plain(order, wave.variance, wave.length.min(0.25 * wave.period))
        })
    }

    /// A period means nothing unless the data hold more than one, and the phase outlasts a part of it.
    fn plain_unless_determined(self, guess: Guess, slot: usize) -> Guess {
        let span = self.judge.stock.scales.span;
        let is_idle = |wave: &Wave| {
            wave.origin == Origin::Searched
                && (span < 1.5 * wave.period || wave.length < 0.25 * wave.period)
        };
        let Some(wave) = Wave::of(guess.part(slot)).filter(is_idle) else { return guess };
        let starts = self.plain_for(wave).map(|plain| guess.replacing(slot, plain));
        self.judge.winner(starts.to_vec()).unwrap_or(guess)
    }

    fn other_orders(self, guess: &Guess, part: &Part) -> Vec<Guess> {
        let stock = self.judge.stock;
        let order = part.component.order().unwrap_or(0);
        let others: Vec<Part> = match (Wave::of(part), part.origin) {
            // Only an envelope that changes within the data can show its order.
            (Some(wave), _) if wave.length < 3.0 * stock.scales.span && wave.harmonics <= 6 => {
                let length = (wave.length * wave.period).sqrt().max(0.3 * wave.length);
                vec![stock.wave(Wave { order: 1 - order.min(1), length, ..wave })]
            }
            (None, Origin::Searched) => {
                let orders = (0..=2).filter(|&other| other != order);
                orders.map(|other| stock.plain(other, part.values[0], part.values[1])).collect()
            }
            (None, Origin::Slow) if order == 1 => vec![of_order_2(part)],
            _ => Vec::new(),
        };
        others.into_iter().map(|other| guess.replacing(part.slot, other)).collect()
    }

    /// Two oscillations that are harmonics of one period become one cycle.
    pub fn with_cycles_merged(self, mut guess: Guess) -> Guess {
        while let Some(smaller) = self.with_two_merged(&guess) {
            guess = smaller;
        }
        guess
    }

    /// Only the newest part is tried against the others, since this follows each addition.
    fn with_two_merged(self, guess: &Guess) -> Option<Guess> {
        let (newest, earlier) = guess.parts.split_last()?;
        let mut pairs = earlier.iter().flat_map(|part| [[part, newest], [newest, part]]);
        pairs.find_map(|[own, other]| {
            let (wave, harmonic) =
                (Wave::of(own)?, Wave::of(other).filter(|one| one.origin != Origin::Given)?);
            let cycle = self.merged(wave, harmonic)?;
            if cycle.period == wave.period
                && cycle.harmonics == wave.harmonics
                && harmonic.period < 0.6 * wave.period
            {
                // The cycle has all these lines already, and one period is to be one component.
                return self.judge.best(vec![guess.without(other.slot)], 3);
            } else if harmonic.origin != Origin::Searched {
                return None;
            }
            let cycle = self.judge.stock.wave(cycle);
            self.judge.focused(guess, &[own.slot, other.slot], |judge, guess| {
                judge.better(guess, vec![guess.without(other.slot).replacing(own.slot, cycle)])
            })
        })
    }

    /// The cycle of `wave`'s period, or else of two or three times that, which also has `other`.
    fn merged(self, wave: Wave, other: Wave) -> Option<Wave> {
        if [wave, other].iter().any(|one| one.length < 3.0 * one.period) {
            return None;
        }
        let most_multiple = if wave.origin == Origin::Searched { 3 } else { 1 };
        (1..=most_multiple).find_map(|multiple| {
            let period = wave.period * multiple as f64;
            let harmonic = (period / other.period).round() as usize;
            let harmonics = (wave.harmonics * multiple).max(other.harmonics * harmonic);
            let is_near = harmonics <= wave.harmonics * multiple + 3 * harmonic.min(2);
            let fits = harmonic > 0
                && is_near
                && harmonics <= self.judge.stock.scales.most_harmonics(period);
            let variance = wave.variance + other.variance;
            (fits && other.is_at(harmonic as f64 / period, self.judge.stock.scales.span)).then_some(
                Wave { variance, period, harmonics, falloff: wave.falloff.min(2.0), ..wave },
            )
        })
    }
}
