/// Why a figure could not be made.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The drawing or rasterising library failed.
    #[error("cannot draw the figure: {0}")]
    Drawing(String),
    /// A file could not be written.
    #[error("cannot write the figure: {0}")]
    Io(#[from] std::io::Error),
}

pub(crate) fn failed(error: impl ToString) -> Error {
    Error::Drawing(error.to_string())
}
