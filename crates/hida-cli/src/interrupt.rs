//! Ctrl-C and its kin, while there is something to finish first.

use std::ffi::c_int;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, LazyLock, Once};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::{flag, low_level};

/// Whether the next signal ends the program.
static IS_FATAL: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
/// The signal that was held back, or 0.
static SEEN: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// Without these handlers, which run in this order, the signal simply keeps its usual effect.
fn handle(signal: c_int) {
    let _ = flag::register_conditional_default(signal, IS_FATAL.clone())
        .and_then(|_| flag::register(signal, IS_FATAL.clone()))
        .and_then(|_| flag::register_usize(signal, SEEN.clone(), signal as usize));
}

/// While this lives the first Ctrl-C is only noted. Any other ends the program as usual.
pub struct FirstInterrupt(());

impl FirstInterrupt {
    pub fn catch() -> Self {
        static HANDLED: Once = Once::new();
        SEEN.store(0, SeqCst);
        IS_FATAL.store(false, SeqCst);
        HANDLED.call_once(|| handle(SIGINT));
        Self(())
    }

    pub fn has_come() -> bool {
        SEEN.load(SeqCst) != 0
    }
}

impl Drop for FirstInterrupt {
    fn drop(&mut self) {
        IS_FATAL.store(true, SeqCst);
    }
}

/// Lets a short `job` finish before Ctrl-C or a request to terminate takes effect.
pub fn after<T>(job: impl FnOnce() -> T) -> T {
    static HANDLED: Once = Once::new();
    let held = FirstInterrupt::catch();
    HANDLED.call_once(|| handle(SIGTERM));
    let outcome = job();
    drop(held);
    if FirstInterrupt::has_come() {
        let _ = low_level::emulate_default_handler(SEEN.load(SeqCst) as c_int);
    }
    outcome
}
