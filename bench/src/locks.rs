//! The contestants, behind one trait. Each is made before the fork and used by the children.

use std::cell::OnceCell;
use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::fs::File;
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::time::Duration;

use taketurns::{Gate, Request};
use tempfile::TempDir;

use crate::os::Shared;

pub trait Lock {
    fn turn(&self, work: impl FnOnce());

    /// A turn that calls `arrive` as near as it can to joining the line.
    #[inline(always)]
    fn turn_after<A>(&self, arrive: impl FnOnce() -> A, work: impl FnOnce(A)) {
        let arrival = arrive();
        self.turn(|| work(arrival));
    }
}

/// The ceiling for any lock.
pub struct NoLock;

impl Lock for NoLock {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        work();
    }
}

/// taketurns through tickets, so that an arrival can be counted once it has its number.
pub struct Ticketed(pub Rust<EXCLUSIVE>);

impl Lock for Ticketed {
    fn turn(&self, work: impl FnOnce()) {
        self.turn_after(|| (), |()| work());
    }

    fn turn_after<A>(&self, arrive: impl FnOnce() -> A, work: impl FnOnce(A)) {
        let ticket = self.0.gate.take_a_number(Request::exclusive()).unwrap();
        let arrival = arrive();
        let _turn = ticket.wait().unwrap();
        work(arrival);
    }
}

/// A path in shared memory that goes away with the directory.
pub fn scratch() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir_in("/dev/shm").unwrap();
    let path = directory.path().join("lock");
    (directory, path)
}

/// Requests, in the terms of the C interface.
pub const EXCLUSIVE: u32 = u32::MAX;
pub const SHARED: u32 = u32::MAX - 1;
pub const PERMIT: u32 = 1;

/// taketurns from Rust.
pub struct Rust<const REQUEST: u32> {
    pub gate: Gate,
    _directory: TempDir,
}

impl<const REQUEST: u32> Rust<REQUEST> {
    pub fn new(width: u32, patience: Duration) -> Self {
        let (_directory, path) = scratch();
        let gate = Gate::options()
            .width(width)
            .patience(patience)
            .open(path)
            .unwrap();
        Self { gate, _directory }
    }
}

impl<const REQUEST: u32> Lock for Rust<REQUEST> {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        let request = match REQUEST {
            EXCLUSIVE => Request::exclusive(),
            SHARED => Request::shared(),
            count => Request::permits(count),
        };
        let _turn = self.gate.acquire(request).unwrap();
        work();
    }
}

/// A file that the build put beside this program.
pub fn sibling(name: &str) -> PathBuf {
    let path = std::env::current_exe().unwrap().with_file_name(name);
    assert!(path.exists(), "{path:?} is missing; run scripts/bench.sh");
    path
}

/// taketurns through its shared library.
pub struct C<const REQUEST: u32> {
    gate: *mut c_void,
    acquire: unsafe extern "C" fn(*mut c_void, u32, i64, *mut u64) -> c_int,
    release: unsafe extern "C" fn(*mut c_void, u64) -> c_int,
    _directory: TempDir,
}

/// # Safety
///
/// `F` must be the type that the header gives to the function `name`.
unsafe fn function<F>(name: &CStr) -> F {
    let path = CString::new(
        sibling("libtaketurns.so")
            .into_os_string()
            .into_encoded_bytes(),
    );
    // SAFETY: both strings end in NUL, the library is never unloaded, and the caller vouches for `F`.
    unsafe {
        let library = libc::dlopen(path.unwrap().as_c_str().as_ptr(), libc::RTLD_NOW);
        let function = libc::dlsym(library, name.as_ptr());
        assert!(!library.is_null() && !function.is_null());
        std::mem::transmute_copy(&function)
    }
}

impl<const REQUEST: u32> C<REQUEST> {
    pub fn new(width: u32, patience: Duration) -> Self {
        type Open = unsafe extern "C" fn(*const c_char, u32, *mut *mut c_void) -> c_int;
        type SetPatience = unsafe extern "C" fn(*mut c_void, u64) -> c_int;
        let (_directory, path) = scratch();
        let path = CString::new(path.into_os_string().into_encoded_bytes()).unwrap();
        let mut gate = std::ptr::null_mut();
        // SAFETY: the types and arguments are those of the header.
        unsafe {
            assert_eq!(
                function::<Open>(c"taketurns_open")(path.as_ptr(), width, &raw mut gate),
                0
            );
            function::<SetPatience>(c"taketurns_set_patience")(gate, patience.as_nanos() as u64);
            Self {
                gate,
                acquire: function(c"taketurns_acquire"),
                release: function(c"taketurns_release"),
                _directory,
            }
        }
    }
}

impl<const REQUEST: u32> Lock for C<REQUEST> {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        let mut permit = 0;
        // SAFETY: the gate is open, and `permit` outlives the calls.
        unsafe {
            assert!((self.acquire)(self.gate, REQUEST, i64::MAX, &raw mut permit) == 0);
            work();
            assert!((self.release)(self.gate, permit) == 0);
        }
    }
}

impl<const REQUEST: u32> Drop for C<REQUEST> {
    fn drop(&mut self) {
        // SAFETY: the type is that of the header, and the gate is not used again.
        unsafe { function::<unsafe extern "C" fn(*mut c_void)>(c"taketurns_close")(self.gate) }
    }
}

/// Space for one of libc's objects.
fn libc_object<T>() -> Shared<T> {
    // SAFETY: libc's lock types are plain integers.
    unsafe { Shared::zeroed(1) }
}

/// Implements [`Lock`] by two calls that return 0.
macro_rules! lock_by {
    ($type:ty, |$this:ident| $enter:expr, $leave:expr) => {
        impl Lock for $type {
            #[inline(always)]
            fn turn(&self, work: impl FnOnce()) {
                let $this = self;
                // SAFETY: the constructor initialised the object, and leaving follows entering.
                unsafe {
                    assert!($enter == 0);
                    work();
                    assert!($leave == 0);
                }
            }
        }
    };
}

/// glibc's process-shared robust mutex.
pub struct Robust(Shared<libc::pthread_mutex_t>);

impl Robust {
    pub fn plain() -> Self {
        Self::new(libc::PTHREAD_PRIO_NONE)
    }

    /// With priority inheritance, the kernel hands the mutex over in order.
    pub fn inheriting() -> Self {
        Self::new(libc::PTHREAD_PRIO_INHERIT)
    }

    fn new(protocol: c_int) -> Self {
        let (mutex, attributes) = (libc_object(), libc_object());
        let attributes = attributes.start();
        // SAFETY: both pointers are to fresh memory of their type.
        unsafe {
            libc::pthread_mutexattr_init(attributes);
            libc::pthread_mutexattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED);
            libc::pthread_mutexattr_setrobust(attributes, libc::PTHREAD_MUTEX_ROBUST);
            libc::pthread_mutexattr_setprotocol(attributes, protocol);
            assert_eq!(libc::pthread_mutex_init(mutex.start(), attributes), 0);
        }
        Self(mutex)
    }
}

lock_by!(
    Robust,
    |lock| libc::pthread_mutex_lock(lock.0.start()),
    libc::pthread_mutex_unlock(lock.0.start())
);

/// glibc's process-shared reader-writer lock, taken for reading.
pub struct ReadLock(Shared<libc::pthread_rwlock_t>);

impl ReadLock {
    pub fn new() -> Self {
        let (lock, attributes) = (libc_object(), libc_object());
        let attributes = attributes.start();
        // SAFETY: both pointers are to fresh memory of their type.
        unsafe {
            libc::pthread_rwlockattr_init(attributes);
            libc::pthread_rwlockattr_setpshared(attributes, libc::PTHREAD_PROCESS_SHARED);
            assert_eq!(libc::pthread_rwlock_init(lock.start(), attributes), 0);
        }
        Self(lock)
    }
}

lock_by!(
    ReadLock,
    |lock| libc::pthread_rwlock_rdlock(lock.0.start()),
    libc::pthread_rwlock_unlock(lock.0.start())
);

/// A process-shared `sem_t`.
pub struct Posix(Shared<libc::sem_t>);

impl Posix {
    pub fn new(width: u32) -> Self {
        let semaphore = libc_object();
        // SAFETY: the pointer is to fresh memory of its type.
        assert_eq!(unsafe { libc::sem_init(semaphore.start(), 1, width) }, 0);
        Self(semaphore)
    }
}

lock_by!(
    Posix,
    |lock| libc::sem_wait(lock.0.start()),
    libc::sem_post(lock.0.start())
);

/// A System V semaphore with `SEM_UNDO`.
pub struct SystemV(c_int);

impl SystemV {
    pub fn new(width: u32) -> Self {
        // SAFETY: `SETVAL` takes an integer.
        unsafe {
            let id = libc::semget(libc::IPC_PRIVATE, 1, 0o600);
            assert_eq!(libc::semctl(id, 0, libc::SETVAL, width as c_int), 0);
            Self(id)
        }
    }

    fn add(&self, sem_op: i16) -> c_int {
        let mut operation = libc::sembuf {
            sem_num: 0,
            sem_op,
            sem_flg: libc::SEM_UNDO as i16,
        };
        // SAFETY: one operation, which outlives the call.
        unsafe { libc::semop(self.0, &raw mut operation, 1) }
    }
}

impl Lock for SystemV {
    #[inline(always)]
    fn turn(&self, work: impl FnOnce()) {
        assert!(self.add(-1) == 0);
        work();
        assert!(self.add(1) == 0);
    }
}

impl Drop for SystemV {
    fn drop(&mut self) {
        // SAFETY: takes no pointer.
        unsafe { libc::semctl(self.0, 0, libc::IPC_RMID) };
    }
}

/// flock(2). Each child opens the file for itself, so the parent must not take a turn.
pub struct Flock((TempDir, PathBuf), OnceCell<File>);

impl Flock {
    pub fn new() -> Self {
        Self(scratch(), OnceCell::new())
    }

    fn descriptor(&self) -> c_int {
        self.1
            .get_or_init(|| File::create(&self.0.1).unwrap())
            .as_raw_fd()
    }
}

lock_by!(
    Flock,
    |lock| libc::flock(lock.descriptor(), libc::LOCK_EX),
    libc::flock(lock.descriptor(), libc::LOCK_UN)
);
