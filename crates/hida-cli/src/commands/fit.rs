use std::ops::ControlFlow;

use hida_fit::{Fit, Mean, Setting, Stop, Tuner};
use hida_io::{ModelFile, NamedTerms, ReadOptions};

use crate::failure::{Failure, Result, notice};
use crate::model::{self, Conditioned};
use crate::{arguments, input, output, path, plot, progress, spec, summary};

pub fn run(arguments: &arguments::Fit) -> Result {
    let tuner = tuner(arguments)?;
    output::check(&[&arguments.data], Some(&arguments.output), arguments.plot.as_deref())?;
    let mut reading = arguments.reading.over(ReadOptions::default());
    let table = input::table(&arguments.data, &reading)?;
    reading.date_order = table.date_order.or(reading.date_order);

    let bar = progress::working("fitting");
    let tuner = tuner.with_progress(move |progress| {
        let best = progress
            .log_likelihood
            .map_or(String::new(), |best| format!(", log-likelihood {best:.2}"));
        bar.set_message(format!("{} evaluations{best}", progress.evaluations));
        ControlFlow::Continue(())
    });
    let fit = model::with_series(&table, move |series| tuner.fit(series))?;
    if fit.stop != Stop::Converged {
        notice(&format!(
            "the fit {} before it converged, so the standard errors are rough; data without noise do this",
            fit.stop
        ));
    }

    let model = model_file(&fit, reading, table.dates);
    let conditioned = Conditioned::new(&model, &table)?;
    let (_, residuals) = conditioned.leave_one_out()?;
    let figure =
        arguments.plot.as_ref().map(|_| plot::fit(&conditioned, &residuals)).transpose()?;
    let summary = summary::fit(&path::describe(&arguments.data), &table, &fit, &residuals);
    output::deliver_model(
        &arguments.output,
        arguments.plot.as_deref().zip(figure),
        &model,
        &summary,
    )
}

fn tuner(arguments: &arguments::Fit) -> Result<Tuner> {
    let components = arguments
        .kernel
        .as_deref()
        .map(spec::kernel)
        .transpose()
        .map_err(|message| Failure::Usage(format!("--kernel: {message}")))?;
    let mean = arguments
        .mean
        .map_or(if arguments.trend { Mean::Linear } else { Mean::Constant }, Mean::Held);
    let noise = arguments.noise_variance.map_or(Setting::free(), Setting::held);
    Ok(components
        .map_or_else(Tuner::automatic, Tuner::new)
        .with_mean(mean)
        .with_noise_variance(noise))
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
