//! Model files.

use std::io::Write;

use hida_io::hida_filter::{Inputs, Kernel, Labels, Series};
use hida_io::{
    AtomicFile, Column, DateOrder, Decimal, Error, GaussianProcess, ModelFile, NamedTerms,
    ReadOptions,
};

const MINIMAL: &str = r#"{"format": 1, "kernel": [{"order": 2, "variance": 1.5, "length_scale": 30.0},
    {"order": 1, "variance": 0.5, "length_scale": 40.0, "period": 7.0, "sine": 0.0}], "noise_variance": 0.02, "mean": 0.0}"#;

#[test]
fn floats_and_options_round_trip_exactly() {
    for seed in 1..500 {
        let x = |k: i32| (f64::from(seed * k).sin() * 40.0).exp();
        let kernel = Kernel::damped_oscillator(x(1), x(2), 3.0).unwrap()
            + Kernel::matern(3, x(3), x(4)).unwrap();
        let mut model = ModelFile::new(
            GaussianProcess::new(kernel, x(5))
                .unwrap()
                .with_mean(-x(6))
                .unwrap()
                .with_trend(x(7), x(8))
                .unwrap(),
        );
        (model.components, model.dates) = (vec![NamedTerms::new("\"ü\"\n", [0, 1])], true);
        (model.reading.time, model.reading.value) = (Some("2".into()), Some("höhe".into()));
        let mut bytes = Vec::new();
        model.write(&mut bytes).unwrap();
        assert_eq!(ModelFile::read(&bytes[..]).unwrap(), model);
    }
}

/// The fixture uses every key. The results are from dense algebra.
#[test]
fn a_model_saved_in_format_1_opens_whole() {
    let model = ModelFile::read(&include_bytes!("fixtures/model-1.json")[..]).unwrap();
    let time: Vec<f64> = (0..20).map(|i| f64::from(i).powf(1.25)).collect();
    let value: Vec<f64> = time.iter().map(|t| t.sin()).collect();
    let posterior = model.process.condition(&Series::new(&time, &value).unwrap()).unwrap();
    assert!((posterior.log_likelihood() + 28.649676123590275).abs() < 1e-10);
    assert!((posterior.predict(&[45.0]).unwrap().mean[0] - 1.6711791827641145).abs() < 1e-10);

    let mut reading = ReadOptions::default();
    (reading.time, reading.value, reading.error) =
        (Some(Column::Position(1)), Some("Höhe".into()), Some("σ".into()));
    (reading.date_order, reading.decimal) = (Some(DateOrder::DayFirst), Some(Decimal::Comma));
    (reading.time_format, reading.encoding) =
        (Some("%d.%m.%Y".into()), Some("windows-1252".into()));
    reading.missing = vec!["-99.99".into()];
    assert_eq!((model.dates, model.reading), (true, reading));
    assert_eq!(model.components[1], NamedTerms::new("damped_oscillator", [1]));
}

const FORMAT_2: &str = include_str!("fixtures/model-2.json");

/// The fixture has every family, and a mean that was fitted to these data. The results are from dense
/// universal kriging.
#[test]
fn a_model_saved_in_format_2_opens_whole() {
    let model = ModelFile::read(FORMAT_2.as_bytes()).unwrap();
    let time: Vec<f64> = (0..20).map(|i| f64::from(i).powf(1.25)).collect();
    let (value, regressor): (Vec<f64>, Vec<f64>) = time.iter().map(|t| t.sin_cos()).unzip();
    let series = Series::new(&time, &value).unwrap().with_regressor(&regressor).unwrap();
    let posterior = model.process.condition(&series).unwrap();
    let found = posterior
        .predict_at(&Inputs::new(&[45.0]).unwrap().with_regressor(&[2.0]).unwrap())
        .unwrap();
    assert!((posterior.log_likelihood() + 24.216511823790437).abs() < 1e-10);
    assert!((found.mean[0] + 0.025108773388665684).abs() < 1e-10);
    assert!((found.variance[0] - 1.9443698162056204).abs() < 1e-10);

    let summands = model.process.kernel().summands();
    let values: Vec<&[f64]> = summands.iter().map(|summand| summand.values()).collect();
    let expected: [&[f64]; 6] = [
        &[1.5, 30.0],
        &[0.5, 7.0, 3.0],
        &[0.2, 11.0, 2.0, 1.0, 0.5],
        &[0.1, 5.0, 4.0],
        &[0.1, 40.0, 3.0, 5.0],
        &[0.25, 10.0, 3.0, 0.0],
    ];
    assert_eq!(values, expected);
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    assert_eq!(String::from_utf8(bytes).unwrap(), FORMAT_2);
}

/// The result is from adaptive quadrature.
#[test]
fn a_model_saved_for_counts_opens_whole() {
    const OF_COUNTS: &str = include_str!("fixtures/model-2-counts.json");
    let model = ModelFile::read(OF_COUNTS.as_bytes()).unwrap();
    let series = Series::new(&[0.0], &[3.0]).unwrap().with_size(&[5.0]).unwrap();
    assert!((model.process.log_likelihood(&series).unwrap() + 2.4971879098).abs() < 1e-6);
    assert_eq!(model.reading.bin, Some(0.5));
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    assert_eq!(String::from_utf8(bytes).unwrap(), OF_COUNTS);

    for (from, to, message) in [
        ("\"format\": 2", "\"format\": 1", "needs format 2"),
        ("negative_binomial", "poisson", "dispersion"),
        ("negative_binomial", "cauchy", "cauchy"),
        ("2.5", "-2.5", "dispersion"),
        ("\"noise_variance\": 0.0", "\"noise_variance\": 0.1", "noise"),
    ] {
        let error =
            ModelFile::read(OF_COUNTS.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

const WITH_GROUPS: &str = include_str!("fixtures/model-2-groups.json");

/// The results are from dense algebra.
#[test]
fn a_model_saved_with_groups_opens_whole() {
    let model = ModelFile::read(WITH_GROUPS.as_bytes()).unwrap();
    let (labels, asked) = (Labels::new(["g", "r \"2\"", "g"]), Labels::new(["r \"2\""]));
    let series =
        Series::new(&[0.0, 1.0, 4.0], &[0.5, 2.0, -0.3]).unwrap().with_group(&labels).unwrap();
    let posterior = model.process.condition(&series).unwrap();
    let found =
        posterior.predict_at(&Inputs::new(&[5.0]).unwrap().with_group(&asked).unwrap()).unwrap();
    assert!((posterior.log_likelihood() + 3.3292455453727405).abs() < 1e-12);
    assert!((found.mean[0] - 2.873693863524878).abs() < 1e-12);
    assert!((found.variance[0] - 1.3877490855932593).abs() < 1e-12);
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    assert_eq!(String::from_utf8(bytes).unwrap(), WITH_GROUPS);

    for (from, to, message) in [
        ("\"format\": 2", "\"format\": 1", "`groups` needs format 2"),
        ("\"lag\"", "\"delay\"", "unknown field `delay`"),
        ("-1.5", "0.0", "scale[r"),
    ] {
        let error =
            ModelFile::read(WITH_GROUPS.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn mistakes_in_format_2_are_refused_by_name() {
    for (from, to, message) in [
        ("\"format\": 2", "\"format\": 1", "`families` needs format 2"),
        ("\"quality\": 3.0", "\"quality\": 4.0", "does not give the kernel's terms"),
        ("\"quality_gap\"", "\"gap\"", "no parameter `gap`"),
        ("\"first_term\": 2", "\"first_term\": 1", "within another family"),
        ("\"first_term\": 14", "\"first_term\": 99", "out of range"),
        ("\"rotation\"", "\"spin\"", "`spin` is not known"),
        ("\"coefficients\": [", "\"coefficients\": [1,", "`mean_factor` has length 3"),
    ] {
        let error = ModelFile::read(FORMAT_2.replace(from, to).as_bytes()).unwrap_err().to_string();
        assert!(error.contains(message), "{error}");
    }
}

#[test]
fn errors_name_the_path() {
    let folder = tempfile::tempdir().unwrap();
    let (broken, absent) =
        (folder.path().join("broken.json"), folder.path().join("absent/model.json"));
    std::fs::write(&broken, "{").unwrap();
    assert!(ModelFile::load(&broken).unwrap_err().to_string().contains("broken.json"));
    let model = ModelFile::read(MINIMAL.as_bytes()).unwrap();
    for error in [ModelFile::load(&absent).unwrap_err(), model.save(&absent).unwrap_err()] {
        assert!(error.to_string().contains("absent"), "{error}");
        assert!(matches!(error, Error::Io(error) if error.kind() == std::io::ErrorKind::NotFound));
    }
}

#[test]
fn mistakes_are_refused_by_name() {
    let message = |from: &str, to: &str| {
        ModelFile::read(MINIMAL.replace(from, to).as_bytes()).unwrap_err().to_string()
    };
    assert!(message("noise_variance", "noise_varience").contains("`noise_varience`"));
    assert!(message("period", "periode").contains("`periode`"));
    assert!(message(", \"mean\": 0.0", "").contains("`mean`"));
    assert!(message("30.0", "-1").contains("length_scale"));
    assert!(message("\"order\": 2", "\"order\": 4000000000").contains("limit"));
    assert!(
        message("0.0}", "0.0, \"components\": [{\"name\": \"\", \"terms\": [2]}]}")
            .contains("components")
    );
    let newer = MINIMAL.replace("\"format\": 1", "\"later\": [], \"format\": 3");
    assert!(matches!(ModelFile::read(newer.as_bytes()), Err(Error::NewerFormat { found: 3, .. })));
}

#[test]
fn a_file_saved_by_powershell_opens() {
    let wide: Vec<u8> =
        format!("\u{feff}{MINIMAL}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(ModelFile::read(&wide[..]).unwrap(), ModelFile::read(MINIMAL.as_bytes()).unwrap());
}

#[test]
fn an_abandoned_write_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let (path, model) =
        (folder.path().join("model.json"), ModelFile::read(MINIMAL.as_bytes()).unwrap());
    model.save(&path).unwrap();
    AtomicFile::create(&path).unwrap().write_all(&[b'x'; 100_000]).unwrap();
    assert_eq!(
        (ModelFile::load(&path).unwrap(), folder.path().read_dir().unwrap().count()),
        (model, 1)
    );
}

#[test]
fn a_format_may_be_written_as_a_float() {
    let read = |format: &str| {
        let kernel = r#"[{"order": 0, "variance": 1, "length_scale": 1}]"#;
        let text = format!(
            r#"{{"format": {format}, "kernel": {kernel}, "noise_variance": 0, "mean": 0}}"#
        );
        ModelFile::read(text.as_bytes()).map_err(|error| error.to_string())
    };
    assert_eq!(read("1.0").unwrap(), read("1").unwrap());
    assert!(read("1.5").unwrap_err().contains("whole number"));
}
