//! Transactions: their conditions, their operations and their answers.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use super::Client;
use super::failure::malformed;
use super::json::{number, select, text};
use crate::fault::Attempt;
use crate::store::LeaseId;
use crate::sys::Time;

/// The cluster's count of changes. 0 stands for a key that does not exist.
pub(crate) type Revision = u64;

#[derive(Serialize)]
pub(crate) struct Condition(Value);

impl Condition {
    pub fn absent(keys: &str) -> Self {
        Self::created_at(keys, 0)
    }

    pub fn created_at(keys: &str, revision: Revision) -> Self {
        let fields = json!({"target": "CREATE", "result": "EQUAL", "create_revision": revision});
        Self(select(keys, fields))
    }

    pub fn present(key: &str) -> Self {
        Self::created_from(key, 1)
    }

    /// There are such `keys`, and none was created before `revision`.
    pub fn created_from(keys: &str, revision: Revision) -> Self {
        let before = revision.saturating_sub(1);
        let fields = json!({"target": "CREATE", "result": "GREATER", "create_revision": before});
        Self(select(keys, fields))
    }

    pub fn modified_at(key: &str, revision: Revision) -> Self {
        let fields = json!({"target": "MOD", "result": "EQUAL", "mod_revision": revision});
        Self(select(key, fields))
    }

    /// Nothing was put after `revision`. This does not notice a deletion.
    pub fn no_put_since(keys: &str, revision: Revision) -> Self {
        let next = revision.saturating_add(1);
        let fields = json!({"target": "MOD", "result": "LESS", "mod_revision": next});
        Self(select(keys, fields))
    }
}

#[derive(Serialize)]
pub(crate) struct Operation(Value);

impl Operation {
    pub fn get(keys: &str) -> Self {
        Self(json!({"request_range": select(keys, json!({}))}))
    }

    /// The `count` keys that were created last, latest first, up to the revision `newest` if given.
    pub fn get_latest(keys: &str, count: u32, newest: Option<Revision>) -> Self {
        let fields = json!({
            "sort_target": "CREATE",
            "sort_order": "DESCEND",
            "limit": count,
            "max_create_revision": newest.unwrap_or(0),
        });
        Self(json!({"request_range": select(keys, fields)}))
    }

    pub fn put(key: &str, value: &str, lease: Option<LeaseId>) -> Self {
        let fields = json!({"value": BASE64_STANDARD.encode(value), "lease": lease.unwrap_or(0)});
        Self(json!({"request_put": select(key, fields)}))
    }

    pub fn delete(keys: &str) -> Self {
        Self(json!({"request_delete_range": select(keys, json!({}))}))
    }
}

#[derive(Deserialize)]
pub(crate) struct Entry {
    #[serde(deserialize_with = "text")]
    pub key: String,
    #[serde(default, deserialize_with = "text")]
    pub value: String,
    #[serde(rename = "create_revision", deserialize_with = "number")]
    pub created: Revision,
    #[serde(rename = "mod_revision", deserialize_with = "number")]
    pub modified: Revision,
    /// How often it has been put.
    #[serde(deserialize_with = "number")]
    pub version: u64,
    #[serde(default, deserialize_with = "number")]
    pub lease: LeaseId,
}

#[derive(Deserialize)]
struct Reply {
    #[serde(default)]
    succeeded: bool,
    #[serde(default)]
    responses: Vec<Response>,
}

#[derive(Deserialize)]
enum Response {
    #[serde(rename = "response_range")]
    Range {
        #[serde(default)]
        kvs: Vec<Entry>,
    },
    #[serde(rename = "response_put", alias = "response_delete_range")]
    Write {},
}

pub(crate) struct Outcome {
    pub succeeded: bool,
    pub revision: Revision,
    pub term: u64,
    /// What all the reads found, in their order.
    pub entries: Vec<Entry>,
}

impl Client {
    /// In one linearizable step: does `then` if all `conditions` hold, and else `otherwise`.
    pub fn transact(
        &self,
        conditions: &[Condition],
        then: &[Operation],
        otherwise: &[Operation],
        by: Time,
    ) -> Attempt<Outcome> {
        let body = json!({"compare": conditions, "success": then, "failure": otherwise});
        self.attempt(by, |call| {
            let (header, reply) = self.exchange::<Reply>(call, "kv/txn", &body)?;
            let done = if reply.succeeded { then } else { otherwise };
            if reply.responses.len() != done.len() || (conditions.is_empty() && !reply.succeeded) {
                return Err(malformed("it does not answer each operation"));
            }
            let entries = (reply.responses.into_iter()).flat_map(|response| match response {
                Response::Range { kvs } => kvs,
                Response::Write {} => Vec::new(),
            });
            Ok(Outcome {
                succeeded: reply.succeeded,
                revision: header.revision,
                term: header.raft_term,
                entries: entries.collect(),
            })
        })
    }

    /// Does `then` if all `conditions` hold, and says whether they did.
    pub fn apply(&self, conditions: &[Condition], then: &[Operation], by: Time) -> Attempt<bool> {
        Ok(self.transact(conditions, then, &[], by)?.succeeded)
    }

    /// Reads `keys`, as of a moment during the call.
    pub fn get(&self, keys: &str, by: Time) -> Attempt<Outcome> {
        self.transact(&[], &[Operation::get(keys)], &[], by)
    }
}
