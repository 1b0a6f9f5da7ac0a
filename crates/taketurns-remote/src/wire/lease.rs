//! Leases, and how long their owner may count on them.

use std::fmt;
use std::time::Duration;

use serde_json::json;

use super::Client;
use super::json::number;
use crate::fault::{Attempt, Fault};
use crate::sys::{self, Time};
use crate::tuning::{CLOCK_ERROR_PARTS, LONGEST_TTL, RENEWALS_PER_TTL};

/// The cluster chooses it, and never chooses it again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct LeaseId(pub(super) u64);

/// As etcdctl prints it.
impl fmt::Display for LeaseId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Lease {
    pub id: LeaseId,
    /// What the cluster granted, which may be more than was asked for.
    pub ttl: Duration,
    /// The election term in which it was granted.
    pub term: u64,
    /// When the last grant or renewal that was acknowledged was *sent*. The cluster counts from
    /// some later moment.
    sent: Time,
}

impl Lease {
    pub fn renew_at(&self) -> Time {
        self.sent + self.ttl / RENEWALS_PER_TTL
    }

    pub fn is_due(&self) -> bool {
        sys::now() >= self.renew_at()
    }

    pub fn good_until(&self) -> Time {
        self.sent + self.ttl - self.ttl / CLOCK_ERROR_PARTS
    }
}

impl Client {
    /// If the answer is lost or leaves the term in doubt, a lease with no keys is left to run out.
    pub fn grant(&self, ttl: Duration, by: Time) -> Attempt<Lease> {
        let body = json!({"TTL": ttl.as_secs()});
        loop {
            let sent = sys::now();
            if let (answer, Some(term)) = self.call_in_term("lease/grant", &body, by)? {
                return Ok(Lease {
                    id: LeaseId(number(&answer["ID"])),
                    ttl: LONGEST_TTL.min(Duration::from_secs(number(&answer["TTL"]))),
                    term,
                    sent,
                });
            }
        }
    }

    /// A leader acknowledges this without asking the others, even if they have since replaced it.
    /// So a holder counts on the result only after a later read has found its key.
    pub fn renew(&self, lease: Lease, by: Time) -> Attempt<Lease> {
        let sent = sys::now();
        let answer = self.call("lease/keepalive", &json!({"ID": lease.id.0}), by)?;
        // Renewing a lease that is gone succeeds, with no TTL.
        match number(&answer["TTL"]) {
            0 => Err(Fault::LeaseGone),
            _ => Ok(Lease { sent, ..lease }),
        }
    }

    /// Grants a lease with a random ID. A cluster's own ID would not tell it from another: all
    /// servers that are started with etcd's defaults have the same one.
    pub fn leave_mark(&self, by: Time) -> Attempt<u64> {
        let mark = sys::random() >> 1;
        self.call("lease/grant", &json!({"ID": mark, "TTL": 60}), by)?;
        Ok(mark)
    }

    /// Revokes that lease, and says whether this cluster had it.
    pub fn take_mark(&self, mark: u64, by: Time) -> Attempt<bool> {
        match self.call("lease/revoke", &json!({"ID": mark}), by) {
            Err(Fault::LeaseGone) => Ok(false),
            revoked => revoked.map(|_| true),
        }
    }

    pub fn revoke(&self, id: LeaseId, by: Time) -> Attempt<()> {
        match self.call("lease/revoke", &json!({"ID": id.0}), by) {
            Ok(_) | Err(Fault::LeaseGone) => Ok(()),
            Err(fault) => Err(fault),
        }
    }
}
