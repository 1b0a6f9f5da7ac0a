//! Gates as people read them.

use anstyle::{AnsiColor, Style};
use taketurns::jobs::Cycle;
use taketurns::{Mode, Participant, Status};

use super::figures::{is_idle, permits_held};
use crate::text;

const HEADINGS: [&str; 7] = ["PLACE", "PID", "TURN", "SLOTS", "TIME", "HOST", "LABEL"];

/// What a line of a gate's table is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Headings,
    Holder,
    Waiter,
}

pub fn all(gates: &[Status], cycles: &[Cycle], colourful: bool) -> String {
    let paint = |style: Style, text: &str| {
        if colourful {
            format!("{style}{text}{style:#}")
        } else {
            text.into()
        }
    };
    let mut out = String::new();
    for gate in gates {
        let name = paint(Style::new().bold(), &text::escape(&gate.name));
        out += &format!("{name}: {}\n", summary(gate));
        for (kind, line) in lines(gate) {
            let style = match kind {
                Kind::Headings => Style::new().dimmed(),
                Kind::Holder => AnsiColor::Green.on_default(),
                Kind::Waiter => AnsiColor::Yellow.on_default(),
            };
            out += &format!("  {}\n", paint(style, &line));
        }
    }
    for cycle in cycles {
        out += &(paint(AnsiColor::Red.on_default(), &describe(cycle)) + "\n");
    }
    out
}

fn describe(Cycle(steps): &Cycle) -> String {
    let mut links = Vec::new();
    for (step, next) in steps.iter().zip(steps.iter().cycle().skip(1)) {
        let holder = text::participant(&step.holder);
        let (gate, next) = (text::escape(&step.gate), text::escape(&next.gate));
        links.push(format!("{holder} holds {gate} and waits for {next}"));
    }
    format!("cycle of waits, likely a deadlock: {}", links.join("; "))
}

pub fn no_gates() -> String {
    format!("no gates in {}", text::escape(taketurns::directory()))
}

/// `width 2, 2 permits held, 3 waiting`.
pub fn summary(gate: &Status) -> String {
    if let Some(object) = &gate.object {
        let counts = [(&gate.holders, "claimed"), (&gate.waiters, "waiting")];
        let counts = counts.iter().filter(|(all, _)| !all.is_empty());
        let counts = counts.map(|(all, what)| format!(", {} {what}", all.len()));
        return format!("{object}{}", String::from_iter(counts));
    }
    let (sharers, permits) = (holders_in(gate, Mode::Shared), permits_held(gate));
    let waiters = gate.waiters.len();
    let facts = [
        (true, format!("width {}", gate.width)),
        (gate.width == 0, "paused".into()),
        (is_idle(gate), "idle".into()),
        (is_held_exclusively(gate), "held exclusively".into()),
        (permits > 0, text::count(permits, "permit") + " held"),
        (sharers > 0, text::count(sharers, "sharer")),
        (waiters > 0, format!("{waiters} waiting")),
        (gate.deaths > 0, text::count(gate.deaths, "death")),
        (gate.recovered, "needs repair".into()),
    ];
    let facts = facts
        .into_iter()
        .filter_map(|(holds, fact)| holds.then_some(fact));
    facts.collect::<Vec<_>>().join(", ")
}

pub fn is_held_exclusively(gate: &Status) -> bool {
    holders_in(gate, Mode::Exclusive) > 0
}

fn holders_in(gate: &Status, mode: Mode) -> u64 {
    let modes = gate.holders.iter().map(|holder| holder.mode);
    modes.filter(|&held| held == mode).count() as u64
}

/// The holders and then the line, in aligned columns under headings. Nothing for an idle gate, and
/// no column of slots or hosts unless somebody has one.
pub fn lines(gate: &Status) -> Vec<(Kind, String)> {
    if is_idle(gate) {
        return Vec::new();
    }
    let mut rows = vec![(Kind::Headings, HEADINGS.map(String::from))];
    for holder in &gate.holders {
        rows.push((Kind::Holder, cells("holds".into(), holder)));
    }
    for (waiter, position) in gate.waiters.iter().zip(1..) {
        let note = if waiter.passed { " (passed)" } else { "" };
        rows.push((Kind::Waiter, cells(format!("{position}{note}"), waiter)));
    }
    let mut lines = Vec::from_iter(rows.iter().map(|(kind, _)| (*kind, String::new())));
    for (column, heading) in HEADINGS.into_iter().enumerate() {
        let cells = rows.iter().map(|(_, cells)| &cells[column]);
        let width = cells.clone().map(|cell| cell.chars().count()).max();
        let width = width.unwrap_or(0);
        let is_unused = cells.clone().skip(1).all(String::is_empty);
        for ((_, line), cell) in lines.iter_mut().zip(cells) {
            match heading {
                "LABEL" => *line += cell,
                _ if is_unused => {}
                "PID" | "TIME" => *line += &format!("{cell:>width$}  "),
                _ => *line += &format!("{cell:<width$}  "),
            }
        }
    }
    lines
}

fn cells(place: String, user: &Participant) -> [String; 7] {
    [
        place,
        user.pid.map_or("-".into(), |pid| pid.to_string()),
        text::mode(user.mode),
        text::slots(&user.slots),
        user.age.map_or("-".into(), text::duration),
        user.host.as_ref().map_or(String::new(), text::escape),
        text::escape(&user.label),
    ]
}
