//! The project's commands. Run `cargo xtask` for the list.

mod bench;
mod compat;
mod dist;
mod figures;
mod manual;
mod python;
mod race;
mod release;
mod shell;

use std::process::ExitCode;

use python::{Environment, PACKAGE};
use shell::{Result, cargo, run};

const USAGE: &str = "usage: cargo xtask <command>

  test [rust|python]  run every test, or those of one language
  lint                check formatting, lints, types and documentation, with warnings denied
  compat              run each release's Python tests, and compile its Rust examples, against this code
      --skip-missing  pass over a release that is not in this clone's history
  dist                build wheels of the package and the command into target/dist/, and try them
  figures             draw every figure into target/figures/
  bench [NAME]        write tables and plots into target/bench/; with no name, the first two
      scalability     the paper's experiment, and one in which no baseline has a shortcut
      scaling         time and memory against points, states and threads
      shapes          kernels and data outside the standard workloads
      extensions      several outputs, and fields
      score           the command on long files
      release         this code beside the latest release
      peers [JOB]     against S+LEAF, celerite2, tinygp and smolgp (needs Python);
                      JOB is likelihood, gradient, posterior or short
      forecasts [odd] the automatic fit against statsforecast on M3 (needs Python)
      periods         the period search on simulated surveys and red noise (needs Python)
      samplers        NUTS with hida, celerite2 and tinygp (needs Python)
      likelihoods     counts and binary data against BayesNewton and GPBoost (needs Python 3.11)
      likelihood-fits [COAL]  flares, false alarms, and the coal data in that file (needs the same)
      exposures       their cost over that of instants, and beside smolgp (needs Python)
      dask            10⁸ points from Parquet on a local cluster (needs Python)";

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let outcome = match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["test"] => test_rust().and_then(|()| test_python()),
        ["test", "rust"] => test_rust(),
        ["test", "python"] => test_python(),
        ["lint"] => lint(),
        ["compat"] => compat::check_all(),
        ["compat", "--skip-missing"] => compat::check_those_in_history(),
        ["dist"] => dist::build_and_try(),
        ["figures"] => figures::draw_all(),
        ["bench"] => bench::run_rust("scalability").and_then(|()| bench::run_rust("scaling")),
        ["bench", "score"] => bench::score(),
        ["bench", "release"] => race::against_latest_release(),
        ["bench", "peers"] => bench::run_python("peers", &[]),
        ["bench", "peers", job @ ("likelihood" | "gradient" | "posterior" | "short")] => {
            bench::run_python("peers", &[job])
        }
        ["bench", "forecasts"] => bench::run_apart("forecasts", "forecasts", &[]),
        ["bench", "forecasts", "odd"] => bench::run_apart("forecasts", "forecasts", &["odd"]),
        ["bench", "likelihoods"] => bench::run_apart("likelihoods", "likelihoods", &[]),
        ["bench", "likelihood-fits", ref coal @ ..] if coal.len() <= 1 => {
            bench::run_apart("likelihoods", "likelihood_fits", coal)
        }
        ["bench", name @ ("periods" | "samplers")] => bench::run_python(name, &[]),
        ["bench", "exposures"] => {
            bench::run_rust("exposures").and_then(|()| bench::run_python("exposures", &[]))
        }
        ["bench", "dask"] => bench::run_python("cluster", &[]),
        ["bench", name @ ("scalability" | "scaling" | "shapes" | "extensions")] => {
            bench::run_rust(name)
        }
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    outcome
        .inspect_err(|error| eprintln!("error: {error}"))
        .map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS)
}

fn test_rust() -> Result {
    run(&mut cargo("test --locked --workspace --all-features"))?;
    // The filter as the examples build it.
    let tests = "test --locked --package hida-filter --test filter";
    run(&mut cargo(&format!(
        "{tests} --no-default-features --features serde -- dense_algebra reference"
    )))
}

fn test_python() -> Result {
    let environment = Environment::new()?;
    environment.develop("dev")?;
    run(environment.python("-m pytest --quiet").arg(PACKAGE))
}

fn lint() -> Result {
    run(&mut cargo("fmt --all --check"))?;
    run(&mut cargo("fmt --check --manifest-path fuzz/Cargo.toml"))?;
    run(&mut cargo("clippy --locked --workspace --all-targets --all-features -- --deny warnings"))?;
    // Alone, the examples take the libraries without their default features.
    run(&mut cargo("clippy --locked --package hida-examples -- --deny warnings"))?;
    run(cargo("doc --locked --workspace --lib --all-features --no-deps")
        .env("RUSTDOCFLAGS", "--deny warnings"))?;
    let environment = Environment::new()?;
    run(&mut environment.python("-m ruff check"))?;
    run(&mut environment.python("-m ruff format --check"))?;
    run(&mut environment.python("-m mypy"))
}
