//! The adjoint (r, N) over one tile, from its last row to its first, harvesting on the way.

use super::gradient::GradientSums;
use super::harvest::Harvest;
use super::lanes::{Lanes, dot, outlined};
use super::model::Model;
use super::recursion::absorb::{Influence, absorb, absorb_vector};
use super::recursion::advance::{BACKWARD, advance, move_vectors};
use super::recursion::coefficients::stands_still;
use super::recursion::sensitivity::{
    Slopes, add_by_any_terms, add_by_means, add_by_terms, by_readout,
};
use super::recursion::symmetric::subtract_outer;
use super::recursion::update::Observation;
use super::recursion::window::empty_slots;
use super::recursion::window_slopes::{Crossed, by_time_in_slots, cross_backwards};
use super::recursion::{self, Moments, Snapshot, multiply};
use super::shape::{Mixture, Shape};
use super::tape::{Marginal, Tape};
use super::tile::Tile;

pub(super) struct Unwinder<V> {
    /// The [`Moments`] of the adjoint: after the tile's last row, and once unwound, before its first step.
    pub adjoint: Vec<V>,
    /// The harvest's columns, row by row.
    pub yielded: Vec<V>,
    pub sums: GradientSums<V>,
    /// Space for [`Slopes::w`].
    w: Vec<V>,
    /// Once a tile is steady, space for [`Slopes::by_means`] and for the adjoint before an update.
    by_means: Vec<V>,
    absorbed: Vec<V>,
}

impl<V: Lanes> Unwinder<V> {
    /// For tiles of up to `capacity` rows.
    #[inline(never)]
    pub fn new(zero: V, model: &Model, harvest: Harvest, capacity: usize) -> Self {
        let d = model.size;
        Self {
            adjoint: vec![zero; Moments::<V>::len(d)],
            yielded: vec![zero; capacity * harvest.columns(model)],
            sums: GradientSums::new(zero, model, if harvest.is_gradient() { capacity } else { 0 }),
            w: vec![zero; d * d],
            by_means: Vec::new(),
            absorbed: Vec::new(),
        }
    }

    #[inline(always)]
    pub fn unwind<S: Shape>(
        &mut self,
        model: &Model,
        harvest: Harvest,
        tile: &Tile<V>,
        tape: &Tape<V>,
    ) {
        let d = S::size(model);
        let columns = harvest.columns(model);
        let zero = tile.noise[0].splat(0.0);
        let mut local = recursion::local(zero);
        let adjoint = &mut Moments::working_on::<S>(&mut self.adjoint, &mut local, d);
        let mut local_w = recursion::local(zero);
        let w = if S::FIXED { &mut local_w.as_flattened_mut()[..d * d] } else { &mut self.w[..] };
        let sums = &mut self.sums;
        let mut twice_by_noise = zero;
        let mut by_mean = zero;

        for (i, &update) in tape.updates[..tile.len].iter().enumerate().rev() {
            let row = tile.observation::<S>(model, i);
            let out = &mut self.yielded[i * columns..][..columns];
            match harvest {
                Harvest::Marginal(_) | Harvest::LeaveOneOut | Harvest::Sites { .. } => {
                    let cross = tape.cross_covariances.row(i, d);
                    write_marginal(smoothed(tape.marginals[i], cross, adjoint), out);
                }
                Harvest::Means => out[0] = smoothed_mean(tape, i, adjoint.vector),
                Harvest::Ahead => write_marginal(tape.marginals[i], out),
                Harvest::States => write_states(tape.filtered.row(i, d), adjoint, out),
                Harvest::Adjoints | Harvest::Weights | Harvest::Gradient { .. } => {}
            }

            let influence = absorb::<V, S>(model, row, update, tape.gains.row(i, d), adjoint);
            match harvest {
                Harvest::Weights => out[0] = influence.weight,
                Harvest::Sites { .. } => {
                    if let [_, _, weight, signs @ ..] = out {
                        *weight = influence.weight;
                        signs.fill(update.precision);
                    }
                }
                Harvest::Gradient { by_row } => {
                    twice_by_noise += influence.twice_by_noise();
                    by_mean += influence.weight;
                    if by_row && let [weight, by_noise, _] = out {
                        *weight = influence.weight;
                        *by_noise = influence.twice_by_noise().times(0.5);
                    }
                    if S::GENERAL {
                        let share = &mut sums.readout_vectors[i * d..][..d];
                        by_readout(adjoint, tape.predicted.row(i, d), row, influence, share);
                        sums.readout_noise[i] = influence.twice_by_noise().times(0.5);
                    }
                }
                Harvest::LeaveOneOut => {
                    let smoothed = Marginal { mean: out[0], variance: out[1] };
                    write_marginal(left_out(row, influence, smoothed), out);
                }
                Harvest::Adjoints
                | Harvest::Ahead
                | Harvest::Marginal(_)
                | Harvest::Means
                | Harvest::States => {}
            }

            if stands_still::<V, S>(tile.steps[i]) {
                continue;
            }
            if S::AVERAGES {
                let crossed = harvest.is_gradient().then(|| Crossed {
                    slopes: tile.windows.slopes_at::<S>(model, i),
                    begun: tape.predicted.row(i, d),
                    advanced: tape.advanced.row(i, d),
                });
                let window = tile.windows.at::<S>(model, i);
                cross_backwards::<V, S>(model, window, crossed, adjoint, w, &mut sums.terms);
            }
            let step = tile.step::<S>(model, i);
            if harvest.is_gradient() {
                let slopes = Slopes::new(adjoint, tape.predicted.row(i, d), w);
                if S::dense(model).is_some() {
                    let previous = tape.previous.row(i, d);
                    slopes.add_by_drift(model, step, previous, &mut sums.drift);
                } else {
                    let found = add_by_terms::<V, S>(model, step, slopes, &mut sums.terms);
                    if let [_, _, by_step] = out {
                        *by_step = found;
                        if S::AVERAGES {
                            let window = tile.windows.at::<S>(model, i);
                            *by_step += by_time_in_slots::<V, S>(model, window, slopes);
                        }
                    }
                }
            }
            if S::AVERAGES {
                empty_slots::<V, S>(model, tile.windows.at::<S>(model, i), adjoint);
            }
            advance::<V, S, BACKWARD>(model, step.coefficients, adjoint);
        }

        sums.noise_variance = twice_by_noise.fma(zero.splat(0.5), sums.noise_variance);
        sums.mean += by_mean;
        Moments::write_back::<S>(&mut self.adjoint, &local, d);
    }

    /// The same for r alone, which is all that [`Harvest::Means`] needs. Any other harvest must be [steady](super::steady):
    /// its variances stay as the last tile left them.
    #[inline(never)]
    pub fn unwind_vector<S: Shape>(
        &mut self,
        model: &Model,
        harvest: Harvest,
        tile: &Tile<V>,
        tape: &Tape<V>,
    ) {
        outlined!(tile.noise[0], {
            let (d, columns, zero) =
                (S::size(model), harvest.columns(model), tile.noise[0].splat(0.0));
            if harvest.is_gradient() {
                self.w.fill(zero);
                self.by_means.clear();
                self.by_means.resize(d * d, zero);
            }
            let mut local = recursion::local(zero);
            let adjoint = &mut Moments::working_on::<S>(&mut self.adjoint, &mut local, d);
            let (mut weights, mut squares) = (zero, zero);
            for (i, &update) in tape.updates[..tile.len].iter().enumerate().rev() {
                let out = &mut self.yielded[i * columns..][..columns];
                if let Harvest::Marginal(_) | Harvest::Means = harvest {
                    out[0] = smoothed_mean(tape, i, adjoint.vector);
                }
                let weight = absorb_vector::<V, S>(model, update, tape.gains.row(i, d), adjoint);
                match harvest {
                    Harvest::Weights => out[0] = weight,
                    Harvest::LeaveOneOut => out[0] = tile.values[i] - weight * out[1],
                    Harvest::Gradient { .. } => {
                        (weights, squares) = (weights + weight, weight.fma(weight, squares));
                        subtract_outer::<V, S>(
                            &mut self.w[..d * d],
                            adjoint.vector,
                            adjoint.vector,
                        );
                        add_by_means(
                            adjoint.vector,
                            tape.predicted.row(i, d).mean,
                            &mut self.by_means[..d * d],
                        );
                    }
                    _ => {}
                }
                move_vectors::<V, S, BACKWARD>(
                    model,
                    tile.coefficients::<S>(model, i),
                    adjoint.vector,
                    adjoint.scratch,
                );
            }
            Moments::write_back::<S>(&mut self.adjoint, &local, d);
            if harvest.is_gradient() {
                self.sums.mean += weights;
                self.add_steady_gradient(model, tile, tape, squares);
            }
        })
    }

    /// The gradient is linear in W, so a steady tile adds its rows at once. `w` holds −Σ r rᵀ, and `squares` is the sum
    /// of the squared weights.
    #[inline(never)]
    fn add_steady_gradient(&mut self, model: &Model, tile: &Tile<V>, tape: &Tape<V>, squares: V) {
        outlined!(squares, {
            let (d, count) = (model.size, tile.len as f64);
            self.absorbed.clone_from(&self.adjoint);
            let absorbed = &mut Moments::over(&mut self.absorbed, d);
            let row = tile.observation::<Mixture>(model, 0);
            let influence =
                absorb::<V, Mixture>(model, row, tape.updates[0], tape.gains.row(0, d), absorbed);
            self.sums.noise_variance += (squares - influence.precision.times(count)).times(0.5);
            for i in 0..d {
                for j in 0..i + 1 {
                    let entry = -(self.w[i * d + j] + absorbed.matrix[i * d + j].times(count));
                    (self.w[i * d + j], self.w[j * d + i]) = (entry, entry);
                }
            }
            let (predicted, by_means) = (tape.predicted.row(0, d), Some(&self.by_means[..]));
            let slopes = Slopes { r: absorbed.vector, w: &self.w, predicted, by_means };
            add_by_any_terms(model, tile.step::<Mixture>(model, 0), slopes, &mut self.sums.terms);
        })
    }
}

#[inline(always)]
fn smoothed_mean<V: Lanes>(tape: &Tape<V>, row: usize, r: &[V]) -> V {
    tape.marginals[row].mean + dot(r, tape.cross_covariances.row(row, r.len()))
}

/// Later rows add gᵀr to a filtered mean and take gᵀN g from its variance, where g is `cross`, its
/// covariance with the state.
#[inline(always)]
fn smoothed<V: Lanes>(filtered: Marginal<V>, cross: &[V], adjoint: &mut Moments<V>) -> Marginal<V> {
    multiply(adjoint.matrix, cross, adjoint.cross);
    let variance = filtered.variance - dot(adjoint.cross, cross);
    Marginal {
        mean: filtered.mean + dot(adjoint.vector, cross),
        // Rounding may take an exactly known value's variance just below zero.
        variance: variance.splat(0.0).max(variance),
    }
}

/// A row's value given the other rows. A missing row has nothing to leave out.
#[inline(always)]
fn left_out<V: Lanes>(
    row: Observation<V>,
    Influence { weight, precision }: Influence<V>,
    smoothed: Marginal<V>,
) -> Marginal<V> {
    let present = row.value.is_number();
    Marginal {
        mean: V::select(present, row.value - weight / precision, smoothed.mean),
        variance: V::select(present, weight.splat(1.0) / precision, smoothed.variance + row.noise),
    }
}

#[inline(always)]
fn write_marginal<V: Lanes>(marginal: Marginal<V>, out: &mut [V]) {
    out[..2].copy_from_slice(&[marginal.mean, marginal.variance]);
}

/// The filtered state (m, P), and then the smoothed one: m + P r and P − P N P.
#[inline(always)]
fn write_states<V: Lanes>(filtered: Snapshot<V>, adjoint: &mut Moments<V>, out: &mut [V]) {
    let d = filtered.mean.len();
    let (of_filtered, of_smoothed) = out.split_at_mut(Snapshot::<V>::len(d));
    of_filtered[..d].copy_from_slice(filtered.mean);
    of_filtered[d..].copy_from_slice(filtered.covariance);
    let (mean, covariance) = of_smoothed.split_at_mut(d);
    for i in 0..d {
        let cross = filtered.covariance_row(i);
        mean[i] = filtered.mean[i] + dot(adjoint.vector, cross);
        multiply(adjoint.matrix, cross, adjoint.cross);
        for j in 0..i + 1 {
            let entry = cross[j] - dot(adjoint.cross, filtered.covariance_row(j));
            covariance[i * d + j] = entry;
            covariance[j * d + i] = entry;
        }
    }
}
