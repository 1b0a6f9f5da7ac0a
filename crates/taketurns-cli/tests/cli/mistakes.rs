//! Bad arguments and bad files: a code, the cause, the remedy, and nothing changed.

use std::fs;

use crate::sandbox::Sandbox;

#[test]
fn a_mistyped_argument_exits_64_with_a_suggestion_and_makes_no_gate() {
    let sandbox = Sandbox::new();
    let mistakes = [
        ("", "Usage:"),
        ("stauts", "'status'"),
        ("run --nonblok q true", "'--nonblock'"),
        ("run q", "<COMMAND>"),
        ("run q -c true extra", "cannot be used with"),
        ("run -s -j 2 q true", "cannot be used with"),
        ("run -x -s q true", "cannot be used with"),
        ("run -n -w 1 q true", "cannot be used with"),
        ("run -j four q true", "such as 4"),
        ("run -j -1 q true", "such as 4"),
        ("run -j 99999999999 q true", "at most 2147483647"),
        ("run -j 0 q true", "resize NAME 0"),
        ("run -k 0 q true", "--shared"),
        ("run -w 5min q true", "try 5m"),
        ("run -w -1 q true", "500ms"),
        ("wait -w soon q", "500ms"),
        ("run -E 256 q true", "0 to 255"),
        ("create --mode 999 q", "such as 660"),
        ("create --mode 400 q", "600 to 777"),
        ("resize q wide", "+1 or -2"),
        ("status --json --prometheus", "cannot be used with"),
        ("remove", "--unused"),
        ("completions bsh", "'bash'"),
        ("acquire", "<NAME>"),
        ("acquire q true", "unexpected argument"),
        ("acquire --pid 0 q", "such as 4107"),
        ("acquire --pid 2000000000 q", "no process 2000000000"),
        ("release q", "holds no turn"),
        ("cancel q", "<PID>"),
        ("cancel q -1", "such as 4107"),
        ("cancel q 5 --all", "cannot be used with"),
        ("cancel q --all --grace soon", "500ms"),
        ("run --queue --reenter q true", "cannot be used with"),
        ("run --slot-var '$GPU' q true", "with no $"),
        ("run --slot-var A=1 q true", "variable's name"),
        ("run --slot-var '' q true", "variable's name"),
        ("run --slot-var TAKETURNS_DIR q true", "try another"),
        ("run -s --slot-var GPU q true", "cannot be used with"),
        ("top", "taketurns status"),
        ("run '' true", "the name is empty"),
        ("run .. true", "stands for a directory"),
        ("create $(printf %0201d 0)", "201 bytes"),
    ];
    for (arguments, suggestion) in mistakes {
        sandbox
            .run(&format!("taketurns {arguments}"))
            .fails(64, &[suggestion]);
    }
    assert_eq!(sandbox.ok("ls -A $TAKETURNS_DIR"), "");
}

#[test]
fn asking_for_more_than_the_width_names_both_numbers() {
    let outcome = Sandbox::new().run("taketurns run -j 2 -k 3 q echo ran");
    outcome.fails(65, &["3 permits", "width is 2", "ask for fewer"]);
}

#[test]
fn a_file_that_is_not_a_sound_gate_is_refused_and_left_alone() {
    let sandbox = Sandbox::new();
    let files = [
        ("echo 'my notes' >f", "is not a gate"),
        ("taketurns create ./f; truncate -s 5000 f", "truncated"),
        (
            "taketurns create ./f; truncate -s -1 f; printf X >>f",
            "damaged",
        ),
        (
            "taketurns create ./f; printf '\\xff' | dd of=f bs=1 seek=$AT conv=notrunc",
            "upgrade",
        ),
    ];
    // The format's version follows the magic text, and is below 10.
    sandbox.ok("taketurns create ./f");
    let sound = fs::read(sandbox.path("f")).unwrap();
    let version_at = sound
        .iter()
        .position(|byte| (1..10).contains(byte))
        .unwrap();
    for (make, cause) in files {
        sandbox.ok(&format!("AT={version_at}; rm f; {make}"));
        let before = fs::read(sandbox.path("f")).unwrap();
        for command in [
            "run ./f echo ran",
            "create ./f",
            "resize ./f 2",
            "status ./f",
            "wait ./f",
            "remove ./f",
        ] {
            sandbox
                .run(&format!("taketurns {command}"))
                .fails(66, &["\"./f\"", cause]);
        }
        assert!(fs::read(sandbox.path("f")).unwrap() == before, "{make}");
    }
}

#[test]
fn a_path_that_cannot_be_a_gate_is_refused_without_blocking() {
    let sandbox = Sandbox::new();
    sandbox.ok("mkfifo pipe; mkdir folder");
    for (path, remedy) in [
        ("./pipe", "another name"),
        ("./folder", "another name"),
        ("no/such", "no directory"),
    ] {
        sandbox
            .run(&format!("taketurns run {path} echo ran"))
            .fails(66, &[path, remedy]);
    }
}

#[test]
fn a_full_line_is_an_error() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    let gate = taketurns::Gate::open(sandbox.gates.path("q")).unwrap();
    let take = || gate.take_a_number(taketurns::Request::exclusive()).ok();
    let _tickets: Vec<_> = std::iter::from_fn(take).collect();
    sandbox
        .run("taketurns run q echo ran")
        .fails(65, &["\"q\"", "too many requests", "make fewer"]);
}
