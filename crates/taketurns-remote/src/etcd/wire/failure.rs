//! Why an exchange with one member failed, and the remedy.

use std::fmt::Display;
use std::io;

use serde::Deserialize;
use taketurns::ErrorKind;

use crate::fault::Fault;

// The gRPC status codes that need telling apart.
const INVALID_ARGUMENT: u32 = 3;
const PERMISSION_DENIED: u32 = 7;
pub(super) const UNAVAILABLE: u32 = 14;
const UNAUTHENTICATED: u32 = 16;

pub(super) enum Failure {
    Io(io::Error),
    /// No answer in time, with the words for that.
    Silence(&'static str),
    Etcd(Complaint),
    /// The other end is not what the name says. The text has the cause and the remedy.
    Mismatch(String),
}

/// An error of etcd's own, or of its gateway.
#[derive(Deserialize)]
pub(super) struct Complaint {
    #[serde(alias = "grpc_code")]
    pub code: u32,
    pub message: String,
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        let text = printable(&error.to_string());
        let is_tls = (error.get_ref()).is_some_and(|inner| inner.is::<rustls::Error>());
        match error.kind() {
            io::ErrorKind::TimedOut => Self::Silence("no answer in time"),
            // rustls has no name of its own for this error.
            _ if is_tls && text.contains("CaUsedAsEndEntity") => Self::Mismatch(
                "TLS failed, since its certificate is marked as an authority's; \
                 give it one with basicConstraints=CA:FALSE, which may be self-signed"
                    .into(),
            ),
            _ if is_tls => Self::Mismatch(format!(
                "TLS failed ({text}); check ETCDCTL_CACERT, ETCDCTL_CERT and ETCDCTL_KEY, \
                 or write etcd:// if it has no TLS"
            )),
            io::ErrorKind::InvalidData => Self::Mismatch(text),
            _ => Self::Io(error),
        }
    }
}

impl Failure {
    /// A watch comes straight after a read that was answered.
    pub fn of_watch(self) -> Self {
        match self {
            Self::Silence(_) => Self::Silence(
                "it answered a read, but not a watch; if there is a proxy in between, stop it \
                 from buffering replies, as with nginx's `proxy_buffering off`",
            ),
            other => other,
        }
    }

    /// Says why the member is unavailable. What a dying etcd does, one that is set up wrongly does
    /// too, so that is suggested if it has never answered.
    pub fn reason(&self, has_answered: bool, has_tls: bool) -> String {
        use io::ErrorKind::{ConnectionReset, UnexpectedEof};
        match self {
            Self::Io(error)
                if !has_answered && matches!(error.kind(), UnexpectedEof | ConnectionReset) =>
            {
                let (with, scheme) = if has_tls { ("without", "etcds") } else { ("with", "etcd") };
                format!(
                    "it closed the connection, as it would if it runs {with} TLS and the name \
                     says {scheme}://"
                )
            }
            Self::Io(error) => error.to_string(),
            Self::Silence(text) => (*text).into(),
            Self::Mismatch(text) => text.clone(),
            Self::Etcd(Complaint { code, message }) => match message.strip_prefix("etcdserver: ") {
                Some("no leader") => "it has no leader, so there is no quorum".into(),
                None if *code == UNAVAILABLE && has_tls && !has_answered => {
                    "its JSON gateway cannot connect to it; the gateway does that with the server's \
                     own certificate, so give that one the extended key usage clientAuth too, from \
                     an authority in --trusted-ca-file"
                        .into()
                }
                text => printable(text.unwrap_or(message)),
            },
        }
    }
}

impl Complaint {
    pub fn wants_login(&self) -> bool {
        self.code == UNAUTHENTICATED
            || self.message.contains("user name is empty")
            || self.message.contains("revision of auth store is old")
    }

    /// What it means, unless another attempt may do better.
    pub fn refusal(&self, has_login: bool) -> Option<Fault> {
        let (code, text) = (self.code, self.message.trim_start_matches("etcdserver: "));
        let (kind, remedy) = if text.contains("lease not found") {
            return Some(Fault::LeaseGone);
        } else if self.wants_login() && has_login {
            return None;
        } else if self.wants_login()
            || text.contains("authentication failed")
            || (code == PERMISSION_DENIED && !has_login)
        {
            let remedy = "set ETCDCTL_USER and ETCDCTL_PASSWORD to an account of that cluster";
            (ErrorKind::PermissionDenied, remedy)
        } else if code == PERMISSION_DENIED {
            let remedy = "give ETCDCTL_USER a role that may read and write the prefix taketurns/";
            (ErrorKind::PermissionDenied, remedy)
        } else if text.contains("database space exceeded") {
            let remedy = "compact and defragment it, then run `etcdctl alarm disarm`";
            (ErrorKind::NoSpace, remedy)
        } else if code == INVALID_ARGUMENT {
            (ErrorKind::Io, "check that it is etcd 3.4 or later")
        } else {
            return None;
        };
        let text = format!("etcd says \"{}\"; {remedy}", printable(text));
        Some(Fault::refused(kind, text))
    }
}

pub(super) fn malformed(problem: impl Display) -> Failure {
    Failure::Mismatch(format!(
        "its reply is malformed ({}); check that it is etcd 3.4 or later, and that no proxy \
         changes its replies",
        printable(&problem.to_string())
    ))
}

/// Explains a reply with a status other than 200. It repeats nothing of the body, which could be
/// the answer to a login.
pub(super) fn of_status(status: u16, body: &[u8]) -> Failure {
    let names_common_name = body.windows(10).any(|word| word == b"CommonName");
    Failure::Mismatch(match status {
        500.. => return io::Error::other(format!("HTTP status {status}")).into(),
        421 => "it does not accept this host name; name it as its --host-whitelist does, add this \
                name there, or use TLS"
            .into(),
        404 => "it has no JSON gateway (HTTP status 404); name the members' own client ports, \
                since `etcd grpc-proxy` has none, and run them with --enable-grpc-gateway"
            .into(),
        _ if names_common_name => {
            "with authentication on, etcd's JSON gateway refuses a client certificate that \
             has a common name; use one without, and set ETCDCTL_USER and ETCDCTL_PASSWORD"
                .into()
        }
        _ => format!(
            "HTTP status {status} is not an answer of etcd's JSON gateway; check the port and \
             the scheme"
        ),
    })
}

/// The start of a server's words, safe to print.
fn printable(text: &str) -> String {
    let escape = |c: char| match c {
        ' '..='~' => c.to_string(),
        _ => c.escape_default().to_string(),
    };
    text.chars().take(200).map(escape).collect()
}
