//! Names of the form `STORE://HOST:PORT[,HOST:PORT...]/NAME`, with an `s` after STORE for TLS.

use std::ffi::OsStr;
use std::fmt;
use std::net::Ipv6Addr;

use taketurns::{Error, ErrorKind, Result, remote};

/// In bytes, as for a local gate.
const LONGEST_NAME: usize = 200;

pub(crate) struct Scheme {
    /// What names and messages call the store.
    pub store: &'static str,
    /// Where a user and a password go, since a name cannot hold them.
    pub login_variables: &'static str,
}

impl Scheme {
    pub fn matches(&self, name: &OsStr) -> bool {
        let rest = name.as_encoded_bytes().strip_prefix(self.store.as_bytes());
        rest.is_some_and(|rest| rest.starts_with(b"://") || rest.starts_with(b"s://"))
    }
}

/// Where one member of the cluster listens.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Member {
    /// Without the brackets of an IPv6 address.
    pub host: String,
    pub port: u16,
}

impl Member {
    fn parse(text: &str) -> Option<Self> {
        let (host, port) = text.rsplit_once(':')?;
        let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let host = match host
            .strip_prefix('[')
            .and_then(|rest| rest.strip_suffix(']'))
        {
            Some(address) => address.parse::<Ipv6Addr>().is_ok().then_some(address)?,
            None => (!host.is_empty() && host.chars().all(is_plain)).then_some(host)?,
        };
        let port = port.parse().ok().filter(|&port| port != 0)?;
        let host = host.into();
        Some(Self { host, port })
    }
}

impl fmt::Display for Member {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            return write!(f, "[{}]:{}", self.host, self.port);
        }
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Name {
    pub given: String,
    /// As in its [`Scheme`].
    pub store: &'static str,
    pub tls: bool,
    /// Never empty.
    pub members: Vec<Member>,
    /// What follows the members.
    pub gate: String,
}

impl Name {
    pub fn parse(given: &OsStr, scheme: &Scheme) -> Result<Self> {
        let (store, variables) = (scheme.store, scheme.login_variables);
        Self::split(given, scheme).map_err(|problem| {
            let text = if given.as_encoded_bytes().contains(&b'@') {
                // The name is left out, since it may hold a password.
                format!(
                    "a name on {store} cannot hold a user or a password; write \
                     {store}://HOST:PORT/NAME, and set {variables}"
                )
            } else {
                format!(
                    "gate {given:?}: {problem}; write {store}://HOST:PORT[,HOST:PORT...]/NAME, \
                     or {store}s:// for TLS"
                )
            };
            remote::error(ErrorKind::InvalidName, text)
        })
    }

    fn split(name: &OsStr, scheme: &Scheme) -> Result<Self, String> {
        let (given, store) = (name.to_str().ok_or("the name is not UTF-8")?, scheme.store);
        let parts = given.split_once("://").filter(|_| scheme.matches(name));
        let (start, rest) = parts.ok_or_else(|| format!("this is not a name on {store}"))?;
        let (members, gate) = rest.split_once('/').unwrap_or((rest, ""));
        let member = |text| Member::parse(text).ok_or_else(|| format!("{text:?} is not HOST:PORT"));
        let members = members.split(',').map(member).collect::<Result<_, _>>()?;
        if !(1..=LONGEST_NAME).contains(&gate.len()) {
            return Err(format!("NAME must have 1 to {LONGEST_NAME} bytes"));
        }
        Ok(Self {
            given: given.into(),
            store,
            tls: start != store,
            members,
            gate: gate.into(),
        })
    }

    /// `text` gives the cause, then after a semicolon the remedy.
    pub fn error(&self, kind: ErrorKind, text: impl fmt::Display) -> Error {
        remote::error(kind, format_args!("gate {:?}: {text}", self.given))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const SCHEME: Scheme = Scheme {
        store: "etcd",
        login_variables: "VARIABLES",
    };

    #[test]
    fn a_name_lists_members_and_then_the_gate() {
        let name = Name::parse("etcds://a.example:1,[::1]:2/x/y@z".as_ref(), &SCHEME).unwrap();
        let members: Vec<_> = name.members.iter().map(Member::to_string).collect();
        assert_eq!(members, ["a.example:1", "[::1]:2"]);
        assert_eq!((name.tls, &*name.gate), (true, "x/y@z"));
    }

    #[test]
    fn bad_names_are_refused_without_repeating_a_password() {
        let long = format!("etcd://a:1/{}", "x".repeat(201));
        for name in [
            "x",
            "etcd://a:1",
            "etcd://a:1/",
            "etcd:///x",
            "etcd://a/x",
            "etcd://a:0/x",
            "etcd://a:65536/x",
            "etcd://a:1,/x",
            "etcd://a\r\nb:1/x",
            "etcd://::1:1/x",
            "etcd://me:secret@a:1/x",
            "etcd://me:secret/more@a:1/x",
            &long,
        ] {
            let error = Name::parse(name.as_ref(), &SCHEME).unwrap_err();
            assert_eq!(error.kind(), ErrorKind::InvalidName, "{name}");
            let text = error.to_string();
            assert!(!text.contains("secret") && !text.contains('\n'), "{text}");
        }
    }
}
