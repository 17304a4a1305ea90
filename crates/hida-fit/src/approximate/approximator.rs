use std::ops::ControlFlow;
use std::sync::Arc;

use nalgebra::DVector;

pub use super::approximation::Approximation;
use super::covariance::{Covariance, Normalised};
use super::mixture::{Distance, Measure, Mixture};
use super::quadrature::{Samples, refine, subdivided};
use super::search::Search;
use super::spectrum::Spectrum;
use crate::error::{Error, require};
use crate::optimize::Bounds;
use crate::optimize::monitor::{Limits, Monitor, Progress};

/// The most terms of an approximation.
pub const MAX_TERMS: usize = 32;

/// What a search to a tolerance tries: these orders, each up to this many states.
const ORDERS: [usize; 10] = [4, 2, 8, 1, 0, 3, 6, 12, 16, 24];
const MOST_STATES: usize = 128;

/// Fits mixtures to a stationary kernel.
///
/// By default it minimises the paper's distance ∫ (k − k̂)² dτ over the lags τ from 0 to `max_lag`, with
/// non-negative weights. The same input always gives the same result, in any units.
///
/// ```
/// use hida_fit::{Approximator, Covariance};
///
/// let target = Covariance::from_fn(|lag| (-0.5 * lag * lag).exp());
/// let found = Approximator::new(target, 10.0).fit(2, 4)?;
/// assert!(found.error < 3e-3 && (found.kernel.value(1.0) - (-0.5_f64).exp()).abs() < 3e-3);
/// # Ok::<(), hida_fit::Error>(())
/// ```
#[derive(Debug)]
pub struct Approximator<'a> {
    target: Covariance<'a>,
    max_lag: f64,
    noise_level: Option<f64>,
    signed: bool,
    limits: Limits,
}

impl<'a> Approximator<'a> {
    /// An approximator for `target` on the lags from 0 to `max_lag`. Choose `max_lag` past where the
    /// target has died out, or else as long as the data: beyond it the mixture is not constrained.
    pub fn new(target: impl Into<Covariance<'a>>, max_lag: f64) -> Self {
        Self {
            target: target.into(),
            max_lag,
            noise_level: None,
            signed: false,
            limits: Limits::default(),
        }
    }

    /// Minimises ∫ ln²((Ŝ + N) / (S + N)) dω over angular frequencies ω instead, where S is the spectrum
    /// and N is `noise_level`: the noise variance times the typical spacing of the data. This follows the
    /// tails down to the noise, for a far better posterior. The error is relative to ∫ ln²(1 + S/N) dω.
    pub fn with_noise_level(self, noise_level: f64) -> Self {
        Self { noise_level: Some(noise_level), ..self }
    }

    /// Allows negative weights, as long as the spectrum stays non-negative. It is slower, and never worse.
    pub fn with_signed_weights(self) -> Self {
        Self { signed: true, ..self }
    }

    /// As [`Tuner::with_progress`](crate::Tuner::with_progress). There is no log-likelihood to report.
    pub fn with_progress(
        mut self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        self.limits.callback = Some(Arc::new(callback));
        self
    }

    /// The best mixture found with at most `terms` terms of the given order. Four terms take a
    /// fraction of a second.
    ///
    /// # Errors
    /// A target that is not finite or has k(0) ≤ 0, `terms` outside 1 to [`MAX_TERMS`], too high an
    /// order, or a `max_lag` or noise level that is not positive.
    pub fn fit(&self, terms: usize, order: usize) -> Result<Approximation, Error> {
        require((1..=MAX_TERMS).contains(&terms), "terms", terms as f64, "between 1 and 32")?;
        let setup = Setup::new(self)?;
        let mut found = Vec::new();
        for measure in &setup.measures {
            let distance = Distance::new(measure, order)?;
            let best = Search::new(&distance, &setup.spectrum, setup.half_life).best(terms);
            found.extend(best.map(|best| setup.report(&distance, &best)));
        }
        let first_error = found.iter().find_map(|result| result.clone().err());
        closest(found.into_iter().flatten())
            .ok_or(first_error.unwrap_or(hida_kernel::Error::Empty.into()))
    }

    /// The mixture with the fewest states, among those found, whose error is at most `tolerance`.
    /// Orders up to 24 and up to 128 states are tried, which takes some seconds.
    ///
    /// # Errors
    /// As [`fit`](Self::fit); also [`Error::ToleranceNotMet`], which holds the closest mixture.
    pub fn fit_to_tolerance(&self, tolerance: f64) -> Result<Approximation, Error> {
        require(tolerance > 0.0 && tolerance < 1.0, "tolerance", tolerance, "between 0 and 1")?;
        let setup = Setup::new(self)?;
        let mut cheapest: Option<Approximation> = None;
        let mut nearest = None;
        for (measure, order) in
            setup.measures.iter().flat_map(|measure| ORDERS.map(|order| (measure, order)))
        {
            let most_states =
                cheapest.as_ref().map_or(MOST_STATES, |found| found.kernel.state_size() - 1);
            match setup.grow_until(&Distance::new(measure, order)?, tolerance, most_states) {
                Some(found) if found.error <= tolerance => cheapest = Some(found),
                missed => nearest = closest(nearest.into_iter().chain(missed)),
            }
        }
        cheapest.ok_or_else(|| {
            nearest.map_or(hida_kernel::Error::Empty.into(), |best| Error::ToleranceNotMet {
                tolerance,
                best: Box::new(best),
            })
        })
    }
}

fn closest(found: impl Iterator<Item = Approximation>) -> Option<Approximation> {
    found.min_by(|left, right| left.error.total_cmp(&right.error))
}

/// Everything that is sampled from the target.
struct Setup {
    max_lag: f64,
    variance: f64,
    half_life: f64,
    spectrum: Spectrum,
    /// With non-negative weights and then, if allowed, with signed ones.
    measures: Vec<Measure>,
    /// On finer rules, for the errors reported.
    lag_check: Measure,
    own_check: Measure,
}

impl Setup {
    fn new(
        Approximator { target, max_lag, noise_level, signed, limits }: &Approximator,
    ) -> Result<Self, Error> {
        let target = Normalised::new(target, *max_lag)?;
        let half_life = target.half_life()?;
        let spectrum = Spectrum::new(&target, half_life)?;
        let monitor = Arc::new(Monitor::new(limits));
        let measure = |samples, noise_level| Measure {
            samples,
            noise_level,
            checkpoints: None,
            lengths: Bounds::of_logarithm(1e-3 * half_life, 1e12),
            highest_frequency: spectrum.highest(),
            monitor: monitor.clone(),
        };

        // Panels shrink towards lag 0, where kernels have their kinks.
        let mut lags = subdivided(&[0.0, 1.0], 16);
        while lags[1] > half_life / 8.0 {
            lags.insert(1, lags[1] / 2.0);
        }
        let covariance = |lag| target.value(lag);
        let lags = refine(lags, covariance)?;
        let lag_check = measure(Samples::new(&subdivided(&lags, 4), covariance)?, None);
        let (plain, own_check) = match *noise_level {
            None => (measure(Samples::new(&lags, covariance)?, None), lag_check.clone()),
            Some(level) => {
                let noise = level / target.variance / target.max_lag;
                let is_usable = noise.is_normal() && noise > 0.0;
                require(is_usable, "noise_level", level, "positive and finite")?;
                let density = |frequency| spectrum.density(&target, frequency);
                let band = spectrum
                    .quantiles([0.99].into_iter(), |density| (density / noise).ln_1p().powi(2))[0];
                let frequencies = refine(frequency_edges(band, 2.0), |frequency| {
                    Ok((density(frequency)? / noise).ln_1p())
                })?;
                let check = Samples::new(&subdivided(&frequencies, 4), density)?;
                let mut plain = measure(Samples::new(&frequencies, density)?, Some(noise));
                plain.lengths = Bounds::of_logarithm(1e-3 * half_life, 4.0);
                (plain, measure(check, Some(noise)))
            }
        };

        let band = 2.0 * spectrum.quantiles([0.99].into_iter(), |density| density)[0];
        let checkpoints =
            || [subdivided(&frequency_edges(band, 1.5), 4), vec![1e6 * band]].concat();
        let signed = signed.then(|| Measure { checkpoints: Some(checkpoints()), ..plain.clone() });
        let measures = std::iter::once(plain).chain(signed).collect();
        Ok(Self {
            max_lag: target.max_lag,
            variance: target.variance,
            half_life,
            spectrum,
            measures,
            lag_check,
            own_check,
        })
    }

    fn report(&self, distance: &Distance, mixture: &Mixture) -> Result<Approximation, Error> {
        let kernel = distance.kernel(mixture, self.max_lag, self.variance)?;
        let error = |check: &Measure| {
            let fitted = |&node: &f64| {
                if check.noise_level.is_some() {
                    kernel.psd(node / self.max_lag) / self.max_lag
                } else {
                    kernel.value(node * self.max_lag)
                }
            };
            let fitted =
                DVector::from_vec(check.samples.nodes.iter().map(fitted).collect()) / self.variance;
            let (residual, _) = Distance::new(check, 0)?.residual(&fitted);
            Ok::<f64, Error>(residual.norm())
        };
        Ok(Approximation {
            error: error(&self.own_check)?,
            l2_error: error(&self.lag_check)?,
            kernel,
        })
    }

    /// Adds terms until the tolerance is met, the states run out, or more terms stop helping.
    fn grow_until(
        &self,
        distance: &Distance,
        tolerance: f64,
        most_states: usize,
    ) -> Option<Approximation> {
        let search = Search::new(distance, &self.spectrum, self.half_life);
        let mut beam = Vec::new();
        let mut errors = Vec::new();
        let mut best = None;
        for terms in 1..=MAX_TERMS.min(most_states / (distance.order + 1)) {
            beam = search.grow(&beam, if terms <= 4 { 2 } else { 1 });
            let mut mixture = beam.first()?.clone();
            if mixture.error < 2.0 * tolerance {
                mixture = search.simplify(search.finest(&beam)?);
            }
            let found = self.report(distance, &mixture).ok()?;
            errors.push(found.error);
            let is_stuck = terms > 2 && found.error > 0.85 * errors[terms - 3];
            let is_met = found.error <= tolerance;
            let is_over = found.kernel.state_size() > most_states;
            if !is_over {
                best = closest(best.into_iter().chain([found]));
            }
            if is_met || is_stuck || is_over || distance.measure.monitor.interruption().is_some() {
                break;
            }
        }
        best
    }
}

/// Even panels up to `band`, about as fine as the largest lag resolves, and then growing ones.
fn frequency_edges(band: f64, growth: f64) -> Vec<f64> {
    let band = band.max(4.0);
    let even = subdivided(&[0.0, band], ((band / 4.0) as usize).clamp(12, 96));
    let tail = std::iter::successors(Some(1.3 * band), |edge| Some(edge * growth))
        .take_while(|&edge| edge < 100.0 * band);
    even.into_iter().chain(tail).collect()
}
