//! Tables that could be read wrongly without a word are read rightly, noticed or refused.
#![cfg(feature = "tables")]

use hida_io::{
    Condition, DateOrder, Limits, ReadOptions, Table, format_date, parse_times, read_table,
};

/// Options as the command spells them, with `_` for a space.
fn options(flags: &str) -> ReadOptions {
    let mut options = ReadOptions::default();
    let words: Vec<&str> = flags.split_whitespace().collect();
    for [flag, value] in words.as_chunks().0 {
        match *flag {
            "--time" => options.time = Some((*value).into()),
            "--value" => options.value = Some((*value).into()),
            "--error" => options.error = Some((*value).into()),
            "--step" => options.step = value.parse().ok(),
            "--where" => {
                options.conditions.extend(value.split_once('=').map(|(c, v)| Condition::new(c, v)))
            }
            "--missing" => options.missing.push((*value).into()),
            "--limits" => options.limits = Some(Limits::Skip),
            "--time-format" => options.time_format = Some(value.replace('_', " ")),
            "--encoding" => options.encoding = Some((*value).into()),
            "--sheet" => options.sheet = Some((*value).into()),
            other => panic!("{other}"),
        }
    }
    options
}

#[track_caller]
fn read(file: impl AsRef<[u8]>, flags: &str) -> Table {
    read_table(file.as_ref(), &options(flags)).unwrap()
}

#[track_caller]
fn refuses(file: impl AsRef<[u8]>, flags: &str, reason: &str) {
    let found = read_table(file.as_ref(), &options(flags)).unwrap_err().to_string();
    assert!(found.contains(reason), "{found}");
}

#[track_caller]
fn notices(file: &str, flags: &str, notice: &str) {
    let found = read(file, flags).notices.join("\n");
    assert!(found.contains(notice), "{found}");
}

/// To the minute, in UTC.
#[track_caller]
fn dates(file: &str, flags: &str) -> Vec<String> {
    let table = read(file, flags);
    assert!(table.dates);
    table
        .time
        .iter()
        .map(|&time| format_date(time, true).unwrap()[..16].replace('T', " "))
        .collect()
}

fn column_of(times: &[&str]) -> String {
    times.iter().map(|time| format!("{time},1\n")).collect()
}

#[test]
fn the_header_is_told_from_notes_units_and_types() {
    let rows = "1,15.5\n2,16\n3,14\n";
    for above in [
        "Station,Made up\nDatum,CD\nDepth,Level\n",
        "Please,cite:\n,\nDepth,Level\n",
        "Depth,Level\nm,degC\n",
        "Depth,Level\n[m],[Torr]\ndouble,float\n",
        "Logger,CR1000\nDepth,Level\nTS,m/s\n,Avg\n",
        "Depth,Level\n5s,14n\n",
        "# some,prose\n# Depth,Level\n# m,cm\n",
        "# Columns: Depth,Level\n",
        "Latitude,44.5\nDepth,Level\n-----,-----\n",
    ] {
        assert_eq!(read(format!("{above}{rows}"), "").names, ["Depth", "Level"], "{above}");
    }
    assert_eq!(read(format!("Site,Hill\nt,V\n{rows}"), "").names, ["t", "V"]);
    assert_eq!(read(format!("time,p\nSek,Torr\n{rows}"), "").names, ["time", "p"]);
    assert_eq!(read("Site,Hill\nWhen,Level\n1,2,\n2,3,\n", "").names, ["When", "Level"]);
}

#[test]
fn ipac_columns_keep_their_places() {
    let file = "\\NAME = 'x'\n| name   |  mjd |  mag |\n| char   |double|double|\n|        |    d |      |\n| null   | null |  -99 |\n  RR Lyr    1.5   15.0\n            2.5   15.2\n  a b c     3.5    -99\n  d         4.5       \n";
    let table = read(file, "");
    assert_eq!((table.line(1), table.time, table.value), (7, vec![1.5, 2.5], vec![15.0, 15.2]));
    refuses("|  mjd |  mag |\n 1.5 2.5 3.5 4.5\n", "", "line 2: does not keep to the columns");
}

#[test]
fn two_digit_years_may_come_first() {
    for separator in ["/", "-", "."] {
        let file = column_of(&["24/07/30", "24/07/31", "24/08/01"]).replace('/', separator);
        assert_eq!(dates(&file, "")[2], "2024-08-01 00:00");
        assert_eq!(read(file, "").date_order, Some(DateOrder::YearFirst));
    }
    assert_eq!(dates(&column_of(&["30/07/24", "31/07/24", "01/08/24"]), "")[2], "2024-08-01 00:00");
    assert_eq!(dates(&column_of(&["13/07/24", "14/07/24"]), "")[1], "2024-07-14 00:00");
    assert_eq!(dates(&column_of(&["01/01/20", "01/01/21"]), "")[1], "2021-01-01 00:00");
    let within_a_month = column_of(&["24/07/20", "24/07/21", "24/07/22"]);
    refuses(&within_a_month, "", "year-first");
    let mut asked = options("");
    asked.date_order = Some(DateOrder::YearFirst);
    assert_eq!(
        read_table(within_a_month.as_bytes(), &asked).unwrap().since_origin(),
        [0.0, 1.0, 2.0]
    );
}

#[test]
fn what_looks_like_dates_is_not_passed_over() {
    for [first, second] in [
        ["13-06-2021 00:00 IST", "13-06-2021 01:00 IST"],
        ["3 mars 2024", "4 mars 2024"],
        ["2024-W05", "2024-W06"],
        ["2024:031", "2024:032"],
        ["12:00:01", "12:00:02"],
        ["Jan-24", "Feb-24"],
    ] {
        for names in ["when,load,temp", "when,t,y"] {
            refuses(format!("{names}\n{first},0.5,10\n{second},0.7,11\n"), "--value 3", "column 1");
            refuses(format!("{names}\n{first},0.5,10\n{second},0.7,11\n"), "", "--value");
        }
    }
    notices(
        "night,mjd,y\n3 mars 2024,1,2\n4 mars 2024,2,3\n",
        "",
        "looks like dates but is not used",
    );
    notices(
        &column_of(&["202401311200", "202401311230", "202401311300"]),
        "",
        "--time-format %Y%m%d%H%M",
    );
    assert_eq!(dates(&column_of(&["2024Q1", "2024-Q4"]), "")[1], "2024-10-01 00:00");
}

#[test]
fn zones_are_read_wherever_they_stand() {
    for file in [
        "t,y\n31-01-2024 13:00 CET,1\n",
        "\"Date Time, GMT-05:00\",y\n2024-01-31 07:00,1\n",
        "time (UTC+5:30),y\n2024-01-31 17:30,1\n",
        "time,y\nJST,m\n2024-01-31 21:00,1\n",
        "Time zone,UTC+1\nwhen,y\n2024-01-31 13:00,1\n",
        "date,clock (EST),y\n2024-01-31,07:00,1\n",
        "date,clock,y\n2024-01-31,07:00-05:00,1\n",
        "datetime\ttz_cd\ty\n20d\t6s\t14n\n2024-01-31 08:00\tEDT\t1\n",
        "time (GMT+2),y\n2024-01-31T12:00Z,1\n",
        "datetime,tz_cd,y\n2024-01-31 06:00,CST,1\n",
        "year,month,day,hour,tz,y\n2024,1,31,7,EST,1\n",
        "utc_offset_seconds,timezone\n3600,Europe/Berlin\n\ntime,y\n2024-01-31T13:00,1\n",
        "time_utc,timezone,y\n2024-01-31 12:00,EST,1\n",
        "# Time zone: UTC+1\ntime_utc,y\n2024-01-31 12:00,1\n",
        "time,site,y\n2024-01-31 12:00,MST,1\n",
        "# UTM zone 10\nt,y\n2024-01-31 12:00,1\n",
    ] {
        assert_eq!(dates(file, ""), ["2024-01-31 12:00"], "{file}");
        assert!(!read(file, "").has_unknown_zone());
    }
    assert_eq!(dates("date (CET),y\n2024-01-31,1\n", ""), ["2024-01-31 00:00"]);
    assert_eq!(dates("t,tz,y\n2024-01-01T19:00-05:00,EST,1\n", ""), ["2024-01-02 00:00"]);
    assert!(read("t,tz,y\n2024-01-01 19:00,IST,1\n", "").has_unknown_zone());
    for above in
        ["time (local),y", "# Time zone: Etc/GMT+5\nt,y", "# Time zone: Europe/Berlin\nt,y"]
    {
        assert!(read(format!("{above}\n2024-01-31 12:00,1\n"), "").has_unknown_zone());
    }

    let table = read("time (UTC+2),y\n2024-01-31 12:00,1\n", "");
    for query in ["2024-01-31 12:00", "2024-01-31T10:00Z"] {
        assert_eq!(
            table.since_origin_of(&parse_times(&[query], &options("")).unwrap()),
            table.since_origin()
        );
    }
}

#[test]
fn a_pattern_is_obeyed_in_full_or_the_row_is_refused() {
    let by = |pattern: &str, times: &[&str]| {
        dates(&column_of(times), &format!("--time-format {pattern}"))
    };
    assert_eq!(by("%Y-W%V", &["2021-W01", "2021-W10"]), ["2021-01-04 00:00", "2021-03-08 00:00"]);
    assert_eq!(by("%G-W%V-%u", &["2020-W53-5"]), ["2021-01-01 00:00"]);
    assert_eq!(by("%Y-W%W", &["2023-W01", "2023-W02"]), ["2023-01-02 00:00", "2023-01-09 00:00"]);
    assert_eq!(by("%Y-W%U", &["2024-W01"]), ["2024-01-07 00:00"]);
    assert_eq!(by("%F_%z", &["2024-01-31 +0100"]), ["2024-01-30 23:00"]);
    assert_eq!(by("%F_%R_%Z", &["2024-01-31 01:00 EST"]), ["2024-01-31 06:00"]);
    assert_eq!(by("%s", &["86400", "86460"])[1], "1970-01-02 00:01");
    assert_eq!(by("%H:%M", &["10:00", "10:30"])[1], "1970-01-01 10:30");
    let twice = ["2024-10-27 02:30 Europe/Berlin"; 2];
    match read_table(column_of(&twice).as_bytes(), &options("--time-format %F_%R_%Q")) {
        Ok(_) => assert_eq!(by("%F_%R_%Q", &twice), ["2024-10-27 00:30", "2024-10-27 01:30"]),
        Err(_) => assert!(!std::path::Path::new("/usr/share/zoneinfo/Europe/Berlin").exists()),
    }
    for (pattern, times) in [
        ("%Y-%d-%m", ["2024-02-01", "2024-02-13"]),
        ("%F_%R_%Q", ["2024-01-31 12:00 +0100", "2024-01-31 12:00 Mars/Olympus"]),
        ("%H:%M", ["23:59", "00:01"]),
    ] {
        refuses(column_of(&times), &format!("--time-format {pattern}"), "line 2, column 1");
    }
    refuses(column_of(&["2024-01-31 05:10"; 2]), "--time-format %F_%M:%S", "line 1");
    for pattern in ["%Y-%d-%m", "%Y-%d-%m_%R"] {
        let flags = format!("--time-format {pattern}");
        assert_eq!(dates("2024-02-01,18:00,1\n", &flags), ["2024-01-02 18:00"]);
    }
    let ends = parse_times(&["2024-02-01", "2024-02-13"], &options("--time-format %Y-%d-%m"));
    assert_eq!(ends.unwrap().since_origin(), [0.0, 12.0]);
}

#[test]
fn parts_make_a_date() {
    for (file, flags) in [
        ("#YY MM DD hh mm y\n#yr mo dy hr mn m\n2024 02 01 18 30 1\n", ""),
        ("2024 2 1 18 30 0.0 1\n", "--time 1,2,3,4,5,6"),
        ("24 2 1 18.5 1\n", "--time 1,2,3,4"),
        ("day,month,year,clock,y\n1,Feb,2024,18:30,1\n", "--time day,month,year,clock"),
        ("year,doy,hour,min,y\n2024,32,18,30,1\n", ""),
        ("y,clock,date\n1,18:30,2024-02-01\n", "--time date,clock"),
        ("date,h,m,y\n20240201,18,30,1\n", "--time date,h,m"),
        ("2024,32,1830,1\n", "--time 1,2,3 --time-format %Y_%j_%H%M"),
        ("year,doy,hhmm,y\n2024,32,1830,1\n", ""),
        ("date,clock,half,y\n2024-02-01,06:30,PM,1\n", ""),
        ("Tag,Monat,Jahr,Zeit,y\n1,2,24,18:30,1\n", "--time 1,2,3,4"),
        ("2024,032,1830,1\n", "--time 1,2,3 --time-format %Y_%j_%H%M"),
        ("\"a,b\",y\n2024-02-01 18:30,1\n", "--time a,b"),
    ] {
        assert_eq!(dates(file, flags), ["2024-02-01 18:30"], "{file}");
    }
    refuses("2023,2,29,1\n", "--time 1,2,3", "line 1, column 3: `29` is not a day of that month");
    refuses("2024,32,130,1\n", "--time 1,2,3 --time-format %Y_%j_%H%M", "pattern");
    refuses("year,quarter,y\n2023,3,1\n", "--time year,quarter", "do not make a date");
    notices("year,period,y\n2023,3,1\n", "--time year,period", "was taken for a month");
    assert_eq!(dates("2024-02-01,12:30,AM,1\n", ""), ["2024-02-01 00:30"]);
    refuses("2023,1.5,1\n", "--time 1,2", "is not a month");
    refuses("year,hour,y\n2023,1,1\n", "--time year,hour", "do not make a date");
    notices("2023,NA,1\n2023,2,1\n", "--time 1,2 --value 3", "1 row with no time");
    notices("year,month,y\n2000,1,1\n2000,2,3\n", "--time year --value y", "--time year,month");
}

#[test]
fn usual_names_settle_the_columns_and_the_choice_is_told() {
    for (header, expected) in [
        ("mjd,flux,flux_err,airmass", &["mjd", "flux", "flux_err"][..]),
        ("airmass,e_mag,BJD_TDB,mag", &["BJD_TDB", "mag", "e_mag"]),
        ("time,rv,err,fwhm", &["time", "rv", "err"]),
        ("time,rv,fwhm,err", &["time", "rv"]),
        ("TIME,SAP_FLUX,PDCSAP_FLUX,PDCSAP_FLUX_ERR", &["TIME", "PDCSAP_FLUX", "PDCSAP_FLUX_ERR"]),
    ] {
        let table = read(format!("{header}\n5,2,3,4\n6,3,4,5\n"), "");
        assert_eq!(table.names, expected);
        assert!(expected.iter().all(|name| table.choice.as_ref().unwrap().contains(name)));
    }
    let file = "mjd,flux,flux_err\n1,2,3\n";
    assert_eq!(
        (read(file, "--value flux").error, read(file, "--time 1 --value 2").choice),
        (None, None)
    );
    notices(file, "--value flux", "--error flux_err");
    assert_eq!(read("Year,T\n2000,20.5\n2001,21.5\n2002,21.1\n", "").names, ["Year", "T"]);
    refuses("time,a,b\nnoon,5,1\ndusk,4,2\n", "--value b", "column 1: `noon`");
    refuses("time,flux,flux_err\n,5,1\n,4,2\n", "", "--time");
    refuses("year,month,y\n2000,1,\n2000,2,\n", "", "--time");
    refuses("time,flux,mag\n1,2,3\n", "", "--value");
    refuses("1.5 2 0.1\n2.5 3 0.1\n", "", "--error 3");
    // R's row names would put every name one column off.
    refuses("time,flux,x\n1,5.5,6,7\n2,6.5,7,8\n", "", "--time");
    notices("X,CH1,Start,Increment\nSequence,Volt,0,5e-10\n0,1\n1,2\n", "", "--step 5e-10");
}

#[test]
fn conditions_pick_rows() {
    let file =
        "time,mag,band,id\n1,2,g,9007199254740993\n2,x,G,1\n3,4,r,9007199254740992\n4,5,g,1.0\n";
    let times = |flags| read(file, flags).time;
    assert_eq!(times("--where band=g"), [1.0, 4.0]);
    assert_eq!(times("--where band=g --where band=r"), [1.0, 3.0, 4.0]);
    assert_eq!(times("--where band=g --where id=1"), [4.0]);
    assert_eq!(times("--where id=9007199254740992"), [3.0]);
    refuses(file, "--where band=z", "no row has `z` in column 3 (`band`), which has `g`, `G`, `r`");
    notices(file, "--where band=g --where band=z", "no row has `z`");
    notices(file, "--missing x", "--where band=");
    notices("time,flux,quality\n1,2,0\n2,3,128\n", "", "1 row with a quality flag");
}

#[test]
fn a_step_counts_missing_values_too() {
    for file in [
        "y\nNA\n1,5\n\n--\nM\n2,5\n",
        "y,z\n,\n1.5,a\n,\nNA,b\nM,\n2.5,c\n",
        "NA\n\n1.5\n\nNA\n\nNA\n\nM\n\n2.5\n",
    ] {
        let table = read(file, "--step 0.5 --missing M");
        assert_eq!((table.time, table.value), (vec![0.5, 2.5], vec![1.5, 2.5]), "{file}");
    }
    refuses("1\n2\n", "", "--step");
    refuses("a,b\n1,5\n2,6\n", "--step 1", "--value");
    refuses("1\n2\nx\n3\n", "--step 1", "line 3");
    refuses("1,2\n", "--step 1 --time 1", "both a column and a step");
    refuses("1\n2\n", "--step 0", "positive");
}

#[test]
fn limits_are_refused_or_counted() {
    let file = "1\t<15.2\n2\t15\n3\t> 4\n";
    refuses(file, "", "line 1, column 2: `<15.2` is a limit");
    notices(file, "--limits skip", "skipped 2 rows with an upper or lower limit");
}

#[test]
fn an_encoding_is_obeyed_and_symbols_are_not_chinese() {
    assert_eq!(read(b"\xb0C,\xb5g\n1,2\n", "").names, ["°C", "µg"]);
    assert_eq!(read(b"t,\xce\xb6\n1,2\n", "--encoding gbk").names[1], "味");
    assert_eq!(read(b"t,\xce\xb6\n1,2\n", "").names[1], "ζ");
}

#[test]
fn other_formats_and_sizes_are_refused_by_name() {
    for (file, name) in [
        (&b"<?xml version='1.0'?>\n<VOTABLE>\n <TD>1</TD>"[..], "VOTable"),
        (b"<!DOCTYPE html>\n<html>", "HTML"),
        (b"[\n  [1, 2, 3],\n  [2, 3, 4]\n]", "JSON"),
        (b"\x89HDF\r\n", "HDF5"),
        (b"BZh91AY&SY", "bzip2"),
        (b"\xd0\xcf\x11\xe0", "old Excel"),
    ] {
        refuses(file, "", name);
    }
    assert_eq!(read("{\"site\": \"a\"}\n1,2\n2,3\n", "").value, [2.0, 3.0]);
    refuses("1,".repeat(100_001), "", "limit of 100000");
    refuses("1,2\n", "--sheet 1", "does not apply");
}
