//! The scenarios. Besides their own assertions, all are judged by the `ledger`, and must end.

mod changing;
mod deaths;
mod line;
mod queues;
mod room;
mod signals;
mod stops;
mod supplies;
mod typed;

use crate::format::request::Mode;
use crate::scenario::Scenario;

const EXCLUSIVE: Mode = Mode::Exclusive;
const SHARED: Mode = Mode::Shared;
const ONE: Mode = Mode::Permits(1);
const TWO: Mode = Mode::Permits(2);

/// For a gate of width 2.
const MODES: [(&str, Mode); 4] = [
    ("exclusive", EXCLUSIVE),
    ("shared", SHARED),
    ("one", ONE),
    ("two", TWO),
];

pub(crate) fn all() -> Vec<Scenario> {
    [
        room::all(),
        line::all(),
        deaths::all(),
        stops::all(),
        typed::all(),
        changing::all(),
        signals::all(),
        queues::all(),
        supplies::all(),
    ]
    .concat()
}
