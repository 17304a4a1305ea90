use std::path::Path;

use hida_io::ModelFile;
use hida_plot::Figure;

use crate::arguments::Predict;
use crate::failure::{Failure, Result};
use crate::input::{self, Asked, Axis};
use crate::model::{self, Conditioned, Part};
use crate::{output, plot};

pub fn run(arguments: &Predict) -> Result {
    let inputs: Vec<&Path> =
        [&*arguments.model, &arguments.data].into_iter().chain(arguments.at.as_deref()).collect();
    output::check(&inputs, arguments.output.as_deref(), arguments.plot.as_deref())?;
    let model = model::load(&arguments.model, &arguments.reading)?;
    let terms = component_terms(arguments, &model)?;
    let asked = asked_times(arguments, &model)?;
    let table = model::read_data(&model, &arguments.data)?;
    let conditioned = Conditioned::new(&model, &table)?;
    if arguments.leave_one_out {
        return leave_one_out(arguments, &conditioned);
    }

    let derivative = arguments.derivative.unwrap_or(0);
    let ahead = arguments.ahead.map(|count| input::ahead(&table, count as usize)).transpose()?;
    let asked = asked.map(|asked| asked.axis(Some(&table))).or(ahead);
    let inputs = asked.as_ref().map(Axis::inputs).transpose()?;
    let part = terms.as_deref().map(|terms| Part { terms, with_mean: arguments.with_mean });
    let prediction = match arguments.with_noise {
        true => model::at(&conditioned.posterior.with_noise(), inputs.as_ref())?,
        false => conditioned.predict(inputs.as_ref(), part, derivative)?,
    };
    let axis = asked.unwrap_or_else(|| Axis::of(&table));
    let mut label = Vec::new();
    label.extend((derivative > 0).then(|| format!("derivative {derivative}")));
    let and_mean = if arguments.with_mean { " plus the mean" } else { "" };
    label.extend(arguments.component.map(|index| format!("component {index}{and_mean}")));
    let label =
        (!label.is_empty()).then(|| format!("{} of {}", label.join(" of "), table.names[1]));
    let figure = arguments.plot.as_deref().map(|path| {
        let times: Vec<f64> = axis.times().collect();
        (path, plot::prediction(&table, &times, &prediction, label.as_deref()))
    });
    let deviations = roots(&prediction.variance);
    output::deliver(arguments.output.as_deref(), figure, |sink| {
        output::csv(sink, &axis, &[("mean", &prediction.mean), ("sd", &deviations)])
    })
}

fn leave_one_out(arguments: &Predict, conditioned: &Conditioned) -> Result {
    let table = conditioned.table;
    let (left_out, residuals) = conditioned.leave_one_out()?;
    let figure = arguments
        .plot
        .as_deref()
        .map(|path| (path, Figure::new(1, [plot::residual_panel(table, &residuals)])));
    let axis = Axis::of(table);
    let deviations = roots(&left_out.variance);
    let columns = [
        ("mean", &left_out.mean[..]),
        ("sd", &deviations),
        ("value", &table.value),
        ("residual", &residuals),
    ];
    output::deliver(arguments.output.as_deref(), figure, |sink| output::csv(sink, &axis, &columns))
}

fn roots(variances: &[f64]) -> Vec<f64> {
    variances.iter().map(|variance| variance.sqrt()).collect()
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
        return arguments.grid.as_deref().map(|text| input::grid(text, &model.reading)).transpose();
    };
    let times = input::read(path, |source| hida_io::read_times(source, &model.reading))?;
    input::tell(path, &times.notices);
    Ok(Some(Asked::Listed(times)))
}
