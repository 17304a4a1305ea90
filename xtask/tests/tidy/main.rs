//! The files of each crate, and of the Python package, import one another in one direction only.

mod imports;
mod python;
mod rust;

use std::fs;
use std::path::{Path, PathBuf};

use imports::Imports;

fn crates() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("crates")
}

#[test]
fn no_rust_files_import_in_a_circle() {
    let mut report = String::new();
    for entry in crates().read_dir().unwrap() {
        let source = entry.unwrap().path().join("src");
        let imports = rust::imports(&source);
        assert!(!imports.is_empty(), "no import was found in {}", source.display());
        report += &imports.report(&crates());
    }
    assert!(report.is_empty(), "\n{report}");
}

#[test]
fn no_python_modules_import_in_a_circle() {
    let imports = python::imports(&crates().join("hida-py/python"));
    assert!(!imports.is_empty());
    let report = imports.report(&crates());
    assert!(report.is_empty(), "\n{report}");
}

/// The circles among some files, each as its names with spaces between.
fn circles_among(files: &[(&str, &str)], read: fn(&Path) -> Imports) -> Vec<String> {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(path, text).unwrap();
    }
    let name = |file: &Path| file.file_name().unwrap().to_str().unwrap().to_owned();
    let names = |circle: Vec<&Path>| circle.into_iter().map(name).collect::<Vec<_>>().join(" ");
    read(folder.path()).circles().into_iter().map(names).collect()
}

#[test]
fn the_checker_tells_rust_imports_from_mentions() {
    let circles = |last: &str| {
        let files = [
            ("lib.rs", "mod a; mod inner; pub use a::A; pub use inner::B;"),
            ("a.rs", "use crate::B; pub struct A;"),
            ("inner/mod.rs", "mod b; mod c; pub use b::*;"),
            ("inner/b.rs", "use super::c; pub struct B(c::C);"),
            ("inner/c.rs", last),
        ];
        circles_among(&files, rust::imports)
    };
    for import in [
        "use crate::A;",
        "use crate::{a::{self as first}}; type C = first::A;",
        "use super::super::a::*;",
        "fn f() { crate::A::new(); }",
        "fn f() { assert!(g(crate::A)); }",
        "mod stored { use crate::A as Other; }",
        "pub use crate::A; struct C(A);",
    ] {
        assert_eq!(circles(import), ["a.rs b.rs c.rs"], "{import}");
    }
    for mention in [
        "/// See [`crate::A`].\nstruct C;",
        "pub(crate) use crate::A;",
        "#[cfg(test)] mod tests { use crate::A; }",
        "use other::a::A;",
    ] {
        assert_eq!(circles(mention), [""; 0], "{mention}");
    }
}

#[test]
fn the_checker_tells_python_imports_from_mentions() {
    let circles = |last: &str| {
        let files = [
            ("pack/__init__.py", "from .a import A"),
            ("pack/a.py", "from .sub import (\n    b,  # why\n)"),
            ("pack/sub/__init__.py", ""),
            ("pack/sub/b.py", last),
        ];
        circles_among(&files, python::imports)
    };
    for import in
        ["if TYPE_CHECKING:\n    from ..a import A", "from .. import a as c", "import os, pack.a"]
    {
        assert_eq!(circles(import), ["a.py b.py"], "{import}");
    }
    assert_eq!(circles("from pack import A"), ["__init__.py a.py b.py"]);
    for mention in ["\"\"\"Use:\nfrom ..a import A\n\"\"\"", "# import pack.a", "from a import A"] {
        assert_eq!(circles(mention), [""; 0], "{mention}");
    }
}
