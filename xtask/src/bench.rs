//! `cargo xtask bench`.

use crate::python::Environment;
use crate::shell::{Result, cargo, run};

pub fn run_rust(name: &str) -> Result {
    run(cargo("run --locked --release --package hida-benches --bin").arg(name))
}

pub fn score() -> Result {
    run(&mut cargo("build --locked --release --package hida-cli"))?;
    run_rust("score")
}

pub fn run_python(script: &str, arguments: &[&str]) -> Result {
    let environment = Environment::new()?;
    environment.install("benches/python/requirements.txt")?;
    environment.develop("release")?;
    run(environment.python(&format!("benches/python/{script}.py")).args(arguments))
}

pub fn forecasts(arguments: &[&str]) -> Result {
    let environment =
        Environment::named("venv-forecasts", "benches/python/requirements-forecasts.txt")?;
    environment.develop("release")?;
    run(environment.python("benches/python/forecasts.py").args(arguments))
}
