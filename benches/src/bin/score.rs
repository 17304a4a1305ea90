//! Time and peak memory of `hida score` against the length of the file.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use hida_benches::output::{FOLDER, Result, Table};
use hida_benches::workload::data;

const MODEL: &str = r#"{"format": 1, "noise_variance": 0.05, "mean": 0.0, "kernel": [
    {"order": 2, "variance": 1.0, "length_scale": 4.0},
    {"order": 1, "variance": 1.0, "length_scale": 9.0, "period": 6.28}]}"#;

/// The resident peak in megabytes, where Linux reports it.
fn peak_megabytes(process: u32) -> Option<f64> {
    let status = std::fs::read_to_string(format!("/proc/{process}/status")).ok()?;
    let kilobytes: f64 = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:"))?
        .split_whitespace()
        .next()?
        .parse()
        .ok()?;
    Some(kilobytes * 1024.0 / 1e6)
}

fn main() -> Result {
    std::fs::create_dir_all(FOLDER)?;
    let model = format!("{FOLDER}/score_model.json");
    let file = format!("{FOLDER}/score_data.csv");
    std::fs::write(&model, MODEL)?;
    let hida =
        std::env::current_exe()?.with_file_name(format!("hida{}", std::env::consts::EXE_SUFFIX));
    let mut table = Table::new("rows,file_mb,seconds,peak_mb");
    for rows in [1_000_000, 3_000_000, 10_000_000] {
        let (time, value) = data(rows, false);
        let mut sink = BufWriter::new(File::create(&file)?);
        writeln!(sink, "time,value")?;
        time.iter().zip(&value).try_for_each(|(time, value)| writeln!(sink, "{time},{value}"))?;
        let size = sink.into_inner()?.metadata()?.len() as f64 / 1e6;

        let (started, mut peak) = (Instant::now(), f64::NAN);
        let mut child =
            Command::new(&hida).args(["score", &model, &file]).stdout(Stdio::null()).spawn()?;
        while child.try_wait()?.is_none() {
            peak = peak_megabytes(child.id()).unwrap_or(peak);
            std::thread::sleep(Duration::from_millis(2));
        }
        if !child.wait()?.success() {
            return Err("hida score failed".into());
        }
        table.push(&format!("{rows},{size:.0},{:.2},{peak:.0}", started.elapsed().as_secs_f64()));
    }
    std::fs::remove_file(file)?;
    table.save("score")
}
