//! The scenarios at an untyped gate, which is 3 wide unless its setting says otherwise.

use super::case::Case;

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    Case("create", "unopened", "open, take 1, release, close"),
    Case("create from an empty file", "unopened; empty", "open, take x, release"),
    Case("create against a remover", "unopened; remover", "open, take s, release"),
    Case("open against a remover", "unopened; made; remover", "open, take s, release"),
    Case("open alone, and reclaim", "unopened; dead open, take x; dead open, number 1", "open"),
    Case("open with a full roster", "unopened; dead 8*open", "open"),
    Case("remove", "unopened; made", "remove"),

    Case("acquire exclusive", "", "take x, release"),
    Case("acquire exclusive, against a sharer", "rival s", "take x, release"),
    Case("acquire shared", "holder s", "take s, release"),
    Case("acquire permits", "holder 1; rival 2", "take-plain 2, release"),
    Case("acquire permits with slots", "holder 1; rival 2", "take 2, release"),
    Case("acquire shared, at a known seat", "victim take s, release", "take s, release"),
    Case("acquire a permit, at a known seat", "victim take 1, release; rival 3",
         "take-plain 1, release"),
    Case("acquire and trim the room", "holder 12*s; release; rival s", "take x, release"),
    Case("try, and back out of exclusive", "holder s", "try x, release"),
    Case("try, and back out of permits", "holder 2; rival 2", "try 2, release"),
    Case("try behind a waiter", "holder s; waiter x", "try s, release"),

    Case("join and wait, exclusive", "holder 1; rival s", "take x, release"),
    Case("join and wait, shared", "holder x; waiter x", "take s, release"),
    Case("join and wait, permits", "holder 2; waiter 2; rival 2", "take 2, release"),
    Case("join and wait, with patience", "holder x; victim patient; sleeps 2", "take x, release"),
    Case("join deep in the line", "holder x; idle 9*s", "number x, cancel"),
    Case("wait through timers", "holder x; victim number x; waiter s; sleeps 2", "wait, release"),
    Case("enter from the line, exclusive",
         "holder x; victim number x; waiter s; waiter x; waiter 1", "wait, release"),
    Case("enter from the line, shared",
         "holder x; victim number s; waiter s; waiter x; waiter 1", "wait, release"),
    Case("enter from the line, permits",
         "holder 3; victim number 2; waiter 1; waiter 3; rival 2", "wait, release"),

    Case("release exclusive", "victim take x; waiter s; waiter 2; waiter 2; waiter x", "release"),
    Case("release shared", "victim take s; holder s; waiter x; waiter s", "release"),
    Case("release permits", "victim take 2; holder 1; waiter 2; waiter 3", "release"),
    Case("release to a task", "victim take x; task x; task s", "release"),
    Case("release to a dead waiter", "victim take x; dead open, number x; idle x", "release"),
    Case("abandon", "victim take x; waiter s; waiter x", "abandon"),
    Case("repair", "dead open, take x", "take x, repair, release"),

    Case("cancel at the front", "holder s; victim number x; waiter s; waiter x", "cancel"),
    Case("cancel in the middle", "holder x; waiter x; victim number x; waiter x", "cancel"),
    Case("cancel at the grant", "holder x; victim number x; waiter x; release", "cancel"),
    Case("cancel by a timeout", "holder x; waiter x; sleeps 99", "time-out s, release"),

    Case("resize wider", "holder 3; waiter 1; waiter 1; waiter x", "resize 5"),
    Case("resize narrower", "holder 1; waiter 3; waiter 1", "resize 2"),
    Case("resize to a pause", "holder 3; waiter 1; waiter s", "resize 0"),
    Case("resize from a pause", "width 0; waiter 1; waiter 2", "resize 3"),
    Case("resize by stating", "holder 3; waiter 2", "state 5"),

    Case("grow the room", "holder 32*s", "take s, release"),
    Case("grow the line", "holder x; idle 32*s", "number x, cancel"),

    Case("reclaim from an exclusive holder", "dead open, take x", "try s, release"),
    Case("reclaim permits and slots", "dead open, take 2; holder 1; rival 2", "try 2, release"),
    Case("reclaim from sharers, from the line", "dead 2*open, take s", "take x, release"),
    Case("reclaim from waiters", "holder s; dead 2*open, number x; idle x", "try s, release"),
    Case("reclaim to find a place", "holder x; dead open, number x; idle 31*s", "number x, cancel"),

    Case("pass: ping the front", "idle x; idle s", "try x, release"),
    Case("pass the line", "idle x; idle s; idle x; overdue", "try x, release"),
];
