use std::ops::ControlFlow;

use hida_fit::{Fit, Likelihood, Mean, Outlier, Setting, Stop, Tuner, Warning};
use hida_io::{ModelFile, NamedTerms, ReadOptions, Table};

use crate::failure::{Failure, Result, notice};
use crate::interrupt::FirstInterrupt;
use crate::model::{self, Conditioned};
use crate::{arguments, draws, fit_plot, input, output, path, progress, spec, summary};

pub fn run(arguments: &arguments::Fit) -> Result {
    let (likelihood, tails) = likelihood(arguments)?;
    let tuner = tuner(arguments, likelihood, tails)?;
    output::check(&[&arguments.data], Some(&arguments.output), arguments.plot.as_deref())?;
    let mut outputs = vec![&*arguments.output];
    if let Some(path) = &arguments.sampling.save_draws {
        output::check(&[&arguments.data], Some(path), arguments.plot.as_deref())?;
        output::check_apart(&arguments.output, path)?;
        outputs.push(path);
    }
    let mut reading = arguments.reading.over(ReadOptions::default());
    reading.ignores_errors = likelihood.is_for_counts();
    model::check_flags(likelihood, &reading)?;
    let table = input::table(&arguments.data, &reading)?;
    reading.date_order = table.date_order.or(reading.date_order);

    let fit = interruptible_fit(if table.dates { tuner.with_dates() } else { tuner }, &table)?;
    let model = model_file(&fit, reading, table.dates);
    let conditioned = Conditioned::without(&model, &table, &outliers(&fit, |left_out| left_out))?;
    let residuals = conditioned.posterior.residuals()?;
    let draw = |_| fit_plot::figure(&conditioned, &residuals, &outliers(&fit, |_| true));
    let figure = arguments.plot.as_ref().map(draw).transpose()?;
    let summary = summary::fit(&path::describe(&arguments.data), &conditioned, &fit, &residuals)?;
    output::deliver_model(&arguments.output, arguments.plot.as_deref().zip(figure), &model)?;
    // A reader that has left the summary still wants the file of draws.
    let printed = output::print_summary(&summary, &outputs);
    if fit.stop != Stop::Converged {
        notice(&format!("{}; the model is saved", Warning::Unfinished(fit.stop)));
    }
    match arguments.sampling.draws {
        Some(_) if fit.stop == Stop::Cancelled => {
            notice("no draws were taken, since the fit was interrupted")
        }
        Some(count) => {
            let draws =
                draws::sample(&fit, conditioned.posterior.series(), count, &arguments.sampling)?;
            if let Some(path) = &arguments.sampling.save_draws {
                output::deliver(Some(path), None, |sink| draws::write(sink, &draws))?;
            }
            output::print_summary(&draws::summary(&draws), &outputs)?;
        }
        None => {}
    }
    printed
}

fn interruptible_fit(tuner: Tuner, table: &Table) -> Result<Fit> {
    let _interrupt = FirstInterrupt::catch();
    let bar = progress::working("fitting");
    let tuner = tuner.with_progress(move |progress| {
        let best = progress
            .log_likelihood
            .map_or(String::new(), |best| format!(", log-likelihood {best:.2}"));
        bar.set_message(format!("{} evaluations{best}", progress.evaluations));
        if FirstInterrupt::has_come() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    model::with_series(table, move |series| tuner.fit(series))
}

/// `is_wanted` is told whether they were left out of the fit.
fn outliers(fit: &Fit, is_wanted: impl Fn(bool) -> bool) -> Vec<Outlier> {
    let of_warning = |warning: &Warning| match warning {
        Warning::Outliers { outliers, left_out, .. } if is_wanted(*left_out) => outliers.clone(),
        Warning::DownWeighted { outliers, .. } | Warning::WildCounts { outliers, .. }
            if is_wanted(false) =>
        {
            outliers.clone()
        }
        _ => Vec::new(),
    };
    fit.warnings.iter().flat_map(of_warning).collect()
}

fn likelihood(arguments: &arguments::Fit) -> Result<(Likelihood, Setting)> {
    let usual = if arguments.reading.bin.is_some() { "poisson" } else { "gaussian" };
    let found = spec::likelihood(arguments.likelihood.as_deref().unwrap_or(usual));
    found.map_err(|message| Failure::Usage(format!("--likelihood: {message}")))
}

fn tuner(arguments: &arguments::Fit, likelihood: Likelihood, tails: Setting) -> Result<Tuner> {
    let components = arguments
        .kernel
        .as_deref()
        .map(spec::kernel)
        .transpose()
        .map_err(|message| Failure::Usage(format!("--kernel: {message}")))?;
    let noise = arguments.noise_variance.map_or(Setting::free(), Setting::held);
    let mut tuner = components.map_or_else(Tuner::automatic, Tuner::new).with_noise_variance(noise);
    tuner = tuner.with_likelihood(likelihood);
    if let Some((parameter, _)) = likelihood.parameter() {
        tuner = tuner.set(&parameter.to_string(), tails)?;
    }
    if let Some(mean) = arguments.mean {
        tuner = tuner.with_mean(Mean::Held(mean));
    } else if arguments.trend || arguments.no_trend {
        tuner = tuner.with_mean(if arguments.trend { Mean::Linear } else { Mean::Constant });
    }
    for text in &arguments.prior {
        let refuse = |message: String| Failure::Usage(format!("--prior: {message}"));
        let (name, prior) = spec::prior(text).map_err(refuse)?;
        tuner = tuner.with_prior(name, prior);
    }
    if !arguments.per_group.is_empty() {
        tuner = tuner.with_per_group(arguments.per_group.iter().copied());
    }
    tuner = arguments.reference.iter().fold(tuner, Tuner::with_reference);
    tuner = arguments.period.iter().copied().fold(tuner, Tuner::with_period);
    tuner = arguments.max_terms.into_iter().fold(tuner, Tuner::with_max_terms);
    Ok(arguments.max_seconds.into_iter().fold(tuner, Tuner::with_max_seconds))
}

fn model_file(fit: &Fit, reading: ReadOptions, dates: bool) -> ModelFile {
    let mut model = ModelFile::new(fit.process.clone());
    model.components = fit
        .components
        .iter()
        .map(|fitted| NamedTerms::new(fitted.component.to_string(), fitted.terms.clone()))
        .collect();
    model.reading = reading;
    model.dates = dates;
    model
}
