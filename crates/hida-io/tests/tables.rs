//! Tables as people save them read like clean ones, or are refused with the cause.
#![cfg(feature = "tables")]

use hida_io::{
    DateOrder, Decimal, Error, ReadOptions, Table, format_date, format_date_from, parse_time,
    parse_times, read_table, read_times,
};

fn columns(names: &[&str]) -> ReadOptions {
    let (mut options, column) =
        (ReadOptions::default(), |index: usize| names.get(index).map(|&name| name.into()));
    (options.time, options.value, options.error) = (column(0), column(1), column(2));
    options
}

fn read(text: &str, names: &[&str]) -> Table {
    read_table(text.as_bytes(), &columns(names))
        .unwrap_or_else(|error| panic!("{error} in {text:?}"))
}

fn refusal(text: &str, names: &[&str]) -> String {
    read_table(text.as_bytes(), &columns(names)).expect_err(text).to_string()
}

#[track_caller]
fn is_clean(table: Table) {
    assert_eq!(
        (table.time, table.value),
        (vec![1.5, 2.0, 3.0], vec![-0.25, 1234.5, 7.0]),
        "{}",
        table.layout
    );
}

#[test]
fn layouts() {
    for text in [
        "1.5,-0.25\n2,1234.5\n3,7",
        "t,y\r1.5,-0.25\r2,1234.5\r3,7\r",
        "\u{feff}t;y\r\n1,5;-0,25\r\n2;1.234,5\r\n3;7\r\n;\r\n\u{1a}",
        "sep=;\nt;y;\n1,5;−0,25;\n2;1\u{a0}234,5;\n3;7;\n",
        "\"t\", \"y\"\n\"1.5\", \"-0.25\"\n\"2\", \"1,234.5\"\n\"3\", \"7\"\n",
        "  1,5   -0,25\n  2    1234,5\n  3       7\n",
        "t\ty\n---\t-\n1.5\t\t-2.5D-01\n2\t1234.5\n3\t\t\t+7\n",
        "# t y\n% made by hand\n1.5 -0.25\n2 1234.5\n3 7\n",
        "Report 2024\nlatitude,45.2\n\n\"Notes, with \"nested\" quotes\"\nt,y\n[s],[m]\n=====\n1.5,-0.25\n2,1234.5\n3,7\n",
        "lat,lon,height\n45.2,7.1,300\n\nt,y\n1.5,-0.25\n2,1234.5\n3,7\n",
        "y,Time\n-0.25,1.5\n1234.5,2\n7,3\n",
        ",t,y\n0,1.5,-0.25\n1,2,1234.5\n2,3,7\n",
        "t,y,note\n1.5,-0.25,\"two\nlines, \"\"quoted\"\"\"\n2,1234.5,5\" rain\n3,7\n",
        "| t | y |\n|---|---|\n| 1.5 | -0.25 |\n| 2 | 1234.5 |\n| 3 | 7 |\n",
        "1.5 -0.25 Las Cumbres\n2 1234.5 K2\n3 7 K2\n",
    ] {
        is_clean(read(text, &[]));
    }
}

#[test]
fn encodings() {
    let text = "Zeit;Höhe über Grund (°)\n1,5;-0,25\n2;1234,5\n3;7\n";
    let wide = |bytes: fn(u16) -> [u8; 2], mark: &str| {
        format!("{mark}{text}").encode_utf16().flat_map(bytes).collect::<Vec<u8>>()
    };
    let latin: Vec<u8> = text.chars().map(|c| c as u8).collect();
    let stray = [b"# \xff\n", text.as_bytes()].concat();
    for bytes in [
        wide(u16::to_le_bytes, "\u{feff}"),
        wide(u16::to_be_bytes, "\u{feff}"),
        wide(u16::to_le_bytes, ""),
        latin,
        stray,
    ] {
        is_clean(read_table(&bytes[..], &columns(&["ZEIT", "höhe_über_grund"])).unwrap());
    }
    let mut cyrillic = columns(&["t", "да"]);
    cyrillic.encoding = Some("windows-1251".into());
    is_clean(read_table(&b"t,\xe4\xe0\n1.5,-0.25\n2,1234.5\n3,7"[..], &cyrillic).unwrap());
}

#[test]
fn headers_that_do_not_match_the_rows() {
    let short = read("t,y\n1.5,-0.25,9\n2,1234.5,9\n3,7,9\n", &["t", "y"]);
    assert!(short.notices[0].contains("2 names but the rows have 3"));
    is_clean(short);
    is_clean(read(
        "decimal date   mean value\n1.5 -0.25\n2 1234.5\n3 7\n",
        &["decimal date", "mean value"],
    ));
    assert!(refusal("\"t\",\"y\"\n\"1\",1.5,4\n\"2\",2,5\n", &["t", "y"]).contains("position"));
    assert!(refusal("t,y,Y ,y\n1,2,3,4\n", &["t", "y"]).contains("several columns"));
    assert_eq!(
        refusal("a,b,c\n1,2,3\n", &["a"]),
        "it is not clear which column holds the values; the columns are 1 a (1), 2 b (2), 3 c (3); say which with --value"
    );
}

#[test]
fn every_skipped_row_is_counted() {
    let mut options = columns(&["1", "2", "3"]);
    options.missing = vec!["-999.990".into(), "M".into()];
    let text = "t,y,e\n1,NA,1\n1.5,-0.25,1\n\n,4,1\n2,1234.5,0\nt,y,e\n# pause\n2,-999.99,1\n2,m,1\n2,5,\n3,7,1\nTotal,9,9\n\n";
    let table = read_table(text.as_bytes(), &options).unwrap();
    let expected = [
        "skipped 1 row with no time (line 5)",
        "skipped 3 rows with no value (first on line 2)",
        "skipped 1 row with no error (line 11)",
        "skipped 1 row with no cells filled (line 4)",
        "skipped 1 row of comment or dashes (line 8)",
        "skipped 1 row repeating the header (line 7)",
        "skipped 1 row of text below the data (line 13)",
    ];
    assert_eq!(
        (&table.notices[..], [0, 1, 2].map(|row| table.line(row))),
        (&expected.map(String::from)[..], [3, 6, 12])
    );
    is_clean(table);
}

#[test]
fn an_empty_aligned_cell_does_not_shift_its_neighbours() {
    is_clean(read(
        "1.5   -0.25  10\n1.7          11\n2    1234.5  12\n3         7  13\n",
        &["1", "2"],
    ));
    assert!(
        refusal("1.5 -0.25 10\n1.75555 11\n2 1234.5 12\n3 7 13\n", &["1", "2"])
            .starts_with("line 2: has 2 cells")
    );
    assert!(refusal("t,y\n1,2\n2,1,234.5\n3,4\n", &[]).starts_with("line 3: has 3 cells"));
}

#[test]
fn bad_cells_have_a_line_and_a_column() {
    assert!(
        refusal("t,y\n1,2\n2,abc\n3,4\n", &[])
            .starts_with("line 3, column 2: `abc` is not a number")
    );
    assert!(refusal("t,y\n1,2\nabc,3\n3,4\n", &[]).starts_with("line 3, column 1: `abc`"));
    assert!(refusal("t,y\nabc,2\n2,3\n3,4\n", &[]).starts_with("line 2, column 1"));
    assert!(refusal("1,oops\n2,3\n3,4\n", &[]).starts_with("line 1, column 2"));
    assert!(refusal("1,2\n2,1e999\n", &[]).contains("not finite"));
    assert!(refusal("1,2,-0.5\n2,3,1\n", &["1", "2", "3"]).contains("negative"));
    assert!(
        refusal("2024-02-28,1\n2024-02-30,2\n2024-03-01,2\n", &[]).starts_with("line 2, column 1")
    );
    assert!(refusal("1,2\n2,3\n3,\"4\n", &[]).starts_with("line 3: opens a quote"));
    assert!(refusal("1,2\n3,4\n2,\u{1b}[2J\n", &[]).contains("`\\u{1b}[2J`"));
    assert!(matches!(
        read_table(std::io::repeat(b'1'), &columns(&[])),
        Err(Error::BadLine { line: 1, .. })
    ));
}

#[test]
fn markers_are_noticed_and_plain_data_are_not() {
    let notices = |odd: &str| {
        read(&format!("1,310.5\n2,{odd}\n3,312.25\n4,{odd}\n5,309\n"), &[]).notices.concat()
    };
    for marker in ["-999.99", "-99.99", "9999", "-9999.0", "1e20", "-32768", "0", "-1"] {
        assert!(
            notices(marker)
                .contains("in 2 rows (first on line 2) looks like a missing-value marker"),
            "{marker}"
        );
    }
    assert_eq!(notices("311"), "");
    assert!(read("1,99\n2,100\n3,98\n4,9.9\n5,0\n", &[]).notices.is_empty());
}

#[test]
fn dates_in_every_spelling_are_the_same_instant() {
    let days = |text: &str| {
        parse_time(text, &ReadOptions::default()).unwrap_or_else(|error| panic!("{error}"))
    };
    for text in [
        "2024-01-31",
        "2024/1/31",
        "31.01.2024",
        "31/01/2024",
        "1/31/24",
        "31 Jan 2024",
        "31-JAN-2024",
        "January 31, 2024",
        "2024年1月31日",
        "2024-01-30 24:00",
    ] {
        assert_eq!(days(text), (19753.0, true), "{text}");
    }
    for text in [
        "2024-01-31T18:00:00Z",
        "2024-01-31 18:00",
        "2024-01-31T23:30:00+05:30",
        "2024-01-31 13:00:00.000 -0500",
        "2024-01-31 18:00:00 UTC",
        "20240131T180000Z",
        "2024/02/01 03:00:00+09:00",
        "1/31/2024 6:00 PM",
        "Wed, 31 Jan 2024 18:00:00 GMT",
    ] {
        assert_eq!(days(text), (19753.75, true), "{text}");
    }
    assert_eq!((days("1969-12"), days("2024.5")), ((-31.0, true), (2024.5, false)));
    for text in ["2024-01-31 18:00 IST", "2024-13-01", "2024-01-31 25:00", "2024-02-30"] {
        assert!(parse_time(text, &ReadOptions::default()).is_err(), "{text}");
    }
    for text in ["2024-01-31T18:00:01Z", "1921-05-03T00:00:59.123Z", "2038-01-19T03:14:08.000001Z"]
    {
        assert_eq!(format_date(days(text).0, true).unwrap(), text);
    }
    assert_eq!(
        (format_date(19753.0, false).unwrap(), format_date(1e300, true)),
        ("2024-01-31".to_owned(), None)
    );
}

#[test]
fn dates_in_tables() {
    for text in [
        "2024-01-31 18:00:00  1\n2024-02-01 00:00:00  2\n",
        "date,clock,y\n31.01.2024,18:00,1\n01.02.2024,00:00,2\n",
        "31 Jan 2024 6:00 PM 1\n1 Feb 2024 12:00 AM 2\n",
    ] {
        assert_eq!(read(text, &[]).time, [19753.75, 19754.0], "{text}");
    }
    let compact = read("20240131,1\n20240201,2\n", &[]);
    assert!(
        compact.time == [19753.0, 19754.0] && compact.notices[0].contains("--time-format number")
    );
    let mut options = columns(&[]);
    options.time_format = Some("%Y:%j".into());
    assert_eq!(
        read_table(&b"2024:031,1\n2024:032,2\n"[..], &options).unwrap().time,
        [19753.0, 19754.0]
    );
    assert_eq!(
        read_times(&b"when\n2024-02-01 12:00\n2024-01-31\n"[..], &columns(&[])).unwrap().time,
        [19754.5, 19753.0]
    );
    assert_eq!(read_times(&b"3\n-1.5\n"[..], &columns(&["4"])).unwrap().time, [3.0, -1.5]);
}

#[test]
fn ambiguity_names_the_option_that_settles_it() {
    let doubtful = "01/02/2024,1\n".repeat(3000);
    assert!(refusal(&doubtful, &[]).contains("--date-order"));
    let settled_late = read(&(doubtful.clone() + "01/13/2024,1\n"), &[]);
    assert_eq!(
        (settled_late.time[0], settled_late.date_order),
        (19724.0, Some(DateOrder::MonthFirst))
    );
    assert!(refusal("13/01/2024,1\n01/13/2024,1\n", &[]).contains("other way round"));
    let mut options = columns(&[]);
    (options.date_order, options.decimal) = (Some(DateOrder::DayFirst), Some(Decimal::Comma));
    assert_eq!(read_table(doubtful.as_bytes(), &options).unwrap().time[0], 19754.0);
    assert!(refusal("1\t1,234\n2\t2,345\n", &[]).contains("--decimal"));
    assert_eq!(read_table(&b"1\t1,234\n2\t2,345\n"[..], &options).unwrap().value, [1.234, 2.345]);
}

#[test]
fn close_dates_keep_their_steps() {
    for step in [1_000_000_u32, 1000, 1] {
        for minute in ["2024-01-31T18:07", "1921-05-03T00:00"] {
            let dates: Vec<String> =
                (0..900).map(|i| format!("{minute}:01.{:09}Z", 7 + i * step)).collect();
            // A skipped first row must not set the origin.
            let table = read(&format!("t,y\n1999-01-01,NA\n{},1\n", dates.join(",1\n")), &[]);
            let since = table.since_origin();
            assert_eq!((table.origin * 65_536.0).fract(), 0.0);
            assert!((0.0..1.0 / 65_536.0).contains(&since[0]));
            for (i, date) in dates.iter().enumerate() {
                let nanoseconds = (since[i] - since[0]) * 86_400e9;
                assert!((nanoseconds - i as f64 * f64::from(step)).abs() < 1e-5, "{date}");
                assert!((table.origin + since[i] - table.time[i]).abs() < 1e-11);
                let printed = format_date_from(table.origin, since[i], true).unwrap();
                assert_eq!(printed.trim_end_matches('Z'), date.trim_end_matches(['Z', '0']));
            }

            // Queries start elsewhere, and so have another origin.
            let queries = ["2000-01-01", &dates[500], &dates[3]];
            let listed = read_times(queries.join("\n").as_bytes(), &columns(&[])).unwrap();
            for times in [listed, parse_times(&queries, &columns(&[])).unwrap()] {
                assert_eq!((times.origin, times.since_origin()[0]), (10_957.0, 0.0));
                assert_eq!(times.since(table.origin)[1..], [since[500], since[3]]);
            }
        }
    }
}

#[test]
fn numbers_have_no_origin_and_no_copy() {
    let table = read("1e9,1\n2e9,2\n", &[]);
    assert!(table.origin == 0.0 && std::ptr::eq(table.since_origin(), &table.time[..]));
    let times = parse_times(&["20240131", " 20240201"], &columns(&[])).unwrap();
    assert!(!times.dates && times.origin == 0.0);
    assert_eq!(times.since_origin(), [20_240_131.0, 20_240_201.0]);
    assert_eq!(times.since(20_240_130.5), [0.5, 70.5]);
}

#[test]
fn a_few_times_are_of_one_kind_and_one_order() {
    let parse = |texts: &[&str]| parse_times(texts, &columns(&[]));
    let ends = parse(&["01/02/2024", "13/02/2024"]).unwrap();
    assert_eq!((ends.origin, ends.since_origin()), (19754.0, &[0.0, 12.0][..]));
    assert!((ends.since(19753.1)[1] - 12.9).abs() < 1e-11);
    assert_eq!(parse(&["1600-01-01", "2000-01-01"]).unwrap().since_origin(), [0.0, 146_097.0]);
    for (texts, reason) in [
        (&["2024-01-31", "5"][..], "`5` is a number but `2024-01-31` is not"),
        (&["5", "2024-01-31"], "`5` is a number but `2024-01-31` is not"),
        (&["2024-01-31", "soon"], "`soon` is not a time"),
        (&["01/02/2024", "02/03/2024"], "--date-order"),
        (&[], "no time"),
    ] {
        assert!(parse(texts).unwrap_err().to_string().contains(reason), "{texts:?}");
    }
}

#[test]
fn rows_are_skipped_before_and_after_the_first_doubtful_date() {
    let text = "d,y\n1/1/2024,1\n2/2/2024,NA\n1/2/2024,NA\n1/3/2024,2\n1/4/2024,NA\n1/13/2024,3\n";
    assert_eq!(read(text, &[]).since_origin(), [0.0, 2.0, 12.0]);
}

#[test]
fn dates_from_an_origin_print_without_their_rounding() {
    for origin in [0.0, 19753.0, 19753.75, -17_000.5] {
        for i in (0..100_000).step_by(37) {
            let since = f64::from(i) * 0.1;
            let plain = format_date(origin + since, true).unwrap();
            // Adding the two as floats can cost a microsecond.
            let printed = format_date_from(origin, since, true).unwrap();
            assert!(printed.ends_with(":00Z") && (printed == plain || plain.contains('.')));
            assert_eq!(format_date_from(origin, since, false).unwrap(), printed[..10]);
        }
    }
    for text in ["2024-01-31T18:00:01Z", "1921-05-03T00:00:59.123Z", "2038-01-19T03:14:08.000001Z"]
    {
        let times = parse_times(&[text], &columns(&[])).unwrap();
        assert_eq!(format_date_from(0.0, times.time[0], true).unwrap(), text);
        assert_eq!(format_date_from(times.time[0], 0.0, true).unwrap(), text);
        assert_eq!(format_date_from(19000.0, times.since(19000.0)[0], true).unwrap(), text);
    }
    for outside in [1e300, 9e7, 4e6, -5e6, f64::NAN, f64::INFINITY] {
        assert_eq!(format_date_from(0.0, outside, true), None);
        assert_eq!(format_date_from(outside, 0.0, false), None);
    }
}

#[test]
fn weekdays_go_on_by_weekdays() {
    // 1 January 2024 was a Monday.
    let ahead = |is_kept: fn(&i32) -> bool| {
        let rows = (1..=25).filter(is_kept).map(|day| format!("2024-01-{day:02},1\n"));
        read(&rows.collect::<String>(), &[]).steps_ahead(3).unwrap()
    };
    assert_eq!(ahead(|day| (day - 1) % 7 < 5), [25.0, 28.0, 29.0]);
    assert_eq!(ahead(|_| true), [25.0, 26.0, 27.0]);
}
