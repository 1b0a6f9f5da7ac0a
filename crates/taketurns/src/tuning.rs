//! The chosen numbers that affect a gate's speed or its promises, each with its unit and its
//! reason.
//!
//! Exclusion holds for any values. Those that a promise depends on say so. "Measured" gives the
//! result that chose a value, on the machine of docs/performance.md; "not measured" means that it
//! was reasoned and never compared with another. This file imports nothing from the crate.

const MICROSECOND: u64 = 1_000;
const MILLISECOND: u64 = 1_000_000;

// The room.

/// Seats, and places, of a new gate. Enough that most gates never grow, in a few pages. Not measured.
pub(crate) const FIRST_CAPACITY: usize = 32;
/// A reach that is only a little too long is trimmed on one turn in this many, so that users who
/// come and go do not trim and extend it all the time. Not measured.
pub(crate) const TRIM_EVERY_TURNS: u64 = 64;
/// A reach that is too long by more than this is trimmed at once. Not measured.
pub(crate) const TRIM_SLACK_SEATS: usize = 8;
/// A handle remembers a permit's seat from this index on. Lower ones are found as fast by a search,
/// which saves threads a write to the handle. Measured: remembering halves the cost of a permit
/// beside 1,000 holders; the threshold is not measured.
pub(crate) const REMEMBERED_SEATS_FROM: usize = 8;
/// Claims in a row that may fit the width and find no slots, before that counts as damage rather
/// than as a race. Not measured.
pub(crate) const SLOT_ATTEMPTS: usize = 1000;
/// How long a try waits for another's tentative claim to be resolved. Promised by P2.
pub(crate) const TENTATIVE_WAIT_NS: u64 = MILLISECOND;

// Passing stalled waiters.

/// How long a waiter may leave its turn unclaimed. P4 promises 250, and stamps round down.
pub(crate) const GRACE_MS: u64 = 251;
/// How long the front may be silent before the whole line is pinged. With [`GRACE_MS`] and
/// [`LONGEST_INTERVAL_NS`] it must stay under the second of P4. Measured only as that sum: under
/// 900 ms behind 100 stopped waiters.
pub(crate) const PING_ALL_AFTER_MS: u64 = 40;
/// The least time between two pings of a whole line is its length divided by this, in milliseconds.
/// Without a limit, waking a line of 10,000 keeps the front from running, which causes the next
/// ping. The value is not measured.
pub(crate) const PINGS_PER_MS: u64 = 20;
/// In a longer line, a front that does not hear its wake-up is left to the timers, which are then
/// frequent. Asking whether it is alive walks every user's lock. The value is not measured.
pub(crate) const UNCHECKED_LINE_WAITERS: u64 = 2048;

// A waiter's timer.

/// The first interval. Longer than the kernel's usual tick of 4 ms, since an earlier timer has to
/// be programmed in hardware for each sleep. Not measured by itself.
pub(crate) const FIRST_INTERVAL_NS: u64 = 5 * MILLISECOND;
/// Added to the first interval for each waiter ahead, so that no timer fires in a line that moves.
/// Several times a handover's cost, which is measured at 15 to 25 µs.
pub(crate) const INTERVAL_PER_WAITER_NS: u64 = 200 * MICROSECOND;
/// Each interval is this many times the last. Not measured.
pub(crate) const INTERVAL_GROWTH: u64 = 4;
/// The longest interval, bounded by P4: see [`PING_ALL_AFTER_MS`]. Measured: 100 idle waiters
/// together use under 0.5% of a core.
pub(crate) const LONGEST_INTERVAL_NS: u64 = 600 * MILLISECOND;
/// The interval while the front is stalled, and of a front that cannot have its holders watched.
/// Measured: a death in another PID namespace is noticed within 20 ms.
pub(crate) const SHORT_INTERVAL_NS: u64 = 20 * MILLISECOND;
/// The interval of a front whose holders are watched. It is for `exec`, which the watcher does not
/// hear. Not measured.
pub(crate) const WATCHED_INTERVAL_NS: u64 = 200 * MILLISECOND;
/// Where the intervals start again when a watched holder has ended, since its token may outlast
/// that event by a little. Not measured.
pub(crate) const EXIT_INTERVAL_NS: u64 = FIRST_INTERVAL_NS / 16;
/// A front behind more holders than this limits its checks by [`CHECK_TIME_DIVISOR`]. Not measured.
pub(crate) const CHEAP_CHECK_HOLDERS: usize = 8;
/// Such a front spends at most one part in this many of its time on checks, so that idle waiters
/// use under 0.5% of a core.
pub(crate) const CHECK_TIME_DIVISOR: u64 = 200;
/// At the longest interval, this many neighbouring places wake together. Not measured.
pub(crate) const TIMER_GROUP_PLACES: usize = 64;
/// The offset between such groups. Prime to the longest interval in milliseconds, so that the
/// groups spread over all of it.
pub(crate) const TIMER_GROUP_SPACING_NS: u64 = 37 * MILLISECOND;
/// Waiters with more than this many ahead leave a stalled front to whoever makes the next check. If
/// all of 10,000 use the short interval, they keep the front from running. The value is not
/// measured.
pub(crate) const HELPING_WAITERS: u64 = 128;
/// Tasks with more than this many ahead share one timer in each process. If 10,000 each have their
/// own, the front's wake-up queues behind them until it is passed. The value is not measured.
pub(crate) const SELF_CHECKING_TASKS: u64 = 16;
/// How long a patient front that was overtaken sleeps before it tries again: a quarter of the
/// usual patience. Not measured.
pub(crate) const OVERTAKEN_SLEEP_NS: u64 = 250 * MICROSECOND;

// Spinning and yielding. Only speed depends on these.

/// How long the front spins if it has just arrived, or may not yield: about the cost of a wake-up,
/// which is measured at up to 25 µs on an idle core.
pub(crate) const FRONT_SPIN_NS: u64 = 10 * MICROSECOND;
/// Spins between readings of the clock, and all that a waiter makes when whoever it waits for may
/// need its core. Not measured.
pub(crate) const SPINS: u32 = 40;
/// Waiters with more than this many ahead of them sleep at once. Not measured.
pub(crate) const NEAR_WAITERS: u64 = 16;
/// Yields that a nearer waiter makes before it sleeps. Not measured.
pub(crate) const WAIT_YIELDS: u32 = 32;
/// A yield this slow gave a time slice to a process that is not taking turns here. Not measured.
pub(crate) const COSTLY_YIELD_NS: u64 = MILLISECOND;
/// A ban on yielding lasts `4^level` milliseconds, for a level below this. Not measured.
pub(crate) const YIELD_BAN_LEVELS: u64 = 6;
/// A thread that queues again this soon after a release is in a tight loop. Not measured.
pub(crate) const TIGHT_LOOP_NS: u64 = 20 * MICROSECOND;
/// A line beyond [`NEAR_WAITERS`] drains only if it is at most this long. Measured: 100 looping
/// processes drain, and 1,000 do not.
pub(crate) const DRAINABLE_WAITERS: u64 = 128;
/// Such a line also needs turns this short, as the holder times them. Measured: 64 processes drain
/// with turns of 1 µs, and do not with 3 µs.
pub(crate) const DRAINABLE_TURN_NS: u64 = 3 * MICROSECOND;
/// A line within [`NEAR_WAITERS`] stays awake, and is drained, if it takes at most this long to
/// pass through. Processes that sleep so briefly tend to collect on one core. Measured with 20 µs
/// turns: staying awake makes 8 processes 12% faster, and 16 processes 12% slower.
pub(crate) const BRIEF_WAIT_NS: u64 = 200 * MICROSECOND;
/// Yields that a thread in a tight loop makes after a release, for the line to drain. Not measured.
pub(crate) const DRAIN_YIELDS: u32 = 16;
/// Enough for a waiter that is running, even on a distant core, to enter and to leave the line.
/// Measured: it doubles the throughput of two looping processes.
pub(crate) const STEP_ASIDE_NS: u64 = 800;
/// Nobody stays awake through a longer turn. Measured with 16 strict writers of SQLite, whose turns
/// take about 60 µs: 150 µs gives a third more commits than 50 µs, for a tenth more CPU each.
pub(crate) const LONG_TURN_NS: u64 = 150 * MICROSECOND;
/// With shorter turns, a waiter with at most this many ahead stays awake. Measured with 3 processes
/// and 20 µs turns: 1 leaves 5 µs between turns, and 2 leaves 2 µs.
pub(crate) const AWAKE_WAITERS: u64 = 2;
/// How long past its expected turn such a waiter stays awake. Measured: 25 and 50 µs do as well.
pub(crate) const AWAKE_MARGIN_NS: u64 = 40 * MICROSECOND;
/// Turns that differ by more than this are uneven, and their ends are not predicted. It bounds the
/// spinning that a prediction costs. Not measured.
pub(crate) const STEADY_TURN_NS: u64 = 10 * MICROSECOND;
/// How late a timer is taken to fire until the thread has seen some: the kernel's usual slack of
/// 50 µs, and a wake-up.
pub(crate) const TIMER_LATENESS_NS: u64 = 70 * MICROSECOND;
/// How long a try sleeps for a claimant that has lost its core. The kernel's usual timer slack.
pub(crate) const BACKOFF_SLEEP_NS: u64 = 50 * MICROSECOND;
/// Tries that keep colliding spin up to 2 to this power times in between. Not measured.
pub(crate) const JITTER_DOUBLINGS: u32 = 8;

// Tables: seats, places and the roster.

/// Entries checked for a dead user before a table grows. Checking all of them at each step would
/// cost the square of their number. Not measured.
pub(crate) const RECLAIM_SAMPLE: usize = 8;
/// Entries from which a table gets [`LARGE_RECLAIM_SAMPLE`] instead. Each check walks every user's
/// lock in the kernel, and if a sample outlasted a time slice, every newcomer of a burst would take
/// one before any of them grew the table. The threshold is not measured.
pub(crate) const LARGE_TABLE: usize = 512;
/// Entries: see [`LARGE_TABLE`].
pub(crate) const LARGE_RECLAIM_SAMPLE: usize = 2;
/// Passes that must find a table full before it counts as full. One pass can miss a free entry
/// while others come and go. Not measured.
pub(crate) const FULL_TABLE_PASSES: u32 = 4;

// Files, liveness and helper threads.

/// How many holders a timeout's error names. Chosen to fit a line or two.
pub(crate) const NAMED_HOLDERS: usize = 4;
/// Times that an opener makes a file, only to find it gone again, before it gives up. Racing
/// removers explain a few. Not measured.
pub(crate) const CREATE_ATTEMPTS: u32 = 1000;
/// How long an opener waits for a remover, which needs microseconds unless it is stopped.
pub(crate) const REMOVER_WAIT_NS: u64 = 2_000_000_000;
/// How often it tries meanwhile. Not measured.
pub(crate) const REMOVER_POLL_NS: u64 = 1_000_000;
/// Free bytes below which an opener tests that the gate's pages can be written. Some file systems
/// refuse writes before they report no space. The margin is not measured.
pub(crate) const NEARLY_FULL_BYTES: u64 = 16 << 20;
/// Entries that the roster starts with: half a page.
pub(crate) const FIRST_ROSTER_CAPACITY: usize = 8;
/// Bytes read at a time when a file is searched for an identity. Not measured.
pub(crate) const SEARCH_BUFFER_BYTES: usize = 1 << 16;
/// How often a waiter looks at the gate where it may not sleep on a futex. Not measured.
pub(crate) const POLL_WITHOUT_FUTEX_NS: u64 = 5_000_000;
/// How long a helper thread stays with nothing to do. Starting one costs tens of microseconds. Not
/// measured.
pub(crate) const HELPER_IDLE_NS: u64 = 5_000_000_000;
/// Holders' processes that one handle watches, each with a descriptor. Past this, waiters use their
/// timers. Not measured.
pub(crate) const MOST_WATCHED: usize = 64;
/// How long a task that was woken to check the gate has to do so, before the tasks that left the
/// check to it are woken too. Not measured.
pub(crate) const SHARED_CHECK_WAIT_NS: u64 = 20_000_000;
/// How often a task's timer may be postponed because another task makes the check: from this many
/// times to twice as many. In the end each task checks for itself, in case whoever passed it died
/// before waking it. Not measured.
pub(crate) const TIMER_POSTPONEMENTS: u32 = 32;

// Names.

/// How old a look-up of the name may be for a new waiter to trust it. A look-up takes about a
/// microsecond, which a busy line should not pay on each turn.
pub(crate) const NAME_CHECK_BEFORE_WAIT_NS: u64 = 100_000_000;
/// The same for a waiter whose wait is long. It lets the tasks of one process share a look-up.
pub(crate) const NAME_CHECK_WHILE_WAITING_NS: u64 = 1_000_000;
/// The same for each request of a handle that follows its name: less than it takes to delete a
/// directory and make it again, and at most a twentieth of the handle's time.
pub(crate) const FOLLOW_CHECK_NS: u64 = 20_000;
/// How long such a handle waits for the holders of a deleted gate before it fails. Enough for
/// short turns, and the time for which a waiter may stall. Not measured.
pub(crate) const OLD_HOLDERS_WAIT_NS: u64 = 250_000_000;
/// How often it looks meanwhile. Not measured.
pub(crate) const OLD_HOLDERS_POLL_NS: u64 = 1_000_000;

// File locks. Not measured, except where stated.

/// The least time between a waiter's looks at the lock. The gate's own timers set the most.
pub(crate) const LOCK_LOOK_INTERVAL_NS: u64 = 100 * MILLISECOND;
/// The time between looks for a request that is past its deadline but has found the lock free.
pub(crate) const OVERDUE_LOOK_INTERVAL_NS: u64 = 2 * MILLISECOND;
/// If the lock stays free and the line still for this long, somebody else is using the gate.
pub(crate) const LONGEST_LOCK_STALL_NS: u64 = 3_000 * MILLISECOND;
/// How long the front keeps trying before it sleeps: about the cost of a sleep and a wake-up.
/// Measured: 16 Python processes took 36,000 turns a second, and 19,000 to 33,000 without it.
pub(crate) const LOCK_SPIN_NS: u64 = 50 * MICROSECOND;
/// The time between tries where no helper thread can sleep on the lock.
pub(crate) const LOCK_RETRY_INTERVAL_NS: u64 = 10 * MILLISECOND;
/// How long a helper thread keeps the lock for the waiter that it woke, so that programs which
/// sleep in flock(2) themselves do not always get in between.
pub(crate) const LOCK_KEPT_NS: u64 = 20 * MILLISECOND;
/// How many lines stay open after their last wait, where that is asked for. Each costs a descriptor.
pub(crate) const KEPT_LOCK_LINES: usize = 8;
/// With this many helper threads asleep, a waiter that has no line polls instead of adding one.
pub(crate) const MOST_LOCK_SLEEPERS: usize = 32;
/// How often, and how many times, a helper thread is signalled to leave flock(2). One signal is
/// nearly always enough; the limit is for a file system that ignores them.
pub(crate) const INTERRUPT_INTERVAL_NS: u64 = MILLISECOND;
pub(crate) const INTERRUPT_TRIES: u32 = 2_000;

// The jobserver. docs/internals/jobserver.md has these values' results; no others were compared.

/// How long an offer stands while others wait. A build that sleeps on the pipe needs far less.
pub(crate) const SHORT_OFFER_NS: u64 = 10 * MILLISECOND;
/// The same for one offer to a build that may be ninja, which looks only when a job ends.
pub(crate) const LONG_OFFER_NS: u64 = 1_000 * MILLISECOND;
/// The time without long offers after one went unused. It bounds the waste to a fifth of a permit.
pub(crate) const LONG_OFFER_PAUSE_NS: u64 = 4 * LONG_OFFER_NS;
/// The first and the longest time out of the line after an offer went unused.
pub(crate) const UNUSED_OFFER_PAUSE_NS: [u64; 2] = [40 * MILLISECOND, 1_000 * MILLISECOND];
/// How often the gate is looked at, with offers that could be withdrawn and without.
pub(crate) const DEMAND_INTERVAL_NS: [u64; 2] = [10 * MILLISECOND, 50 * MILLISECOND];
/// The most offers at a time, for a gate that is very wide.
pub(crate) const MOST_OFFERS: usize = 256;

// Transient files.

/// In a small directory, an open of a transient gate removes unused files with a chance of one in
/// this many. Not measured.
pub(crate) const LEAST_SWEEP_ODDS: u64 = 64;
/// In a larger directory, the chance is one in (the directory's size in bytes divided by this). An
/// entry takes 20 to 60 bytes, so an open pays for looking at one to three files on average.
pub(crate) const DIRECTORY_BYTES_PER_SWEEP_ODDS: u64 = 64;
/// A process's first such open always sweeps a directory of up to this size, which is the least
/// that ext4 reports.
pub(crate) const SMALL_DIRECTORY_BYTES: u64 = 4096;
/// Files kept in a directory, though unused, because their next turn would be recovered. They take
/// about 3 MB of the 64 that a container's /dev/shm has. `Options::transient` states this figure.
pub(crate) const KEPT_DEATH_REPORTS: usize = 128;

// User data.

/// The first pause of a request that found an embedded gate's line full. Each is twice the last.
/// Not measured.
pub(crate) const FIRST_PLACE_PAUSE_NS: u64 = 50_000;
/// The longest such pause, and so the longest that a free place goes unnoticed. Not measured.
pub(crate) const LONGEST_PLACE_PAUSE_NS: u64 = 10_000_000;

/// How often a sleeper at a condition variable or a cell checks for a wake-up that a killed process
/// failed to make. docs/internals/shared-data.md promises it. Not measured.
pub(crate) const LOST_WAKE_CHECK_NS: u64 = 500_000_000;
/// The first pause of an opener that waits for another to build the value. Each is twice the last.
/// Not measured.
pub(crate) const FIRST_BUILD_PAUSE_NS: u64 = 50_000;
/// The longest such pause. Not measured.
pub(crate) const LONGEST_BUILD_PAUSE_NS: u64 = 20_000_000;

/// Between tries for a number at a full line of the catalogue, under `lock_api`. Nobody wakes
/// those outside the line. Not measured.
#[allow(dead_code, reason = "used only with that feature")]
pub(crate) const FULL_LINE_PAUSE_NS: u64 = 200_000;

// Events, barriers and queues.

/// How often a waiter at an event or a barrier looks without being woken. Twice this must be well
/// under the second that docs/internals/signalling.md promises. Not measured.
pub(crate) const SLEEPER_INTERVAL_NS: u64 = 350 * MILLISECOND;
/// How long after its deadline a put or a get waits for those ahead of it, if the queue has room or
/// a message. It is long enough for a stopped waiter to be passed.
pub(crate) const QUEUE_OVERTIME_NS: u64 = 400 * MILLISECOND;
/// How often it looks meanwhile whether they have left nothing for it. Not measured.
pub(crate) const QUEUE_OVERTIME_STEP_NS: u64 = 250 * MICROSECOND;
/// How many claims a consumer asks the kernel about while there are other messages to take.
pub(crate) const CLAIM_PROBES: usize = 8;
/// The first this many blocks of a queue keep their storage: 1 MiB.
pub(crate) const KEPT_BLOCKS: usize = 16;
/// An empty queue gives the rest back at once if they are this many (32 MiB), and otherwise at most
/// once a second, since one that empties often would spend its time on page faults.
pub(crate) const TRIM_AT_ONCE_BLOCKS: u32 = 512;
/// How often a put or a get yields and tries again before it joins the line.
pub(crate) const QUEUE_YIELDS: u32 = 16;
/// The least time between those tries, in which the other end gets some messages ahead.
pub(crate) const QUEUE_RETRY_NS: u64 = 2 * MICROSECOND;
/// A yield this slow gave a time slice to some other busy program.
pub(crate) const QUEUE_COSTLY_YIELD_NS: u64 = 2 * MILLISECOND;
/// After such a yield, the thread joins lines without yielding for this long.
pub(crate) const QUEUE_YIELD_BAN_NS: u64 = 100 * MILLISECOND;

// Rate limiters and counters. Not measured, except where stated.

/// How long after the front should have taken its amount the waiter behind it checks on it.
pub(crate) const OVERDUE_TAKER_NS: u64 = 2 * MILLISECOND;
/// How often somebody asks whether a front is alive whose amount has not come.
pub(crate) const BLOCKED_TAKER_CHECK_MS: u64 = 100;
/// A waiter far back, whose own grant is at least this far off, loses nothing by checking seldom.
pub(crate) const DISTANT_GRANT_NS: u64 = 2_000 * MILLISECOND;
/// Its interval, which still finds a deleted file within a second.
pub(crate) const DISTANT_GRANT_INTERVAL_NS: u64 = 850 * MILLISECOND;
/// How long before its grant the front wakes, and spins, if the bucket would otherwise be full by
/// the time that its timer had woken it.
pub(crate) const HEAD_START_NS: u64 = 200 * MICROSECOND;
/// It does not for grants further apart than this, of which a late timer wastes under 1%.
pub(crate) const LONGEST_SPUN_INTERVAL_NS: u64 = 100 * HEAD_START_NS;
/// How far the wall clock must be ahead of a rate limiter's own to show that the machine was down.
pub(crate) const CLOCK_AGREEMENT_NS: u64 = 1_000 * MILLISECOND;
/// How often a process that reads the uptime checks that it is still in the same time namespace. It
/// is also the least change of its clock that it notices.
#[allow(dead_code, reason = "only Linux has time namespaces")]
pub(crate) const NAMESPACE_CHECK_NS: u64 = MILLISECOND;
