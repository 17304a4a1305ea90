//! `cargo xtask bench`.

use crate::shell::{Result, cargo, run};

pub fn run_rust(name: &str) -> Result {
    run(cargo("run --locked --release --package hida-benches --bin").arg(name))
}

pub fn score() -> Result {
    run(&mut cargo("build --locked --release --package hida-cli"))?;
    run_rust("score")
}
