//! The threads of one rank. A step hands out work several times a millisecond, too often to sleep and wake for each,
//! so a waiting thread spins briefly before it parks.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle, Thread};
use std::time::{Duration, Instant};

use crate::FloatMode;

const SPIN: Duration = Duration::from_micros(500);

#[derive(Clone)]
struct Job {
    /// Takes a thread's number. Not truly `'static`: see `Pool::broadcast`.
    work: &'static (dyn Fn(usize) + Sync),
    float_mode: u64,
    caller: Thread,
}

#[derive(Default)]
struct Shared {
    /// Rises once for each job. A rise with no job ends the workers.
    round: AtomicU64,
    job: Mutex<Option<Job>>,
    /// Workers that have not finished this round.
    busy: AtomicUsize,
    panic: Mutex<Option<Box<dyn Any + Send>>>,
}

pub struct Pool {
    shared: Arc<Shared>,
    workers: Vec<JoinHandle<()>>,
    /// Held while the workers have a job.
    turn: Mutex<()>,
}

impl Pool {
    /// The thread that calls `for_each` counts as one of `threads`.
    pub fn new(threads: usize) -> Arc<Self> {
        let shared = Arc::new(Shared::default());
        let spawn = |index| {
            let shared = Arc::clone(&shared);
            let worker = thread::Builder::new().name(format!("firesteel-{index}")).spawn(move || serve(&shared, index));
            worker.inspect_err(|error| log::warn!("using {index} of {threads} threads: {error}")).ok()
        };
        let workers = (1..threads).map_while(spawn).collect();
        Arc::new(Self { shared, workers, turn: Mutex::new(()) })
    }

    pub fn threads(&self) -> usize {
        self.workers.len() + 1
    }

    /// Calls `f` on every item, in the caller's floating-point mode, and passes a panic on once all have ended.
    /// Each thread takes one run of neighbouring items, the same run at every call, so their data stays in its cache.
    pub fn for_each<T: Send>(&self, items: &mut [T], f: impl Fn(&mut T) + Sync) {
        // A call from inside `f`, or from a second thread, finds the workers taken and does its own work.
        let turn = (items.len() > 1 && self.threads() > 1).then(|| self.turn.try_lock().ok()).flatten();
        if turn.is_none() {
            return items.iter_mut().for_each(f);
        }
        let mut rest = items;
        let runs: Vec<_> = (1..=self.threads())
            .rev()
            .map(|threads_left| Mutex::new(rest.split_off_mut(..rest.len().div_ceil(threads_left)).unwrap_or_default()))
            .collect();
        let outcome = self.broadcast(&|thread| lock(&runs[thread]).iter_mut().for_each(&f));
        drop(turn);
        if let Err(panic) = outcome {
            resume_unwind(panic);
        }
    }

    fn broadcast(&self, work: &(dyn Fn(usize) + Sync)) -> thread::Result<()> {
        // SAFETY: only the lifetime changes. Workers call `work` only before they count themselves out of `busy`, and
        // this function neither returns nor unwinds until `busy` is zero. That is also why its wait has no deadline.
        let work = unsafe { std::mem::transmute::<&(dyn Fn(usize) + Sync), &'static (dyn Fn(usize) + Sync)>(work) };
        *lock(&self.shared.job) = Some(Job { work, float_mode: FloatMode::current(), caller: thread::current() });
        self.shared.busy.store(self.workers.len(), Ordering::Relaxed);
        self.next_round();
        let own = catch_unwind(AssertUnwindSafe(|| work(0)));
        wait_until(|| self.shared.busy.load(Ordering::Acquire) == 0);
        *lock(&self.shared.job) = None;
        lock(&self.shared.panic).take().map_or(own, Err)
    }

    fn next_round(&self) {
        self.shared.round.fetch_add(1, Ordering::Release);
        self.workers.iter().for_each(|worker| worker.thread().unpark());
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.next_round();
        for worker in self.workers.drain(..) {
            // A worker catches its jobs' panics, so it has no error to give.
            let _ = worker.join();
        }
    }
}

fn serve(shared: &Shared, index: usize) {
    for round in 1.. {
        wait_until(|| shared.round.load(Ordering::Acquire) == round);
        let Some(Job { work, float_mode, caller }) = lock(&shared.job).clone() else { return };
        let _mode = FloatMode::enter(float_mode);
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| work(index))) {
            lock(&shared.panic).get_or_insert(panic);
        }
        if shared.busy.fetch_sub(1, Ordering::AcqRel) == 1 {
            caller.unpark();
        }
    }
}

fn wait_until(done: impl Fn() -> bool) {
    let start = Instant::now();
    loop {
        for _ in 0..64 {
            if done() {
                return;
            }
            std::hint::spin_loop();
        }
        // Yielding lets the awaited thread run where there are more threads than cores.
        if start.elapsed() < SPIN { thread::yield_now() } else { thread::park() }
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
