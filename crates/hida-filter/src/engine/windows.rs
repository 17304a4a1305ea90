//! The spans of one [tile](super::tile) of rows with exposures, in lanes.

use std::ops::Range;

use super::lanes::{Lanes, MAX_WIDTH, outlined};
use super::model::Model;
use super::recursion::averages::{self, Averages, Spans};
use super::recursion::coefficients::{self, Step};
use super::recursion::expansion::{Direction, Expansion};
use super::recursion::window::{Route, Window};
use super::rows::Events;
use super::shape::{General, Shape};
use super::slots::{BRIEF, BRIEF_ASKED, FIRST_ASKED, NONE};

/// Empty unless the model averages.
#[derive(Clone, Debug)]
pub(super) struct Windows<V> {
    pub spans: Vec<V>,
    /// Set if all rows have this span, and so share one set of numbers.
    common: Option<V>,
    coefficients: Vec<V>,
    averages: Vec<V>,
    /// Their derivatives in each [`Direction`], for a gradient.
    slopes: [Vec<V>; 3],
    routes: Vec<Route<V>>,
    /// For each term, and then for each further direction that it has.
    expansions: Vec<(usize, Direction, Expansion)>,
}

impl<V: Lanes> Windows<V> {
    pub fn new(zero: V, model: &Model, capacity: usize) -> Self {
        let capacity = if model.averaging.is_some() { capacity } else { 0 };
        let idle = Route { kept: zero, rate: zero, rate_of_rest: zero, picked: zero };
        let mut windows = Self {
            spans: vec![zero; capacity],
            common: None,
            coefficients: vec![zero; capacity * General::step_len(model)],
            averages: vec![zero; capacity * Averages::<V>::len::<General>(model)],
            slopes: Default::default(),
            routes: vec![idle; capacity * model.route_count()],
            expansions: Vec::new(),
        };
        windows.expand(model, Direction::Decay);
        windows
    }

    /// From now on also finds the derivatives.
    pub fn follow_slopes(&mut self, model: &Model) {
        self.slopes = std::array::from_fn(|_| self.averages.clone());
        self.expand(model, Direction::Frequency);
        self.expand(model, Direction::Sine);
    }

    fn expand(&mut self, model: &Model, direction: Direction) {
        for (term, (&block, rates)) in model.blocks.iter().zip(&model.rates).enumerate() {
            if model.averaging.is_some() && direction.applies_to(block, rates) {
                self.expansions.push((term, direction, Expansion::new(block, rates, direction)));
            }
        }
    }

    /// Finds the numbers for the first `len` spans. Returns the span, if it is that of every row in this tile
    /// and in the one before.
    #[inline(always)]
    pub fn prepare(&mut self, model: &Model, len: usize) -> Option<V> {
        let zero = self.spans[0].splat(0.0);
        let (mut shortest, mut longest) = (zero.splat(f64::INFINITY), zero);
        for span in &mut self.spans[..len] {
            // Padding has no span.
            *span = V::select(span.is_number(), *span, zero);
            (shortest, longest) = (shortest.min(*span), longest.max(*span));
        }
        let common = V::all(longest.at_most(shortest)).then_some(longest);
        let earlier = std::mem::replace(&mut self.common, common);
        if earlier.zip(common).is_some_and(|(earlier, now)| earlier.lanes() == now.lanes()) {
            return common;
        }
        let longest = longest.lanes().iter().copied().fold(0.0, f64::max);
        self.find_numbers(model, if common.is_some() { 1 } else { len.max(1) }, longest);
        None
    }

    #[inline(never)]
    fn find_numbers(&mut self, model: &Model, distinct: usize, longest: f64) {
        let lengths = &self.spans[..distinct];
        coefficients::prepare(model, lengths, longest, &mut self.coefficients);
        let spans = Spans { lengths, coefficients: &self.coefficients, longest };
        for &(term, direction, ref expansion) in &self.expansions {
            if direction == Direction::Decay {
                averages::prepare(model, term, expansion, spans, false, &mut self.averages);
            }
            let slopes = &mut self.slopes[direction as usize];
            if !slopes.is_empty() {
                averages::prepare(model, term, expansion, spans, true, slopes);
            }
        }
    }

    /// For the events `rows` in each lane. Padding leaves every open slot as it is, and clears the outlet.
    #[inline(never)]
    pub fn load_routes(
        &mut self,
        model: &Model,
        events: Events,
        rows: &[Range<usize>],
        len: usize,
    ) {
        let count = model.route_count();
        let Some(slots) = events.slots.filter(|_| count > 0) else { return };
        let zero = self.spans[0].splat(0.0);
        let none = zero.splat(NONE.into());
        let mut switches = vec![[none, none, zero]; len];
        let mut open_before = [0; MAX_WIDTH];
        for (lane, own) in rows.iter().enumerate() {
            let own = events.first + own.start..events.first + own.end;
            open_before[lane] = slots.open_before(own.start);
            let of_lane = slots.switches[own.clone()].iter().zip(&slots.factors[own]);
            for ([opens, closes, factor], (switch, &of_event)) in switches.iter_mut().zip(of_lane) {
                opens.lanes_mut()[lane] = switch.opens.into();
                closes.lanes_mut()[lane] = switch.closes.into();
                factor.lanes_mut()[lane] = of_event;
            }
        }

        outlined!(zero, {
            let (one, rate) = (zero.splat(1.0), slots.unit.recip());
            for (index, slot) in slots.numbers().enumerate() {
                let mut kept = zero;
                for lane in 0..V::WIDTH {
                    kept.lanes_mut()[lane] = (open_before[lane] >> slot & 1) as f64;
                }
                for (event, &[opens, closes, factor]) in switches.iter().enumerate() {
                    let rate_if_open = only_for(slot, opens, one).max(kept).times(rate);
                    self.routes[event * count + index] = Route {
                        kept,
                        rate: rate_if_open,
                        rate_of_rest: if slot < FIRST_ASKED { rate_if_open } else { zero },
                        picked: only_for(slot, closes, factor),
                    };
                    kept += only_for(slot, opens, one) - only_for(slot, closes, one);
                }
            }
            for (routes, &[_, closes, _]) in self.routes.chunks_exact_mut(count).zip(&switches) {
                routes[count - 1].rate_of_rest = only_for(BRIEF, closes, one);
                routes[count - 1].rate =
                    only_for(BRIEF, closes, one) + only_for(BRIEF_ASKED, closes, one);
            }
        })
    }

    #[inline(always)]
    pub fn at<S: Shape>(&self, model: &Model, row: usize) -> Window<'_, V> {
        let (own, len) = (self.distinct(row), S::step_len(model));
        let count = if S::FIXED { 0 } else { model.route_count() };
        Window {
            span: Step {
                length: self.spans[own],
                coefficients: &self.coefficients[own * len..][..len],
            },
            averages: self.of_row::<S>(model, &self.averages, row),
            routes: &self.routes[row * count..][..count],
        }
    }

    #[inline(always)]
    pub fn slopes_at<S: Shape>(&self, model: &Model, row: usize) -> [Averages<'_, V>; 3] {
        self.slopes.each_ref().map(|slopes| self.of_row::<S>(model, slopes, row))
    }

    #[inline(always)]
    fn of_row<'a, S: Shape>(&self, model: &Model, buffer: &'a [V], row: usize) -> Averages<'a, V> {
        let len = Averages::<V>::len::<S>(model);
        Averages::over::<S>(model, &buffer[self.distinct(row) * len..][..len])
    }

    #[inline(always)]
    fn distinct(&self, row: usize) -> usize {
        if self.common.is_some() { 0 } else { row }
    }
}

/// `value` in the lanes whose number is that of the `slot`, and else 0.
#[inline(always)]
fn only_for<V: Lanes>(slot: u8, numbers: V, value: V) -> V {
    let zero = value.splat(0.0);
    V::select((numbers - value.splat(slot.into())).abs().at_most(zero), value, zero)
}
