use std::path::Path;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use crate::arguments::{MOST_DRAWN_VALUES, Reading, Sample};
use crate::axis::Asked;
use crate::failure::{Failure, Result};
use crate::further::{Further, read_data_with_hints};
use crate::model::{self, Conditioned};
use crate::{csv, output, progress};

pub fn run(arguments: &Sample) -> Result {
    let inputs: Vec<&Path> =
        std::iter::once(&*arguments.model).chain(arguments.data.as_deref()).collect();
    output::check(&inputs, arguments.output.as_deref(), None)?;
    if arguments.data.is_none() {
        refuse_flags_of_data(&arguments.reading)?;
    }
    let model = model::load(&arguments.model, &arguments.reading)?;
    let grid = Asked::grid(&arguments.grid, &model.reading)?;
    let further = Further::new(&model.process, None, arguments.group_at.as_deref(), true)?;
    let draws = arguments.draws as usize;
    if let Asked::Grid { count, .. } = grid
        && count.saturating_mul(draws) > MOST_DRAWN_VALUES
    {
        return Err(Failure::Usage(format!(
            "{draws} draws at {count} times are above the limit of {MOST_DRAWN_VALUES} values"
        )));
    }
    let table = arguments
        .data
        .as_deref()
        .map(|path| read_data_with_hints(&model, path, &arguments.reading))
        .transpose()?;
    let further = further.over_windows(arguments.exposure_at, table.as_ref(), &model.reading);
    let mut axis = grid.axis(table.as_ref());
    axis.dates |= table.is_none() && model.dates;

    let has_windows =
        arguments.exposure_at.is_some() || table.as_ref().is_some_and(|own| own.exposure.is_some());
    check_memory(axis.len(), draws, table.is_some(), has_windows)?;

    let bar = progress::working("drawing");
    let rng = &mut Xoshiro256PlusPlus::seed_from_u64(arguments.seed);
    let paths = further.with_inputs(&axis, 0..axis.len(), 1, |inputs| {
        Ok(match &table {
            Some(table) => {
                Conditioned::new(&model, table)?.posterior.sample_at(inputs, draws, rng)?
            }
            None => model.process.sample_at(inputs, draws, rng)?,
        })
    })?;
    drop(bar);

    let names: Vec<String> = (1..=draws).map(|draw| format!("draw_{draw}")).collect();
    let names: Vec<&str> = names.iter().map(String::as_str).collect();
    output::deliver(arguments.output.as_deref(), None, |sink| {
        csv::write(sink, &axis, &names, &paths)
    })
}

/// Each draw depends on all its times, so they cannot stream. An allocation that fails later would abort.
fn check_memory(times: usize, draws: usize, has_data: bool, has_windows: bool) -> Result {
    // Measured: the times, and what the sampler and the smoother keep for each.
    let working_columns = if has_data { 10 } else { 3 } * if has_windows { 8 } else { 1 };
    let bytes = times * (draws + working_columns) * size_of::<f64>();
    let mut trial: Vec<u8> = Vec::new();
    let has_room = trial.try_reserve_exact(bytes).is_ok();
    std::hint::black_box(&trial);
    has_room.then_some(()).ok_or_else(|| {
        let gigabytes = bytes as f64 / 1e9;
        Failure::Data(format!("these draws need about {gigabytes:.1} GB of memory, which is not to be had; ask for fewer times or draws"))
    })
}

/// Draws from the prior read no rows. The flags that the first release let pass here still do.
fn refuse_flags_of_data(flags: &Reading) -> Result {
    const FOR_MEANS: &str = "; for means over a window, pass --exposure-at";
    let given = [
        ("--group", flags.group.is_some(), "; for one group's draws, pass --group-at"),
        ("--exposure", flags.exposure.is_some(), FOR_MEANS),
        ("--exposure-width", flags.exposure_width.is_some(), FOR_MEANS),
        ("--exposure-unit", flags.exposure_unit.is_some(), FOR_MEANS),
        ("--step", flags.step.is_some(), ""),
        ("--regressor", !flags.regressor.is_empty(), ""),
        ("--size", flags.size.is_some(), ""),
        ("--bin", flags.bin.is_some(), ""),
        ("--where", !flags.conditions.is_empty(), ""),
        ("--sheet", flags.sheet.is_some(), ""),
        ("--limits", flags.limits.is_some(), ""),
    ];
    match given.into_iter().find(|&(_, is_given, _)| is_given) {
        Some((flag, _, hint)) => {
            Err(Failure::Usage(format!("{flag} describes a data file, and none is given{hint}")))
        }
        None => Ok(()),
    }
}
