//! Where a gate's keys are. All lie under `taketurns/NAME/`, and ID is a request's lease, as
//! etcdctl prints it.
//!
//! | Key | Leased | Holds |
//! |---|---|---|
//! | `room/width` | no | the width, and the last one stated |
//! | `room/recovered` | no | nothing; present while a repair is owed |
//! | `room/deaths` | no | nothing; its version counts the holders that were reclaimed |
//! | `room/holder/ID` | no | a holder's request and slots; its create revision is the fence |
//! | `room/alive/ID` | yes | nothing; a holder without it is an *orphan* |
//! | `line/ID` | yes | a waiter's request; its create revision is its number; it stays during an exclusive turn |

use std::fmt::Write;

use crate::store::LeaseId;

pub(super) enum Key {
    Width,
    Recovered,
    Deaths,
    Holder(LeaseId),
    Alive(LeaseId),
    Waiter(LeaseId),
}

pub(super) struct Keys {
    prefix: String,
}

impl Keys {
    /// Escapes slashes, so that no gate's keys lie among another's, and whatever would not print.
    pub fn new(gate: &str) -> Self {
        let mut prefix = String::from("taketurns/");
        for c in gate.chars() {
            if c == '/' || c == '%' || c.is_control() {
                for byte in c.encode_utf8(&mut [0; 4]).bytes() {
                    let _ = write!(prefix, "%{byte:02X}");
                }
            } else {
                prefix.push(c);
            }
        }
        prefix.push('/');
        Self { prefix }
    }

    pub fn all(&self) -> &str {
        &self.prefix
    }

    pub fn room(&self) -> String {
        format!("{}room/", self.prefix)
    }

    pub fn width(&self) -> String {
        format!("{}room/width", self.prefix)
    }

    pub fn recovered(&self) -> String {
        format!("{}room/recovered", self.prefix)
    }

    pub fn deaths(&self) -> String {
        format!("{}room/deaths", self.prefix)
    }

    pub fn holders(&self) -> String {
        format!("{}room/holder/", self.prefix)
    }

    pub fn holder(&self, id: LeaseId) -> String {
        format!("{}room/holder/{id:016x}", self.prefix)
    }

    pub fn alive(&self, id: LeaseId) -> String {
        format!("{}room/alive/{id:016x}", self.prefix)
    }

    pub fn line(&self) -> String {
        format!("{}line/", self.prefix)
    }

    pub fn waiter(&self, id: LeaseId) -> String {
        format!("{}line/{id:016x}", self.prefix)
    }

    pub fn parse(&self, key: &str) -> Option<Key> {
        Some(match key.strip_prefix(&self.prefix)?.rsplit_once('/')? {
            ("room", "width") => Key::Width,
            ("room", "recovered") => Key::Recovered,
            ("room", "deaths") => Key::Deaths,
            ("room/holder", id) => Key::Holder(parse_id(id)?),
            ("room/alive", id) => Key::Alive(parse_id(id)?),
            ("line", id) => Key::Waiter(parse_id(id)?),
            _ => return None,
        })
    }
}

fn parse_id(text: &str) -> Option<LeaseId> {
    let id = LeaseId::from_str_radix(text, 16).ok()?;
    (format!("{id:016x}") == text).then_some(id)
}
