use hida_kernel::{Kernel, Term};
use hida_ssm::StateSpace;
use nalgebra::DVector;

use crate::engine::backward::Functional;
use crate::trend::MeanLine;
use crate::{Error, Posterior, Prediction};

/// A component or a derivative of a conditioned process, from [`Posterior::component`] or
/// [`Posterior::derivative`]. The means of components add up; their variances do not.
#[derive(Clone, Debug)]
pub struct Signal<'a> {
    posterior: &'a Posterior,
    terms: Vec<usize>,
    smoothness: usize,
    derivative: usize,
    mean: MeanLine,
}

impl<'a> Signal<'a> {
    pub(crate) fn whole(posterior: &'a Posterior) -> Self {
        let (kernel, mean) = (posterior.process().kernel(), posterior.process().mean);
        Self {
            posterior,
            terms: (0..kernel.terms().len()).collect(),
            smoothness: kernel.smoothness(),
            derivative: 0,
            mean,
        }
    }

    pub(crate) fn component(posterior: &'a Posterior, terms: Vec<usize>) -> Result<Self, Error> {
        let all = posterior.process().kernel().terms();
        if let Some(&index) = terms.iter().find(|&&index| index >= all.len()) {
            return Err(Error::NoSuchTerm { index, count: all.len() });
        }
        let pick = |chosen: bool| -> Vec<Term> {
            (0..all.len())
                .filter(|index| terms.contains(index) == chosen)
                .map(|index| all[index])
                .collect()
        };
        match (Kernel::new(pick(true)), pick(false)) {
            (Ok(kernel), rest) if rest.is_empty() || Kernel::new(rest.clone()).is_ok() => {
                Ok(Self {
                    posterior,
                    smoothness: kernel.smoothness(),
                    terms,
                    derivative: 0,
                    mean: MeanLine::default(),
                })
            }
            _ => Err(Error::NotAComponent { terms }),
        }
    }

    /// Derivative `n` of this signal.
    ///
    /// # Errors
    /// [`Error::NotDifferentiable`] above the smoothness of the signal's own terms.
    pub fn derivative(self, n: usize) -> Result<Self, Error> {
        match self.derivative.saturating_add(n) {
            requested if requested > self.smoothness => {
                Err(Error::NotDifferentiable { requested, available: self.smoothness })
            }
            derivative => Ok(Self {
                derivative,
                mean: (0..n).fold(self.mean, |mean, _| mean.derivative()),
                ..self
            }),
        }
    }

    /// As [`Posterior::predict`], for this signal.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn predict(&self, times: &[f64]) -> Result<Prediction, Error> {
        self.posterior.marginals(self.functional()?.as_ref(), self.mean, Some(times))
    }

    /// As [`Posterior::predict_at_data`], for this signal.
    ///
    /// # Errors
    /// [`Error::Overflow`].
    pub fn predict_at_data(&self) -> Result<Prediction, Error> {
        self.posterior.marginals(self.functional()?.as_ref(), self.mean, None)
    }

    /// Derivative n reads the state through (Fᵀ)ⁿh, and has the covariance (−F)ⁿP∞h with it. The
    /// process itself needs no functional.
    fn functional(&self) -> Result<Option<Functional>, Error> {
        let process = self.posterior.process();
        if self.derivative == 0
            && (0..process.kernel().terms().len()).all(|term| self.terms.contains(&term))
        {
            return Ok(None);
        }
        let space = StateSpace::new(process.kernel(), process.basis())?;
        let (drift, stationary, observation) =
            (space.drift(), space.stationary_covariance(), space.observation());
        let mut weights = DVector::zeros(observation.len());
        let blocks = space.blocks();
        for index in self.terms.iter().flat_map(|&term| blocks[term].clone()) {
            weights[index] = observation[index];
        }
        let mut covariance = &stationary * &weights;
        for _ in 0..self.derivative {
            (weights, covariance) = (drift.tr_mul(&weights), -(&drift * covariance));
        }
        let mut offset = covariance - stationary * &weights;
        for (term, block) in process.kernel().terms().iter().zip(blocks) {
            if term.sine() == 0.0 && term.order() >= self.derivative {
                offset.as_mut_slice()[block].fill(0.0);
            }
        }
        Ok(Some(Functional {
            weights: weights.as_slice().to_vec(),
            offset: offset.as_slice().to_vec(),
        }))
    }
}
