//! Converts arguments from Python, and errors and statuses to it.

use std::time::Duration;

use pyo3::exceptions::{
    PyConnectionError, PyMemoryError, PyOSError, PyOverflowError, PyRuntimeError, PyTypeError,
    PyValueError,
};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyString};
use rustix::io::Errno;
use taketurns::{Error, ErrorKind, Status, raw};
use taketurns_client::Options;

/// `threading.TIMEOUT_MAX` on Linux.
const LONGEST_TIMEOUT: f64 = (i64::MAX / 1_000_000_000) as f64;

pyo3::import_exception!(threading, BrokenBarrierError);
pyo3::create_exception!(
    taketurns,
    TurnLost,
    PyRuntimeError,
    "The lease of a turn on etcd ran out while it was held, so another may have had the turn since."
);

pub(crate) fn exception(error: Error) -> PyErr {
    let (number, text) = (raw::errno(&error), error.to_string());
    match error.kind() {
        ErrorKind::InvalidName | ErrorKind::InvalidInput | ErrorKind::TooWide => {
            PyValueError::new_err(text)
        }
        ErrorKind::Broken => BrokenBarrierError::new_err(text),
        ErrorKind::Overflow => PyOverflowError::new_err(text),
        ErrorKind::Unavailable => PyConnectionError::new_err(text),
        ErrorKind::Lost => TurnLost::new_err(text),
        _ if number == Errno::NOMEM.raw_os_error() => PyMemoryError::new_err(text),
        // Python picks the subclass by the number.
        _ => PyOSError::new_err((number, text)),
    }
}

/// Any integer. If it is no `u32`, the `ValueError` says `refusal`.
pub(crate) fn unsigned(value: &Bound<'_, PyAny>, refusal: &'static str) -> PyResult<u32> {
    match value.extract::<u32>() {
        Err(error) if error.is_instance_of::<PyOverflowError>(value.py()) => {
            Err(PyValueError::new_err(refusal))
        }
        number => number,
    }
}

/// The library refuses the rest of the widths that are out of range.
pub(crate) fn width(value: &Bound<'_, PyAny>) -> PyResult<u32> {
    let refusal = "a width cannot be negative or above 2147483647; give the number of permits";
    unsigned(value, refusal)
}

/// How many times to release. One that is too large to count is more than anybody holds.
pub(crate) fn count(value: &Bound<'_, PyAny>) -> PyResult<usize> {
    let overflow = |error: &PyErr| error.is_instance_of::<PyOverflowError>(value.py());
    match value.extract() {
        Err(error) if !overflow(&error) => Err(error),
        Ok(count @ 1..) => Ok(count),
        _ if value.gt(0)? => Ok(usize::MAX),
        _ => Err(PyValueError::new_err("n must be one or more")),
    }
}

/// A timeout by the rules of `threading.Event`, for which a negative one is a try.
pub(crate) fn seconds(timeout: Option<f64>) -> PyResult<Duration> {
    match timeout {
        Some(seconds) if seconds.is_nan() => Err(PyValueError::new_err(
            "timeout value must be a number, not NaN",
        )),
        Some(seconds) => Ok(Duration::try_from_secs_f64(seconds.max(0.0)).unwrap_or(Duration::MAX)),
        None => Ok(Duration::MAX),
    }
}

/// How long `acquire` may wait, by the rules of `threading`'s locks or of its semaphores.
pub(crate) fn timeout(semaphore: bool, blocking: bool, timeout: Option<f64>) -> PyResult<Duration> {
    let refuse = |text| Err(PyValueError::new_err(text));
    match timeout.filter(|&seconds| seconds != -1.0 || semaphore) {
        None if !blocking => Ok(Duration::ZERO),
        Some(seconds) if seconds.abs() > LONGEST_TIMEOUT => Err(PyOverflowError::new_err(
            "timeout value is too large; leave it out to wait without limit",
        )),
        Some(_) if !blocking => refuse("can't specify a timeout for a non-blocking call"),
        Some(seconds) if seconds < 0.0 && !semaphore => {
            refuse("timeout value must be a non-negative number, or -1 to wait without limit")
        }
        timeout => seconds(timeout),
    }
}

/// The keyword arguments of a constructor. One that is missing or `None` has its default.
pub(crate) fn options(keywords: &Bound<'_, PyDict>) -> PyResult<Options> {
    let get = |key| PyResult::Ok(keywords.get_item(key)?.filter(|value| !value.is_none()));
    let patience = |value| duration(&value, "patience", "a finite number of seconds from 0 up");
    let ttl = |value| duration(&value, "ttl", "a number of seconds from 2 to 86400");
    Ok(Options {
        width: get("width")?.as_ref().map(width).transpose()?,
        label: get("label")?.as_ref().map(label).transpose()?,
        mode: get("mode")?.as_ref().map_or(Ok(None), mode)?,
        create: get("create")?.map_or(Ok(true), |value| value.is_truthy())?,
        transient: get("transient")?.map_or(Ok(false), |value| value.is_truthy())?,
        patience: get("patience")?.map_or(Ok(Duration::ZERO), patience)?,
        ttl: get("ttl")?.map(ttl).transpose()?,
        ..Options::default()
    })
}

fn wrong_type(value: &Bound<'_, PyAny>, expected: &str) -> PyErr {
    match value.get_type().name() {
        Ok(found) => PyTypeError::new_err(format!("{expected}, not {found}")),
        Err(error) => error,
    }
}

fn label(value: &Bound<'_, PyAny>) -> PyResult<String> {
    let text = value.cast::<PyString>();
    let text = text.map_err(|_| wrong_type(value, "label is a string"))?;
    Ok(text.to_string_lossy().into())
}

/// `None` for the default. The library refuses the rest of the modes that are out of range.
fn mode(value: &Bound<'_, PyAny>) -> PyResult<Option<u32>> {
    if !value.is_instance_of::<PyInt>() {
        let expected = "mode is the file's permissions, such as 0o660";
        return Err(wrong_type(value, expected));
    }
    match unsigned(value, "mode must be from 0o600 to 0o777")? {
        decimal @ 600..=777 => Err(PyValueError::new_err(format!(
            "mode={decimal} is a decimal number; write mode=0o{decimal}"
        ))),
        mode => Ok((mode != 0o600).then_some(mode)),
    }
}

fn duration(value: &Bound<'_, PyAny>, keyword: &str, range: &str) -> PyResult<Duration> {
    let expected = format!("{keyword} must be {range}");
    let seconds = value.extract().map_err(|_| wrong_type(value, &expected))?;
    Duration::try_from_secs_f64(seconds).map_err(|_| PyValueError::new_err(expected))
}

/// What `taketurns status --json` prints, with exact names and times, and all participants' keys.
pub(crate) fn status<'py>(py: Python<'py>, status: &Status) -> PyResult<Bound<'py, PyAny>> {
    let dict = (py.import("json")?).call_method1("loads", (status.to_json(),))?;
    dict.set_item("name", &status.name)?;
    dict.set_item("path", status.path.as_os_str())?;
    for (key, participants) in [("holders", &status.holders), ("waiters", &status.waiters)] {
        for (item, participant) in dict.get_item(key)?.try_iter()?.zip(participants) {
            let item = item?;
            item.set_item("seconds", participant.age.map(|age| age.as_secs_f64()))?;
            item.set_item("passed", participant.passed)?;
            item.set_item("slots", &participant.slots)?;
        }
    }
    Ok(dict)
}
