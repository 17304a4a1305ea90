//! The first stand-ins, from a rough and flexible model of each group by itself.

use hida_filter::{GaussianProcess, Kernel, Likelihood, Link, Series};

use super::stand_in::{StandIn, latent_variance};
use crate::Error;
use crate::tune::residuals::ordinary_deviation;
use crate::tune::scales::median;

/// The variance of each of the two terms for counts.
const OF_COUNTS: f64 = 0.25;

/// Also the variance of the latent values. The rows must all be present, and in order of time.
pub(super) fn run(series: &Series, likelihood: Likelihood) -> Result<(StandIn, f64), Error> {
    let len = series.len();
    if len < 2 {
        return Err(Error::TooFewObservations { found: len, needed: 2 });
    }
    let code = |row: usize| series.sorted_labels().map_or(0, |labels| labels.code(row));
    let mut members =
        vec![Vec::new(); series.sorted_labels().map_or(1, |labels| labels.names().len())];
    (0..len).for_each(|row| members[code(row)].push(row));

    let mut whole = StandIn { value: vec![0.0; len], error: vec![0.0; len], dispersed: 0.0 };
    let mut variance = 0.0;
    for rows in members.iter().filter(|rows| !rows.is_empty()) {
        let pick = |column: &[f64]| -> Vec<f64> { rows.iter().map(|&row| column[row]).collect() };
        let (time, value) = (pick(series.sorted_times()), pick(series.sorted_values()));
        let (error, size) = (series.sorted_errors().map(pick), series.sorted_size().map(pick));
        let censored = series.sorted_censored().map(pick);
        let own = error
            .iter()
            .try_fold(Series::new(&time, &value)?, |own, error| own.with_errors(error))?;
        let own = size.iter().try_fold(own, |own, size| own.with_size(size))?;
        let own = censored.iter().try_fold(own, |own, sides| own.with_censored(sides))?;

        let model = match likelihood.is_for_counts() {
            true => of_counts(&own, likelihood)?,
            false => of_values(&own, series, likelihood)?,
        };
        let posterior = model.condition(&own)?;
        let part = StandIn::of(&posterior)?;
        for (place, &row) in rows.iter().enumerate() {
            (whole.value[row], whole.error[row]) = (part.value[place], part.error[place]);
        }
        whole.dispersed = part.dispersed;
        variance += latent_variance(&posterior.predict_at_data()?) * rows.len() as f64 / len as f64;
    }
    Ok((whole, variance))
}

/// The median step between different times and their span, or 1 if there is none.
fn step_and_span(time: &[f64]) -> (f64, f64) {
    let mut steps: Vec<f64> =
        time.windows(2).map(|pair| pair[1] - pair[0]).filter(|&step| step > 0.0).collect();
    if steps.is_empty() { (1.0, 1.0) } else { (median(&mut steps), time[time.len() - 1] - time[0]) }
}

fn of_counts(series: &Series, likelihood: Likelihood) -> Result<GaussianProcess, Error> {
    // Half an event more keeps the logarithm finite.
    let events = 0.5 + series.sorted_values().iter().sum::<f64>();
    let size = series.sorted_size().map_or(series.len() as f64, |sizes| sizes.iter().sum());
    let log_odds = || (events / (size + 1.0 - events).max(0.5)).ln();
    let mean = match likelihood {
        Likelihood::Binomial { link: Link::Probit } => (0.625 * log_odds()).clamp(-4.0, 4.0),
        Likelihood::Binomial { .. } => log_odds(),
        _ => (events / size).ln(),
    };
    let (step, span) = step_and_span(series.sorted_times());
    let kernel =
        Kernel::matern(0, OF_COUNTS, 10.0 * step)? + Kernel::matern(0, OF_COUNTS, 0.2 * span)?;
    Ok(GaussianProcess::new(kernel, 0.0)?.with_mean(mean)?.with_likelihood(likelihood)?)
}

/// A random walk that moves about as much in a step as the noise. Medians keep outliers out of its sizes.
fn of_values(
    series: &Series,
    whole: &Series,
    likelihood: Likelihood,
) -> Result<GaussianProcess, Error> {
    let values = series.sorted_values();
    let centre = median(&mut values.to_vec());
    let variance = typical_square(values.iter().map(|value| value - centre));
    // One group may be constant, as when all its rows are at one limit.
    let of_all = || typical_square(whole.sorted_values().iter().map(|value| value - centre));
    let of_errors = || typical_square(whole.sorted_errors()?.iter().copied());
    let is_limits = whole.sorted_censored().is_some_and(|sides| !sides.contains(&0.0));
    let refusal = if is_limits { Error::OnlyOneLimit } else { Error::NoVariation };
    let variance = variance.or_else(of_all).or_else(of_errors).ok_or(refusal)?;
    let jumps = typical_square(values.windows(2).map(|pair| pair[1] - pair[0]));
    let noise = (0.5 * jumps.unwrap_or(variance)).clamp(1e-8 * variance, variance);
    if !(1e-280..1e280).contains(&variance) {
        return Err(Error::ExtremeUnits { name: "values", spread: variance.sqrt() });
    }
    let (step, _) = step_and_span(series.sorted_times());
    let kernel = Kernel::matern(0, variance, 4.0 * step * variance / noise)?;
    Ok(GaussianProcess::new(kernel, noise)?.with_mean(centre)?.with_likelihood(likelihood)?)
}

/// The variance of normal entries, from the median of those that are not zero.
fn typical_square(entries: impl Iterator<Item = f64>) -> Option<f64> {
    let mut others = entries.filter(|&entry| entry != 0.0).peekable();
    others.peek().is_some().then(|| ordinary_deviation(others).powi(2))
}
