use std::fmt;
use std::sync::OnceLock;

use nalgebra::DMatrix;
use rand::Rng;
use rayon::prelude::*;

use super::modes::Modes;
use super::noise::Flattened;
use super::queries::Queries;
use super::{MultiOutput, MultiSeries};
use crate::engine::backward::Harvest;
use crate::engine::model::Model;
use crate::engine::sampler;
use crate::engine::smoother::Smoother;
use crate::engine::solve::Keep;
use crate::error::{Error, check_results};
use crate::mean::{add_to_draws, zeros_like};

/// The posteriors for the modes of the means are kept if they have at most this many entries in all.
const MOST_KEPT_ENTRIES: usize = 10_000_000;

/// Gaussian marginals, with a row for each time in the order asked. Variances are never negative.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct MultiPrediction {
    /// The means.
    pub mean: DMatrix<f64>,
    /// The variances.
    pub variance: DMatrix<f64>,
}

impl MultiPrediction {
    /// Takes in the effect of one mode of the mean's [uncertainty](crate::mean::Uncertainty).
    pub(super) fn widen(&mut self, effect: &DMatrix<f64>) {
        self.variance += effect.component_mul(effect);
    }
}

/// A multi-output model conditioned on a series, from [`MultiOutput::condition`].
#[derive(Clone)]
pub struct MultiPosterior {
    source: MultiOutput,
    flat: Flattened,
    model: Model,
    smoother: Smoother,
    modes: Modes,
    /// Only if a mode is felt.
    blank: Option<Blank>,
    /// One for each mode that is felt.
    kept: Vec<OnceLock<Self>>,
}

/// The data in order of time, with zeros in place of the values.
#[derive(Clone)]
struct Blank {
    time: Vec<f64>,
    zeros: Vec<f64>,
    /// Empty if there are none.
    error: Vec<f64>,
}

impl Blank {
    fn of(series: &MultiSeries) -> Self {
        let time = series.sorted_times().to_vec();
        Self {
            zeros: series.sorted_rows().flat_map(zeros_like).collect(),
            error: (0..time.len())
                .flat_map(|position| series.errors_at(position))
                .copied()
                .collect(),
            time,
        }
    }

    fn series(&self, outputs: usize) -> Result<MultiSeries<'_>, Error> {
        let series = MultiSeries::new(&self.time, &self.zeros, outputs)?;
        if self.error.is_empty() { Ok(series) } else { series.with_errors(&self.error) }
    }
}

impl MultiOutput {
    /// The posterior given the series.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn condition(&self, series: &MultiSeries) -> Result<MultiPosterior, Error> {
        let (flat, model, solution) = self.solve(series, Keep::Checkpoints)?;
        let smoother = Smoother::new(&model, solution);
        let modes = Modes::of(self, series);
        let blank = modes.felt.first().map(|_| Blank::of(series));
        let kept = modes.felt.iter().map(|_| OnceLock::new()).collect();
        Ok(MultiPosterior { source: self.clone(), flat, model, smoother, modes, blank, kept })
    }
}

impl MultiPosterior {
    /// The log marginal likelihood of the data.
    pub fn log_likelihood(&self) -> f64 {
        self.smoother.totals.log_likelihood() + self.flat.log_jacobian()
    }

    /// The noise-free outputs at `times`, which may be in any order. Each entry costs O(d²).
    ///
    /// # Errors
    /// A time that is not finite, here and in the other methods.
    pub fn predict(&self, times: &[f64]) -> Result<MultiPrediction, Error> {
        let loadings = self.source.loadings()?;
        let mut prediction = self.widened(|posterior| {
            posterior.predict_through(&loadings, posterior.source.mean(), times)
        })?;
        for (output, mut variances) in prediction.variance.column_iter_mut().enumerate() {
            let unfelt = self.modes.unfelt.iter().map(|mode| mode[output] * mode[output]);
            variances.add_scalar_mut(unfelt.sum());
        }
        Ok(prediction)
    }

    /// The latents at `times`.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn predict_latents(&self, times: &[f64]) -> Result<MultiPrediction, Error> {
        let loadings = self.source.latent_loadings()?;
        let no_means = vec![0.0; loadings.nrows()];
        self.widened(|posterior| posterior.predict_through(&loadings, &no_means, times))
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
        let mut paths: Vec<_> =
            paths.iter().map(|path| queries.arranged(path, self.source.mean())).collect();
        for mode in 0..self.kept.len() {
            let effect = self.effect(mode, |posterior| posterior.predict(times))?;
            add_to_draws(paths.iter_mut().map(DMatrix::as_mut_slice), effect.as_slice(), rng);
        }
        for mode in &self.modes.unfelt {
            let effect = DMatrix::from_fn(times.len(), mode.len(), |_, output| mode[output]);
            add_to_draws(paths.iter_mut().map(DMatrix::as_mut_slice), effect.as_slice(), rng);
        }
        Ok(paths)
    }

    /// The given combinations of the latents, one for each row of `weights`.
    pub(super) fn predict_combinations(
        &self,
        weights: &DMatrix<f64>,
        times: &[f64],
    ) -> Result<MultiPrediction, Error> {
        let loadings = weights * self.source.latent_loadings()?;
        self.predict_through(&loadings, &vec![0.0; weights.nrows()], times)
    }

    /// How one of the modes that are felt moves a prediction.
    fn effect(
        &self,
        mode: usize,
        predict: impl Fn(&Self) -> Result<MultiPrediction, Error>,
    ) -> Result<DMatrix<f64>, Error> {
        if let Some(posterior) = self.kept[mode].get() {
            return Ok(predict(posterior)?.mean);
        }
        let blank = self.blank.as_ref().expect("a mode is felt");
        let mean = &self.modes.felt[mode];
        let series = blank.series(mean.len())?;
        let conditioned = self.source.clone().with_mean(mean)?.condition(&series)?;
        let mut posterior = &Self { smoother: conditioned.smoother.for_means(), ..conditioned };
        if blank.zeros.len() * self.kept.len() <= MOST_KEPT_ENTRIES {
            posterior = self.kept[mode].get_or_init(|| posterior.clone());
        }
        Ok(predict(posterior)?.mean)
    }

    fn widened(
        &self,
        predict: impl Fn(&Self) -> Result<MultiPrediction, Error> + Sync,
    ) -> Result<MultiPrediction, Error> {
        let mut prediction = predict(self)?;
        // A few at a time, to bound the memory, and added in order, whatever the threads.
        for modes in Vec::from_iter(0..self.kept.len()).chunks(rayon::current_num_threads()) {
            let effects: Vec<_> =
                modes.par_iter().map(|&mode| self.effect(mode, &predict)).collect();
            for effect in effects {
                prediction.widen(&effect?);
            }
        }
        Ok(prediction)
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
