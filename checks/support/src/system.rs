//! What the tests ask of the system, where Linux and macOS answer differently.

pub use own::{SCRATCH, threads};

/// Whether the library was built with all that Linux offers.
pub const IS_DEFAULT_BACK_END: bool = cfg!(all(target_os = "linux", not(taketurns_portable)));

pub struct Thread {
    pub name: String,
    pub is_asleep: bool,
}

#[cfg(target_os = "linux")]
mod own {
    pub const SCRATCH: &str = "/dev/shm";

    pub fn threads(pid: u32) -> Vec<super::Thread> {
        let describe = |thread: std::fs::DirEntry| {
            let stat = std::fs::read_to_string(thread.path().join("stat")).ok()?;
            let (name, state) = stat.split_once('(')?.1.rsplit_once(") ")?;
            Some(super::Thread {
                name: name.into(),
                is_asleep: state.starts_with('S'),
            })
        };
        let threads = std::fs::read_dir(format!("/proc/{pid}/task")).unwrap();
        threads.flatten().filter_map(describe).collect()
    }
}

#[cfg(target_os = "macos")]
mod own {
    /// Without the link `/tmp`, since the kernel gives paths so.
    pub const SCRATCH: &str = "/private/tmp";

    /// From <sys/proc_info.h>.
    const PROC_PIDLISTTHREADS: i32 = 6;

    pub fn threads(pid: u32) -> Vec<super::Thread> {
        let (pid, mut all) = (pid as i32, [0_u64; 1024]);
        let (into, len) = (all.as_mut_ptr().cast(), size_of_val(&all) as i32);
        // SAFETY: the pointer and the length are those of `all`.
        let filled = unsafe { libc::proc_pidinfo(pid, PROC_PIDLISTTHREADS, 0, into, len) };
        assert!(filled > 0, "{}", std::io::Error::last_os_error());
        let describe = |&thread: &u64| {
            // SAFETY: it is plain integers.
            let mut info: libc::proc_threadinfo = unsafe { std::mem::zeroed() };
            let (into, len) = ((&raw mut info).cast(), size_of_val(&info) as i32);
            // SAFETY: the pointer and the length are those of `info`.
            let filled =
                unsafe { libc::proc_pidinfo(pid, libc::PROC_PIDTHREADINFO, thread, into, len) };
            let name = info.pth_name.iter().take_while(|&&byte| byte != 0);
            (filled == len).then(|| super::Thread {
                name: name.map(|&byte| char::from(byte as u8)).collect(),
                is_asleep: info.pth_run_state == libc::TH_STATE_WAITING,
            })
        };
        let all = &all[..filled as usize / size_of::<u64>()];
        all.iter().filter_map(describe).collect()
    }
}
