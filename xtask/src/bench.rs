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

/// For peers whose requirements clash with the others', and so have an environment of their own.
pub fn run_apart(peers: &str, script: &str, arguments: &[&str]) -> Result {
    let requirements = format!("benches/python/requirements-{peers}.txt");
    let environment = Environment::named(&format!("venv-{peers}"), &requirements)?;
    environment.develop("release")?;
    run(environment.python(&format!("benches/python/{script}.py")).args(arguments))
}
