//! The filter over one tile, recorded for the adjoint to read in reverse.

use super::harvest::Harvest;
use super::lanes::{Lanes, dot, outlined};
use super::model::Model;
use super::recursion::absorb::Recorded;
use super::recursion::advance::{FORWARD, advance, advance_vectors};
use super::recursion::coefficients::stands_still;
use super::recursion::update::{Innovation, Observation, read, update_covariance, update_mean};
use super::recursion::window::{begin, finish};
use super::recursion::{self, Moments, Snapshot, multiply};
use super::shape::Shape;
use super::tile::Tile;

/// An entry for each row in each field. Fields that the harvest does not need are empty.
pub(super) struct Tape<V> {
    pub updates: Vec<Recorded<V>>,
    pub gains: Vectors<V>,
    /// The filtered distribution of the functional, or of the row's readout. For
    /// [`Harvest::Ahead`], that of its value before the update.
    pub marginals: Vec<Marginal<V>>,
    /// Its filtered covariance with the state.
    pub cross_covariances: Vectors<V>,
    /// What the harvest's variance would be without the later rows.
    pub before_smoothing: Vec<V>,
    /// The state before the step to the row, for the gradient of dense dynamics.
    pub previous: Snapshots<V>,
    /// The state after the step, for any gradient. A window has begun by then.
    pub predicted: Snapshots<V>,
    /// The state after a window's span, for its gradient.
    pub advanced: Snapshots<V>,
    /// The state after the update, for [`Harvest::States`].
    pub filtered: Snapshots<V>,
    functional: FunctionalInLanes<V>,
}

#[derive(Clone, Copy)]
pub(super) struct Marginal<V> {
    pub mean: V,
    pub variance: V,
}

impl<V: Lanes> Tape<V> {
    /// For tiles of up to `capacity` rows.
    #[inline(never)]
    pub fn new(zero: V, model: &Model, harvest: Harvest, capacity: usize) -> Self {
        let d = model.size;
        let rows_if = |is_needed: bool| if is_needed { capacity } else { 0 };
        let snapshots_if =
            |is_needed| Snapshots(vec![zero; rows_if(is_needed) * Snapshot::<V>::len(d)]);
        let marginals = rows_if(matches!(
            harvest,
            Harvest::Marginal(_)
                | Harvest::Means
                | Harvest::LeaveOneOut
                | Harvest::Ahead
                | Harvest::Sites { .. }
        ));
        Self {
            updates: vec![Recorded { weighted: zero, precision: zero, pivot_kept: zero }; capacity],
            gains: Vectors(vec![zero; capacity * d]),
            marginals: vec![Marginal { mean: zero, variance: zero }; marginals],
            cross_covariances: Vectors(vec![zero; marginals * d]),
            before_smoothing: vec![zero; marginals],
            previous: snapshots_if(harvest.is_gradient() && model.dense.is_some()),
            predicted: snapshots_if(harvest.is_gradient()),
            advanced: snapshots_if(harvest.is_gradient() && model.averaging.is_some()),
            filtered: snapshots_if(matches!(harvest, Harvest::States)),
            functional: FunctionalInLanes::new(zero, harvest),
        }
    }

    /// Filters the tile from the [`Moments`] in `start`, which it may overwrite.
    #[inline(always)]
    pub fn record<S: Shape>(
        &mut self,
        model: &Model,
        harvest: Harvest,
        tile: &Tile<V>,
        start: &mut [V],
    ) {
        let d = S::size(model);
        let mut local = recursion::local(tile.noise[0]);
        let state = &mut Moments::working_on::<S>(start, &mut local, d);
        for (i, update) in self.updates[..tile.len].iter_mut().enumerate() {
            let row = tile.observation::<S>(model, i);
            if !stands_still::<V, S>(tile.steps[i]) {
                if harvest.is_gradient() && S::dense(model).is_some() {
                    self.previous.save(i, state);
                }
                advance::<V, S, FORWARD>(model, tile.coefficients::<S>(model, i), state);
            }
            if S::AVERAGES {
                begin::<V, S>(model, tile.windows.at::<S>(model, i), state);
            }
            if harvest.is_gradient() {
                self.predicted.save(i, state);
            }
            if S::AVERAGES {
                let window = tile.windows.at::<S>(model, i);
                advance::<V, S, FORWARD>(model, window.span.coefficients, state);
                if harvest.is_gradient() {
                    self.advanced.save(i, state);
                }
                finish::<V, S>(model, window, state);
            }

            let innovation = update_covariance::<V, S>(model, row, false, state);
            if let Harvest::Ahead = harvest {
                self.marginals[i] = Marginal {
                    mean: read::<V, S>(model, row.readout, state.vector),
                    variance: row.noise + read::<V, S>(model, row.readout, state.cross),
                };
            }
            let surprise = update_mean::<V, S>(model, row, row.value, state.gain, state.vector);
            self.gains.row_mut(i, d).copy_from_slice(state.gain);
            *update = Recorded {
                weighted: surprise * innovation.precision,
                precision: innovation.precision,
                pivot_kept: innovation.pivot_kept,
            };

            match harvest {
                Harvest::Marginal(Some(_)) => {
                    let cross = self.cross_covariances.row_mut(i, d);
                    self.marginals[i] = self.functional.marginal(state, cross);
                    self.before_smoothing[i] = self.marginals[i].variance;
                }
                Harvest::Marginal(None)
                | Harvest::Means
                | Harvest::LeaveOneOut
                | Harvest::Sites { .. } => {
                    let cross = self.cross_covariances.row_mut(i, d);
                    self.marginals[i] =
                        marginal_of_readout::<V, S>(model, row, innovation, state, cross);
                    self.before_smoothing[i] = match harvest {
                        Harvest::LeaveOneOut => {
                            row.noise + read::<V, S>(model, row.readout, state.cross)
                        }
                        _ => self.marginals[i].variance,
                    };
                }
                Harvest::States => self.filtered.save(i, state),
                Harvest::Adjoints
                | Harvest::Weights
                | Harvest::Ahead
                | Harvest::Gradient { .. } => {}
            }
        }
    }

    /// The same for a [steady](super::steady) tile. Only what depends on the values is written again.
    #[inline(never)]
    pub fn record_means<S: Shape>(
        &mut self,
        model: &Model,
        harvest: Harvest,
        tile: &Tile<V>,
        start: &mut [V],
    ) {
        outlined!(start[0], {
            let d = S::size(model);
            let mut local = recursion::local(tile.noise[0]);
            let state = Moments::working_on::<S>(start, &mut local, d);
            let step = tile.coefficients::<S>(model, 0);
            for (i, update) in self.updates[..tile.len].iter_mut().enumerate() {
                let row = tile.observation::<S>(model, i);
                advance_vectors::<V, S>(model, step, state.vector, state.scratch);
                if harvest.is_gradient() {
                    self.predicted.save_mean(i, state.vector);
                }
                let surprise =
                    update_mean::<V, S>(model, row, row.value, self.gains.row(i, d), state.vector);
                update.weighted = surprise * update.precision;
                if let Some(marginal) = self.marginals.get_mut(i) {
                    marginal.mean = match harvest {
                        Harvest::Marginal(Some(_)) => dot(state.vector, &self.functional.weights),
                        _ => read::<V, S>(model, row.readout, state.vector),
                    };
                }
            }
        })
    }
}

/// A vector for each row. The size is an argument, so that it is a constant in a fixed shape.
pub(super) struct Vectors<V>(Vec<V>);

impl<V> Vectors<V> {
    #[inline(always)]
    pub fn row(&self, row: usize, size: usize) -> &[V] {
        &self.0[row * size..][..size]
    }

    #[inline(always)]
    fn row_mut(&mut self, row: usize, size: usize) -> &mut [V] {
        &mut self.0[row * size..][..size]
    }
}

/// A state for each row.
pub(super) struct Snapshots<V>(Vec<V>);

impl<V: Lanes> Snapshots<V> {
    #[inline(always)]
    pub fn row(&self, row: usize, size: usize) -> Snapshot<'_, V> {
        let len = Snapshot::<V>::len(size);
        Snapshot::over(&self.0[row * len..][..len], size)
    }

    #[inline(always)]
    fn save_mean(&mut self, row: usize, mean: &[V]) {
        self.0[row * Snapshot::<V>::len(mean.len())..][..mean.len()].copy_from_slice(mean);
    }

    #[inline(always)]
    fn save(&mut self, row: usize, state: &Moments<V>) {
        let len = Snapshot::<V>::len(state.vector.len());
        state.write_snapshot(&mut self.0[row * len..][..len]);
    }
}

/// The harvest's functional, or empty vectors.
struct FunctionalInLanes<V> {
    weights: Vec<V>,
    offset: Vec<V>,
}

impl<V: Lanes> FunctionalInLanes<V> {
    fn new(zero: V, harvest: Harvest) -> Self {
        let Harvest::Marginal(Some(functional)) = harvest else {
            return Self { weights: Vec::new(), offset: Vec::new() };
        };
        let in_lanes = |entries: &[f64]| entries.iter().map(|&entry| zero.splat(entry)).collect();
        Self { weights: in_lanes(&functional.weights), offset: in_lanes(&functional.offset) }
    }

    /// Also writes the covariance with the state to `cross`.
    #[inline(always)]
    fn marginal(&self, state: &Moments<V>, cross: &mut [V]) -> Marginal<V> {
        multiply(state.matrix, &self.weights, cross);
        for j in 0..cross.len() {
            cross[j] += self.offset[j];
        }
        Marginal { mean: dot(state.vector, &self.weights), variance: dot(&self.weights, cross) }
    }
}

/// The same for the row's own readout h. An update scales P h by noise / s, where s is the
/// innovation's variance; reading P h from the updated covariance would cancel.
#[inline(always)]
fn marginal_of_readout<V: Lanes, S: Shape>(
    model: &Model,
    row: Observation<V>,
    innovation: Innovation<V>,
    state: &Moments<V>,
    cross: &mut [V],
) -> Marginal<V> {
    let kept =
        V::select(row.value.is_number(), row.noise * innovation.precision, row.noise.splat(1.0));
    for j in 0..cross.len() {
        cross[j] = kept * state.cross[j];
    }
    Marginal {
        mean: read::<V, S>(model, row.readout, state.vector),
        variance: kept * read::<V, S>(model, row.readout, state.cross),
    }
}
