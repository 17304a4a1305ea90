//! `cargo xtask compat`: what was written against a release still works.

use std::fs;
use std::path::Path;

use crate::manual::code_blocks;
use crate::python::{Environment, PACKAGE};
use crate::release::{Exception, RELEASES, Release, TO_CHECKOUT, cargo_in, write_workspace};
use crate::shell::{Result, output, run};

pub fn check_all() -> Result {
    RELEASES.iter().try_for_each(check)
}

pub fn check_those_in_history() -> Result {
    for release in RELEASES {
        if release.is_in_history()? {
            check(release)?;
        } else {
            println!("NOT CHECKED: release {} is not in this clone's history", release.name());
        }
    }
    Ok(())
}

fn check(release: &Release) -> Result {
    let folder = release.unpack(&format!("{}-users", release.name()))?;
    // The tests must not find the release's own package.
    fs::remove_dir_all(folder.join(PACKAGE).join("python"))?;
    compile_examples(&folder)?;
    run_python_tests(&folder.join(PACKAGE), release.exceptions)?;
    println!("the examples and tests of release {} still work", release.name());
    Ok(())
}

fn compile_examples(folder: &Path) -> Result {
    let mut pages = vec![folder.join("README.md")];
    for entry in folder.join("docs").read_dir()? {
        pages.push(entry?.path());
    }
    for page in pages.iter().filter(|page| page.extension().is_some_and(|end| end == "md")) {
        let name = page.file_stem().unwrap_or_default().to_string_lossy().to_lowercase();
        for (index, program) in programs(&fs::read_to_string(page)?).iter().enumerate() {
            fs::write(folder.join(format!("examples/src/bin/page_{name}_{index}.rs")), program)?;
        }
    }
    write_workspace(folder, &folder.join("Cargo.toml"), "examples", TO_CHECKOUT)?;
    run(&mut cargo_in(folder, "check --bins --keep-going"))
}

/// The Rust blocks of a page. Each has its own `main`.
fn programs(page: &str) -> Vec<String> {
    code_blocks(page, "rust").iter().map(|code| format!("//! From the manual.\n{code}\n")).collect()
}

fn run_python_tests(package: &Path, exceptions: &[Exception]) -> Result {
    let environment = Environment::new()?;
    environment.develop("dev")?;
    let pytest = || {
        let mut pytest = environment.python("-m pytest --quiet");
        pytest.current_dir(package);
        pytest
    };
    let listing = output(pytest().arg("--collect-only"))?;
    let tests = required(&listing, exceptions)?;
    for Exception { test, reason } in exceptions {
        println!("excepted: {test}: {reason}");
    }
    // pytest's own --deselect would also drop every test whose name merely starts the same.
    run(pytest().args(tests)).map_err(|_| "the release's Python tests fail on this code".into())
}

/// The tests in pytest's listing that no exception names.
fn required<'a>(listing: &'a str, exceptions: &[Exception]) -> Result<Vec<&'a str>> {
    let names = |exception: &Exception, test: &str| {
        let rest = test.trim_start_matches("tests/").strip_prefix(exception.test);
        rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('['))
    };
    let listed = listing.lines().take_while(|line| !line.is_empty());
    let mut tests: Vec<&str> = listed.collect();
    for exception in exceptions {
        if !tests.iter().any(|test| names(exception, test)) {
            return Err(format!("the exception {} names no test", exception.test).into());
        }
        tests.retain(|test| !names(exception, test));
    }
    Ok(tests)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_exception_drops_exactly_the_test_that_it_names() {
        let listing =
            "tests/a.py::fit[1]\ntests/a.py::fit[2]\ntests/a.py::fit_more\n\n3 tests collected\n";
        let without = |test| required(listing, &[Exception { test, reason: "" }]);
        assert_eq!(without("a.py::fit").unwrap(), ["tests/a.py::fit_more"]);
        assert_eq!(
            without("a.py::fit[1]").unwrap(),
            ["tests/a.py::fit[2]", "tests/a.py::fit_more"]
        );
        assert!(without("a.py::fi").unwrap_err().to_string().contains("names no test"));
    }

    #[test]
    fn only_rust_blocks_are_programs() {
        let page = "a\n```python\nb\n```\n\n```rust\nfn main() {}\n```\nc\n";
        assert_eq!(programs(page), ["//! From the manual.\nfn main() {}\n"]);
    }
}
