use std::fmt;
use std::ops::Range;

use nalgebra::DMatrix;
use rand::Rng;

use super::MultiOutput;
use super::noise::Flattened;
use crate::engine::backward::Harvest;
use crate::engine::model::Model;
use crate::engine::rows::Rows;
use crate::engine::sampler;
use crate::engine::smoother::Smoother;
use crate::error::{Error, check_results};
use crate::series::Times;

/// Gaussian marginals, with a row for each time in the order asked. Variances are never negative.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MultiPrediction {
    /// The means.
    pub mean: DMatrix<f64>,
    /// The variances.
    pub variance: DMatrix<f64>,
}

/// A multi-output model conditioned on a series, from [`MultiOutput::condition`].
#[derive(Clone)]
pub struct MultiPosterior {
    source: MultiOutput,
    flat: Flattened,
    model: Model,
    smoother: Smoother,
}

impl MultiPosterior {
    pub(super) fn new(
        source: MultiOutput,
        flat: Flattened,
        model: Model,
        smoother: Smoother,
    ) -> Self {
        Self { source, flat, model, smoother }
    }

    /// The log marginal likelihood of the data.
    pub fn log_likelihood(&self) -> f64 {
        self.smoother.totals.log_likelihood() + self.flat.log_jacobian()
    }

    /// The noise-free outputs at `times`, which may be in any order. Each entry costs O(d²).
    ///
    /// # Errors
    /// A time that is not finite, here and in the other methods.
    pub fn predict(&self, times: &[f64]) -> Result<MultiPrediction, Error> {
        self.predict_through(&self.source.loadings()?, self.source.mean(), times)
    }

    /// The latents at `times`.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn predict_latents(&self, times: &[f64]) -> Result<MultiPrediction, Error> {
        let loadings = self.source.latent_loadings()?;
        self.predict_through(&loadings, &vec![0.0; loadings.nrows()], times)
    }

    /// `draws` joint draws of the noise-free outputs, each of times × outputs and a pass over the data.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn sample<R: Rng + ?Sized>(
        &self,
        times: &[f64],
        draws: usize,
        rng: &mut R,
    ) -> Result<Vec<DMatrix<f64>>, Error> {
        let (model, queries) = self.asking(&self.source.loadings()?, times)?;
        let paths = sampler::draw_posterior(
            self.source.backend,
            &model,
            &self.flat.rows(),
            &queries.rows(),
            draws,
            rng,
        );
        // The covariances have been through the filter already, so only a value can have failed.
        let paths = paths.map_err(|_| Error::Overflow { index: 0, value: f64::INFINITY })?;
        Ok(paths.into_iter().map(|path| queries.arranged(&path, self.source.mean())).collect())
    }

    /// The given combinations of the latents, one for each row of `weights`.
    pub(super) fn predict_combinations(
        &self,
        weights: &DMatrix<f64>,
        mean: f64,
        times: &[f64],
    ) -> Result<MultiPrediction, Error> {
        self.predict_through(
            &(weights * self.source.latent_loadings()?),
            &vec![mean; weights.nrows()],
            times,
        )
    }

    fn predict_through(
        &self,
        loadings: &DMatrix<f64>,
        mean: &[f64],
        times: &[f64],
    ) -> Result<MultiPrediction, Error> {
        let (model, queries) = self.asking(loadings, times)?;
        let columns = self.smoother.at_queries(
            self.source.backend,
            &model,
            &self.flat.rows(),
            &queries.rows(),
            Harvest::Marginal(None),
        );
        columns.iter().try_for_each(|column| check_results(column))?;
        Ok(MultiPrediction {
            mean: queries.arranged(&columns[0], mean),
            variance: queries.arranged(&columns[1], &vec![0.0; mean.len()]),
        })
    }

    /// The model with the rows of `loadings` as further readouts, and queries for those.
    fn asking<'a>(
        &self,
        loadings: &DMatrix<f64>,
        times: &'a [f64],
    ) -> Result<(Model, Queries<'a>), Error> {
        let mut model = self.model.clone();
        let added = model.readout_count()..model.readout_count() + loadings.nrows();
        if let Some(readouts) = &mut model.readouts {
            readouts.vectors.resize_horizontally_mut(added.end, 0.0);
            readouts.vectors.columns_range_mut(added.clone()).tr_copy_from(loadings);
            // Queries are never observed.
            readouts.noise.resize(added.end, f64::INFINITY);
        }
        Ok((model, Queries::new(times, added)?))
    }
}

impl fmt::Debug for MultiPosterior {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("MultiPosterior")
            .field("model", &self.source)
            .finish_non_exhaustive()
    }
}

/// Some readouts at some times, as rows of the filter.
pub(super) struct Queries<'a> {
    times: Times<'a>,
    time: Vec<f64>,
    readout: Vec<u32>,
}

impl<'a> Queries<'a> {
    pub fn new(times: &'a [f64], readouts: Range<usize>) -> Result<Self, Error> {
        let times = Times::new(times)?;
        let (time, readout) = times
            .sorted
            .iter()
            .flat_map(|&time| readouts.clone().map(move |readout| (time, readout as u32)))
            .unzip();
        Ok(Self { times, time, readout })
    }

    pub fn rows(&self) -> Rows<'_> {
        Rows { readout: Some(&self.readout), ..Rows::new(&self.time, &[]) }
    }

    /// One result for each row, as a matrix in the caller's order of times, with an offset for each column.
    pub fn arranged(&self, results: &[f64], offsets: &[f64]) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(self.times.sorted.len(), offsets.len());
        for (position, column) in super::entries(&matrix) {
            matrix[(self.times.index(position), column)] =
                results[position * offsets.len() + column] + offsets[column];
        }
        matrix
    }
}
