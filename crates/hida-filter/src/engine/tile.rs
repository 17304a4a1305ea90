//! The rows that the lanes take next, with the coefficients of their steps.

use std::ops::Range;

use super::grid::Grid;
use super::lanes::{Lanes, MAX_WIDTH, PerLane, outlined};
use super::model::Model;
use super::recursion::coefficients::{Step, prepare};
use super::recursion::update::Observation;
use super::rows::Rows;
use super::shape::{General, Shape};
use super::transposing::{gather, of_each, sources};
use super::windows::Windows;

/// The rows that each lane takes next. A lane that runs out is padded with missing rows.
pub(super) type Spans = [Range<usize>; MAX_WIDTH];

/// Tile `index` of each stretch. Spare lanes repeat the first stretch.
pub(super) fn spans(stretches: &[Range<usize>], tile: usize, index: usize) -> Spans {
    std::array::from_fn(|lane| {
        let rows = stretches.get(lane).unwrap_or(&stretches[0]);
        (rows.start + index * tile).min(rows.end)..(rows.start + (index + 1) * tile).min(rows.end)
    })
}

/// One tile of each lane's stretch, with the coefficients of its steps.
#[derive(Clone, Debug)]
pub(super) struct Tile<V> {
    pub len: usize,
    /// Whether tiles come from the last to the first. Their rows are then read that way too, for the prefetcher.
    pub is_backward: bool,
    /// To each row, or to the start of its window.
    pub steps: Vec<V>,
    pub values: Vec<V>,
    pub noise: Vec<V>,
    pub regressors: Vec<Vec<V>>,
    pub windows: Windows<V>,
    /// The h of each row, end to end, in the general shape.
    readouts: Vec<V>,
    coefficients: Vec<V>,
    /// What every row has, before its own error.
    shared_noise: V,
    grid: Option<Grid>,
    /// Whether every step is the grid's, so that one set of coefficients serves all rows.
    on_grid: bool,
}

impl<V: Lanes> Tile<V> {
    #[inline(never)]
    pub fn new(zero: V, model: &Model, rows: &Rows, capacity: usize, grid: Option<Grid>) -> Self {
        let shared_noise =
            rows.abreast.map_or(PerLane::all(model.noise), |each| each.noise).load(zero);
        Self {
            len: 0,
            is_backward: false,
            steps: vec![zero; capacity],
            values: vec![zero; capacity],
            noise: vec![shared_noise; capacity],
            regressors: vec![vec![zero; capacity]; rows.regressors.len()],
            windows: Windows::new(zero, model, capacity),
            readouts: vec![zero; if model.readouts.is_some() { capacity * model.size } else { 0 }],
            coefficients: vec![zero; capacity * General::step_len(model)],
            shared_noise,
            grid,
            on_grid: false,
        }
    }

    #[inline(never)]
    pub fn load(&mut self, model: &Model, rows: &Rows, spans: &Spans) {
        outlined!(self.steps[0], self.load_inline(model, rows, &spans[..V::WIDTH]))
    }

    /// Only the values, centred. The steps are left as times.
    #[inline(always)]
    pub fn load_values(&mut self, rows: &Rows, spans: &[Range<usize>]) {
        let spans = &spans[..V::WIDTH];
        let len = spans.iter().map(Range::len).max().unwrap_or(0);
        let zero = self.steps[0].splat(0.0);
        self.len = len;

        gather(
            zero,
            self.is_backward,
            &sources(rows, spans, |own| own.value),
            &mut self.values[..len],
        );
        gather(
            zero,
            self.is_backward,
            &sources(rows, spans, |own| own.time),
            &mut self.steps[..len],
        );
        if rows.mean.constant != 0.0 || rows.abreast.is_some() {
            let constant = of_each(rows, |own| own.mean.constant).load(zero);
            for value in &mut self.values[..len] {
                *value -= constant;
            }
        }
        if rows.mean.trend.is_some() {
            let origin = of_each(rows, |own| own.mean.trend.map_or(0.0, |trend| trend.origin));
            let slope = of_each(rows, |own| own.mean.trend.map_or(0.0, |trend| trend.slope));
            let (origin, slope) = (origin.load(zero), slope.load(zero));
            for (value, &time) in self.values[..len].iter_mut().zip(&self.steps) {
                *value -= (time - origin) * slope;
            }
        }
    }

    #[inline(always)]
    fn load_inline(&mut self, model: &Model, rows: &Rows, spans: &[Range<usize>]) {
        self.load_values(rows, spans);
        let (len, zero) = (self.len, self.steps[0].splat(0.0));
        for (column, out) in self.regressors.iter_mut().enumerate() {
            gather(
                zero,
                self.is_backward,
                &sources(rows, spans, |own| own.regressors[column]),
                &mut out[..len],
            );
        }
        if rows.error.is_some() {
            let errors = sources(rows, spans, |own| own.error.unwrap_or_default());
            gather(zero, self.is_backward, &errors, &mut self.noise[..len]);
            for noise in &mut self.noise[..len] {
                *noise =
                    V::select(noise.is_number(), *noise * noise.abs(), zero) + self.shared_noise;
            }
        }
        self.load_readouts(model, rows, spans);

        let mut previous = zero;
        for (lane, span) in spans.iter().enumerate() {
            previous.lanes_mut()[lane] = rows.in_lane(lane).time_before(span.start);
        }
        let mut shortest = zero.splat(f64::INFINITY);
        let mut longest = zero;
        for slot in &mut self.steps[..len] {
            let time = *slot;
            let step = time - previous;
            // Padding has no time, and stands still.
            *slot = V::select(step.is_number(), step, zero);
            shortest = shortest.min(*slot);
            longest = longest.max(*slot);
            previous = time;
        }
        match rows.exposure {
            Some(widths) => self.load_windows(model, rows, widths, spans),
            None => self.prepare_steps(model, shortest, longest, Some(zero)),
        }
    }

    /// Turns the steps between the rows' times into those between their windows.
    #[inline(never)]
    fn load_windows(&mut self, model: &Model, rows: &Rows, widths: &[f64], spans: &[Range<usize>]) {
        let (len, zero) = (self.len, self.steps[0].splat(0.0));
        outlined!(zero, {
            gather(
                zero,
                self.is_backward,
                &sources(rows, spans, |_| widths),
                &mut self.windows.spans[..len],
            );
            if let Some(events) = rows.events {
                gather(
                    zero,
                    self.is_backward,
                    &sources(rows, spans, |_| events.lead),
                    &mut self.steps[..len],
                );
                self.windows.load_routes(model, events, spans, len);
            } else {
                let mut previous = zero;
                for (lane, span) in spans.iter().enumerate() {
                    previous.lanes_mut()[lane] =
                        span.start.checked_sub(1).map_or(0.0, |row| widths[row]);
                }
                for (step, &width) in self.steps[..len].iter_mut().zip(&self.windows.spans) {
                    *step = (previous + width).fma(zero.splat(-0.5), *step);
                    previous = width;
                }
                // A `Double` turns an infinite sum into NaN.
                for (lane, span) in spans.iter().enumerate() {
                    if !span.is_empty() && rows.step_to(span.start).is_infinite() {
                        self.steps[0].lanes_mut()[lane] = f64::INFINITY;
                    }
                }
            }
            let (mut shortest, mut longest) = (zero.splat(f64::INFINITY), zero.splat(f64::MIN));
            for step in &mut self.steps[..len] {
                *step = V::select(step.is_number(), *step, zero);
                (shortest, longest) = (shortest.min(*step), longest.max(*step));
            }
            let lasting_width = self.windows.prepare(model, len);
            self.prepare_steps(model, shortest, longest, lasting_width);
        })
    }

    /// Only rows that keep one `width` can be on the grid.
    #[inline(always)]
    fn prepare_steps(&mut self, model: &Model, shortest: V, longest: V, width: Option<V>) {
        let was_on_grid = std::mem::replace(&mut self.on_grid, false);
        let mut distinct = self.len;
        if let (Some(Grid { step, tolerance }), Some(width)) = (self.grid, width) {
            let step = longest.splat(step) - width;
            self.on_grid =
                V::all((longest - step).max(step - shortest).at_most(step.splat(tolerance)));
            if self.on_grid {
                self.steps[0] = step;
                // The tile before may have left the coefficients of this step.
                distinct = if was_on_grid { 0 } else { 1 };
            }
        }
        if distinct > 0 {
            let longest = longest.lanes().iter().copied().fold(0.0, f64::max);
            prepare(model, &self.steps[..distinct], longest, &mut self.coefficients);
        }
    }

    fn load_readouts(&mut self, model: &Model, rows: &Rows, spans: &[Range<usize>]) {
        let Some(readouts) = &model.readouts else { return };
        let d = model.size;
        for (lane, span) in spans.iter().enumerate() {
            for (i, row) in span.clone().enumerate() {
                let index = rows.readout_of(row);
                let h = &readouts.vectors.as_slice()[index * d..][..d];
                for (slot, &entry) in self.readouts[i * d..][..d].iter_mut().zip(h) {
                    slot.lanes_mut()[lane] = entry;
                }
                let own = rows.error_variance(row);
                self.noise[i].lanes_mut()[lane] =
                    readouts.noise[index] + if own.is_nan() { 0.0 } else { own };
            }
        }
    }

    /// The step to a row, as its coefficients describe it.
    #[inline(always)]
    pub fn step<S: Shape>(&self, model: &Model, row: usize) -> Step<'_, V> {
        let length = self.steps[if self.on_grid { 0 } else { row }];
        Step { length, coefficients: self.coefficients::<S>(model, row) }
    }

    #[inline(always)]
    pub fn coefficients<S: Shape>(&self, model: &Model, row: usize) -> &[V] {
        let len = S::step_len(model);
        &self.coefficients[if self.on_grid { 0 } else { row * len }..][..len]
    }

    #[inline(always)]
    pub fn observation<S: Shape>(&self, model: &Model, row: usize) -> Observation<'_, V> {
        let readout =
            if S::GENERAL { &self.readouts[row * model.size..][..model.size] } else { &[] };
        Observation { value: self.values[row], noise: self.noise[row], readout }
    }

    /// The noise variance, if every row is the same update: on the grid, present and equally noisy.
    #[inline(always)]
    pub fn repeated_noise(&self, rows: &Rows) -> Option<V> {
        if !self.on_grid || rows.readout.is_some() {
            return None;
        }
        let zero = self.noise[0].splat(0.0);
        // A missing value turns the sum into NaN.
        let mut spread = zero;
        for &value in &self.values[..self.len] {
            spread += value - value.min(value);
        }
        if rows.error.is_some() {
            for &noise in &self.noise[..self.len] {
                spread += (noise - self.noise[0]).abs();
            }
        }
        V::all(spread.at_most(zero)).then_some(self.noise[0])
    }
}
