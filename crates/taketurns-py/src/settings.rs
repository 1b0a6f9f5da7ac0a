//! The arguments that say how a gate is opened.

use std::time::Duration;

use pyo3::exceptions::{PyTypeError, PyValueError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyInt, PyString};
use taketurns::{Gate, Options};

use crate::convert;

/// Objects of one name share a handle if these are equal.
#[derive(Clone, PartialEq, Eq)]
pub(crate) struct Settings {
    width: Option<u32>,
    label: Option<String>,
    mode: Option<u32>,
    pub(crate) create: bool,
    patience: Duration,
    transient: bool,
}

impl Settings {
    pub(crate) fn options(&self) -> Options {
        let mut options = Gate::options()
            .create(self.create)
            .patience(self.patience)
            .transient(self.transient);
        if let Some(width) = self.width {
            options = options.width(width);
        }
        if let Some(label) = &self.label {
            options = options.label(label);
        }
        if let Some(mode) = self.mode {
            options = options.mode(mode);
        }
        options
    }
}

/// From a `dict` with a key for each field. One that is missing or `None` has its default.
impl<'py> FromPyObject<'_, 'py> for Settings {
    type Error = PyErr;

    fn extract(dict: Borrowed<'_, 'py, PyAny>) -> PyResult<Self> {
        let dict = dict.cast::<PyDict>()?;
        let get = |key| PyResult::Ok(dict.get_item(key)?.filter(|value| !value.is_none()));
        Ok(Self {
            width: get("width")?.map(|it| convert::width(&it)).transpose()?,
            label: get("label")?.map(|it| label(&it)).transpose()?,
            mode: get("mode")?.map(|it| mode(&it)).transpose()?,
            create: get("create")?.map_or(Ok(true), |it| it.is_truthy())?,
            transient: get("transient")?.map_or(Ok(false), |it| it.is_truthy())?,
            patience: get("patience")?.map_or(Ok(Duration::ZERO), |it| patience(&it))?,
        })
    }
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

/// The library refuses the rest of the modes that are out of range.
fn mode(value: &Bound<'_, PyAny>) -> PyResult<u32> {
    if !value.is_instance_of::<PyInt>() {
        return Err(wrong_type(
            value,
            "mode is the file's permissions, such as 0o660",
        ));
    }
    match convert::unsigned(value, "mode must be from 0o600 to 0o777")? {
        decimal @ 600..=777 => Err(PyValueError::new_err(format!(
            "mode={decimal} is a decimal number; write mode=0o{decimal}"
        ))),
        mode => Ok(mode),
    }
}

fn patience(value: &Bound<'_, PyAny>) -> PyResult<Duration> {
    let seconds = value.extract();
    let seconds = seconds.map_err(|_| wrong_type(value, "patience is a number of seconds"))?;
    Duration::try_from_secs_f64(seconds).map_err(|_| {
        PyValueError::new_err("patience must be a finite number of seconds from 0 up; try 0.001")
    })
}
