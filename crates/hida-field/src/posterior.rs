use std::fmt;

use rayon::prelude::*;

use crate::error::{Error, check_length};
use crate::scatter::check_coordinates;
use crate::sweep::Factored;
use crate::{Field, Scatter, Sweep};

/// Queries whose variances are solved together.
const BATCH: usize = 128;

/// Gaussian marginals, in the order asked for. Variances are never negative.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct FieldPrediction {
    /// The means.
    pub mean: Vec<f64>,
    /// The variances.
    pub variance: Vec<f64>,
}

/// A field conditioned on data, from [`Field::condition`]. It holds the sparse factor.
pub struct FieldPosterior {
    field: Field,
    sweep: Sweep,
    factored: Factored,
    smoothed: Vec<f64>,
    /// If the mean was fitted, the same for data that are all one.
    smoothed_ones: Option<Vec<f64>>,
    log_likelihood: f64,
}

impl Field {
    /// The log marginal likelihood.
    ///
    /// # Errors
    /// Length scales or a wave vector that do not fit the points' dimension, [`Error::Singular`],
    /// [`Error::Overflow`] or [`Error::TooLarge`].
    pub fn log_likelihood(&self, scatter: &Scatter) -> Result<f64, Error> {
        Sweep::new(self, scatter)?.log_likelihood(self)
    }

    /// The posterior given the data.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn condition(&self, scatter: &Scatter) -> Result<FieldPosterior, Error> {
        FieldPosterior::new(self.clone(), Sweep::new(self, scatter)?)
    }
}

impl FieldPosterior {
    fn new(field: Field, sweep: Sweep) -> Result<Self, Error> {
        let factored = sweep.factor(&field)?;
        let (smoothed, log_likelihood) = sweep.smooth(&factored, field.mean())?;
        let smoothed_ones = (field.mean_error() > 0.0).then(|| sweep.smooth_ones(&factored));
        Ok(Self { field, sweep, factored, smoothed, smoothed_ones, log_likelihood })
    }

    /// The log marginal likelihood of the data.
    pub fn log_likelihood(&self) -> f64 {
        self.log_likelihood
    }

    /// The mean and variance of the noise-free field at `coordinates`, given point by point.
    ///
    /// # Errors
    /// Coordinates that are not finite or not whole points, or [`Error::Singular`].
    pub fn predict(&self, coordinates: &[f64]) -> Result<FieldPrediction, Error> {
        let Sweep { locations, pattern, .. } = &self.sweep;
        check_length(
            "coordinates",
            coordinates.len(),
            coordinates.len().next_multiple_of(locations.dimensions),
        )?;
        check_coordinates(coordinates, locations.dimensions)?;
        let (points, all): (Vec<&[f64]>, _) =
            (coordinates.chunks_exact(locations.dimensions).collect(), locations.len() as u32);
        let mut order: Vec<usize> = (0..points.len()).collect();
        order.par_sort_by_cached_key(|&query| {
            locations
                .nearest(points[query], 1, all)
                .first()
                .map(|&nearest| pattern.position(nearest))
        });

        // A query is its regression on the nearest locations, plus a remainder that no observation sees.
        let of_batch = |batch: &[usize]| {
            let (mut marginals, mut vectors) = (Vec::new(), Vec::new());
            for &query in batch {
                let front = locations.nearest(
                    points[query],
                    self.field.neighbours().saturating_mul(2),
                    all,
                );
                let found =
                    locations.regress(&self.field, &self.factored.nuggets, points[query], &front);
                let (weights, remainder) = found
                    .ok_or_else(|| Error::Singular { index: self.sweep.first_index(front[0]) })?;
                let terms = || {
                    front
                        .iter()
                        .zip(&weights)
                        .map(|(&location, weight)| (location, location as usize, weight))
                };
                let regressed = |column: &[f64]| {
                    terms().map(|(_, row, weight)| weight * column[row]).sum::<f64>()
                };
                // An error of the mean reaches the query as far as the data do not make up for it.
                let reach = self.smoothed_ones.as_ref().map_or(0.0, |ones| 1.0 - regressed(ones));
                let unseen = remainder.max(0.0) + (reach * self.field.mean_error()).powi(2);
                marginals.push((self.field.mean() + regressed(&self.smoothed), unseen));
                vectors.push(
                    terms()
                        .map(|(location, row, weight)| {
                            (location, weight * self.factored.deviations[row])
                        })
                        .collect(),
                );
            }
            let forms = pattern.inverse_forms(&self.factored.factor, &vectors);
            Ok(marginals
                .into_iter()
                .zip(forms)
                .map(|((mean, remainder), form)| (mean, remainder + form))
                .collect::<Vec<_>>())
        };
        let batches: Vec<_> =
            order.par_chunks(BATCH).map(of_batch).collect::<Result<_, Error>>()?;
        let mut prediction =
            FieldPrediction { mean: vec![0.0; points.len()], variance: vec![0.0; points.len()] };
        for (&query, marginal) in order.iter().zip(batches.into_iter().flatten()) {
            (prediction.mean[query], prediction.variance[query]) = marginal;
        }
        if prediction.mean.iter().chain(&prediction.variance).all(|x| x.is_finite()) {
            Ok(prediction)
        } else {
            Err(Error::Overflow)
        }
    }
}

impl fmt::Debug for FieldPosterior {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("FieldPosterior")
            .field("field", &self.field)
            .field("sweep", &self.sweep)
            .finish_non_exhaustive()
    }
}
