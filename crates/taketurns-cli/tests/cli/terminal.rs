//! `run` on a terminal: the updating line, keys, and job control.

use rustix::process::Signal;

use crate::pty::Terminal;
use crate::sandbox::{Sandbox, is_stopped};
use crate::support::eventually;

#[test]
fn a_long_wait_shows_one_line_that_updates_and_is_erased() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("--label backup q");
    let ahead = sandbox.queue("q", "true");
    let mut terminal = Terminal::start(&sandbox, "taketurns run q echo ran");
    let pid = holder.session.pid();
    terminal.expect(&format!("s for q: position 2, held by backup (pid {pid})"));
    drop(ahead);
    assert_eq!(terminal.expect("position 1").lines().count(), 1);
    terminal.resize(24, 30);
    assert_eq!(
        terminal
            .await_screen(|text| text.ends_with("..."))
            .lines()
            .count(),
        1
    );
    holder.finish().success();
    assert_eq!(terminal.finish(), 0);
    assert_eq!(terminal.text(), "ran");
}

#[test]
fn the_line_is_only_for_somebody_who_is_watching() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    let scripts = [
        "taketurns run -w 0.3 q true",
        "taketurns run -q -w 1.5 q true",
        "taketurns run -w 1.5 q true 2>&1 | cat",
        "TERM=dumb taketurns run -w 1.5 q true",
        "taketurns run -w 1.5 q true & wait",
        "set -m; taketurns run -w 1.5 q true & wait",
    ];
    let terminals = scripts.map(|script| Terminal::start(&sandbox, script));
    for (mut terminal, script) in terminals.into_iter().zip(scripts) {
        terminal.finish();
        let output = String::from_utf8(terminal.bytes).unwrap();
        assert!(!output.contains("waiting"), "{script}: {output:?}");
        assert_eq!(
            output.contains("timed out"),
            !script.contains("-q"),
            "{script}"
        );
    }
}

#[test]
fn an_interactive_command_has_the_terminal() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(
        &sandbox,
        "PS1='$ ' exec taketurns run q env PS1='$ ' bash --norc -i",
    );
    terminal.await_prompt();
    terminal.press("stty size; sh -c 'echo $((6 * 7)); exec cat'\n");
    terminal.expect("24 80\n42");
    terminal.press("\x03");
    terminal.await_prompt();
    assert_eq!(sandbox.status("q").holders.len(), 1);
    terminal.press("exit 5\n");
    assert_eq!(terminal.finish(), 5);
}

#[test]
fn ctrl_c_stops_a_shell_loop_whether_running_or_waiting() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("held");
    for (arguments, sign) in [
        ("free", "running"),
        ("held", "position 1"),
        ("--bg held", "position 1"),
    ] {
        let script = format!(
            "for i in 1 2; do taketurns run {arguments} -c 'echo running; exec cat'; echo next; done"
        );
        let mut terminal = Terminal::start(&sandbox, &script);
        terminal.expect(sign);
        terminal.press("\x03");
        assert_eq!(terminal.finish(), -libc::SIGINT);
        let text = terminal.text();
        assert!(
            !text.contains("next") && !text.contains("position"),
            "{text}"
        );
    }
    assert!(sandbox.status("held").waiters.is_empty());
}

#[test]
fn ctrl_c_reaches_the_command_once() {
    let sandbox = Sandbox::new();
    sandbox.script(
        "job",
        r#"for s in INT USR1; do trap "echo $s >>log" $s; done
        echo ready >log; while :; do sleep 0.01; done"#,
    );
    let mut terminal = Terminal::start(&sandbox, "exec taketurns run q ./job");
    let wrapper = terminal.session.pid();
    sandbox.await_text("log", "ready\n");
    terminal.session.signal(Signal::USR1);
    sandbox.await_text("log", "ready\nUSR1\n");
    // With the wrapper held back, a relayed copy could not merge with the terminal's own.
    terminal.session.signal(Signal::STOP);
    eventually("the wrapper stops", || is_stopped(wrapper));
    terminal.press("\x03");
    sandbox.await_text("log", "ready\nUSR1\nINT\n");
    terminal.session.signal(Signal::CONT);
    terminal.session.signal(Signal::USR1);
    sandbox.await_text("log", "ready\nUSR1\nINT\nUSR1\n");
}

#[test]
fn ctrl_c_reaches_a_command_that_has_left_the_process_group() {
    let sandbox = Sandbox::new();
    let script = "exec taketurns run q timeout 600 sh -c 'echo running; exec sleep 600'";
    let mut terminal = Terminal::start(&sandbox, script);
    terminal.expect("running");
    terminal.press("\x03");
    assert_ne!(terminal.finish(), 0);
}

/// Types a command line at a cleared screen.
fn enter(terminal: &mut Terminal, line: &str) {
    terminal.press("printf '\\e[H\\e[J'\n");
    terminal.await_screen(|text| text == "$");
    terminal.press(&format!("{line}\n"));
}

#[test]
fn ctrl_z_keeps_the_turn_and_fg_resumes() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::shell(&sandbox);
    terminal.press("taketurns run q sed s/in/out/\n");
    sandbox.await_counts("q", Some(1), 0);
    for round in 0..3 {
        terminal.press(&format!("in{round}\n"));
        terminal.expect(&format!("out{round}"));
        terminal.press("\x1a");
        terminal.expect("Stopped");
        sandbox
            .run("taketurns run -n q true")
            .fails(1, &["held by sed"]);
        enter(&mut terminal, "fg");
        terminal.expect("run q sed");
    }
    terminal.press("\x04");
    terminal.await_prompt();
    assert_eq!(sandbox.ok("taketurns status q"), "q: width 1, idle\n");
}

#[test]
fn the_prompt_returns_when_an_editor_has_tidied_up_and_stopped() {
    let sandbox = Sandbox::new();
    sandbox.script(
        "tidy",
        "trap 'sleep 0.2; echo tidied; kill -STOP $$; exit 4' TSTP
        echo editing; while :; do read key; done",
    );
    sandbox.script(
        "lone",
        "echo editing; read key; echo tidied; kill -TSTP $$; exit 4",
    );
    let mut terminal = Terminal::shell(&sandbox);
    for (editor, key) in [("tidy", "\x1a"), ("lone", "\n")] {
        enter(&mut terminal, &format!("taketurns run q ./{editor}"));
        terminal.expect("editing");
        terminal.press(key);
        let text = terminal.expect("Stopped");
        assert!(
            text.split("Stopped").next().unwrap().contains("tidied"),
            "{text}"
        );
        enter(&mut terminal, "fg; echo code $?");
        terminal.expect("code 4");
    }
}

#[test]
fn a_waiter_stopped_by_ctrl_z_is_passed_and_runs_after_fg() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let mut terminal = Terminal::shell(&sandbox);
    terminal.press("taketurns run q expr 6 '*' 7000000\n");
    sandbox.await_counts("q", Some(1), 1);
    terminal.press("\x1a");
    terminal.expect("Stopped");
    let behind = sandbox.queue("q", "true");
    holder.finish().success();
    behind.finish().success();
    assert!(sandbox.ok("taketurns status q").contains("1 (passed)"));
    terminal.press("fg\n");
    terminal.expect("42000000");
}

#[test]
fn a_hang_up_reaches_the_command() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(
        &sandbox,
        "exec taketurns run q -c 'echo running; exec sleep 600'",
    );
    terminal.expect("running");
    terminal.hang_up();
    assert_eq!(terminal.finish(), 128 + libc::SIGHUP);
}

#[test]
fn a_background_job_does_not_read_the_terminal() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::start(&sandbox, "taketurns run --bg q wc -c; taketurns wait q");
    assert_eq!(terminal.finish(), 0);
    assert_eq!(terminal.text(), "0");
}
