//! The project's commands. Run `cargo xtask` for the list.

mod bench;
mod figures;
mod shell;

use std::process::ExitCode;

use shell::{Result, cargo, run};

const USAGE: &str = "usage: cargo xtask <command>

  test     run every test
  lint     check formatting, lints and documentation, with warnings denied
  figures  draw every figure into target/figures/
  bench [scalability|scaling|extensions|score]
           write tables and plots into target/bench/; with no name, the first two";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["test"] => test(),
        ["lint"] => lint(),
        ["figures"] => figures::draw_all(),
        ["bench"] => bench::run_rust("scalability").and_then(|()| bench::run_rust("scaling")),
        ["bench", "score"] => bench::score(),
        ["bench", name @ ("scalability" | "scaling" | "extensions")] => bench::run_rust(name),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    outcome
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn test() -> Result {
    run(&mut cargo("test --locked --workspace --all-features"))
}

fn lint() -> Result {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("clippy --locked --workspace --all-targets --all-features -- --deny warnings"))?;
    run(cargo("doc --locked --workspace --lib --all-features --no-deps")
        .env("RUSTDOCFLAGS", "--deny warnings"))
}
