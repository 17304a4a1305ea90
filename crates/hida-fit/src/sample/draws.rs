//! What sampling gives.

use hida_filter::{GaussianProcess, Prediction};
use rayon::prelude::*;

use super::diagnostics::{Halves, quantile};
use super::target::Form;
use crate::optimize::spread_evenly;
use crate::{Error, Prior, Warning};

/// Each half of a chain needs a variance.
pub(super) const FEWEST_DRAWS: usize = 4;
/// The limits that Vehtari and others advise.
const MOST_R_HAT: f64 = 1.01;
const FEWEST_EFFECTIVE: f64 = 400.0;

/// The draws of one parameter.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct SampledParameter {
    /// Its name in the model.
    pub name: String,
    /// Its values, chain by chain.
    pub chains: Vec<Vec<f64>>,
    /// Absent if it was flat, or is not known.
    pub prior: Option<Prior>,
    /// Whether the sampler chose that prior, for want of the caller's.
    pub has_default_prior: bool,
    /// The rank-normalised split R-hat, which is near 1 if the chains agree.
    pub r_hat: f64,
    /// How many independent draws would fix its middle as well.
    pub effective_bulk: f64,
    /// The same for its 5 % and 95 % quantiles.
    pub effective_tail: f64,
}

impl SampledParameter {
    /// The value that this `share` of all the draws is below.
    pub fn quantile(&self, share: f64) -> f64 {
        quantile(&self.chains.concat(), share)
    }
}

/// Draws of a model's parameters, from [`Sampler::sample`](crate::Sampler::sample).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Draws {
    /// Those that were sampled.
    pub parameters: Vec<SampledParameter>,
    /// Whether the trajectory of each draw broke down, chain by chain.
    pub diverging: Vec<Vec<bool>>,
    /// How many gradients the chains took, with their warm-up.
    pub evaluations: usize,
    /// Reasons to doubt the draws.
    pub warnings: Vec<Warning>,
    form: Form,
    /// The place of each parameter in the form's list.
    places: Vec<usize>,
}

impl Draws {
    /// Draws that were made elsewhere or stored, for some of the [named parameters](GaussianProcess::named_parameters)
    /// of `process` or its `slope`. Each has its name and its chains, which are shaped as `diverging` is.
    ///
    /// # Errors
    /// A name that the model lacks, values that are not finite, or chains of different lengths or of
    /// fewer than four draws.
    pub fn new(
        process: &GaussianProcess,
        parameters: Vec<(String, Vec<Vec<f64>>)>,
        diverging: Vec<Vec<bool>>,
    ) -> Result<Self, Error> {
        let refuse = |reason: String| Error::Sampling { reason };
        let length = diverging.first().map_or(0, Vec::len);
        if length < FEWEST_DRAWS || diverging.iter().any(|chain| chain.len() != length) {
            return Err(refuse(format!(
                "the chains must be equally long, with {FEWEST_DRAWS} draws at least"
            )));
        }
        let form = Form::of(process)?;
        let mut places = Vec::new();
        for (name, chains) in &parameters {
            let place = form.parameters.iter().position(|named| named.name == *name);
            places.push(place.ok_or_else(|| {
                refuse(format!("the draws have `{name}`, which the model lacks"))
            })?);
            let is_whole = |chain: &Vec<f64>| {
                chain.len() == length && chain.iter().all(|value| value.is_finite())
            };
            if chains.len() != diverging.len() || !chains.iter().all(is_whole) {
                return Err(refuse(format!("`{name}` must have a finite value in every draw")));
            }
        }
        let diagnosed = |(name, chains): (String, Vec<Vec<f64>>)| {
            let halves = Halves::of(&chains);
            SampledParameter {
                name,
                chains,
                prior: None,
                has_default_prior: false,
                r_hat: halves.r_hat(),
                effective_bulk: halves.effective_in_bulk(),
                effective_tail: halves.effective_in_tails(),
            }
        };
        let parameters = parameters.into_par_iter().map(diagnosed).collect();
        let mut draws =
            Self { parameters, diverging, evaluations: 0, warnings: Vec::new(), form, places };
        draws.warnings = draws.doubts();
        Ok(draws)
    }

    fn doubts(&self) -> Vec<Warning> {
        let (count, draws) = (self.divergences(), self.diverging.concat().len());
        let mut warnings =
            Vec::from_iter((count > 0).then_some(Warning::Divergences { count, draws }));
        let unmixed =
            self.parameters.iter().max_by(|left, right| left.r_hat.total_cmp(&right.r_hat));
        if let Some(worst) = unmixed.filter(|worst| worst.r_hat > MOST_R_HAT) {
            warnings.push(Warning::Unmixed { name: worst.name.clone(), r_hat: worst.r_hat });
        }
        let effective =
            self.parameters.iter().map(|one| (one, one.effective_bulk.min(one.effective_tail)));
        let fewest = effective.min_by(|left, right| left.1.total_cmp(&right.1));
        if let Some((worst, count)) = fewest.filter(|(_, count)| *count < FEWEST_EFFECTIVE) {
            warnings.push(Warning::FewEffectiveDraws { name: worst.name.clone(), count });
        }
        warnings
    }

    /// The number of draws whose trajectory broke down.
    pub fn divergences(&self) -> usize {
        self.diverging.iter().flatten().filter(|&&diverged| diverged).count()
    }

    /// The draws of the parameter with this name.
    pub fn parameter(&self, name: &str) -> Option<&SampledParameter> {
        self.parameters.iter().find(|parameter| parameter.name == name)
    }

    /// The model of one draw. Its mean is given, since the draws carry that uncertainty.
    ///
    /// # Errors
    /// A chain or a draw that there is not, or values that make no valid model.
    pub fn process(&self, chain: usize, draw: usize) -> Result<GaussianProcess, Error> {
        if self.diverging.get(chain).is_none_or(|own| draw >= own.len()) {
            return Err(Error::Sampling {
                reason: format!("there is no draw {draw} in chain {chain}"),
            });
        }
        let mut values = self.form.values();
        for (parameter, &place) in self.parameters.iter().zip(&self.places) {
            values[place] = parameter.chains[chain][draw];
        }
        self.form.with_values(&values)
    }

    /// The mean and variance of the mixture of what `predict` gives under `models` of the draws, which are
    /// spread over all the chains. The variance includes how much their means differ.
    ///
    /// # Errors
    /// No models, predictions of different lengths, or an error of `predict`.
    pub fn average(
        &self,
        models: usize,
        predict: impl Fn(&GaussianProcess) -> Result<Prediction, hida_filter::Error> + Sync,
    ) -> Result<Prediction, Error> {
        crate::error::require(models > 0, "the number of models", 0.0, "at least 1")?;
        let length = self.diverging[0].len();
        let total = self.diverging.len() * length;
        let models = models.min(total);
        let of_model = |&model: &usize| {
            // Uneven, since NUTS may alternate between the sides of a posterior.
            let (first, end) = (model * total / models, (model + 1) * total / models);
            let index = first + (spread_evenly(model, 1)[0] * (end - first) as f64) as usize;
            Ok::<_, Error>(predict(&self.process(index / length, index % length)?)?)
        };
        let mut mixture = of_model(&0)?;
        let mut count = 1.0;
        // A few at a time, to bound the memory, and added in order, whatever the threads.
        for batch in Vec::from_iter(1..models).chunks(rayon::current_num_threads()) {
            for found in batch.par_iter().map(of_model).collect::<Vec<_>>() {
                count += 1.0;
                blend(&mut mixture, &found?, 1.0 / count)?;
            }
        }
        Ok(mixture)
    }
}

/// Gives `other` this `share` of the mixture.
fn blend(mixture: &mut Prediction, other: &Prediction, share: f64) -> Result<(), Error> {
    let (found, expected) = (other.mean.len(), mixture.mean.len());
    if found != expected {
        return Err(
            hida_filter::Error::LengthMismatch { name: "a prediction", found, expected }.into()
        );
    }
    for row in 0..expected {
        let apart = other.mean[row] - mixture.mean[row];
        mixture.mean[row] += share * apart;
        mixture.variance[row] = (1.0 - share) * (mixture.variance[row] + share * apart * apart)
            + share * other.variance[row];
    }
    Ok(())
}
