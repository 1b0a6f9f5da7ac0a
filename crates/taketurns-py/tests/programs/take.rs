//! For test_rates.py: takes 2 from a rate limiter or a counter. Arguments: `rate|count NAME`.

use taketurns::{Counter, Options, RateLimiter};

fn main() -> taketurns::Result<()> {
    let [kind, name] = [1, 2].map(|index| std::env::args().nth(index).unwrap_or_default());
    if kind == "rate" {
        RateLimiter::open_with(&Options::new(), name, None)?.acquire(2)
    } else {
        Counter::open(name, 0)?.take(2)
    }
}
