//! Drawing `top`: the gates above, the chosen one's holders and line below, and the keys.

use ratatui::Frame;
use ratatui::layout::Rect;
use ratatui::style::{Color, Style};
use ratatui::text::{Line, Span};
use ratatui::widgets::{Block, Borders, Paragraph, Row, Table, TableState, Wrap};
use taketurns::Status;
use unicode_width::UnicodeWidthStr;

use super::state::{Question, Top};
use crate::status::figures::{longest, permits_held};
use crate::status::table::{self, Kind};
use crate::text;

const BAR: u64 = 16;
const KEYS: &str = "↑↓ gate  + widen  - narrow  ←→ job  c cancel  PgUp PgDn scroll  q quit";

pub fn draw(top: &mut Top, frame: &mut Frame<'_>) {
    let screen = frame.area();
    let question = top.question.as_ref().map(Question::text);
    let notice = question.or(top.complaint.clone()).or(top.problem.clone());
    let rows_of = |text: &String| text.width() / usize::from(screen.width.max(1)) + 2;
    let footer_height = notice.as_ref().map_or(1, rows_of);
    let footer = match notice {
        Some(notice) => Paragraph::new(notice).style(top.tint(Color::Red)),
        None => Paragraph::new(KEYS).style(Style::new().dim()),
    };
    let body_height = usize::from(screen.height).saturating_sub(footer_height);
    let (body, bottom) = split(screen, body_height);
    frame.render_widget(footer.wrap(Wrap { trim: false }), bottom);
    let Some(row) = top.chosen_row() else {
        if top.problem.is_none() {
            frame.render_widget(table::no_gates(), body);
        }
        return;
    };
    let listed = (top.gates.len() + 1).min(usize::from(body.height / 2));
    let (above, below) = split(body, listed);
    let mut chosen = TableState::new().with_selected(row);
    frame.render_stateful_widget(top.overview(above.width), above, &mut chosen);
    frame.render_widget(top.detail(row, below.height), below);
}

/// The first `rows` of `area`, and the rest.
fn split(area: Rect, rows: usize) -> (Rect, Rect) {
    let height = rows.min(area.height.into()) as u16;
    let rest = Rect::new(area.x, area.y + height, area.width, area.height - height);
    (Rect { height, ..area }, rest)
}

impl Top {
    fn tint(&self, colour: Color) -> Style {
        if self.colourful {
            Style::new().fg(colour)
        } else {
            Style::new()
        }
    }

    /// One row per gate.
    fn overview(&self, columns: u16) -> Table<'static> {
        let name = |gate: &Status| text::escape(&gate.name);
        let widest = |cell: fn(&Status) -> String| {
            let widths = self.gates.iter().map(|gate| cell(gate).width());
            widths.max().unwrap_or(0)
        };
        let mut widths = [0, BAR as usize, widest(in_use).max(6), 7, 7, 6];
        // The name gets what the mark, the other columns and their gaps leave.
        let others = 2 + widths.iter().sum::<usize>() + 2 * (widths.len() - 1);
        let room = usize::from(columns).saturating_sub(others).max(8);
        widths[0] = widest(name).clamp(4, room);
        let right = |text: String| Line::from(text).right_aligned();
        let rows = self.gates.iter().map(|gate| {
            Row::new([
                text::clip(&name(gate), widths[0]).into(),
                self.bar(gate),
                in_use(gate).into(),
                right(gate.waiters.len().to_string()),
                right(longest(&gate.waiters).map_or("-".into(), text::duration)),
                right(gate.deaths.to_string()),
            ])
        });
        let headings = ["GATE", "", "IN USE", "WAITING", "LONGEST", "DEATHS"];
        Table::new(rows, widths.map(|width| width as u16))
            .header(Row::new(headings).style(Style::new().dim()))
            .column_spacing(2)
            .highlight_symbol("> ")
            .row_highlight_style(Style::new().bold())
    }

    /// Empty only if nothing is held, and full only if nothing more fits.
    fn bar(&self, gate: &Status) -> Line<'static> {
        // An object has no permits, so its kind stands here.
        if let Some(kind) = object_fact(gate, 0) {
            return kind.into();
        }
        let (held, width) = (permits_held(gate), u64::from(gate.width));
        let (filled, colour) = match held {
            _ if table::is_held_exclusively(gate) => (BAR, Color::Magenta),
            0 => (0, Color::Green),
            _ if held >= width => (BAR, Color::Yellow),
            _ => ((held * BAR / width).max(1), Color::Green),
        };
        Line::from(vec![
            Span::styled("█".repeat(filled as usize), self.tint(colour)),
            Span::styled("░".repeat((BAR - filled) as usize), Style::new().dim()),
        ])
    }

    /// The holders and the line of the gate in `row`, as far as they fit in `height`.
    fn detail(&mut self, row: usize, height: u16) -> Paragraph<'static> {
        let gate = &self.gates[row];
        let mut lines = table::lines(gate);
        let marked = self.job_row().map(|row| row + 1);
        for (index, (_, line)) in lines.iter_mut().enumerate() {
            line.insert_str(0, if Some(index) == marked { "> " } else { "  " });
        }
        // The title, the headings and the bottom rule take a row each.
        self.page = usize::from(height.saturating_sub(3));
        let hidden = lines.len().saturating_sub(1 + self.page);
        self.scroll = self.scroll.min(hidden);
        if self.scroll > 0 {
            lines.drain(1..=self.scroll);
        }
        let lines = lines.into_iter().take(1 + self.page).map(|(kind, line)| {
            let style = match kind {
                Kind::Headings => Style::new().dim(),
                Kind::Holder => self.tint(Color::Green),
                Kind::Waiter => self.tint(Color::Yellow),
            };
            Line::styled(line, style)
        });
        let name = text::clip(&text::escape(&gate.name), 32);
        let mut block = Block::new()
            .borders(Borders::TOP | Borders::BOTTOM)
            .title(format!("─ {name}: {} ", table::summary(gate)));
        if hidden > self.scroll {
            block = block.title_bottom(format!("─ {} more ", hidden - self.scroll));
        }
        Paragraph::new(lines.collect::<Vec<_>>()).block(block)
    }
}

/// One part of an object's summary, which is its kind, its state, and perhaps more.
fn object_fact(gate: &Status, index: usize) -> Option<String> {
    let summary = gate.object.as_ref()?.to_string();
    Some(summary.split(", ").nth(index).unwrap_or_default().into())
}

fn in_use(gate: &Status) -> String {
    if let Some(state) = object_fact(gate, 1) {
        return state;
    }
    match (permits_held(gate), gate.width) {
        _ if table::is_held_exclusively(gate) => "exclusive".into(),
        (0, _) if !gate.holders.is_empty() => format!("{} shared", gate.holders.len()),
        (held, 0) => format!("{held}/0 paused"),
        (held, width) => format!("{held}/{width}"),
    }
}
