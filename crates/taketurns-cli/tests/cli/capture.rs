//! The picture of `top` in the manual, which is taken from this run.

use std::time::Duration;

use crate::pty::Terminal;
use crate::sandbox::Sandbox;

const MANUAL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/cli.md");
const OPENING: &str = "```text\n  GATE";

/// With `TAKETURNS_RECAPTURE` set, this replaces the picture.
#[test]
fn the_manual_shows_top_as_it_is() {
    let recapture = std::env::var_os("TAKETURNS_RECAPTURE").is_some();
    let sandbox = Sandbox::new();
    let mut jobs = Vec::new();
    let mut arrive = |job| {
        jobs.push(job);
        if recapture {
            std::thread::sleep(Duration::from_millis(1700));
        }
    };
    arrive(sandbox.hold("-j 4 -k 2 --label 'train.py large' gpus"));
    arrive(sandbox.hold("-j 4 --label 'train.py small' gpus"));
    arrive(sandbox.hold("-j 4 --label notebook gpus"));
    arrive(sandbox.queue("gpus", "-k 2 --label evaluate.py true"));
    arrive(sandbox.queue("gpus", "--label 'driver upgrade' true"));
    arrive(sandbox.hold("-j 8 -k 3 builds"));
    arrive(sandbox.hold("backup"));
    arrive(sandbox.queue("gpus", "-j 4 --label render true"));

    let mut top = Terminal::start(&sandbox, "stty rows 14 cols 72; taketurns top");
    top.expect("q quit");
    top.press("jj");
    let picture = top.await_screen(|text| text.contains("render"));

    let manual = std::fs::read_to_string(MANUAL).unwrap();
    let start = manual.find(OPENING).unwrap() + "```text\n".len();
    let end = start + manual[start..].find("\n```").unwrap();
    if recapture {
        std::fs::write(
            MANUAL,
            [&manual[..start], &picture, &manual[end..]].concat(),
        )
        .unwrap();
    } else {
        assert_eq!(steady_words(&manual[start..end]), steady_words(&picture));
    }
}

/// Leaves out times, and the pids in the second column of the line.
fn steady_words(picture: &str) -> Vec<&str> {
    let varies = |&(column, word): &(usize, &str)| {
        word.starts_with(|c: char| c.is_ascii_digit()) && (column == 1 || word.ends_with('s'))
    };
    let words = picture
        .lines()
        .flat_map(|line| line.split_whitespace().enumerate());
    words
        .filter(|word| !varies(word))
        .map(|(_, word)| word)
        .collect()
}
