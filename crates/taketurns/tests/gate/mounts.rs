//! Running a test in a mount namespace of its own, so that its mounts end with it.

use std::path::{Path, PathBuf};
use std::process::Command;

use crate::support::{self, Process, Scratch, reply};

/// Runs `body` in a new process with private mounts, and gives it an empty directory.
///
/// The calling test is that process too, so this must be all that it does.
pub fn with_own_mounts(test: &str, body: impl FnOnce(&Path)) {
    if let Some(arguments) = support::arguments() {
        body(Path::new(&arguments[0]));
        return reply("done");
    }
    if support::can_unshare(&["--mount"]) {
        let scratch = Scratch::within("/tmp");
        let root = scratch.root().to_str().unwrap();
        let mut command = support::role_command(&["unshare", "--mount"], test, &[root]);
        assert_eq!(Process::spawn(&mut command).reply(), "done");
    }
}

#[track_caller]
pub fn shell(script: &str, directory: &Path) {
    let mut command = Command::new("sh");
    command.args(["-ec", script]).current_dir(directory);
    assert!(command.status().unwrap().success(), "{script}");
}

/// Mounts an overlay under `root`, as a container's root is, and returns it.
pub fn overlay(root: &Path) -> PathBuf {
    let script = "mkdir layers overlay; mount -t tmpfs layers layers; cd layers; mkdir low up work
        mount -t overlay -o lowerdir=low,upperdir=up,workdir=work overlay ../overlay";
    shell(script, root);
    root.join("overlay")
}
