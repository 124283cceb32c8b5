//! What happens when the user or a service manager ends the program.

use std::ffi::{CString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering};

static DOOMED: AtomicPtr<c_char> = AtomicPtr::new(std::ptr::null_mut());
static STOP: AtomicBool = AtomicBool::new(false);

/// The program still ends by the signal, but removes this file first.
pub fn remove_at_signal(file: &Path) {
    extern "C" fn remove(signal: c_int) {
        // SAFETY: the name is a C string that is never freed, and all three calls may be made in a handler.
        unsafe {
            libc::unlink(DOOMED.load(Ordering::SeqCst));
            libc::signal(signal, libc::SIG_DFL);
            libc::raise(signal);
        }
    }
    if let Ok(name) = CString::new(file.as_os_str().as_bytes()) {
        DOOMED.store(name.into_raw(), Ordering::SeqCst);
        handle(remove);
    }
}

/// The first signal only sets [`must_stop`]. The second ends the program, which may be waiting on a full pipe.
pub fn stop_at_signal() {
    extern "C" fn note(signal: c_int) {
        STOP.store(true, Ordering::SeqCst);
        // SAFETY: the call may be made in a handler.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    handle(note);
}

pub fn must_stop() -> bool {
    STOP.load(Ordering::SeqCst)
}

/// A file that passes `ulimit -f` then gives an error, as on a full disk.
pub fn report_size_limit() {
    // SAFETY: no handler is involved.
    unsafe { libc::signal(libc::SIGXFSZ, libc::SIG_IGN) };
}

/// A signal that is ignored, as under nohup, stays so.
fn handle(handler: extern "C" fn(c_int)) {
    for signal in [libc::SIGINT, libc::SIGTERM, libc::SIGHUP] {
        // SAFETY: both handlers make only calls that are allowed in one.
        unsafe {
            if libc::signal(signal, handler as libc::sighandler_t) == libc::SIG_IGN {
                libc::signal(signal, libc::SIG_IGN);
            }
        }
    }
}
