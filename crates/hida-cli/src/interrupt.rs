//! Ctrl-C during a fit.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use signal_hook::consts::SIGINT;
use signal_hook::flag;

/// While this lives the first Ctrl-C is only noted. Any other ends the program as usual.
pub struct FirstInterrupt(Arc<AtomicBool>);

impl FirstInterrupt {
    pub fn catch() -> Self {
        let seen = Arc::new(AtomicBool::new(false));
        // Handlers run in this order. Without them, Ctrl-C simply keeps its usual effect.
        let _ = flag::register_conditional_default(SIGINT, seen.clone())
            .and_then(|_| flag::register(SIGINT, seen.clone()));
        Self(seen)
    }

    /// A test of whether it has come.
    pub fn watcher(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        let seen = self.0.clone();
        move || seen.load(SeqCst)
    }
}

impl Drop for FirstInterrupt {
    fn drop(&mut self) {
        self.0.store(true, SeqCst);
    }
}
