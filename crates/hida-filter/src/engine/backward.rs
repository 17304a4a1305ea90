//! The backward pass over runs of rows, one in each lane.
//!
//! Each tile is filtered again from its checkpoint onto a tape, which the adjoint then reads in reverse.

use std::ops::Range;

use nalgebra::DMatrix;

use super::grid::Grid;
use super::lanes::{Lanes, Task, dot};
use super::model::{Model, Shape};
use super::recursion::absorb::{Influence, Recorded, absorb};
use super::recursion::advance::{BACKWARD, FORWARD, advance};
use super::recursion::coefficients::stands_still;
use super::recursion::sensitivity::{SUMS_PER_TERM, Slopes, accumulate};
use super::recursion::update::{Innovation, Observation, read, update_covariance, update_mean};
use super::recursion::{FIXED_LEN, Moments, multiply};
use super::rows::{Rows, Tile, spans};

/// A linear function cᵀx of the state.
#[derive(Clone, Debug)]
pub(crate) struct Functional {
    pub weights: Vec<f64>,
    /// Its covariance with the state is P c plus this. It is zero except for derivatives of kernels
    /// whose kinks cancel between terms: their noise increments have no variance, but do have covariance.
    pub offset: Vec<f64>,
}

/// What a backward pass computes.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Harvest<'a> {
    /// Only the adjoint at the end of each tile.
    Adjoints,
    /// A [`Gradient`]. With readouts, also each row's entry of C⁻¹y.
    Gradient,
    /// For each row, the posterior mean and variance of a functional, or else of the row's own readout.
    Marginal(Option<&'a Functional>),
    /// For each row, the mean and variance of its value given all the others.
    LeaveOneOut,
    /// For each row, the filtered mean and whole covariance, then the whole adjoint.
    States,
}

impl Harvest<'_> {
    /// How many numbers each row yields.
    pub fn columns(self, model: &Model) -> usize {
        let d = model.size;
        match self {
            Self::Gradient if model.readouts.is_some() => 1,
            Self::Adjoints | Self::Gradient => 0,
            Self::Marginal(_) | Self::LeaveOneOut => 2,
            Self::States => 2 * (d + d * d),
        }
    }

    /// Space for the columns of `rows` rows.
    pub fn buffers(self, model: &Model, rows: usize) -> Vec<Vec<f64>> {
        (0..self.columns(model)).map(|_| vec![0.0; rows]).collect()
    }

    /// How many numbers each row leaves on the tape.
    #[inline(always)]
    fn record_len<S: Shape>(self, model: &Model) -> usize {
        let d = S::size(model);
        let own = match self {
            Self::Adjoints => 0,
            Self::Gradient if S::dense(model).is_some() => 2 * (d + d * d),
            Self::Gradient | Self::States => d + d * d,
            Self::Marginal(_) | Self::LeaveOneOut => d + 2,
        };
        d + 3 + own
    }
}

/// Derivatives of the log-likelihood, summed over rows.
#[derive(Clone, Debug)]
pub(crate) struct Gradient {
    /// [`SUMS_PER_TERM`] for each term, or ∂ℓ/∂F for dense dynamics; then those for the noise variance and the mean.
    pub sums: Vec<f64>,
    /// A column for each readout: ∂ℓ/∂h, and then the derivative for its noise variance.
    pub readouts: DMatrix<f64>,
}

impl std::ops::Add for Gradient {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            sums: self.sums.iter().zip(other.sums).map(|(own, other)| own + other).collect(),
            readouts: self.readouts + other.readouts,
        }
    }
}

/// Consecutive rows whose filter states and final adjoint are known.
pub(crate) struct Leg<'a> {
    pub rows: Range<usize>,
    /// The packed state before each tile.
    pub checkpoints: &'a [f64],
    /// The packed adjoint after the last row.
    pub end: &'a [f64],
    /// Receives the packed adjoint after each tile, unless empty.
    pub adjoints: &'a mut [f64],
    /// Receives each column of the harvest.
    pub columns: Vec<&'a mut [f64]>,
}

#[derive(Clone, Copy)]
pub(crate) struct Sweep<'a> {
    pub model: &'a Model,
    pub rows: &'a Rows<'a>,
    pub tile: usize,
    pub grid: Option<Grid>,
    pub harvest: Harvest<'a>,
}

pub(crate) struct Backward<'a, 'b>(pub Sweep<'a>, pub &'a mut [Leg<'b>]);

impl Task for Backward<'_, '_> {
    type Output = Gradient;

    #[inline(always)]
    fn run<V: Lanes, S: Shape>(self, zero: V) -> Gradient {
        let Backward(sweep @ Sweep { model, rows, harvest, .. }, legs) = self;
        let (d, packed) = (S::size(model), model.packed_len());
        let capacity =
            legs.iter().map(|leg| leg.rows.len().min(sweep.tile)).max().unwrap_or(0).max(1);
        let mut tile = Tile::new(zero, model, rows, capacity, sweep.grid);
        let mut work =
            Workspace::new(zero, model, harvest, capacity, harvest.record_len::<S>(model));
        let readouts = DMatrix::zeros(
            d + 1,
            if work.by_readout.is_empty() { 0 } else { model.readout_count() },
        );
        let mut gradient = Gradient { sums: vec![0.0; work.sums.len()], readouts };

        for batch in legs.chunks_mut(V::WIDTH) {
            let ranges: Vec<_> = batch.iter().map(|leg| leg.rows.clone()).collect();
            let tiles =
                ranges.iter().map(|rows| rows.len().div_ceil(sweep.tile)).max().unwrap_or(0);
            for lane in 0..V::WIDTH {
                Moments::over(&mut work.adjoint, d)
                    .unpack(lane, batch.get(lane).unwrap_or(&batch[0]).end);
            }
            for index in (0..tiles).rev() {
                let at = index * packed..(index + 1) * packed;
                for lane in 0..V::WIDTH {
                    let leg = &mut batch[if lane < ranges.len() { lane } else { 0 }];
                    if let Some(checkpoint) = leg.checkpoints.get(at.clone()) {
                        Moments::over(&mut work.state, d).unpack(lane, checkpoint);
                    }
                    if let Some(out) = leg.adjoints.get_mut(at.clone()) {
                        Moments::over(&mut work.adjoint, d).pack(lane, out);
                    }
                }
                let spans = spans(&ranges, sweep.tile, index);
                tile.load(model, rows, &spans);
                work.record::<S>(model, harvest, &tile);
                work.unwind::<S>(sweep, &tile);
                work.deliver(batch, &spans);
                if S::GENERAL {
                    work.add_by_readout(rows, &spans[..batch.len()], &mut gradient.readouts);
                }
            }
            for (total, sum) in gradient.sums.iter_mut().zip(&mut work.sums) {
                *total += std::mem::replace(sum, zero).lanes()[..batch.len()].iter().sum::<f64>();
            }
        }
        gradient
    }
}

struct Workspace<V> {
    state: Vec<V>,
    adjoint: Vec<V>,
    tape: Vec<V>,
    /// The harvest's columns, row by row.
    yielded: Vec<V>,
    /// The functional's weights and offset.
    functional: Vec<V>,
    /// Each row's share of [`Gradient::readouts`].
    by_readout: Vec<V>,
    w: Vec<V>,
    sums: Vec<V>,
}

impl<V: Lanes> Workspace<V> {
    #[inline(never)]
    fn new(zero: V, model: &Model, harvest: Harvest, capacity: usize, record_len: usize) -> Self {
        let (d, mut functional) = (model.size, Vec::new());
        if let Harvest::Marginal(Some(Functional { weights, offset })) = harvest {
            for &entry in weights.iter().chain(offset) {
                functional.push(zero.splat(entry));
            }
        }
        Self {
            state: vec![zero; Moments::<V>::len(d)],
            adjoint: vec![zero; Moments::<V>::len(d)],
            tape: vec![zero; capacity * record_len],
            yielded: vec![zero; capacity * harvest.columns(model)],
            functional,
            by_readout: vec![
                zero;
                if let (Harvest::Gradient, Some(_)) = (harvest, &model.readouts) {
                    capacity * (d + 1)
                } else {
                    0
                }
            ],
            w: vec![zero; d * d],
            sums: vec![
                zero;
                model.dense.as_ref().map_or(SUMS_PER_TERM * model.blocks.len(), |_| d * d)
                    + 2
            ],
        }
    }

    /// Filters the tile. Each row's record is its gain, three scalars and what the harvest needs.
    #[inline(always)]
    fn record<S: Shape>(&mut self, model: &Model, harvest: Harvest, tile: &Tile<V>) {
        let d = S::size(model);
        let (mut local, len) = ([tile.noise[0]; FIXED_LEN], Moments::<V>::len(d));
        if S::FIXED {
            local[..len].copy_from_slice(&self.state);
        }
        let state =
            &mut Moments::over(if S::FIXED { &mut local[..] } else { &mut self.state[..] }, d);
        for (i, record) in
            self.tape.chunks_exact_mut(harvest.record_len::<S>(model)).take(tile.len).enumerate()
        {
            let (common, own) = record.split_at_mut(d + 3);
            let row = tile.observation::<S>(model, i);
            if !stands_still::<V, S>(tile.steps[i]) {
                if let (Harvest::Gradient, Some(_)) = (harvest, S::dense(model)) {
                    state.copy_whole(&mut own[d + d * d..]);
                }
                advance::<V, S, FORWARD>(model, tile.coefficients::<S>(model, i), state);
            }
            if let Harvest::Gradient = harvest {
                state.copy_whole(own);
            }
            let innovation = update_covariance::<V, S>(model, row, false, state);
            let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
            common[..d].copy_from_slice(state.gain);
            (common[d], common[d + 1], common[d + 2]) =
                (surprise * innovation.precision, innovation.precision, innovation.pivot_kept);
            match harvest {
                Harvest::Marginal(Some(_)) => record_functional(&self.functional, state, own),
                Harvest::Marginal(None) | Harvest::LeaveOneOut => {
                    record_readout::<V, S>(model, row, innovation, state, own)
                }
                Harvest::States => state.copy_whole(own),
                Harvest::Adjoints | Harvest::Gradient => {}
            }
        }
    }

    /// Carries the adjoint from the end of the tile to its start, harvesting on the way.
    #[inline(always)]
    fn unwind<S: Shape>(&mut self, sweep: Sweep, tile: &Tile<V>) {
        let Sweep { model, harvest, .. } = sweep;
        let (d, zero) = (S::size(model), tile.noise[0].splat(0.0));
        let (mut local, mut local_w, len) =
            ([zero; FIXED_LEN], [zero; FIXED_LEN], Moments::<V>::len(d));
        if S::FIXED {
            local[..len].copy_from_slice(&self.adjoint);
        }
        let adjoint =
            &mut Moments::over(if S::FIXED { &mut local[..] } else { &mut self.adjoint[..] }, d);
        let w = if S::FIXED { &mut local_w[..d * d] } else { &mut self.w[..] };
        let (record_len, columns) = (harvest.record_len::<S>(model), harvest.columns(model));
        let (mut by_noise, mut by_mean) = (zero, zero);

        for i in (0..tile.len).rev() {
            let (common, own) = self.tape[i * record_len..][..record_len].split_at(d + 3);
            let (row, out) =
                (tile.observation::<S>(model, i), &mut self.yielded[i * columns..][..columns]);
            match harvest {
                Harvest::Marginal(_) | Harvest::LeaveOneOut => {
                    multiply(adjoint.matrix, own, adjoint.cross);
                    out[0] = own[d] + dot(adjoint.vector, own);
                    // Rounding may take an exactly known value's variance just below zero.
                    out[1] = zero.max(own[d + 1] - dot(adjoint.cross, own));
                }
                Harvest::States => {
                    out[..d + d * d].copy_from_slice(own);
                    adjoint.copy_whole(&mut out[d + d * d..]);
                }
                Harvest::Adjoints | Harvest::Gradient => {}
            }

            let recorded = Recorded {
                gain: &common[..d],
                weighted: common[d],
                precision: common[d + 1],
                pivot_kept: common[d + 2],
                readout: row.readout,
            };
            let influence @ Influence { weight, precision } =
                absorb::<V, S>(model, recorded, adjoint);
            by_noise += weight.fma(weight, -precision);
            by_mean += weight;
            if let (true, Harvest::Gradient) = (S::GENERAL, harvest) {
                let shares = &mut self.by_readout[i * (d + 1)..][..=d];
                Slopes::by_readout(adjoint, own, row.readout, influence, shares);
                (out[0], shares[d]) = (weight, weight.fma(weight, -precision).times(0.5));
            }
            if let Harvest::LeaveOneOut = harvest {
                let present = row.value.is_number();
                out[0] = V::select(present, row.value - weight / precision, out[0]);
                out[1] = V::select(present, zero.splat(1.0) / precision, out[1] + row.noise);
            }

            if !stands_still::<V, S>(tile.steps[i]) {
                let coefficients = tile.coefficients::<S>(model, i);
                if let Harvest::Gradient = harvest {
                    let (step, slopes) = (
                        tile.steps[if tile.on_grid { 0 } else { i }],
                        Slopes::new(adjoint, own, w),
                    );
                    match S::dense(model) {
                        Some(_) => slopes.add_by_drift(
                            model,
                            step,
                            coefficients,
                            &own[d + d * d..],
                            &mut self.sums,
                        ),
                        None => {
                            accumulate::<V, S>(model, step, coefficients, slopes, &mut self.sums)
                        }
                    }
                }
                advance::<V, S, BACKWARD>(model, coefficients, adjoint);
            }
        }
        if let [.., noise, mean] = &mut self.sums[..] {
            (*noise, *mean) = (by_noise.fma(zero.splat(0.5), *noise), *mean + by_mean);
        }
        if S::FIXED {
            self.adjoint.copy_from_slice(&local[..len]);
        }
    }

    #[inline(never)]
    fn add_by_readout(&self, rows: &Rows, spans: &[Range<usize>], totals: &mut DMatrix<f64>) {
        let len = totals.nrows();
        for (lane, span) in spans.iter().enumerate() {
            for (row, shares) in span.clone().zip(self.by_readout.chunks_exact(len)) {
                let own = &mut totals.as_mut_slice()[rows.readout_of(row) * len..][..len];
                own.iter_mut().zip(shares).for_each(|(total, share)| *total += share.lanes()[lane]);
            }
        }
    }

    #[inline(never)]
    fn deliver(&self, legs: &mut [Leg], spans: &[Range<usize>]) {
        for (lane, (leg, span)) in legs.iter_mut().zip(spans).enumerate() {
            let columns = leg.columns.len();
            for (column, out) in leg.columns.iter_mut().enumerate() {
                let out = &mut out[span.start - leg.rows.start..span.end - leg.rows.start];
                for (slot, row) in out.iter_mut().zip(self.yielded.chunks_exact(columns)) {
                    *slot = row[column].lanes()[lane];
                }
            }
        }
    }
}

/// Records a functional's filtered covariance with the state, its mean and its variance.
#[inline(always)]
fn record_functional<V: Lanes>(functional: &[V], state: &Moments<V>, out: &mut [V]) {
    let d = state.vector.len();
    let (weights, offset) = functional[..2 * d].split_at(d);
    multiply(state.matrix, weights, &mut out[..d]);
    for j in 0..d {
        out[j] += offset[j];
    }
    (out[d], out[d + 1]) = (dot(state.vector, weights), dot(weights, out));
}

/// The same for the row's own readout, from P⁺h = g · noise / s.
#[inline(always)]
fn record_readout<V: Lanes, S: Shape>(
    model: &Model,
    row: Observation<V>,
    innovation: Innovation<V>,
    state: &Moments<V>,
    out: &mut [V],
) {
    let d = state.vector.len();
    let kept =
        V::select(row.value.is_number(), row.noise * innovation.precision, row.noise.splat(1.0));
    for j in 0..d {
        out[j] = kept * state.cross[j];
    }
    out[d] = read::<V, S>(model, row.readout, state.vector);
    out[d + 1] = kept * read::<V, S>(model, row.readout, state.cross);
}
