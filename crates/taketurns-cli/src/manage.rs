//! The commands that change a gate itself: `create`, `resize` and `remove`.

use std::ffi::OsStr;
use std::os::unix::fs::PermissionsExt;

use taketurns_client::{ErrorKind, Options};

use crate::exit::{Exit, Failure};
use crate::output;
use crate::values::Resize;

/// The width and the mode that a command may give a gate.
#[derive(Clone, Copy)]
pub struct Setup {
    pub width: Option<u32>,
    pub mode: Option<u32>,
}

impl Setup {
    pub fn options(self) -> Options {
        Options {
            width: self.width,
            mode: self.mode,
            ..Options::default()
        }
    }
}

pub fn create(name: &OsStr, width: Option<u32>, mode: Option<u32>) -> Result<Exit, Failure> {
    let setup = Setup { width, mode };
    let gate = setup.options().open(name).map_err(Failure::opening)?;
    if let Some(local) = gate.local()
        && (setup.width.is_some() || setup.mode.is_some())
    {
        local.keep();
    }
    // Neither is a failure, but somebody who asked for one thing should hear that they got another.
    let path = gate.path();
    if let Some(asked) = setup.mode
        && let Ok(mode) = path
            .metadata()
            .map(|file| file.permissions().mode() & 0o777)
        && asked != mode
    {
        let message =
            format!("it exists, and keeps its mode {mode:o}; to change that, chmod {path:?}");
        output::say_of(name, message);
    }
    let width = gate.width()?;
    if setup.width.is_some_and(|stated| stated != width) {
        let message = format_args!(
            "it has been resized, and keeps its width {width}; \
             to change that, use `taketurns resize`"
        );
        output::say_of(name, message);
    }
    Ok(Exit::SUCCESS)
}

pub fn resize(name: &OsStr, to: Resize) -> Result<Exit, Failure> {
    let options = Options {
        create: false,
        ..Options::default()
    };
    let gate = options.open(name).map_err(Failure::opening)?;
    match to {
        Resize::To(width) => gate.resize(width)?,
        Resize::By(change) => gate.resize_by(change).map(drop)?,
    }
    Ok(Exit::SUCCESS)
}

pub fn remove(name: &OsStr) -> Result<Exit, Failure> {
    taketurns_client::remove(name).map_err(Failure::opening)?;
    Ok(Exit::SUCCESS)
}

/// Goes on past a gate that cannot be judged or removed, and then fails.
pub fn remove_unused() -> Result<Exit, Failure> {
    let mut exit = Exit::SUCCESS;
    for name in taketurns::names().map_err(Failure::opening)? {
        if let Err(error) = taketurns::remove_if_unused(name)
            && !matches!(error.kind(), ErrorKind::NotAGate | ErrorKind::NotFound)
        {
            exit = output::report(Failure::opening(error));
        }
    }
    Ok(exit)
}
