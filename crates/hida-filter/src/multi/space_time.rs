use std::fmt;
use std::sync::Arc;

use hida_kernel::Kernel;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

use super::matrix::{check_matrix, is_symmetric};
use super::{MultiOutput, MultiPosterior, MultiPrediction, MultiSeries, Noise};
use crate::error::{Error, check_data, check_finite, check_length};
use crate::trend::MeanLine;
use crate::{GaussianProcess, Likelihood, Posterior, Series};

/// Spatial modes with less than this share of the largest eigenvalue are rounding.
const ROUNDING: f64 = 1e-14;

type Spatial = dyn Fn(&[f64], &[f64]) -> f64 + Send + Sync;

/// Fixed sites observed over time, with the separable covariance k(t − t′) · c(x, x′). It is exact.
///
/// The field is split into the eigenvectors of c at the S sites, each with a copy of the temporal
/// process. If at every time all sites or none are observed, without errors, the copies are independent and a time
/// costs O(S² + S d²). Otherwise they are filtered together, at O(S³ d²) a time, and S d is limited
/// to [`MAX_STATE_SIZE`](crate::MAX_STATE_SIZE).
///
/// ```
/// use hida_filter::{GaussianProcess, Kernel, MultiSeries, SpaceTime};
///
/// let (in_time, in_space) = (GaussianProcess::new(Kernel::matern(1, 1.0, 5.0)?, 1e-4)?, Kernel::matern(2, 1.0, 30.0)?);
/// let model = SpaceTime::new(in_time, &[[0.0, 0.0], [2.0, 0.0]], move |a, b| in_space.value((a[0] - b[0]).hypot(a[1] - b[1])))?;
/// let posterior = model.condition(&MultiSeries::new(&[0.0, 1.0], &[0.1, 0.3, 0.5, 0.7], 2)?)?;
/// assert!((posterior.predict(&[1.0], &[[1.0, 0.0]])?.mean[(0, 0)] - 0.6).abs() < 0.01);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone)]
pub struct SpaceTime {
    process: GaussianProcess,
    sites: Vec<Vec<f64>>,
    spatial: Arc<Spatial>,
    /// All the eigenvectors, and their eigenvalues in falling order, of which `rank` are not zero.
    modes: DMatrix<f64>,
    strengths: Vec<f64>,
    rank: usize,
}

impl SpaceTime {
    /// `process` gives k, the noise variance and the mean with any trend, which all sites share.
    /// `spatial` is c, on two sites' coordinates.
    ///
    /// # Errors
    /// No sites, coordinates that differ in length or are not finite, a c that is not a covariance at
    /// the sites, or a process with regressors, groups or another likelihood.
    pub fn new(
        process: GaussianProcess,
        sites: &[impl AsRef<[f64]>],
        spatial: impl Fn(&[f64], &[f64]) -> f64 + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        if !process.coefficients().is_empty() {
            return Err(Error::Unsupported {
                reason: "a space-time model takes no regressors; subtract their share, and use a process without coefficients",
            });
        }
        if !process.groups().is_empty() {
            return Err(Error::Unsupported { reason: "a space-time model takes no groups" });
        }
        if process.likelihood() != Likelihood::Gaussian {
            return Err(Error::Unsupported {
                reason: "a space-time model needs the Gaussian likelihood",
            });
        }
        let first = sites.first().ok_or(Error::InvalidParameter {
            name: "the number of sites",
            value: 0.0,
            expected: "at least 1",
        })?;
        let sites = checked_sites(sites, first.as_ref().len())?;
        let covariance =
            DMatrix::from_fn(sites.len(), sites.len(), |i, j| spatial(&sites[i], &sites[j]));
        check_matrix(["the spatial covariance"; 3], &covariance, covariance.shape())?;
        let invalid = Error::NotACovariance {
            name: "the spatial covariance",
            expected: "positive semi-definite, and not zero",
        };
        let eigen = covariance.clone().try_symmetric_eigen(f64::EPSILON, 1000 * sites.len());
        let eigen = eigen
            .filter(|eigen| {
                is_symmetric(&covariance)
                    && eigen.eigenvalues.min() > -1e-11 * eigen.eigenvalues.max()
            })
            .ok_or(invalid)?;
        let mut order: Vec<usize> = (0..sites.len()).collect();
        order.sort_by(|&i, &j| eigen.eigenvalues[j].total_cmp(&eigen.eigenvalues[i]));
        let rank = eigen
            .eigenvalues
            .iter()
            .filter(|&&strength| strength > ROUNDING * eigen.eigenvalues[order[0]])
            .count();
        let strengths = order
            .iter()
            .enumerate()
            .map(|(place, &mode)| if place < rank { eigen.eigenvalues[mode] } else { 0.0 })
            .collect();
        Ok(Self {
            process,
            sites,
            spatial: Arc::new(spatial),
            modes: eigen.eigenvectors.select_columns(&order),
            strengths,
            rank,
        })
    }

    /// The same model for times that count from `origin`, in every series and prediction. Subtracting
    /// an origin keeps the digits of times that are close together, and moves only the trend.
    ///
    /// # Errors
    /// An origin that is not finite.
    pub fn counted_from(mut self, origin: f64) -> Result<Self, Error> {
        let line = &mut self.process.mean.line;
        *line = line.counted_from(check_finite("origin", origin)?);
        Ok(self)
    }

    /// The log marginal likelihood of a series with one output for each site.
    ///
    /// # Errors
    /// As [`MultiOutput::log_likelihood`]; also too many states, if sites are missing at some times.
    pub fn log_likelihood(&self, series: &MultiSeries) -> Result<f64, Error> {
        let centred = series.mapped_values(|time, value| value - self.process.mean.line.at(time));
        let series = &series.with_values(&centred);
        match self.each_mode(series, GaussianProcess::log_likelihood)? {
            Some(parts) => Ok(parts.iter().sum()),
            None => self.joint()?.log_likelihood(series),
        }
    }

    /// The posterior given the series.
    ///
    /// # Errors
    /// As [`log_likelihood`](Self::log_likelihood).
    pub fn condition(&self, series: &MultiSeries) -> Result<SpaceTimePosterior, Error> {
        let pass = |line: MeanLine, weight_of_values: f64| {
            let centred =
                series.mapped_values(|time, value| weight_of_values * value - line.at(time));
            let series = &series.with_values(&centred);
            let modes = match self.each_mode(series, GaussianProcess::condition)? {
                Some(posteriors) => Modes::Apart(posteriors),
                None => Modes::Together(Box::new(self.joint()?.condition(series)?)),
            };
            Ok::<_, Error>(Pass { line, modes })
        };
        let main = pass(self.process.mean.line, 1.0)?;
        let of_mean = self.process.mean_modes().into_iter().map(|mode| pass(mode.line, 0.0));
        Ok(SpaceTimePosterior {
            model: self.clone(),
            main,
            of_mean: of_mean.collect::<Result<_, _>>()?,
        })
    }

    fn mode_kernel(&self, mode: usize) -> Result<Kernel, Error> {
        Ok(if mode < self.rank {
            self.process.kernel() * self.strengths[mode]
        } else {
            Kernel::matern(0, 0.0, 1.0)
        }?)
    }

    fn joint(&self) -> Result<MultiOutput, Error> {
        let kernels =
            (0..self.rank).map(|mode| self.mode_kernel(mode)).collect::<Result<_, _>>()?;
        let mixing = self.modes.columns(0, self.rank).into_owned();
        let noise = Noise::independent(&vec![self.process.noise_variance(); self.sites.len()])?;
        MultiOutput::new(kernels, mixing, noise)?.with_backend(self.process.backend)
    }

    /// `job` for each mode's share of a centred series, or `None` if errors or partly observed times couple the modes.
    fn each_mode<T: Send>(
        &self,
        series: &MultiSeries,
        job: impl Fn(&GaussianProcess, &Series) -> Result<T, Error> + Sync,
    ) -> Result<Option<Vec<T>>, Error> {
        check_length("a row of the series", series.outputs(), self.sites.len())?;
        let is_partial = |row: &[f64]| row.iter().any(|value| value.is_nan() != row[0].is_nan());
        if series.has_errors() || series.sorted_rows().any(is_partial) {
            return Ok(None);
        }
        let centred = series.sorted_rows().flatten().copied();
        let rotated =
            DMatrix::from_row_iterator(series.sorted_times().len(), self.sites.len(), centred)
                * &self.modes;
        let of_mode = |mode: usize| {
            let process =
                GaussianProcess::new(self.mode_kernel(mode)?, self.process.noise_variance())?
                    .with_backend(self.process.backend)?;
            job(&process, &Series::new(series.sorted_times(), rotated.column(mode).as_slice())?)
                .map_err(|error| match error {
                    Error::Singular { index, time, variance } => Error::Singular {
                        index: series.times.index(index) * self.sites.len(),
                        time,
                        variance,
                    },
                    other => other,
                })
        };
        (0..self.sites.len()).into_par_iter().map(of_mode).collect::<Result<_, _>>().map(Some)
    }
}

fn checked_sites(sites: &[impl AsRef<[f64]>], dimensions: usize) -> Result<Vec<Vec<f64>>, Error> {
    let sites: Vec<Vec<f64>> = sites.iter().map(|site| site.as_ref().to_vec()).collect();
    sites.iter().try_for_each(|site| check_length("a site", site.len(), dimensions))?;
    check_data("the sites' coordinates", &sites.concat(), "finite", f64::is_finite).map(|()| sites)
}

impl fmt::Debug for SpaceTime {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter
            .debug_struct("SpaceTime")
            .field("process", &self.process)
            .field("sites", &self.sites)
            .finish_non_exhaustive()
    }
}

#[derive(Clone, Debug)]
enum Modes {
    Apart(Vec<Posterior>),
    Together(Box<MultiPosterior>),
}

/// Some values at the series' rows, conditioned on around some mean.
#[derive(Clone, Debug)]
struct Pass {
    line: MeanLine,
    modes: Modes,
}

impl Pass {
    /// The mean plus a combination of the spatial modes for each row of `weights`.
    fn predict(&self, weights: &DMatrix<f64>, times: &[f64]) -> Result<MultiPrediction, Error> {
        let mut prediction = match &self.modes {
            Modes::Together(posterior) => posterior.predict_combinations(weights, times)?,
            Modes::Apart(posteriors) => {
                let rank = weights.ncols();
                let parts: Vec<_> = posteriors[..rank]
                    .par_iter()
                    .map(|posterior| posterior.predict(times))
                    .collect::<Result<_, _>>()?;
                let means = DMatrix::from_fn(times.len(), rank, |i, mode| parts[mode].mean[i]);
                let variances =
                    DMatrix::from_fn(times.len(), rank, |i, mode| parts[mode].variance[i]);
                MultiPrediction {
                    mean: means * weights.transpose(),
                    variance: variances * weights.component_mul(weights).transpose(),
                }
            }
        };
        for (mut row, &time) in prediction.mean.row_iter_mut().zip(times) {
            row.add_scalar_mut(self.line.at(time));
        }
        Ok(prediction)
    }
}

/// A space-time model conditioned on a series, from [`SpaceTime::condition`].
#[derive(Clone, Debug)]
pub struct SpaceTimePosterior {
    model: SpaceTime,
    main: Pass,
    /// For the [uncertainty](crate::mean::Uncertainty) of a fitted mean.
    of_mean: Vec<Pass>,
}

impl SpaceTimePosterior {
    /// The log marginal likelihood of the data.
    pub fn log_likelihood(&self) -> f64 {
        match &self.main.modes {
            Modes::Apart(posteriors) => posteriors.iter().map(Posterior::log_likelihood).sum(),
            Modes::Together(posterior) => posterior.log_likelihood(),
        }
    }

    /// The noise-free field at each of `times` (rows) and `sites` (columns), observed or new.
    ///
    /// # Errors
    /// A time or coordinate that is not finite, or coordinates of the wrong length.
    pub fn predict(
        &self,
        times: &[f64],
        sites: &[impl AsRef<[f64]>],
    ) -> Result<MultiPrediction, Error> {
        let SpaceTime { process, sites: known, spatial, modes, strengths, rank } = &self.model;
        let sites = checked_sites(sites, known[0].len())?;
        // A site is its regression on the modes, plus a remainder that no observation sees.
        let shared =
            DMatrix::from_fn(sites.len(), known.len(), |i, j| spatial(&sites[i], &known[j]))
                * modes.columns(0, *rank);
        let weights = shared.map_with_location(|_, mode, covariance| covariance / strengths[mode]);
        let remainders = DVector::from_fn(sites.len(), |i, _| {
            spatial(&sites[i], &sites[i]) - weights.row(i).dot(&shared.row(i))
        });
        check_data("the spatial covariance", remainders.as_slice(), "finite", f64::is_finite)?;
        let mut prediction = self.main.predict(&weights, times)?;
        for pass in &self.of_mean {
            prediction.widen(&pass.predict(&weights, times)?.mean);
        }
        for (mut column, remainder) in prediction.variance.column_iter_mut().zip(&remainders) {
            column.add_scalar_mut(remainder.max(0.0) * process.kernel().variance());
        }
        Ok(prediction)
    }
}
