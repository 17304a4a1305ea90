//! The commands in the manual run.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

#[test]
fn every_command_of_the_manual_succeeds() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let page = std::fs::read_to_string(root.join("docs/command-line.md")).unwrap();
    let script: String =
        page.split("```sh\n").skip(1).map(|block| block.split("```").next().unwrap()).collect();
    let folder = tempfile::tempdir().unwrap();
    std::os::unix::fs::symlink(root.join("examples"), folder.path().join("examples")).unwrap();
    let output = Command::new("sh")
        .args(["-ec", &format!("hida() {{ \"$HIDA\" \"$@\"; }}\n{script}")])
        .env("HIDA", env!("CARGO_BIN_EXE_hida"))
        .current_dir(&folder)
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    assert!(String::from_utf8_lossy(&output.stdout).contains("time,mean,sd\n2020-01-01"));
}
