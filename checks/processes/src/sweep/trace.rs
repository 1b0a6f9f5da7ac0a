//! Running a child up to its nth step, with no help from the code under test.
//!
//! The child's mappings of the gate's file are protected, so an instruction that uses them faults.
//! The tracer counts the fault as a step, lifts the protection for that one instruction, and goes
//! on. System calls are steps too. Everything in between runs at full speed.

use std::ops::Range;
use std::path::{Path, PathBuf};
use std::process::{Child, Command};

use libc::{c_int, c_long, c_uint, user_regs_struct};

/// The library makes neither call. The first ends the traced part; the second is only a step.
const END: c_long = libc::SYS_getsid;
const WORK: c_long = libc::SYS_getppid;

const OPEN: c_int = libc::PROT_READ | libc::PROT_WRITE;
const SYSTEM_CALL: c_int = libc::SIGTRAP | 0x80;
const SYSCALL_LEN: u64 = 2;
const NO_CALL: u64 = u64::MAX;

/// In the child: stops until the parent traces what follows.
pub fn begin() {
    // SAFETY: neither call touches memory.
    unsafe {
        let traced = libc::ptrace(libc::PTRACE_TRACEME, 0, 0, 0) == 0;
        assert!(traced, "the sweep needs the right to ptrace its children");
        libc::syscall(libc::SYS_tkill, libc::gettid(), libc::SIGSTOP);
    }
}

/// In the child: the last step.
pub fn end() {
    // SAFETY: the call touches no memory.
    unsafe { libc::syscall(END, 0) };
}

/// In the child: a step that does nothing, for cuts in the middle of a turn.
pub fn work() {
    // SAFETY: the call touches no memory.
    unsafe { libc::syscall(WORK) };
}

/// Which instructions are steps, besides system calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Grain {
    Writes,
    ReadsAndWrites,
}

/// What the child was about to do when it was halted.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Memory,
    SystemCall,
    End,
}

/// A child that is halted, as by a debugger, whenever no method of this is running.
pub struct Tracee {
    child: Child,
    file: PathBuf,
    mappings: Vec<Range<u64>>,
    /// The address of a `syscall` instruction in the child.
    syscall: u64,
}

impl Tracee {
    /// Runs `command` until it calls [`begin`]. Only this thread may use the result.
    pub fn spawn(command: &mut Command, file: &Path) -> Self {
        let mut this = Self {
            child: command.spawn().unwrap(),
            file: file.into(),
            mappings: Vec::new(),
            syscall: 0,
        };
        assert_eq!(this.halted(), libc::SIGSTOP);
        let options = libc::PTRACE_O_TRACESYSGOOD | libc::PTRACE_O_EXITKILL;
        this.request(libc::PTRACE_SETOPTIONS, options as usize);
        this.syscall = this.registers().rip - SYSCALL_LEN;
        this
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Lets the child take `steps` steps, and halts it just before the next, or at [`end`].
    ///
    /// Calls `sleepy` whenever the child is about to sleep on shared memory.
    pub fn run(&mut self, steps: usize, grain: Grain, mut sleepy: impl FnMut()) -> Step {
        let closed = match grain {
            Grain::Writes => libc::PROT_READ,
            Grain::ReadsAndWrites => libc::PROT_NONE,
        };
        self.find_mappings();
        let mut taken = 0;
        loop {
            self.protect(closed);
            let call = self.next_step();
            self.protect(OPEN);
            match call {
                Some(END) => return Step::End,
                Some(_) if taken == steps => return Step::SystemCall,
                None if taken == steps => return Step::Memory,
                Some(libc::SYS_futex) if self.registers().rsi == libc::FUTEX_WAIT_BITSET as u64 => {
                    sleepy();
                }
                _ => {}
            }
            assert_eq!(self.go(libc::PTRACE_SINGLESTEP), libc::SIGTRAP);
            if matches!(call, Some(libc::SYS_mmap | libc::SYS_munmap)) {
                self.find_mappings();
            }
            taken += 1;
        }
    }

    /// Runs to just before the next step, and returns its number if it is a system call.
    fn next_step(&self) -> Option<c_long> {
        loop {
            match self.go(libc::PTRACE_SYSCALL) {
                libc::SIGSEGV => return None,
                signal => assert_eq!(signal, SYSTEM_CALL, "the victim got a signal"),
            }
            let mut registers = self.registers();
            let call = registers.orig_rax;
            // A yield changes nothing, and how many there are depends on the load.
            if call == libc::SYS_sched_yield as u64 {
                self.go(libc::PTRACE_SYSCALL);
                continue;
            }
            // Cancels the call and rewinds to its instruction.
            registers.orig_rax = NO_CALL;
            self.set_registers(&registers);
            self.go(libc::PTRACE_SYSCALL);
            (registers.rip, registers.rax) = (registers.rip - SYSCALL_LEN, call);
            self.set_registers(&registers);
            return Some(call as c_long);
        }
    }

    pub fn kill(&mut self) {
        self.child.kill().unwrap();
        assert_eq!(self.child.wait().unwrap().code(), None);
    }

    /// Lets the child run on by itself.
    pub fn resume(&self) {
        self.request(libc::PTRACE_DETACH, 0);
    }

    /// Whether a resumed child has ended. Panics if it failed.
    pub fn has_finished(&mut self) -> bool {
        let status = self.child.try_wait().unwrap();
        status.inspect(|status| assert!(status.success(), "the victim failed: {status}"));
        status.is_some()
    }

    /// Call with the protection lifted.
    fn find_mappings(&mut self) {
        let maps = std::fs::read_to_string(format!("/proc/{}/maps", self.pid())).unwrap();
        let file = self.file.to_str().unwrap();
        let hex = |text| u64::from_str_radix(text, 16).unwrap();
        self.mappings = maps
            .lines()
            .filter(|line| line.contains(file))
            .filter_map(|line| line.split_once(" rw")?.0.split_once('-'))
            .map(|(from, to)| hex(from)..hex(to))
            .collect();
    }

    /// Has the child call `mprotect` on each mapping, and puts it back where it was.
    fn protect(&self, protection: c_int) {
        let saved = self.registers();
        for mapping in &self.mappings {
            self.set_registers(&user_regs_struct {
                rip: self.syscall,
                orig_rax: NO_CALL,
                rax: libc::SYS_mprotect as u64,
                rdi: mapping.start,
                rsi: mapping.end - mapping.start,
                rdx: protection as u64,
                ..saved
            });
            assert_eq!(self.go(libc::PTRACE_SINGLESTEP), libc::SIGTRAP);
            assert_eq!(self.registers().rax, 0, "mprotect failed");
        }
        self.set_registers(&saved);
    }

    /// Continues the child, without the signal that halted it, and returns the next such signal.
    fn go(&self, how: c_uint) -> c_int {
        self.request(how, 0);
        self.halted()
    }

    fn halted(&self) -> c_int {
        let mut status = 0;
        // SAFETY: `status` outlives the call.
        let waited = unsafe { libc::waitpid(self.pid() as _, &raw mut status, libc::__WALL) };
        assert!(waited > 0 && libc::WIFSTOPPED(status), "the victim ended");
        libc::WSTOPSIG(status)
    }

    fn registers(&self) -> user_regs_struct {
        // SAFETY: the struct is plain integers, for which zero is valid.
        let mut registers: user_regs_struct = unsafe { std::mem::zeroed() };
        self.request(libc::PTRACE_GETREGS, (&raw mut registers) as usize);
        registers
    }

    fn set_registers(&self, registers: &user_regs_struct) {
        self.request(libc::PTRACE_SETREGS, std::ptr::from_ref(registers) as usize);
    }

    fn request(&self, request: c_uint, data: usize) {
        // SAFETY: the only requests here that use this process's memory are those for registers,
        // whose callers pass the address of a live `user_regs_struct`.
        let result = unsafe { libc::ptrace(request as _, self.pid(), 0_usize, data) };
        assert_eq!(result, 0, "ptrace: {}", std::io::Error::last_os_error());
    }
}

impl Drop for Tracee {
    fn drop(&mut self) {
        // Unless it has been reaped already, when its id may be another's.
        if matches!(self.child.try_wait(), Ok(None)) {
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}
