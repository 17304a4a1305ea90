//! The entry point as a handler of XLA's foreign function interface.
//!
//! The structures are the leading fields of those in jaxlib's `xla/ffi/api/c_api.h`, which only grow at
//! their ends. Each starts with its size, which is checked before more is read.

use std::ffi::{CString, c_char, c_int, c_void};
use std::ptr::null_mut;

use crate::foreign::{Array, run};

const METADATA: c_int = 1;
const BUFFER: c_int = 1;
const F64: c_int = 12;
const INVALID_ARGUMENT: c_int = 3;
/// The oldest version with these layouts. jaxlib 0.5 to 0.12 accept it.
const VERSION: [c_int; 2] = [0, 1];

#[repr(C)]
struct Header {
    size: usize,
    extension: *mut Extension,
}

#[repr(C)]
struct Extension {
    size: usize,
    kind: c_int,
    next: *mut Extension,
}

#[repr(C)]
struct MetadataExtension {
    base: Extension,
    metadata: *mut Metadata,
}

#[repr(C)]
struct Version {
    header: Header,
    numbers: [c_int; 2],
}

#[repr(C)]
struct Metadata {
    size: usize,
    version: Version,
    traits: u32,
}

#[repr(C)]
struct Api {
    header: Header,
    version: Version,
    internal: *const c_void,
    create_error: unsafe extern "C" fn(&ErrorArguments) -> *mut c_void,
}

#[repr(C)]
struct ErrorArguments {
    header: Header,
    message: *const c_char,
    code: c_int,
}

#[repr(C)]
struct Buffer {
    header: Header,
    dtype: c_int,
    data: *mut f64,
    rank: i64,
    dims: *const i64,
}

/// The arguments of a call, or its results.
#[repr(C)]
struct List {
    header: Header,
    count: i64,
    kinds: *const c_int,
    entries: *const *const Buffer,
}

#[repr(C)]
struct Frame {
    header: Header,
    api: *const Api,
    context: *mut c_void,
    stage: c_int,
    arguments: List,
    results: List,
}

/// The address of a handler whose arguments are the [`Operands`](crate::Operands) and whose result is the
/// output, each a vector of float64.
pub fn xla_handler() -> usize {
    handle as unsafe extern "C" fn(*const Frame) -> *mut c_void as usize
}

/// Returns null, or an error that XLA has made.
///
/// # Safety
/// XLA is the caller.
unsafe extern "C" fn handle(frame: *const Frame) -> *mut c_void {
    // SAFETY: every frame starts with a header.
    let header = unsafe { &*frame.cast::<Header>() };
    // SAFETY: an extension is null or valid, and its kind says what follows its base. Nothing else of
    // the frame is set when XLA asks for the version.
    unsafe {
        if header.extension.as_ref().is_some_and(|extension| extension.kind == METADATA) {
            let metadata = (*header.extension.cast::<MetadataExtension>()).metadata;
            let header = Header { size: size_of::<Version>(), extension: null_mut() };
            (*metadata).version = Version { header, numbers: VERSION };
            (*metadata).traits = 0;
            return null_mut();
        }
    }
    // SAFETY: the frame is as large as ours, and XLA keeps its buffers valid and apart during the call.
    let outcome = unsafe {
        match (header.size >= size_of::<Frame>()).then(|| arrays(&*frame)).flatten() {
            Some(arrays) => run(&arrays).map_err(|misuse| misuse.to_string()),
            None => Err("hida's handler takes six vectors of float64, and gives one".to_owned()),
        }
    };
    let Err(message) = outcome else { return null_mut() };
    let message = CString::new(message).unwrap_or_default();
    let header = Header { size: size_of::<ErrorArguments>(), extension: null_mut() };
    let arguments = ErrorArguments { header, message: message.as_ptr(), code: INVALID_ARGUMENT };
    // SAFETY: a call's frame has the API in every version, and that copies the message.
    unsafe { ((*(*frame).api).create_error)(&arguments) }
}

/// `None` unless the call has the right buffers.
///
/// # Safety
/// The frame is that of a call.
unsafe fn arrays(frame: &Frame) -> Option<[Array; 7]> {
    let Frame { arguments, results, .. } = frame;
    let has_shape =
        |list: &List, count| list.header.size == size_of::<List>() && list.count == count;
    if !(has_shape(arguments, 6) && has_shape(results, 1)) {
        return None;
    }
    // SAFETY: the index is below the list's count, and a buffer is read only as far as its size and rank allow.
    let vector = |list: &List, index: usize| unsafe {
        let entry = (*list.kinds.add(index) == BUFFER).then(|| *list.entries.add(index))?;
        let buffer = ((*entry.cast::<Header>()).size >= size_of::<Buffer>()).then(|| &*entry)?;
        let is_vector = buffer.dtype == F64 && buffer.rank == 1;
        is_vector.then(|| Array { data: buffer.data, len: *buffer.dims as usize })
    };
    let [head, time, value, error, codes, exposure] =
        [0, 1, 2, 3, 4, 5].map(|index| vector(arguments, index));
    Some([
        head?,
        time?,
        value?,
        error?,
        codes?,
        exposure?,
        vector(results, 0).filter(|out| out.len > 0)?,
    ])
}
