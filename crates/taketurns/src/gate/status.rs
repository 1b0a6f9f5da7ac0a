//! Looking at a gate from outside: who holds, who waits, and when they have all finished.

use std::collections::{HashMap, HashSet};
use std::ffi::{OsStr, OsString};
use std::path::{Path, PathBuf};
use std::time::Duration;

use crate::engine::{Engine, Holding, Waiting};
use crate::error::{ErrorKind, Result};
use crate::file::Name;
use crate::file::{Listing, Opening};
use crate::format::request::Mode;
use crate::gate::ObjectStatus;
use crate::host::{Description, Host, Profile};
use crate::sys::{self, MILLISECOND, NEVER, Nanos};
use crate::sys::{Found, processes};

/// The most by which the ages of a turn and of a process can differ through rounding alone.
const AGE_ROUNDING: Duration = Duration::from_millis(2);

/// A gate as it was at one look. The dead are not listed.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Status {
    /// The name by which the gate was opened.
    pub name: OsString,
    /// Its file.
    pub path: PathBuf,
    /// How many permits may be held at once. 0 is a pause.
    pub width: u32,
    /// How many holders have died, in any mode, since the gate was made.
    pub deaths: u64,
    /// Whether the next turn would be [`recovered`](crate::Turn::recovered).
    pub recovered: bool,
    /// The turns being held.
    pub holders: Vec<Participant>,
    /// The line, front first.
    pub waiters: Vec<Participant>,
    /// Its state, if it is an event, a barrier or a queue.
    pub object: Option<ObjectStatus>,
}

/// A holder or a waiter.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Participant {
    /// The name of its host, at a gate on etcd. Escape it before printing, as the label.
    pub host: Option<String>,
    /// Unknown for a process in another PID namespace, and for a holder that has ended while the
    /// programs that it started [keep its turn](crate::Options::inherited).
    pub pid: Option<u32>,
    /// What it holds or asks for.
    pub mode: Mode,
    /// Its own words, which may hold anything: escape them before printing.
    pub label: String,
    /// How long it has held or waited. Known for a holder only if its request was
    /// [`timed`](crate::Request::timed).
    pub age: Option<Duration>,
    /// Whether it is a waiter that left its turn unclaimed, and is ignored until it next polls.
    pub passed: bool,
    /// The [slots](crate::Turn::slots) of a holder, lowest first. Empty for a waiter.
    pub slots: Vec<u32>,
}

impl Status {
    pub(crate) fn of(engine: &Engine) -> Self {
        Self::with_holders(engine, |_| true)
    }

    /// As if the holders were only those that `is_meant`.
    pub(crate) fn with_holders(engine: &Engine, is_meant: impl Fn(&Holding) -> bool) -> Self {
        let (deaths, mut holders, waiters) = (engine.deaths(), engine.holders(), engine.waiters());
        holders.retain(is_meant);
        let descriptions = engine.host.descriptions();
        let now = sys::wall_clock_ms();
        let describe = |identity, mode, since: Option<u64>, passed| {
            let user: Description = descriptions.get(&identity).cloned().unwrap_or_default();
            Participant {
                host: None,
                pid: user.pid,
                // Everybody in a locked file's line asks for one permit, which would say nothing.
                mode: match user.shares_file {
                    Some(true) => Mode::Shared,
                    Some(false) => Mode::Exclusive,
                    None => mode,
                },
                label: user.label,
                age: since.map(|since| Duration::from_millis(now.saturating_sub(since))),
                passed,
                slots: Vec::new(),
            }
        };
        // The kernel is asked about each identity once.
        let mut answers = HashMap::new();
        let mut is_alive = |identity| {
            let ask = || engine.host.is_alive(identity);
            *answers.entry(identity).or_insert_with(ask)
        };
        let (holders, mut dead): (Vec<_>, Vec<_>) = holders
            .into_iter()
            .partition(|holder| is_alive(holder.identity));
        // The rest released before they ended.
        dead.retain(|holder| engine.still_holds(holder));
        let name = engine.host.name();
        let has_permits = holders
            .iter()
            .any(|holder| matches!(holder.mode, Mode::Permits(_)));
        let is_embedded = engine.host.offset_in_data(engine.address()).is_some();
        let slots = (has_permits && !is_embedded).then(|| engine.host.slots_by_word());
        let slots = slots.unwrap_or_default();
        let holder = |holding: &Holding| {
            let mut holder = describe(holding.identity, holding.mode, holding.since, false);
            holder
                .pid
                .take_if(|pid| has_ended(*pid, holder.age, name.path()));
            holder.slots = slots.get(&holding.slot_word()).cloned().unwrap_or_default();
            holder
        };
        let waiter = |waiter: &Waiting| {
            describe(
                waiter.identity,
                waiter.mode,
                waiter.since,
                waiter.is_passed(),
            )
        };
        Self {
            name: name.given().into(),
            path: name.path().into(),
            width: engine.width(),
            deaths: deaths.saturating_add(dead.len() as u64),
            recovered: dead.iter().any(|holder| holder.mode == Mode::Exclusive)
                || engine.is_recovered(),
            holders: holders.iter().map(holder).collect(),
            waiters: waiters
                .iter()
                .filter(|user| is_alive(user.identity))
                .map(waiter)
                .collect(),
            object: None,
        }
    }
}

/// Whether the process that took a turn `held_for` ago, with the id `pid`, is known to have ended.
fn has_ended(pid: u32, held_for: Option<Duration>, gate: &Path) -> bool {
    match processes::find(pid) {
        Found::Ended => true,
        // A process that is younger than the turn has reused the id, unless the clock has jumped.
        Found::Running(process) => {
            (process.age.zip(held_for)).is_some_and(|(age, held)| age + AGE_ROUNDING < held)
                && processes::does_not_map(pid, gate)
        }
        Found::Unknown => false,
    }
}

/// Opens a gate without joining it.
pub(crate) fn observe(name: &OsStr, opening: Opening) -> Result<Engine> {
    Ok(Engine::of_file(Host::open(
        &Name::resolve(name)?,
        opening,
        Profile::default(),
    )?))
}

fn observe_whole(name: &OsStr) -> Result<Engine> {
    let engine = observe(name, Opening::Observe)?;
    engine.host.check()?;
    match engine.capacity() {
        0 => Err(engine.host.file.unfinished()),
        _ => Ok(engine),
    }
}

/// Who holds and who waits at the gate `name`.
///
/// This never blocks, never creates the gate, and needs only permission to read it.
///
/// # Errors
///
/// [`NotFound`](ErrorKind::NotFound) if there is no such gate; or as [`Gate::open`](crate::Gate::open).
pub fn status(name: impl AsRef<OsStr>) -> Result<Status> {
    Ok(Status::of_file(&observe_whole(name.as_ref())?))
}

/// Waits until everything that now holds or waits at the gate `name` has finished.
///
/// It takes no turn, so it holds nobody up, and later arrivals are not waited for. It needs only
/// permission to read the gate. A gate that does not exist has nothing to wait for.
///
/// # Errors
///
/// [`TimedOut`](ErrorKind::TimedOut) after `timeout`, and
/// [`LayoutMismatch`](ErrorKind::LayoutMismatch) for an event, a barrier or a queue, which have no
/// turns to wait for; or as [`status`], but for a missing gate.
pub fn wait_for_current(name: impl AsRef<OsStr>, timeout: Option<Duration>) -> Result<()> {
    let deadline = timeout.map_or(NEVER, sys::after);
    let may_exist = !name.as_ref().as_encoded_bytes().ends_with(b"/");
    loop {
        let engine = match observe_whole(name.as_ref()) {
            Err(error) if error.kind() == ErrorKind::NotFound && may_exist => return Ok(()),
            engine => engine?,
        };
        engine.host.refuse_object()?;
        let had_jobs = !engine.host.pending().is_empty();
        wait_at(&engine, deadline)?;
        // The queued jobs of a deleted gate move to the one that has its name.
        if !had_jobs || engine.host.file.listing() == Listing::Same {
            return Ok(());
        }
    }
}

/// Drops the items after the last that `is_kept`, and asks nothing about those before it.
fn keep_up_to_last<T>(items: &mut Vec<T>, is_kept: impl Fn(&T) -> bool) {
    items.truncate(items.iter().rposition(is_kept).map_or(0, |last| last + 1));
}

fn wait_at(engine: &Engine, deadline: Nanos) -> Result<()> {
    // The line first: a waiter has its turn before it leaves the line, so none slips between.
    let mut waiters = engine.waiters();
    let mut holders = engine.holders();
    // A job that needs several gates may be in the line of another.
    let mut jobs = engine.host.pending();
    let mut pause = MILLISECOND;
    loop {
        engine.host.check_contents()?;
        let gone: Vec<_>;
        (waiters, gone) = waiters
            .into_iter()
            .partition(|waiter| engine.still_waits(waiter));
        let served: HashSet<_> = gone.iter().map(|waiter| waiter.identity).collect();
        if !served.is_empty() {
            holders.extend(
                engine
                    .holders()
                    .iter()
                    .filter(|holder| served.contains(&holder.identity)),
            );
        }
        holders.retain(|holder| engine.still_holds(holder));
        // One live straggler is reason enough to wait, so the others need no probe yet.
        let host = &engine.host;
        keep_up_to_last(&mut waiters, |waiter| host.is_alive(waiter.identity));
        keep_up_to_last(&mut holders, |holder| host.is_alive(holder.identity));
        keep_up_to_last(&mut jobs, |job| {
            host.is_pending(*job) && host.is_alive(job.identity())
        });
        if waiters.is_empty() && holders.is_empty() && jobs.is_empty() {
            return Ok(());
        }
        let Some(left) = deadline.checked_sub(sys::now()) else {
            let text = "timed out: it still has holders or waiters; wait longer, or see its status";
            return Err(engine.error(ErrorKind::TimedOut, text));
        };
        sys::pause(pause.min(left));
        pause = (2 * pause).min(32 * MILLISECOND);
    }
}
