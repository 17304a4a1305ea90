//! Setting a tuner to work on data that it holds.

use hida_filter::{PerGroup, Series};

use super::data::Dataset;
use super::exposures;
use super::fitting::Job;
use super::grouping::{labels_in, noise_beside};
use super::indirect;
use super::report::Fit;
use super::tuner::Tuner;
use crate::Error;
use crate::optimize::monitor::Monitor;

impl Tuner {
    /// Fits one series. Each evaluation costs O(n d²); the search for starts uses at most 8,000 rows.
    ///
    /// # Errors
    /// Data that cannot determine a covariance (constant, too few, all at one time), a bad setting, or
    /// a likelihood that cannot be computed from any start.
    pub fn fit(&self, series: &Series) -> Result<Fit, Error> {
        self.fit_datasets(&[Dataset::new(series)])
    }

    /// Fits independent series that share the kernel and the noise variance. Each has its own mean.
    ///
    /// # Errors
    /// As [`fit`](Self::fit); also regressors that are not finite or are collinear.
    pub fn fit_datasets(&self, datasets: &[Dataset]) -> Result<Fit, Error> {
        let tuner = &self.checked()?;
        if datasets.is_empty() {
            return Err(Error::TooFewObservations { found: 0, needed: 1 });
        }
        datasets.iter().try_for_each(|one| tuner.likelihood.check(one.series))?;
        let monitor = &Monitor::new(&self.limits);
        let mut members =
            tuner.groups.members(labels_in(datasets.iter().map(|one| one.series))?)?;
        let may_lag = members.iter().any(|member| member.setting(PerGroup::Lag).is_some());
        datasets.iter().try_for_each(|one| exposures::check(one.series, may_lag))?;
        let noise = noise_beside(&mut members, tuner.noise);
        let job = Job {
            tuner,
            datasets,
            members: &members,
            noise,
            floors_noise: true,
            monitor,
            left_out: &[],
            standing_in: None,
        };
        let is_exact = datasets.iter().all(|one| tuner.likelihood.is_exact_for(one.series));
        let mut fit = if is_exact { job.checked_fit()? } else { indirect::fit(job)? };
        // Whatever was cut short might have won.
        fit.stop = monitor.interruption().unwrap_or(fit.stop);
        fit.evaluations = monitor.evaluations();
        fit.note_limits();
        Ok(fit)
    }
}
