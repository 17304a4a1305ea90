//! The commands in the manual run, and give what it says.
#![cfg(unix)]

use std::path::Path;
use std::process::Command;

#[test]
fn every_command_of_the_manual_gives_its_result() {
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
    let printed = String::from_utf8_lossy(&output.stdout);
    let read = |name: &str| std::fs::read_to_string(folder.path().join(name)).unwrap();
    let after = |start: &str| &printed[printed.find(start).unwrap()..];

    // The record ends near 412 ppm in December 2019, and rises through the winter.
    let forecast = column(after("time,mean,sd\n2020-01-01"), 1);
    assert!(forecast.len() == 5 && (forecast[0] - 413.0).abs() < 1.0, "{forecast:?}");
    let ahead = read("ahead.csv");
    assert!(ahead.lines().nth(24).is_some_and(|line| line.starts_with("2021-12-15,41")), "{ahead}");
    let draws = column(after("time,draw_1,draw_2,draw_3\n"), 3);
    assert!(
        draws.len() == 5
            && draws.iter().zip(&forecast).all(|(draw, mean)| (draw - mean).abs() < 3.0)
    );

    // The slope of the slow component adds up to the record's rise.
    let (co2, growth) = (column(&read("co2.csv"), 1), column(&read("growth.csv"), 1));
    let rise = growth.iter().sum::<f64>() * 365.25 / 12.0;
    assert!((rise - (co2[co2.len() - 1] - co2[0])).abs() < 3.0, "{rise}");
    // Only the seasons and short wiggles part the record from the trend with its mean.
    let trend = read("trend.csv");
    assert!(column(&trend, 1).iter().zip(&co2).all(|(trend, co2)| (trend - co2).abs() < 6.0));
    assert!(column(&trend, 2).len() == 552 && column(&trend, 2).iter().all(|&sd| sd < 1.0));
    let residuals = column(&read("residuals.csv"), 4);
    let mean_square = residuals.iter().map(|residual| residual * residual).sum::<f64>() / 552.0;
    assert!(residuals.len() == 552 && (mean_square - 1.0).abs() < 0.1, "{mean_square}");

    let score: serde_json::Value =
        serde_json::from_str(after("{\"n\"").lines().next().unwrap()).unwrap();
    let fitted =
        format!("Log-likelihood    {:.3} (converged", score["log_likelihood"].as_f64().unwrap());
    assert!(printed.contains(&fitted), "{printed}");

    let south = read("south.csv");
    let expected = (151.0_f64 / 5.0).sin() + 2.0 * 0.5 + 30.0;
    assert!(
        (column(&south, 1)[0] - expected).abs() < 3.0 * column(&south, 2)[0].min(0.3),
        "{south}"
    );
    assert_eq!(read("draws.csv").lines().count(), 1 + 4 * 500);

    let rates = column(&read("rate.csv"), 1);
    assert!((rates[0] - 18.0).abs() < 1.0 && (rates[1] - 2.0).abs() < 1.0, "{rates:?}");
    assert!(read("robust.json").contains("\"degrees\": 4.0"));

    // Exposures of a quarter of the period keep 0.9 of the amplitude, and windows of half keep 2/π.
    let crests = ["instants.csv", "means.csv"].map(|name| column(&read(name), 1)[0]);
    assert!((crests[0] - 1.0).abs() < 0.01 && (crests[1] - 0.637).abs() < 0.01, "{crests:?}");

    let kernel = |name: &str| {
        hida_io::ModelFile::read(read(name).as_bytes()).unwrap().process.kernel().clone()
    };
    assert!((kernel("se.json").value(1.0) - (-0.5_f64).exp()).abs() < 2e-3);
    assert!((kernel("rq.json").value(1.0) - 1.25_f64.powi(-2)).abs() < 2e-2);
}

/// One column of the rows that follow a table's first line.
fn column(table: &str, index: usize) -> Vec<f64> {
    table.lines().skip(1).map_while(|line| line.split(',').nth(index)?.parse().ok()).collect()
}
