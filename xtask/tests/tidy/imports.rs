//! The graph of imports, and its circles.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

/// For each file, the files that it imports, and the names that it takes from each.
#[derive(Default)]
pub struct Imports(BTreeMap<PathBuf, BTreeMap<PathBuf, BTreeSet<String>>>);

impl Imports {
    pub fn add(&mut self, from: &Path, to: &Path, name: &str) {
        if from != to {
            let targets = self.0.entry(from.into()).or_default();
            targets.entry(to.into()).or_default().insert(name.into());
        }
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The groups of files in which each leads to every other.
    pub fn circles(&self) -> BTreeSet<Vec<&Path>> {
        let circle_through = |file: &Path| -> Vec<&Path> {
            let reached = self.reached_from(file).into_iter();
            reached.filter(|other| self.reached_from(other).contains(file)).collect()
        };
        self.0.keys().map(|file| circle_through(file)).filter(|files| !files.is_empty()).collect()
    }

    /// Each circle with all the imports inside it. Paths are shown from `base`.
    pub fn report(&self, base: &Path) -> String {
        let short = |file: &Path| file.strip_prefix(base).unwrap().display().to_string();
        let mut report = String::new();
        for circle in self.circles() {
            report += &format!("a circle of {} files:\n", circle.len());
            for &from in &circle {
                for &to in &circle {
                    let Some(names) = self.0[from].get(to) else { continue };
                    let names = Vec::from_iter(names.iter().cloned()).join(", ");
                    report += &format!("  {} → {} ({names})\n", short(from), short(to));
                }
            }
        }
        report
    }

    fn reached_from(&self, start: &Path) -> BTreeSet<&Path> {
        let mut reached = BTreeSet::new();
        let mut waiting = vec![start];
        while let Some(file) = waiting.pop() {
            for next in self.0.get(file).into_iter().flat_map(BTreeMap::keys) {
                if reached.insert(next.as_path()) {
                    waiting.push(next);
                }
            }
        }
        reached
    }
}
