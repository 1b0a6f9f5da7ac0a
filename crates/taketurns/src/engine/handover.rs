//! Waking the front, after a change that may let it enter or that makes a new front. Upholds I6.

use super::handle::Engine;
use super::spin;
use crate::tuning::UNCHECKED_LINE_WAITERS;

/// Call each time that this process frees a claim of its own.
#[inline(always)]
pub(super) fn after_release(engine: &Engine) {
    if engine.line.has_waiters() {
        after_contended_release(engine);
    }
}

#[inline(never)]
fn after_contended_release(engine: &Engine) {
    let line = &engine.line;
    let release = spin::Release::begin(line);
    match release.wakes_second(line).then(|| line.second()).flatten() {
        // The front would wake the second on entering, but that system call would then lengthen the
        // front's turn.
        Some(second) => line.parker(second).wake_after(|| wake_front(engine)),
        None => wake_front(engine),
    }
    release.finish(line);
}

/// Wakes the front. One that does not hear it is reclaimed if dead, and otherwise pinged.
#[inline(never)]
pub(super) fn wake_front(engine: &Engine) {
    let (line, host) = (&engine.line, &*engine.host);
    while let Some(front) = line.front() {
        if line.parker(front.place).wake(host) {
            return;
        }
        if line.len_from(front) > UNCHECKED_LINE_WAITERS || !line.reclaim(front.place, host) {
            if engine.room.check(front.mode).is_ok() {
                line.ping(front.place, host);
            }
            return;
        }
    }
}
