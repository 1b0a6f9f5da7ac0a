//! Real processes for the tests: each test runs its own binary again to get them.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc;

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions};

use crate::{DEADLINE, eventually, threads};

const ARGUMENTS: &str = "TAKETURNS_TEST_ARGUMENTS";
const REPLY: &str = "reply: ";

/// In a role, the arguments that it was started with. Elsewhere, as under `--ignored`, nothing.
pub fn arguments() -> Option<Vec<String>> {
    let arguments = std::env::var(ARGUMENTS).ok()?;
    Some(arguments.lines().map(String::from).collect())
}

/// In a role, sends a line to [`Process::reply`].
pub fn reply(text: impl std::fmt::Display) {
    let line = format!("\n{REPLY}{text}\n");
    std::io::stdout().write_all(line.as_bytes()).unwrap();
}

/// The command that runs the ignored test `role` of this binary, behind the words of `wrapper`.
///
/// Under an emulator, `TAKETURNS_TEST_RUNNER` holds the words that start it.
pub fn role_command(wrapper: &[&str], role: &str, arguments: &[&str]) -> Command {
    let runner = std::env::var("TAKETURNS_TEST_RUNNER").unwrap_or_default();
    let binary = std::env::current_exe().unwrap();
    let words = wrapper.iter().copied().chain(runner.split_whitespace());
    let mut words = words.chain(binary.to_str());
    let mut command = Command::new(words.next().unwrap());
    command.args(words).env(ARGUMENTS, arguments.join("\n"));
    command.args([
        role,
        "--exact",
        "--include-ignored",
        "--nocapture",
        "--test-threads=1",
    ]);
    command
}

/// A child process, killed and reaped on drop.
pub struct Process {
    child: Child,
    replies: mpsc::Receiver<String>,
}

impl Process {
    pub fn role(role: &str, arguments: &[&str]) -> Self {
        Self::spawn(&mut role_command(&[], role, arguments))
    }

    pub fn spawn(command: &mut Command) -> Self {
        let mut child = command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, replies) = mpsc::channel();
        std::thread::spawn(move || {
            for line in output.lines().map_while(Result::ok) {
                if let Some(reply) = line.strip_prefix(REPLY) {
                    let _ = sender.send(reply.to_owned());
                }
            }
        });
        Self { child, replies }
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn tell(&mut self, line: &str) {
        let input = self.child.stdin.as_mut().unwrap();
        input.write_all(format!("{line}\n").as_bytes()).unwrap();
    }

    #[track_caller]
    pub fn reply(&self) -> String {
        self.replies
            .recv_timeout(DEADLINE)
            .expect("the process did not reply")
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> String {
        self.tell(line);
        self.reply()
    }

    pub fn signal(&self, signal: Signal) {
        rustix::process::kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Returns once the process is stopped.
    pub fn stop(&self) {
        self.signal(Signal::STOP);
        let child = WaitId::Pid(Pid::from_child(&self.child));
        let options = WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT;
        assert!(
            rustix::process::waitid(child, options)
                .unwrap()
                .unwrap()
                .stopped()
        );
    }

    pub fn is_asleep(&self) -> bool {
        is_asleep(self.pid())
    }

    /// Stops the process, and resumes it unless a thread was caught in a wait on a shared futex.
    /// Says whether it stays stopped.
    #[cfg(target_os = "linux")]
    pub fn stop_if_parked(&self) -> bool {
        self.stop();
        let threads = std::fs::read_dir(format!("/proc/{}/task", self.pid())).unwrap();
        let read =
            |thread: std::fs::DirEntry| std::fs::read_to_string(thread.path().join("syscall"));
        // The number of the call comes first, and its second argument is `FUTEX_WAIT_BITSET`.
        let parked = |call: String| call.split(' ').nth(2) == Some("0x9");
        let stays = threads.flatten().flat_map(read).any(parked);
        if !stays {
            self.resume();
        }
        stays
    }

    /// macOS does not say where a thread has stopped, so this looks just before.
    #[cfg(target_os = "macos")]
    pub fn stop_if_parked(&self) -> bool {
        self.is_asleep().then(|| self.stop()).is_some()
    }

    pub fn resume(&self) {
        self.signal(Signal::CONT);
    }

    /// Sends `SIGKILL`, and fails the test if the process had already ended by itself.
    #[track_caller]
    pub fn kill(mut self) {
        self.child.kill().unwrap();
        assert_eq!(
            self.child.wait().unwrap().code(),
            None,
            "it ended before the kill"
        );
    }

    /// Closes its input and waits for it to succeed.
    #[track_caller]
    pub fn finish(mut self) {
        drop(self.child.stdin.take());
        eventually("the process ends", || {
            self.child.try_wait().unwrap().is_some()
        });
        assert!(self.child.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Whether all the threads of a process sleep.
pub fn is_asleep(pid: u32) -> bool {
    threads(pid).iter().all(|thread| thread.is_asleep)
}
