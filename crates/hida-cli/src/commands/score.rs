use crate::failure::Result;
use crate::{arguments, model, output};

pub fn run(arguments: &arguments::Score) -> Result {
    output::check(&[&arguments.model, &arguments.data], arguments.output.as_deref(), None)?;
    let model = model::load(&arguments.model, &arguments.reading)?;
    let table = model::read_data(&model, &arguments.data, &arguments.reading)?;
    let log_likelihood =
        model::with_series(&table, |series| Ok(model.process.log_likelihood(series)?))?;
    output::deliver(arguments.output.as_deref(), None, |sink| {
        Ok(writeln!(
            sink,
            r#"{{"n": {}, "log_likelihood": {log_likelihood:?}}}"#,
            table.time.len()
        )?)
    })
}
