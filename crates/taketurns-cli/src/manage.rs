//! The commands that change a gate itself: `create`, `resize` and `remove`.

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;

use taketurns::{Gate, Options};

use crate::exit::{Exit, Failure};
use crate::status::survey;
use crate::values::Resize;
use crate::{name, output};

/// The width and the mode that a command may give a gate.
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
    let gate = name::open(&setup.options(), name)?;
    if setup.width.is_some() || setup.mode.is_some() {
        gate.keep();
    }
    // Neither is a failure, but somebody who asked for one thing should hear that they got another.
    let mode = gate
        .path()
        .metadata()
        .map(|it| it.permissions().mode() & 0o777);
    if let (Some(asked), Ok(mode)) = (setup.mode, mode)
        && asked != mode
    {
        output::say_of(
            name,
            format_args!(
                "it exists, and keeps its mode {mode:o}; to change that, chmod {:?}",
                gate.path()
            ),
        );
    }
    let width = gate.width();
    if setup.width.is_some_and(|stated| stated != width) {
        output::say_of(
            name,
            format_args!(
                "it has been resized, and keeps its width {width}; \
             to change that, use `taketurns resize`"
            ),
        );
    }
    Ok(Exit::SUCCESS)
}

pub fn resize(name: &OsStr, to: Resize) -> Result<Exit, Failure> {
    if taketurns_etcd::is_etcd_name(name) {
        return crate::etcd_gate::resize(name, to);
    }
    let gate = Gate::options().create(false).open(name);
    let gate = gate.map_err(|error| name::explain(name, error))?;
    match to {
        Resize::To(width) => gate.resize(width)?,
        Resize::By(change) => gate.resize_by(change).map(drop)?,
    }
    Ok(Exit::SUCCESS)
}

pub fn remove(name: &OsStr) -> Result<Exit, Failure> {
    taketurns::remove(name).map_err(|error| name::explain(name, error))?;
    Ok(Exit::SUCCESS)
}

/// Goes on past a gate that cannot be judged or removed, and then fails.
pub fn remove_unused() -> Result<Exit, Failure> {
    let mut exit = Exit::SUCCESS;
    for name in taketurns::names().map_err(Failure::opening)? {
        match taketurns::remove_if_unused(name) {
            Err(error) if !survey::is_no_gate(&error) => {
                exit = output::report(Failure::opening(error))
            }
            _ => {}
        }
    }
    Ok(exit)
}
