//! Groups, and the labels of rows.

use std::collections::HashMap;

use hida_filter::PerGroup;
use numpy::{IntoPyArray, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::arrays::NewVector;
use crate::runtime::HidaError;

/// A label, and the value of each kind of parameter that its group has.
pub type Fields = (String, HashMap<String, f64>);

pub fn kind(name: &str) -> PyResult<PerGroup> {
    PerGroup::from_name(name).ok_or_else(|| {
        let known: Vec<&str> = PerGroup::ALL.iter().map(|kind| kind.name()).collect();
        HidaError::new_err(format!("a group has no {name:?}; it may have {}", known.join(", ")))
    })
}

pub fn of_fields((label, values): Fields) -> PyResult<hida_filter::Group> {
    let bare = hida_filter::Group::new(label);
    values.into_iter().try_fold(bare, |group, (name, value)| Ok(group.with(kind(&name)?, value)))
}

pub fn fields(group: &hida_filter::Group) -> Fields {
    let own = |&kind: &PerGroup| Some((kind.name().to_owned(), group.get(kind)?));
    (group.label().to_owned(), PerGroup::ALL.iter().filter_map(own).collect())
}

/// For entries of `width` bytes, where each distinct one first stands, and each one's place among those.
/// NumPy would sort them, which takes many times as long as a likelihood.
#[pyfunction]
pub fn factorize<'py>(
    py: Python<'py>,
    bytes: PyReadonlyArray1<u8>,
    width: usize,
) -> PyResult<(Vec<usize>, NewVector<'py>)> {
    let (bytes, width) = (bytes.as_slice()?, width.max(1));
    let mut known: HashMap<&[u8], usize> = HashMap::new();
    let mut firsts = Vec::new();
    // The latest entry with each quick hash. It nearly always is the one, which spares the map.
    let mut recent: Vec<(&[u8], usize)> = vec![(&[], 0); 256];
    let code = |(row, entry)| {
        let (latest, code) = &mut recent[quick_hash(entry)];
        if *latest != entry {
            *latest = entry;
            *code = *known.entry(entry).or_insert_with(|| {
                firsts.push(row);
                firsts.len() - 1
            });
        }
        *code as f64
    };
    let codes: Vec<f64> = bytes.chunks_exact(width).enumerate().map(code).collect();
    Ok((firsts, codes.into_pyarray(py)))
}

/// Below 256.
fn quick_hash(entry: &[u8]) -> usize {
    let (words, rest) = entry.as_chunks();
    let parts = words
        .iter()
        .map(|&word| u32::from_ne_bytes(word))
        .chain(rest.iter().map(|&byte| byte.into()));
    (parts.fold(0, |hash: u32, part| (hash.rotate_left(5) ^ part).wrapping_mul(0x9E37_79B1)) >> 24)
        as usize
}

/// The label that a text stands for, as in a file.
#[pyfunction]
pub fn label_of(text: &str) -> String {
    hida_io::label_of(text)
}
