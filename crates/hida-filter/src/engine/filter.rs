//! The Kalman filter over one tile after another, with a shortcut once its covariance has converged.
//!
//! The values run first. Any other [columns](super::columns) then follow with the same gains.

use super::columns::Columns;
use super::lanes::Lanes;
use super::model::Model;
use super::plan::Plan;
use super::recursion::advance::{FORWARD, advance, advance_vectors};
use super::recursion::coefficients::stands_still;
use super::recursion::symmetric::has_converged;
use super::recursion::update::{Innovation, update_covariance, update_mean};
use super::recursion::window::{cross, cross_vectors};
use super::recursion::{self, Moments};
use super::rows::Rows;
use super::shape::Shape;
use super::summary::State;
use super::sums::Sums;
use super::tile::Tile;

/// What all the stretches of a pass share.
#[derive(Clone, Copy)]
pub(super) struct Pass<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    pub plan: &'a Plan,
    /// Whether to follow the dependence on the start.
    pub track: bool,
    /// Whether to inject rounding errors; see [`super::guard`].
    pub probe: bool,
}

impl Pass<'_> {
    /// The most rows in a tile.
    pub fn capacity(self) -> usize {
        self.rows.len().clamp(1, self.plan.tile)
    }
}

pub(super) struct Filter<V> {
    /// The [`Moments`] of the values.
    pub state: Vec<V>,
    pub others: Columns<V>,
    pub sums: Sums<V>,
    /// Set while the covariance is at its fixed point.
    steady: Option<Steady<V>>,
    /// The covariance before the last tile that might have converged.
    earlier_covariance: Vec<V>,
}

/// What every row shares at the fixed point: its noise, and two functions of its innovation's variance.
#[derive(Clone, Copy)]
struct Steady<V> {
    noise: V,
    precision: V,
    log_variance: V,
}

impl<V: Lanes> Filter<V> {
    #[inline(never)]
    pub fn new<'a>(zero: V, pass: Pass, start_of_lane: impl Fn(usize) -> &'a State) -> Self {
        let d = pass.model.size;
        let mut state = vec![zero; Moments::<V>::len(d)];
        let mut others =
            Columns::new(zero, d, pass.rows.regressors.len(), pass.track, pass.capacity());
        for lane in 0..V::WIDTH {
            let start = start_of_lane(lane);
            Moments::over(&mut state, d).set(lane, start);
            others.start_from(lane, start);
        }
        let sums = Sums::new(zero, 1 + others.count());
        Self { state, others, sums, steady: None, earlier_covariance: Vec::new() }
    }

    /// Stops following the flow, and begins new sums. Returns the sums so far.
    #[inline(always)]
    pub fn drop_flow(&mut self, zero: V) -> Sums<V> {
        self.others.drop_flow();
        std::mem::replace(&mut self.sums, Sums::new(zero, 1 + self.others.count()))
    }

    #[inline(always)]
    pub fn run_tile<S: Shape>(&mut self, pass: Pass, tile: &Tile<V>) {
        let model = pass.model;
        let d = S::size(model);
        let repeated_noise = tile.repeated_noise(pass.rows);
        let steady = match (self.steady, repeated_noise) {
            (Some(steady), Some(noise)) if steady.noise.lanes() == noise.lanes() => Some(steady),
            _ => None,
        };
        if steady.is_none() && repeated_noise.is_some() {
            self.earlier_covariance.clear();
            self.earlier_covariance.extend_from_slice(Moments::over(&mut self.state, d).matrix);
        }

        let mut local = recursion::local(tile.noise[0]);
        let state = &mut Moments::working_on::<S>(&mut self.state, &mut local, d);
        let mut run = Run { model, tile, state, others: &mut self.others, sums: &mut self.sums };
        let last = match steady {
            Some(steady) => {
                run.steady_rows::<S>(steady);
                None
            }
            None => run.full_rows::<S>(pass),
        };
        Moments::write_back::<S>(&mut self.state, &local, d);
        if !self.others.is_empty() {
            self.others.follow::<S>(model, tile, &mut self.sums);
        }

        self.steady = steady;
        if let (Some(last), Some(noise)) = (last, repeated_noise)
            && has_converged(Moments::over(&mut self.state, d).matrix, &self.earlier_covariance, d)
        {
            let mut log_variance = last.variance;
            log_variance
                .lanes_mut()
                .iter_mut()
                .for_each(|variance| *variance = variance.abs().ln());
            self.steady = Some(Steady { noise, precision: last.precision, log_variance });
        }
    }
}

/// The parts of a [`Filter`] while it runs over one tile.
struct Run<'a, 'b, V> {
    model: &'a Model,
    tile: &'a Tile<V>,
    state: &'a mut Moments<'b, V>,
    others: &'a mut Columns<V>,
    sums: &'a mut Sums<V>,
}

impl<V: Lanes> Run<'_, '_, V> {
    /// The whole Kalman filter. Returns the last row's innovation.
    #[inline(always)]
    fn full_rows<S: Shape>(&mut self, pass: Pass) -> Option<Innovation<V>> {
        let (probe, has_signs) = (pass.probe, pass.rows.has_signs);
        let Run { model, tile, .. } = *self;
        let mut running = self.sums.running;
        let (is_followed, mut last) = (!self.others.is_empty(), None);
        for i in 0..tile.len {
            let row = tile.observation::<S>(model, i);
            let step = tile.coefficients::<S>(model, i);
            let state = &mut *self.state;
            if !stands_still::<V, S>(tile.steps[i]) {
                advance::<V, S, FORWARD>(model, step, state);
            }
            if S::AVERAGES {
                cross::<V, S>(model, tile.windows.at::<S>(model, i), state);
            }
            let innovation = update_covariance::<V, S>(model, row, probe, state);
            let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
            if is_followed {
                self.others.note(i, state.gain, surprise, innovation.precision);
            }
            running.squares = (surprise * innovation.precision).fma(surprise, running.squares);
            let size = if has_signs { innovation.variance.abs() } else { innovation.variance };
            running.add_variance(size, row.value.is_number());
            last = Some(innovation);
        }
        self.sums.running = running;
        last
    }

    /// What is left of the filter once the covariance has converged.
    #[inline(always)]
    fn steady_rows<S: Shape>(&mut self, steady: Steady<V>) {
        let Run { model, tile, .. } = *self;
        let step = tile.coefficients::<S>(model, 0);
        let is_followed = !self.others.is_empty();
        let mut squares = steady.noise.splat(0.0);
        for i in 0..tile.len {
            let row = tile.observation::<S>(model, i);
            let state = &mut *self.state;
            advance_vectors::<V, S>(model, step, state.vector, state.scratch);
            if S::AVERAGES {
                cross_vectors::<V, S>(
                    model,
                    tile.windows.at::<S>(model, 0),
                    state.vector,
                    state.scratch,
                );
            }
            let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
            if is_followed {
                self.others.note(i, state.gain, surprise, steady.precision);
            }
            squares = (surprise * steady.precision).fma(surprise, squares);
        }
        let running = &mut self.sums.running;
        running.squares += squares;
        running.logarithms += steady.log_variance.times(tile.len as f64);
        running.count += squares.splat(tile.len as f64);
    }
}
