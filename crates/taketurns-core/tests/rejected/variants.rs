use taketurns_core::{Enum, Layout, Shareable, Variants};

#[derive(Variants)]
enum WithFields {
    Idle,
    Busy(u32),
}

#[derive(Variants)]
struct NoEnum(u8);

/// Its "name" would make it pass for another type.
struct Forged;

impl Variants for Forged {
    const NAMES: &'static [&'static str] = &["A }, lock @1: cell enum { B"];

    fn index_of(_: &Self) -> u8 {
        0
    }

    fn from_index(_: u8) -> Option<Self> {
        None
    }
}

const _: Layout = Enum::<Forged>::LAYOUT;

fn main() {}
