//! A number that threads and processes change, and wait to take from.

use std::ffi::OsStr;
use std::sync::Arc;

use taketurns_core::seam::Ordering::SeqCst;

use super::object_methods;
use super::supplies::Count;
use super::supply_file::{Supplier, SupplyFile, SupplyWait};
use crate::debug::debug_fields;
use crate::engine::{MAX_WIDTH, Supply, Taker};
use crate::error::{Error, ErrorKind, Result};
use crate::format::objects::{CounterWord, SupplyState};
use crate::gate::{Gate, Options};
use crate::host::Host;
use crate::wait::{self, Wait, wait_methods};

/// A signed 64-bit number that threads and processes share.
///
/// Each change is one atomic step, which a process that is killed has made or has not. With
/// [`take`](Self::take) it is a semaphore without owners: anybody may add, and what a process has
/// taken does not come back when it dies.
///
/// ```
/// use taketurns::Counter;
///
/// # let directory = tempfile::tempdir()?;
/// # let name = directory.path().join("done");
/// let done = Counter::open(name, 0)?;
/// std::thread::scope(|scope| {
///     for _ in 0..3 {
///         scope.spawn(|| done.add(1));
///     }
///     done.take(3)
/// })?;
/// assert_eq!(done.value(), 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// Clones are the same handle, and a forked child may go on using it.
#[derive(Clone)]
pub struct Counter(Arc<SupplyFile>);

const SHORT: &str = "it has too little, or others are ahead";

impl Counter {
    /// Opens the counter `name`. Only a new one is set to `initial`. Names are those of
    /// [`Gate::open`].
    ///
    /// # Errors
    ///
    /// [`LayoutMismatch`](ErrorKind::LayoutMismatch) if the name is something else, such as a lock.
    /// Otherwise as [`Gate::open`].
    pub fn open(name: impl AsRef<OsStr>, initial: i64) -> Result<Self> {
        Self::open_with(&Options::new(), name, initial)
    }

    /// As [`open`](Self::open), with `options`.
    ///
    /// # Errors
    ///
    /// As [`open`](Self::open).
    pub fn open_with(options: &Options, name: impl AsRef<OsStr>, initial: i64) -> Result<Self> {
        Self::of_host(options, options.host(name.as_ref())?, initial)
    }

    /// Makes a counter with no name, for this process and those that it forks.
    ///
    /// # Errors
    ///
    /// As [`Region::anonymous`](crate::Region::anonymous).
    pub fn anonymous(initial: i64) -> Result<Self> {
        Self::of_host(&Options::new(), Host::anonymous()?, initial)
    }

    fn of_host(options: &Options, host: Arc<Host>, initial: i64) -> Result<Self> {
        let build = |word: &CounterWord| word.0.store(initial as u64, SeqCst);
        let file = SupplyFile::open(options, host, MAX_WIDTH, build)?;
        if file.takers.width() != MAX_WIDTH {
            return Err(file.takers.host.file.damaged("its line is garbled"));
        }
        Ok(Self(file))
    }

    /// The value.
    #[inline]
    #[must_use]
    pub fn value(&self) -> i64 {
        self.count().value()
    }

    /// Adds `amount`, and returns the new value. It never waits: a negative amount may leave the
    /// value below zero, and goes before any waiter.
    ///
    /// # Errors
    ///
    /// [`Overflow`](ErrorKind::Overflow) if the sum does not fit in an `i64`. Nothing has changed.
    #[inline]
    pub fn add(&self, amount: i64) -> Result<i64> {
        match self.count().change(|value| value.checked_add(amount)) {
            Ok(before) => Ok(before + amount),
            Err(value) => Err(self.overflow(value, amount)),
        }
    }

    /// Stores `value`.
    pub fn set(&self, value: i64) {
        let _ = self.count().change(|_| Some(value));
    }

    /// Stores `new` if the value is `expected`, and says whether it did.
    #[must_use]
    pub fn compare_and_set(&self, expected: i64, new: i64) -> bool {
        let replace = |value| (value == expected).then_some(new);
        self.count().change(replace).is_ok()
    }

    wait_methods! {
        /// Blocks until `amount` can be subtracted without going below zero, and subtracts it. Takers are
        /// served in arrival order, whatever their amounts. Signals do not end the wait.
        ///
        /// # Errors
        ///
        /// [`InvalidInput`](ErrorKind::InvalidInput) at once if `amount` is above `i64::MAX`,
        /// [`TooManyRequests`](ErrorKind::TooManyRequests) if 20,480 wait already, and
        /// [`Removed`](ErrorKind::Removed) if the file is deleted during the wait.
        fn [take, try_take, take_timeout, take_async](&self, amount: u64) -> () {
            |limit| wait::finish(self.begin_take(amount)?, limit, &self.0.takers, SHORT),
            async { wait::as_task(self.begin_take(amount)?).await }
        }
    }

    #[doc(hidden)]
    pub fn begin_take(&self, amount: u64) -> Result<impl Wait<Output = ()> + use<>> {
        let Ok(amount) = i64::try_from(amount) else {
            let text = format!("it can never hold {amount}; take at most {}", i64::MAX);
            return Err(self.0.takers.error(ErrorKind::InvalidInput, text));
        };
        let (supplier, taker) = (self.clone(), Taker::new(amount));
        Ok(SupplyWait { supplier, taker })
    }

    object_methods!();

    fn gate(&self) -> &Gate {
        &self.0.gate
    }

    #[inline]
    fn count(&self) -> Count<'_> {
        let gate = &self.0.takers;
        let word = &gate.host.object::<SupplyState<CounterWord>>().words.0;
        Count { word, gate }
    }

    #[cold]
    fn overflow(&self, value: i64, amount: i64) -> Error {
        let text = format!(
            "adding {amount} to {value} would not fit in a signed 64-bit number, \
             so nothing was added; set it nearer to 0"
        );
        self.0.takers.error(ErrorKind::Overflow, text)
    }
}

debug_fields!([] Counter, |this| { name: this.name() });

impl Supplier for Counter {
    fn supply(&self) -> impl Supply {
        self.count()
    }
}
