//! Interleaved measurement, and its results as Markdown tables.

/// A contestant's name, and how to measure it once.
pub type Contestant<'a> = (&'static str, &'a dyn Fn() -> f64);

pub fn median(mut values: Vec<f64>) -> f64 {
    values.sort_by(f64::total_cmp);
    values[values.len() / 2]
}

/// Each contestant's results, by round. They alternate, so that noise affects all alike.
pub fn interleave<T>(rounds: usize, contestants: &[&dyn Fn() -> T]) -> Vec<Vec<T>> {
    let mut samples: Vec<_> = contestants.iter().map(|_| Vec::new()).collect();
    for round in 0..crate::settings::rounds(rounds) {
        for offset in 0..contestants.len() {
            let index = (round + offset) % contestants.len();
            samples[index].push(contestants[index]());
        }
    }
    samples
}

/// The median of each contestant over `rounds`, interleaved.
pub fn medians(rounds: usize, entries: &[Contestant]) -> Vec<Figure> {
    let samples = interleave(rounds, &Vec::from_iter(entries.iter().map(|entry| entry.1)));
    entries
        .iter()
        .zip(samples)
        .map(|(entry, samples)| (entry.0, median(samples)))
        .collect()
}

pub type Figure = (&'static str, f64);

#[derive(Clone, Copy)]
pub enum Unit {
    /// Lower is better.
    Nanoseconds,
    /// Higher is better.
    PerSecond,
}

impl Unit {
    pub fn show(self, value: f64) -> String {
        let scales = match self {
            Self::Nanoseconds => [(1e6, " ms"), (1e3, " µs"), (1.0, " ns")],
            Self::PerSecond => [(1e6, " M/s"), (1e3, " k/s"), (1.0, "/s")],
        };
        let (scale, name) = scales
            .into_iter()
            .find(|&(scale, _)| value >= scale)
            .unwrap_or(scales[2]);
        format!("{}{name}", three_digits(value / scale))
    }
}

pub fn three_digits(value: f64) -> String {
    let limits = [100.0, 10.0, 0.1];
    let decimals = limits.iter().filter(|&&limit| value < limit).count();
    format!("{value:.decimals$}")
}

/// A goal, and whether it was missed.
pub fn verdict(goal: Option<f64>, is_met: impl Fn(f64) -> bool) -> String {
    match goal {
        None => "none".into(),
        Some(goal) if is_met(goal) => three_digits(goal),
        Some(goal) => format!("{}, **missed**", three_digits(goal)),
    }
}

/// One comparison, for the chart.
pub struct Bar {
    pub label: String,
    /// Above 1, taketurns is faster.
    pub speed: f64,
}

#[derive(Default)]
pub struct Report {
    pub bars: Vec<Bar>,
}

impl Report {
    pub fn table(&self, title: &str, columns: &[&str]) {
        println!(
            "\n### {title}\n\n| {} |\n|{}",
            columns.join(" | "),
            "---|".repeat(columns.len())
        );
    }

    pub fn comparisons(&self, title: &str) {
        self.table(
            title,
            &[
                "Work",
                "taketurns",
                "Peer",
                "Peer's figure",
                "Speed ratio",
                "Goal",
            ],
        );
    }

    /// A row with a column for each of `ours`; `goal` is the least speed ratio aimed at.
    pub fn compare(
        &mut self,
        work: &str,
        unit: Unit,
        ours: &[Figure],
        peer: Figure,
        goal: Option<f64>,
    ) {
        let speed = |figure: &Figure| match unit {
            Unit::Nanoseconds => peer.1 / figure.1,
            Unit::PerSecond => figure.1 / peer.1,
        };
        let list = |show: &dyn Fn(&Figure) -> String| {
            let named = |figure: &Figure| match figure.0 {
                "C" | "static" => format!("({}: {})", figure.0, show(figure)),
                _ => show(figure),
            };
            ours.iter().map(named).collect::<Vec<_>>().join(" ")
        };
        let goal = verdict(goal, |goal| ours.iter().all(|figure| speed(figure) >= goal));
        let (figures, speeds) = (
            list(&|figure| unit.show(figure.1)),
            list(&|figure| three_digits(speed(figure))),
        );
        println!(
            "| {work} | {figures} | {} | {} | {speeds} | {goal} |",
            peer.0,
            unit.show(peer.1)
        );
        self.bars.push(Bar {
            label: format!("{work}, against {}", peer.0).replace('`', ""),
            speed: speed(&ours[0]),
        });
    }
}
