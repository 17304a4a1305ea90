//! What is asked of a reader.

use crate::ReadOptions;

/// What the caller wants of a file.
#[derive(Clone, Copy)]
pub(super) struct Request<'a> {
    pub options: &'a ReadOptions,
    /// Otherwise only times.
    pub needs_values: bool,
    /// Whether the rows are data, which the options' conditions pick and which all have a label.
    pub is_data: bool,
}

impl Request<'_> {
    pub fn has_step(self) -> bool {
        self.needs_values && self.options.step.is_some()
    }
}
