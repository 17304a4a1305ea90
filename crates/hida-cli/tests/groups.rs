//! Groups, regressors and draws, as a user runs them.

mod folder;

use std::fmt::Write as _;

use folder::Folder;

/// Two sites, of which `B 2` sees the curve doubled, 7 late and 40 higher, and a regressor.
fn two_sites() -> Folder {
    let curve = |t: f64| (t / 9.0).sin() + (t * t / 900.0).cos();
    let mut table = "t,y,x,site\n".to_owned();
    for row in 0..160 {
        let (t, x) = (f64::from(row), f64::from(row * row).cos());
        let noise = 0.05 * f64::from(row * row * row).sin();
        let (seen, site) =
            if row % 2 == 0 { (curve(t), "A") } else { (40.0 + 2.0 * curve(t - 7.0), "B 2") };
        writeln!(table, "{t},{},{x},{site}", seen + 3.0 * x + noise).unwrap();
    }
    Folder::with_data(&table)
}

const FIT: &str = "fit data.csv --group site --regressor x --kernel matern(order=2) -o m.json --per-group offset,scale,lag";

#[test]
fn a_fit_finds_the_groups_and_the_other_commands_use_them() {
    let folder = two_sites();
    let summary = folder.run(&format!("{FIT} --plot fit.svg"), 0);
    let (_, of_second) = summary.split_once("Group B 2: 80 rows").expect(&summary);
    for (name, truth) in [("scale", 2.0), ("lag", 7.0)] {
        let value = of_second.split_once(name).unwrap().1.split_whitespace().next().unwrap();
        assert!((value.parse::<f64>().unwrap() - truth).abs() < 0.1, "{summary}");
    }
    assert!(summary.contains(", of x") && folder.read("fit.svg").contains("B 2"));
    let score = folder.run("score m.json data.csv", 0);
    let score: f64 = score.split(['}', ' ']).nth(3).unwrap().parse().unwrap();
    assert!(summary.contains(&format!("Log-likelihood    {score:.3}")));

    let at_data = folder.means("--plot at_data.svg");

    folder.write("at.csv", "t,y,x,site\n87,0,0,B 2\n80,0,1,A\n");
    let listed = folder.means("--at at.csv --plot at.svg");
    let share = |row: i32, x: f64| 3.0 * (f64::from(row * row).cos() - x);
    assert!((at_data[87] - listed[0] - share(87, 0.0)).abs() < 0.03, "{listed:?}");
    assert!((at_data[80] - listed[1] - share(80, 1.0)).abs() < 0.03, "{listed:?}");
    assert_eq!(folder.means("--at at.csv --group-at B_2")[0], listed[0]);
    let [early, late] = ["--grid 80,80,1 --group-at A", "--grid 87,87,1 --group-at B_2"]
        .map(|flags| folder.means(&format!("{flags} --derivative 1"))[0]);
    assert!((late / early - 2.0).abs() < 0.1);

    assert!(folder.run("predict m.json data.csv --grid 0,1,2", 2).contains("--at"));
    assert!(
        folder
            .run("predict m.json data.csv --at at.csv --group-at C", 2)
            .contains("no group \"C\"")
    );
    assert!(folder.run("predict m.json data.csv --group-at A", 2).contains("each row has its own"));
    assert!(folder.run("predict m.json data.csv --at at.csv --group A", 1).contains("--group-at"));
    folder.write("other.csv", &folder.read("data.csv").replacen(",A\n", ",a\n", 1));
    assert!(folder.run("score m.json other.csv", 1).contains("no group \"a\" (at line 2)"));
    assert!(folder.run("fit data.csv --value y --per-group lag -o n.json", 2).contains("--group"));
    assert!(folder.run(&format!("{FIT} --prior lag[C]=normal(0,1)"), 2).contains("lag[C]"));
}

#[test]
fn draws_repeat_from_their_seed_and_predictions_average_over_them() {
    let folder = two_sites();
    let flags =
        "--draws 100 --warmup 150 --chains 2 --noise-variance 0.002 --prior lag[*]=uniform(0,20)";
    let summary = folder.run(&format!("{FIT} {flags} --save-draws first.csv"), 0);
    assert!(
        summary.contains("2 chains of 100 draws") && summary.contains("uniform(0.000, 20.00)\n"),
        "{summary}"
    );
    assert!(summary.contains("effective draws, too few"));
    folder.run(&format!("{FIT} {flags} --save-draws second.csv"), 0);
    let draws = folder.read("first.csv");
    assert_eq!(draws, folder.read("second.csv"));
    let names = "kernel[0].variance,kernel[0].length_scale,coefficient[0],offset[B 2],scale[B 2],lag[B 2],mean";
    assert!(draws.starts_with(&format!("chain,draw,diverging,{names}\n0,0,0,")));

    folder.write("saved.csv", &format!("\u{feff}{}", draws.replace('\n', "\r\n")));
    let (best, averaged) = (folder.means("--with-noise"), folder.means("--over saved.csv"));
    assert!(best != averaged && best.iter().zip(&averaged).all(|(a, b)| (a - b).abs() < 0.02));
    folder.write("foreign.csv", &draws.replace("kernel[0].variance", "kernel[1].variance"));
    assert!(
        folder.run("predict m.json data.csv --over foreign.csv", 1).contains("kernel[1].variance")
    );
    assert!(
        folder.run(&format!("{FIT} --draws 10 --save-draws m.json"), 2).contains("two outputs")
    );
}
