//! The spans of one [tile](super::tile) of rows with exposures, in lanes.

use std::ops::Range;

use super::lanes::{Double, Lanes};
use super::model::Model;
use super::recursion::averages::{self, Averages, Spans};
use super::recursion::coefficients::{self, Step};
use super::recursion::expansion::{Direction, Expansion};
use super::recursion::window::{Route, Window};
use super::rows::{Closing, Events, Switch};
use super::shape::{General, Shape};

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

    /// Padding leaves every slot as it is.
    #[inline(never)]
    pub fn load_routes(
        &mut self,
        model: &Model,
        events: Events,
        rows: &[Range<usize>],
        len: usize,
    ) {
        let Some(averaging) = model.averaging.as_ref().filter(|_| model.route_count() > 0) else {
            return;
        };
        let padding = Switch { carried: [u64::MAX; 2], open: [0; 2], closing: Closing::Nothing };
        for (i, routes) in self.routes.chunks_exact_mut(model.route_count()).take(len).enumerate() {
            for (lane, own) in rows.iter().enumerate() {
                let switch = events.switches[own.clone()].get(i).unwrap_or(&padding);
                set_routes(routes, lane, switch, averaging.slots[0], events.rate);
            }
        }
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

/// The first `of_data` slots are the data's, and take all terms.
#[inline(always)]
fn set_routes<V: Lanes>(
    routes: &mut [Route<V>],
    lane: usize,
    switch: &Switch,
    of_data: usize,
    rate: f64,
) {
    let Some((own, slots)) = routes.split_last_mut() else { return };
    for (index, route) in slots.iter_mut().enumerate() {
        let is_asked = index >= of_data;
        let (pool, bit) = if is_asked { (1, index - of_data) } else { (0, index) };
        let rate = (switch.open[pool] >> bit & 1) as f64 * rate;
        route.kept.lanes_mut()[lane] = (switch.carried[pool] >> bit & 1) as f64;
        route.rate.lanes_mut()[lane] = rate;
        route.rate_of_rest.lanes_mut()[lane] = if is_asked { 0.0 } else { rate };
        route.picked.lanes_mut()[lane] = 0.0;
    }
    let (mut of_chosen, mut of_rest) = (0.0, 0.0);
    match switch.closing {
        Closing::Nothing => {}
        Closing::Brief { is_asked } => (of_chosen, of_rest) = (1.0, f64::from(!is_asked)),
        Closing::Slot { is_asked, slot, factor } => {
            let first = if is_asked { of_data } else { 0 };
            slots[first + usize::from(slot)].picked.lanes_mut()[lane] = factor;
        }
    }
    own.rate.lanes_mut()[lane] = of_chosen;
    own.rate_of_rest.lanes_mut()[lane] = of_rest;
}

impl Windows<f64> {
    pub fn widened(self) -> Windows<Double> {
        let route = |Route { kept, rate, rate_of_rest, picked }: Route<f64>| Route {
            kept: kept.into(),
            rate: rate.into(),
            rate_of_rest: rate_of_rest.into(),
            picked: picked.into(),
        };
        Windows {
            spans: widen(self.spans),
            common: self.common.map(Double::from),
            coefficients: widen(self.coefficients),
            averages: widen(self.averages),
            slopes: self.slopes.map(widen),
            routes: self.routes.into_iter().map(route).collect(),
            expansions: self.expansions,
        }
    }
}

pub(super) fn widen(numbers: Vec<f64>) -> Vec<Double> {
    numbers.into_iter().map(Double::from).collect()
}
