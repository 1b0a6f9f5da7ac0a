//! `create`, `resize`, `remove`, and the help in its several forms.

use crate::sandbox::Sandbox;

#[test]
fn a_resize_outlasts_the_same_stated_width_but_not_another() {
    let sandbox = Sandbox::new();
    let steps = [
        ("create q", 1),
        ("create q -j 4", 4),
        ("resize q +2", 6),
        ("run -j 4 q true", 6),
        ("resize q -5", 1),
        ("run -j 8 q true", 8),
        ("resize q 0", 0),
        ("create q -j 2", 0),
        ("resize q 3", 3),
    ];
    for (step, width) in steps {
        assert_eq!(sandbox.ok(&format!("taketurns {step}")), "");
        assert_eq!(sandbox.status("q").width, width, "{step}");
    }
    sandbox
        .run("taketurns resize q -4")
        .fails(65, &["would be -1"]);
    assert_eq!(sandbox.status("q").width, 3);
}

#[test]
fn create_says_when_an_existing_gate_is_not_as_asked() {
    let sandbox = Sandbox::new();
    assert_eq!(
        sandbox.ok("taketurns create q -j 2 2>&1; taketurns resize q 5"),
        ""
    );
    let again = sandbox.run("taketurns create q -j 2 --mode 660");
    again.fails(0, &["keeps its mode 600", "keeps its width 5"]);
}

#[test]
fn only_run_and_create_make_gates() {
    let sandbox = Sandbox::new();
    for command in ["resize q 2", "status q", "status q --json", "remove q"] {
        sandbox
            .run(&format!("taketurns {command}"))
            .fails(66, &["\"q\"", "No such file"]);
    }
    assert_eq!(sandbox.ok("ls -A $TAKETURNS_DIR"), "");
}

#[test]
fn removing_the_unused_spares_whatever_would_be_missed() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("busy");
    let left = sandbox.ok("taketurns run -j 3 idle true; taketurns create plain
        taketurns create stated -j 8; taketurns create shared --mode 660
        taketurns create resized; taketurns resize resized 0
        taketurns run crashed -c 'kill -9 $$' || true
        cd $TAKETURNS_DIR; echo mine >notes; touch empty; mkdir folder
        taketurns remove --unused; ls");
    assert_eq!(
        left,
        "busy\ncrashed\nempty\nfolder\nnotes\nresized\nshared\nstated\n"
    );
}

#[test]
fn the_man_page_and_the_manual_have_every_flag_in_the_help() {
    let sandbox = Sandbox::new();
    let page = sandbox.ok("taketurns man").replace("\\-", "-");
    let manual = include_str!("../../../../docs/cli.md");
    let mut flags = 0;
    for verb in [
        "run",
        "wait",
        "cancel",
        "acquire",
        "release",
        "create",
        "resize",
        "status",
        "top",
        "remove",
        "completions",
        "man",
    ] {
        assert!(page.contains(&format!(".SS {verb}\n")), "{verb}");
        let help = sandbox.ok(&format!("taketurns {verb} -h"));
        let words = help.split_whitespace();
        for flag in words.filter(|word| word.starts_with("--") && *word != "--help") {
            assert!(page.contains(flag) && manual.contains(flag), "{flag}");
            flags += 1;
        }
    }
    assert!(flags >= 18);
}

#[test]
fn bash_completes_commands_and_flags() {
    let sandbox = Sandbox::new();
    let offered = sandbox.ok(r#"source <(taketurns completions bash)
        offer() {
            COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
            _taketurns taketurns "${@: -1}" "${@: -2:1}" || true; echo "${COMPREPLY[@]}"
        }
        offer taketurns re; offer taketurns run --no; offer taketurns status --p
        offer taketurns run --que; offer taketurns wait --c; offer taketurns cancel --g"#);
    assert_eq!(
        offered,
        "release resize remove\n--nonblock\n--prometheus\n--queue\n--check\n--grace\n"
    );
    for shell in ["zsh", "fish"] {
        assert!(
            sandbox
                .ok(&format!("taketurns completions {shell}"))
                .contains("conflict-exit-code")
        );
    }
}
