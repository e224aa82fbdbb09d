//! The manual's sample files are valid, and the binary has help and completions.
//!
//! The manual's commands are parsed in `src/arguments/tests.rs`, and its Rust samples are doc tests.

use std::fs;
use std::path::Path;

use crate::support::{calb, succeeds};

/// The first TOML block of a page of the manual.
fn sample_file(page: &str) -> String {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
    let (_, from_block) = text.split_once("```toml").unwrap();
    let (block, _) = from_block.split_once("```").unwrap();
    block.to_owned()
}

#[test]
fn every_command_has_help_and_completions() {
    let help = succeeds(&mut calb("--help"));
    let (_, from_commands) = help.split_once("Commands:\n").unwrap();
    let (listed, _) = from_commands.split_once("\n\n").unwrap();
    let commands: Vec<_> = listed
        .lines()
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect();
    assert!(commands.len() >= 10, "{commands:?}");
    assert!(succeeds(&mut calb("--version")).starts_with("calb "));

    let completions = succeeds(&mut calb("completions bash"));
    for command in commands {
        let help = succeeds(&mut calb(&format!("{command} --help")));
        assert!(
            help.contains(&format!("Example:\n  calb {command} ")),
            "{help}"
        );
        assert!(completions.contains(command), "{command}");
    }
}

#[test]
fn the_manuals_files_are_valid() {
    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| fs::write(directory.path().join(name), text).unwrap();
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    write("chain.pem", &made.cert.pem());
    write("key.pem", &made.signing_key.serialize_pem());

    write("calb.toml", &sample_file("docs/operating.md"));
    let mut check = calb("balancer --check --config calb.toml");
    let summary = succeeds(check.current_dir(&directory));
    assert!(summary.contains("backend app1:3000, weight 2"), "{summary}");

    write("mix.toml", &sample_file("docs/emulator.md"));
    let mut check = calb("emulate --check --url http://127.0.0.1:1 --mix mix.toml");
    let summary = succeeds(check.current_dir(&directory));
    assert!(summary.contains("Browse, after 2s"), "{summary}");
}
