//! One attempt at a request: choosing the member, timing it, logging in, and reading the reply.

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Mutex, MutexGuard};
use std::time::Duration;
use std::{io, thread};

use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};
use taketurns::{ErrorKind, Gate, Request, Result, Turn};

use super::credentials::{Credentials, Login};
use super::failure::{self, Complaint, Failure, UNAVAILABLE, malformed};
use super::http::Connection;
use super::json::Header;
use crate::fault::{Attempt, Fault};
use crate::name::{Member, Name};
use crate::sys::{self, Time};
use crate::tuning::{
    ATTEMPTS_PER_TTL, FIRST_POLL, IDLE_CONNECTIONS, LOGIN_TIME, LOGINS_AT_ONCE, LONGEST_ATTEMPT,
    LONGEST_IDLE, MOST_DOUBLINGS, QUICK_ATTEMPT, SHORTEST_ATTEMPT, STALLED_LOGIN,
};

struct Idle {
    connection: Connection,
    member: usize,
    /// A forked child must not speak on its parent's connection.
    pid: u32,
    since: Time,
}

/// The locks here are only ever tried, since a forked child may find one held for ever. The atomics
/// publish no other data.
#[derive(Default)]
pub(crate) struct Client {
    members: Vec<Member>,
    credentials: Credentials,
    attempt_time: Duration,
    /// The process that made it.
    pid: u32,
    /// The member that gets the next attempt.
    current: AtomicUsize,
    /// Attempts that have timed out since the last success.
    timeouts: AtomicUsize,
    /// How long the last success took, in milliseconds.
    latency: AtomicU64,
    /// Attempts in a row that met something other than the etcd that was expected.
    mismatches: AtomicUsize,
    /// The ID of the cluster, or 0 before the first answer.
    cluster: AtomicU64,
    /// The ID of the cluster that each member last answered for, or 0.
    clusters: Vec<AtomicU64>,
    /// The election term of the latest answer, or 0.
    term: AtomicU64,
    idle: Mutex<Vec<Idle>>,
    /// Empty if the cluster wants none. It is locked during a login, so that threads share one.
    token: Mutex<Option<String>>,
}

/// Where an attempt goes, and how long it has.
#[derive(Clone, Copy)]
pub(super) struct Call<'a> {
    pub member: usize,
    token: &'a str,
    /// For connecting, and again for each exchange.
    time: Duration,
    by: Time,
}

impl Call<'_> {
    pub fn deadline(&self) -> Time {
        self.by.min(sys::after(self.time))
    }
}

impl Client {
    /// Reads the credentials, and sends nothing.
    pub fn new(name: &Name, ttl: Duration) -> Result<Self> {
        Ok(Self {
            members: name.members.clone(),
            credentials: Credentials::from_environment(name.tls)
                .map_err(|text| name.error(ErrorKind::InvalidInput, text))?,
            attempt_time: (ttl / ATTEMPTS_PER_TTL).clamp(SHORTEST_ATTEMPT, LONGEST_ATTEMPT),
            pid: std::process::id(),
            clusters: name.members.iter().map(|_| 0.into()).collect(),
            ..Self::default()
        })
    }

    /// The index of the member that gets the next attempt.
    pub fn member(&self) -> usize {
        self.current.load(Relaxed)
    }

    pub fn term(&self) -> u64 {
        self.term.load(Relaxed)
    }

    /// Sends `body` to one member, and returns its answer.
    pub fn call<T: DeserializeOwned>(&self, path: &str, body: &Value, by: Time) -> Attempt<T> {
        self.attempt(by, |call| Ok(self.exchange(call, path, body)?.1))
    }

    /// Runs `work` with the current member and a token. If the member is to blame for a failure,
    /// the next attempt goes to another.
    pub(super) fn attempt<T>(
        &self,
        by: Time,
        work: impl FnOnce(&Call) -> Result<T, Failure>,
    ) -> Attempt<T> {
        let mut call = Call {
            member: self.member(),
            token: "",
            time: self.time_for_attempt(),
            by,
        };
        let token = (self.token(call)).map_err(|failure| self.classify(call, failure))?;
        call.token = &token;
        let began = sys::now();
        let value = work(&call).map_err(|failure| self.classify(call, failure))?;
        (self.latency).store((sys::now() - began).as_millis() as u64, Relaxed);
        self.timeouts.store(0, Relaxed);
        self.mismatches.store(0, Relaxed);
        Ok(value)
    }

    /// Short while another member remains to be tried, so that a stopped one costs little. Longer
    /// when all have been too slow, or the last answer was, so that a busy cluster is not asked twice.
    fn time_for_attempt(&self) -> Duration {
        let (timeouts, members) = (self.timeouts.load(Relaxed), self.members.len());
        let usual = 4 * Duration::from_millis(self.latency.load(Relaxed));
        let least = if timeouts + 1 < members {
            QUICK_ATTEMPT
        } else {
            self.attempt_time * (1 << MOST_DOUBLINGS.min(timeouts / members))
        };
        least.max(usual.min(2 * self.attempt_time))
    }

    /// Sends a request, and returns the connection with the status of the reply.
    pub(super) fn post(
        &self,
        call: &Call,
        path: &str,
        body: &Value,
    ) -> io::Result<(Connection, u16)> {
        let idle = self.idle.try_lock().ok().and_then(|mut all| {
            let (pid, now) = (std::process::id(), sys::now());
            all.retain(|idle| {
                idle.member == call.member && idle.pid == pid && now < idle.since + LONGEST_IDLE
            });
            all.pop()
        });
        let (member, tls) = (&self.members[call.member], self.credentials.tls.as_ref());
        let mut connection = match idle {
            Some(idle) => idle.connection,
            None => Connection::open(member, tls, call.deadline())?,
        };
        let status = connection.post(path, call.token, &body.to_string(), call.deadline())?;
        Ok((connection, status))
    }

    pub(super) fn exchange<T: DeserializeOwned>(
        &self,
        call: &Call,
        path: &str,
        body: &Value,
    ) -> Result<(Header, T), Failure> {
        let (mut connection, status) = self.post(call, path, body)?;
        let reply = connection.read_body()?;
        if let Ok(mut idle) = self.idle.try_lock() {
            if connection.is_reusable() && idle.len() < IDLE_CONNECTIONS {
                idle.push(Idle {
                    connection,
                    member: call.member,
                    pid: std::process::id(),
                    since: sys::now(),
                });
            }
        }
        self.decode(call.member, status, &reply)
    }

    /// Reads a reply, or one message of a stream.
    pub(super) fn decode<T: DeserializeOwned>(
        &self,
        member: usize,
        status: u16,
        body: &[u8],
    ) -> Result<(Header, T), Failure> {
        #[derive(Deserialize)]
        struct Envelope {
            header: Option<Header>,
            result: Option<Box<Envelope>>,
        }
        #[derive(Deserialize)]
        struct StreamError {
            error: Complaint,
        }
        let header = parse::<Envelope>(body).and_then(|outer| {
            let header = outer.result.map_or(outer.header, |inner| inner.header);
            header.ok_or_else(|| malformed("it has no header"))
        });
        if header.is_err() || status != 200 {
            let streamed = |_| parse(body).map(|StreamError { error }| error);
            if let Ok(complaint) = parse(body).or_else(streamed) {
                return Err(Failure::Etcd(complaint));
            }
            if status != 200 {
                return Err(failure::of_status(status, body));
            }
        }
        let header = header?;
        self.check_cluster(member, header.cluster_id)?;
        self.term.store(header.raft_term, Relaxed);
        Ok((header, parse(body)?))
    }

    /// The first answer fixes the cluster. A restore from a backup may give it a new ID, which is
    /// accepted from a member that had answered with the old one.
    fn check_cluster(&self, member: usize, id: u64) -> Result<(), Failure> {
        let before = self.clusters[member].swap(id, Relaxed);
        for replaced in [0, before] {
            let _ = (self.cluster).compare_exchange(replaced, id, Relaxed, Relaxed);
        }
        if self.cluster.load(Relaxed) == id {
            return Ok(());
        }
        let text = "it belongs to another cluster than the member that answered before; \
                    list the members of one cluster";
        Err(Failure::Mismatch(text.into()))
    }

    /// The token for `call`, from a new login if there is none.
    fn token(&self, call: Call) -> Result<String, Failure> {
        #[derive(Deserialize)]
        struct Reply {
            token: String,
        }
        let Some(Login { user, password }) = &self.credentials.login else {
            return Ok(String::new());
        };
        let kept = self.lock_token(call.by);
        if let Some(token) = kept.as_deref().and_then(Clone::clone) {
            return Ok(token);
        }
        // A server goes on checking a password after its client has given up, so a login that is
        // repeated adds to the load that made it slow. It gets long, from a member that is running.
        self.probe(call)?;
        let time = LOGIN_TIME;
        let body = json!({"name": user, "password": password});
        let log_in = || self.exchange(&Call { time, ..call }, "auth/authenticate", &body);
        let token = match among_few(call.by, log_in) {
            Ok((_, Reply { token })) => token,
            Err(Failure::Etcd(said)) if said.message.contains("is not enabled") => String::new(),
            Err(failure) => return Err(failure),
        };
        if !token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(malformed("the token is not text"));
        }
        if let Some(mut kept) = kept {
            *kept = Some(token.clone());
        }
        Ok(token)
    }

    /// Waits until `by` for another thread's login. A forked child may not have that thread.
    fn lock_token(&self, by: Time) -> Option<MutexGuard<'_, Option<String>>> {
        loop {
            let token = self.token.try_lock().ok();
            if token.is_some() || self.pid != std::process::id() || sys::now() >= by {
                return token;
            }
            thread::sleep(FIRST_POLL);
        }
    }

    /// Sends an empty transaction, and succeeds if the member serves or refuses it.
    fn probe(&self, call: Call) -> Result<(), Failure> {
        match self.exchange::<IgnoredAny>(&call, "kv/txn", &json!({})) {
            Err(Failure::Etcd(said)) if said.code != UNAVAILABLE => Ok(()),
            answer => answer.map(drop),
        }
    }

    /// Whether the member answers only without the token. A token names an entry of the log, and
    /// etcd waits until it has that entry, which after a restore from a backup may be never.
    fn is_token_from_future(&self, call: Call) -> bool {
        let probe = |token, time| {
            self.probe(Call {
                token,
                time,
                ..call
            })
        };
        !call.token.is_empty()
            && probe("", QUICK_ATTEMPT).is_ok()
            && matches!(
                probe(call.token, 2 * QUICK_ATTEMPT),
                Err(Failure::Silence(_))
            )
    }

    fn classify(&self, call: Call, failure: Failure) -> Fault {
        let (member, members) = (self.members[call.member].to_string(), self.members.len());
        let mismatches = self.mismatches.swap(0, Relaxed) + 1;
        let mut is_token_bad = false;
        match &failure {
            Failure::Etcd(said) => match said.refusal(self.credentials.login.is_some()) {
                Some(fault) => return fault,
                None => is_token_bad = said.wants_login(),
            },
            // One member with a bad certificate is an outage. All of them are a mistake.
            Failure::Mismatch(text) if mismatches >= members => {
                return Fault::refused(ErrorKind::Io, format_args!("{member}: {text}"));
            }
            Failure::Mismatch(_) => self.mismatches.store(mismatches, Relaxed),
            Failure::Silence(_) => {
                let are_all_silent = self.timeouts.fetch_add(1, Relaxed) + 1 >= members;
                is_token_bad = are_all_silent && self.is_token_from_future(call);
            }
            Failure::Io(_) => {}
        }
        if let Some(mut kept) = is_token_bad.then(|| self.lock_token(call.by)).flatten() {
            // Another thread may have replaced it already.
            kept.take_if(|token| token == call.token);
        }
        let next = (call.member + 1) % members;
        let _ = (self.current).compare_exchange(call.member, next, Relaxed, Relaxed);
        // Whatever broke this connection has probably broken the others.
        if let Ok(mut idle) = self.idle.try_lock() {
            idle.clear();
        }
        let has_answered = self.cluster.load(Relaxed) != 0;
        let reason = failure.reason(has_answered, self.credentials.tls.is_some());
        Fault::Unavailable { member, reason }
    }
}

/// A server that checks many passwords at once is slow to renew leases, so the programs of one
/// account take turns at a local gate. If that fails or takes long, they log in all the same.
fn among_few<T>(by: Time, log_in: impl FnOnce() -> T) -> T {
    let options = Gate::options().width(LOGINS_AT_ONCE).transient(true);
    let gate = options.open("taketurns-etcd-logins");
    let by = sys::after(LOGIN_TIME.min(sys::until(by) / 2));
    let _turn = gate.as_ref().map(|gate| wait_while_moving(gate, by));
    log_in()
}

/// Gives up at `by`, or once no holder seems to be running: Ctrl-Z during a burst stops them all.
fn wait_while_moving(gate: &Gate, by: Time) -> Option<Turn<'_>> {
    let mut ticket = gate.take_a_number(Request::permits(1).timed()).ok()?;
    let mut pause = Duration::ZERO;
    loop {
        if let Some(turn) = ticket.wait_timeout(pause).ok()? {
            return Some(turn);
        }
        let holders = gate.status().holders.into_iter();
        let stalled = holders.filter(|holder| holder.age > Some(STALLED_LOGIN));
        pause = sys::until(by).min(STALLED_LOGIN / 2);
        if pause.is_zero() || stalled.count() >= LOGINS_AT_ONCE as usize {
            return None;
        }
    }
}

/// Reads the first message in `body`.
fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Failure> {
    T::deserialize(&mut serde_json::Deserializer::from_slice(body)).map_err(malformed)
}
