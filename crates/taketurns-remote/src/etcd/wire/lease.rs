//! Granting, renewing and revoking leases.

use std::time::Duration;

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::json;

use super::Client;
use super::failure::malformed;
use super::json::{Streamed, number};
use crate::fault::{Attempt, Fault};
use crate::store::{Lease, LeaseId};
use crate::sys::{self, Time};
use crate::tuning::{LONGEST_TTL, MARK_SECONDS, SHORTEST_ELECTION};

#[derive(Deserialize)]
#[serde(rename_all = "UPPERCASE")]
struct Reply {
    #[serde(deserialize_with = "number")]
    id: LeaseId,
    #[serde(default, deserialize_with = "number")]
    ttl: u64,
}

impl Client {
    /// If the answer is lost or leaves the term in doubt, a lease with no keys is left to run out.
    ///
    /// An answer names the term in which it was written, which may be later than that of the grant.
    /// It is the same if it was seen before the request was sent, or if there was no time for an
    /// election.
    pub fn grant(&self, ttl: Duration, by: Time) -> Attempt<Lease> {
        let body = json!({"TTL": ttl.as_secs()});
        self.attempt(by, |call| {
            loop {
                let (seen, sent) = (self.term(), sys::now());
                let (header, reply) = self.exchange::<Reply>(call, "lease/grant", &body)?;
                if reply.id == 0 || reply.ttl == 0 {
                    return Err(malformed("it grants no lease"));
                }
                if header.raft_term == seen || sys::now() < sent + SHORTEST_ELECTION {
                    return Ok(Lease {
                        id: reply.id,
                        ttl: LONGEST_TTL.min(Duration::from_secs(reply.ttl)),
                        term: header.raft_term,
                        sent,
                    });
                }
            }
        })
    }

    /// Grants a lease that nobody renews.
    pub fn grant_by_id(&self, id: LeaseId, by: Time) -> Attempt<()> {
        let body = json!({"ID": id, "TTL": MARK_SECONDS});
        self.call::<Reply>("lease/grant", &body, by).map(drop)
    }

    /// A leader acknowledges this without asking the others, even if they have since replaced it.
    /// So a holder counts on the result only after a later read has found its key.
    pub fn renew(&self, lease: Lease, by: Time) -> Attempt<Lease> {
        let sent = sys::now();
        let reply: Streamed<Reply> = self.call("lease/keepalive", &json!({"ID": lease.id}), by)?;
        // Renewing a lease that is gone succeeds, with no TTL.
        match reply.result.ttl {
            0 => Err(Fault::LeaseGone),
            _ => Ok(Lease { sent, ..lease }),
        }
    }

    /// Says whether there was such a lease.
    pub fn revoke(&self, id: LeaseId, by: Time) -> Attempt<bool> {
        match self.call::<IgnoredAny>("lease/revoke", &json!({"ID": id}), by) {
            Err(Fault::LeaseGone) => Ok(false),
            revoked => revoked.map(|_| true),
        }
    }
}
