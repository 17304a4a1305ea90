//! The released commits, unpacked into `target/compat/`, and small workspaces beside them.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::shell::{Result, cargo, command, emptied, output, root, run};

/// Oldest first.
pub const RELEASES: &[Release] =
    &[Release { commit: "2a0cfd2b30d57546d99a6f3c064db280bafa4c5b", exceptions: &[] }];

/// The way from a folder in `target/compat/` to the checkout.
pub const TO_CHECKOUT: &str = "../../..";

pub struct Release {
    commit: &'static str,
    pub exceptions: &'static [Exception],
}

/// A Python test of a release that pinned a wrong result, and so need not pass.
pub struct Exception {
    /// Such as `test_process.py::test_name`, with or without one case in brackets.
    pub test: &'static str,
    pub reason: &'static str,
}

impl Release {
    pub fn name(&self) -> &str {
        &self.commit[..7]
    }

    /// A git that cannot answer is an error, so that it never passes for a shallow clone.
    pub fn is_in_history(&self) -> Result<bool> {
        if !root().join(".git").exists() {
            return Ok(false);
        }
        let answer = command("git", "rev-parse --verify --quiet")
            .arg(format!("{}^{{commit}}", self.commit))
            .output()
            .map_err(|error| format!("git is needed to unpack release {}: {error}", self.name()))?;
        match answer.status.code() {
            Some(0) => Ok(true),
            Some(1) => Ok(false),
            _ => Err(format!("git: {}", String::from_utf8_lossy(&answer.stderr).trim()).into()),
        }
    }

    /// A fresh copy of its files in `target/compat/name`. They carry the commit's date, so cargo
    /// does not build them again.
    pub fn unpack(&self, name: &str) -> Result<PathBuf> {
        if !self.is_in_history()? {
            return Err(format!(
                "release {} is not in this checkout's history; it takes a full git clone (in a shallow one, run `git fetch --unshallow`)",
                self.name()
            )
            .into());
        }
        let folder = empty_folder(name)?;
        let archive = folder.join("release.tar");
        output(command("git", "archive --output").arg(&archive).arg(self.commit))?;
        run(command("tar", "-xf release.tar").current_dir(&folder))?;
        fs::remove_file(archive)?;
        Ok(folder)
    }
}

/// `target/compat/name`, emptied.
pub fn empty_folder(name: &str) -> Result<PathBuf> {
    emptied(&format!("compat/{name}"))
}

/// Makes `folder` a workspace of one `member`, with the settings of `manifest`. The crates and the
/// locked versions are those of the tree at `tree`, which is relative to `folder`.
pub fn write_workspace(folder: &Path, manifest: &Path, member: &str, tree: &str) -> Result {
    let settings = fs::read_to_string(manifest)?;
    let (before, after) = settings
        .split_once("\nmembers = [")
        .and_then(|(before, list)| Some((before, list.split_once(']')?.1)))
        .ok_or_else(|| format!("{} lists no members", manifest.display()))?;
    let settings = format!("{before}\nmembers = [\"{member}\"]{after}")
        .replace("path = \"crates/", &format!("path = \"{tree}/crates/"));
    fs::write(folder.join("Cargo.toml"), settings)?;
    fs::copy(folder.join(tree).join("Cargo.lock"), folder.join("Cargo.lock"))?;
    Ok(())
}

/// Cargo in such a workspace. It builds into the checkout's `target/`, to share the dependencies.
pub fn cargo_in(folder: &Path, arguments: &str) -> Command {
    let mut cargo = cargo(arguments);
    cargo.current_dir(folder).arg("--target-dir").arg(root().join("target"));
    cargo
}
