//! The automatic fit, priors and forecasts, as a user runs them.

use std::fmt::Write as _;
use std::path::Path;
use std::process::{Command, Output, Stdio};

fn command(folder: &Path, arguments: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_hida"));
    command.args(arguments.split(' ')).current_dir(folder);
    command
}

fn text(output: &Output) -> String {
    String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned()
}

fn run(folder: &Path, arguments: &str) -> String {
    let output = command(folder, arguments).output().unwrap();
    assert!(output.status.success(), "{}", text(&output));
    text(&output)
}

/// Stands in for noise of deviation 1.
fn jitter(row: usize) -> f64 {
    ((row as f64 * 12.9898).sin() * 43_758.545).rem_euclid(1.0) * 3.46 - 1.73
}

/// Ten years of months with a season, and an outlier on line 72.
fn monthly(day: impl Fn(usize) -> usize) -> tempfile::TempDir {
    let mut table = "date,sales\n".to_owned();
    for row in 0..120 {
        let value = (row as f64 * std::f64::consts::TAU / 12.0).sin() + 0.1 * jitter(row);
        let (year, month) = (2011 + row / 12, 1 + row % 12);
        writeln!(table, "{year}-{month:02}-{:02},{}", day(row), value + 9.0 * f64::from(row == 70))
            .unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("data.csv"), table).unwrap();
    folder
}

#[test]
fn the_year_is_found_the_outlier_named_and_months_go_on_by_the_calendar() {
    let last_day = |row: usize| match row % 12 {
        1 => 28 + usize::from(row / 12 % 4 == 1),
        3 | 5 | 8 | 10 => 30,
        _ => 31,
    };
    let cases = [
        (monthly(|_| 15), ["2021-01-15", "2021-02-15"]),
        (monthly(last_day), ["2021-01-31", "2021-02-28"]),
    ];
    for (folder, expected) in cases {
        let summary = run(folder.path(), "fit data.csv -o m.json --plot p.svg");
        assert!(
            summary.contains("365.25 days (held)") && summary.contains("1 outlier: line 72"),
            "{summary}"
        );
        let picture = std::fs::read_to_string(folder.path().join("p.svg")).unwrap();
        assert!(picture.contains("Folded at 365.25") && picture.contains("periodogram"));

        let forecast = run(folder.path(), "predict m.json data.csv --ahead 2 --time 1 --value 2");
        let dates: Vec<&str> = forecast.lines().skip(1).map(|line| &line[..10]).collect();
        assert_eq!(dates, expected);
    }
}

#[test]
fn options_count_or_are_refused() {
    let folder = monthly(|_| 1);
    let summary = run(
        folder.path(),
        "fit data.csv -o m.json --kernel cycle(harmonics=2) --prior kernel[0].period=normal(360,1e-4)",
    );
    assert!(summary.contains("harmonics=2") && summary.contains("360.0000"), "{summary}");
    let summary =
        run(folder.path(), "fit data.csv -o m.json --period 100 --max-terms 1 --no-trend");
    assert!(
        summary.contains("100.0 days (held)")
            && !summary.contains("Component 1")
            && !summary.contains("slope")
    );
    assert!(run(folder.path(), "fit data.csv -o m.json --max-seconds 1e-9").contains("time limit"));

    for (options, reason) in [
        ("--period 7 --kernel matern", "cannot be used with"),
        ("--period -7", "period must be positive"),
        ("--max-terms 0", "max_terms must be at least 1"),
        ("--prior mean=cauchy(0,1)", "unknown prior `cauchy`"),
        ("--prior mean=normal(0,-1)", "deviation must be positive"),
        ("--prior kernel[0].period=normal(1,1)", "none was given"),
        ("--kernel matern --prior kernel[0].size=normal(1,1)", "no parameter `size`"),
        ("--mean 0 --prior mean=normal(0,1)", "it is held"),
    ] {
        let output =
            command(folder.path(), &format!("fit data.csv -o m.json {options}")).output().unwrap();
        assert!(
            output.status.code() == Some(2) && text(&output).contains(reason),
            "{}",
            text(&output)
        );
    }
}

#[cfg(target_os = "linux")]
#[test]
fn the_first_interrupt_saves_the_best_model_so_far() {
    let folder = tempfile::tempdir().unwrap();
    let row = |i: usize| format!("{i},{}\n", (i as f64 / 19.0).sin().signum() + 0.01 * jitter(i));
    std::fs::write(folder.path().join("data.csv"), (0..5000).map(row).collect::<String>()).unwrap();
    let mut fit = command(folder.path(), "fit data.csv -o m.json");
    let child = fit.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
    let catches_interrupts = || {
        let status = std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap();
        let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:")).unwrap();
        u64::from_str_radix(caught.trim(), 16).unwrap() & 2 != 0
    };
    while !catches_interrupts() {
        std::thread::sleep(std::time::Duration::from_millis(5));
    }
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(
        output.status.success() && text(&output).contains("best model so far; the model is saved")
    );
    assert!(run(folder.path(), "score m.json data.csv").contains("\"n\": 5000"));
}
