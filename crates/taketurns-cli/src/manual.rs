//! The man page and the completion scripts, made from the definition in `args`.

use std::io;

use clap::Command;
use clap_complete::Shell;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, roman};

/// Each line is a term, a colon, and its meaning.
const ENVIRONMENT: &str = "\
TAKETURNS_DIR: The directory of gates whose names have no slash; /dev/shm/taketurns-UID by default.
TAKETURNS_SLOT: Set for a command run under -j or -k on a gate up to 1024 wide: one number per \
    permit, separated by commas, that no other holder has.
TAKETURNS_RECOVERED: Set to 1 for a command if an exclusive holder was killed, and no exclusive \
    command has exited with 0 since.
TAKETURNS_JOB_IDS: Set for a command, so that its processes can be found if run is killed. Pass it \
    on unchanged.
TAKETURNS_FENCE: Set for a command at a gate on etcd: a number higher than that of any turn granted \
    before.
ETCDCTL_CACERT, ETCDCTL_CERT, ETCDCTL_KEY, ETCDCTL_USER, ETCDCTL_PASSWORD: Credentials for a gate \
    named etcd://HOST:PORT[,HOST:PORT...]/NAME, or etcds:// with TLS.
NO_COLOR: Turns colour off.";

const EXIT_STATUS: &str = "\
0 to 255: From run, throttle and queue work, the command's own status; 128+N if it was killed by \
    signal N.
1: The gate was busy, or the time ran out: see -E. From wait --check, a job failed.
64: A mistake in the arguments.
65: Any other failure, such as more permits than the width, or removing a gate in use.
66: The gate cannot be opened, or the file is not a gate.
69: The gate is on etcd, which cannot be reached or has no quorum.
75: The turn on etcd was lost.
126: The command cannot be run.
127: The command was not found.";

pub fn completions(shell: Shell, mut program: Command) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut program, "taketurns", &mut script);
    script
}

/// One page for the program and all its subcommands.
pub fn page(program: Command) -> Vec<u8> {
    let mut page = Vec::new();
    write_page(program, &mut page).expect("writing to memory does not fail");
    page
}

fn write_page(program: Command, page: &mut Vec<u8>) -> io::Result<()> {
    let mut program = program.disable_help_subcommand(true);
    program.build();
    let man = Man::new(program.clone())
        .title("TAKETURNS")
        .date("\"\"")
        .manual("User Commands");
    man.render_title(page)?;
    man.render_name_section(page)?;
    man.render_synopsis_section(page)?;
    man.render_description_section(page)?;
    examples(&program).to_writer(page)?;
    page.extend(b".SH COMMANDS\n");
    let mut verbs = Vec::from_iter(program.get_subcommands());
    verbs.sort_by_key(|verb| verb.get_display_order());
    for verb in verbs {
        let name = verb.get_name();
        write_verb(name, verb, page)?;
        for action in verb.get_subcommands() {
            write_verb(&format!("{name} {}", action.get_name()), action, page)?;
        }
    }
    for (heading, terms) in [("ENVIRONMENT", ENVIRONMENT), ("EXIT STATUS", EXIT_STATUS)] {
        let mut roff = Roff::new();
        roff.control("SH", [heading]);
        for (term, meaning) in terms.lines().filter_map(|line| line.split_once(": ")) {
            roff.control("TP", [])
                .text([bold(term)])
                .text([roman(meaning)]);
        }
        roff.to_writer(page)?;
    }
    page.extend(b".SH \"SEE ALSO\"\n.BR flock (1),\n.BR sem (1)\n");
    Ok(())
}

/// A subsection with what would be the sections of the subcommand's own page.
fn write_verb(title: &str, verb: &Command, page: &mut Vec<u8>) -> io::Result<()> {
    let mut roff = Roff::new();
    roff.control("SS", [title]).control("nf", []);
    for line in verb.clone().render_usage().to_string().lines() {
        roff.text([bold(line.trim_start_matches("Usage:").trim())]);
    }
    roff.control("fi", []).control("PP", []).to_writer(page)?;
    let man = Man::new(verb.clone().mut_arg("help", |help| help.hide(true)));
    let mut sections = Vec::new();
    man.render_description_section(&mut sections)?;
    man.render_options_section(&mut sections)?;
    let lines = sections.split_inclusive(|&byte| byte == b'\n');
    page.extend(lines.filter(|line| !line.starts_with(b".SH")).flatten());
    examples(verb).to_writer(page)
}

fn examples(command: &Command) -> Roff {
    let mut roff = Roff::new();
    if let Some(examples) = command.get_after_help() {
        roff.control("PP", []).control("nf", []);
        for line in examples.to_string().lines() {
            roff.text([roman(line)]);
        }
        roff.control("fi", []);
    }
    roff
}
