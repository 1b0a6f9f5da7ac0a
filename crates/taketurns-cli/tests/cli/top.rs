//! `top` on a terminal.

use rustix::process::Signal;

use crate::pty::Terminal;
use crate::sandbox::Sandbox;

#[test]
fn it_follows_gates_as_they_come_change_and_go() {
    let sandbox = Sandbox::new();
    let mut top = Terminal::start(&sandbox, "taketurns top");
    top.expect("no gates in");
    let holder = sandbox.hold("-j 4 --label train.py gpus");
    top.await_screen(|text| {
        text.contains("> gpus  ████░░░░░░░░░░░░  1/4") && text.contains("train.py")
    });
    let waiter = sandbox.queue("gpus", "--label backup cat");
    top.await_screen(|text| text.contains("1 permit held, 1 waiting") && text.contains("backup"));
    holder.finish().success();
    top.expect("████████████████  exclusive");
    waiter.finish().success();
    sandbox.ok("taketurns remove gpus");
    top.expect("no gates in");
}

#[test]
fn keys_choose_widen_and_narrow() {
    let sandbox = Sandbox::new();
    sandbox.ok("taketurns create b -j 2; taketurns create c");
    let _holder = sandbox.hold("-k 1 c");
    let waiter = sandbox.queue("c", "-k 1 true");
    let mut top = Terminal::start(&sandbox, "taketurns top");
    top.expect("> b");
    top.press("\x1b[B+");
    waiter.finish().success();
    sandbox.ok("taketurns create a");
    top.await_screen(|text| text.contains("\n  a ") && text.contains("> c"));
    top.press("k--y");
    top.expect("b: width 0, paused");
    top.press("-");
    top.expect("the width would be -1");
    assert_eq!(
        ["a", "b", "c"].map(|gate| sandbox.status(gate).width),
        [1, 0, 2]
    );
}

#[test]
fn a_key_cancels_the_chosen_job_after_asking() {
    let sandbox = Sandbox::new();
    let holder = sandbox.hold("q");
    let waiter = sandbox.queue("q", "--label second true");
    let mut top = Terminal::start(&sandbox, "taketurns top");
    top.expect("second");
    top.press("c");
    top.expect(&format!("Cancel cat (pid {})?", holder.session.pid()));
    top.press("n\x1b[C");
    top.expect("> 1 ");
    top.press("c");
    top.expect("Cancel second");
    assert_eq!(waiter.session.ended(), None);
    top.press("y");
    assert_eq!(waiter.outcome().code, -libc::SIGTERM);
    // The choice does not slide to a neighbour.
    top.await_screen(|text| !text.contains("second"));
    top.press("cy");
    top.press("q");
    assert_eq!(top.finish(), 0);
    holder.finish().success();
}

#[test]
fn a_long_line_scrolls_and_any_size_of_window_will_do() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    let _line: Vec<_> = (1..=8)
        .map(|i| sandbox.queue("q", &format!("--label job{i} true")))
        .collect();
    let mut top = Terminal::start(&sandbox, "taketurns top q");
    top.expect("job8");
    top.resize(10, 60);
    top.await_screen(|text| text.contains("5 more") && !text.contains("job4"));
    top.press("\x1b[6~\x1b[6~\x1b[6~");
    top.await_screen(|text| text.contains("job8") && !text.contains("job4"));
    top.press("\x1b[5~");
    top.expect("job1");
    for (rows, columns) in [(1, 1), (2, 5), (4, 200), (24, 80)] {
        let mut small = Terminal::start(
            &sandbox,
            &format!("stty rows {rows} cols {columns}; taketurns top"),
        );
        small.await_screen(|text| !text.is_empty());
        small.press("q");
        assert_eq!(small.finish(), 0);
    }
}

#[test]
fn every_way_out_restores_the_terminal() {
    let sandbox = Sandbox::new();
    for (keys, code) in [
        ("q", 0),
        ("\x1b", 0),
        ("\x03", -libc::SIGINT),
        ("", -libc::SIGTERM),
    ] {
        let mut top = Terminal::start(&sandbox, "echo before; exec taketurns top");
        top.expect("q quit");
        assert!(top.is_raw());
        match keys {
            "" => top.session.signal(Signal::TERM),
            keys => top.press(keys),
        }
        assert_eq!(top.finish(), code);
        assert!(!top.is_raw() && !top.screen().hide_cursor());
        assert_eq!(top.text(), "before");
    }
}

#[test]
fn it_ends_when_its_terminal_hangs_up() {
    let sandbox = Sandbox::new();
    for (script, codes) in [
        ("exec taketurns top", [-libc::SIGHUP, 65]),
        ("trap '' HUP; exec taketurns top", [65; 2]),
    ] {
        let mut top = Terminal::start(&sandbox, script);
        top.expect("q quit");
        top.hang_up();
        assert!(codes.contains(&top.finish()));
    }
}

#[test]
fn ctrl_z_gives_the_shell_its_screen_and_fg_redraws() {
    let sandbox = Sandbox::new();
    let mut terminal = Terminal::shell(&sandbox);
    terminal.press("taketurns top\n");
    terminal.expect("q quit");
    terminal.press("\x1a");
    assert!(!terminal.expect("Stopped").contains("q quit"));
    terminal.await_prompt();
    terminal.press("fg\n");
    terminal.expect("q quit");
    terminal.press("q");
    terminal.await_prompt();
}

#[test]
fn no_color_is_respected() {
    let sandbox = Sandbox::new();
    let _holder = sandbox.hold("q");
    for (setting, coloured) in [("", true), ("NO_COLOR=1", false)] {
        let mut top = Terminal::start(&sandbox, &format!("{setting} taketurns top"));
        top.expect("q quit");
        let screen = top.screen();
        let mut cells = (0..24 * 80).filter_map(|at| screen.cell(at / 80, at % 80));
        assert_eq!(
            cells.any(|cell| cell.fgcolor() != vt100::Color::Default),
            coloured
        );
    }
}

#[test]
fn a_missing_gate_is_an_error_at_once() {
    let mut top = Terminal::start(&Sandbox::new(), "taketurns top q");
    assert_eq!(top.finish(), 66);
}
