//! The imports among Python modules. They are read as text, so that `cargo test` needs no Python.

use std::fs;
use std::path::{Path, PathBuf};

use crate::imports::Imports;

/// `root` is the folder that holds the package.
pub fn imports(root: &Path) -> Imports {
    let mut imports = Imports::default();
    for file in sources(root) {
        for statement in statements(&fs::read_to_string(&file).unwrap()) {
            let (parent, names) = if let Some(names) = statement.strip_prefix("import ") {
                (root.to_owned(), names)
            } else if let Some(rest) = statement.strip_prefix("from ")
                && let Some((module, names)) = rest.split_once(" import ")
            {
                (locate(module, &file, root), names)
            } else {
                continue;
            };
            // The first word of `name as alias`.
            for name in names.split(',').filter_map(|name| name.split_whitespace().next()) {
                let submodule = file_of(&parent.join(name.replace('.', "/")));
                if let Some(target) = submodule.or_else(|| file_of(&parent)) {
                    imports.add(&file, &target, name);
                }
            }
        }
    }
    imports
}

fn sources(folder: &Path) -> Vec<PathBuf> {
    let mut files = Vec::new();
    for entry in folder.read_dir().unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() {
            files.extend(sources(&path));
        } else if path.extension().is_some_and(|end| end == "py" || end == "pyi") {
            files.push(path);
        }
    }
    files
}

/// The lines without docstrings and comments. An import in parentheses becomes one line.
fn statements(source: &str) -> Vec<String> {
    let code: String = source.split("\"\"\"").step_by(2).collect();
    let mut lines = code.lines().map(|line| line.split('#').next().unwrap().trim());
    let mut statements = Vec::new();
    while let Some(line) = lines.next() {
        let mut statement = line.to_owned();
        while statement.contains(" import (") && !statement.contains(')') {
            statement += lines.next().expect("the import ends");
        }
        statements.push(statement.replace(['(', ')'], ""));
    }
    statements
}

/// Where a dotted name leads from `file`, without an extension.
fn locate(module: &str, file: &Path, root: &Path) -> PathBuf {
    let name = module.trim_start_matches('.');
    let mut path = match module.len() - name.len() {
        0 => root.to_owned(),
        dots => file.ancestors().nth(dots).unwrap().to_owned(),
    };
    path.extend(name.split_terminator('.'));
    path
}

fn file_of(module: &Path) -> Option<PathBuf> {
    [module.join("__init__.py"), module.with_extension("py"), module.with_extension("pyi")]
        .into_iter()
        .find(|file| file.is_file())
}
