//! The commands that take no turn: `create`, `resize`, `remove` and `wait`.

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use taketurns::{Gate, Options};

use crate::exit::{Exit, Failure};
use crate::values::Resize;
use crate::{output, status};

/// What `run` and `create` may say about a gate.
#[derive(Clone, Copy)]
pub struct Setup {
    pub width: Option<u32>,
    pub mode: Option<u32>,
}

impl Setup {
    pub fn options(self) -> Options {
        let options = self.width.into_iter().fold(Gate::options(), Options::width);
        self.mode.into_iter().fold(options, Options::mode)
    }
}

pub fn create(name: &OsStr, setup: Setup) -> Result<Exit, Failure> {
    let gate = setup.options().open(name).map_err(Failure::opening)?;
    // Neither is a failure, but somebody who asked for one thing should hear that they got another.
    let mode = gate
        .path()
        .metadata()
        .map(|it| it.permissions().mode() & 0o777);
    if let (Some(asked), Ok(mode)) = (setup.mode, mode)
        && asked != mode
    {
        output::say(format_args!(
            "gate {name:?}: it exists, and keeps its mode {mode:o}; to change that, chmod {:?}",
            gate.path()
        ));
    }
    let width = gate.width();
    if setup.width.is_some_and(|stated| stated != width) {
        output::say(format_args!(
            "gate {name:?}: it has been resized, and keeps its width {width}; \
             to change that, use `taketurns resize`"
        ));
    }
    Ok(Exit::SUCCESS)
}

pub fn resize(name: &OsStr, to: Resize) -> Result<Exit, Failure> {
    let gate = Gate::options().create(false).open(name);
    let gate = gate.map_err(Failure::opening)?;
    match to {
        Resize::To(width) => gate.resize(width)?,
        Resize::By(change) => gate.resize_by(change).map(drop)?,
    }
    Ok(Exit::SUCCESS)
}

pub fn remove(name: &OsStr) -> Result<Exit, Failure> {
    taketurns::remove(name).map_err(Failure::opening)?;
    Ok(Exit::SUCCESS)
}

/// Goes on past a gate that cannot be judged or removed, and then fails.
pub fn remove_unused() -> Result<Exit, Failure> {
    let mut exit = Exit::SUCCESS;
    for name in taketurns::names().map_err(Failure::opening)? {
        match taketurns::remove_if_unused(name) {
            Err(error) if !status::is_no_gate(&error) => exit = Failure::opening(error).report(),
            _ => {}
        }
    }
    Ok(exit)
}

pub fn wait(name: &OsStr, timeout: Option<Duration>) -> Result<Exit, Failure> {
    taketurns::wait_for_current(name, timeout).map_err(Failure::opening)?;
    Ok(Exit::SUCCESS)
}
