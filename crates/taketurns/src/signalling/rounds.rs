//! The protocol of the barrier.
//!
//! One word holds the round, and every change to it is one compare-and-swap: arriving, withdrawing,
//! ending the round, breaking and resetting. There is no lock to die or be stopped in.
//!
//! A party writes an entry before it arrives, and leaves it there after the round. So the death of
//! anybody in this round or the last can be found, and breaks the barrier.
//!
//! A wait that finds a later round has passed, unless its entry says otherwise: a reset marks the
//! entries of the broken round before it replaces that round. The waits that it fails may come back
//! before it has done so, or it may die. So whoever finds a round broken by a reset finishes that reset.

use taketurns_core::seam::AtomicU64;
use taketurns_core::seam::Ordering::SeqCst;

use crate::engine::{Engine, Sleep, Sleeper};
use crate::error::{Error, ErrorKind, Result};
use crate::format::objects::{BarrierHead, BreakCause, Party, Round};

#[derive(Clone, Copy)]
pub(crate) struct Rounds<'a> {
    pub(crate) head: &'a BarrierHead,
    pub(crate) entries: &'a [AtomicU64],
    pub(crate) parties: u32,
    /// The gate in whose line the waiters stand.
    pub(crate) gate: &'a Engine,
}

/// A party's place in one round.
#[derive(Clone, Copy)]
struct Arrival {
    entry: usize,
    party: Party,
    /// How many were there before it.
    index: u32,
}

impl<'a> Rounds<'a> {
    pub(crate) fn round(self) -> Round {
        Round::decode(self.head.round.load(SeqCst))
    }

    /// Replaces the round by what `change` makes of it. False if that was nothing.
    fn update(self, change: impl Fn(Round) -> Option<Round>) -> bool {
        let change = |word| change(Round::decode(word)).map(Round::encode);
        // Killed after this line: the waiters' timers find the change.
        self.head.round.fetch_update(SeqCst, SeqCst, change).is_ok()
    }

    /// The entries in use, each with the word that it held.
    fn members(self) -> impl Iterator<Item = (&'a AtomicU64, u64, Party)> {
        let reach = self.head.reach.load(SeqCst) as usize;
        self.entries.iter().take(reach).filter_map(|entry| {
            let word = entry.load(SeqCst);
            Some((entry, word, Party::decode(word)?))
        })
    }

    /// Breaks the round under way, if it is whole and `applies`.
    fn break_if(self, cause: BreakCause, applies: impl Fn(Round) -> bool) {
        let broken = Some(cause);
        let whole = |round: Round| round.broken.is_none() && applies(round);
        if self.update(|round| whole(round).then_some(Round { broken, ..round })) {
            self.gate.wake_sleepers();
        }
    }

    pub(crate) fn abort(self) {
        // Otherwise a reset that came first would undo this.
        let _ = self.settled_round();
        self.break_if(BreakCause::Aborted, |_| true);
    }

    /// Fails the waits under way, and starts a round that owes nothing to earlier parties.
    pub(crate) fn reset(self) {
        let reset = |round: Round| {
            let broken = round.broken.or(Some(BreakCause::Reset));
            Round { broken, ..round }
        };
        let change = |word| Some(reset(Round::decode(word)).encode());
        // Killed after this line: the next to use the barrier finishes the reset, unless the round
        // was broken already.
        let (Ok(found) | Err(found)) = self.head.round.fetch_update(SeqCst, SeqCst, change);
        self.replace(reset(Round::decode(found)));
    }

    /// The round, once any reset that is under way has been finished.
    pub(crate) fn settled_round(self) -> Round {
        loop {
            let round = self.round();
            if round.broken != Some(BreakCause::Reset) {
                return round;
            }
            self.replace(round);
        }
    }

    /// Replaces the broken round `found`, unless somebody else has. Any number may do so at once.
    fn replace(self, found: Round) {
        for (entry, word, party) in self.members() {
            if party.waiting && party.number == found.number {
                let broken = found.broken;
                let marked = Party { broken, ..party }.encode();
                let _ = entry.compare_exchange(word, marked, SeqCst, SeqCst);
            }
        }
        // Two on, so that the new round needs none of the entries.
        self.update(|round| (round.number == found.number).then(|| round.later(2)));
        self.gate.wake_sleepers();
    }

    /// Breaks the barrier if a party that it needs has died, and frees the entries of past rounds.
    pub(crate) fn check_parties(self) {
        let round = self.round();
        let host = &self.gate.host;
        for (entry, word, party) in self.members() {
            let free = || _ = entry.compare_exchange(word, 0, SeqCst, SeqCst);
            if round.needs(party) {
                // Loaded again, since the party may have left in good order before it ended.
                if host.if_dead(party.identity, || {}) && entry.load(SeqCst) == word {
                    return self.break_if(BreakCause::Death, |now| now.number == round.number);
                }
            } else if round.age_of(party).is_some() {
                if party.waiting {
                    _ = host.if_dead(party.identity, free)
                } else {
                    free()
                }
            }
        }
    }

    /// Says that this process takes no part in later rounds, so that its end breaks nothing.
    pub(crate) fn leave(self) {
        for (entry, word, party) in self.members() {
            if self.gate.is_me(party.identity) && !party.waiting {
                let _ = entry.compare_exchange(word, 0, SeqCst, SeqCst);
            }
        }
    }

    /// Writes `party` over an entry that its process has finished with, or else in a free one.
    fn take_entry(self, party: Party) -> Result<usize> {
        let take = |index: usize, word| {
            // Killed after this line: a dead party, which breaks the barrier.
            let entry = &self.entries[index];
            entry.compare_exchange(word, party.encode(), SeqCst, SeqCst)
        };
        let reach = self.head.reach.load(SeqCst) as usize;
        let own = self.entries.iter().take(reach).enumerate();
        for (index, word) in own.map(|(index, entry)| (index, entry.load(SeqCst))) {
            let idle = |old: Party| old.identity == party.identity && !old.waiting;
            if Party::decode(word).is_some_and(idle) && take(index, word).is_ok() {
                return Ok(index);
            }
        }
        for (index, entry) in self.entries.iter().enumerate() {
            if entry.load(SeqCst) == 0 {
                self.head.reach.fetch_max(index as u32 + 1, SeqCst);
                if take(index, 0).is_ok() {
                    return Ok(index);
                }
            }
        }
        let text = "too many waits are unfinished; resume or end the stopped parties";
        Err(self.gate.error(ErrorKind::TooManyRequests, text))
    }

    /// Ends a wait. Its process stays a party.
    fn rest(self, arrival: Arrival) {
        let idle = Party {
            waiting: false,
            ..arrival.party
        };
        self.entries[arrival.entry].store(idle.encode(), SeqCst);
    }

    /// Joins the round, unless it is full or `manner` is to join only as the last.
    fn arrive(self, manner: Manner) -> Result<Option<Arrival>> {
        let identity = self.gate.host.identity()?;
        loop {
            let round = self.settled_round();
            let is_last = round.arrived + 1 == self.parties;
            if is_last || manner == Manner::OnlyLast {
                // The dead must not make up the number.
                self.check_parties();
                if self.round() != round {
                    continue;
                }
            }
            if let Some(cause) = round.broken {
                return Err(self.broken(cause));
            }
            if round.arrived > self.parties {
                let text =
                    "the barrier is damaged: more have arrived than it has parties; reset it";
                return Err(self.gate.error(ErrorKind::Damaged, text));
            }
            if round.arrived == self.parties || (manner == Manner::OnlyLast && !is_last) {
                return Ok(None);
            }
            let party = Party {
                identity,
                waiting: true,
                broken: None,
                number: round.number,
            };
            let arrival = Arrival {
                entry: self.take_entry(party)?,
                party,
                index: round.arrived,
            };
            let ends = is_last && manner != Manner::Holding;
            let arrived = round.arrived + 1;
            let next = match ends {
                true => round.later(1),
                false => Round { arrived, ..round },
            };
            if self.update(|now| (now == round).then_some(next)) {
                if ends {
                    self.gate.wake_sleepers();
                }
                return Ok(Some(arrival));
            }
            self.rest(arrival);
        }
    }

    /// Whether the round of `arrival` has been passed. An error if it was broken.
    fn has_passed(self, arrival: Arrival) -> Result<bool> {
        // The round first: by the time that a reset replaces it, the entry is marked.
        let round = self.round();
        let ended = round.number != arrival.party.number;
        let broken = match ended {
            true => Party::decode(self.entries[arrival.entry].load(SeqCst))
                .and_then(|party| party.broken),
            false => round.broken,
        };
        broken.map_or(Ok(ended), |cause| Err(self.broken(cause)))
    }

    #[cold]
    fn broken(self, cause: BreakCause) -> Error {
        let text = match cause {
            BreakCause::Aborted => "the barrier is broken: it was aborted; reset it",
            BreakCause::Reset => "the barrier was reset during the wait; wait again",
            BreakCause::Death => "the barrier is broken: one of its parties died; reset it",
            BreakCause::Timeout => "the barrier is broken: a wait timed out; reset it",
            BreakCause::Action => "the barrier is broken: its action failed; reset it",
        };
        self.gate.error(ErrorKind::Broken, text)
    }
}

/// How a wait joins its round.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Manner {
    Plain,
    /// Only if that ends the round.
    OnlyLast,
    /// If it comes last, the others wait on until it calls [`RoundWait::release`].
    Holding,
}

/// One wait at the barrier. Its owner must call [`Self::cancel`].
pub(crate) struct RoundWait {
    manner: Manner,
    /// Set from its arrival until it knows the outcome.
    arrival: Option<Arrival>,
    sleeper: Sleeper,
}

impl RoundWait {
    pub(crate) fn new(manner: Manner) -> Self {
        Self {
            manner,
            arrival: None,
            sleeper: Sleeper::default(),
        }
    }

    fn is_holding(&self, rounds: Rounds) -> bool {
        let last = |arrival: Arrival| arrival.index + 1 == rounds.parties;
        self.manner == Manner::Holding && self.arrival.is_some_and(last)
    }

    /// Gives how many arrived before it, once the round is over or it holds the round.
    pub(crate) fn step(&mut self, rounds: Rounds, sleep: Sleep) -> Result<Option<u32>> {
        let mut sleeper = std::mem::take(&mut self.sleeper);
        let outcome = sleeper.wait(rounds.gate, sleep, |timer_due| self.look(rounds, timer_due));
        self.sleeper = sleeper;
        outcome
    }

    fn look(&mut self, rounds: Rounds, timer_due: bool) -> Result<Option<u32>> {
        if timer_due {
            rounds.check_parties();
        }
        if self.arrival.is_none() {
            self.arrival = rounds.arrive(self.manner)?;
        }
        match self.arrival {
            Some(arrival) if self.is_holding(rounds) => Ok(Some(arrival.index)),
            Some(arrival) => self.conclude(rounds, arrival),
            None => Ok(None),
        }
    }

    fn conclude(&mut self, rounds: Rounds, arrival: Arrival) -> Result<Option<u32>> {
        let passed = rounds.has_passed(arrival);
        if !matches!(passed, Ok(false)) {
            self.arrival = None;
            rounds.rest(arrival);
        }
        Ok(passed?.then_some(arrival.index))
    }

    /// Its arrival, unless that is the parent's in a forked child.
    fn own_arrival(&self, rounds: Rounds) -> Option<Arrival> {
        let own = |arrival: &Arrival| rounds.gate.is_me(arrival.party.identity);
        self.arrival.filter(own)
    }

    /// Ends the round, if this wait holds it.
    pub(crate) fn release(&mut self, rounds: Rounds) -> Result<()> {
        let Some(arrival) = self.own_arrival(rounds).filter(|_| self.is_holding(rounds)) else {
            return Ok(());
        };
        let whole = |round: Round| round.number == arrival.party.number && round.broken.is_none();
        rounds.update(|round| whole(round).then(|| round.later(1)));
        rounds.gate.wake_sleepers();
        self.conclude(rounds, arrival).map(drop)
    }

    /// At a deadline: breaks the barrier, unless the round has ended.
    pub(crate) fn break_round(&mut self, rounds: Rounds) -> Result<u32> {
        let arrival = self.own_arrival(rounds);
        let ours =
            |round: Round| arrival.is_none_or(|arrival| arrival.party.number == round.number);
        rounds.break_if(BreakCause::Timeout, ours);
        let passed = arrival.map_or(Ok(None), |arrival| self.conclude(rounds, arrival))?;
        passed.ok_or_else(|| rounds.broken(BreakCause::Timeout))
    }

    /// Takes its arrival back, unless the round is complete or broken. Then it gives the outcome,
    /// if there is one yet.
    pub(crate) fn withdraw(&mut self, rounds: Rounds) -> Result<Option<u32>> {
        let Some(arrival) = self.own_arrival(rounds) else {
            return Ok(None);
        };
        let withdrawn = rounds.update(|round| {
            let open = round.number == arrival.party.number && round.broken.is_none();
            let arrived = round.arrived.checked_sub(1)?;
            (open && round.arrived < rounds.parties).then_some(Round { arrived, ..round })
        });
        if !withdrawn {
            return self.conclude(rounds, arrival);
        }
        self.arrival = None;
        // As one of the last round, it is a party until this one goes by.
        let number = arrival.party.number.wrapping_sub(1);
        let party = Party {
            number,
            ..arrival.party
        };
        rounds.rest(Arrival { party, ..arrival });
        Ok(None)
    }

    /// Ends the wait, however far it got. One that holds its round breaks it.
    pub(crate) fn cancel(&mut self, rounds: Rounds) {
        self.sleeper.leave(rounds.gate);
        if let Some(arrival) = self.arrival.filter(|_| self.is_holding(rounds)) {
            let ours = rounds.gate.is_me(arrival.party.identity);
            rounds.break_if(BreakCause::Action, |round| {
                ours && round.number == arrival.party.number
            });
        }
        let _ = self.withdraw(rounds);
        if let Some(arrival) = self.own_arrival(rounds) {
            rounds.rest(arrival);
        }
        self.arrival = None;
    }
}
