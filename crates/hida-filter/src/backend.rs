use std::fmt;
use std::sync::OnceLock;

use fearless_simd::Level;

/// Above this many states, lanes of whole matrices take too much memory.
const MOST_STATES_IN_LANES: usize = 160;

/// With fewer rows and queries than this in all, the methods of [`GaussianProcess`](crate::GaussianProcess)
/// and its posterior stay on the calling thread, and start no thread pool.
pub const FEWEST_ROWS_FOR_THREADS: usize = 4096;

/// How the recursion is run. All give the same results to rounding, whatever the number of threads.
///
/// The default is the widest that the CPU has, or the one named in the environment variable
/// `HIDA_BACKEND` if the CPU has that. `RAYON_NUM_THREADS` sets the number of threads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Backend {
    /// The plain Kalman filter: one lane, one thread and no shortcut for uniform grids.
    Sequential,
    /// One lane in each thread.
    Scalar,
    /// Two lanes in each thread, on 64-bit Arm.
    Neon,
    /// Four lanes in each thread.
    Avx2,
    /// Eight lanes in each thread, on Ice Lake, Zen 4 and later. It needs the default feature `specialized`.
    Avx512,
}

impl Backend {
    /// The backends that this CPU can run, slowest first.
    pub fn available() -> Vec<Self> {
        let mut backends = vec![Self::Sequential, Self::Scalar];
        #[cfg(target_arch = "x86_64")]
        backends.extend(Level::new().as_avx2().map(|_| Self::Avx2));
        #[cfg(all(target_arch = "x86_64", feature = "specialized"))]
        backends.extend(Level::new().as_avx512().map(|_| Self::Avx512));
        #[cfg(target_arch = "aarch64")]
        backends.extend(Level::new().as_neon().map(|_| Self::Neon));
        backends
    }

    pub(crate) fn width(self) -> usize {
        match self {
            Self::Sequential | Self::Scalar => 1,
            Self::Neon => 2,
            Self::Avx2 => 4,
            Self::Avx512 => 8,
        }
    }

    pub(crate) fn for_states(self, size: usize) -> Self {
        if size > MOST_STATES_IN_LANES { Self::Scalar } else { self }
    }
}

impl Default for Backend {
    fn default() -> Self {
        static DEFAULT: OnceLock<Backend> = OnceLock::new();
        *DEFAULT.get_or_init(|| {
            let available = Self::available();
            let asked = std::env::var("HIDA_BACKEND").unwrap_or_default();
            let named =
                available.iter().find(|backend| backend.to_string().eq_ignore_ascii_case(&asked));
            *named.unwrap_or(&available[available.len() - 1])
        })
    }
}

/// The name that `HIDA_BACKEND` takes.
impl fmt::Display for Backend {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(&format!("{self:?}").to_lowercase())
    }
}
