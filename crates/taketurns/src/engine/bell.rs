//! Bells: how a waiter is told to look again.
//!
//! A waiter sets its bell, then looks at the gate. A ringer changes the gate, then rings. So
//! either the waiter sees the change or the ringer sees the bell set.
//!
//! | Value | Set by | The waiter |
//! |---|---|---|
//! | `AWAY` | either | is not listening, and will look before it next sleeps |
//! | `RUNG` | either | will look again soon |
//! | `LISTENING` | the waiter | is awake and watching the bell |
//! | `ASLEEP` | the waiter | sleeps on the bell, or is about to |
//! | `MAILBOX + n` | the waiter | is a task, woken through the mailbox of user `n` |

use taketurns_core::seam::Ordering::SeqCst;

use super::line::Standing;
use super::{Engine, linger};
use crate::format::gate::Place;
use crate::format::identity::Identity;
use crate::host::Host;
use crate::sys;

pub(super) const AWAY: u32 = 0;
pub(super) const RUNG: u32 = 1;
pub(super) const LISTENING: u32 = 2;
pub(super) const ASLEEP: u32 = 3;
pub(super) const MAILBOX: u32 = 4;

/// In a line this long, a silent front is left to the patrols, which are then frequent. A probe
/// walks every user's lock, and would cost far more than a turn.
const CROWD: u64 = 2048;

/// Tells the waiter to look again. False hints that it is dead, stopped or not being polled.
pub(super) fn ring(place: &Place, host: &Host) -> bool {
    strike(place, host).unwrap_or(true)
}

/// As [`ring`], but `None` if the bell had been rung already.
fn strike(place: &Place, host: &Host) -> Option<bool> {
    let listening = |bell| (bell >= LISTENING).then_some(RUNG);
    // Killed after this line: the waiter sleeps on, until its timer.
    let heard = match place.bell.fetch_update(SeqCst, SeqCst, listening) {
        Err(bell) => return (bell != RUNG).then_some(false),
        Ok(LISTENING) => true,
        Ok(ASLEEP) => sys::futex_wake(&place.bell, 1) > 0,
        Ok(mailbox) => host.post(mailbox - MAILBOX, place.task.load(SeqCst)),
    };
    if !heard {
        // Passes the hint on to the next ringer. To the waiter the two values mean the same.
        let _ = place.bell.compare_exchange(RUNG, AWAY, SeqCst, SeqCst);
    }
    Some(heard)
}

impl Engine {
    pub(super) fn ring(&self, place: usize) -> bool {
        ring(&self.places[place], &self.host)
    }

    /// Rings, and wakes the waiter even if an earlier ringer died between the bell and the wake.
    #[cold]
    pub(super) fn rouse(&self, place: usize) {
        let place = &self.places[place];
        if strike(place, &self.host).is_none() {
            sys::futex_wake(&place.bell, 1);
            if place.task.load(SeqCst) != 0 {
                self.host
                    .rouse_tasks(Identity::of(place.waiter.load(SeqCst)));
            }
        }
    }

    /// Whether a release may skip [`Self::make_way`]: all are patient, and the front is rung.
    #[inline]
    pub(crate) fn is_way_made(&self) -> bool {
        let rung = |front: Standing| self.places[front.place].bell.load(SeqCst) == RUNG;
        self.may_overtake() && self.front().is_none_or(rung)
    }

    /// What a release does when somebody waits.
    #[inline(never)]
    pub(super) fn make_way(&self) {
        self.hand_over();
        linger::after_release(self);
    }

    /// Rings the front. Follows every change that may let it in, or that makes a new front.
    #[inline(never)]
    pub(super) fn hand_over(&self) {
        while let Some(front) = self.front() {
            if self.ring(front.place) {
                return;
            }
            if self.line_length(front) > CROWD || !self.evict_if_dead(front.place) {
                if self.admits(front.mode).is_ok() {
                    self.call(front.place, false);
                }
                return;
            }
        }
    }
}
