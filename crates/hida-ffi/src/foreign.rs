//! The entry point as a C function, which numba calls.

use crate::evaluate::{Operands, evaluate};

/// The address of `int32_t f(const size_t arrays[14])`. Those are the address and the length of each of the
/// [`Operands`] in turn, and then of the output. It returns 0, or the number of a [`Misuse`](crate::Misuse).
pub fn c_function() -> usize {
    call as unsafe extern "C" fn(&[Array; 7]) -> i32 as usize
}

/// Contiguous floats that the caller owns.
#[repr(C)]
#[derive(Clone, Copy)]
pub(crate) struct Array {
    pub data: *mut f64,
    pub len: usize,
}

impl Array {
    /// # Safety
    /// Unless it is empty, it points to `len` aligned floats that nothing writes to during `'a`.
    unsafe fn read<'a>(self) -> &'a [f64] {
        // SAFETY: the caller's promise. An empty array may have a null pointer.
        if self.len == 0 { &[] } else { unsafe { std::slice::from_raw_parts(self.data, self.len) } }
    }
}

/// # Safety
/// Each array is valid for the call, and the last is not empty and overlaps no other.
pub(crate) unsafe fn run(arrays: &[Array; 7]) -> Result<(), crate::evaluate::Misuse> {
    let [inputs @ .., out] = *arrays;
    // SAFETY: the caller's promise.
    let [head, time, value, error, codes, exposure] = inputs.map(|array| unsafe { array.read() });
    // SAFETY: the caller's promise.
    let out = unsafe { std::slice::from_raw_parts_mut(out.data, out.len) };
    evaluate(Operands { head, time, value, error, codes, exposure }, out)
}

/// # Safety
/// As [`run`].
unsafe extern "C" fn call(arrays: &[Array; 7]) -> i32 {
    // SAFETY: the caller's promise.
    unsafe { run(arrays) }.map_or_else(|misuse| misuse as i32, |()| 0)
}
