//! Gates as people read them.

use std::fmt::Write;

use anstyle::{AnsiColor, Style};
use taketurns::jobs::{Cycle, Step};
use taketurns::{Mode, Participant, Status};

use super::figures::{is_idle, permits_held};
use crate::text;

const HEADINGS: [&str; 6] = ["PLACE", "PID", "TURN", "SLOTS", "TIME", "LABEL"];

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
        let _ = writeln!(out, "{name}: {}", summary(gate));
        for (kind, line) in lines(gate) {
            let style = match kind {
                Kind::Headings => Style::new().dimmed(),
                Kind::Holder => AnsiColor::Green.on_default(),
                Kind::Waiter => AnsiColor::Yellow.on_default(),
            };
            let _ = writeln!(out, "  {}", paint(style, &line));
        }
    }
    for cycle in cycles {
        let _ = writeln!(
            out,
            "{}",
            paint(AnsiColor::Red.on_default(), &describe(cycle))
        );
    }
    out
}

fn describe(Cycle(steps): &Cycle) -> String {
    let link = |(step, next): (&Step, &Step)| {
        let (gate, next) = (text::escape(&step.gate), text::escape(&next.gate));
        format!(
            "{} holds {gate} and waits for {next}",
            text::participant(&step.holder)
        )
    };
    let links: Vec<_> = steps
        .iter()
        .zip(steps.iter().cycle().skip(1))
        .map(link)
        .collect();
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
    let sharers = gate
        .holders
        .iter()
        .filter(|holder| holder.mode == Mode::Shared)
        .count();
    let permits = permits_held(gate);
    let facts = [
        (true, format!("width {}", gate.width)),
        (gate.width == 0, "paused".into()),
        (is_idle(gate), "idle".into()),
        (is_held_exclusively(gate), "held exclusively".into()),
        (permits > 0, text::count(permits, "permit") + " held"),
        (sharers > 0, text::count(sharers as u64, "sharer")),
        (
            !gate.waiters.is_empty(),
            format!("{} waiting", gate.waiters.len()),
        ),
        (gate.deaths > 0, text::count(gate.deaths, "death")),
        (gate.recovered, "needs repair".into()),
    ];
    let facts = facts
        .into_iter()
        .filter_map(|(holds, fact)| holds.then_some(fact));
    facts.collect::<Vec<_>>().join(", ")
}

pub fn is_held_exclusively(gate: &Status) -> bool {
    gate.holders
        .iter()
        .any(|holder| holder.mode == Mode::Exclusive)
}

/// The holders and then the line, in aligned columns under headings. Nothing for an idle gate, and
/// no column of slots unless somebody has one.
pub fn lines(gate: &Status) -> Vec<(Kind, String)> {
    if is_idle(gate) {
        return Vec::new();
    }
    let mut rows = vec![(Kind::Headings, HEADINGS.map(String::from))];
    rows.extend(
        gate.holders
            .iter()
            .map(|holder| (Kind::Holder, cells("holds".into(), holder))),
    );
    rows.extend(gate.waiters.iter().zip(1..).map(|(waiter, position)| {
        let note = if waiter.passed { " (passed)" } else { "" };
        (Kind::Waiter, cells(format!("{position}{note}"), waiter))
    }));
    // Only the last column can hold anything but ASCII, and it needs no padding.
    let widest = |column: usize| rows.iter().map(|(_, cells)| cells[column].len()).max();
    let [a, b, c, d, e] = [0, 1, 2, 3, 4].map(|column| widest(column).unwrap_or(0));
    let has_slots = gate.holders.iter().any(|holder| !holder.slots.is_empty());
    let align = |[place, pid, turn, slots, time, label]: [String; 6]| {
        let slots = if has_slots {
            format!("{slots:<d$}  ")
        } else {
            String::new()
        };
        format!("{place:<a$}  {pid:>b$}  {turn:<c$}  {slots}{time:>e$}  {label}")
    };
    let rows = rows.into_iter().zip(host_column(gate));
    rows.map(|((kind, mut cells), host)| {
        cells[5].insert_str(0, &host);
        (kind, align(cells))
    })
    .collect()
}

/// One padded cell for each line, which is empty unless the gate is remote.
fn host_column(gate: &Status) -> impl Iterator<Item = String> {
    let users = gate.holders.iter().chain(&gate.waiters);
    let hosts: Vec<_> = users
        .filter_map(|user| user.host.as_ref().map(text::escape))
        .collect();
    let widest = hosts.iter().map(|host| host.chars().count().max(4)).max();
    let cells = ["HOST".into()].into_iter().chain(hosts);
    let padded = cells.filter_map(move |host: String| Some(format!("{host:<0$}  ", widest?)));
    padded.chain(std::iter::repeat(String::new()))
}

fn cells(place: String, user: &Participant) -> [String; 6] {
    let pid = user.pid.map_or("-".into(), |pid| pid.to_string());
    let time = user.age.map_or("-".into(), text::duration);
    [
        place,
        pid,
        text::mode(user.mode),
        text::slots(&user.slots),
        time,
        text::escape(&user.label),
    ]
}
