//! A limit on how often, or how much a second, threads and processes do something.

use std::ffi::OsStr;
use std::sync::Arc;
use std::time::Duration;

use super::object_methods;
use super::supplies::Tokens;
use super::supply_file::{Supplier, SupplyFile, SupplyWait};
use crate::debug::debug_fields;
use crate::engine::{Supply, Taker};
use crate::error::{ErrorKind, Result};
use crate::format::bucket::Bucket;
use crate::format::objects::SupplyState;
use crate::format::rate::Rate;
use crate::gate::{Gate, Options};
use crate::host::Host;
use crate::sys;
use crate::wait::{self, Wait, wait_methods};

/// A rate that threads and processes share: in any span of time it grants at most the burst, plus
/// the rate times that span.
///
/// Callers are served in arrival order, whatever their costs. Nothing is set aside for a waiter, so
/// one that gives up or is killed has used nothing. A grant is never given back. With nobody waiting,
/// it makes no system call.
///
/// ```
/// use taketurns::{Rate, RateLimiter};
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("api");
/// let limit = RateLimiter::open(name, "100/m".parse::<Rate>()?.with_burst(10)?)?;
/// limit.acquire(1)?;
/// limit.acquire(9)?;
/// assert!(limit.try_acquire(10).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Clones are the same handle, and a forked child may go on using it.
#[derive(Clone)]
#[doc(alias("throttle", "token bucket", "GCRA"))]
pub struct RateLimiter(Arc<SupplyFile>);

impl RateLimiter {
    /// Opens the rate limiter `name`. A new one has its whole burst saved up. Names are those of
    /// [`Gate::open`].
    ///
    /// The opener *states* the rate and the burst, as it would a width: each takes effect if it
    /// differs from the last one stated. So a program that restarts does not undo
    /// [`set_rate`](Self::set_rate).
    ///
    /// # Errors
    ///
    /// [`LayoutMismatch`](ErrorKind::LayoutMismatch) if the name is something else, such as a lock.
    /// Otherwise as [`Gate::open`].
    pub fn open(name: impl AsRef<OsStr>, rate: Rate) -> Result<Self> {
        Self::open_with(&Options::new(), name, Some(rate))
    }

    /// As [`open`](Self::open), with `options`. Without a rate it creates and changes nothing.
    ///
    /// # Errors
    ///
    /// [`NotFound`](ErrorKind::NotFound) if there is neither a rate nor such a limiter. Otherwise as
    /// [`open`](Self::open).
    pub fn open_with(
        options: &Options,
        name: impl AsRef<OsStr>,
        rate: Option<Rate>,
    ) -> Result<Self> {
        let options = options.clone().create(options.creates() && rate.is_some());
        Self::of_host(&options, options.host(name.as_ref())?, rate)
    }

    /// Makes a rate limiter with no name, for this process and those that it forks.
    ///
    /// # Errors
    ///
    /// As [`Region::anonymous`](crate::Region::anonymous).
    pub fn anonymous(rate: Rate) -> Result<Self> {
        Self::of_host(&Options::new(), Host::anonymous()?, Some(rate))
    }

    fn of_host(options: &Options, host: Arc<Host>, rate: Option<Rate>) -> Result<Self> {
        // Without a rate, nothing is built.
        let (per_second, burst) = rate.map_or((1.0, 1), |rate| (rate.per_second, rate.burst));
        let build = |bucket: &Bucket| bucket.build(per_second);
        let this = Self(SupplyFile::open(options, host, burst, build)?);
        let Tokens { bucket, gate } = this.tokens();
        if bucket.is_damaged() || gate.width() == 0 {
            let flaw = "its times or its burst are impossible";
            return Err(gate.host.file.damaged(flaw));
        }
        bucket.count_downtime();
        if let Some(rate) = rate {
            this.tokens().state_rate(rate);
        }
        Ok(this)
    }

    wait_methods! {
        /// Blocks until `cost` is granted. Signals do not end the wait. A cost of 0 waits only for those
        /// ahead, and for a pause.
        ///
        /// If the burst is lowered below the cost meanwhile, it blocks nobody and waits for a larger one.
        ///
        /// # Errors
        ///
        /// [`TooWide`](ErrorKind::TooWide) at once if `cost` is above the burst,
        /// [`TooManyRequests`](ErrorKind::TooManyRequests) if 20,480 wait already, and
        /// [`Removed`](ErrorKind::Removed) if the file is deleted during the wait.
        fn [acquire, try_acquire, acquire_timeout, acquire_async](&self, cost: u32) -> () {
            |limit| {
                if self.try_fast_path(cost) {
                    return Ok(());
                }
                wait::finish(self.begin_acquire(cost)?, limit, &self.0.takers, self.obstacle())
            },
            async { wait::as_task(self.begin_acquire(cost)?).await }
        }
    }

    /// Grants nothing to anybody for `span`, as after a `Retry-After`. A longer pause that is under
    /// way stays. Waiters keep their order.
    pub fn pause(&self, span: Duration) {
        self.tokens().bucket.pause(sys::nanos(span));
    }

    /// Ends a pause.
    pub fn resume(&self) {
        self.tokens().resume();
    }

    /// The rate and the burst that are in force.
    #[must_use]
    pub fn rate(&self) -> Rate {
        Rate {
            per_second: self.tokens().bucket.per_second(),
            burst: self.0.takers.width(),
        }
    }

    /// Changes the rate and the burst at once, for waiters too. It never blocks.
    pub fn set_rate(&self, rate: Rate) {
        self.tokens().set_rate(rate);
    }

    /// The whole of a grant with nobody waiting. False means only that it takes more than this.
    #[doc(hidden)]
    #[inline]
    pub fn try_fast_path(&self, cost: u32) -> bool {
        cost <= self.0.takers.width() && self.tokens().try_fast_path(cost.into())
    }

    #[doc(hidden)]
    pub fn begin_acquire(&self, cost: u32) -> Result<impl Wait<Output = ()> + use<>> {
        let burst = self.0.takers.width();
        if cost > burst {
            let text = format!(
                "a cost of {cost} was asked for, but its burst is {burst}; \
                 ask for less at a time, or raise the burst"
            );
            return Err(self.0.takers.error(ErrorKind::TooWide, text));
        }
        let (supplier, taker) = (self.clone(), Taker::new(cost.into()));
        Ok(SupplyWait { supplier, taker })
    }

    object_methods!();

    fn gate(&self) -> &Gate {
        &self.0.gate
    }

    #[inline]
    fn tokens(&self) -> Tokens<'_> {
        let gate = &self.0.takers;
        let bucket = &gate.host.object::<SupplyState<Bucket>>().words;
        Tokens { bucket, gate }
    }

    fn obstacle(&self) -> &'static str {
        match self.tokens().bucket.level().paused_for() {
            0 => "its rate is used up",
            _ => "it is paused",
        }
    }
}

debug_fields!([] RateLimiter, |this| { name: this.name() });

impl Supplier for RateLimiter {
    fn supply(&self) -> impl Supply {
        self.tokens()
    }
}
