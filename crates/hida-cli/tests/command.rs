//! The command, run as a user would.

use std::io::{BufRead, BufReader, Write};
use std::process::{Command, Stdio};

use serde_json::Value;

const MODEL: &str = r#"{"format": 1, "kernel": [{"order": 1, "variance": 1.0, "length_scale": 2.0}], "noise_variance": 0.01, "mean": 0.0}"#;

/// A folder with a small model and data set whose dense results are known.
struct Folder(tempfile::TempDir);

struct Outcome {
    status: i32,
    out: String,
    err: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        folder.write("base.json", MODEL);
        folder.write("base.csv", "t,y\n2.5,0.6\n0,0.1\n4,-0.8\n1,0.9\n");
        folder
    }

    fn write(&self, name: &str, text: &str) {
        std::fs::write(self.0.path().join(name), text).unwrap();
    }

    fn read(&self, name: &str) -> String {
        String::from_utf8_lossy(&std::fs::read(self.0.path().join(name)).unwrap()).into_owned()
    }

    /// Arguments are split at spaces; `_` after `\` stands for a space.
    fn command(&self, arguments: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_hida"));
        command
            .args(arguments.split(' ').map(|argument| argument.replace("\\_", " ")))
            .current_dir(&self.0);
        command.stdout(Stdio::piped()).stderr(Stdio::piped());
        command
    }

    fn run(&self, arguments: &str) -> Outcome {
        let output = self.command(arguments).output().unwrap();
        Outcome {
            status: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    #[track_caller]
    fn ok(&self, arguments: &str) -> String {
        let outcome = self.run(arguments);
        assert_eq!(outcome.status, 0, "{}", outcome.err);
        outcome.out
    }

    #[track_caller]
    fn fails(&self, arguments: &str, status: i32, message: &str) {
        let outcome = self.run(arguments);
        assert!(
            outcome.status == status && outcome.err.contains(message) && outcome.out.is_empty(),
            "{}: {}",
            outcome.status,
            outcome.err
        );
    }

    #[track_caller]
    fn column(&self, arguments: &str, index: usize) -> Vec<f64> {
        self.ok(arguments)
            .lines()
            .skip(1)
            .map(|line| line.split(',').nth(index).unwrap().parse().unwrap())
            .collect()
    }
}

#[track_caller]
fn close(actual: &[f64], expected: &[f64], tolerance: f64) {
    assert!(
        actual.len() == expected.len()
            && actual.iter().zip(expected).all(|(a, e)| (a - e).abs() <= tolerance),
        "{actual:?} {expected:?}"
    );
}

/// The deviations are those of dense universal kriging.
#[test]
fn a_fitted_trend_is_uncertain_and_a_family_is_kept() {
    let folder = Folder::new();
    folder.write(
        "line.csv",
        &(0..30).map(|t| format!("{t},{}\n", f64::from(t).sin())).collect::<String>(),
    );
    folder.write("at.txt", "35\n60\n120\n");
    folder.ok("fit line.csv -o line.json --trend --noise-variance 0.04 --kernel matern(variance=0.25,length_scale=2)");
    close(
        &folder.column("predict line.json line.csv --at at.txt", 2),
        &[0.670, 1.061, 2.191],
        5e-4,
    );
    let draws = folder.ok("sample line.json line.csv --grid 120,120,1 --draws 3000");
    let draws = draws.lines().nth(1).unwrap().split(',').skip(1).map(|draw| draw.parse().unwrap());
    close(
        &[hida_filter::DVector::<f64>::from_vec(draws.collect()).variance().sqrt()],
        &[2.191],
        0.1,
    );

    folder.ok("fit line.csv -o cycle.json --noise-variance 0.04 --kernel periodic(period=6.28)");
    let model = hida_io::ModelFile::read(folder.read("cycle.json").as_bytes()).unwrap();
    assert_eq!(model.process.named_parameters().len(), 5);
    folder.write(
        "regressed.json",
        &MODEL.replace("\"format\": 1", "\"coefficients\": [2], \"format\": 2"),
    );
    folder.fails("score regressed.json base.csv", 2, "--regressor");
}

#[test]
fn dates_a_microsecond_apart_give_what_numbers_give() {
    let folder = Folder::new();
    let date = |tick: i32| format!("2024-03-01T12:00:00.{tick:06}Z");
    let table = |time: &dyn Fn(i32) -> String| -> String {
        (1..2000)
            .map(|tick| format!("{},{}\n", time(tick), (0.3 * f64::from(tick)).sin()))
            .collect()
    };
    folder.write("dates.csv", &table(&date));
    folder.write("numbers.csv", &table(&|tick| tick.to_string()));
    folder.write("days.json", &MODEL.replace("2.0", &(2.0 / 86_400e6).to_string()));
    let score = |arguments: &str| {
        serde_json::from_str::<Value>(&folder.ok(arguments)).unwrap()["log_likelihood"]
            .as_f64()
            .unwrap()
    };
    close(&[score("score days.json dates.csv")], &[score("score base.json numbers.csv")], 1e-8);
    let on_dates = format!("predict days.json dates.csv --grid {},{},3", date(7), date(9));
    close(
        &folder.column(&on_dates, 1),
        &folder.column("predict base.json numbers.csv --grid 7,9,3", 1),
        1e-10,
    );
    assert!(folder.ok(&on_dates).contains(&date(8)));
    let coarse =
        folder.ok("predict days.json dates.csv --grid 2024-03-01T12:00Z,2024-03-01T12:01Z,8");
    assert!(coarse.contains("\n2024-03-01T12:00:08.571429Z,"), "{coarse}");
}

fn signal(day: f64) -> f64 {
    20.0 + 0.05 * day + 3.0 * (day * std::f64::consts::TAU / 7.0).sin()
}

/// Daily from 2024-01-01, in a spreadsheet's spelling, with a marker in it.
fn daily(name: &str) -> String {
    let row = |day: i32| {
        let date = hida_io::format_date(f64::from(19723 + day), false).unwrap();
        let value = if day == 9 {
            -999.0
        } else {
            signal(f64::from(day)) + 0.2 * f64::from(day * day).sin()
        };
        format!("a;{date};{value:.4};0,05;1\n").replace('.', ",")
    };
    format!("site;Date;{name};sd;flag\n") + &(0..150).map(row).collect::<String>()
}

#[test]
fn score_and_predict_give_the_dense_results() {
    let folder = Folder::new();
    let score: Value = serde_json::from_str(&folder.ok("score base.json base.csv")).unwrap();
    assert_eq!(score["n"], 4);
    close(&[score["log_likelihood"].as_f64().unwrap()], &[-4.45446059273883], 1e-13);
    folder.write("at.txt", "1e3\n2\n");
    assert!(
        folder.ok("predict base.json base.csv --at at.txt").starts_with("time,mean,sd\n1000.0,")
    );
    close(&folder.column("predict base.json base.csv --at at.txt", 1), &[0.0, 0.876421145], 1e-9);
    close(
        &folder.column("predict base.json base.csv --at at.txt --with-noise", 2),
        &[1.01_f64.sqrt(), 0.0770554058_f64.sqrt()],
        1e-9,
    );
    close(&folder.column("predict base.json base.csv --grid -1,1,3", 0), &[-1.0, 0.0, 1.0], 0.0);
    close(
        &folder.column("predict base.json base.csv --leave-one-out", 1),
        &[0.2039869149, 0.6483336737, 0.2314814192, 0.4287503928],
        1e-9,
    );
    let around = folder.column("predict base.json base.csv --grid 1.99999,2.00001,2", 1);
    close(
        &folder.column("predict base.json base.csv --grid 2,2,1 --derivative 1", 1),
        &[(around[1] - around[0]) / 2e-5],
        1e-8,
    );
    folder.fails("predict base.json base.csv --derivative 2", 1, "derivative 2 does not exist");
    folder.fails("predict base.json base.csv --component 1", 2, "counted from 0");
}

#[test]
fn a_two_column_file_needs_nothing_more() {
    let folder = Folder::new();
    let wave = |t: f64| {
        format!("{t} {}\n", (t / 2.0).sin() + 0.6 * (t * 1.7).cos() + 0.1 * (t * t * 9.0).sin())
    };
    folder.write("data.txt", &(0..300).map(|i| wave(f64::from(i).powf(0.9))).collect::<String>());
    let outcome = folder.run("fit data.txt -o model.json --plot fit.png");
    assert!(
        outcome.out.contains("Read 300 rows")
            && outcome.out.contains("Leave-one-out")
            && outcome.err
                == "notice: data.txt: took the times from column 1, the values from column 2\n",
        "{}",
        outcome.err
    );
    let model: Value = serde_json::from_str(&folder.read("model.json")).unwrap();
    let periods: Vec<f64> = model["kernel"]
        .as_array()
        .unwrap()
        .iter()
        .map(|term| term["period"].as_f64().unwrap())
        .collect();
    close(&periods, &[12.566, 3.696], 0.02);
    assert!(folder.read("fit.png").contains("PNG"));
}

#[test]
fn the_model_remembers_columns_dates_and_trend() {
    let folder = Folder::new();
    folder.write("data.csv", &daily("<b>&\u{1b}[31m"));
    let summary = folder.ok("fit data.csv --value 3 --error SD --missing -999 --trend --kernel matern(order=0)+periodic(period\\_in\\_6..8) -o model.json --plot fit.svg");
    assert!(
        summary.contains("days")
            && !summary.contains('\u{1b}')
            && folder.read("fit.svg").contains("&lt;b&gt;&amp;")
    );
    let score = folder.run("score model.json data.csv");
    assert!(
        score.out.starts_with(r#"{"n": 149,"#)
            && score.err.contains("skipped 1 row with no value (line 11)")
    );
    let likelihood =
        serde_json::from_str::<Value>(&score.out).unwrap()["log_likelihood"].as_f64().unwrap();
    assert!(summary.contains(&format!("{likelihood:.3}")), "{summary}");

    let predict = "predict model.json data.csv --grid 2024-06-01,2024-06-03,3";
    assert!(folder.ok(predict).contains("\n2024-06-02,"));
    close(&folder.column(predict, 1), &[152.0, 153.0, 154.0].map(signal), 0.15);
    let season = folder.column(&format!("{predict} --component 1"), 1);
    close(&[season[2] - season[0]], &[signal(154.0) - signal(152.0) - 0.1], 0.15);
    close(
        &folder.column(
            "sample model.json data.csv --grid 2024-06-01,2024-06-03,3 --draws 2 --seed 1",
            2,
        ),
        &[152.0, 153.0, 154.0].map(signal),
        0.7,
    );
}

#[test]
fn samples_follow_the_seed() {
    let folder = Folder::new();
    let draw = |seed| folder.ok(&format!("sample base.json --grid 0,1,4 --draws 3 --seed {seed}"));
    assert!(
        draw(1) == draw(1)
            && draw(1) != draw(2)
            && draw(1).starts_with("time,draw_1,draw_2,draw_3\n")
    );
}

#[test]
fn approx_takes_a_formula_or_a_file() {
    let folder = Folder::new();
    folder.write(
        "table.csv",
        &(0..=200)
            .map(|i| 0.05 * f64::from(i))
            .map(|lag| format!("{lag},{}\n", (-0.5 * lag * lag).exp()))
            .collect::<String>(),
    );
    for target in ["se(length_scale=1)", "table.csv"] {
        assert!(
            folder
                .ok(&format!(
                    "approx {target} --terms 4 --order 2 --max-lag 10 -o se.json --plot se.svg"
                ))
                .contains("error  1.33")
        );
        close(&folder.column("predict se.json base.csv --grid 99,99,1", 2), &[1.0], 2e-3);
    }
    folder.fails("approx rq(length_scale=1) --max-lag 1 -o x.json", 2, "rq needs `alpha=`");
}

#[test]
fn a_mistake_in_a_kernel_is_pointed_at() {
    let folder = Folder::new();
    let fails = |spec: &str, message: &str| {
        folder.fails(&format!("fit base.csv -o x.json --kernel {spec}"), 2, message)
    };
    fails(
        "matern+hida(perod=1)",
        "no parameter `perod`; it has variance, length_scale, period\n  matern+hida(perod=1)\n              ^",
    );
    fails("matern(order=1", "expected `,` or `)`");
    fails("matérn", "unknown kernel");
    fails("hida(period=-1)", "period must be positive");
    fails("matern(order=33)", "from 0 to 32");
    fails("matern(variance=x)", "expected a number");
    fails("matern+", "expected a name");
    fails(&["hida(order=32)"; 20].join("+"), "limit of 1024");
}

#[test]
fn limits_are_refused_at_once() {
    let folder = Folder::new();
    folder.fails("predict base.json base.csv --grid 0,1,1e12", 2, "limit");
    folder.fails("sample base.json --grid 0,1,1000000 --draws 1000 --seed 1", 2, "limit");
    folder.fails("sample base.json --grid 0,1,2 --draws 99999999999 --seed 1", 2, "--draws");
    folder.fails("approx cosine(period=1) --terms 99 --max-lag 1 -o x.json", 2, "--terms");
}

#[test]
fn degenerate_data_are_refused_clearly_and_nothing_is_lost() {
    let folder = Folder::new();
    for (text, flags, message) in [
        ("1,5\n", "", "at least 2 observations"),
        ("0,3\n1,3\n2,3\n", "", "do not vary"),
        ("t,y\n0,1\n1,2\n1,3\n", " --noise-variance 0", "singular in double precision at line 4"),
        ("0,1\n1,x\n", "", "data.csv: line 2, column 2"),
    ] {
        folder.write("data.csv", text);
        folder.fails(&format!("fit data.csv -o base.json{flags}"), 1, message);
    }
    folder.fails("fit base.csv -o ./base.csv", 2, "is an input");
    folder.fails("predict base.json base.csv -o base.json", 2, "is an input");
    folder.fails("fit base.csv -o same.png --plot same.png", 2, "two outputs");
    folder.fails("fit base.csv -o base.json --plot nowhere/fit.png", 1, "cannot be written");
    assert_eq!(
        (folder.read("base.json"), folder.0.path().read_dir().unwrap().count()),
        (MODEL.to_owned(), 3)
    );
    assert!(folder.ok("fit base.csv -o few.json").contains("Log-likelihood"));
}

#[test]
fn standard_input_is_read_and_a_closed_pipe_ends_quietly() {
    let folder = Folder::new();
    let mut child = folder
        .command("predict base.json - --time 1 --value 2 --grid 0,1,200000")
        .stdin(Stdio::piped())
        .spawn()
        .unwrap();
    child.stdin.take().unwrap().write_all(b"0,1\n1,2\n").unwrap();
    assert_eq!(
        BufReader::new(child.stdout.take().unwrap()).lines().next().unwrap().unwrap(),
        "time,mean,sd"
    );
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn the_model_remembers_conditions_and_steps_but_not_how_a_file_was_saved() {
    let folder = Folder::new();
    let row = |day: u8| {
        format!("{day} 2024,{},{}\n", f64::from(day).sin(), ["g", "r"][usize::from(day % 2)])
    };
    folder
        .write("data.csv", &("day,mag,band\n".to_owned() + &(1..=20).map(row).collect::<String>()));
    let rows = |arguments: &str| {
        serde_json::from_str::<Value>(&folder.ok(arguments)).unwrap()["n"].clone()
    };
    folder.ok(
        "fit data.csv -o m.json --kernel matern() --time day --time-format %j\\_%Y --where band=g",
    );
    assert!(folder.read("m.json").contains("\"format\": 2"));
    assert_eq!([rows("score m.json data.csv"), rows("score m.json data.csv --where=")], [10, 20]);

    folder.write("iso.csv", "day,mag,band\n2024-01-02,1,g\n2024-01-03,1,g\n");
    assert_eq!(rows("score m.json iso.csv"), 2);
    folder.fails("score m.json iso.csv --time-format %j\\_%Y", 1, "pattern");
    folder.fails("score m.json data.csv --where band!=g", 2, "only equality");

    folder.ok("fit data.csv -o m.json --kernel matern() --step 2 --value mag");
    assert_eq!(folder.column("predict m.json data.csv --ahead 1", 0), [40.0]);
}

#[test]
fn only_dates_in_a_known_zone_are_marked_as_utc() {
    let folder = Folder::new();
    for (zone, printed) in
        [("GMT-05:00", "\n2024-01-31T12:00:00Z,"), ("local", "\n2024-01-31T07:00:00,")]
    {
        folder.write("data.csv", &format!("time ({zone}),y\n2024-01-31 07:00,1\n"));
        for times in ["", " --grid 2024-01-31T07:00,2024-01-31T08:00,2"] {
            assert!(folder.ok(&format!("predict base.json data.csv{times}")).contains(printed));
        }
    }
}

#[test]
#[cfg(target_os = "linux")]
fn the_largest_grid_streams_and_draws_beyond_the_memory_are_refused() {
    let folder = Folder::new();
    let limited = |arguments: &str| {
        let line = format!("ulimit -v 1500000; {} {arguments}", env!("CARGO_BIN_EXE_hida"));
        let mut shell = Command::new("sh");
        shell
            .args(["-c", &line])
            .env("RAYON_NUM_THREADS", "2")
            .current_dir(&folder.0)
            .output()
            .unwrap()
    };
    let grid =
        limited("predict base.json base.csv --grid 0,99999999,100000000 | sed -n '1100002{p;q}'");
    assert!(grid.stdout.starts_with(b"1100000.0,"), "{grid:?}");
    assert_eq!(limited("sample base.json --grid 0,1,100000000").status.code(), Some(1));
}
