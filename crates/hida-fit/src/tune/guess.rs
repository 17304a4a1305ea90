//! The models that a search tries.

use hida_filter::GaussianProcess;
use hida_kernel::Kernel;

use super::component::Component;
use crate::Error;

/// A component with values for its parameters.
#[derive(Clone, Debug)]
pub(crate) struct Part {
    /// Its place in the caller's list.
    pub slot: usize,
    pub component: Component,
    pub values: Vec<f64>,
}

#[derive(Clone, Debug)]
pub(crate) struct Guess {
    pub parts: Vec<Part>,
    pub noise: f64,
    /// −∞ until it has been evaluated.
    pub log_likelihood: f64,
}

impl Guess {
    pub fn new(parts: Vec<Part>, noise: f64) -> Self {
        Self { parts, noise, log_likelihood: f64::NEG_INFINITY }
    }

    /// A kernel with a summand for each part.
    fn kernel(&self) -> Result<Kernel, Error> {
        let kernels = self.parts.iter().map(|part| part.component.kernel(&part.values));
        match kernels.reduce(|sum, kernel| Ok(sum? + kernel?)) {
            Some(sum) => Ok(sum?),
            None => Ok(Kernel::matern(0, 0.0, 1.0)?),
        }
    }

    pub fn process(&self) -> Result<GaussianProcess, Error> {
        Ok(GaussianProcess::new(self.kernel()?, self.noise)?)
    }

    /// The same, for gradients that leave out what is held.
    pub fn process_to_tune(&self) -> Result<GaussianProcess, Error> {
        let settings: Vec<_> =
            self.parts.iter().flat_map(|part| &part.component.settings).collect();
        let kernel = self.kernel()?.holding(|index| settings[index].is_held);
        Ok(GaussianProcess::new(kernel, self.noise)?)
    }

    /// The same parts with the values of `process`.
    pub fn moved_to(&self, process: &GaussianProcess, log_likelihood: f64) -> Self {
        let mut parts = self.parts.clone();
        for (part, summand) in parts.iter_mut().zip(process.kernel().summands()) {
            part.values = summand.values().to_vec();
        }
        Self { parts, noise: process.noise_variance(), log_likelihood }
    }

    pub fn without(&self, slot: usize) -> Self {
        Self::new(self.parts.iter().filter(|part| part.slot != slot).cloned().collect(), self.noise)
    }

    pub fn with(&self, part: Part) -> Self {
        let mut parts = self.parts.clone();
        parts.insert(parts.partition_point(|known| known.slot < part.slot), part);
        Self::new(parts, self.noise)
    }
}
