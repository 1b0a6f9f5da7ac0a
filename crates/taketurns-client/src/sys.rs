//! What differs between systems: a descriptor that a thread can make readable.

#[cfg(all(target_os = "linux", not(taketurns_portable)))]
pub(crate) use linux::Channel;
#[cfg(any(not(target_os = "linux"), taketurns_portable))]
pub(crate) use portable::Channel;

#[cfg(all(target_os = "linux", not(taketurns_portable)))]
mod linux {
    use std::io;
    use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

    use rustix::event::{EventfdFlags, eventfd};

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
