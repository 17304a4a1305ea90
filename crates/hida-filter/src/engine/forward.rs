//! The filter over a batch of stretches, one in each lane.

use std::ops::Range;

use nalgebra::DMatrix;

use super::lanes::{Lanes, Task, add_scaled};
use super::model::{Model, Shape};
use super::plan::Plan;
use super::recursion::advance::{FORWARD, advance, advance_vectors};
use super::recursion::coefficients::stands_still;
use super::recursion::update::{Innovation, Observation, update_covariance, update_mean};
use super::recursion::{FIXED_LEN, Moments};
use super::rows::Rows;
use super::summary::{Response, State, Summary, Totals};
use super::tile::{Tile, spans};

/// The start is forgotten once it moves the state by this share of the prior's standard deviation.
const FORGOTTEN: f64 = 1e-18;

/// The covariance has converged once a whole tile changes it by this share.
const CONVERGED: f64 = 1e-14;

pub(crate) struct Stretch<'a> {
    pub rows: Range<usize>,
    pub start: &'a State,
    /// Receives the packed state before each tile, unless empty.
    pub checkpoints: &'a mut [f64],
}

#[derive(Clone, Copy)]
pub(crate) struct Pass<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    pub plan: &'a Plan,
    /// Whether to follow the dependence on the start.
    pub track: bool,
    /// Whether to inject rounding errors; see [`super::guard`].
    pub probe: bool,
}

pub(crate) struct Forward<'a, 'b>(pub Pass<'a>, pub &'a mut [Stretch<'b>]);

impl Task for Forward<'_, '_> {
    type Output = Vec<Summary>;

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) -> Vec<Summary> {
        let Forward(pass @ Pass { model, rows, plan, .. }, stretches) = self;
        let (d, packed) = (S::size(model), model.packed_len());
        let ranges: Vec<_> = stretches.iter().map(|stretch| stretch.rows.clone()).collect();
        let tiles = ranges.iter().map(|rows| rows.len().div_ceil(plan.tile)).max().unwrap_or(0);
        let mut tile = Tile::new(zero, model, rows, plan.tile.min(rows.len()).max(1), plan.grid);
        let mut filter = Filter::new(zero, pass, stretches);
        let mut heads = None;

        for index in 0..tiles {
            let state = Moments::over(&mut filter.state, d);
            for (lane, stretch) in stretches.iter_mut().enumerate() {
                if let Some(checkpoint) =
                    stretch.checkpoints.get_mut(index * packed..(index + 1) * packed)
                {
                    state.pack(lane, checkpoint);
                }
            }
            tile.load(model, rows, &spans(&ranges, plan.tile, index));
            filter.run_tile::<S>(pass, &tile);
            if pass.track && heads.is_none() && filter.has_forgotten_start(model) {
                filter.extra.truncate(rows.regressors.len() * d);
                let rest = Sums::new(zero, filter.columns);
                heads = Some((std::mem::replace(&mut filter.sums, rest), (index + 1) * plan.tile));
            }
        }
        filter.summaries(d, stretches, heads)
    }
}

struct Filter<V> {
    state: Vec<V>,
    /// The number of data columns: the values and the regressors.
    columns: usize,
    /// The regressors' means and then, while the start matters, the columns of Φ.
    extra: Vec<V>,
    sums: Sums<V>,
    /// Set while the covariance is at its fixed point.
    steady: Option<Steady<V>>,
    earlier_covariance: Vec<V>,
}

#[derive(Clone, Copy)]
struct Steady<V> {
    noise: V,
    precision: V,
    log_variance: V,
}

impl<V: Lanes> Filter<V> {
    #[inline(never)]
    fn new(zero: V, pass: Pass, stretches: &[Stretch]) -> Self {
        let (d, regressors) = (pass.model.size, pass.rows.regressors.len());
        let vectors = regressors + if pass.track { d } else { 0 };
        let (mut state, mut extra) = (vec![zero; Moments::<V>::len(d)], vec![zero; vectors * d]);
        for lane in 0..V::WIDTH {
            let start = stretches.get(lane).unwrap_or(&stretches[0]).start;
            Moments::over(&mut state, d).unpack(lane, &start.packed());
            for (slot, &mean) in extra.iter_mut().zip(&start.means.as_slice()[d..]) {
                slot.lanes_mut()[lane] = mean;
            }
        }
        for j in 0..vectors - regressors {
            extra[(regressors + j) * d + j] = zero.splat(1.0);
        }
        let (columns, sums) = (1 + regressors, Sums::new(zero, 1 + vectors));
        Self { state, columns, extra, sums, steady: None, earlier_covariance: Vec::new() }
    }

    #[inline(always)]
    fn run_tile<S: Shape>(&mut self, pass: Pass, tile: &Tile<V>) {
        let (model, d) = (pass.model, S::size(pass.model));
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
        let (extra, sums) = (&mut self.extra[..], &mut self.sums);
        let last = match steady {
            Some(steady) => {
                steady_rows::<V, S>(model, tile, steady, state, extra, sums);
                None
            }
            None => full_rows::<V, S>(pass, tile, state, extra, sums),
        };
        Moments::write_back::<S>(&mut self.state, &local, d);

        self.steady = steady;
        if let (Some(last), Some(noise)) = (last, repeated_noise)
            && self.has_converged(d)
        {
            let mut log_variance = last.variance;
            log_variance.lanes_mut().iter_mut().for_each(|variance| *variance = variance.ln());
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
    fn has_forgotten_start(&self, model: &Model) -> bool {
        let d = model.size;
        for (j, column) in self.extra[(self.columns - 1) * d..].chunks_exact(d).enumerate() {
            for (i, &entry) in column.iter().enumerate() {
                let (from, to) = (model.stationary[(j, j)].abs(), model.stationary[(i, i)].abs());
                if !V::all(
                    (entry * entry).times(from).at_most(entry.splat(FORGOTTEN * FORGOTTEN * to)),
                ) {
                    return false;
                }
            }
        }
        true
    }

    /// `forgotten` holds the sums of the heads and their length, if the start died out.
    #[inline(never)]
    fn summaries(
        mut self,
        d: usize,
        stretches: &[Stretch],
        forgotten: Option<(Sums<V>, usize)>,
    ) -> Vec<Summary> {
        let (k, mut packed) = (self.columns, vec![0.0; d * (d + 3) / 2]);
        let summary = |(lane, stretch): (usize, &Stretch)| {
            Moments::over(&mut self.state, d).pack(lane, &mut packed);
            let mut end = State::unpacked(d, &packed);
            let extra = |column: usize, i: usize| self.extra[column * d + i].lanes()[lane];
            if k > 1 {
                end.means =
                    DMatrix::from_fn(d, k, |i, j| if j == 0 { packed[i] } else { extra(j - 1, i) });
            }
            let flow = (self.extra.len() >= k * d)
                .then(|| DMatrix::from_fn(d, d, |i, j| extra(k - 1 + j, i)));
            let (head, tail, head_len) = match &forgotten {
                Some((head, len)) => {
                    (head, self.sums.totals(lane, k), stretch.rows.len().min(*len))
                }
                None => (&self.sums, Totals::zero(k), stretch.rows.len()),
            };
            let response = Response { flow, adjoint: head.adjoint(lane, k) };
            Summary {
                start: stretch.start.clone(),
                end,
                response,
                head_len,
                head: head.totals(lane, k),
                tail,
            }
        };
        stretches.iter().enumerate().map(summary).collect()
    }
}

/// The Kalman filter over one tile. Returns the last row's innovation.
#[inline(always)]
fn full_rows<V: Lanes, S: Shape>(
    pass: Pass,
    tile: &Tile<V>,
    state: &mut Moments<V>,
    extra: &mut [V],
    sums: &mut Sums<V>,
) -> Option<Innovation<V>> {
    let (model, zero, mut last) = (pass.model, sums.running.count.splat(0.0), None);
    let mut running = sums.running;
    for i in 0..tile.len {
        let (row, step) = (tile.observation::<S>(model, i), tile.coefficients::<S>(model, i));
        if !stands_still::<V, S>(tile.steps[i]) {
            advance::<V, S, FORWARD>(model, step, state);
            if !extra.is_empty() {
                advance_vectors::<V, S>(model, step, extra, state.scratch);
            }
        }
        let innovation = update_covariance::<V, S>(model, row, pass.probe, state);
        let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
        if !extra.is_empty() {
            update_extra::<V, S>(
                model,
                (tile, i, row),
                (surprise, innovation.precision),
                state.gain,
                extra,
                sums,
            );
        }
        running.squares = (surprise * innovation.precision).fma(surprise, running.squares);
        // A product with its exponent split off replaces a logarithm for each row.
        let (mantissa, exponent) = (running.mantissa * innovation.variance).split_exponent();
        (running.mantissa, running.exponent) = (mantissa, running.exponent + exponent);
        let present = row.value.is_number();
        running.count += V::select(present, zero.splat(1.0), zero);
        running.least = V::select(present, innovation.variance.min(running.least), running.least);
        last = Some(innovation);
    }
    sums.running = running;
    last
}

/// What is left of the filter once the covariance has converged.
#[inline(always)]
fn steady_rows<V: Lanes, S: Shape>(
    model: &Model,
    tile: &Tile<V>,
    steady: Steady<V>,
    state: &mut Moments<V>,
    extra: &mut [V],
    sums: &mut Sums<V>,
) {
    let (step, mut squares) = (tile.coefficients::<S>(model, 0), steady.noise.splat(0.0));
    for i in 0..tile.len {
        let row = tile.observation::<S>(model, i);
        advance_vectors::<V, S>(model, step, state.vector, state.scratch);
        let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
        if !extra.is_empty() {
            advance_vectors::<V, S>(model, step, extra, state.scratch);
            update_extra::<V, S>(
                model,
                (tile, i, row),
                (surprise, steady.precision),
                state.gain,
                extra,
                sums,
            );
        }
        squares = (surprise * steady.precision).fma(surprise, squares);
    }
    sums.running.squares += squares;
    sums.running.logarithms += steady.log_variance.times(tile.len as f64);
    sums.running.count += squares.splat(tile.len as f64);
}

/// Updates the regressors' means and Φ, whose columns are means with all data zero.
#[inline(always)]
fn update_extra<V: Lanes, S: Shape>(
    model: &Model,
    (tile, i, row): (&Tile<V>, usize, Observation<V>),
    (surprise, precision): (V, V),
    gain: &[V],
    extra: &mut [V],
    sums: &mut Sums<V>,
) {
    let (d, columns) = (S::size(model), sums.surprises.len());
    sums.surprises[0] = surprise;
    for column in 1..columns {
        let value = if let Some(values) = tile.regressors.get(column - 1) {
            values[i]
        } else {
            surprise.splat(0.0)
        };
        let own = update_mean::<V, S>(model, row, value, gain, &mut extra[(column - 1) * d..][..d]);
        sums.surprises[column] = own;
        add_scaled(
            &mut sums.products[column * columns..][..=column],
            own * precision,
            &sums.surprises[..=column],
        );
    }
}

/// [`Totals`] in lanes, over the data columns and those of Φ.
struct Sums<V> {
    running: Running<V>,
    /// The lower triangle of Σ v vᵀ / s, except for its first entry.
    products: Vec<V>,
    surprises: Vec<V>,
}

#[derive(Clone, Copy)]
struct Running<V> {
    squares: V,
    /// Σ ln s is ln(mantissa) + exponent · ln 2 + logarithms.
    mantissa: V,
    exponent: V,
    logarithms: V,
    count: V,
    least: V,
}

impl<V: Lanes> Sums<V> {
    #[inline(always)]
    fn new(zero: V, columns: usize) -> Self {
        let (mantissa, least) = (zero.splat(1.0), zero.splat(f64::MAX));
        let running = Running {
            squares: zero,
            mantissa,
            exponent: zero,
            logarithms: zero,
            count: zero,
            least,
        };
        Self { running, products: vec![zero; columns * columns], surprises: vec![zero; columns] }
    }

    fn product(&self, lane: usize, i: usize, j: usize) -> f64 {
        let at = i.max(j) * self.surprises.len() + i.min(j);
        if at == 0 { &self.running.squares } else { &self.products[at] }.lanes()[lane]
    }

    fn totals(&self, lane: usize, columns: usize) -> Totals {
        let Running { mantissa, exponent, logarithms, count, least, .. } = &self.running;
        let [mantissa, exponent, logarithms, count, least] =
            [mantissa, exponent, logarithms, count, least].map(|sum| sum.lanes()[lane]);
        Totals {
            products: DMatrix::from_fn(columns, columns, |i, j| self.product(lane, i, j)),
            log_determinant: mantissa.ln() + exponent * std::f64::consts::LN_2 + logarithms,
            count: count as usize,
            least_variance: least,
        }
    }

    fn adjoint(&self, lane: usize, columns: usize) -> State {
        let d = self.surprises.len() - columns;
        State {
            means: DMatrix::from_fn(d, columns, |i, j| -self.product(lane, columns + i, j)),
            covariance: DMatrix::from_fn(d, d, |i, j| self.product(lane, columns + i, columns + j)),
        }
    }
}
