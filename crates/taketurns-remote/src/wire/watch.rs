//! Being told when keys change.

use std::io;
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Weak};

use serde_json::{Value, json};

use super::Client;
use super::client::Failure;
use super::http::Connection;
use super::json::{items, number, select, text};
use super::kv::Revision;
use crate::fault::Attempt;
use crate::sys::Time;

pub(crate) struct Event {
    pub key: String,
    pub deleted: bool,
    pub revision: Revision,
}

pub(crate) struct Watch {
    connection: Connection,
    /// It reports the changes after this one.
    pub start: Revision,
    pub member: usize,
}

/// Ends a watch from another thread.
pub(crate) struct Interrupter(Weak<TcpStream>);

impl Interrupter {
    pub fn interrupt(&self) {
        if let Some(socket) = self.0.upgrade() {
            let _ = socket.shutdown(Shutdown::Both);
        }
    }
}

impl Client {
    /// Watches `keys` from now on.
    ///
    /// It never starts in the past: etcd serves such watches only every 100 ms until they have
    /// caught up, and not at all after a compaction. The caller reads again instead.
    pub fn watch(&self, keys: &str, by: Time) -> Attempt<Watch> {
        let body = json!({"create_request": select(keys, json!({}))}).to_string();
        self.attempt(by, |member, mut connection, token, by| {
            let status = connection.post("watch", token, &body, by)?;
            let first = match status {
                200 => connection.read_line(by)?,
                _ => connection.read_body(by)?,
            };
            let answer = self.decode(status, &first)?;
            if answer["canceled"] == true {
                // Perhaps for a stale token. The read that follows finds the cause.
                return Err(Failure::Io(io::Error::other("it refused a watch")));
            }
            Ok(Watch {
                connection,
                start: number(&answer["header"]["revision"]),
                member,
            })
        })
    }
}

impl Watch {
    pub fn interrupter(&self) -> Interrupter {
        Interrupter(Arc::downgrade(self.connection.socket()))
    }

    /// The events of one or more whole revisions, or none if `by` comes first. `None` means that
    /// the watch has ended, and may have missed some.
    pub fn next(&mut self, client: &Client, by: Time) -> Option<Vec<Event>> {
        let line = match self.connection.read_line(by) {
            Err(error) if error.kind() == io::ErrorKind::TimedOut => return Some(Vec::new()),
            line => line.ok()?,
        };
        let answer = client.decode(200, &line).ok()?;
        let event = |it: &Value| Event {
            key: text(&it["kv"]["key"]),
            deleted: it["type"] == "DELETE",
            revision: number(&it["kv"]["mod_revision"]),
        };
        (answer["canceled"] != true).then(|| items(&answer["events"]).map(event).collect())
    }
}

/// Closing would not end the watch while a forked child has the socket too.
impl Drop for Watch {
    fn drop(&mut self) {
        self.interrupter().interrupt();
    }
}
