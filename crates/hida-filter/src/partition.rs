use nalgebra::{DMatrix, DVector};

use std::borrow::Cow;

use crate::engine::inference::Inference;
use crate::engine::rows::Failure;
use crate::engine::rows::Rows;
use crate::engine::smoother::Smoother;
use crate::engine::solve::{GROWTH_FROM_PRIOR, GROWTH_WHEN_WARM, Joining, Keep, join, solve_from};
use crate::engine::summary::{self, Response, State, Totals};
use crate::error::{Error, check_data, check_length};
use crate::mean::MeanFunction;
use crate::message::{Boundary, Settled, Summary};
use crate::{
    GaussianProcess, Inputs, Likelihood, PerGroup, Posterior, Prediction, Regression, Series,
};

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
    /// The process; if its mean is fitted, with the best one and its uncertainty.
    pub process: GaussianProcess,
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
    /// Changes of the mean that are filtered beside the data: those to be fitted, or else the modes
    /// of its uncertainty.
    directions: Vec<MeanFunction>,
    fits_mean: bool,
}

const NOT_EXACT: Error = Error::Unsupported {
    reason: "a series in partitions needs the Gaussian likelihood, and takes no limits; hold it on one machine",
};

const NO_EXPOSURES: &str = "a series in partitions takes no exposures; hold it on one machine";

const FOREIGN: Error = Error::Unsupported {
    reason: "this boundary or summary belongs to another model or another step",
};

impl Partitioned {
    /// Inference under `process`.
    pub fn new(process: &GaussianProcess) -> Self {
        Self {
            process: process.in_cascade_basis(),
            directions: process.mean_modes(),
            fits_mean: false,
        }
    }

    /// Also solves for the constant mean in closed form. The process's own should be roughly right.
    pub fn with_fitted_mean(self) -> Self {
        let mut constant = vec![0.0; self.process.mean.entries().len()];
        constant[0] = 1.0;
        Self {
            directions: vec![self.process.mean.with_entries(&constant)],
            fits_mean: true,
            ..self
        }
    }

    /// As [`with_fitted_mean`](Self::with_fitted_mean), for the constant, any slope, every
    /// coefficient, and the offset of every group that has one but the first. `centres` has a typical value of each regressor, which keeps large offsets out of the sums.
    ///
    /// # Errors
    /// Not one finite centre for each coefficient.
    pub fn with_fitted_regression(self, centres: &[f64]) -> Result<Self, Error> {
        let mean = &self.process.mean;
        check_length("centres", centres.len(), mean.coefficients.len())?;
        check_data("centres", centres, "finite", f64::is_finite)?;
        let direction = |entry: usize| {
            let mut entries = vec![0.0; mean.entries().len()];
            entries[entry] = 1.0;
            let regressor = entry.checked_sub(mean.first_coefficient());
            if let Some(centre) = regressor.and_then(|index| centres.get(index)) {
                entries[0] = -centre;
            }
            mean.with_entries(&entries)
        };
        let groups = self.process.groups().iter().zip(mean.first_offset()..).skip(1);
        let offsets =
            groups.filter_map(|(group, entry)| group.get(PerGroup::Offset).map(|_| entry));
        let directions = (0..mean.first_offset()).chain(offsets).map(direction).collect();
        Ok(Self { directions, fits_mean: true, ..self })
    }

    fn prior(&self) -> State {
        State::centred(self.process.model.stationary.clone(), 1 + self.directions.len())
    }

    /// The first boundaries, from each partition's least and greatest time, or `None` if it is empty.
    /// These and all the partitions count from one [origin](Series::counted_from).
    ///
    /// # Errors
    /// [`Error::PartitionsOutOfOrder`], groups with lags, or a likelihood other than the Gaussian.
    pub fn boundaries(&self, ranges: &[Option<(f64, f64)>]) -> Result<Vec<Boundary>, Error> {
        if self.process.likelihood() != Likelihood::Gaussian {
            return Err(NOT_EXACT);
        }
        if self.process.has_lags() {
            let reason = "groups with lags cannot be partitioned, since a lag moves rows from one partition to another; subtract the lags from the times, and use groups without them";
            return Err(Error::Unsupported { reason });
        }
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
        let start = &boundary.start;
        if start.means.shape() != self.prior().means.shape() {
            return Err(FOREIGN);
        }
        let GaussianProcess { mean, .. } = &self.process;
        let partition = &*align(&self.process, partition)?;
        let value = mean.for_filter(&partition.inputs, partition.sorted_values());
        let mut columns: Vec<Vec<f64>> =
            self.directions.iter().map(|direction| direction.column(&partition.inputs)).collect();
        columns.iter_mut().for_each(|column| partition.inputs.divide_by_scales(column));
        let rows = Rows {
            regressors: &columns.iter().map(Vec::as_slice).collect::<Vec<_>>(),
            before: boundary.time_before(partition)?,
            ..mean.rows(partition, &value)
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
        let prior = self.prior();
        let mut joined: Vec<_> = summaries.iter().map(|summary| summary.inner.clone()).collect();
        if joined.iter().any(|summary| summary.start.means.shape() != prior.means.shape()) {
            return Err(FOREIGN);
        }
        let boundary = |index: usize, start: State, settled| Boundary {
            index,
            before: summaries[index].before,
            start,
            settled,
        };
        let allowed_growth = if joined.iter().all(|summary| summary.start == prior) {
            GROWTH_FROM_PRIOR
        } else {
            GROWTH_WHEN_WARM
        };
        let joining = Joining { with_responses: true, has_signs: false, allowed_growth };
        if join(&prior, &mut joined, joining).is_none() {
            // Each round makes at least one more of these starts exact, so the rounds end.
            let starts = std::iter::once(&prior)
                .chain(summaries.iter().map(|summary| &summary.inner.end))
                .take(summaries.len());
            let boundaries = starts
                .enumerate()
                .map(|(index, start)| boundary(index, start.clone(), None))
                .collect();
            let process = self.process.clone();
            return Ok(Joined { boundaries, log_likelihood: None, mean: process.mean(), process });
        }

        let mut totals = Totals::zero(prior.means.ncols());
        joined.iter().for_each(|summary| totals.add(&summary.head));
        let (process, log_likelihood, weights) = self.settle(&totals)?;
        let of_passes = |state: &State| State {
            means: &state.means * &weights,
            covariance: state.covariance.clone(),
        };
        let size = self.process.model.size;
        let mut adjoint = State::centred(DMatrix::zeros(size, size), weights.ncols());
        let mut boundaries = Vec::new();
        for (index, summary) in joined.iter().enumerate().rev() {
            let response = Response {
                flow: summary.response.flow.clone(),
                adjoint: of_passes(&summary.response.adjoint),
            };
            let earlier = response.pull_back(&adjoint);
            let settled = Settled {
                mean_entries: process.mean.entries(),
                mean_factor: process.mean_factor().cloned(),
                adjoint: std::mem::replace(&mut adjoint, earlier),
            };
            boundaries.push(boundary(index, of_passes(&summary.start), Some(settled)));
        }
        boundaries.reverse();
        Ok(Joined {
            boundaries,
            log_likelihood: Some(log_likelihood),
            mean: process.mean(),
            process,
        })
    }

    /// The process with its final mean, and its log-likelihood. The matrix combines the columns that
    /// were filtered into those of a posterior's passes: the residuals, then minus each mode.
    fn settle(&self, totals: &Totals) -> Result<(GaussianProcess, f64, DMatrix<f64>), Error> {
        let count = self.directions.len();
        let mut weights = -DMatrix::identity(1 + count, 1 + count);
        weights[(0, 0)] = 1.0;
        if !self.fits_mean {
            return Ok((self.process.clone(), totals.log_likelihood(), weights));
        }
        let first_regressor = self.process.mean.first_coefficient();
        let best = Regression::from_totals(totals).map_err(|error| match error {
            Error::CollinearRegressor { index } if index >= self.process.mean.first_offset() => {
                let reason = "an offset is undetermined: a group has no values, or the regressors already set it apart";
                Error::Unsupported { reason }
            }
            Error::CollinearRegressor { index } if index >= first_regressor => {
                Error::CollinearRegressor { index: index - first_regressor }
            }
            other => other,
        })?;
        let shifts = DVector::from_vec(best.coefficients);
        weights.view_mut((1, 0), (count, 1)).copy_from(&-&shifts);
        weights.view_mut((1, 1), (count, count)).copy_from(&-&best.covariance_factor);
        let entries = |mean: &MeanFunction| DVector::from_vec(mean.entries());
        let directions =
            DMatrix::from_columns(&self.directions.iter().map(entries).collect::<Vec<_>>());
        let fitted = entries(&self.process.mean) + &directions * shifts;
        let process = self.around(fitted.as_slice(), Some(directions * best.covariance_factor))?;
        Ok((process, best.log_likelihood, weights))
    }

    fn around(
        &self,
        entries: &[f64],
        factor: Option<DMatrix<f64>>,
    ) -> Result<GaussianProcess, Error> {
        let process = self.process.clone().with_mean_entries(entries);
        process.with_mean_factor(factor.unwrap_or_else(|| DMatrix::zeros(entries.len(), 0)))
    }

    /// This partition's share of the gradient, from a boundary that came with a log-likelihood. The
    /// shares add up to [`GaussianProcess::log_likelihood_and_gradient`]'s.
    ///
    /// # Errors
    /// As [`summarize`](Self::summarize); also a boundary that came without a log-likelihood.
    pub fn gradient(&self, partition: &Series, boundary: &Boundary) -> Result<Vec<f64>, Error> {
        let (process, settled) = self.settled(boundary)?;
        let partition = &*align(&process, partition)?;
        let before = boundary.time_before(partition)?;
        let filter = |rows: &Rows| self.filter(&boundary.start, settled, 0, rows);
        Ok(process.term_gradient(partition, before, false, filter)?.parameters)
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
        self.predict_at(partition, boundary, &Inputs::new(times)?)
    }

    /// As [`predict`](Self::predict), at times with further columns.
    ///
    /// # Errors
    /// As [`predict`](Self::predict).
    pub fn predict_at(
        &self,
        partition: &Series,
        boundary: &Boundary,
        inputs: &Inputs,
    ) -> Result<Prediction, Error> {
        inputs.check_instants(NO_EXPOSURES)?;
        let settled = boundary.settled.as_ref().ok_or(FOREIGN)?;
        let is_last = settled.adjoint.covariance.amax() == 0.0;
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
        let times = inputs.times.unsort(inputs.times_from(partition.origin()).into_owned());
        check_data("time", &times, "finite and within the partition", |time| {
            (first..=last).contains(&time)
        })?;
        self.posterior(partition, boundary)?.predict_at(inputs)
    }

    fn posterior(&self, partition: &Series, boundary: &Boundary) -> Result<Posterior, Error> {
        let (process, settled) = self.settled(boundary)?;
        let aligned = &align(&process, partition)?;
        Posterior::new(
            &process,
            partition,
            aligned,
            boundary.time_before(partition)?,
            |pass, rows| self.filter(&boundary.start, settled, pass, rows),
        )
    }

    /// The process with the mean that the join settled on.
    fn settled<'b>(&self, boundary: &'b Boundary) -> Result<(GaussianProcess, &'b Settled), Error> {
        let is_ours = |settled: &&Settled| {
            boundary.start.means.nrows() == self.process.model.size
                && settled.mean_entries.len() == self.process.mean.entries().len()
        };
        let settled = boundary.settled.as_ref().filter(is_ours).ok_or(FOREIGN)?;
        Ok((self.around(&settled.mean_entries, settled.mean_factor.clone())?, settled))
    }

    fn filter(
        &self,
        start: &State,
        settled: &Settled,
        pass: usize,
        rows: &Rows,
    ) -> Result<Inference, Failure> {
        let of_pass = |state: &State| State {
            means: state.means.columns(pass, 1).into_owned(),
            covariance: state.covariance.clone(),
        };
        let GaussianProcess { backend, model, .. } = &self.process;
        let solution = solve_from(&of_pass(start), *backend, model, rows, Keep::Checkpoints)?;
        Ok(Smoother::ending_in(of_pass(&settled.adjoint), solution).into())
    }
}

fn align<'a>(
    process: &GaussianProcess,
    partition: &'a Series<'a>,
) -> Result<Cow<'a, Series<'a>>, Error> {
    partition.inputs.check_instants(NO_EXPOSURES)?;
    process.align_if_exact(partition, NOT_EXACT)
}
