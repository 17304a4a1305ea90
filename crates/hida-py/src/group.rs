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
    /// Comparing with this many is quicker than hashing.
    const FEW: usize = 8;
    let mut known: HashMap<&[u8], usize> = HashMap::new();
    let (mut firsts, mut few): (Vec<usize>, Vec<&[u8]>) = Default::default();
    let code = |(row, entry)| {
        let place = few.iter().position(|&own| own == entry).unwrap_or_else(|| {
            *known.entry(entry).or_insert_with(|| {
                few.extend((few.len() < FEW).then_some(entry));
                firsts.push(row);
                firsts.len() - 1
            })
        });
        place as f64
    };
    let codes: Vec<f64> =
        bytes.as_slice()?.chunks_exact(width.max(1)).enumerate().map(code).collect();
    Ok((firsts, codes.into_pyarray(py)))
}
