//! Where pointers become references, and errors and panics become status codes.

use std::cell::RefCell;
use std::ffi::{CStr, CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::ptr::NonNull;

use crate::column::Value;
use crate::error::{Error, ErrorKind, Result};

/// How a call went. Later versions may add codes, all of them failures.
#[repr(C)]
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum flowseal_status {
    /// Done, or verified.
    FLOWSEAL_OK = 0,
    /// The result is wrong.
    FLOWSEAL_WRONG = 1,
    /// The result can be proved neither right nor wrong, as when it differs and packets were lost.
    FLOWSEAL_UNDECIDED = 2,
    /// A NULL pointer, an unknown option, or SQL that cannot be sealed.
    FLOWSEAL_INVALID = 3,
    /// Rows or a result that cannot be read as they stand.
    FLOWSEAL_BAD_INPUT = 4,
    /// A missing, malformed or different key.
    FLOWSEAL_BAD_KEY = 5,
    /// A stored seal that is damaged.
    FLOWSEAL_DAMAGED = 6,
    /// Shards or seals that cannot be merged.
    FLOWSEAL_INCOMPATIBLE = 7,
    /// A stated limit would be passed, or a buffer is too small.
    FLOWSEAL_LIMIT = 8,
    /// The operating system or a device refused.
    FLOWSEAL_IO = 9,
    /// A defect in flowseal. Free the handles that the call was given.
    FLOWSEAL_INTERNAL = 10,
}

use flowseal_status::*;

thread_local! {
    static MESSAGE: RefCell<CString> = RefCell::default();
}

/// What went wrong in this thread's latest call that did not return FLOWSEAL_OK. It is valid until the next such call.
#[unsafe(no_mangle)]
pub extern "C" fn flowseal_message() -> *const c_char {
    MESSAGE.try_with(|message| message.borrow().as_ptr()).unwrap_or(c"".as_ptr())
}

pub(super) fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "\\0")).unwrap_or_default()
}

/// A value as text, or `None` for NULL.
pub(super) fn c_value(value: &Value) -> Option<CString> {
    match value {
        Value::Null => None,
        Value::Text(text) => Some(c_text(text)),
        value => Some(c_text(&value.to_string())),
    }
}

/// Keeps the message for `flowseal_message`, and passes the status on.
#[cold]
pub(super) fn report(status: flowseal_status, message: &str) -> flowseal_status {
    // A thread that is ending has nowhere to keep it.
    let _ = MESSAGE.try_with(|kept| kept.replace(c_text(message)));
    status
}

/// Runs the body of a C function, so that neither an error nor a panic leaves it as anything but a status.
#[inline]
pub(super) fn guarded(work: impl FnOnce() -> Result<()>) -> flowseal_status {
    let error = match catch_unwind(AssertUnwindSafe(work)) {
        Ok(Ok(())) => return FLOWSEAL_OK,
        Ok(Err(error)) => error,
        Err(panic) => Error::from_panic(&panic),
    };
    let status = match error.kind() {
        ErrorKind::Undecided => FLOWSEAL_UNDECIDED,
        ErrorKind::Usage | ErrorKind::Query => FLOWSEAL_INVALID,
        ErrorKind::Input => FLOWSEAL_BAD_INPUT,
        ErrorKind::Key => FLOWSEAL_BAD_KEY,
        ErrorKind::Damaged => FLOWSEAL_DAMAGED,
        ErrorKind::Incompatible => FLOWSEAL_INCOMPATIBLE,
        ErrorKind::Limit => FLOWSEAL_LIMIT,
        ErrorKind::Device | ErrorKind::Io | ErrorKind::BrokenPipe => FLOWSEAL_IO,
        ErrorKind::Internal => FLOWSEAL_INTERNAL,
    };
    report(status, &error.to_string())
}

#[cold]
fn null(name: &str) -> Error {
    Error::usage(format!("{name} is NULL"))
}

#[inline]
pub(super) fn needed<T>(pointer: Option<T>, name: &str) -> Result<T> {
    pointer.ok_or_else(|| null(name))
}

/// Stores a new handle in `out`, or NULL on failure.
pub(super) unsafe fn create<T>(out: *mut *mut T, make: impl FnOnce() -> Result<T>) -> flowseal_status {
    guarded(|| {
        let out = needed(NonNull::new(out), "out")?;
        // SAFETY: the caller gives a place for a pointer.
        unsafe { out.write(std::ptr::null_mut()) };
        let handle = Box::into_raw(Box::new(make()?));
        // SAFETY: as above.
        unsafe { out.write(handle) };
        Ok(())
    })
}

/// Runs work that starts threads on a thread of its own. Rust would otherwise give the caller's thread
/// a handle, which a C program's main thread never frees.
pub(super) unsafe fn apart<T: Send>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    struct Lent<F>(F);
    // SAFETY: the work holds only the caller's pointers, and the caller waits for it.
    unsafe impl<F> Send for Lent<F> {}
    let lent = Lent(work);
    let run = move || {
        // Naming the whole wrapper makes the closure capture it, and not only the field inside.
        let whole = lent;
        (whole.0)()
    };
    // SAFETY: the thread is joined before anything that it borrows can end.
    let thread = unsafe { std::thread::Builder::new().spawn_unchecked(run) };
    let thread = thread.map_err(|cause| Error::io("start a thread", cause))?;
    thread.join().unwrap_or_else(|panic| Err(Error::from_panic(&panic)))
}

/// An empty array may be NULL.
#[inline]
pub(super) unsafe fn array<'a, T>(start: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    if start.is_null() {
        return Err(null(name));
    }
    if !start.is_aligned() || count > isize::MAX as usize / size_of::<T>() {
        return Err(Error::usage(format!("{name} is misaligned, or its length is impossible")));
    }
    // SAFETY: the caller gives so many elements, and leaves them alone during the call.
    Ok(unsafe { std::slice::from_raw_parts(start, count) })
}

unsafe fn bytes<'a>(start: *const c_char, name: &str) -> Result<&'a [u8]> {
    if start.is_null() {
        return Err(null(name));
    }
    // SAFETY: the caller's strings end with a NUL.
    Ok(unsafe { CStr::from_ptr(start) }.to_bytes())
}

pub(super) unsafe fn text<'a>(start: *const c_char, name: &str) -> Result<&'a str> {
    // SAFETY: as in `bytes`.
    let bytes = unsafe { bytes(start, name) }?;
    str::from_utf8(bytes).map_err(|_| Error::usage(format!("{name} is not UTF-8")))
}

/// On Unix a path may have any bytes.
#[cfg(unix)]
pub(super) unsafe fn file<'a>(path: *const c_char) -> Result<&'a Path> {
    use std::os::unix::ffi::OsStrExt;
    // SAFETY: as in `bytes`.
    let bytes = unsafe { bytes(path, "path") }?;
    Ok(Path::new(std::ffi::OsStr::from_bytes(bytes)))
}

#[cfg(not(unix))]
pub(super) unsafe fn file<'a>(path: *const c_char) -> Result<&'a Path> {
    // SAFETY: as in `bytes`.
    unsafe { text(path, "path") }.map(Path::new)
}

pub(super) unsafe fn optional_file<'a>(path: *const c_char) -> Result<Option<&'a Path>> {
    if path.is_null() {
        return Ok(None);
    }
    // SAFETY: as in `bytes`.
    unsafe { file(path) }.map(Some)
}

/// Borrows `into` for a merge, unless it is the same handle as `from`. Both are raw, since C may pass one twice.
pub(super) unsafe fn distinct<'a, T>(into: *mut T, from: *const T) -> Result<&'a mut T> {
    if std::ptr::eq(into, from) && !into.is_null() {
        return Err(Error::new(ErrorKind::Incompatible, "nothing can be merged with itself"));
    }
    // SAFETY: a handle is used by one thread at a time, and this is the only reference to it.
    needed(unsafe { into.as_mut() }, "into")
}

/// Sets `length`, and fills the caller's buffer if it has room.
pub(super) unsafe fn copy_out(bytes: &[u8], buffer: *mut u8, capacity: usize, length: *mut usize) -> Result<()> {
    // SAFETY: see the module.
    unsafe { needed(NonNull::new(length), "length")?.write(bytes.len()) };
    if bytes.len() > capacity {
        return Err(Error::limit(format!("this needs a buffer of {} bytes", bytes.len())));
    }
    let buffer = needed(NonNull::new(buffer), "buffer")?;
    // SAFETY: the caller's buffer has room, and is not ours.
    unsafe { buffer.as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    Ok(())
}
