//! Getting the turn, or giving up.

use std::ffi::c_int;
use std::time::{Duration, Instant};

use taketurns::{ErrorKind, Gate, Request, Turn};

use super::progress::{self, Progress};
use super::{Job, Voice};
use crate::exit::Failure;
use crate::sys::signals;

/// Wider gates give no slots.
const WIDEST_WITH_SLOTS: u32 = 1024;

pub enum Waited {
    Granted(Turn<'static>),
    GaveUp,
    Interrupted(c_int),
}

pub fn wait_for_turn(job: &Job, began: Instant) -> Result<Waited, Failure> {
    let options = job.setup.options().label(job.label()).inherited(true);
    loop {
        let gate = options.open(&job.name).map_err(Failure::opening)?;
        let request = job.request.timed();
        let waited = match wait_at(&gate, request.with_slots(), job, began) {
            // Asking first and looking after leaves no gap for a resize.
            Err(error)
                if error.kind() == ErrorKind::InvalidInput && gate.width() > WIDEST_WITH_SLOTS =>
            {
                wait_at(&gate, request, job, began)
            }
            waited => waited,
        }?;
        match waited {
            // A turn at a deleted file would not exclude those who have come since.
            Waited::Granted(_) if gate.is_removed() => {
                job.say(Voice::Verbose, || {
                    "its file was deleted; joining the new line".into()
                });
                continue;
            }
            Waited::GaveUp => job.say(Voice::Normal, || describe_refusal(&gate, job)),
            _ => {}
        }
        return Ok(waited);
    }
}

fn wait_at(gate: &Gate, request: Request, job: &Job, began: Instant) -> taketurns::Result<Waited> {
    match gate.try_acquire(request) {
        Ok(turn) => return Ok(Waited::Granted(turn.into_owned())),
        Err(error) if error.kind() != ErrorKind::Busy => return Err(error),
        Err(_) if job.timeout == Some(Duration::ZERO) => return Ok(Waited::GaveUp),
        Err(_) => {}
    }
    let mut ticket = gate.take_a_number(request)?;
    job.say(Voice::Verbose, || {
        format!("waiting at {}", progress::place(gate, &ticket))
    });
    let mut progress = Progress::new(job.voice, began);
    loop {
        if let Some(signal) = signals::caught() {
            return Ok(Waited::Interrupted(signal));
        }
        let left = job
            .timeout
            .unwrap_or(Duration::MAX)
            .saturating_sub(began.elapsed());
        let nap = left.min(progress.update(gate, &ticket));
        match ticket.wait_interruptible(nap)? {
            Some(turn) => return Ok(Waited::Granted(turn.into_owned())),
            None if left.is_zero() => return Ok(Waited::GaveUp),
            None => {}
        }
    }
}

fn describe_refusal(gate: &Gate, job: &Job) -> String {
    let obstacle = progress::obstacle(&gate.status());
    match job.timeout.filter(|timeout| !timeout.is_zero()) {
        Some(timeout) => format!("timed out after {timeout:?}, {obstacle}"),
        None => format!("busy, {obstacle}"),
    }
}
