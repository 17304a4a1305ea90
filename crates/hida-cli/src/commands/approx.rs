use std::path::Path;

use hida_fit::{Approximation, Approximator, Covariance, GaussianProcess};
use hida_io::{ModelFile, ReadOptions};

use crate::arguments::Approx;
use crate::failure::{Failure, Result};
use crate::path::is_standard;
use crate::{axis, input, output, plot, progress, spec, summary};

pub fn run(arguments: &Approx) -> Result {
    let path = Path::new(&arguments.target);
    let is_file = path.exists()
        || is_standard(path)
        || (!arguments.target.contains('(') && arguments.target.contains(['.', '/']));
    output::check(
        &Vec::from_iter(is_file.then_some(path)),
        Some(&arguments.output),
        arguments.plot.as_deref(),
    )?;

    let (found, figure) = if is_file {
        let table = input::table(path, &ReadOptions::default())?;
        let max_lag =
            arguments.max_lag.unwrap_or_else(|| table.time.iter().copied().fold(0.0, f64::max));
        let found = approximate(
            arguments,
            Covariance::from_table(&table.time, &table.value)
                .map_err(|error| Failure::in_file(path, error))?,
            max_lag,
        )?;
        let mut rows: Vec<(f64, f64)> =
            table.time.into_iter().zip(table.value).filter(|row| row.0 <= max_lag).collect();
        rows.sort_by(|left, right| left.0.total_cmp(&right.0));
        let (lags, wanted): (Vec<f64>, Vec<f64>) = rows.into_iter().unzip();
        let figure = plot::approximation(&found.kernel, &lags, &wanted, None);
        (found, figure)
    } else {
        let target = spec::target(&arguments.target).map_err(Failure::Usage)?;
        let max_lag = arguments.max_lag.ok_or(Failure::Usage(
            "--max-lag is needed: the lag up to which to match the target".into(),
        ))?;
        let found = approximate(arguments, target.clone().into(), max_lag)?;
        let lags = axis::evenly(0.0, max_lag, 2000);
        let wanted: Vec<f64> = lags.iter().map(|&lag| target.value(lag)).collect();
        let figure = plot::approximation(
            &found.kernel,
            &lags,
            &wanted,
            Some(&|frequency| target.psd(frequency)),
        );
        (found, figure)
    };
    let process = GaussianProcess::new(found.kernel.clone(), arguments.noise_variance)
        .map_err(|error| Failure::Usage(error.to_string()))?;
    let plot = arguments.plot.as_deref().map(|path| (path, figure));
    output::deliver_model(&arguments.output, plot, &ModelFile::new(process))?;
    output::print_summary(&summary::approximation(&found), &[&arguments.output])
}

fn approximate(arguments: &Approx, target: Covariance, max_lag: f64) -> Result<Approximation> {
    let _bar = progress::working("approximating");
    let mut approximator = Approximator::new(target, max_lag);
    if let Some(level) = arguments.noise_level {
        approximator = approximator.with_noise_level(level);
    }
    if arguments.signed {
        approximator = approximator.with_signed_weights();
    }
    Ok(match arguments.tolerance {
        Some(tolerance) => approximator.fit_to_tolerance(tolerance),
        None => approximator.fit(arguments.terms.into(), arguments.order.into()),
    }?)
}
