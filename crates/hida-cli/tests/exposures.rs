//! Means over exposures, as a user runs them.

mod folder;

use folder::Folder;

/// The mean of sin(t / 2) over a window.
fn mean(time: f64, width: f64) -> f64 {
    (time / 2.0).sin() * if width == 0.0 { 1.0 } else { (width / 4.0).sin() / (width / 4.0) }
}

fn data() -> Folder {
    let row = |row: i32| {
        let (time, width) = (2.0 * f64::from(row), [6.0, 5.0][row as usize % 2]);
        let value = mean(time, width) + 0.002 * f64::from(row).powi(3).sin();
        format!("{time},{value},{width},{}\n", width * 24.0)
    };
    Folder::with_data(&format!("t,flux,days,hours\n{}", (0..80).map(row).collect::<String>()))
}

const FIT: &str = "fit data.csv -o m.json --value flux --kernel hida(order=1,period~12)";

#[track_caller]
fn check(found: Vec<f64>, expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    assert!(found.iter().zip(expected).all(|(found, own)| (found - own).abs() < 0.01), "{found:?}");
}

#[test]
fn the_model_remembers_exposures_and_predicts_instants_and_windows() {
    let folder = data();
    let summary =
        folder.run(&format!("{FIT} --exposure hours --exposure-unit h --plot fit.svg"), 0);
    assert!(summary.contains("exposure        5.00000 to 6.00000"), "{summary}");
    assert!(folder.read("fit.svg").contains("mean over 6"));

    check(folder.means("")[..2].to_vec(), &[0.0, mean(2.0, 5.0)]);
    check(folder.means("--grid 3,9,2"), &[mean(3.0, 0.0), mean(9.0, 0.0)]);
    check(
        folder.means("--grid 3,9,2 --exposure-at 8 --plot p.svg"),
        &[mean(3.0, 8.0), mean(9.0, 8.0)],
    );
    check(folder.means("--ahead 1"), &[mean(160.0, 5.0)]);
    check(folder.means("--grid 6,6,1 --derivative 1"), &[0.5 * 3.0_f64.cos()]);
    assert!(
        !folder
            .run("predict m.json data.csv --ahead 1 --derivative 1", 0)
            .contains("--exposure-at")
    );
    for command in ["predict", "sample"] {
        let said =
            folder.run(&format!("{command} m.json data.csv --grid 3,9,2 --exposure-at 8"), 0);
        assert!(said.contains("--exposure-at 8 counts in the unit of the times"), "{said}");
    }
    folder.write("at.csv", "t,hours\n9,48\n3,240\n");
    check(folder.means("--at at.csv"), &[mean(9.0, 2.0), mean(3.0, 10.0)]);
    folder.write("at.csv", "t,hours\n9,-1\n");
    check(folder.means("--at at.csv --exposure-at 2"), &[mean(9.0, 2.0)]);
    folder.write("at.csv", "9\n");
    check(folder.means("--at at.csv"), &[mean(9.0, 0.0)]);
    assert!(folder.run("predict m.json data.csv --at at.csv", 0).contains("these are instants"));
    let drawn = folder.run("sample m.json data.csv --grid 3,3,1 --exposure-at 8", 0);
    check(vec![drawn.lines().nth(1).unwrap()[4..].parse().unwrap()], &[mean(3.0, 8.0)]);

    let score = |flags: &str| {
        folder.run(&format!("score m.json data.csv {flags}"), 0).lines().next().unwrap().to_owned()
    };
    assert_eq!(score(""), score("--exposure days"));
    assert_ne!(score(""), score("--exposure-width 0"));
    assert_eq!(score("--exposure-width 6"), score("--exposure-width 8640 --exposure-unit min"));
}

#[test]
fn what_cannot_be_is_refused_by_name() {
    let folder = data();
    for (flags, status, words) in [
        ("--exposure-width -1", 2, "from 0 to"),
        ("--exposure days --exposure-width 1", 2, "cannot be used with"),
        ("--exposure-unit s", 2, "--exposure-width"),
        ("--exposure days --likelihood poisson", 2, "its --size"),
        ("--exposure 1 --time 1", 1, "--exposure-width"),
        ("--exposure-width 3600", 1, "open at once where that at line 66"),
    ] {
        let text = folder.run(&format!("{FIT} {flags}"), status);
        assert!(text.contains(words), "{text}");
    }
    assert!(folder.run(&format!("{FIT} --exposure-width 20"), 0).contains("(--exposure-unit)"));
    assert!(
        folder
            .run("predict m.json data.csv --exposure-at 1", 2)
            .contains("--exposure-at goes with")
    );
    assert!(folder.run("predict m.json data.csv --derivative 1", 1).contains("not averaged"));
    for (flag, hint) in
        [("--exposure-width 3", "--exposure-at"), ("--group A", "--group-at"), ("--bin 1", "")]
    {
        let text = folder.run(&format!("sample m.json --grid 0,1,2 {flag}"), 2);
        assert!(text.contains("none is given") && text.contains(hint), "{text}");
    }
    let both = "predict m.json data.csv --grid 0,1,2 --exposure-at 1 --derivative 1";
    assert!(folder.run(both, 2).contains("not averaged"));
    for width in ["1", "30", "0.5"] {
        let text =
            folder.run(&format!("predict m.json data.csv --grid 0,1,2 --exposure {width}"), 1);
        assert!(text.contains("pass --exposure-at"), "{text}");
    }

    folder.write("months.csv", "t,flux\n2020-01,1\n2020-02,2\n");
    assert!(
        folder.run("score m.json months.csv --exposure-width 30", 0).contains("give the middles")
    );
    folder.write("at.csv", "t,days\n9,2\n");
    assert!(
        folder
            .run("predict m.json data.csv --exposure days --at at.csv --derivative 1", 1)
            .contains("not averaged")
    );

    folder.write("data.csv", "t,flux,days\n1,2,1\n2,3,\n3,4,-1\n");
    let text = folder.run("score m.json data.csv --exposure days", 1);
    assert!(text.contains("line 4") && text.contains("negative"), "{text}");
    assert!(
        folder
            .run("score m.json data.csv --exposure days --missing -1", 0)
            .contains("2 rows with no exposure")
    );
}
