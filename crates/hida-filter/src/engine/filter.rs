//! The Kalman filter over one tile after another, with a shortcut once its covariance has converged.
//!
//! The flow Φ says how the mean depends on the mean of the start. Its columns are filtered as means
//! whose data are all zero.

use super::lanes::Lanes;
use super::model::Model;
use super::plan::Plan;
use super::recursion::advance::{FORWARD, advance, advance_vectors};
use super::recursion::coefficients::stands_still;
use super::recursion::update::{Innovation, update_covariance, update_mean};
use super::recursion::window::{cross, cross_vectors};
use super::recursion::{FIXED_LEN, Moments};
use super::rows::Rows;
use super::shape::Shape;
use super::summary::State;
use super::sums::Sums;
use super::tile::Tile;

/// The start is forgotten once it moves the state by this share of the prior's standard deviation.
const FORGOTTEN: f64 = 1e-18;

/// The covariance has converged once a whole tile changes it by this share.
const CONVERGED: f64 = 1e-14;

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

pub(super) struct Filter<V> {
    /// The [`Moments`] of the values.
    pub state: Vec<V>,
    /// The number of data columns: the values and the regressors.
    pub columns: usize,
    /// The regressors' means and then, while the start matters, the columns of Φ.
    pub extra: Vec<V>,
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
        let regressors = pass.rows.regressors.len();
        let flow_columns = if pass.track { d } else { 0 };
        let mut state = vec![zero; Moments::<V>::len(d)];
        let mut extra = vec![zero; (regressors + flow_columns) * d];
        for lane in 0..V::WIDTH {
            let start = start_of_lane(lane);
            Moments::over(&mut state, d).unpack(lane, &start.packed());
            for (slot, &mean) in extra.iter_mut().zip(&start.means.as_slice()[d..]) {
                slot.lanes_mut()[lane] = mean;
            }
        }
        for j in 0..flow_columns {
            extra[(regressors + j) * d + j] = zero.splat(1.0);
        }
        let columns = 1 + regressors;
        let sums = Sums::new(zero, columns + flow_columns);
        Self { state, columns, extra, sums, steady: None, earlier_covariance: Vec::new() }
    }

    /// The columns of Φ, end to end; empty unless the start matters.
    #[inline(always)]
    pub fn flow(&self, d: usize) -> &[V] {
        &self.extra[(self.columns - 1) * d..]
    }

    /// Stops following Φ, and begins new sums. Returns the sums so far.
    #[inline(always)]
    pub fn drop_flow(&mut self, zero: V, d: usize) -> Sums<V> {
        self.extra.truncate((self.columns - 1) * d);
        std::mem::replace(&mut self.sums, Sums::new(zero, self.columns))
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

        let mut local = [tile.noise[0]; FIXED_LEN];
        let state = &mut Moments::working_on::<S>(&mut self.state, &mut local, d);
        let mut run = Run { model, tile, state, extra: &mut self.extra, sums: &mut self.sums };
        let last = match steady {
            Some(steady) => {
                run.steady_rows::<S>(steady);
                None
            }
            None => run.full_rows::<S>(pass),
        };
        Moments::write_back::<S>(&mut self.state, &local, d);

        self.steady = steady;
        if let (Some(last), Some(noise)) = (last, repeated_noise)
            && self.has_converged(d)
        {
            let mut log_variance = last.variance;
            log_variance
                .lanes_mut()
                .iter_mut()
                .for_each(|variance| *variance = variance.abs().ln());
            self.steady = Some(Steady { noise, precision: last.precision, log_variance });
        }
    }

    #[inline(always)]
    fn has_converged(&mut self, d: usize) -> bool {
        let now = Moments::over(&mut self.state, d).matrix;
        // Ratios, because products of variances could overflow.
        for i in 0..d {
            for j in 0..=i {
                let change = (now[i * d + j] - self.earlier_covariance[i * d + j]).abs();
                let floor = change.splat(f64::MIN_POSITIVE);
                let share = (change / (now[i * d + i].abs() + floor))
                    * (change / (now[j * d + j].abs() + floor));
                if !V::all(share.at_most(share.splat(CONVERGED * CONVERGED))) {
                    return false;
                }
            }
        }
        true
    }

    #[inline(always)]
    pub fn has_forgotten_start(&self, model: &Model) -> bool {
        let d = model.size;
        for (j, column) in self.flow(d).chunks_exact(d).enumerate() {
            for (i, &entry) in column.iter().enumerate() {
                let carried_variance = (entry * entry).times(model.largest_variance(j));
                let negligible = FORGOTTEN * FORGOTTEN * model.largest_variance(i);
                if !V::all(carried_variance.at_most(entry.splat(negligible))) {
                    return false;
                }
            }
        }
        true
    }
}

/// The parts of a [`Filter`] while it runs over one tile.
struct Run<'a, 'b, V> {
    model: &'a Model,
    tile: &'a Tile<V>,
    state: &'a mut Moments<'b, V>,
    extra: &'a mut [V],
    sums: &'a mut Sums<V>,
}

impl<V: Lanes> Run<'_, '_, V> {
    /// The whole Kalman filter. Returns the last row's innovation.
    #[inline(always)]
    fn full_rows<S: Shape>(&mut self, pass: Pass) -> Option<Innovation<V>> {
        let (probe, has_signs) = (pass.probe, pass.rows.has_signs);
        let Run { model, tile, .. } = *self;
        let mut running = self.sums.running;
        let mut last = None;
        for i in 0..tile.len {
            let row = tile.observation::<S>(model, i);
            let step = tile.coefficients::<S>(model, i);
            let state = &mut *self.state;
            if !stands_still::<V, S>(tile.steps[i]) {
                advance::<V, S, FORWARD>(model, step, state);
                if !self.extra.is_empty() {
                    advance_vectors::<V, S>(model, step, self.extra, state.scratch);
                }
            }
            if S::AVERAGES {
                let window = tile.windows.at::<S>(model, i);
                cross::<V, S>(model, window, state);
                if !self.extra.is_empty() {
                    cross_vectors::<V, S>(model, window, self.extra, state.scratch);
                }
            }
            let innovation = update_covariance::<V, S>(model, row, probe, state);
            let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
            if !self.extra.is_empty() {
                self.update_extra::<S>(i, surprise, innovation.precision);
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
            if !self.extra.is_empty() {
                advance_vectors::<V, S>(model, step, self.extra, state.scratch);
                if S::AVERAGES {
                    cross_vectors::<V, S>(
                        model,
                        tile.windows.at::<S>(model, 0),
                        self.extra,
                        state.scratch,
                    );
                }
                self.update_extra::<S>(i, surprise, steady.precision);
            }
            squares = (surprise * steady.precision).fma(surprise, squares);
        }
        let running = &mut self.sums.running;
        running.squares += squares;
        running.logarithms += steady.log_variance.times(tile.len as f64);
        running.count += squares.splat(tile.len as f64);
    }

    /// Updates the regressors' means and Φ at row `i`, whose value has the innovation `surprise`.
    #[inline(always)]
    fn update_extra<S: Shape>(&mut self, i: usize, surprise: V, precision: V) {
        let Run { model, tile, .. } = *self;
        let d = S::size(model);
        let row = tile.observation::<S>(model, i);
        let gain = &self.state.gain[..d];
        let (first, others) = self.sums.surprises.split_at_mut(1);
        first[0] = surprise;
        for (column, surprise) in others.iter_mut().enumerate() {
            let mean = &mut self.extra[column * d..][..d];
            let value = match tile.regressors.get(column) {
                Some(values) => values[i],
                None => precision.splat(0.0),
            };
            *surprise = update_mean::<V, S>(model, row, value, gain, mean);
        }
        self.sums.add_products(precision);
    }
}
