use std::path::Path;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::arguments::{MOST_DRAWN_VALUES, Sample};
use crate::failure::{Failure, Result};
use crate::input::Asked;
use crate::model::{self, Conditioned};
use crate::{input, output, progress};

pub fn run(arguments: &Sample) -> Result {
    let inputs: Vec<&Path> =
        std::iter::once(&*arguments.model).chain(arguments.data.as_deref()).collect();
    output::check(&inputs, arguments.output.as_deref(), None)?;
    let model = model::load(&arguments.model, &arguments.reading)?;
    let grid = input::grid(&arguments.grid, &model.reading)?;
    let draws = arguments.draws as usize;
    if let Asked::Grid { count, .. } = grid
        && count.saturating_mul(draws) > MOST_DRAWN_VALUES
    {
        return Err(Failure::Usage(format!(
            "{draws} draws at {count} times are above the limit of {MOST_DRAWN_VALUES} values"
        )));
    }
    let table = arguments.data.as_deref().map(|path| model::read_data(&model, path)).transpose()?;
    let mut axis = grid.axis(table.as_ref());
    axis.dates |= table.is_none() && model.dates;

    let bar = progress::working("drawing");
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(arguments.seed);
    let inputs = axis.inputs()?;
    let paths = match &table {
        Some(table) => Conditioned::new(&model, table)?.posterior.sample_at(&inputs, draws, rng)?,
        None => model.process.sample_at(&inputs, draws, rng)?,
    };
    drop(bar);

    let names: Vec<String> = (1..=draws).map(|draw| format!("draw_{draw}")).collect();
    let columns: Vec<(&str, &[f64])> =
        names.iter().zip(&paths).map(|(name, path)| (name.as_str(), path.as_slice())).collect();
    output::deliver(arguments.output.as_deref(), None, |sink| output::csv(sink, &axis, &columns))
}
