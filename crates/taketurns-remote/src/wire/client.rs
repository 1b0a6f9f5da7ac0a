//! One attempt at a request: choosing the member, logging in, and telling failures apart.

use std::io;
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::time::Duration;

use serde_json::{Value, json};
use taketurns::{ErrorKind, Result};

use super::credentials::Credentials;
use super::http::Connection;
use super::json::number;
use crate::fault::{Attempt, Fault};
use crate::name::{Member, Name};
use crate::sys::{self, Time};
use crate::tuning::{
    ATTEMPTS_PER_TTL, IDLE_CONNECTIONS, LONGEST_ATTEMPT, LONGEST_IDLE, MOST_DOUBLINGS,
    SHORTEST_ATTEMPT, SHORTEST_ELECTION,
};

// The gRPC status codes that need telling apart.
const INVALID_ARGUMENT: u64 = 3;
const PERMISSION_DENIED: u64 = 7;
const UNAUTHENTICATED: u64 = 16;

struct Idle {
    connection: Connection,
    member: usize,
    /// A forked child must not speak on its parent's connection.
    pid: u32,
    since: Time,
}

/// The locks here are only ever tried, since a forked child may find one held for ever. The atomics
/// publish no other data.
pub(crate) struct Client {
    members: Vec<Member>,
    credentials: Credentials,
    attempt_time: Duration,
    /// The member that gets the next attempt.
    current: AtomicUsize,
    /// Attempts that have timed out since the last success.
    timeouts: AtomicUsize,
    /// Attempts in a row that met something other than the etcd that was expected.
    mismatches: AtomicUsize,
    /// The cluster that answered first, or 0.
    cluster: AtomicU64,
    /// The election term of the latest answer, or 0.
    term: AtomicU64,
    idle: Mutex<Vec<Idle>>,
    /// Empty if the cluster wants none.
    token: Mutex<Option<String>>,
}

/// Why an exchange with one member failed.
pub(super) enum Failure {
    Io(io::Error),
    /// etcd's own error, with its gRPC code.
    Etcd(u64, String),
    /// The other end is not what the name says. The text has the cause and the remedy.
    Mismatch(String),
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl Client {
    /// Reads the credentials, and sends nothing.
    pub fn new(name: &Name, ttl: Duration) -> Result<Self> {
        let credentials = Credentials::from_environment(name.tls)
            .map_err(|text| name.error(ErrorKind::InvalidInput, text))?;
        Ok(Self {
            members: name.members.clone(),
            credentials,
            attempt_time: (ttl / ATTEMPTS_PER_TTL).clamp(SHORTEST_ATTEMPT, LONGEST_ATTEMPT),
            current: AtomicUsize::new(0),
            timeouts: AtomicUsize::new(0),
            mismatches: AtomicUsize::new(0),
            cluster: AtomicU64::new(0),
            term: AtomicU64::new(0),
            idle: Mutex::default(),
            token: Mutex::default(),
        })
    }

    /// The index of the member that gets the next attempt.
    pub fn member(&self) -> usize {
        self.current.load(Relaxed)
    }

    /// Sends `body` to one member, and returns its answer.
    pub fn call(&self, path: &str, body: &Value, by: Time) -> Attempt<Value> {
        Ok(self.call_in_term(path, body, by)?.0)
    }

    /// As [`Self::call`], with the election term in which the request took effect, if that is known.
    ///
    /// An answer names the term in which it was written, which may be a later one. It is the same
    /// if it was seen before the request was sent, or if there was no time for an election.
    pub(super) fn call_in_term(
        &self,
        path: &str,
        body: &Value,
        by: Time,
    ) -> Attempt<(Value, Option<u64>)> {
        self.attempt(by, |member, mut connection, token, by| {
            let (seen, quick_until) = (self.term.load(Relaxed), sys::after(SHORTEST_ELECTION));
            let answer = self.exchange(&mut connection, path, token, body, by);
            self.keep(member, connection);
            let answer = answer?;
            let term = number(&answer["header"]["raft_term"]);
            let is_known = term == seen || sys::now() < quick_until;
            Ok((answer, is_known.then_some(term)))
        })
    }

    /// Runs `work` on a connection to the current member, with a token and a deadline. If the
    /// member is to blame for a failure, the next attempt goes to another.
    pub(super) fn attempt<T>(
        &self,
        by: Time,
        work: impl FnOnce(usize, Connection, &str, Time) -> Result<T, Failure>,
    ) -> Attempt<T> {
        let member = self.member();
        let doublings = MOST_DOUBLINGS.min(self.timeouts.load(Relaxed) / self.members.len());
        let deadline = || by.min(sys::after(self.attempt_time * (1 << doublings)));
        let outcome = self.connect(member, deadline()).and_then(|mut connection| {
            let token = self.log_in(&mut connection, deadline())?;
            work(member, connection, &token, deadline())
        });
        let value = outcome.map_err(|failure| self.classify(member, failure))?;
        self.timeouts.store(0, Relaxed);
        self.mismatches.store(0, Relaxed);
        Ok(value)
    }

    fn connect(&self, member: usize, by: Time) -> Result<Connection, Failure> {
        if let Ok(mut idle) = self.idle.try_lock() {
            let (pid, now) = (std::process::id(), sys::now());
            idle.retain(|it| it.member == member && it.pid == pid && now < it.since + LONGEST_IDLE);
            if let Some(idle) = idle.pop() {
                return Ok(idle.connection);
            }
        }
        let tls = self.credentials.tls.as_ref();
        Ok(Connection::open(&self.members[member], tls, by)?)
    }

    fn keep(&self, member: usize, connection: Connection) {
        let Ok(mut idle) = self.idle.try_lock() else {
            return;
        };
        if connection.is_reusable() && idle.len() < IDLE_CONNECTIONS {
            idle.push(Idle {
                connection,
                member,
                pid: std::process::id(),
                since: sys::now(),
            });
        }
    }

    fn log_in(&self, connection: &mut Connection, by: Time) -> Result<String, Failure> {
        let Some(login) = &self.credentials.login else {
            return Ok(String::new());
        };
        if let Some(token) = self.token.try_lock().ok().and_then(|it| it.clone()) {
            return Ok(token);
        }
        let body = json!({"name": login.user, "password": login.password});
        let token = match self.exchange(connection, "auth/authenticate", "", &body, by) {
            Ok(answer) => answer["token"].as_str().unwrap_or("").to_owned(),
            Err(Failure::Etcd(_, text)) if text.contains("is not enabled") => String::new(),
            Err(failure) => return Err(failure),
        };
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(not_etcd(200, b"a token that is not text"));
        }
        self.set_token(Some(token.clone()));
        Ok(token)
    }

    fn set_token(&self, token: Option<String>) {
        if let Ok(mut kept) = self.token.try_lock() {
            *kept = token;
        }
    }

    fn exchange(
        &self,
        connection: &mut Connection,
        path: &str,
        token: &str,
        body: &Value,
        by: Time,
    ) -> Result<Value, Failure> {
        let status = connection.post(path, token, &body.to_string(), by)?;
        self.decode(status, &connection.read_body(by)?)
    }

    /// Unwraps a reply, or one message of a stream.
    pub(super) fn decode(&self, status: u16, body: &[u8]) -> Result<Value, Failure> {
        let mut messages = serde_json::Deserializer::from_slice(body).into_iter::<Value>();
        let Some(Ok(mut answer @ Value::Object(_))) = messages.next() else {
            return Err(not_etcd(status, body));
        };
        let error = match &answer["error"] {
            error @ Value::Object(_) => error,
            _ => &answer,
        };
        if let Some(text) = error["message"].as_str() {
            let code = number(&error["code"]).max(number(&error["grpc_code"]));
            let text = text.strip_prefix("etcdserver: ").unwrap_or(text);
            return Err(Failure::Etcd(code, printable(text)));
        }
        if let Some(result) = answer.get_mut("result") {
            answer = result.take();
        }
        let cluster = number(&answer["header"]["cluster_id"]);
        if status != 200 || cluster == 0 {
            // Without the body, which could be the answer to a login.
            return Err(not_etcd(status, b""));
        }
        match self.cluster.compare_exchange(0, cluster, Relaxed, Relaxed) {
            Err(first) if first != cluster => Err(Failure::Mismatch(
                "it belongs to another cluster than the member that answered before; \
                 list the members of one cluster"
                    .into(),
            )),
            _ => {
                self.term
                    .store(number(&answer["header"]["raft_term"]), Relaxed);
                Ok(answer)
            }
        }
    }

    fn classify(&self, member: usize, failure: Failure) -> Fault {
        let mismatches = self.mismatches.swap(0, Relaxed) + 1;
        let address = self.members[member].to_string();
        let reason = match self.explain(failure) {
            Failure::Etcd(code, text) => match self.refusal(code, &text) {
                Some(fault) => return fault,
                None if text == "no leader" => "it has no leader, so there is no quorum".into(),
                None => text,
            },
            // One member with a bad certificate is an outage. All of them are a mistake.
            Failure::Mismatch(text) if mismatches >= self.members.len() => {
                return Fault::refused(ErrorKind::Io, format_args!("{address}: {text}"));
            }
            Failure::Mismatch(text) => {
                self.mismatches.store(mismatches, Relaxed);
                text
            }
            Failure::Io(error) if error.kind() == io::ErrorKind::TimedOut => {
                self.timeouts.fetch_add(1, Relaxed);
                "no answer in time".into()
            }
            Failure::Io(error) => error.to_string(),
        };
        let next = (member + 1) % self.members.len();
        let _ = (self.current).compare_exchange(member, next, Relaxed, Relaxed);
        // Whatever broke this connection has probably broken the others.
        if let Ok(mut idle) = self.idle.try_lock() {
            idle.clear();
        }
        let member = address;
        Fault::Unavailable { member, reason }
    }

    /// Adds the remedy to a failure that comes from the wrong scheme or certificates.
    fn explain(&self, failure: Failure) -> Failure {
        let Failure::Io(error) = &failure else {
            return failure;
        };
        match (error.kind(), self.credentials.tls.is_some()) {
            (io::ErrorKind::InvalidData, true) => Failure::Mismatch(format!(
                "TLS failed ({}); check ETCDCTL_CACERT, ETCDCTL_CERT and ETCDCTL_KEY, \
                 or write etcd:// if it has no TLS",
                printable(&error.to_string())
            )),
            (io::ErrorKind::InvalidData, false) => Failure::Mismatch(format!(
                "{error}; check the port, or write etcds:// if it has TLS"
            )),
            // This is all that etcd does about the wrong scheme, and also what a dying one does.
            (io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset, tls)
                if self.cluster.load(Relaxed) == 0 =>
            {
                let hint = match tls {
                    true => "without TLS and the name says etcds://",
                    false => "with TLS and the name says etcd://",
                };
                let text = format!("it closed the connection, as it would if it runs {hint}");
                Failure::Io(io::Error::other(text))
            }
            _ => failure,
        }
    }

    /// What an error of etcd's means, unless another attempt may do better.
    fn refusal(&self, code: u64, text: &str) -> Option<Fault> {
        let is_stale_token = code == UNAUTHENTICATED
            || text.contains("user name is empty")
            || text.contains("revision of auth store is old");
        let (kind, remedy) = if text.contains("lease not found") {
            return Some(Fault::LeaseGone);
        } else if is_stale_token && self.credentials.login.is_some() {
            self.set_token(None);
            return None;
        } else if is_stale_token
            || text.contains("authentication failed")
            || (code == PERMISSION_DENIED && self.credentials.login.is_none())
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
        let text = format!("etcd says \"{text}\"; {remedy}");
        Some(Fault::refused(kind, text))
    }
}

fn not_etcd(status: u16, body: &[u8]) -> Failure {
    let said = printable(String::from_utf8_lossy(body).trim());
    if status >= 500 {
        return io::Error::other(format!("HTTP status {status}")).into();
    }
    Failure::Mismatch(match said.contains("CommonName") {
        true => "with authentication on, etcd's JSON gateway refuses a client certificate that \
                 has a common name; use one without, and set ETCDCTL_USER and ETCDCTL_PASSWORD"
            .into(),
        false => format!(
            "HTTP status {status} is not an answer of etcd's JSON gateway; check the port and \
             the scheme, and that it runs with --enable-grpc-gateway"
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
