//! A gate's keys as of one revision, and who may enter according to them. Sends nothing.

use std::collections::{HashMap, HashSet};

use taketurns::{ErrorKind, Mode};

use super::keys::{Key, Keys};
use super::wire::{Event, Outcome, Revision};
use crate::fault::{Attempt, Fault};
use crate::store::{LeaseId, Record, Width, permits};

/// A holder or a waiter.
pub(super) struct User {
    pub id: LeaseId,
    pub record: Record,
    /// A holder's fence, or a waiter's number.
    pub created: Revision,
    pub modified: Revision,
}

#[derive(Default)]
pub(super) struct View {
    pub revision: Revision,
    pub term: u64,
    /// `None` if the gate does not exist.
    pub width: Option<Width>,
    pub width_modified: Revision,
    pub recovered: bool,
    pub deaths: u64,
    /// Earliest first, with the orphans.
    pub holders: Vec<User>,
    /// The part of the line that was read, earliest first. An exclusive holder is still in it.
    pub waiters: Vec<User>,
    /// When each `alive` key was created.
    alive: HashMap<LeaseId, Revision>,
}

impl View {
    pub fn parse(keys: &Keys, outcome: Outcome) -> Attempt<Self> {
        let mut view = Self {
            revision: outcome.revision,
            term: outcome.term,
            ..Self::default()
        };
        // A newer format may have other keys too, so the width is read before they are refused.
        let mut foreign = None;
        for entry in &outcome.entries {
            let user = |id| {
                Record::decode(&entry.value).map(|record| User {
                    id,
                    record,
                    created: entry.created,
                    modified: entry.modified,
                })
            };
            let key = keys.parse(&entry.key);
            if let Some(Key::Width) = key {
                (view.width, view.width_modified) = (Width::decode(&entry.value)?, entry.modified);
            }
            let understood = key.and_then(|key| {
                match key {
                    Key::Width => return view.width.map(drop),
                    Key::Recovered => view.recovered = true,
                    Key::Deaths => view.deaths = entry.version,
                    Key::Holder(id) => view.holders.push(user(id)?),
                    Key::Alive(id) => drop(view.alive.insert(id, entry.created)),
                    Key::Waiter(id) => view.waiters.push(user(id)?),
                }
                Some(())
            });
            foreign = foreign.or(understood.is_none().then_some(&entry.key));
        }
        if let Some(key) = foreign {
            let text = format!(
                "the key {key:?} was not written by taketurns; choose another name, or delete it"
            );
            return Err(Fault::refused(ErrorKind::NotAGate, text));
        }
        view.holders.sort_by_key(|user| user.created);
        view.waiters.sort_by_key(|user| user.created);
        Ok(view)
    }

    pub fn current_width(&self) -> u32 {
        self.width.map_or(0, |width| width.current)
    }

    /// Whether its `alive` key is gone.
    pub fn is_orphan(&self, holder: &User) -> bool {
        !self.alive.contains_key(&holder.id)
    }

    /// Whether its `alive` key is still the one that it claimed with.
    pub fn has_own_lease(&self, holder: &User) -> bool {
        self.alive.get(&holder.id) == Some(&holder.created)
    }

    /// A waiter that does not fit keeps its number, and blocks nobody.
    pub fn fits(&self, mode: Mode) -> bool {
        permits(mode) <= self.current_width()
    }

    /// Whether `mode` may be held beside the holders. Orphans count until they are reclaimed.
    pub fn admits(&self, mode: Mode) -> bool {
        let mut modes = self.holders.iter().map(|user| user.record.mode());
        let held: u64 = modes.clone().map(|mode| u64::from(permits(mode))).sum();
        match mode {
            _ if modes.any(|mode| mode == Mode::Exclusive) => false,
            Mode::Shared => true,
            Mode::Permits(count) => held + u64::from(count) <= self.current_width().into(),
            _ => self.holders.is_empty(),
        }
    }

    /// The lowest that nobody holds. They are below the width if `count` permits are admitted.
    pub fn free_slots(&self, count: u32) -> Vec<u32> {
        let taken: HashSet<_> = (self.holders.iter().flat_map(|user| &user.record.slots)).collect();
        let free = (0..).filter(|slot| !taken.contains(slot));
        free.take(count as usize).collect()
    }

    /// Takes in the events of the room if they are only releases, and says whether they were.
    /// That spares a read between a release and the next claim.
    pub fn apply_releases(&mut self, keys: &Keys, events: &[Event]) -> bool {
        for event in events
            .iter()
            .filter(|event| event.kv.modified > self.revision)
        {
            match keys.parse(&event.kv.key).filter(|_| event.is_deletion()) {
                Some(Key::Holder(id)) => self.holders.retain(|user| user.id != id),
                Some(Key::Alive(id)) => drop(self.alive.remove(&id)),
                _ => return false,
            }
        }
        !self.holders.iter().any(|user| self.is_orphan(user))
    }
}
