//! `cargo xtask figures`: every example draws its own.

use crate::shell::{Result, cargo, root, run};

pub fn draw_all() -> Result {
    run(&mut cargo("build --locked --release --all-features --package hida-examples --bins"))?;
    let mut sources = root()
        .join("examples/src/bin")
        .read_dir()?
        .map(|entry| Ok(entry?.path()))
        .collect::<Result<Vec<_>>>()?;
    sources.sort();
    for name in sources.iter().filter_map(|source| source.file_stem()) {
        run(cargo("run --quiet --locked --release --all-features --package hida-examples --bin")
            .arg(name))?;
    }
    Ok(())
}
