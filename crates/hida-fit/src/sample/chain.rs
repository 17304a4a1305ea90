//! One chain of nuts-rs.

use std::collections::HashMap;
use std::ops::ControlFlow;

use nalgebra::DVector;
use nuts_rs::{
    Chain as _, CpuLogpFunc, CpuMath, CpuMathError, DiagNutsSettings, HasDims, LogpError, Settings,
};
use rand::rngs::Xoshiro256PlusPlus;
use rand::{Rng, RngExt, SeedableRng};
use rand_distr::StandardNormal;

use super::target::{Summit, Target};
use crate::Error;

/// Chains start this many deviations apart, so that R-hat can tell whether they have met.
const SCATTER: f64 = 1.5;
const MOST_STARTS: i32 = 40;

#[derive(Clone, Copy, Debug)]
pub(super) struct Plan {
    pub warmup: usize,
    pub draws: usize,
    pub target_acceptance: f64,
}

#[derive(Default)]
pub(super) struct Chain {
    /// The value of each free parameter, draw by draw.
    pub draws: Vec<Vec<f64>>,
    pub diverging: Vec<bool>,
    pub evaluations: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Rounded<'a> {
    pub target: &'a Target,
    pub summit: &'a Summit,
}

impl Rounded<'_> {
    fn point(self, position: &[f64]) -> DVector<f64> {
        &self.summit.point + &self.summit.steps * DVector::from_column_slice(position)
    }

    /// `after_draw` is told whether a draw that counts has diverged.
    pub fn run(
        self,
        plan: Plan,
        seed: u64,
        after_draw: impl Fn(bool) -> ControlFlow<()>,
    ) -> Result<Chain, Error> {
        let failed =
            |reason: String| Error::Sampling { reason: format!("sampling failed: {reason}") };
        let rng = &mut Xoshiro256PlusPlus::seed_from_u64(seed);
        let mut settings = DiagNutsSettings {
            num_tune: plan.warmup as u64,
            num_draws: plan.draws as u64,
            ..Default::default()
        };
        settings.adapt_options.step_size_settings.target_accept = plan.target_acceptance;
        let mut sampler = settings
            .new_chain(0, CpuMath::new(self), rng)
            .map_err(|error| failed(error.to_string()))?;
        sampler.set_position(&self.start(rng)).map_err(|error| failed(error.to_string()))?;

        let mut chain = Chain::default();
        for index in 0..plan.warmup + plan.draws {
            let (position, found) = sampler.draw().map_err(|error| failed(error.to_string()))?;
            chain.evaluations += found.num_steps as usize;
            let counts = index >= plan.warmup;
            if counts {
                let point = self.point(&position);
                let values =
                    self.target.free.iter().zip(&point).map(|(free, &x)| free.axis.at(x).value);
                chain.draws.push(values.collect());
                chain.diverging.push(found.diverging);
            }
            if after_draw(counts && found.diverging).is_break() {
                return Err(Error::Sampling { reason: "sampling was interrupted".into() });
            }
        }
        Ok(chain)
    }

    /// At random, but not where the posterior is far below what its curvature promised.
    fn start(self, rng: &mut impl Rng) -> Vec<f64> {
        let size = self.summit.point.len();
        let height = |position: &[f64]| {
            self.target
                .density(self.point(position).as_slice())
                .map_or(f64::NEG_INFINITY, |found| found.0)
        };
        let floor = height(&vec![0.0; size]) - 3.0 * SCATTER * SCATTER * (size + 2) as f64;
        let mut position = Vec::new();
        for attempt in 0..MOST_STARTS {
            let spread = SCATTER * 0.7_f64.powi(attempt);
            position = (0..size).map(|_| spread * rng.sample::<f64, _>(StandardNormal)).collect();
            if height(&position) > floor {
                break;
            }
        }
        position
    }
}

/// A point that is no valid model ends its trajectory, and no more.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub(super) struct Invalid(Error);

impl LogpError for Invalid {
    fn is_recoverable(&self) -> bool {
        true
    }
}

impl HasDims for Rounded<'_> {
    fn dim_sizes(&self) -> HashMap<String, u64> {
        HashMap::from([("unconstrained_parameter".to_owned(), self.dim() as u64)])
    }
}

impl CpuLogpFunc for Rounded<'_> {
    type LogpError = Invalid;
    type FlowParameters = ();
    type ExpandedVector = Vec<f64>;

    fn dim(&self) -> usize {
        self.summit.point.len()
    }

    fn logp(&mut self, position: &[f64], gradient: &mut [f64]) -> Result<f64, Invalid> {
        let (density, by_point) =
            self.target.density(self.point(position).as_slice()).map_err(Invalid)?;
        gradient.copy_from_slice(self.summit.steps.tr_mul(&DVector::from_vec(by_point)).as_slice());
        Ok(density)
    }

    fn expand_vector<R: Rng + ?Sized>(
        &mut self,
        _: &mut R,
        position: &[f64],
    ) -> Result<Vec<f64>, CpuMathError> {
        Ok(position.to_vec())
    }
}
