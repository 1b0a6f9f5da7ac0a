//! `taketurns status`.

pub mod figures;
mod prometheus;
pub mod table;

use std::ffi::OsStr;

use taketurns_client::Survey;

use crate::exit::{Exit, Failure};
use crate::output;

#[derive(clap::Args)]
pub struct Format {
    /// Print JSON
    #[arg(long)]
    json: bool,
    /// Print metrics for a Prometheus textfile collector
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,
}

pub fn print(name: Option<&OsStr>, format: Format) -> Result<Exit, Failure> {
    let survey = Survey::of(name).map_err(Failure::opening)?;
    let gates = &survey.gates;
    survey.problems.iter().for_each(output::say);
    let text = match format {
        Format { json: true, .. } => survey.to_json() + "\n",
        _ if format.prometheus => prometheus::metrics(gates),
        _ if gates.is_empty() => table::no_gates() + "\n",
        _ => table::all(gates, &survey.cycles(), output::is_colourful()),
    };
    output::print(text.as_bytes())
}
