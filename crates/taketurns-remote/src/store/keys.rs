//! Where a gate's keys are. All lie under `taketurns/NAME/`, and ID is a request's lease.
//!
//! | Key | Leased | Holds |
//! |---|---|---|
//! | `room/width` | no | the width, and the last one stated |
//! | `room/recovered` | no | nothing; present while a repair is owed |
//! | `room/deaths` | no | nothing; its version counts the holders that were reclaimed |
//! | `room/holder/ID` | no | a holder's request and slots; its create revision is the fence |
//! | `room/alive/ID` | yes | nothing; a holder without it is an *orphan* |
//! | `line/ID` | yes | a waiter's request; its create revision is its number; it stays during an exclusive turn |

use std::fmt::{Display, Write};

pub(crate) enum Key<'a> {
    Width,
    Recovered,
    Deaths,
    Holder(&'a str),
    Alive(&'a str),
    Waiter(&'a str),
}

pub(crate) struct Keys {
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
        self.holder("")
    }

    pub fn holder(&self, id: impl Display) -> String {
        format!("{}room/holder/{id}", self.prefix)
    }

    pub fn alive(&self, id: impl Display) -> String {
        format!("{}room/alive/{id}", self.prefix)
    }

    pub fn line(&self) -> String {
        self.waiter("")
    }

    pub fn waiter(&self, id: impl Display) -> String {
        format!("{}line/{id}", self.prefix)
    }

    pub fn parse<'a>(&self, key: &'a str) -> Option<Key<'a>> {
        Some(match key.strip_prefix(&self.prefix)?.rsplit_once('/')? {
            ("room", "width") => Key::Width,
            ("room", "recovered") => Key::Recovered,
            ("room", "deaths") => Key::Deaths,
            (_, "") => return None,
            ("room/holder", id) => Key::Holder(id),
            ("room/alive", id) => Key::Alive(id),
            ("line", id) => Key::Waiter(id),
            _ => return None,
        })
    }
}
