//! Progress bars. They draw on standard error only if that is a terminal, and vanish when dropped.

use std::io::IsTerminal;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

/// Less than this is over before a bar could be read.
const FEW_BYTES: u64 = 8 << 20;
const FEW_ROWS: usize = 200_000;

fn styled(bar: ProgressBar, template: &str) -> ProgressBar {
    bar.with_style(
        ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar()),
    )
    .with_finish(ProgressFinish::AndClear)
}

pub fn reading(bytes: Option<u64>) -> ProgressBar {
    match bytes {
        Some(..FEW_BYTES) => ProgressBar::hidden(),
        Some(bytes) => styled(ProgressBar::new(bytes), "reading {wide_bar} {bytes}/{total_bytes}"),
        None => styled(ProgressBar::no_length(), "reading {bytes}"),
    }
}

pub fn writing(rows: usize) -> ProgressBar {
    if rows < FEW_ROWS || std::io::stdout().is_terminal() {
        return ProgressBar::hidden();
    }
    styled(ProgressBar::new(rows as u64), "writing {wide_bar} {human_pos}/{human_len}")
}

/// Its message is the number of divergences.
pub fn sampling() -> ProgressBar {
    styled(
        ProgressBar::no_length(),
        "sampling {wide_bar} {pos}/{len} draws, {msg} divergent, {eta} left",
    )
}

pub fn working(what: &'static str) -> ProgressBar {
    let bar =
        styled(ProgressBar::no_length().with_prefix(what), "{spinner} {prefix} {elapsed} {msg}");
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
}
