//! Naming a gate's holders in an error.

use super::Host;
use crate::format::identity::Identity;
use crate::format::request::Mode;
use crate::tuning::NAMED_HOLDERS;

impl Host {
    /// Describes those of `holders` that are alive, on one line with labels escaped, or `None` if
    /// there are none.
    #[cold]
    pub(crate) fn name_holders(
        &self,
        holders: impl FnOnce() -> Vec<(Identity, Mode)>,
    ) -> Option<String> {
        let mut rest = holders().into_iter();
        let living = rest.by_ref().filter(|&(holder, _)| self.is_alive(holder));
        let named = Vec::from_iter(living.take(NAMED_HOLDERS));
        if named.is_empty() {
            return None;
        }
        let descriptions = self.descriptions();
        let describe = |(holder, mode): (Identity, Mode)| {
            let known = descriptions.get(&holder).cloned().unwrap_or_default();
            let pid = known.pid.map(|pid| format!("pid {pid}, "));
            let held = match mode {
                Mode::Exclusive => "exclusive".into(),
                Mode::Shared => "shared".into(),
                Mode::Permits(1) => "1 permit".into(),
                Mode::Permits(count) => format!("{count} permits"),
            };
            format!("{:?} ({}{held})", known.label, pid.unwrap_or_default())
        };
        let text = Vec::from_iter(named.into_iter().map(describe)).join(", ");
        // The rest are not checked for life, which takes a system call each.
        Some(match rest.len() {
            0 => text,
            more => format!("{text} and up to {more} more"),
        })
    }
}
