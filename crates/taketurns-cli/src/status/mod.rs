//! `taketurns status`.

mod json;
mod prometheus;
pub mod survey;
pub mod table;

use std::ffi::OsStr;

use self::survey::Survey;
use crate::exit::{Exit, Failure};
use crate::{name, output};

#[derive(Clone, Copy)]
pub enum Format {
    Table,
    Json,
    Prometheus,
}

pub fn print(name: Option<&OsStr>, format: Format) -> Result<Exit, Failure> {
    name.map(name::check_spelling).transpose()?;
    let survey = Survey::of(name).map_err(Failure::opening)?;
    let cycles = || survey.cycles(name.is_none());
    let Survey { gates, problems } = &survey;
    problems.iter().for_each(output::say);
    let text = match format {
        Format::Json if name.is_some() => json::one(&gates[0], &cycles()),
        Format::Json => json::all(gates, &cycles()),
        Format::Prometheus => prometheus::metrics(gates),
        Format::Table if gates.is_empty() => format!("{}\n", table::no_gates()),
        Format::Table => table::all(gates, &cycles(), output::is_colourful()),
    };
    output::print(text.as_bytes())
}
