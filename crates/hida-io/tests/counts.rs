//! Sizes, limits, truth values and lists of events.
#![cfg(feature = "tables")]

use hida_io::{Error, Limits, ReadOptions, Table, read_table};

fn read(text: &str, set: impl Fn(&mut ReadOptions)) -> Result<Table, Error> {
    let mut options = ReadOptions::default();
    set(&mut options);
    read_table(text.as_bytes(), &options)
}

#[test]
fn limits_keep_their_side_and_may_lack_an_error() {
    let text = "t;flux;flux_err\n1;8,5;0,1\n2;< 8,4;\n3;;\n4;≥9;0,2\n5;<=-1,5;0,3\n";
    let table = read(text, |options| options.limits = Some(Limits::Censored)).unwrap();
    assert_eq!(table.value, [8.5, 8.4, 9.0, -1.5]);
    assert_eq!(table.censored.unwrap(), [0.0, -1.0, 1.0, -1.0]);
    assert_eq!(table.error.unwrap(), [0.1, 0.2, 0.2, 0.3]);
    assert!(table.notices.concat().contains("the median error, 0.2"));
}

#[test]
fn truth_values_are_successes_of_their_size() {
    let text = "t,seen,tries\n1,TRUE,1\n2,false,3\n3,True,2\n";
    let table = read(text, |options| options.size = Some("tries".into())).unwrap();
    assert_eq!((table.value, table.size.unwrap()), (vec![1.0, 0.0, 1.0], vec![1.0, 3.0, 2.0]));
    let stray = read("t,y\n1,21.8\n2,FALSE\n3,22.4\n", |_| {});
    assert!(stray.unwrap_err().to_string().contains("line 3"));
}

#[test]
fn events_are_counted_in_every_bin_and_for_each_label() {
    let table = read("0.3\n0.1\n0.39\n0.3\n", |options| options.bin = Some(0.1)).unwrap();
    assert_eq!(table.value, [1.0, 0.0, 3.0]);
    assert!(table.time.iter().zip([0.15, 0.25, 0.35]).all(|(a, b)| (a - b).abs() < 1e-15));

    let by_cell = |options: &mut ReadOptions| {
        (options.bin, options.group) = (Some(10.0), Some("cell".into()))
    };
    let table = read("t,cell\n8,b\n9,a\n10,a\n11,a\n", by_cell).unwrap();
    let labels = table.group.unwrap();
    let count = |label: &str, time: f64| {
        let is_it =
            |&row: &usize| labels.names()[labels.code(row)] == label && table.time[row] == time;
        table.value[(0..4).find(is_it).unwrap()]
    };
    assert_eq!(
        [count("a", 5.0), count("a", 15.0), count("b", 5.0), count("b", 15.0)],
        [1.0, 2.0, 1.0, 0.0]
    );
    // The watch runs from 7 to 12.
    assert_eq!(table.size.unwrap(), [3.0, 3.0, 2.0, 2.0]);
}

#[test]
fn dates_are_counted_by_the_day() {
    let text = "when\n2024-03-01 23:59\n2024-03-01 00:00\n2024-03-03 00:00\n";
    let table = read(text, |options| options.bin = Some(1.0)).unwrap();
    assert!(table.dates && table.value == [2.0, 0.0, 1.0] && table.time[0] == 19783.5, "{table:?}");
}

#[test]
fn bins_that_cannot_be_are_refused() {
    for (width, words) in [(0.0, "positive"), (f64::NAN, "positive"), (1e-9, "too fine")] {
        let error = read("1\n2\n", |options| options.bin = Some(width)).unwrap_err().to_string();
        assert!(error.contains(words), "{error}");
    }
    let with_value =
        |options: &mut ReadOptions| (options.bin, options.value) = (Some(1.0), Some("2".into()));
    assert!(read("1,2\n2,3\n", with_value).unwrap_err().to_string().contains("--value"));
}

#[test]
fn a_label_that_falls_silent_gets_a_notice() {
    let notices = |label: fn(usize) -> usize| {
        let rows: Vec<String> = (0..200).map(|time| format!("{time},n{}", label(time))).collect();
        let set = |options: &mut ReadOptions| {
            (options.bin, options.group) = (Some(5.0), Some("cell".into()))
        };
        read(&format!("t,cell\n{}\n", rows.join("\n")), set).unwrap().notices.concat()
    };
    assert!(notices(|time| time / 100).contains("50 % of the time has no events of \"n1\""));
    assert!(!notices(|time| time % 2).contains("no events"));
}

#[test]
fn rounded_times_give_a_steady_rate_in_bins_of_any_width() {
    // Seven events at each tick of 0.1.
    let rows: Vec<String> =
        (0..700).map(|event| format!("{:.1}", 1e6 + f64::from(event / 7) / 10.0)).collect();
    for width in [0.03, 0.1, 0.25, 0.7, 1.0, 3.0] {
        let table = read(&rows.join("\n"), |options| options.bin = Some(width)).unwrap();
        let is_steady = |(count, size): (&f64, &f64)| (count - 70.0 * size).abs() < 1e-6;
        assert!(table.value.iter().zip(table.size.as_ref().unwrap()).all(is_steady), "{table:?}");
        assert!(table.value.iter().sum::<f64>() == 700.0 && table.notices.is_empty());
    }
}
