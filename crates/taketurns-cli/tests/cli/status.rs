//! `status` in its three formats, and users' text in every output.

use serde_json::json;

use crate::pty::Terminal;
use crate::sandbox::{Job, Sandbox};

/// As bash writes it, as it is, and as a terminal should show it.
const ODD: [&str; 3] = [
    r#"$'a"b\\c\nd\e[31m\xc2\x9b'"#,
    "a\"b\\c\nd\x1b[31m\u{9b}",
    r#"a"b\\c\nd\u{1b}[31m\u{9b}"#,
];

fn busy_gate(sandbox: &Sandbox) -> [Job; 3] {
    [
        sandbox.hold("-j 3 -k 2 --label train.py gpus"),
        sandbox.queue("gpus", "--label backup true"),
        sandbox.queue("gpus", "-s /bin/echo secret"),
    ]
}

#[test]
fn json_has_the_documented_shape() {
    let sandbox = Sandbox::new();
    let jobs = busy_gate(&sandbox);
    let [a, b, c] = jobs.each_ref().map(|job| job.session.pid());
    let mut status = sandbox.json("gpus");
    for member in ["/holders/0", "/waiters/0", "/waiters/1"] {
        let member = status.pointer_mut(member).unwrap().as_object_mut().unwrap();
        assert!(member.remove("seconds").unwrap().as_f64().unwrap() < 600.0);
    }
    let expected = json!({
        "name": "gpus", "path": sandbox.gates.path("gpus"), "width": 3, "deaths": 0,
        "recovered": false,
        "holders": [{"pid": a, "mode": "permits", "permits": 2, "label": "train.py", "slots": [0, 1]}],
        "waiters": [
            {"pid": b, "mode": "exclusive", "permits": 0, "label": "backup", "passed": false},
            {"pid": c, "mode": "shared", "permits": 0, "label": "echo", "passed": false},
        ],
    });
    assert_eq!(status, expected);
}

#[test]
fn the_table_lists_holders_and_then_the_line() {
    let sandbox = Sandbox::new();
    let jobs = busy_gate(&sandbox);
    let table = sandbox.ok("taketurns status");
    let lines: Vec<_> = table.lines().collect();
    assert_eq!(lines[0], "gpus: width 3, 2 permits held, 2 waiting");
    assert_eq!(lines.len(), 5);
    let label_at = lines[1].find("LABEL").unwrap();
    let rows = [
        ("holds", "2 permits 0,1", "train.py"),
        ("1", "exclusive", "backup"),
        ("2", "shared", "echo"),
    ];
    for ((line, job), (place, turn, label)) in lines[2..].iter().zip(&jobs).zip(rows) {
        let words = line.split_whitespace().collect::<Vec<_>>().join(" ");
        assert!(
            words.starts_with(&format!("{place} {} {turn} ", job.session.pid())),
            "{line}"
        );
        assert_eq!(&line[label_at..], label);
    }
}

#[test]
fn metrics_come_in_families_with_a_type_each() {
    let sandbox = Sandbox::new();
    let _jobs = busy_gate(&sandbox);
    sandbox.run("taketurns run db -c 'kill -9 $PPID; kill -9 $$'");
    let metrics = sandbox.ok("taketurns wait db; taketurns status --prometheus");
    for sample in [
        r#"width{gate="gpus"} 3"#,
        r#"permits_held{gate="gpus"} 2"#,
        r#"holders{gate="gpus"} 1"#,
        r#"waiters{gate="gpus"} 2"#,
        r#"longest_wait_seconds{gate="db"} 0"#,
        r#"recovered{gate="db"} 1"#,
        r#"deaths_total{gate="db"} 1"#,
        r#"requests{gate="gpus",state="waiting",label="backup"} 1"#,
    ] {
        assert!(
            metrics.contains(&format!("\ntaketurns_{sample}\n")),
            "{sample} in {metrics}"
        );
    }
    let mut family = String::new();
    for line in metrics.lines().filter(|line| !line.starts_with("# HELP ")) {
        match line.strip_prefix("# TYPE ") {
            Some(declared) => family = format!("{}{{", declared.split(' ').next().unwrap()),
            None => assert!(line.starts_with(&family), "{line}"),
        }
    }
}

#[test]
fn a_listing_skips_what_is_no_gate_and_goes_on_past_a_damaged_one() {
    let sandbox = Sandbox::new();
    assert!(sandbox.ok("taketurns status").starts_with("no gates in /"));
    assert_eq!(sandbox.json(""), json!({"gates": []}));
    let outcome = sandbox.run(
        "for name in z broken a .private-1; do taketurns create $name; done
        cd $TAKETURNS_DIR; truncate -s 100 broken; echo mine >notes; taketurns status",
    );
    assert!(outcome.err.contains("\"broken\"") && outcome.err.lines().count() == 1);
    assert_eq!(outcome.success(), "a: width 1, idle\nz: width 1, idle\n");
    let _holder = sandbox.hold(".private-1");
    assert_eq!(sandbox.json("")["gates"][0]["name"], ".private-1");
}

#[test]
fn names_and_labels_stay_text_in_every_output() {
    let [typed, real, shown] = ODD;
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold(&format!("--label {typed} {typed}"));
    let status = sandbox.json(typed);
    assert_eq!(
        [&status["name"], &status["holders"][0]["label"]],
        [real, real]
    );
    assert_eq!(sandbox.ok("taketurns status").matches(shown).count(), 2);
    let quoted = r#""a\"b\\c\nd\\u{1b}[31m\\u{9b}""#;
    let sample = format!("{{gate={quoted},state=\"holding\",label={quoted}}} 1\n");
    assert!(
        sandbox
            .ok("taketurns status --prometheus")
            .ends_with(&sample)
    );

    let commands = [
        "status",
        "status --json",
        "status --prometheus",
        "run -n @ true",
        "run -v -w 10ms @ true",
        "run -v --label @ q true",
        "run q @",
        "remove @",
        "wait -w 0 @",
        "status @/x",
        "@",
        "run --@",
        "run -j @ q true",
    ];
    for command in commands {
        // Clap strips escape codes from its messages, except on a terminal with colour.
        let script = format!("taketurns {}", command.replace('@', typed));
        let mut terminal = Terminal::start(&sandbox, &script);
        terminal.finish();
        let output = String::from_utf8(terminal.bytes).unwrap();
        assert!(output.contains(r"c\nd"), "{command}: {output:?}");
        assert!(
            !output.contains("d\x1b[31m") && !output.contains('\u{9b}'),
            "{command}"
        );
    }
    Terminal::start(&sandbox, "taketurns top")
        .await_screen(|text| text.matches(shown).count() >= 2);
    Terminal::start(&sandbox, &format!("taketurns run {typed} true"))
        .expect(&format!("held by {}", &shown[..12]));
}

#[test]
fn a_closed_pipe_is_no_failure_but_a_full_disk_is() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns create q; mkfifo pipe");
    for command in [
        "status",
        "status --json",
        "status --prometheus",
        "completions zsh",
        "man",
        "--help",
    ] {
        // Descriptor 4 is left as the writing end of a pipe with no reader.
        let closed = format!("exec 3<>pipe 4>pipe 3<&-; taketurns {command} 2>&1 >&4");
        assert_eq!(sandbox.ok(&closed), "");
        sandbox
            .run(&format!("taketurns {command} >/dev/full"))
            .fails(65, &["No space"]);
    }
}

#[test]
fn colour_is_only_for_a_terminal_without_no_color() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    for command in ["status", "--help"] {
        for (before, after, coloured) in [
            ("", "", true),
            ("NO_COLOR=1", "", false),
            ("", "| cat", false),
        ] {
            let mut terminal =
                Terminal::start(&sandbox, &format!("{before} taketurns {command} {after}"));
            assert_eq!(terminal.finish(), 0);
            assert_eq!(
                terminal.bytes.contains(&0x1b),
                coloured,
                "{before} {command} {after}"
            );
        }
    }
}
