//! The native parts of `RateLimiter` and `Counter`.

use std::ffi::OsStr;
use std::time::Duration;

use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyString;
use taketurns::Rate;
use taketurns_client::Object;

use crate::convert::{self, exception, seconds};
use crate::objects::{File, class, open};
use crate::wait::Wait;

/// A text such as "100/m", or a number a second.
fn rate(rate: &Bound<'_, PyAny>, burst: &Bound<'_, PyAny>) -> PyResult<Rate> {
    let burst = convert::unsigned(burst, "burst must be from 1 to 2147483647")?;
    let rate = match rate.cast::<PyString>() {
        Ok(text) => text.to_cow()?.parse(),
        Err(_) => Rate::per_second(rate.extract()?),
    };
    rate.and_then(|rate| rate.with_burst(burst))
        .map_err(exception)
}

fn cost(value: &Bound<'_, PyAny>) -> PyResult<u32> {
    convert::unsigned(value, "cost must be from 0 to the burst")
}

class!(RateLimiter(taketurns::RateLimiter) {
    #[new]
    fn new(file: File<'_>, stated: Option<Bound<'_, PyAny>>, burst: Bound<'_, PyAny>) -> PyResult<Self> {
        let rate = stated.map(|stated| rate(&stated, &burst)).transpose()?;
        let with = |options: &_, name: &OsStr| taketurns::RateLimiter::open_with(options, name, rate);
        open(file, "RateLimiter", with).map(Self)
    }

    /// Takes `cost` if that needs no waiting. False says nothing about the limiter.
    fn acquire_at_once(&self, #[pyo3(from_py_with = cost)] cost: u32, timeout: Option<f64>) -> PyResult<bool> {
        seconds(timeout).map(|_| self.0.try_fast_path(cost))
    }

    fn acquire(&self, #[pyo3(from_py_with = cost)] cost: u32, timeout: Option<f64>) -> PyResult<Wait> {
        let wait = self.0.begin_acquire(cost).map_err(exception)?;
        Ok(Wait::new(self.0.wait(wait, seconds(timeout)?)))
    }

    fn pause(&self, span: f64) -> PyResult<()> {
        if span.is_nan() {
            return Err(PyValueError::new_err("a pause is a number of seconds, not NaN"));
        }
        self.0.pause(Duration::try_from_secs_f64(span.max(0.0)).unwrap_or(Duration::MAX));
        Ok(())
    }

    fn resume(&self) {
        self.0.resume();
    }

    fn rate_and_burst(&self) -> (f64, u32) {
        let rate = self.0.rate();
        (rate.as_per_second(), rate.burst())
    }

    fn set_rate(&self, new: Bound<'_, PyAny>, burst: Bound<'_, PyAny>) -> PyResult<()> {
        rate(&new, &burst).map(|rate| self.0.set_rate(rate))
    }

    fn describe(&self) -> String {
        self.0.rate().to_string()
    }
});

class!(Counter(taketurns::Counter) {
    #[new]
    fn new(file: File<'_>, initial: i64) -> PyResult<Self> {
        let with = |options: &_, name: &OsStr| taketurns::Counter::open_with(options, name, initial);
        open(file, "Counter", with).map(Self)
    }

    fn value(&self) -> i64 {
        self.0.value()
    }

    fn add(&self, amount: i64) -> PyResult<i64> {
        self.0.add(amount).map_err(exception)
    }

    fn set(&self, value: i64) {
        self.0.set(value);
    }

    fn compare_and_set(&self, expected: i64, new: i64) -> bool {
        self.0.compare_and_set(expected, new)
    }

    fn take(&self, amount: i64, timeout: Option<f64>) -> PyResult<Wait> {
        let negative = |_| PyValueError::new_err("a take cannot be negative; use add() instead");
        let amount = u64::try_from(amount).map_err(negative)?;
        self.0.wait_to_take(amount, seconds(timeout)?).map(Wait::new).map_err(exception)
    }
});
