//! Work on every core, with results in the order of the items.

use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, Mutex};

use crate::{Error, Result};

/// Items that may be under way for each thread. This bounds the memory.
const AHEAD: usize = 2;

/// Calls `take` with the `work` on each item, as soon as that and all before it are done.
///
/// The threads are detached, since after a failure the one that draws the items may wait on a pipe for ever.
pub fn in_order<T: Send + 'static, U: Send + 'static>(
    items: impl Iterator<Item = Result<T>> + Send + 'static,
    work: impl Fn(T) -> Result<U> + Send + Sync + 'static,
    mut take: impl FnMut(U) -> Result<()>,
) -> Result<()> {
    let threads = std::thread::available_parallelism().map_or(1, usize::from);
    let (assign, tasks) = sync_channel::<(Result<T>, SyncSender<Result<U>>)>(AHEAD * threads);
    let (announce, results) = sync_channel(AHEAD * threads);
    let shared = Arc::new((Mutex::new(tasks), work));
    let drawer = std::thread::spawn(move || {
        for (number, item) in items.enumerate() {
            if number < threads {
                let shared = shared.clone();
                std::thread::spawn(move || {
                    let next = || shared.0.lock().ok()?.recv().ok();
                    while let Some((item, done)) = next() {
                        let _ = done.send(item.and_then(&shared.1));
                    }
                });
            }
            let ((done, result), has_failed) = (sync_channel(1), item.is_err());
            if assign.send((item, done)).is_err() || announce.send(result).is_err() || has_failed {
                break;
            }
        }
    });
    let panicked = || Error::from("a thread failed: the lines above say why");
    for result in results {
        take(result.recv().map_err(|_| panicked())??)?;
    }
    drawer.join().map_err(|_| panicked())
}
