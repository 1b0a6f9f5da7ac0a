//! The times and sizes that were chosen rather than derived.

use std::time::Duration;

/// The lease unless another is asked for. It outlasts an election at etcd's default timeouts.
pub(crate) const DEFAULT_TTL: Duration = Duration::from_secs(10);
/// etcd grants none shorter at its default timeouts.
pub(crate) const SHORTEST_TTL: Duration = Duration::from_secs(2);
/// A dead holder blocks its gate for this long.
pub(crate) const LONGEST_TTL: Duration = Duration::from_secs(24 * 60 * 60);
/// A lease is renewed this many times in its length, so most of it is left for finding a member.
pub(crate) const RENEWALS_PER_TTL: u32 = 4;
/// A holder gives up one part in this many of its lease, in case its clock is slow.
pub(crate) const CLOCK_ERROR_PARTS: u32 = 100;
/// No leader is replaced sooner than this after its last entry. etcd's default is a second.
pub(crate) const SHORTEST_ELECTION: Duration = Duration::from_millis(100);

/// How long a call that takes no turn tries, unless told otherwise. It is etcdctl's default too.
pub(crate) const DEFAULT_CLUSTER_TIMEOUT: Duration = Duration::from_secs(5);
/// A member gets one part in this many of the lease to answer, so that each can be tried in time.
pub(crate) const ATTEMPTS_PER_TTL: u32 = 8;
pub(crate) const SHORTEST_ATTEMPT: Duration = Duration::from_millis(400);
pub(crate) const LONGEST_ATTEMPT: Duration = Duration::from_secs(2);
/// The time for an attempt while another member is still to be tried. Two stopped members leave
/// some of `FIRST_ANSWER` for the third.
pub(crate) const QUICK_ATTEMPT: Duration = Duration::from_millis(300);
/// Checking a password takes a server's processor about 50 ms, and hundreds may come at once.
pub(crate) const LOGIN_TIME: Duration = Duration::from_secs(30);
/// From one account on one host. A small server that checks this many still answers others promptly.
pub(crate) const LOGINS_AT_ONCE: u32 = 4;
/// Nobody waits for a login that has taken this long.
pub(crate) const STALLED_LOGIN: Duration = Duration::from_secs(5);
/// How long the mark lasts by which two names are found to be on one cluster.
pub(crate) const MARK_SECONDS: u64 = 60;
/// The time for an attempt doubles, at most this often, whenever all members have been too slow.
pub(crate) const MOST_DOUBLINGS: usize = 2;
/// The pause after all members have failed. It grows by this much with each round.
pub(crate) const RETRY_PAUSE: Duration = Duration::from_millis(25);
pub(crate) const LONGEST_RETRY_PAUSE: Duration = Duration::from_millis(250);

/// A timeout shorter than this still waits this long for the cluster's first answer.
pub(crate) const FIRST_ANSWER: Duration = Duration::from_secs(1);
/// How long dropping a ticket waits for the cluster. Its thread goes on trying after that.
pub(crate) const CANCEL_WAIT: Duration = Duration::from_secs(1);
/// Sleeps do not count suspend, so they are cut into pieces of this length where that matters.
pub(crate) const SUSPEND_CHECK: Duration = Duration::from_millis(250);
/// The first and the longest pause between the reads of `wait_for_current`.
pub(crate) const FIRST_POLL: Duration = Duration::from_millis(5);
pub(crate) const LONGEST_POLL: Duration = Duration::from_millis(250);

/// How many idle connections a handle keeps.
pub(crate) const IDLE_CONNECTIONS: usize = 8;
/// Firewalls forget idle connections without a word, so older ones are not used again.
pub(crate) const LONGEST_IDLE: Duration = Duration::from_secs(30);
