//! Creating a gate, stating its width and resizing it.

use std::hash::{BuildHasher, RandomState};

use taketurns::{ErrorKind, Result};

use super::records::{MAX_WIDTH, Width};
use super::{Store, View, not_found};
use crate::fault::{Attempt, Fault};
use crate::sys::{self, Time};
use crate::wire::kv::{Condition, Operation};

impl Store {
    /// Reads the room without the line.
    pub fn read_room(&self, by: Time) -> Attempt<View> {
        View::parse(&self.keys, self.client.get(&self.keys.room(), by)?)
    }

    /// Says whether the gate in `view` exists and has had `stated` stated. If not, it tries to make
    /// it so, and the caller reads again.
    pub fn prepare(
        &self,
        view: &View,
        stated: Option<u32>,
        create: bool,
        by: Time,
    ) -> Attempt<bool> {
        let old = view.width.as_ref().or(create.then_some(&Width::NEW));
        let new = old.ok_or_else(not_found)?.with_stated(stated);
        if view.width.as_ref() == Some(&new) {
            return Ok(true);
        }
        self.replace_width(view, &new, by).map(|_| false)
    }

    /// Creates the gate if need be and allowed, and states a width.
    pub fn open(&self, stated: Option<u32>, create: bool) -> Result<()> {
        self.retry(|by| {
            while !self.prepare(&self.read_room(by)?, stated, create, by)? {}
            Ok(())
        })
    }

    /// Sets the width to what `to` makes of it, at most once, and returns that.
    pub fn resize(&self, to: impl Fn(u32) -> i64) -> Result<u32> {
        // The seed survives a fork, so the PID and the time go in too.
        let change = RandomState::new().hash_one((std::process::id(), sys::now())) >> 11;
        // The revision of the width that an unanswered attempt tried to replace.
        let mut unanswered = None;
        self.retry(|by| {
            loop {
                let view = self.read_room(by)?;
                let old = view.width.as_ref().ok_or_else(not_found)?;
                if old.change == change {
                    return Ok(old.current);
                }
                if unanswered.is_some_and(|revision| revision != view.width_modified) {
                    let text = "etcd did not answer, and another resize has come since, so this \
                                one may or may not have been made; see its status";
                    return Err(Fault::refused(ErrorKind::Unavailable, text));
                }
                let new = Width {
                    current: check_width(to(old.current))?,
                    stated: old.stated,
                    change,
                };
                let earlier = unanswered.replace(view.width_modified);
                if self.replace_width(&view, &new, by)? {
                    return Ok(new.current);
                }
                unanswered = earlier;
            }
        })
    }

    fn replace_width(&self, view: &View, new: &Width, by: Time) -> Attempt<bool> {
        let key = self.keys.width();
        let unchanged = Condition::modified_at(&key, view.width_modified);
        let put = Operation::put(&key, &new.encode(), None);
        Ok((self.client.transact([unchanged], [put], [], by)?).succeeded)
    }
}

fn check_width(asked: i64) -> Attempt<u32> {
    let width = u32::try_from(asked).ok().filter(|&it| it <= MAX_WIDTH);
    width.ok_or_else(|| {
        let text = format!("the width would be {asked}; keep it from 0 to {MAX_WIDTH}");
        Fault::refused(ErrorKind::InvalidInput, text)
    })
}
