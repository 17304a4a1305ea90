use nalgebra::{DMatrix, DVector};

use crate::engine::rows::Rows;
use crate::engine::smoother::Smoother;
use crate::engine::solve::{GROWTH_FROM_PRIOR, GROWTH_WHEN_WARM, Keep, join, solve_from};
use crate::engine::summary::{self, Response, State, Totals};
use crate::error::{Error, check_data};
use crate::{GaussianProcess, Posterior, Prediction, Regression, Series};

/// What one partition needs to know of the others: O(d²) numbers. Its serialised form is for
/// messages between processes of one version, not for storage.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Boundary {
    index: usize,
    /// The last time of the earlier partitions.
    before: Option<f64>,
    start: State,
    /// Known once the summaries have been joined exactly: the mean, and the adjoint after the partition.
    settled: Option<(f64, State)>,
}

/// What one partition reduces to: O(d²) numbers. Like a [`Boundary`], it is a message.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
pub struct Summary {
    before: Option<f64>,
    inner: summary::Summary,
}

/// The result of [`Partitioned::join`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Joined {
    /// One for each partition.
    pub boundaries: Vec<Boundary>,
    /// The log-likelihood of the whole series. If it is absent, joining would have cost digits:
    /// summarise again from these better boundaries.
    pub log_likelihood: Option<f64>,
    /// The constant mean: the process's, or the best one if it is fitted.
    pub mean: f64,
}

/// Exact inference on one series whose partitions, in order of time, are held apart.
///
/// Each partition is summarised on its own, by the same reduction that lanes and threads use. One
/// round is enough unless the data are very precise, and then two nearly always are.
///
/// ```
/// use hida_filter::{GaussianProcess, Kernel, Partitioned, Series};
///
/// let whole = Partitioned::new(&GaussianProcess::new(Kernel::matern(1, 1.0, 2.0)?, 0.01)?);
/// let parts = [Series::new(&[0.0, 1.0], &[0.1, 0.9])?, Series::new(&[2.5, 4.0], &[0.6, -0.8])?];
/// let mut boundaries = whole.boundaries(&[Some((0.0, 1.0)), Some((2.5, 4.0))])?;
/// let log_likelihood = loop {
///     let summaries: Result<Vec<_>, _> = parts.iter().zip(&boundaries).map(|(part, at)| whole.summarize(part, at)).collect();
///     let joined = whole.join(&summaries?)?;
///     boundaries = joined.boundaries;
///     if let Some(value) = joined.log_likelihood {
///         break value;
///     }
/// };
/// assert!((log_likelihood + 4.45446059273883).abs() < 1e-12);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Partitioned {
    process: GaussianProcess,
    fits_mean: bool,
}

const FOREIGN: Error = Error::Unsupported {
    reason: "this boundary or summary belongs to another model or another step",
};

impl Partitioned {
    /// Inference under `process`.
    pub fn new(process: &GaussianProcess) -> Self {
        Self { process: process.in_cascade_basis(), fits_mean: false }
    }

    /// Also solves for the constant mean in closed form. The process's own should be roughly right.
    pub fn with_fitted_mean(self) -> Self {
        Self { fits_mean: true, ..self }
    }

    fn prior(&self) -> State {
        State::centred(self.process.model.stationary.clone(), 1 + usize::from(self.fits_mean))
    }

    /// The first boundaries, from each partition's least and greatest time, or `None` if it is empty.
    ///
    /// # Errors
    /// [`Error::PartitionsOutOfOrder`].
    pub fn boundaries(&self, ranges: &[Option<(f64, f64)>]) -> Result<Vec<Boundary>, Error> {
        let (mut boundaries, mut before) = (Vec::new(), None);
        for (index, &range) in ranges.iter().enumerate() {
            let boundary = Boundary { index, before, start: self.prior(), settled: None };
            boundary.check_order(range.map(|range| range.0))?;
            boundaries.push(boundary);
            before = range.map(|range| range.1).or(before);
        }
        Ok(boundaries)
    }

    /// One partition's summary. Costs about one likelihood of it.
    ///
    /// # Errors
    /// As [`GaussianProcess::log_likelihood`], with indices within the partition; also a boundary that
    /// is not this partition's. The same holds for the other methods that take a partition.
    pub fn summarize(&self, partition: &Series, boundary: &Boundary) -> Result<Summary, Error> {
        let (start, ones) =
            (&boundary.start, vec![1.0; partition.len() * usize::from(self.fits_mean)]);
        if start.means.shape() != self.prior().means.shape() {
            return Err(FOREIGN);
        }
        let rows = Rows {
            regressors: &[&ones[..]][..usize::from(self.fits_mean)],
            ..boundary.rows(&self.process, partition)?
        };
        let found =
            solve_from(start, self.process.backend, &self.process.model, &rows, Keep::Response)
                .map_err(|failure| partition.explain(failure))?;
        let response = found
            .responses
            .into_iter()
            .reduce(|earlier, later| earlier.then(&later))
            .ok_or(FOREIGN)?;
        let tail = Totals::zero(start.means.ncols());
        Ok(Summary {
            before: boundary.before,
            inner: summary::Summary {
                start: start.clone(),
                end: found.end,
                response,
                head_len: rows.len(),
                head: found.totals,
                tail,
            },
        })
    }

    /// Joins the summaries of all the partitions, in order, at O(d³) each.
    ///
    /// # Errors
    /// Summaries of another model, or a fitted mean with no observations.
    pub fn join(&self, summaries: &[Summary]) -> Result<Joined, Error> {
        let (prior, inner): (_, Vec<_>) =
            (self.prior(), summaries.iter().map(|summary| summary.inner.clone()).collect());
        if inner.iter().any(|summary| summary.start.means.shape() != prior.means.shape()) {
            return Err(FOREIGN);
        }
        let boundary = |index: usize, start: State, settled| Boundary {
            index,
            before: summaries[index].before,
            start,
            settled,
        };
        let allowed = if inner.iter().all(|summary| summary.start == prior) {
            GROWTH_FROM_PRIOR
        } else {
            GROWTH_WHEN_WARM
        };
        let Some(joined) = join(&prior, &inner, true, allowed) else {
            // Each round makes at least one more of these starts exact, so the rounds end.
            let starts = std::iter::once(&prior)
                .chain(inner.iter().map(|summary| &summary.end))
                .take(inner.len());
            let boundaries = starts
                .enumerate()
                .map(|(index, start)| boundary(index, start.clone(), None))
                .collect();
            return Ok(Joined { boundaries, log_likelihood: None, mean: self.process.mean() });
        };

        let mut totals = Totals::zero(prior.means.ncols());
        joined.iter().for_each(|summary| totals.add(&summary.head));
        let Regression { coefficients, log_likelihood, .. } = Regression::from_totals(&totals)?;
        let mean = self.process.mean() + coefficients.iter().sum::<f64>();
        let weights = DVector::from_iterator(
            1 + coefficients.len(),
            std::iter::once(1.0).chain(coefficients.iter().map(|shift| -shift)),
        );
        let of_residuals = |state: &State| State {
            means: DMatrix::from_columns(&[&state.means * &weights]),
            covariance: state.covariance.clone(),
        };
        let (mut adjoint, mut boundaries) = (State::zero(self.process.model.size), Vec::new());
        for (index, summary) in joined.iter().enumerate().rev() {
            boundaries.push(boundary(
                index,
                of_residuals(&summary.start),
                Some((mean, adjoint.clone())),
            ));
            adjoint = Response {
                flow: summary.response.flow.clone(),
                adjoint: of_residuals(&summary.response.adjoint),
            }
            .pull_back(&adjoint);
        }
        boundaries.reverse();
        Ok(Joined { boundaries, log_likelihood: Some(log_likelihood), mean })
    }

    /// This partition's share of the gradient, from a boundary that came with a log-likelihood. The
    /// shares add up to [`GaussianProcess::log_likelihood_and_gradient`]'s.
    ///
    /// # Errors
    /// As [`summarize`](Self::summarize); also a boundary that came without a log-likelihood.
    pub fn gradient(&self, partition: &Series, boundary: &Boundary) -> Result<Vec<f64>, Error> {
        let (process, smoother) = self.smoother(partition, boundary)?;
        process
            .gradient_from(&smoother.gradient(&process.model, &boundary.rows(&process, partition)?))
    }

    /// The posterior at this partition's rows, given the whole series.
    ///
    /// # Errors
    /// As [`summarize`](Self::summarize); also a boundary that came without a log-likelihood.
    pub fn predict_at_data(
        &self,
        partition: &Series,
        boundary: &Boundary,
    ) -> Result<Prediction, Error> {
        self.posterior(partition, boundary)?.predict_at_data()
    }

    /// The posterior at `times`, given the whole series. They must lie between the end of the earlier
    /// partitions and the end of this one; the last partition with rows also takes all later times.
    ///
    /// # Errors
    /// As [`summarize`](Self::summarize); also a boundary that came without a log-likelihood.
    pub fn predict(
        &self,
        partition: &Series,
        boundary: &Boundary,
        times: &[f64],
    ) -> Result<Prediction, Error> {
        let is_last =
            boundary.settled.as_ref().is_some_and(|(_, adjoint)| adjoint.covariance.amax() == 0.0);
        let last = if is_last {
            f64::INFINITY
        } else {
            partition.sorted_times().last().copied().unwrap_or(f64::NEG_INFINITY)
        };
        let first = if partition.is_empty() && boundary.before.is_some() {
            f64::INFINITY
        } else {
            boundary.before.unwrap_or(f64::NEG_INFINITY)
        };
        check_data("time", times, "finite and within the partition", |time| {
            (first..=last).contains(&time)
        })?;
        self.posterior(partition, boundary)?.predict(times)
    }

    fn posterior(&self, partition: &Series, boundary: &Boundary) -> Result<Posterior, Error> {
        let (process, smoother) = self.smoother(partition, boundary)?;
        let mut posterior = Posterior::new(process, partition.clone().into_owned(), smoother);
        posterior.before = boundary.before.unwrap_or(f64::NEG_INFINITY);
        Ok(posterior)
    }

    fn smoother(
        &self,
        partition: &Series,
        boundary: &Boundary,
    ) -> Result<(GaussianProcess, Smoother), Error> {
        let (mean, adjoint) = boundary
            .settled
            .clone()
            .filter(|_| boundary.start.means.nrows() == self.process.model.size)
            .ok_or(FOREIGN)?;
        let process = self.process.clone().with_mean(mean)?;
        let found = solve_from(
            &boundary.start,
            process.backend,
            &process.model,
            &boundary.rows(&process, partition)?,
            Keep::Checkpoints,
        );
        Ok((
            process,
            Smoother::ending_in(adjoint, found.map_err(|failure| partition.explain(failure))?),
        ))
    }
}

impl Boundary {
    fn check_order(&self, first: Option<f64>) -> Result<(), Error> {
        match first.zip(self.before) {
            Some((first, previous)) if first < previous || previous.is_nan() => {
                Err(Error::PartitionsOutOfOrder { index: self.index, first, previous })
            }
            _ => Ok(()),
        }
    }

    fn rows<'a>(
        &self,
        process: &GaussianProcess,
        partition: &'a Series,
    ) -> Result<Rows<'a>, Error> {
        self.check_order(partition.sorted_times().first().copied())?;
        Ok(Rows {
            before: self.before.unwrap_or(f64::NEG_INFINITY),
            ..partition.rows(process.mean)
        })
    }
}
