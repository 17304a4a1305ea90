use hida_kernel::{Kernel, Term};
use hida_ssm::StateSpace;
use nalgebra::{DMatrix, DVector};

use crate::engine::backward::Functional;
use crate::mean::MeanFunction;
use crate::{Error, Inputs, Posterior, Prediction};

/// A component or a derivative of a conditioned process, from [`Posterior::component`] or
/// [`Posterior::derivative`]. The means of components add up; their variances do not.
#[derive(Clone, Debug)]
pub struct Signal<'a> {
    posterior: &'a Posterior,
    terms: Vec<usize>,
    smoothness: usize,
    derivative: usize,
    has_mean: bool,
    has_noise: bool,
}

impl Posterior {
    /// The sum of the given terms of the kernel, without the mean.
    ///
    /// # Errors
    /// An index out of range, or a choice that splits terms which are only valid together, such as
    /// the two of an overdamped oscillator.
    pub fn component(&self, terms: impl IntoIterator<Item = usize>) -> Result<Signal<'_>, Error> {
        Signal::component(self, terms.into_iter().collect())
    }

    /// Derivative `n` of the process, in value / timeⁿ. Regressors are held, so it needs none.
    ///
    /// # Errors
    /// [`Error::NotDifferentiable`] above the kernel's [smoothness](crate::Kernel::smoothness).
    pub fn derivative(&self, n: usize) -> Result<Signal<'_>, Error> {
        Signal::whole(self).derivative(n)
    }

    /// The covariance matrix of the noise-free process between `times`, which may be in any order. Its
    /// diagonal is [`predict`](Self::predict)'s variance. For m times it costs O(n d² + m² d²).
    ///
    /// # Errors
    /// A time that is not finite, or a matrix too large for the memory.
    pub fn covariance(&self, times: &[f64]) -> Result<DMatrix<f64>, Error> {
        self.covariance_at(&Inputs::new(times)?)
    }

    /// As [`covariance`](Self::covariance), at times with further columns.
    ///
    /// # Errors
    /// As [`predict_at`](Self::predict_at).
    pub fn covariance_at(&self, inputs: &Inputs) -> Result<DMatrix<f64>, Error> {
        Signal::whole(self).covariance_at(inputs)
    }

    /// A new observation: the process plus its noise. At the data, each row's own error counts too.
    /// Its predictions refuse counts, and Student-t without a finite variance.
    pub fn with_noise(&self) -> Signal<'_> {
        Signal { has_noise: true, ..Signal::whole(self) }
    }
}

impl<'a> Signal<'a> {
    fn whole(posterior: &'a Posterior) -> Self {
        let kernel = posterior.process().kernel();
        Self {
            posterior,
            terms: (0..kernel.terms().len()).collect(),
            smoothness: kernel.smoothness(),
            derivative: 0,
            has_mean: true,
            has_noise: false,
        }
    }

    fn component(posterior: &'a Posterior, terms: Vec<usize>) -> Result<Self, Error> {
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
                    has_mean: false,
                    has_noise: false,
                })
            }
            _ => Err(Error::NotAComponent { terms }),
        }
    }

    /// This signal plus the process's mean, with any trend and regressors.
    ///
    /// A slow component and a fitted mean can stand in for each other, so either alone has a wide band.
    /// That of their sum shows what the data say.
    pub fn with_mean(self) -> Self {
        Self { has_mean: true, ..self }
    }

    /// Derivative `n` of this signal.
    ///
    /// # Errors
    /// [`Error::NotDifferentiable`] above the smoothness of the signal's own terms.
    pub fn derivative(self, n: usize) -> Result<Self, Error> {
        match self.derivative.saturating_add(n) {
            1.. if self.has_noise => Err(Error::Unsupported { reason: "noise has no derivative" }),
            requested if requested > self.smoothness => {
                Err(Error::NotDifferentiable { requested, available: self.smoothness })
            }
            derivative => Ok(Self { derivative, ..self }),
        }
    }

    /// As [`Posterior::predict`], for this signal.
    ///
    /// # Errors
    /// A time that is not finite.
    pub fn predict(&self, times: &[f64]) -> Result<Prediction, Error> {
        self.predict_at(&Inputs::new(times)?)
    }

    /// As [`Posterior::predict_at`], for this signal.
    ///
    /// # Errors
    /// [`Error::RegressorCount`].
    pub fn predict_at(&self, inputs: &Inputs) -> Result<Prediction, Error> {
        self.marginals(Some(inputs))
    }

    /// As [`Posterior::predict_at_data`], for this signal.
    ///
    /// # Errors
    /// [`Error::Overflow`].
    pub fn predict_at_data(&self) -> Result<Prediction, Error> {
        self.marginals(None)
    }

    /// As [`Posterior::covariance_at`], for this signal.
    ///
    /// # Errors
    /// As [`predict_at`](Self::predict_at).
    pub fn covariance_at(&self, inputs: &Inputs) -> Result<DMatrix<f64>, Error> {
        let functional = self.functional(inputs)?;
        let mut covariance =
            self.posterior.joint(functional.as_ref(), |mean| self.part_of(mean), inputs)?;
        for (index, noise) in self.noise(Some(inputs))?.into_iter().enumerate() {
            covariance[(index, index)] += noise;
        }
        Ok(covariance)
    }

    fn marginals(&self, inputs: Option<&Inputs>) -> Result<Prediction, Error> {
        let functional = self.functional(inputs.unwrap_or(&self.posterior.series.inputs))?;
        let mut prediction =
            self.posterior.marginals(functional.as_ref(), |mean| self.part_of(mean), inputs)?;
        for (variance, noise) in prediction.variance.iter_mut().zip(self.noise(inputs)?) {
            *variance += noise;
        }
        Ok(prediction)
    }

    /// What of a mean belongs to this signal.
    fn part_of(&self, mean: &MeanFunction) -> MeanFunction {
        match self.has_mean {
            true => (0..self.derivative).fold(mean.clone(), |mean, _| mean.derivative()),
            false => MeanFunction::default(),
        }
    }

    /// Its noise variance at `inputs` or else at the data, in the caller's order. Empty if it has none.
    fn noise(&self, inputs: Option<&Inputs>) -> Result<Vec<f64>, Error> {
        if !self.has_noise {
            return Ok(Vec::new());
        }
        let likelihood = self.posterior.process().likelihood();
        let factor = likelihood.variance_over_noise();
        if likelihood.is_for_counts() {
            let reason = "counts have no noise to add to the latent process; ask for the expected rate or probability";
            return Err(Error::Unsupported { reason });
        } else if factor.is_infinite() {
            let reason = "Student-t noise with at most 2 degrees of freedom has no variance; predict without noise";
            return Err(Error::Unsupported { reason });
        }
        let series = self.posterior.series();
        let at = inputs.unwrap_or(&series.inputs);
        let mut noise = self.posterior.process().aligner().noise(at)?;
        let errors = series.sorted_errors().filter(|_| inputs.is_none()).unwrap_or_default();
        for (noise, error) in noise.iter_mut().zip(errors).filter(|(_, error)| !error.is_nan()) {
            *noise += error * error;
        }
        noise.iter_mut().for_each(|noise| *noise *= factor);
        Ok(at.times.unsort(noise))
    }

    /// Derivative n reads the state through (Fᵀ)ⁿh, and has the covariance (−F)ⁿP∞h with it. The
    /// process itself needs no functional.
    fn functional(&self, at: &Inputs) -> Result<Option<Functional>, Error> {
        if self.derivative > 0 {
            at.check_instants(
                "a derivative is not averaged over exposures; ask for it at instants, such as those of a grid",
            )?;
        }
        let process = self.posterior.process();
        if self.derivative == 0
            && (0..process.kernel().terms().len()).all(|term| self.terms.contains(&term))
        {
            return Ok(None);
        }
        let space = StateSpace::new(process.kernel(), process.basis())?;
        let drift = space.drift();
        let stationary = space.stationary_covariance();
        let observation = space.observation();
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
