//! Sizes and layouts, which the manual states and which files depend on.

use taketurns_core::*;

#[test]
fn the_manual_gives_the_true_sizes() {
    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/catalogue.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    macro_rules! check {
        ($($type:ty),*) => {$(
            let start = format!("| `{}` | {} |", stringify!($type), size_of::<$type>());
            assert!(manual.contains(&start), "no row starts with {start}");
        )*};
    }
    check!(
        Word<u32>,
        Watched<u32>,
        WaitingCell<u32>,
        BinarySwitch,
        WaitingSwitch
    );
    check!(
        BoundedCounter<u32>,
        NumberDispenser<u8>,
        SimpleDispenser<u16>,
        Funnel<u8>
    );
    check!(SimpleSeLock, SeLock<u8>, Fifo<SimpleSeLock, u8>);
}

#[test]
fn layouts_do_not_change() {
    let dispenser = "struct(24) { line @0: atomic u64, left @8: atomic u64, kind @16: [u8; 0], bell @16: struct(0) { }, given_back @16: [atomic bool; 4] }";
    let switch =
        "struct(1) { switch @0: struct(1) { position @0: atomic u8 }, bell @1: struct(0) { } }";
    let fifo = |room, size, kind| {
        format!(
            "struct(32) {{ fifo @0: struct(32) {{ resource @0: struct({size}) {{ {room} @0: atomic {kind} }}, dispenser @8: {dispenser} }} }}"
        )
    };
    for (layout, description) in [
        (Funnel::<u8, 4>::LAYOUT, &*fifo("places", 2, "u16")),
        (SeLock::<u8, 4>::LAYOUT, &fifo("holders", 4, "u32")),
        (
            WaitingCell::<u8>::LAYOUT,
            &format!("struct(2) {{ value @0: cell u8, switch @1: {switch} }}"),
        ),
        (
            Watched::<i16>::LAYOUT,
            "struct(8) { versioned @0: atomic u64, kind @8: [atomic i16; 0] }",
        ),
        (
            SimpleDispenser::<u8>::LAYOUT,
            "struct(2) { next @0: atomic u8, serving @1: atomic u8, bell @2: struct(0) { } }",
        ),
        (
            BoundedCounter::<bool>::LAYOUT,
            "struct(3) { kind @0: [atomic bool; 0], value @0: atomic u8, minimum @1: u8, flipped_maximum @2: u8 }",
        ),
    ] {
        assert_eq!(layout.to_string(), description);
    }
}
