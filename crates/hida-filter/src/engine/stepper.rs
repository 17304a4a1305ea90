//! The recursion on one lane, driven a row at a time.

use super::model::Model;
use super::recursion::advance::{FORWARD, advance, advance_vectors};
use super::recursion::coefficients::prepare;
use super::recursion::update::{Observation, read, update_covariance, update_mean};
use super::recursion::window::{cross, cross_vectors};
use super::recursion::{Moments, lower};
use super::rows::Rows;
use super::shape::{Averaged, General, Mixture, Shape};
use super::summary::State;
use super::tile::{Tile, spans};

type Exposed = Averaged<Mixture>;

#[derive(Clone, Debug)]
pub(crate) struct Stepper {
    state: Vec<f64>,
    coefficients: Vec<f64>,
    /// The step that `coefficients` describe.
    prepared: f64,
    probe: bool,
    /// The last row with an exposure, and its index.
    window: Option<(Box<Tile<f64>>, usize)>,
}

impl Stepper {
    pub fn new(model: &Model, start: &State) -> Self {
        let state = vec![0.0; Moments::<f64>::len(model.size)];
        let coefficients = vec![0.0; General::step_len(model)];
        let mut stepper =
            Self { state, coefficients, prepared: f64::NAN, probe: false, window: None };
        stepper.moments(model).unpack(0, &start.packed());
        stepper
    }

    pub fn probing(self) -> Self {
        Self { probe: true, ..self }
    }

    pub fn moments(&mut self, model: &Model) -> Moments<'_, f64> {
        Moments::over(&mut self.state, model.size)
    }

    /// Takes the other's mean and covariance, without allocating.
    pub fn copy_state(&mut self, other: &Self) {
        self.state.copy_from_slice(&other.state);
    }

    pub fn mean(&self, model: &Model) -> &[f64] {
        &self.state[..model.size]
    }

    pub fn covariance(&self, model: &Model, i: usize, j: usize) -> f64 {
        self.state[model.size + lower(model.size, i, j)]
    }

    pub fn advance(&mut self, model: &Model, step: f64) {
        if step > 0.0 {
            self.prepare(model, step);
            advance::<f64, General, FORWARD>(
                model,
                &self.coefficients,
                &mut Moments::over(&mut self.state, model.size),
            );
        }
    }

    /// Moves across the step to a row, and across its exposure. Each call must give the same rows.
    pub fn advance_to(&mut self, model: &Model, rows: &Rows, row: usize) {
        if rows.exposure.is_none() {
            return self.advance(model, rows.step_to(row));
        }
        let tile = loaded(&mut self.window, model, rows, row);
        let state = &mut Moments::over(&mut self.state, model.size);
        advance::<f64, General, FORWARD>(model, tile.coefficients::<General>(model, 0), state);
        cross::<f64, Exposed>(model, tile.windows.at::<Exposed>(model, 0), state);
    }

    /// The same for other vectors, laid end to end.
    pub fn advance_vectors_to(
        &mut self,
        model: &Model,
        rows: &Rows,
        row: usize,
        vectors: &mut [f64],
    ) {
        if rows.exposure.is_none() {
            return self.advance_vectors(model, rows.step_to(row), vectors);
        }
        let tile = loaded(&mut self.window, model, rows, row);
        let scratch = Moments::over(&mut self.state, model.size).scratch;
        advance_vectors::<f64, General>(
            model,
            tile.coefficients::<General>(model, 0),
            vectors,
            scratch,
        );
        cross_vectors::<f64, Exposed>(
            model,
            tile.windows.at::<Exposed>(model, 0),
            vectors,
            scratch,
        );
    }

    /// Moves other vectors, laid end to end, across a step.
    pub fn advance_vectors(&mut self, model: &Model, step: f64, vectors: &mut [f64]) {
        if step > 0.0 {
            self.prepare(model, step);
            let scratch = Moments::over(&mut self.state, model.size).scratch;
            advance_vectors::<f64, General>(model, &self.coefficients, vectors, scratch);
        }
    }

    fn prepare(&mut self, model: &Model, step: f64) {
        if step != self.prepared {
            prepare(model, &[step], step, &mut self.coefficients);
            self.prepared = step;
        }
    }

    /// Conditions on one value, and returns its innovation and the innovation's variance.
    pub fn update(
        &mut self,
        model: &Model,
        readout: usize,
        value: f64,
        error_variance: f64,
    ) -> (f64, f64) {
        if value.is_nan() {
            return (0.0, 1.0);
        }
        let row = Observation {
            value,
            noise: model.noise_of(readout) + error_variance,
            readout: vector(model, readout),
        };
        match model.readouts {
            Some(_) => self.update_as::<General>(model, row),
            None => self.update_as::<Mixture>(model, row),
        }
    }

    fn update_as<S: Shape>(&mut self, model: &Model, row: Observation<f64>) -> (f64, f64) {
        let state = &mut Moments::over(&mut self.state, model.size);
        let variance = update_covariance::<f64, S>(model, row, self.probe, state).variance;
        (update_mean::<f64, S>(model, row, row.value, state.gain, state.vector), variance)
    }

    /// The variance hᵀPh of a readout, and the size Σ h² |P_ii| of its parts.
    pub fn variance(&self, model: &Model, readout: usize) -> (f64, f64) {
        let mut variance = 0.0;
        let mut size = 0.0;
        for_each_entry(model, readout, |i, left| {
            for_each_entry(model, readout, |j, right| {
                variance += left * right * self.covariance(model, i, j)
            });
            size += left * left * self.covariance(model, i, i).abs();
        });
        (variance, size)
    }
}

/// One row as a tile.
fn loaded<'t>(
    last: &'t mut Option<(Box<Tile<f64>>, usize)>,
    model: &Model,
    rows: &Rows,
    row: usize,
) -> &'t Tile<f64> {
    let (tile, index) =
        last.get_or_insert_with(|| (Box::new(Tile::new(0.0, model, rows, 1, None)), usize::MAX));
    if *index != row {
        tile.load(model, rows, &spans(std::slice::from_ref(&(row..row + 1)), 1, 0));
        *index = row;
    }
    tile
}

/// hᵀx for one of the model's readouts.
pub(crate) fn observe(model: &Model, readout: usize, x: &[f64]) -> f64 {
    match model.readouts {
        Some(_) => read::<f64, General>(model, vector(model, readout), x),
        None => read::<f64, Mixture>(model, &[], x),
    }
}

/// The h of a readout; empty where rows observe the sum of the terms.
fn vector(model: &Model, readout: usize) -> &[f64] {
    model
        .readouts
        .as_ref()
        .map_or(&[], |readouts| &readouts.vectors.as_slice()[readout * model.size..][..model.size])
}

/// Visits the index and value of each entry of h that may be other than zero.
fn for_each_entry(model: &Model, readout: usize, mut visit: impl FnMut(usize, f64)) {
    match model.readouts {
        Some(_) => {
            vector(model, readout).iter().enumerate().for_each(|(i, &entry)| visit(i, entry))
        }
        None if model.averaging.is_some() => visit(model.pivot, 1.0),
        None => model.blocks.iter().for_each(|block| visit(block.observed(), 1.0)),
    }
}
