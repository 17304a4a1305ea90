//! The `hida` command.

mod arguments;
mod axis;
mod commands;
mod csv;
mod digits;
mod draws;
mod failure;
mod fit_plot;
mod further;
mod input;
mod interrupt;
mod model;
mod output;
mod path;
mod plot;
mod progress;
mod spec;
mod summary;

use std::process::ExitCode;

use clap::Parser;

use arguments::Command;

fn main() -> ExitCode {
    let outcome = match Command::parse() {
        Command::Fit(arguments) => commands::fit::run(&arguments),
        Command::Score(arguments) => commands::score::run(&arguments),
        Command::Predict(arguments) => commands::predict::run(&arguments),
        Command::Sample(arguments) => commands::sample::run(&arguments),
        Command::Approx(arguments) => commands::approx::run(&arguments),
    };
    outcome.map_or_else(failure::Failure::report, |()| ExitCode::SUCCESS)
}
