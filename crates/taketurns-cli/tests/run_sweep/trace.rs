//! Running the main thread of a process from one system call to the next, by ptrace.

use std::ffi::{CStr, c_int, c_long};
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::os::unix::process::CommandExt;
use std::process::Command;

const SYSTEM_CALL: c_int = libc::SIGTRAP | 0x80;
const FORK: c_int = libc::SIGTRAP | libc::PTRACE_EVENT_FORK << 8;
const OPTIONS: c_int = libc::PTRACE_O_TRACESYSGOOD | libc::PTRACE_O_EXITKILL;
const GET_SYSCALL_INFO: c_long = 0x420e;

/// The start of the kernel's `ptrace_syscall_info`, as it is on entry to a call.
#[repr(C)]
#[derive(Default)]
pub struct Call {
    /// 1 on entry.
    op: u8,
    _place: [u64; 2],
    number: u64,
    arguments: [u64; 6],
}

impl Call {
    pub fn number(&self) -> c_long {
        self.number as c_long
    }

    pub fn sleeps_on_shared_memory(&self) -> bool {
        self.number() == libc::SYS_futex && self.arguments[1] as c_int == libc::FUTEX_WAIT_BITSET
    }
}

/// A process that is halted whenever no method of this is running. Only one thread may use it.
pub struct Tracee(pub i32);

/// Starts `command`, halted at its first instruction.
pub fn spawn(command: &mut Command) -> (std::process::Child, Tracee) {
    // SAFETY: the closure makes one system call, which touches no memory.
    let trace_me = || match unsafe { libc::ptrace(libc::PTRACE_TRACEME, 0, 0, 0) } {
        0 => Ok(()),
        _ => Err(std::io::Error::last_os_error()),
    };
    // SAFETY: that call is async-signal-safe.
    let child = unsafe { command.pre_exec(trace_me) }.spawn();
    let child = child.expect("the sweep needs the right to ptrace its children");
    let tracee = Tracee(child.id() as i32).first_halt();
    (child, tracee)
}

impl Tracee {
    fn first_halt(self) -> Self {
        self.halted().expect("it halts before it does anything");
        self.request(libc::PTRACE_SETOPTIONS as _, 0, OPTIONS as usize);
        self
    }

    /// Lets it run free from its first fork on, and traces the child instead.
    pub fn into_child(self) -> Self {
        let options = OPTIONS | libc::PTRACE_O_TRACEFORK;
        self.request(libc::PTRACE_SETOPTIONS as _, 0, options as usize);
        self.request(libc::PTRACE_CONT as _, 0, 0);
        assert_eq!(self.halted(), Some(FORK));
        let mut child: libc::c_ulong = 0;
        self.request(
            libc::PTRACE_GETEVENTMSG as _,
            0,
            (&raw mut child).expose_provenance(),
        );
        self.request(libc::PTRACE_DETACH as _, 0, 0);
        Self(child as i32).first_halt()
    }

    /// Runs it to just before its next system call. `None` if it is about to end.
    pub fn next_call(&self) -> Option<Call> {
        let mut signal = 0;
        loop {
            self.request(libc::PTRACE_SYSCALL as _, 0, signal as usize);
            signal = self.halted().expect("it halts before it ends");
            if signal != SYSTEM_CALL {
                continue;
            }
            signal = 0;
            let mut call = Call::default();
            let address = (&raw mut call).expose_provenance();
            self.request(GET_SYSCALL_INFO, size_of::<Call>(), address);
            if call.op == 1 {
                return (call.number() != libc::SYS_exit_group).then_some(call);
            }
        }
    }

    /// The file that `call` opens.
    pub fn path_opened_by(&self, call: &Call) -> Option<String> {
        (call.number() == libc::SYS_openat).then_some(())?;
        let (memory, mut bytes) = (File::open(format!("/proc/{}/mem", self.0)).ok()?, [0; 32]);
        memory.read_at(&mut bytes, call.arguments[1]).ok()?;
        Some(
            CStr::from_bytes_until_nul(&bytes)
                .ok()?
                .to_str()
                .ok()?
                .into(),
        )
    }

    pub fn detach(self) {
        self.request(libc::PTRACE_DETACH as _, 0, 0);
    }

    /// It stops as soon as the call is made, or is interrupted.
    pub fn stop(self) {
        // SAFETY: no memory is involved.
        unsafe { libc::syscall(libc::SYS_tgkill, self.0, self.0, libc::SIGSTOP) };
        self.detach();
    }

    /// It dies without making the call. Returns when its descriptors are closed.
    pub fn kill(self) {
        // SAFETY: no memory is involved.
        unsafe { libc::kill(self.0, libc::SIGKILL) };
        assert_eq!(self.halted(), None);
    }

    /// Why it has halted, or `None` if it has ended.
    fn halted(&self) -> Option<c_int> {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        let waited = unsafe { libc::waitpid(self.0, &raw mut status, libc::__WALL) };
        assert_eq!(waited, self.0);
        libc::WIFSTOPPED(status).then_some(status >> 8)
    }

    fn request(&self, request: c_long, address: usize, data: usize) {
        // SAFETY: the two requests that write this process's memory are given the address of a live
        // value of the right size.
        let result = unsafe { libc::ptrace(request as _, self.0, address, data) };
        assert!(result >= 0, "ptrace: {}", std::io::Error::last_os_error());
    }
}
