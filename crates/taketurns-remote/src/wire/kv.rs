//! Transactions: their conditions, their operations and their answers.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use serde_json::{Value, json};

use super::json::{items, number, select, text};
use super::{Client, LeaseId};
use crate::fault::Attempt;
use crate::sys::Time;

/// The cluster's count of changes. 0 stands for a key that does not exist.
pub(crate) type Revision = u64;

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
        let fields = json!({"target": "CREATE", "result": "GREATER", "create_revision": 0});
        Self(select(key, fields))
    }

    /// None of `keys` was created before `revision`.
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
        let fields = json!({"target": "MOD", "result": "LESS", "mod_revision": revision + 1});
        Self(select(keys, fields))
    }
}

#[derive(Clone)]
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
        let fields = json!({"value": STANDARD.encode(value), "lease": lease.map_or(0, |it| it.0)});
        Self(json!({"request_put": select(key, fields)}))
    }

    pub fn delete(keys: &str) -> Self {
        Self(json!({"request_delete_range": select(keys, json!({}))}))
    }
}

pub(crate) struct Entry {
    pub key: String,
    pub value: String,
    pub created: Revision,
    pub modified: Revision,
    /// How often it has been put.
    pub version: u64,
    pub lease: LeaseId,
}

pub(crate) struct Outcome {
    pub succeeded: bool,
    pub revision: Revision,
    /// It grows with each election.
    pub term: u64,
    /// What all the reads found, in their order.
    pub entries: Vec<Entry>,
}

impl Client {
    /// In one linearizable step: does `then` if all `conditions` hold, and else `otherwise`.
    pub fn transact(
        &self,
        conditions: impl IntoIterator<Item = Condition>,
        then: impl IntoIterator<Item = Operation>,
        otherwise: impl IntoIterator<Item = Operation>,
        by: Time,
    ) -> Attempt<Outcome> {
        let body = json!({
            "compare": Vec::from_iter(conditions.into_iter().map(|it| it.0)),
            "success": Vec::from_iter(then.into_iter().map(|it| it.0)),
            "failure": Vec::from_iter(otherwise.into_iter().map(|it| it.0)),
        });
        let answer = self.call("kv/txn", &body, by)?;
        let entry = |it: &Value| Entry {
            key: text(&it["key"]),
            value: text(&it["value"]),
            created: number(&it["create_revision"]),
            modified: number(&it["mod_revision"]),
            version: number(&it["version"]),
            lease: LeaseId(number(&it["lease"])),
        };
        let found = items(&answer["responses"]).flat_map(|it| items(&it["response_range"]["kvs"]));
        Ok(Outcome {
            succeeded: answer["succeeded"] == true,
            revision: number(&answer["header"]["revision"]),
            term: number(&answer["header"]["raft_term"]),
            entries: found.map(entry).collect(),
        })
    }

    /// Reads `keys`, as of a moment during the call.
    pub fn get(&self, keys: &str, by: Time) -> Attempt<Outcome> {
        self.transact([], [Operation::get(keys)], [], by)
    }
}
