//! The C face of taketurns. `include/taketurns.h` is generated from this file, so the comments on
//! its public items are written for C.
//!
//! Every function has the same contract for safety: a pointer is null, or is valid for the call.

#![warn(clippy::missing_errors_doc)]
#![allow(non_camel_case_types, reason = "these are the names that C sees")]
#![allow(clippy::missing_safety_doc, reason = "stated once, above")]

mod boundary;
mod remote;

use std::ffi::{c_char, c_int};
use std::mem::MaybeUninit;
use std::time::Duration;

use taketurns::raw::{Ending, Handle, Unfinished};
use taketurns_client::{Options, Request, Survey, require_local};

use boundary::{attempt, contain, fail, null, report, text, warn_of_spelling};
use remote::Remote;

/// An open gate. Many threads may use one handle, and a forked child may go on using it.
pub struct taketurns_gate(Place);

enum Place {
    Local(Handle),
    Remote(Remote),
}

/// Names one turn, to the handle and the process that took it. Never 0.
pub type taketurns_permit = u64;

/// As `permits`: a turn that overlaps no other.
pub const TAKETURNS_EXCLUSIVE: u32 = u32::MAX;
/// As `permits`: a turn that overlaps any but an exclusive one, whatever the width.
pub const TAKETURNS_SHARED: u32 = u32::MAX - 1;
/// As `timeout_ns`: no deadline.
pub const TAKETURNS_FOREVER: i64 = i64::MAX;

/// In `flags`: fail with -ENOENT instead of creating the gate.
pub const TAKETURNS_EXISTING: u32 = 1;
/// In `flags`: a file that this call creates goes with its last user. For one lock per key.
pub const TAKETURNS_TRANSIENT: u32 = 2;
/// In `flags`: if the file is deleted or replaced, move to the gate that has the name. Each turn
/// then reads the clock, and after an idle spell looks up the name.
pub const TAKETURNS_FOLLOW_NAME: u32 = 4;

/// Opens the gate `name`, creating it if there is none, and stores a handle in `*gate`, or NULL
/// on failure.
///
/// A name such as etcd://HOST:PORT/NAME is a gate across hosts. Otherwise a name with a slash is a
/// path, and any other is a file in $TAKETURNS_DIR. A `width` of 0 states none, and a new gate then
/// has width 1. Any other resizes the gate if it differs from the width last stated.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_open(
    name: *const c_char,
    width: u32,
    gate: *mut *mut taketurns_gate,
) -> c_int {
    // SAFETY: the caller's pointers.
    unsafe { taketurns_open_with(name, width, 0, std::ptr::null(), 0, gate) }
}

/// As taketurns_open, with more choices. 0 or NULL is the default of each.
///
/// `mode` is the permissions of a file that this call creates, from 0600, the default, to 0777.
/// The umask is ignored. `label` is what status and timeouts call this handle's turns, by default
/// the program's name; its first 224 bytes are kept. `flags` is any of TAKETURNS_EXISTING,
/// TAKETURNS_TRANSIENT and TAKETURNS_FOLLOW_NAME.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_open_with(
    name: *const c_char,
    width: u32,
    mode: u32,
    label: *const c_char,
    flags: u32,
    gate: *mut *mut taketurns_gate,
) -> c_int {
    if gate.is_null() {
        return null("gate");
    }
    // SAFETY: not null, so valid for writing.
    let store = |handle| unsafe { gate.write(handle) };
    store(std::ptr::null_mut());
    // SAFETY: each is null or a C string.
    let (Some(name), label) = (unsafe { (text(name), text(label)) }) else {
        return null("name");
    };
    let unknown = flags & !(TAKETURNS_EXISTING | TAKETURNS_TRANSIENT | TAKETURNS_FOLLOW_NAME);
    if unknown != 0 {
        let text =
            format!("the flags {unknown:#x} are unknown; leave them out, or upgrade the library");
        return fail(libc::EINVAL, text);
    }
    attempt(|| {
        let options = Options {
            width: (width != 0).then_some(width),
            mode: (mode != 0).then_some(mode),
            label: label.map(|label| label.to_string_lossy().into_owned()),
            create: flags & TAKETURNS_EXISTING == 0,
            transient: flags & TAKETURNS_TRANSIENT != 0,
            follow_name: flags & TAKETURNS_FOLLOW_NAME != 0,
            ..Options::default()
        };
        let place = match options.open(name)?.into_local() {
            // SAFETY: the gate is just opened, and each turn taken through it is numbered at once.
            Ok(local) => Place::Local(unsafe { Handle::new(local) }),
            Err(remote) => Place::Remote(Remote::new(remote)),
        };
        warn_of_spelling(name);
        store(Box::into_raw(Box::new(taketurns_gate(place))));
        Ok(())
    })
}

/// Waits for a turn, behind everybody who came earlier, and stores its name in `*permit`.
///
/// `permits` is a count from 1 to the width, TAKETURNS_EXCLUSIVE or TAKETURNS_SHARED.
/// `timeout_ns` is a duration on the monotonic clock, after which the result is -ETIMEDOUT. With
/// 0 or less this is a try, which passes no waiter and fails with -EAGAIN. Signals neither end nor
/// extend the wait. On failure `*permit` is left as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_acquire(
    gate: *mut taketurns_gate,
    permits: u32,
    timeout_ns: i64,
    permit: *mut taketurns_permit,
) -> c_int {
    // SAFETY: an open handle is a live box that is only ever shared, and `permit` is writable.
    let pointees = unsafe { (gate.as_ref(), permit.cast::<Output>().as_mut()) };
    let (Some(taketurns_gate(place)), Some(out)) = pointees else {
        return null_argument(gate.is_null());
    };
    let handle = match place {
        Place::Local(handle) => handle,
        Place::Remote(remote) => return acquire_remote(remote, permits, timeout_ns, out),
    };
    // The two commonest are each compiled for that request alone.
    match permits {
        TAKETURNS_EXCLUSIVE => acquire(handle, TAKETURNS_EXCLUSIVE, timeout_ns, out),
        1 => acquire(handle, 1, timeout_ns, out),
        _ => acquire_other(handle, permits, timeout_ns, out),
    }
}

// The fast paths end in jumps to the functions below, and so save no registers. Those are
// `extern "C"` only to tell the compiler that they do not unwind.

/// Waits at a gate of either kind.
macro_rules! wait {
    ($gate:expr, $request:expr, $timeout_ns:expr) => {
        match $timeout_ns {
            ..=0 => $gate.try_acquire($request),
            TAKETURNS_FOREVER => $gate.acquire($request),
            nanos => $gate.acquire_timeout($request, Duration::from_nanos(nanos as u64)),
        }
    };
}

type Output = MaybeUninit<taketurns_permit>;

#[inline(always)]
fn request(permits: u32) -> Request {
    match permits {
        TAKETURNS_EXCLUSIVE => Request::exclusive(),
        TAKETURNS_SHARED => Request::shared(),
        count => Request::permits(count),
    }
}

#[inline(always)]
fn acquire(handle: &Handle, permits: u32, timeout_ns: i64, out: &mut Output) -> c_int {
    match handle.begin_fast_path(request(permits)) {
        Ok(number) => {
            out.write(number);
            0
        }
        Err(begun) => finish_acquire(handle, permits, timeout_ns, out, begun),
    }
}

/// Apart, because a sharer reads a thread-local, which in a shared library is a call.
#[inline(never)]
extern "C" fn acquire_other(
    handle: &Handle,
    permits: u32,
    timeout_ns: i64,
    out: &mut Output,
) -> c_int {
    match permits {
        TAKETURNS_SHARED => acquire(handle, TAKETURNS_SHARED, timeout_ns, out),
        _ => acquire(handle, permits, timeout_ns, out),
    }
}

#[cold]
#[inline(never)]
extern "C" fn finish_acquire(
    handle: &Handle,
    permits: u32,
    timeout_ns: i64,
    out: &mut Output,
    begun: Unfinished,
) -> c_int {
    let (gate, request) = (handle.gate(), request(permits));
    attempt(|| {
        out.write(match handle.finish_fast_path(request, begun) {
            Some(number) => number,
            None => handle.number(wait!(gate, request, timeout_ns)?),
        });
        Ok(())
    })
}

#[cold]
#[inline(never)]
extern "C" fn acquire_remote(
    remote: &Remote,
    permits: u32,
    timeout_ns: i64,
    out: &mut Output,
) -> c_int {
    attempt(|| {
        out.write(remote.number(wait!(remote.gate, request(permits), timeout_ns)?));
        Ok(())
    })
}

#[cold]
#[inline(never)]
extern "C" fn release_remote(remote: &Remote, permit: u64) -> c_int {
    attempt(|| remote.release(permit))
}

#[cold]
#[inline(never)]
extern "C" fn finish_release(handle: &Handle, permit: u64, begun: Ending) -> c_int {
    let finish = || {
        if handle.finish_release(permit, begun) {
            Ok(())
        } else {
            Err(handle.not_held())
        }
    };
    // A caller that overtakes patient waiters comes here on every turn, so it is spared `attempt`.
    contain(|| {
        if handle.is_released(begun) {
            0
        } else {
            attempt(finish)
        }
    })
}

#[cold]
#[inline(never)]
extern "C" fn null_argument(is_gate: bool) -> c_int {
    null(if is_gate { "gate" } else { "permit" })
}

/// As taketurns_acquire for a count of `permits`, and stores one slot number for each in `slots`,
/// which must have space for that many.
///
/// The numbers are in rising order, below the width, and belong to no other live holder until the
/// turn ends. Use them to pick a GPU or a port. The gate may be at most 1024 wide. On failure
/// `slots` is left as it was.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_acquire_slots(
    gate: *mut taketurns_gate,
    permits: u32,
    timeout_ns: i64,
    permit: *mut taketurns_permit,
    slots: *mut u32,
) -> c_int {
    if permit.is_null() || slots.is_null() {
        return null(if permit.is_null() { "permit" } else { "slots" });
    }
    if matches!(permits, TAKETURNS_EXCLUSIVE | TAKETURNS_SHARED) {
        return fail(
            libc::EINVAL,
            "only permits have slots; ask for a count, or use taketurns_acquire",
        );
    }
    let request = Request::permits(permits).with_slots();
    let store = |(index, slot)| {
        // SAFETY: not null, so there is space for `permits`, and a turn has no more slots.
        unsafe { slots.add(index).write(slot) }
    };
    let acquire = |place: &Place| {
        let number = match place {
            Place::Local(handle) => {
                let turn = wait!(handle.gate(), request, timeout_ns)?;
                turn.slots().enumerate().for_each(store);
                handle.number(turn)
            }
            Place::Remote(remote) => {
                let turn = wait!(remote.gate, request, timeout_ns)?;
                turn.slots().into_iter().enumerate().for_each(store);
                remote.number(turn)
            }
        };
        // SAFETY: not null, so valid for writing.
        unsafe { permit.write(number) };
        Ok(())
    };
    // SAFETY: the caller's pointer.
    unsafe { with(gate, |place| attempt(|| acquire(place))) }
}

/// Ends a turn. Any thread may. A permit that is not held, such as one already released or one
/// inherited through fork, gives -EINVAL.
///
/// A turn across hosts has ended after two more errors: -ENOLINK says that it was lost before this
/// call, and -EHOSTUNREACH that it was held to the end but the server could not be told.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_release(
    gate: *mut taketurns_gate,
    permit: taketurns_permit,
) -> c_int {
    // SAFETY: an open handle is a live box, and is only ever shared.
    let handle = match unsafe { gate.as_ref() } {
        Some(taketurns_gate(Place::Local(handle))) => handle,
        Some(taketurns_gate(Place::Remote(remote))) => return release_remote(remote, permit),
        None => return null_argument(true),
    };
    match handle.begin_release(permit) {
        Ending::Done => 0,
        begun => finish_release(handle, permit, begun),
    }
}

/// Whether an exclusive holder has died or abandoned its turn, and no exclusive holder has marked
/// the gate repaired since. False for a permit that is not held.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_recovered(
    gate: *mut taketurns_gate,
    permit: taketurns_permit,
) -> bool {
    let ask = |place: &Place| {
        let recovered = match place {
            Place::Local(handle) => handle.recovered(permit).ok_or_else(|| handle.not_held()),
            Place::Remote(remote) => remote.with(permit, |turn| Ok(turn.recovered())),
        };
        recovered.map_or_else(report, c_int::from)
    };
    // SAFETY: the caller's pointer.
    unsafe { with(gate, ask) == 1 }
}

/// Says that whatever the gate guards is in order again. The turn must be exclusive.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_mark_repaired(
    gate: *mut taketurns_gate,
    permit: taketurns_permit,
) -> c_int {
    let repair = |place: &Place| match place {
        Place::Local(handle) => handle.mark_repaired(permit),
        Place::Remote(remote) => remote.with(permit, |turn| turn.mark_repaired()),
    };
    // SAFETY: the caller's pointer.
    unsafe { with(gate, |place| attempt(|| repair(place))) }
}

/// Sets the width, up to INT32_MAX, at once. Holders beyond a narrower width
/// finish their turns. Width 0 pauses requests for permits.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_resize(gate: *mut taketurns_gate, width: u32) -> c_int {
    let resize = |place: &Place| match place {
        Place::Local(handle) => handle.gate().resize(width),
        Place::Remote(remote) => remote.gate.resize(width),
    };
    // SAFETY: the caller's pointer.
    unsafe { with(gate, |place| attempt(|| resize(place))) }
}

/// Sets how long this handle's later requests let themselves be overtaken, once at the front.
///
/// The default, 0, is strict arrival order. About a millisecond lets a running thread take turn
/// after turn without a context switch.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_set_patience(gate: *mut taketurns_gate, ns: u64) -> c_int {
    let set = |place: &Place| match place {
        Place::Local(handle) => {
            handle.gate().set_patience(Duration::from_nanos(ns));
            0
        }
        Place::Remote(_) if ns == 0 => 0,
        Place::Remote(remote) => {
            attempt(|| require_local(remote.gate.name(), "patience", "leave it at 0"))
        }
    };
    // SAFETY: the caller's pointer.
    unsafe { with(gate, set) }
}

/// Stores in `*json` who holds and who waits at the gate `name`, or NULL on failure. Pass the text
/// to free() afterwards.
///
/// It is the object that `taketurns status --json NAME` prints, in UTF-8 and without a line end.
/// This waits for no turn, never creates the gate, and needs only permission to read it.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_status(name: *const c_char, json: *mut *mut c_char) -> c_int {
    if json.is_null() {
        return null("json");
    }
    // SAFETY: not null, so valid for writing.
    let store = |text| unsafe { json.write(text) };
    store(std::ptr::null_mut());
    // SAFETY: null or a C string.
    let Some(name) = (unsafe { text(name) }) else {
        return null("name");
    };
    let mut copy = std::ptr::null_mut();
    let result = attempt(|| {
        let status = Survey::of(Some(name))?.to_json();
        // SAFETY: it reads at most that many bytes. JSON has no NUL, so it copies them all.
        copy = unsafe { libc::strndup(status.as_ptr().cast(), status.len()) };
        Ok(())
    });
    store(copy);
    match result {
        0 if copy.is_null() => fail(libc::ENOMEM, "there is no memory for the status; free some"),
        _ => result,
    }
}

/// Frees the handle, which no other thread may be using. NULL is ignored.
///
/// Turns still held are abandoned: they end, and an exclusive one leaves the gate recovered.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn taketurns_close(gate: *mut taketurns_gate) {
    if !gate.is_null() {
        attempt(|| {
            // SAFETY: the box from `taketurns_open`, which the caller gives up.
            drop(unsafe { Box::from_raw(gate) });
            Ok(())
        });
    }
}

/// The gate, the cause and the remedy of this thread's last failure, or "". Never NULL.
///
/// The text is valid until the thread's next failure, or its end.
#[unsafe(no_mangle)]
pub extern "C" fn taketurns_last_error() -> *const c_char {
    boundary::last_error()
}

/// Runs `call` on the handle behind `gate`, which is null or open.
#[inline(always)]
unsafe fn with(gate: *mut taketurns_gate, call: impl FnOnce(&Place) -> c_int) -> c_int {
    // SAFETY: an open handle is a live box, and is only ever shared.
    match unsafe { gate.as_ref() } {
        Some(gate) => contain(|| call(&gate.0)),
        None => null("gate"),
    }
}
