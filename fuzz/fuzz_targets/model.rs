//! A model that is read is written back to the same model.
#![no_main]

use hida_io::ModelFile;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    if let Ok(model) = ModelFile::read(bytes) {
        let mut written = Vec::new();
        model.write(&mut written).unwrap();
        assert_eq!(ModelFile::read(&written[..]).unwrap(), model);
    }
});
