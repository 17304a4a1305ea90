//! How a run can fail, and what it then says and returns.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::process::ExitCode;

pub type Result<T = ()> = std::result::Result<T, Failure>;

#[derive(Debug)]
pub enum Failure {
    /// Bad data or a numerical failure.
    Data(String),
    Usage(String),
    /// The reader of our output has left, which is no fault.
    ClosedPipe,
}

impl Failure {
    pub fn in_file(path: &Path, reason: impl Display) -> Self {
        Self::Data(format!("{}: {reason}", crate::path::describe(path)))
    }

    pub fn report(self) -> ExitCode {
        let (message, status) = match self {
            Self::Data(message) => (message, 1),
            Self::Usage(message) => (message, 2),
            Self::ClosedPipe => return ExitCode::SUCCESS,
        };
        tell("error", &message);
        ExitCode::from(status)
    }
}

pub fn notice(message: &str) {
    tell("notice", message);
}

fn tell(kind: &str, message: &str) {
    // With standard error closed there is nobody left to tell.
    let _ = writeln!(std::io::stderr(), "{kind}: {}", without_controls(message));
}

/// Names of files and components could otherwise drive the terminal.
pub fn without_controls(text: &str) -> String {
    text.replace(|c: char| c.is_control() && c != '\n', "\u{fffd}")
}

impl From<std::io::Error> for Failure {
    fn from(error: std::io::Error) -> Self {
        match error.kind() {
            std::io::ErrorKind::BrokenPipe => Self::ClosedPipe,
            _ => Self::Data(format!("cannot write the output: {error}")),
        }
    }
}

impl From<hida_filter::Error> for Failure {
    fn from(error: hida_filter::Error) -> Self {
        Self::Data(error.to_string())
    }
}

impl From<hida_fit::Error> for Failure {
    fn from(error: hida_fit::Error) -> Self {
        match error {
            hida_fit::Error::InvalidSetting { .. }
            | hida_fit::Error::UnknownParameter { .. }
            | hida_fit::Error::CannotSet { .. } => Self::Usage(error.to_string()),
            _ => Self::Data(error.to_string()),
        }
    }
}

impl From<hida_plot::Error> for Failure {
    fn from(error: hida_plot::Error) -> Self {
        Self::Data(error.to_string())
    }
}
