use std::path::Path;

use hida_filter::{Inputs, Posterior, Prediction};
use hida_fit::Draws;
use hida_io::{ModelFile, Table};
use hida_plot::Figure;

use crate::arguments::Predict;
use crate::axis::{Asked, Axis};
use crate::failure::{Failure, Result, notice};
use crate::further::{Further, read_data_with_hints};
use crate::model::{self, Conditioned};
use crate::plot::Predicted;
use crate::{csv, draws, input, output, plot, progress};

/// A prediction is averaged over at most this many draws.
const MODELS: usize = 400;
/// The most times that are predicted at once, unless the data have more. A plot shows no more either.
const PIECE: usize = 1 << 20;

pub fn run(arguments: &Predict) -> Result {
    let further_inputs = arguments.at.iter().chain(&arguments.over).map(|path| &**path);
    let inputs: Vec<&Path> =
        [&*arguments.model, &arguments.data].into_iter().chain(further_inputs).collect();
    output::check(&inputs, arguments.output.as_deref(), arguments.plot.as_deref())?;
    if is_derivative(arguments) && arguments.exposure_at.is_some_and(|width| width > 0.0) {
        return Err(Failure::Usage(
            "a derivative is not averaged over windows; leave out --exposure-at".into(),
        ));
    }
    let model = model::load(&arguments.model, &arguments.reading)?;
    check_component(arguments, &model)?;
    let asked = asked_times(arguments, &model)?;
    let draws =
        arguments.over.as_deref().map(|path| draws::read(path, &model.process)).transpose()?;
    draws.iter().flat_map(|draws| &draws.warnings).for_each(|warning| notice(&warning.to_string()));
    let table = read_data_with_hints(&model, &arguments.data, &arguments.reading)?;
    let conditioned = &Conditioned::new(&model, &table)?;
    if arguments.leave_one_out {
        return leave_one_out(arguments, conditioned);
    }

    let is_latent =
        !arguments.expected && arguments.component.is_none() && arguments.derivative.is_none();
    if is_latent && model.process.likelihood().is_for_counts() && !arguments.with_noise {
        notice("this is the latent process; for the rate or the probability, pass --expected");
    }
    let names: &[&str] =
        if arguments.expected { &["expected", "lower", "upper"] } else { &["mean", "sd"] };
    let results = |latent: Prediction| match arguments.expected {
        true => Ok(model
            .process
            .expected_from(&latent, plot::LEVEL)
            .map(|own| vec![own.mean, own.lower, own.upper])?),
        false => Ok::<_, Failure>(columns(latent)),
    };

    let question = Question { arguments, conditioned, draws: draws.as_ref() };
    let (output, plot) = (arguments.output.as_deref(), arguments.plot.as_deref());
    let ahead = arguments.ahead.map(|count| Axis::ahead(&table, count as usize)).transpose()?;
    let Some(axis) = asked.as_ref().map(|asked| asked.axis(Some(&table))).or(ahead) else {
        let misplaced = [
            ("--group-at", "group", arguments.group_at.is_some()),
            ("--exposure-at", "exposure", arguments.exposure_at.is_some()),
        ];
        if let Some((flag, own, _)) = misplaced.into_iter().find(|&(_, _, is_given)| is_given) {
            return Err(Failure::Usage(format!(
                "{flag} goes with --at, --grid or --ahead; at the data, each row has its own {own}"
            )));
        }
        let prediction = question.answer(None)?;
        let predicted =
            Predicted { time: &table.time, labels: table.group.as_ref(), prediction: &prediction };
        let figure =
            plot.map(|path| figure(arguments, conditioned, predicted).map(|figure| (path, figure)));
        return output::deliver(output, figure.transpose()?, |sink| {
            let labels = labels_of_bins(conditioned);
            csv::write_labelled(sink, &Axis::of(&table), names, &results(prediction)?, labels)
        });
    };

    let listed = asked.as_ref().and_then(Asked::listed);
    // A derivative is always at instants.
    let averaged = (!is_derivative(arguments)).then_some(&table);
    let further =
        Further::new(&model.process, listed, arguments.group_at.as_deref(), has_mean(arguments))?
            .over_windows(window(arguments, &table), averaged, &model.reading);
    let predict = |rows, stride| {
        further.with_inputs(&axis, rows, stride, |inputs| question.answer(Some(inputs)))
    };
    let draw = |path| {
        let (rows, stride) = (0..axis.len(), axis.len().div_ceil(PIECE));
        let time: Vec<f64> =
            rows.clone().step_by(stride).map(|row| axis.origin + axis.since(row)).collect();
        let (labels, prediction) = (further.labels(rows.clone(), stride), &predict(rows, stride)?);
        let predicted = Predicted { time: &time, labels: labels.as_ref(), prediction };
        figure(arguments, conditioned, predicted).map(|figure| (path, figure))
    };
    output::deliver(output, plot.map(draw).transpose()?, |sink| {
        let piece = PIECE.max(table.time.len());
        csv::stream(sink, &axis, names, piece, |rows| results(predict(rows, 1)?))
    })
}

/// One width for all the times. Steps ahead continue the series, and so have the exposure of its last row.
fn window(arguments: &Predict, table: &Table) -> Option<f64> {
    let continues = arguments.ahead.is_some() && !is_derivative(arguments);
    let of_last_row = || {
        let rows = table.since_origin().iter().zip(table.exposure.as_ref()?);
        let (_, &width) = rows.max_by(|left, right| left.0.total_cmp(right.0))?;
        notice(&format!(
            "these are means over {width:?}, as the last row is; for another width, pass --exposure-at WIDTH"
        ));
        Some(width)
    };
    arguments.exposure_at.or_else(|| continues.then(of_last_row).flatten())
}

fn is_derivative(arguments: &Predict) -> bool {
    arguments.derivative.is_some_and(|order| order > 0)
}

/// Whether what is asked for includes the regressors' share.
fn has_mean(arguments: &Predict) -> bool {
    (arguments.component.is_none() || arguments.with_mean) && !is_derivative(arguments)
}

#[derive(Clone, Copy)]
struct Question<'a> {
    arguments: &'a Predict,
    conditioned: &'a Conditioned<'a>,
    draws: Option<&'a Draws>,
}

impl Question<'_> {
    /// At `inputs`, or else at the data.
    fn answer(self, inputs: Option<&Inputs>) -> Result<Prediction> {
        let posterior = &self.conditioned.posterior;
        let Some(draws) = self.draws else { return Ok(self.under(posterior, inputs)?) };
        let _bar = progress::working("averaging");
        Ok(draws.average(MODELS, |process| {
            self.under(&process.condition(posterior.series())?, inputs)
        })?)
    }

    fn under(
        self,
        posterior: &Posterior,
        inputs: Option<&Inputs>,
    ) -> std::result::Result<Prediction, hida_filter::Error> {
        let Predict { component, with_mean, with_noise, derivative, .. } = *self.arguments;
        let signal = match component.map(|index| posterior.component(self.terms(index, posterior)))
        {
            Some(component) if with_mean => component?.with_mean(),
            Some(component) => component?,
            None if with_noise => posterior.with_noise(),
            None => posterior.derivative(0)?,
        };
        let signal = signal.derivative(derivative.unwrap_or(0))?;
        inputs.map_or_else(|| signal.predict_at_data(), |inputs| signal.predict_at(inputs))
    }

    /// Those of a component. A summand of the kernel may have other terms in each draw.
    fn terms(self, component: usize, posterior: &Posterior) -> Vec<usize> {
        let model = self.conditioned.model;
        let own = model.named_components().swap_remove(component).terms;
        let mut summands = model.process.kernel().summands().iter();
        match summands.position(|summand| summand.terms().eq(own.iter().copied())) {
            Some(index) => posterior.process().kernel().summands()[index].terms().collect(),
            None => own,
        }
    }
}

fn columns(Prediction { mean, mut variance, .. }: Prediction) -> Vec<Vec<f64>> {
    variance.iter_mut().for_each(|variance| *variance = variance.sqrt());
    vec![mean, variance]
}

fn figure(arguments: &Predict, conditioned: &Conditioned, predicted: Predicted) -> Result<Figure> {
    let mut label = Vec::new();
    label.extend(
        arguments.derivative.filter(|&order| order > 0).map(|order| format!("derivative {order}")),
    );
    let and_mean = if arguments.with_mean { " plus the mean" } else { "" };
    label.extend(arguments.component.map(|index| format!("component {index}{and_mean}")));
    let whole = plot::latent_name(conditioned);
    let is_latent = conditioned.model.process.likelihood().is_for_counts() && !arguments.expected;
    label.extend((is_latent || !label.is_empty()).then_some(whole));
    let label = (!label.is_empty()).then(|| label.join(" of "));
    plot::prediction(conditioned, predicted, label.as_deref())
}

fn leave_one_out(arguments: &Predict, conditioned: &Conditioned) -> Result {
    let table = conditioned.table;
    let (left_out, residuals) =
        (conditioned.posterior.leave_one_out()?, conditioned.posterior.residuals()?);
    let figure = arguments
        .plot
        .as_deref()
        .map(|path| (path, Figure::new(1, [plot::residual_panel(conditioned, &residuals)])));
    let predicted = columns(left_out);
    let columns = [&predicted[0], &predicted[1], &table.value, &residuals];
    output::deliver(arguments.output.as_deref(), figure, |sink| {
        let names = &["mean", "sd", "value", "residual"];
        csv::write_labelled(sink, &Axis::of(table), names, &columns, labels_of_bins(conditioned))
    })
}

/// Bins are not the rows of the user's file, so they need their labels beside them.
fn labels_of_bins<'a>(conditioned: &Conditioned<'a>) -> Option<&'a hida_filter::Labels<'a>> {
    conditioned.table.group.as_ref().filter(|_| conditioned.model.reading.bin.is_some())
}

fn check_component(arguments: &Predict, model: &ModelFile) -> Result {
    let count = model.named_components().len();
    match arguments.component {
        Some(index) if index >= count => Err(Failure::Usage(format!(
            "there is no component {index}: the model has {count}, counted from 0"
        ))),
        _ => Ok(()),
    }
}

fn asked_times(arguments: &Predict, model: &ModelFile) -> Result<Option<Asked>> {
    let Some(path) = &arguments.at else {
        return arguments.grid.as_deref().map(|text| Asked::grid(text, &model.reading)).transpose();
    };
    let mut reading = model.reading.clone();
    reading.regressors.retain(|_| has_mean(arguments));
    reading.group.take_if(|_| arguments.group_at.is_some());
    reading.exposure.take_if(|_| arguments.exposure_at.is_some());
    Ok(Some(Asked::Listed(input::however_saved(path, &reading, None, input::times)?)))
}
