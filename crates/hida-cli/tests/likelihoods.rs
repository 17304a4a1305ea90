//! Counts, outliers and limits, as a user runs them.

mod folder;

use folder::Folder;

fn table(header: &str, row: impl Fn(f64) -> String) -> Folder {
    let rows: Vec<String> =
        (0..120).map(|time| format!("{time},{}", row(f64::from(time)))).collect();
    Folder::with_data(&format!("{header}\n{}\n", rows.join("\n")))
}

fn noisy(time: f64) -> f64 {
    (time / 8.0).sin() + 0.1 * time.powi(3).sin()
}

const FIT: &str = "fit data.csv -o m.json --kernel matern(order=2) --plot fit.svg";

#[test]
fn the_model_remembers_sizes_and_predicts_a_probability() {
    let chance = |time: f64| 0.5 + 0.4 * (time / 8.0).sin();
    let folder = table("t,hits,tries", |time| format!("{},200", (200.0 * chance(time)).round()));
    folder.run(&format!("{FIT} --value hits --size tries --likelihood binomial(link=probit)"), 0);
    assert!(folder.read("fit.svg").contains("probability"));
    let found = folder.means("--grid 12,38,2 --expected --plot chance.svg");
    assert!(
        (found[0] - chance(12.0)).abs() < 0.02 && (found[1] - chance(38.0)).abs() < 0.02,
        "{found:?}"
    );
    assert!(folder.run("predict m.json data.csv", 0).contains("pass --expected"));
    assert!(folder.run("predict m.json data.csv --with-noise", 1).contains("counts"));

    // Half of 2 trials, where the chance is a half.
    folder.write("new.csv", "t,hits,tries\n50.2655,1,2\n");
    let score = folder.run("score m.json new.csv --given data.csv", 0);
    let score: serde_json::Value = serde_json::from_str(score.lines().next().unwrap()).unwrap();
    assert!((score["log_predictive_density"].as_f64().unwrap() - 0.5_f64.ln()).abs() < 0.01);
}

#[test]
fn a_bad_count_is_refused_with_its_line() {
    for (cell, flags) in [("-1", "poisson"), ("2.5", "negative_binomial"), ("2", "binomial")] {
        let folder = Folder::with_data(&format!("t,y\n5,1\n4,\n9,{cell}\n1,0\n2,1\n"));
        let said = folder.run(&format!("{FIT} --likelihood {flags}"), 1);
        assert!(said.contains("line 4") && said.contains(cell), "{said}");
    }
}

#[test]
fn flags_that_a_likelihood_cannot_honour_are_refused() {
    let folder = table("t,y,z", |_| "1,2".to_owned());
    for (flags, words) in [
        ("--value y --size z", "--size"),
        ("--value y --error z --likelihood poisson", "--error"),
        ("--value y --limits censored --likelihood student_t", "--limits"),
        ("--bin 2 --likelihood binomial", "--bin"),
        ("--value y --likelihood cauchy", "poisson"),
        ("--value y --likelihood binomial(link=cloglog)", "logit or probit"),
    ] {
        let said = folder.run(&format!("{FIT} {flags}"), 2);
        assert!(said.contains(words), "{said}");
    }
}

#[test]
fn a_gaussian_fit_points_to_student_t_which_names_the_line() {
    let folder = table("t,y", |time| format!("{}", noisy(time) + 9.0 * f64::from(time == 40.0)));
    assert!(folder.run(FIT, 0).contains("--likelihood student_t"));
    let said = folder.run(&format!("{FIT} --likelihood student_t"), 0);
    assert!(said.contains("down-weighted 1 outlier: line 42"), "{said}");
    assert!((folder.means("")[40] - 5.0_f64.sin()).abs() < 0.1);
}

#[test]
fn cells_with_a_sign_are_limits() {
    let cell = |time| if noisy(time) < -0.6 { "<-0.6".into() } else { noisy(time).to_string() };
    let folder = table("t,y", cell);
    assert!(folder.run(FIT, 1).contains("--limits censored"));
    folder.run(&format!("{FIT} --limits censored"), 0);
    assert!(folder.read("fit.svg").contains("upper limits"));
    assert!((folder.means("")[38] + 1.0).abs() < 0.15);
}

#[test]
fn counts_lose_no_rows_to_errors_and_keep_their_unit() {
    let folder =
        table("time,counts,error", |time| if time % 3.0 == 0.0 { "0," } else { "4,2" }.into());
    assert!(folder.run(&format!("{FIT} --likelihood poisson"), 0).contains("Read 120 rows"));
    assert!(folder.run("score m.json data.csv", 0).contains("\"n\": 120"));

    folder.run(&format!("{FIT} --bin 4"), 0);
    assert!(folder.run("score m.json data.csv", 0).contains("took each row as an event"));
    assert!(folder.run("score m.json data.csv --value counts", 2).contains("--size"));
}

#[test]
fn binned_groups_are_labelled_as_text() {
    let folder = table("t,cell", |time| if time % 3.0 == 0.0 { "=1+1" } else { "b" }.into());
    folder.run(&format!("{FIT} --bin 6 --group cell"), 0);
    let printed = folder.run("predict m.json data.csv --expected", 0);
    let rate = |label: &str| {
        let row = printed.lines().find(|line| line.ends_with(label)).expect(&printed);
        row.split(',').nth(1).unwrap().parse::<f64>().unwrap()
    };
    assert!((rate(",\"'=1+1\"") - 0.333).abs() < 0.03 && (rate(",\"b\"") - 0.667).abs() < 0.03);
}
