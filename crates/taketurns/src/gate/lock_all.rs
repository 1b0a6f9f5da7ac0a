//! Taking turns at several gates without deadlock.
//!
//! Every caller takes its gates in one order: by device, inode and offset in the file. A caller
//! then waits only for a gate that comes after all that it holds, so no cycle of waits can form.

use std::time::{Duration, Instant};

use crate::error::{Error, ErrorKind, Result};
use crate::format::request::Request;
use crate::gate::{Gate, Turn};
use crate::sys;

/// Waits for a turn at each of several gates, and returns the turns in the order of `requests`.
///
/// Callers cannot deadlock with each other or with `taketurns run --also`, whatever order and
/// spelling they give: all take their gates one by one in an order that comes from the files. A
/// caller keeps the turns that it has while it waits for the next. Turns that it took before the
/// call are not covered, nor is a handle that [follows its name](crate::Options::follow_name) to
/// another file during the call.
///
/// ```
/// use taketurns::{Gate, Request, lock_all};
///
/// # let directory = tempfile::tempdir()?;
/// # let name = |name| directory.path().join(name);
/// let (index, cpus) = (Gate::open(name("index"))?, Gate::options().width(8).open(name("cpus"))?);
/// let turns = lock_all([(&index, Request::exclusive()), (&cpus, Request::permits(4))])?;
/// assert!(!turns[0].recovered());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// # Errors
///
/// [`InvalidInput`](ErrorKind::InvalidInput) if two requests are for one gate, and otherwise those
/// of [`Gate::acquire`]. After an error none of the turns is held.
#[doc(alias("scoped_lock", "lock_many", "multi_lock"))]
pub fn lock_all<'a>(
    requests: impl IntoIterator<Item = (&'a Gate, Request)>,
) -> Result<Vec<Turn<'a>>> {
    lock_all_with(requests, Gate::acquire)
}

/// As [`lock_all`], but takes all of the turns or none, without waiting.
///
/// It may hold some of them for a moment before it fails.
///
/// # Errors
///
/// [`Busy`](ErrorKind::Busy), naming a gate that was; and those of [`lock_all`].
pub fn try_lock_all<'a>(
    requests: impl IntoIterator<Item = (&'a Gate, Request)>,
) -> Result<Vec<Turn<'a>>> {
    lock_all_with(requests, Gate::try_acquire)
}

/// As [`lock_all`], waiting for at most `timeout` in all.
///
/// # Errors
///
/// [`TimedOut`](ErrorKind::TimedOut), naming the gate that it waited at last and its holders; and
/// those of [`lock_all`].
pub fn lock_all_timeout<'a>(
    requests: impl IntoIterator<Item = (&'a Gate, Request)>,
    timeout: Duration,
) -> Result<Vec<Turn<'a>>> {
    let began = Instant::now();
    lock_all_with(requests, |gate, request| {
        gate.acquire_timeout(request, timeout.saturating_sub(began.elapsed()))
    })
}

/// As [`lock_all`], without blocking the thread.
///
/// Dropping the future leaves the line that it is in, and ends the turns that it has taken.
///
/// # Errors
///
/// Those of [`lock_all`].
pub fn lock_all_async<'a>(
    requests: impl IntoIterator<Item = (&'a Gate, Request)>,
) -> impl Future<Output = Result<Vec<Turn<'a>>>> + Send {
    // Outside the future, which is then `Send` whatever the iterator is.
    let steps = in_locking_order(requests);
    async move {
        let mut turns = Vec::new();
        for step in steps? {
            turns.push((step.index, step.gate.acquire_async(step.request).await?));
        }
        Ok(in_given_order(turns))
    }
}

/// As [`lock_all`], but has `acquire` wait for each turn, so that it can show progress or give up.
///
/// `acquire` is called once for each gate, in the order that prevents deadlock.
///
/// # Errors
///
/// [`InvalidInput`](ErrorKind::InvalidInput) if two requests are for one gate, before `acquire` is
/// called; or the first error of `acquire`. After an error none of the turns is held.
pub fn lock_all_with<'a, E: From<Error>>(
    requests: impl IntoIterator<Item = (&'a Gate, Request)>,
    mut acquire: impl FnMut(&'a Gate, Request) -> Result<Turn<'a>, E>,
) -> Result<Vec<Turn<'a>>, E> {
    let mut turns = Vec::new();
    for step in in_locking_order(requests)? {
        turns.push((step.index, acquire(step.gate, step.request)?));
    }
    Ok(in_given_order(turns))
}

/// The indexes of `gates`, in the order in which [`lock_all`] would take them.
///
/// # Errors
///
/// [`InvalidInput`](ErrorKind::InvalidInput) if two of them are one gate.
pub fn locking_order<'a>(gates: impl IntoIterator<Item = &'a Gate>) -> Result<Vec<usize>> {
    let steps = in_locking_order(gates.into_iter().map(|gate| (gate, Request::shared())))?;
    Ok(steps.iter().map(|step| step.index).collect())
}

struct LockStep<'a> {
    rank: Rank,
    /// Its position among the caller's requests.
    index: usize,
    gate: &'a Gate,
    request: Request,
}

/// The same for all handles on one gate, in all processes, and different for any other gate.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    file: sys::FileId,
    /// Where an embedded gate lies in the file's data. `None` for the file's own gate.
    offset: Option<usize>,
}

impl Rank {
    fn of(gate: &Gate) -> Result<Self> {
        let gate = gate.current()?;
        let host = &gate.engine.host;
        Ok(Self {
            file: host.file.kept.id(),
            offset: host.offset_in_data(gate.engine.address()),
        })
    }
}

fn in_locking_order<'a>(
    requests: impl IntoIterator<Item = (&'a Gate, Request)>,
) -> Result<Vec<LockStep<'a>>> {
    let mut steps = Vec::new();
    for (index, (gate, request)) in requests.into_iter().enumerate() {
        steps.push(LockStep {
            rank: Rank::of(gate)?,
            index,
            gate,
            request,
        });
    }
    steps.sort_by(|a, b| a.rank.cmp(&b.rank));
    match steps.windows(2).find(|pair| pair[0].rank == pair[1].rank) {
        Some(pair) => Err(named_twice(pair[0].gate, pair[1].gate)),
        None => Ok(steps),
    }
}

fn in_given_order(mut turns: Vec<(usize, Turn<'_>)>) -> Vec<Turn<'_>> {
    turns.sort_by_key(|&(index, _)| index);
    turns.into_iter().map(|(_, turn)| turn).collect()
}

fn named_twice(first: &Gate, second: &Gate) -> Error {
    let alias = match first.name() == second.name() {
        true => String::new(),
        false => format!(", the second time as {:?}", second.name()),
    };
    let text = format!(
        "it is named twice{alias}, and one turn could wait for the other; name each gate once"
    );
    first.engine.error(ErrorKind::InvalidInput, text)
}
