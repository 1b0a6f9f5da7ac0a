//! Noticing, during a long sleep outside any line, that nobody new can reach the file.

use crate::error::Result;
use crate::host::{Host, NameCheck};

/// Checked at each timer of one wait. A wait that ends before its first timer costs nothing.
pub(super) struct NameWatch<'a> {
    host: &'a Host,
    known: Option<NameCheck>,
}

impl<'a> NameWatch<'a> {
    pub(super) fn new(host: &'a Host) -> Self {
        Self { host, known: None }
    }

    /// Fails if another file has the name, or the file has been deleted since the first call.
    pub(super) fn check(&mut self) -> Result<()> {
        match self.known {
            Some(known) => self.host.check_while_waiting(known)?,
            None => self.known = Some(self.host.check_before_wait(|| true)?),
        }
        Ok(())
    }
}
