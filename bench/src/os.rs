//! Forked workers and the memory they share.

use std::ops::Deref;
use std::time::Duration;

/// Memory that forked children share. Each mapping that is left makes every later fork slower.
pub struct Shared<T>(*mut [T]);

impl<T> Shared<T> {
    /// # Safety
    ///
    /// All zeros must be a valid `T`.
    pub unsafe fn zeroed(count: usize) -> Self {
        let access = libc::PROT_READ | libc::PROT_WRITE;
        let flags = libc::MAP_SHARED | libc::MAP_ANONYMOUS;
        let len = count * size_of::<T>();
        // SAFETY: the kernel picks an unused address.
        let start = unsafe { libc::mmap(std::ptr::null_mut(), len, access, flags, -1, 0) };
        assert_ne!(start, libc::MAP_FAILED);
        Self(std::ptr::slice_from_raw_parts_mut(start.cast(), count))
    }

    pub fn start(&self) -> *mut T {
        self.0.cast()
    }
}

impl<T> Deref for Shared<T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: a page-aligned mapping of enough zeros, which its maker said are valid.
        unsafe { &*self.0 }
    }
}

impl<T> Drop for Shared<T> {
    fn drop(&mut self) {
        // SAFETY: the mapping is ours, and no reference outlives `self`.
        unsafe { libc::munmap(self.0.cast(), self.0.len() * size_of::<T>()) };
    }
}

/// A forked process, killed and reaped on drop.
pub struct Child(libc::pid_t);

impl Child {
    /// The parent must have no other thread that could hold a lock which `work` needs.
    pub fn fork(work: impl FnOnce()) -> Self {
        // SAFETY: the benchmark forks from its only busy thread, and the child never returns.
        unsafe {
            let pid = libc::fork();
            assert!(pid >= 0, "fork: {}", std::io::Error::last_os_error());
            if pid == 0 {
                libc::prctl(libc::PR_SET_PDEATHSIG, libc::SIGKILL);
                let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
                libc::_exit(outcome.is_err().into());
            }
            Self(pid)
        }
    }

    pub fn pid(&self) -> u32 {
        self.0 as u32
    }

    pub fn signal(&self, signal: libc::c_int) {
        // SAFETY: the process is our child and has not been reaped.
        unsafe { libc::kill(self.0, signal) };
    }

    /// Waits for it to end by itself, without a panic.
    pub fn join(self) {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        unsafe { libc::waitpid(self.0, &raw mut status, 0) };
        std::mem::forget(self);
        assert_eq!(status, 0, "a worker failed");
    }

    pub fn is_asleep(&self) -> bool {
        let stat = std::fs::read_to_string(format!("/proc/{}/stat", self.0)).unwrap();
        stat.rsplit_once(") ").unwrap().1.starts_with('S')
    }

    /// The processor time of all its threads.
    pub fn cpu_time(&self) -> Duration {
        let mut clock = 0;
        // SAFETY: `clock` outlives the call.
        let failure = unsafe { libc::clock_getcpuclockid(self.0, &raw mut clock) };
        assert_eq!(failure, 0);
        read_clock(clock)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        self.signal(libc::SIGKILL);
        // SAFETY: a null status is allowed.
        unsafe { libc::waitpid(self.0, std::ptr::null_mut(), 0) };
    }
}

fn read_clock(clock: libc::clockid_t) -> Duration {
    // SAFETY: zero is a valid `timespec`, which outlives the call.
    let time = unsafe {
        let mut time = std::mem::zeroed();
        libc::clock_gettime(clock, &raw mut time);
        time
    };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

/// Nanoseconds on a clock that all processes share.
pub fn now() -> u64 {
    read_clock(libc::CLOCK_MONOTONIC).as_nanos() as u64
}

/// Keeps the calling thread on the `nth` core that it may use.
pub fn pin(nth: usize) {
    // SAFETY: zero is a valid, empty set, and each call is given its size.
    unsafe {
        let (mut allowed, mut only) = (std::mem::zeroed(), std::mem::zeroed());
        let size = size_of::<libc::cpu_set_t>();
        libc::sched_getaffinity(0, size, &raw mut allowed);
        let cores = (0..libc::CPU_SETSIZE as usize).filter(|&core| libc::CPU_ISSET(core, &allowed));
        libc::CPU_SET(cores.cycle().nth(nth).expect("no core"), &mut only);
        libc::sched_setaffinity(0, size, &raw const only);
    }
}

/// Makes this process's next child the first of a new PID namespace, if that is permitted.
pub fn unshare_pids() -> bool {
    // SAFETY: takes no pointer.
    unsafe { libc::unshare(libc::CLONE_NEWPID) == 0 }
}

pub fn sleep_ms(milliseconds: u64) {
    std::thread::sleep(Duration::from_millis(milliseconds));
}

/// Sleeps until [`now`] is `time`.
pub fn sleep_until(time: u64) {
    std::thread::sleep(Duration::from_nanos(time.saturating_sub(now())));
}

/// Keeps the kernel from delaying this thread's timers to group them with others.
pub fn use_exact_timers() {
    // SAFETY: takes no pointer.
    unsafe { libc::prctl(libc::PR_SET_TIMERSLACK, 1) };
}

pub fn wait_until(condition: impl Fn() -> bool) {
    let deadline = now() + 300_000_000_000;
    while !condition() {
        assert!(now() < deadline, "the workers are stuck");
        sleep_ms(1);
    }
}

/// Seconds of processor time that the host of this virtual machine has kept from it.
pub fn stolen() -> f64 {
    let stat = std::fs::read_to_string("/proc/stat").unwrap();
    let hundredths: f64 = stat.split_whitespace().nth(8).unwrap().parse().unwrap();
    hundredths / 100.0
}
