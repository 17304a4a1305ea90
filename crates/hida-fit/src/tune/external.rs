//! Fitting data that the tuner does not see.

use hida_filter::{GaussianProcess, Likelihood, PerGroup};

use super::grouping::noise_beside;
use super::mean::Mean;
use super::problem::Context;
use super::report::{Fit, FittedMean};
use super::scales::Extent;
use super::seeds::Seed;
use super::tuner::Tuner;
use crate::Error;
use crate::optimize::monitor::Monitor;

impl Tuner {
    /// Fits data that are held elsewhere, such as [in partitions](hida_filter::Partitioned), from one
    /// start: the components' own values, as far as they have them. It has no residuals to warn of.
    ///
    /// Both functions take a process with a mean of zero and no offsets; those are theirs to hold or fit.
    /// The groups are those of the starting process, and their lags keep their values.
    /// `likelihood` does what [`GaussianProcess::log_likelihood_and_gradient`] does, at the best mean,
    /// and may be called from several threads at once. `with_best_mean` is called last, and returns
    /// the process around that mean.
    ///
    /// # Errors
    /// An automatic tuner, a bad setting, or the error of `likelihood` at the start.
    pub fn fit_external(
        &self,
        Extent(scales): Extent,
        likelihood: impl Fn(&GaussianProcess) -> Result<(f64, Vec<f64>), Error> + Sync,
        with_best_mean: impl FnOnce(&GaussianProcess) -> Result<GaussianProcess, Error>,
    ) -> Result<Fit, Error> {
        let Self { components, noise, tails, mean, groups, .. } = self.checked()?;
        if self.likelihood != Likelihood::Gaussian {
            let reason = "a fit of data that are held elsewhere needs the Gaussian likelihood";
            return Err(hida_filter::Error::Unsupported { reason }.into());
        }
        let of_offsets =
            groups.priors.iter().filter(|(name, _)| name.starts_with(PerGroup::Offset.name()));
        if let Some((name, _)) = mean.priors.iter().chain(of_offsets).next() {
            let reason = "cannot take a prior where the data are held elsewhere";
            return Err(Error::CannotSet { name: name.clone(), reason });
        }
        let mut members =
            groups.members(groups.known.iter().map(|group| group.label().to_owned()).collect())?;
        let noise = noise_beside(&mut members, noise);
        for member in &mut members {
            member.usual_scale = member.start().value(PerGroup::Scale).abs();
            member.usual_noise = scales.noise * member.usual_scale.powi(2);
        }
        let length = scales.length_at(0.5);
        let seed = Seed { variance: scales.variance, length, period: length };
        let parts = components.as_ref().ok_or(hida_kernel::Error::Empty)?.iter().enumerate();
        let parts = parts.map(|(slot, component)| seed.part(slot, component)).collect();
        let monitor = &Monitor::new(&self.limits);
        let profile = &|process: &GaussianProcess| process.named_gradient_from(&likelihood);
        let context = Context {
            profile,
            is_whole: true,
            scales: &scales,
            noise,
            tails,
            members: &members,
            monitor,
        };
        let tuned = context.finish(&context.empty().with_parts(parts), None)?;

        let centred = tuned.guess.process()?;
        let has_priors = noise.prior.is_some()
            || !groups.priors.is_empty()
            || components
                .iter()
                .flatten()
                .flat_map(|one| &one.settings)
                .any(|one| one.prior.is_some());
        let log_likelihood = match tuned.guess.score {
            score if score.is_finite() && !has_priors => score,
            _ => likelihood(&centred)?.0,
        };
        let process = with_best_mean(&centred)?;
        let mean = FittedMean::of(&process, process.trend().map_or(0.0, |trend| trend.origin));
        let mut fit = Fit::new(tuned, &process, log_likelihood, vec![mean], monitor)?;
        fit.keep_settings([noise, tails], &members, &[]);
        fit.note_limits();
        Ok(fit)
    }

    /// As [`fit_external`](Self::fit_external), for a constant mean whose uncertainty is not known.
    /// `likelihood` returns the mean that it used or found best, the log-likelihood and the gradient.
    /// This tuner's own [`Mean`] only says whether that constant is reported as held.
    ///
    /// # Errors
    /// As [`fit_external`](Self::fit_external); also a tuner with a trend or coefficients.
    pub fn fit_likelihood(
        &self,
        extent: Extent,
        likelihood: impl Fn(&GaussianProcess) -> Result<(f64, f64, Vec<f64>), Error> + Sync,
    ) -> Result<Fit, Error> {
        if self.mean.line == Mean::Linear || !self.mean.coefficients.is_empty() {
            let reason = "fit_likelihood cannot fit a trend or coefficients; use fit_external";
            return Err(hida_filter::Error::Unsupported { reason }.into());
        }
        let mut fit = self.fit_external(
            extent,
            |process| likelihood(process).map(|(_, value, gradient)| (value, gradient)),
            |process| Ok(process.clone().with_mean(likelihood(process)?.0)?),
        )?;
        fit.means[0].constant.held = self.mean.line != Mean::Constant;
        Ok(fit)
    }
}
