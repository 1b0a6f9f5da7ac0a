//! For test_languages.py: holds the gate named by its argument until it reads a line.

use taketurns::{Gate, Request};

fn main() -> std::io::Result<()> {
    let gate = Gate::open(std::env::args_os().nth(1).unwrap_or_default())?;
    let turn = gate.acquire(Request::exclusive())?;
    println!(
        "{}",
        if turn.recovered() {
            "recovered"
        } else {
            "clean"
        }
    );
    std::io::stdin().read_line(&mut String::new()).map(drop)
}
