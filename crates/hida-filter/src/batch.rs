//! Many small jobs in one call.

use std::borrow::Cow;

use crate::engine::abreast::{self, Member, Outcome};
use crate::engine::plan::in_batches;
use crate::engine::rows::Rows;
use crate::error::Error;
use crate::gradient::Backward;
use crate::slopes::Slopes;
use crate::{GaussianProcess, Regression, Series};

/// Aligning may copy a series, so a thread has only so many pairs in hand at once.
const IN_HAND: usize = 64;

/// Processes, each with a series, that are evaluated together: a sampler's walkers, an optimiser's starts, or a
/// survey's short series.
///
/// Each gets the result or the error that it would get alone, to rounding. Those of one form take a SIMD lane each,
/// which is several times as fast for series of up to some thousand rows. Any others run in turn, and so do
/// exposures, limits and likelihoods other than the Gaussian.
///
/// ```
/// use hida_filter::{Batch, GaussianProcess, Kernel, Series};
///
/// let series = Series::new(&[0.0, 1.0, 2.5], &[0.3, 0.1, -0.4])?;
/// let gp = GaussianProcess::new(Kernel::matern(1, 1.0, 2.0)?, 0.1)?;
/// let walkers = [gp.with_values(&[1.0, 3.0, 0.1, 0.0])?, gp.with_values(&[0.5, 1.0, 0.2, 0.0])?];
/// let found = Batch::new(walkers.iter().map(|walker| (walker, &series))).log_likelihoods();
/// assert!((found[1].clone()? - walkers[1].log_likelihood(&series)?).abs() < 1e-12);
/// # Ok::<(), hida_filter::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Batch<'a> {
    pairs: Vec<(&'a GaussianProcess, &'a Series<'a>)>,
}

/// One pair, as the filter takes it.
struct Aligned<'a> {
    process: &'a GaussianProcess,
    series: &'a Series<'a>,
    value: Cow<'a, [f64]>,
    regressors: Vec<Cow<'a, [f64]>>,
}

impl<'a> Batch<'a> {
    /// The series may be the same, or differ in everything.
    pub fn new(pairs: impl IntoIterator<Item = (&'a GaussianProcess, &'a Series<'a>)>) -> Self {
        Self { pairs: pairs.into_iter().collect() }
    }

    /// [`GaussianProcess::log_likelihood`] for each pair.
    pub fn log_likelihoods(&self) -> Vec<Result<f64, Error>> {
        let finish = |_: &Aligned, found: Outcome| Ok(found.totals.log_likelihood());
        self.run(&[], false, finish, GaussianProcess::log_likelihood)
    }

    /// [`GaussianProcess::regress`] for each pair, on the same regressors.
    pub fn regressions(&self, regressors: &[&[f64]]) -> Vec<Result<Regression, Error>> {
        let finish = |_: &Aligned, found: Outcome| Regression::from_totals(&found.totals);
        self.run(regressors, false, finish, |process, series| process.regress(series, regressors))
    }

    /// [`GaussianProcess::named_gradient`] for each pair.
    pub fn named_gradients(&self) -> Vec<Result<(f64, Vec<f64>), Error>> {
        let smooth: Vec<_> =
            self.pairs.iter().map(|(process, _)| process.differentiable()).collect();
        let usable = smooth.iter().zip(&self.pairs);
        let usable = usable.filter_map(|(own, &(_, series))| Some((&**own.as_ref().ok()?, series)));
        let mut of_terms = Batch::new(usable).term_gradients().into_iter();
        let named = |(smooth, (process, _)): (&Result<_, Error>, &(&GaussianProcess, _))| {
            smooth.as_ref().map_err(Error::clone)?;
            process.pulled_back(of_terms.next().expect("each usable pair has a result")?)
        };
        smooth.iter().zip(&self.pairs).map(named).collect()
    }

    fn term_gradients(&self) -> Vec<Result<(f64, Vec<f64>), Error>> {
        let finish = |own: &Aligned, Outcome { totals, gradient }| {
            let (sums, found) = gradient.expect("the gradient was asked for");
            let (inputs, rows) = (&own.series.inputs, &own.rows());
            let slopes = Slopes { inputs, rows, found, by_log_scale: None };
            let log_likelihood = totals.log_likelihood();
            let backward = Backward { log_likelihood, sums, slopes, by_parameter: 0.0 };
            Ok((log_likelihood, own.process.gathered(backward, false)?.parameters))
        };
        self.run(&[], true, finish, GaussianProcess::log_likelihood_and_gradient)
    }

    /// What `finish` makes of each pair's outcome in a lane. A pair without one runs `alone`, and so meets its error.
    fn run<T: Send>(
        &self,
        regressors: &[&[f64]],
        with_gradient: bool,
        finish: impl Fn(&Aligned, Outcome) -> Result<T, Error> + Sync,
        alone: impl Fn(&GaussianProcess, &Series) -> Result<T, Error> + Sync,
    ) -> Vec<Result<T, Error>> {
        if let [(process, series)] = self.pairs[..] {
            return vec![alone(process, series)];
        }
        let rows = self.pairs.iter().map(|(_, series)| series.len()).sum();
        let of_part = |pairs: &mut [(&GaussianProcess, &Series)]| {
            let series: Vec<_> =
                pairs.iter().map(|(process, series)| for_lanes(process, series)).collect();
            let aligned = pairs.iter().zip(&series);
            let aligned: Vec<_> = aligned
                .map(|((process, _), series)| Aligned::new(process, series.as_ref()?, regressors))
                .collect();
            let mut results = Vec::with_capacity(pairs.len());
            for (index, outcome) in outcomes(&aligned, with_gradient).into_iter().enumerate() {
                let (process, series) = pairs[index];
                results.push(match (&aligned[index], outcome) {
                    (Some(aligned), Some(outcome)) => finish(aligned, outcome),
                    _ => alone(process, series),
                });
            }
            results
        };
        in_batches(&mut self.pairs.clone(), IN_HAND, rows, of_part).into_iter().flatten().collect()
    }
}

/// The series, aligned, if the plain filter serves it.
fn for_lanes<'a>(process: &GaussianProcess, series: &'a Series<'a>) -> Option<Cow<'a, Series<'a>>> {
    (series.len() <= abreast::MOST_ROWS && process.is_exact_for(series))
        .then(|| process.align(series).ok())?
}

impl<'a> Aligned<'a> {
    fn new(
        process: &'a GaussianProcess,
        series: &'a Series,
        regressors: &[&'a [f64]],
    ) -> Option<Self> {
        let value = process.mean.for_filter(&series.inputs, series.sorted_values());
        Some(Self {
            process,
            series,
            value,
            regressors: series.regressors_of_process(regressors).ok()?,
        })
    }

    fn rows(&self) -> Rows<'_> {
        self.process.mean.rows(self.series, &self.value)
    }
}

/// Sorts the pairs into sets that are alike, and runs those abreast.
fn outcomes(aligned: &[Option<Aligned>], with_gradient: bool) -> Vec<Option<Outcome>> {
    let columns: Vec<Vec<&[f64]>> = aligned
        .iter()
        .map(|own| own.iter().flat_map(|own| &own.regressors).map(AsRef::as_ref).collect())
        .collect();
    let mut sets: Vec<Vec<(usize, Member)>> = Vec::new();
    for (index, own) in aligned.iter().enumerate() {
        let Some(own) = own else { continue };
        let member = Member {
            backend: own.process.backend,
            model: &own.process.model,
            rows: Rows { regressors: &columns[index], ..own.rows() },
            by_row: with_gradient && own.process.needs_row_slopes(),
        };
        match sets.iter_mut().find(|set| set[0].1.is_like(&member)) {
            _ if member.width() == 1 => {}
            Some(set) => set.push((index, member)),
            None => sets.push(vec![(index, member)]),
        }
    }

    let mut outcomes: Vec<_> = aligned.iter().map(|_| None).collect();
    for mut set in sets {
        set.sort_by_key(|(_, member)| std::cmp::Reverse(member.rows.len()));
        for part in set.chunks(set[0].1.width()) {
            let members: Vec<Member> = part.iter().map(|&(_, member)| member).collect();
            if abreast::pays(&members) {
                for (&(index, _), outcome) in part.iter().zip(abreast::run(&members, with_gradient))
                {
                    outcomes[index] = outcome;
                }
            }
        }
    }
    outcomes
}
