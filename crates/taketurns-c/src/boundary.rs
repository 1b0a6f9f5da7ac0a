//! What must not cross into C, and what replaces it: errors, panics and thread cancellation.

use std::cell::RefCell;
use std::ffi::{CStr, CString, OsStr, c_char, c_int};
use std::fmt::Display;
use std::io::{IsTerminal, Write, stderr};
use std::os::unix::ffi::OsStrExt;
use std::panic::{AssertUnwindSafe, catch_unwind};

use taketurns::{Error, ErrorKind, raw, spelling};

thread_local! {
    static LAST_ERROR: RefCell<CString> = RefCell::default();
}

/// Records `text` for this thread, and returns what the call should.
#[cold]
pub(crate) fn fail(errno: c_int, text: impl Display) -> c_int {
    let text = CString::new(text.to_string().replace('\0', "\\0")).unwrap_or_default();
    // A thread that is running its destructors may have nowhere to keep it.
    let _ = LAST_ERROR.try_with(|last| last.replace(text));
    -errno
}

pub(crate) fn last_error() -> *const c_char {
    LAST_ERROR
        .try_with(|last| last.borrow().as_ptr())
        .unwrap_or(c"".as_ptr())
}

/// # Safety
///
/// `pointer` is null, or a C string that outlives `'a`.
pub(crate) unsafe fn text<'a>(pointer: *const c_char) -> Option<&'a OsStr> {
    // SAFETY: the caller's promise.
    (!pointer.is_null()).then(|| OsStr::from_bytes(unsafe { CStr::from_ptr(pointer) }.to_bytes()))
}

#[cold]
pub(crate) fn null(argument: &str) -> c_int {
    let text = format!("`{argument}` is a null pointer; pass a valid one");
    fail(libc::EINVAL, text)
}

#[cold]
pub(crate) fn report(error: Error) -> c_int {
    let errno = match error.kind() {
        ErrorKind::Unavailable => libc::EHOSTUNREACH,
        ErrorKind::Lost => libc::ENOLINK,
        _ => raw::errno(&error),
    };
    fail(errno, error)
}

/// Points out a name that only looks like another, if a person is there to read it. Anything but a
/// terminal may be the program's own data.
pub(crate) fn warn_of_spelling(name: &OsStr) {
    if let Some(warning) = spelling::warning(name).filter(|_| stderr().is_terminal()) {
        let _ = writeln!(stderr(), "taketurns: {warning}");
    }
}

/// Runs `call`, and turns a panic into an error. It costs nothing unless there is one.
#[inline(always)]
pub(crate) fn contain(call: impl FnOnce() -> c_int) -> c_int {
    // The gate's words are valid after every single write, so a panic leaves nothing unfinished.
    catch_unwind(AssertUnwindSafe(call)).unwrap_or_else(|_| {
        let text = "taketurns failed inside, and said where on standard error; please report it";
        fail(libc::ENOTRECOVERABLE, text)
    })
}

/// As [`contain`], for work that may fail or make system calls.
pub(crate) fn attempt(work: impl FnOnce() -> taketurns::Result<()>) -> c_int {
    let _uncancellable = Uncancellable::new();
    contain(|| work().map_or_else(report, |()| 0))
}

// The `libc` crate lacks these for Linux. glibc and musl agree on the value; on macOS it enables.
const PTHREAD_CANCEL_DISABLE: c_int = if cfg!(target_os = "macos") { 0 } else { 1 };
unsafe extern "C" {
    safe fn pthread_setcancelstate(state: c_int, before: &mut c_int) -> c_int;
}

/// Defers `pthread_cancel`, whose unwinding through Rust would end the process.
struct Uncancellable(c_int);

impl Uncancellable {
    fn new() -> Self {
        let mut before = 0;
        pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &mut before);
        Self(before)
    }
}

impl Drop for Uncancellable {
    fn drop(&mut self) {
        pthread_setcancelstate(self.0, &mut 0);
    }
}
