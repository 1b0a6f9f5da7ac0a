//! Being told when keys change.

use std::io;

use serde::Deserialize;
use serde_json::json;

use super::client::{Call, Client};
use super::failure::Failure;
use super::http::Connection;
use super::json::{Streamed, number, select, text};
use super::kv::Revision;
use crate::fault::Attempt;
use crate::store::Interrupter;
use crate::sys::Time;

#[derive(Deserialize)]
struct Reply {
    #[serde(default)]
    canceled: bool,
    #[serde(default)]
    events: Vec<Event>,
}

#[derive(Deserialize)]
pub(crate) struct Event {
    #[serde(default, rename = "type")]
    kind: Kind,
    pub kv: Changed,
}

#[derive(Default, PartialEq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
enum Kind {
    #[default]
    Put,
    Delete,
}

#[derive(Deserialize)]
pub(crate) struct Changed {
    #[serde(deserialize_with = "text")]
    pub key: String,
    #[serde(rename = "mod_revision", deserialize_with = "number")]
    pub modified: Revision,
}

impl Event {
    pub fn is_deletion(&self) -> bool {
        self.kind == Kind::Delete
    }
}

pub(crate) struct Watch {
    connection: Connection,
    /// It reports the changes after this one.
    pub start: Revision,
    pub member: usize,
}

impl Client {
    /// Watches `keys` from now on.
    ///
    /// It never starts in the past: etcd serves such watches only every 100 ms until they have
    /// caught up, and not at all after a compaction. The caller reads again instead.
    pub fn watch(&self, keys: &str, by: Time) -> Attempt<Watch> {
        let body = json!({"create_request": select(keys, json!({}))});
        let begin = |call: &Call| -> Result<Watch, Failure> {
            let (mut connection, status) = self.post(call, "watch", &body)?;
            let first = match status {
                200 => connection.read_line(call.deadline())?,
                _ => connection.read_body()?,
            };
            let (header, reply) = self.decode::<Streamed<Reply>>(call.member, status, &first)?;
            if reply.result.canceled {
                // Perhaps for a stale token. The read that follows finds the cause.
                return Err(io::Error::other("it refused a watch").into());
            }
            Ok(Watch {
                connection,
                start: header.revision,
                member: call.member,
            })
        };
        self.attempt(by, |call| begin(call).map_err(Failure::of_watch))
    }
}

impl Watch {
    pub fn interrupter(&self) -> Interrupter {
        self.connection.interrupter()
    }

    /// The events of one or more whole revisions, or none if `by` comes first. `None` means that
    /// the watch has ended, and may have missed some.
    pub fn next(&mut self, client: &Client, by: Time) -> Option<Vec<Event>> {
        if !self.connection.has_more(by).ok()? {
            return Some(Vec::new());
        }
        let line = self.connection.read_line(by).ok()?;
        let (_, reply) = (client.decode::<Streamed<Reply>>(self.member, 200, &line)).ok()?;
        (!reply.result.canceled).then_some(reply.result.events)
    }
}

/// Closing would not end the watch while a forked child has the socket too.
impl Drop for Watch {
    fn drop(&mut self) {
        self.interrupter()();
    }
}
