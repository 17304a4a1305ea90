use std::path::Path;

use hida_filter::{Inputs, Prediction};
use hida_io::{ModelFile, Table};
use hida_plot::Figure;

use crate::arguments::Predict;
use crate::axis::{Asked, Axis};
use crate::failure::{Failure, Result};
use crate::model::{self, Conditioned, Part};
use crate::{csv, input, output, plot};

/// The most times that are predicted at once, unless the data have more. A plot shows no more either.
const PIECE: usize = 1 << 20;

pub fn run(arguments: &Predict) -> Result {
    let inputs: Vec<&Path> =
        [&*arguments.model, &arguments.data].into_iter().chain(arguments.at.as_deref()).collect();
    output::check(&inputs, arguments.output.as_deref(), arguments.plot.as_deref())?;
    let model = model::load(&arguments.model, &arguments.reading)?;
    let terms = component_terms(arguments, &model)?;
    let asked = asked_times(arguments, &model)?;
    let table = model::read_data(&model, &arguments.data, &arguments.reading)?;
    let conditioned = Conditioned::new(&model, &table)?;
    if arguments.leave_one_out {
        return leave_one_out(arguments, &conditioned);
    }

    let part = terms.as_deref().map(|terms| Part { terms, with_mean: arguments.with_mean });
    let predict = |inputs: Option<&Inputs>| match arguments.with_noise {
        true => model::at(&conditioned.posterior.with_noise(), inputs),
        false => conditioned.predict(inputs, part, arguments.derivative.unwrap_or(0)),
    };
    let (output, plot) = (arguments.output.as_deref(), arguments.plot.as_deref());
    let ahead = arguments.ahead.map(|count| Axis::ahead(&table, count as usize)).transpose()?;
    let Some(axis) = asked.map(|asked| asked.axis(Some(&table))).or(ahead) else {
        let prediction = predict(None)?;
        let figure = plot.map(|path| (path, figure(arguments, &table, &table.time, &prediction)));
        return output::deliver(output, figure, |sink| {
            csv::write(sink, &Axis::of(&table), &NAMES, &columns(prediction))
        });
    };

    let predict_at = |since: &[f64]| predict(Some(&Inputs::new(since)?.counted_from(axis.origin)?));
    let draw = |path| {
        let rows = (0..axis.len()).step_by(axis.len().div_ceil(PIECE));
        let since: Vec<f64> = rows.map(|row| axis.since(row)).collect();
        let times: Vec<f64> = since.iter().map(|since| axis.origin + since).collect();
        predict_at(&since).map(|prediction| (path, figure(arguments, &table, &times, &prediction)))
    };
    output::deliver(output, plot.map(draw).transpose()?, |sink| {
        let piece = PIECE.max(table.time.len());
        csv::stream(sink, &axis, &NAMES, piece, |rows| predict_at(&axis.part(rows)).map(columns))
    })
}

const NAMES: [&str; 2] = ["mean", "sd"];

fn columns(Prediction { mean, mut variance, .. }: Prediction) -> Vec<Vec<f64>> {
    variance.iter_mut().for_each(|variance| *variance = variance.sqrt());
    vec![mean, variance]
}

fn figure(arguments: &Predict, table: &Table, times: &[f64], prediction: &Prediction) -> Figure {
    let mut label = Vec::new();
    label.extend(
        arguments.derivative.filter(|&order| order > 0).map(|order| format!("derivative {order}")),
    );
    let and_mean = if arguments.with_mean { " plus the mean" } else { "" };
    label.extend(arguments.component.map(|index| format!("component {index}{and_mean}")));
    let label =
        (!label.is_empty()).then(|| format!("{} of {}", label.join(" of "), table.names[1]));
    plot::prediction(table, times, prediction, label.as_deref())
}

fn leave_one_out(arguments: &Predict, conditioned: &Conditioned) -> Result {
    let table = conditioned.table;
    let (left_out, residuals) = conditioned.leave_one_out()?;
    let figure = arguments
        .plot
        .as_deref()
        .map(|path| (path, Figure::new(1, [plot::residual_panel(table, &residuals)])));
    let predicted = columns(left_out);
    let columns = [&predicted[0], &predicted[1], &table.value, &residuals];
    output::deliver(arguments.output.as_deref(), figure, |sink| {
        csv::write(sink, &Axis::of(table), &["mean", "sd", "value", "residual"], &columns)
    })
}

fn component_terms(arguments: &Predict, model: &ModelFile) -> Result<Option<Vec<usize>>> {
    let components = model.named_components();
    let missing = |index| {
        Failure::Usage(format!(
            "there is no component {index}: the model has {}, counted from 0",
            components.len()
        ))
    };
    arguments
        .component
        .map(|index| {
            components
                .get(index)
                .map(|component| component.terms.clone())
                .ok_or_else(|| missing(index))
        })
        .transpose()
}

fn asked_times(arguments: &Predict, model: &ModelFile) -> Result<Option<Asked>> {
    let Some(path) = &arguments.at else {
        return arguments.grid.as_deref().map(|text| Asked::grid(text, &model.reading)).transpose();
    };
    Ok(Some(Asked::Listed(input::however_saved(path, &model.reading, None, input::times)?)))
}
