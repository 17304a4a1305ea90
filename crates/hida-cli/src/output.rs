//! Writing results, so that nothing that exists is ever half replaced.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use hida_io::{AtomicFile, ModelFile};
use hida_plot::Figure;
use same_file::Handle;

use crate::failure::{Failure, Result};
use crate::interrupt;
use crate::path::is_standard;

/// Refuses, before any work is done, outputs that would replace an input or cannot be written.
pub fn check(inputs: &[&Path], output: Option<&Path>, plot: Option<&Path>) -> Result {
    if inputs.iter().filter(|path| is_standard(path)).count() > 1 {
        return Err(Failure::Usage("only one input can be standard input".into()));
    }
    if let Some(plot) = plot {
        is_svg(plot)?;
        output.map_or(Ok(()), |output| check_apart(output, plot))?;
    }
    for path in output.into_iter().chain(plot).filter(|path| !is_standard(path)) {
        if inputs.iter().any(|input| is_same(input, path)) {
            return Err(Failure::Usage(format!(
                "{} is an input, and would be overwritten",
                path.display()
            )));
        }
        // Opening a pipe would wait for its reader, and closing it would end the reader's input.
        if !is_stream(path) {
            create(path)?;
        }
    }
    Ok(())
}

/// Refuses two outputs that are one file.
pub fn check_apart(first: &Path, second: &Path) -> Result {
    if is_same(first, second) || (place(first).is_some() && place(first) == place(second)) {
        return Err(Failure::Usage(format!("{} is named for two outputs", second.display())));
    }
    Ok(())
}

/// Where a file is or would be, whatever links lead there.
fn place(path: &Path) -> Option<PathBuf> {
    const MOST_LINKS: usize = 40;
    let next = |path: &PathBuf| Some(path.parent()?.join(path.read_link().ok()?));
    let last =
        std::iter::successors(std::path::absolute(path).ok(), next).take(MOST_LINKS).last()?;
    Some(last.parent()?.canonicalize().ok()?.join(last.file_name()?))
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
    let commit = |files: Vec<AtomicFile>| {
        interrupt::after(|| files.into_iter().try_for_each(AtomicFile::commit))
    };
    if let Some(path) = path.filter(|path| !is_standard(path) && !is_stream(path)) {
        let mut file = create(path)?;
        write(&mut file)?;
        files.insert(0, file);
        return Ok(commit(files)?);
    }
    // The figure is wanted even if the reader of the text leaves early.
    if !files.is_empty() {
        commit(files)?;
    }
    let mut sink: Box<dyn Write> = match path.filter(|path| !is_standard(path)) {
        Some(stream) => Box::new(create(stream)?),
        None => Box::new(BufWriter::new(std::io::stdout().lock())),
    };
    write(&mut sink)?;
    Ok(sink.flush()?)
}

/// A pipe or a device.
fn is_stream(path: &Path) -> bool {
    path.exists() && !path.is_file() && !path.is_dir()
}

/// Also by another name, such as `/dev/stdout`.
fn is_standard_output(path: &Path) -> bool {
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        let (Ok(own), Ok(standard)) = (path.metadata(), Handle::stdout()) else {
            return is_standard(path);
        };
        is_standard(path) || (own.dev(), own.ino()) == (standard.dev(), standard.ino())
    }
    #[cfg(not(unix))]
    is_standard(path)
}

pub fn deliver_model(path: &Path, plot: Option<(&Path, Figure)>, model: &ModelFile) -> Result {
    deliver(Some(path), plot, |sink| {
        model.write(sink).map_err(|error| match error {
            hida_io::Error::Io(error) => error.into(),
            other => Failure::in_file(path, other),
        })
    })
}

/// To standard output, unless one of the `outputs` goes there.
pub fn print_summary(summary: &str, outputs: &[&Path]) -> Result {
    let summary = crate::failure::without_controls(summary);
    Ok(if outputs.iter().any(|path| is_standard_output(path)) {
        write!(std::io::stderr(), "{summary}")
    } else {
        write!(std::io::stdout(), "{summary}")
    }?)
}
