use std::path::Path;

use crate::failure::Result;
use crate::model::{self, Conditioned};
use crate::{arguments, output};

pub fn run(arguments: &arguments::Score) -> Result {
    let inputs: Vec<&Path> = [&*arguments.model, &arguments.data]
        .into_iter()
        .chain(arguments.given.as_deref())
        .collect();
    output::check(&inputs, arguments.output.as_deref(), None)?;
    let model = model::load(&arguments.model, &arguments.reading)?;
    let table = model::read_data(&model, &arguments.data, &arguments.reading)?;
    let log_likelihood =
        model::with_series(&table, |series| Ok(model.process.log_likelihood(series)?))?;
    let mut fields = format!(r#""n": {}, "log_likelihood": {log_likelihood:?}"#, table.time.len());
    if let Some(path) = &arguments.given {
        let given = model::read_data(&model, path, &arguments.reading)?;
        let posterior = Conditioned::new(&model, &given)?.posterior;
        let densities =
            model::with_series(&table, |series| Ok(posterior.log_predictive_density(series)?))?;
        fields += &format!(r#", "log_predictive_density": {:?}"#, densities.iter().sum::<f64>());
    }
    output::deliver(arguments.output.as_deref(), None, |sink| Ok(writeln!(sink, "{{{fields}}}")?))
}
