//! Who is alive. An identity is alive while its token is held, and only the kernel says when it is not.

use std::sync::atomic::Ordering::{Acquire, SeqCst};

use super::Host;
use crate::error::{Error, ErrorKind, Result};
use crate::format::identity::Identity;
use crate::format::layout::LIMIT;
use crate::sys::{Bytes, File, Lock, Refusal, Token};
use crate::tuning::SEARCH_BUFFER_BYTES;

impl Host {
    /// Takes an identity that no word of the file contains, and its token.
    pub(super) fn take_identity(&self) -> Result<(Identity, Token)> {
        let (file, failed) = (&self.file, |error| self.file.failed("attach to", error));
        let open = file.descriptor()?;
        // Enough to step over every identity that can be alive, twice.
        for _ in 0..2 * LIMIT {
            // Killed after this line: one identity goes unused.
            let earlier = self.layout().header.identities.fetch_add(1, SeqCst);
            let identity = Identity::nth(earlier);
            let (byte, inherited) = (identity.byte(), self.profile.inherited);
            let token = match Token::take(&file.kept, &open, file.file_system, byte, inherited) {
                Ok(Ok(token)) => token,
                Ok(Err(Refusal::Taken)) => continue,
                Ok(Err(Refusal::ForeignLock)) => break,
                Ok(Err(Refusal::Invisible)) => return Err(self.locks_do_not_work()),
                Err(error) => return Err(failed(error)),
            };
            // After a wrap, a dead user's claims would seem to be ours and never be reclaimed. They
            // do not move, and with the token held no new ones appear, so one search settles it.
            let search = || is_written_in(&file.kept.reopen()?, identity);
            if earlier < Identity::COUNT || !search().map_err(failed)? {
                return Ok((identity, token));
            }
        }
        let text = format!(
            "another program has locked {:?} with fcntl or lockf, which keeps new users out; \
             end that program (`lslocks` or `lsof` lists it), or take away its right to read the file",
            self.name().path()
        );
        Err(Error::new(ErrorKind::InUse, self.name(), text))
    }

    /// Whether somebody holds the token of an identity that the file has not given out. The file
    /// has then gone back in time, and may show a gate as free that this user holds.
    pub(super) fn has_unknown_user(&self) -> bool {
        let given_out = || self.layout().header.identities.load(SeqCst);
        let before = given_out();
        let is_held = || {
            self.file
                .kept
                .get()?
                .has_token_from(Identity::nth(before).byte())
        };
        // Read again, since an opener raises the count and then takes its token. After the count
        // has wrapped, any identity may be in use.
        before < Identity::COUNT && is_held().unwrap_or(false) && given_out() == before
    }

    fn locks_do_not_work(&self) -> Error {
        let text = format!(
            "a lock on {:?} is not visible to other users of the file, so they would take this \
             process for dead; use another file system such as {}, or a sandbox that allows \
             open-file-description locks",
            self.name().path(),
            crate::sys::account::DEFAULT_PARENT
        );
        Error::new(ErrorKind::UnsupportedFileSystem, self.name(), text)
    }

    /// Whether `identity` is alive. If the kernel cannot say, it counts as alive.
    pub(crate) fn is_alive(&self, identity: Identity) -> bool {
        if identity == Identity::NOBODY {
            return false;
        }
        let (kept, byte) = (&self.file.kept, identity.byte());
        if identity.word() == self.identity_word().load(Acquire) || kept.holds_token(byte) {
            return true;
        }
        let Ok(file) = kept.get() else { return true };
        file.would_conflict(Lock::Read, Bytes::At(byte))
            .unwrap_or(true)
            || !file.is_still_open()
            || self.is_anchored(identity)
    }

    /// Whether a user whose token needs a descriptor is seen to live on without it, having closed
    /// that descriptor.
    fn is_anchored(&self, identity: Identity) -> bool {
        let anchored = |pid| Token::is_anchored_in(pid, identity.byte(), self.memory.mapping());
        !self.file.file_system.mappings_keep_locks && self.pid_of(identity).is_some_and(anchored)
    }

    /// Whether any user lives on without its token, and so without any lock on the file.
    pub(super) fn has_user_without_lock(&self) -> bool {
        // This is tested first only so that removing a transient file need not read the roster.
        !self.file.file_system.mappings_keep_locks
            && (self.descriptions().into_keys()).any(|identity| self.is_anchored(identity))
    }

    /// Runs `reclaim` if `identity` is dead, and keeps it from being given out again meanwhile.
    ///
    /// This is the only ground on which anybody's word may be cleared by another.
    pub(crate) fn if_dead(&self, identity: Identity, reclaim: impl FnOnce()) -> bool {
        if identity == Identity::NOBODY {
            reclaim();
            return true;
        }
        if self.is_alive(identity) {
            return false;
        }
        let Ok(kept) = self.file.kept.get() else {
            return false;
        };
        // Locks taken through one open file description merge, so each caller opens its own if it
        // can.
        let own = self.file.kept.reopen();
        let file: &File = own.as_ref().unwrap_or(&kept);
        let byte = Bytes::At(identity.byte());
        let dead = file.try_lock(Lock::Read, byte).unwrap_or(false) && kept.is_still_open();
        if dead {
            reclaim();
            file.unlock(byte);
        }
        dead
    }
}

/// Whether any aligned 64-bit word of `file` contains `identity`.
fn is_written_in(file: &File, identity: Identity) -> std::io::Result<bool> {
    let mut buffer = vec![0; SEARCH_BUFFER_BYTES];
    for stored in file.stored_ranges()? {
        let mut from = stored.start - stored.start % 8;
        while from < stored.end {
            let read = file.read_at(&mut buffer, from)?;
            let mut words = buffer[..read].chunks_exact(8).flat_map(<[u8; 8]>::try_from);
            if words.any(|word| Identity::of(u64::from_ne_bytes(word)) == identity) {
                return Ok(true);
            }
            from += (read - read % 8).max(8) as u64;
        }
    }
    Ok(false)
}
