//! Virtual environments in `target`, with this checkout's package in it.

use std::path::PathBuf;
use std::process::Command;

use crate::shell::{Result, command, root, run};

pub const PACKAGE: &str = "crates/hida-py";

pub struct Environment(PathBuf);

impl Environment {
    /// `target/venv`, with the development tools.
    pub fn new() -> Result<Self> {
        Self::named("venv", &format!("{PACKAGE}/requirements-dev.txt"))
    }

    /// Creates it if need be.
    pub fn named(name: &str, requirements: &str) -> Result<Self> {
        let mut environment = Self(root().join("target").join(name));
        if !environment.python("-c pass").status().is_ok_and(|status| status.success()) {
            environment = Self::empty(name)?;
        }
        environment.install(requirements)?;
        Ok(environment)
    }

    /// With nothing but pip. `PYTHON` names the interpreter to base it on.
    pub fn empty(name: &str) -> Result<Self> {
        let folder = root().join("target").join(name);
        let base = std::env::var_os("PYTHON")
            .unwrap_or(if cfg!(windows) { "python" } else { "python3" }.into());
        run(command(base, "-m venv --clear").arg(&folder))?;
        Ok(Self(folder))
    }

    pub fn install(&self, requirements: &str) -> Result {
        run(self.python("-m pip install --quiet --requirement").arg(requirements))
    }

    /// Builds the package with a cargo profile, and installs it in place.
    pub fn develop(&self, profile: &str) -> Result {
        let mut maturin = command(self.program("maturin"), "develop --locked --profile");
        run(maturin
            .arg(profile)
            .current_dir(root().join(PACKAGE))
            .env("VIRTUAL_ENV", &self.0)
            .env_remove("CONDA_PREFIX"))
    }

    pub fn python(&self, arguments: &str) -> Command {
        command(self.program("python"), arguments)
    }

    pub fn program(&self, name: &str) -> PathBuf {
        self.programs().join(name)
    }

    pub fn programs(&self) -> PathBuf {
        self.0.join(if cfg!(windows) { "Scripts" } else { "bin" })
    }
}
