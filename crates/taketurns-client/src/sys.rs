//! What differs between systems: a cheap clock, and a descriptor that a thread can make readable.

#[cfg(all(target_os = "linux", not(taketurns_portable)))]
pub(crate) use linux::{Channel, tick};
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
pub(crate) use portable::{Channel, tick};

#[cfg(all(target_os = "linux", not(taketurns_portable)))]
mod linux {
    use std::io;
    use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

    use rustix::event::{EventfdFlags, eventfd};
    use rustix::time::{ClockId, clock_gettime};

    /// A number that changes every 1 to 10 ms.
    #[inline]
    pub(crate) fn tick() -> u64 {
        let now = clock_gettime(ClockId::MonotonicCoarse);
        ((now.tv_sec as u64) << 32) | now.tv_nsec as u64
    }

    /// Writing a 64-bit 1 makes it readable. Neither end blocks.
    pub(crate) struct Channel(OwnedFd);

    impl Channel {
        pub(crate) fn new() -> io::Result<Self> {
            let flags = EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK;
            Ok(Self(eventfd(0, flags)?))
        }

        pub(crate) fn reader(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }

        pub(crate) fn writer(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }
    }
}

/// The same, with only the calls that macOS has too.
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
mod portable {
    use std::io;
    use std::os::fd::{AsFd, BorrowedFd};
    use std::os::unix::net::UnixStream;

    use rustix::time::{ClockId, clock_gettime};

    const TICK_NS: u64 = 4_000_000;

    #[inline]
    pub(crate) fn tick() -> u64 {
        let now = clock_gettime(ClockId::Monotonic);
        ((now.tv_sec as u64) << 32) | (now.tv_nsec as u64 / TICK_NS)
    }

    pub(crate) struct Channel(UnixStream, UnixStream);

    impl Channel {
        pub(crate) fn new() -> io::Result<Self> {
            let (reader, writer) = UnixStream::pair()?;
            reader.set_nonblocking(true)?;
            writer.set_nonblocking(true)?;
            Ok(Self(reader, writer))
        }

        pub(crate) fn reader(&self) -> BorrowedFd<'_> {
            self.0.as_fd()
        }

        pub(crate) fn writer(&self) -> BorrowedFd<'_> {
            self.1.as_fd()
        }
    }
}
