//! Writing results, so that nothing that exists is ever half replaced.

use std::io::{BufWriter, Write};
use std::path::Path;

use hida_io::{AtomicFile, ModelFile};
use hida_plot::Figure;
use same_file::Handle;

use crate::failure::{Failure, Result};
use crate::input::Axis;
use crate::path::is_standard;
use crate::progress;

/// Refuses, before any work is done, outputs that would replace an input or cannot be written.
pub fn check(inputs: &[&Path], output: Option<&Path>, plot: Option<&Path>) -> Result {
    if inputs.iter().filter(|path| is_standard(path)).count() > 1 {
        return Err(Failure::Usage("only one input can be standard input".into()));
    }
    if let Some(plot) = plot {
        is_svg(plot)?;
        let place = |path: &Path| {
            Some((
                std::path::absolute(path).ok()?.parent()?.canonicalize().ok()?,
                path.file_name()?.to_owned(),
            ))
        };
        if output.is_some_and(|output| {
            is_same(output, plot) || (place(output).is_some() && place(output) == place(plot))
        }) {
            return Err(Failure::Usage(format!("{} is named for two outputs", plot.display())));
        }
    }
    for path in output.into_iter().chain(plot).filter(|path| !is_standard(path)) {
        if inputs.iter().any(|input| is_same(input, path)) {
            return Err(Failure::Usage(format!(
                "{} is an input, and would be overwritten",
                path.display()
            )));
        }
        // Opening a pipe would wait for its reader, and closing it would end the reader's input.
        if path.is_file() || path.is_dir() || !path.exists() {
            create(path)?;
        }
    }
    Ok(())
}

fn is_same(input: &Path, output: &Path) -> bool {
    let handle = |path: &Path| path.is_file().then(|| Handle::from_path(path).ok()).flatten();
    let input = if is_standard(input) { Handle::stdin().ok() } else { handle(input) };
    input.is_some() && input == handle(output)
}

fn is_svg(path: &Path) -> Result<bool> {
    match path
        .extension()
        .and_then(|extension| extension.to_str())
        .map(str::to_lowercase)
        .as_deref()
    {
        Some("svg") => Ok(true),
        Some("png") => Ok(false),
        _ => Err(Failure::Usage(format!("--plot: {} must end in .png or .svg", path.display()))),
    }
}

fn create(path: &Path) -> Result<AtomicFile> {
    AtomicFile::create(path)
        .map_err(|error| Failure::Data(format!("{error}, so it cannot be written")))
}

/// Writes the result, and the figure if there is one. Neither file changes until both are complete.
pub fn deliver(
    path: Option<&Path>,
    plot: Option<(&Path, Figure)>,
    write: impl FnOnce(&mut dyn Write) -> Result,
) -> Result {
    let mut files = Vec::new();
    if let Some((path, figure)) = plot {
        let picture = if is_svg(path)? { figure.svg()?.into_bytes() } else { figure.png()? };
        let mut file = create(path)?;
        file.write_all(&picture)?;
        files.push(file);
    }
    let Some(path) = path.filter(|path| !is_standard(path)) else {
        // The figure is wanted even if the reader of the text leaves early.
        files.into_iter().try_for_each(AtomicFile::commit)?;
        let mut sink = BufWriter::new(std::io::stdout().lock());
        write(&mut sink)?;
        return Ok(sink.flush()?);
    };
    let mut file = create(path)?;
    write(&mut file)?;
    Ok(std::iter::once(file).chain(files).try_for_each(AtomicFile::commit)?)
}

/// Saves a model and prints its summary; to standard error if the model itself goes to standard output.
pub fn deliver_model(
    path: &Path,
    plot: Option<(&Path, Figure)>,
    model: &ModelFile,
    summary: &str,
) -> Result {
    deliver(Some(path), plot, |sink| {
        model.write(sink).map_err(|error| match error {
            hida_io::Error::Io(error) => error.into(),
            other => Failure::in_file(path, other),
        })
    })?;
    let summary = crate::failure::without_controls(summary);
    Ok(if is_standard(path) {
        write!(std::io::stderr(), "{summary}")
    } else {
        write!(std::io::stdout(), "{summary}")
    }?)
}

/// CSV with the time first, in full precision.
pub fn csv(sink: &mut dyn Write, axis: &Axis, columns: &[(&str, &[f64])]) -> Result {
    writeln!(sink, "time,{}", columns.iter().map(|column| column.0).collect::<Vec<_>>().join(","))?;
    let with_clock =
        axis.since_origin.iter().any(|since| (axis.origin.fract() + since).fract() != 0.0);
    let date = |since: f64| match axis.is_coarse_grid {
        true => hida_io::format_date(axis.origin + since, with_clock),
        false => hida_io::format_date_from(axis.origin, since, with_clock),
    };
    let bar = progress::writing(axis.since_origin.len());
    for (row, &since) in axis.since_origin.iter().enumerate() {
        match axis.dates.then(|| date(since)).flatten() {
            Some(date) => write!(sink, "{date}")?,
            None => write!(sink, "{:?}", axis.origin + since)?,
        }
        columns.iter().try_for_each(|column| write!(sink, ",{:?}", column.1[row]))?;
        writeln!(sink)?;
        if row % 65_536 == 65_535 {
            bar.set_position(row as u64);
        }
    }
    Ok(())
}
