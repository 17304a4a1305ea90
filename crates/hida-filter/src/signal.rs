use hida_kernel::{Kernel, Term};
use hida_ssm::StateSpace;
use nalgebra::DVector;

use crate::engine::backward::Functional;
use crate::{Error, Posterior, Prediction};

/// A component or a derivative of a conditioned process, from [`Posterior::component`] or
/// [`Posterior::derivative`]. The means of components add up; their variances do not.
#[derive(Clone, Debug)]
pub struct Signal<'a> {
    posterior: &'a Posterior,
    terms: Vec<usize>,
    smoothness: usize,
    derivative: usize,
    constant: f64,
}

impl<'a> Signal<'a> {
    pub(crate) fn whole(posterior: &'a Posterior) -> Self {
        let (kernel, constant) = (posterior.process().kernel(), posterior.process().mean());
        Self {
            posterior,
            terms: (0..kernel.terms().len()).collect(),
            smoothness: kernel.smoothness(),
            derivative: 0,
            constant,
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
                    constant: 0.0,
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
            0 => Ok(self),
            derivative => Ok(Self { derivative, constant: 0.0, ..self }),
        }
    }

    /// As [`Posterior::predict`], for this signal.
    pub fn predict(&self, times: &[f64]) -> Result<Prediction, Error> {
        self.posterior.marginals(Some(&self.functional()?), self.constant, Some(times))
    }

    /// As [`Posterior::predict_at_data`], for this signal.
    pub fn predict_at_data(&self) -> Result<Prediction, Error> {
        self.posterior.marginals(Some(&self.functional()?), self.constant, None)
    }

    /// Derivative n reads the state through (Fᵀ)ⁿh, and has the covariance (−F)ⁿP∞h with it.
    fn functional(&self) -> Result<Functional, Error> {
        let process = self.posterior.process();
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
        Ok(Functional { weights: weights.as_slice().to_vec(), offset: offset.as_slice().to_vec() })
    }
}
