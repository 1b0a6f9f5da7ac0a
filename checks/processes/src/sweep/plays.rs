//! The scenarios at an untyped gate, which is 3 wide unless its setting says otherwise.

use super::play::Play;

#[rustfmt::skip]
pub const PLAYS: &[Play] = &[
    Play("create", "unopened", "open, take 1, release, close"),
    Play("create from an empty file", "unopened; empty", "open, take x, release"),
    Play("create against a remover", "unopened; remover", "open, take s, release"),
    Play("open against a remover", "unopened; made; remover", "open, take s, release"),
    Play("open alone, and bury", "unopened; ghost open, take x; ghost open, number 1", "open"),
    Play("open with a full roster", "unopened; ghost 8*open", "open"),
    Play("remove", "unopened; made", "remove"),

    Play("acquire exclusive", "", "take x, release"),
    Play("acquire exclusive, against a sharer", "rival s", "take x, release"),
    Play("acquire shared", "holder s", "take s, release"),
    Play("acquire permits", "holder 1; rival 2", "take-plain 2, release"),
    Play("acquire permits with slots", "holder 1; rival 2", "take 2, release"),
    Play("acquire shared, at a known seat", "victim take s, release", "take s, release"),
    Play("acquire a permit, at a known seat", "victim take 1, release; rival 3",
         "take-plain 1, release"),
    Play("acquire and trim the room", "holder 12*s; release; rival s", "take x, release"),
    Play("try, and back out of exclusive", "holder s", "try x, release"),
    Play("try, and back out of permits", "holder 2; rival 2", "try 2, release"),
    Play("try behind a waiter", "holder s; waiter x", "try s, release"),

    Play("join and wait, exclusive", "holder 1; rival s", "take x, release"),
    Play("join and wait, shared", "holder x; waiter x", "take s, release"),
    Play("join and wait, permits", "holder 2; waiter 2; rival 2", "take 2, release"),
    Play("join and wait, with patience", "holder x; victim patient; naps 2", "take x, release"),
    Play("join deep in the line", "holder x; idle 9*s", "number x, cancel"),
    Play("wait and patrol", "holder x; victim number x; waiter s; naps 2", "wait, release"),
    Play("enter from the line, exclusive",
         "holder x; victim number x; waiter s; waiter x; waiter 1", "wait, release"),
    Play("enter from the line, shared",
         "holder x; victim number s; waiter s; waiter x; waiter 1", "wait, release"),
    Play("enter from the line, permits",
         "holder 3; victim number 2; waiter 1; waiter 3; rival 2", "wait, release"),

    Play("release exclusive", "victim take x; waiter s; waiter 2; waiter 2; waiter x", "release"),
    Play("release shared", "victim take s; holder s; waiter x; waiter s", "release"),
    Play("release permits", "victim take 2; holder 1; waiter 2; waiter 3", "release"),
    Play("release to a task", "victim take x; task x; task s", "release"),
    Play("release to a dead waiter", "victim take x; ghost open, number x; idle x", "release"),
    Play("abandon", "victim take x; waiter s; waiter x", "abandon"),
    Play("repair", "ghost open, take x", "take x, repair, release"),

    Play("cancel at the front", "holder s; victim number x; waiter s; waiter x", "cancel"),
    Play("cancel in the middle", "holder x; waiter x; victim number x; waiter x", "cancel"),
    Play("cancel at the grant", "holder x; victim number x; waiter x; release", "cancel"),
    Play("cancel by a timeout", "holder x; waiter x; naps 99", "time-out s, release"),

    Play("resize wider", "holder 3; waiter 1; waiter 1; waiter x", "resize 5"),
    Play("resize narrower", "holder 1; waiter 3; waiter 1", "resize 2"),
    Play("resize to a pause", "holder 3; waiter 1; waiter s", "resize 0"),
    Play("resize from a pause", "width 0; waiter 1; waiter 2", "resize 3"),
    Play("resize by stating", "holder 3; waiter 2", "state 5"),

    Play("grow the room", "holder 32*s", "take s, release"),
    Play("grow the line", "holder x; idle 32*s", "number x, cancel"),

    Play("bury an exclusive holder", "ghost open, take x", "try s, release"),
    Play("bury permits and slots", "ghost open, take 2; holder 1; rival 2", "try 2, release"),
    Play("bury sharers, from the line", "ghost 2*open, take s", "take x, release"),
    Play("bury waiters", "holder s; ghost 2*open, number x; idle x", "try s, release"),
    Play("bury to find a place", "holder x; ghost open, number x; idle 31*s", "number x, cancel"),

    Play("pass: call the front", "idle x; idle s", "try x, release"),
    Play("pass the line", "idle x; idle s; idle x; overdue", "try x, release"),
];
