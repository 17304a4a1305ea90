//! `cargo xtask dist`: wheels that need no compiler, tried as a user would get them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::manual::code_blocks;
use crate::python::{Environment, PACKAGE};
use crate::shell::{Result, command, emptied, output, root, run};

const CRATES: [&str; 2] = [PACKAGE, "crates/hida-cli"];

/// glibc 2.17, the oldest that Rust runs on. Zig links against it on any Linux.
const PLATFORM: &str = "manylinux2014";

pub fn build_and_try() -> Result {
    if !cfg!(target_os = "linux") {
        return Err(
            "manylinux wheels are built on Linux; elsewhere run `maturin build --release`".into()
        );
    }
    let wheels = build(&emptied("dist")?)?;
    try_out(&wheels, &emptied("dist-trial")?)?;
    for wheel in wheels {
        let megabytes = wheel.metadata()?.len() as f64 / 1e6;
        println!("wrote and tried {} ({megabytes:.1} MB)", wheel.strip_prefix(root())?.display());
    }
    Ok(())
}

fn build(folder: &Path) -> Result<Vec<PathBuf>> {
    let tools = Environment::named("venv-dist", "xtask/requirements-dist.txt")?;
    for package in CRATES {
        run(command(tools.program("maturin"), "build --release --locked --strip --zig")
            .args(["--compatibility", PLATFORM, "--out"])
            .arg(folder)
            .current_dir(root().join(package))
            .env("CARGO_ZIGBUILD_PYTHON_PATH", tools.program("python")))?;
    }
    let mut wheels = Vec::new();
    for entry in folder.read_dir()? {
        wheels.push(entry?.path());
    }
    wheels.sort();
    Ok(wheels)
}

/// In a new environment, outside the checkout's sources, and with no compiler on the path.
fn try_out(wheels: &[PathBuf], folder: &Path) -> Result {
    let user = Environment::empty("venv-dist-trial")?;
    let as_user = |program: &str, arguments: &str| -> Command {
        let mut command = command(user.program(program), arguments);
        command.current_dir(folder).env("PATH", user.programs()).env_remove("PYTHONPATH");
        command
    };
    run(as_user("python", "-m pip install --quiet --only-binary :all:").args(wheels))?;

    let readme = fs::read_to_string(root().join("README.md"))?;
    let example = *code_blocks(&readme, "python").first().ok_or("the README has no example")?;
    run(as_user("python", "-c").arg(example))?;

    // The command fits and plots, and the package must score its model as it does itself.
    fs::copy(root().join("examples/data/mauna_loa.csv"), folder.join("co2.csv"))?;
    run(&mut as_user("hida", "fit co2.csv -o model.json --plot fit.png"))?;
    if !fs::read(folder.join("fit.png"))?.starts_with(b"\x89PNG") {
        return Err("the command's plot is no PNG".into());
    }
    let score = output(&mut as_user("hida", "score model.json co2.csv"))?;
    run(as_user("python", "-c").args([SAME_SCORE, &score]))
}

const SAME_SCORE: &str = "
import json, sys, hida
found = hida.GaussianProcess.load('model.json').log_likelihood(*hida.read('co2.csv'))
assert abs(found - json.loads(sys.argv[1])['log_likelihood']) < 1e-6, found
";
