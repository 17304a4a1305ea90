use std::sync::{Mutex, PoisonError};

use rayon::{ThreadPool, ThreadPoolBuildError, ThreadPoolBuilder};

/// This process's threads. A forked child has its parent's pool but none of its threads, so each process
/// builds its own.
///
/// # Errors
/// Threads that cannot be started.
pub fn pool() -> Result<&'static ThreadPool, ThreadPoolBuildError> {
    static POOL: Mutex<Option<(u32, &'static ThreadPool)>> = Mutex::new(None);
    let mut known = POOL.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some((_, pool)) = known.filter(|(owner, _)| *owner == std::process::id()) {
        return Ok(pool);
    }
    let pool = Box::leak(Box::new(ThreadPoolBuilder::new().build()?));
    Ok(known.insert((std::process::id(), pool)).1)
}
