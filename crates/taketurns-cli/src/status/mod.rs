//! `taketurns status`.

pub mod figures;
mod prometheus;
pub mod table;

use std::ffi::OsStr;

use taketurns_client::Survey;

use crate::exit::{Exit, Failure};
use crate::output;

#[derive(Clone, Copy)]
pub enum Format {
    Table,
    Json,
    Prometheus,
}

pub fn print(name: Option<&OsStr>, format: Format) -> Result<Exit, Failure> {
    let survey = Survey::of(name).map_err(Failure::opening)?;
    let gates = &survey.gates;
    survey.problems.iter().for_each(output::say);
    let text = match format {
        Format::Json => survey.to_json() + "\n",
        Format::Prometheus => prometheus::metrics(gates),
        Format::Table if gates.is_empty() => table::no_gates() + "\n",
        Format::Table => table::all(gates, &survey.cycles(), output::is_colourful()),
    };
    output::print(text.as_bytes())
}
