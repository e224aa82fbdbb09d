//! The manual's sample files are valid, and the binary has help and completions.
//!
//! The manual's commands are parsed in `src/arguments/tests.rs`, and its Rust samples are doc tests.

use std::fs;
use std::path::Path;

use crate::support::{calb, succeeds};

/// The TOML blocks of a page of the manual.
fn sample_files(page: &str) -> Vec<String> {
    let text = fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(page)).unwrap();
    let block_at_start = |rest: &str| rest.split_once("```").unwrap().0.to_owned();
    text.split("```toml").skip(1).map(block_at_start).collect()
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
    for name in ["chain.pem", "shop.pem", "admin.pem", "ca.pem"] {
        write(name, &made.cert.pem());
    }
    for name in ["key.pem", "shop.key", "admin.key"] {
        write(name, &made.signing_key.serialize_pem());
    }
    let summary_of = |file: &str| {
        write("calb.toml", file);
        succeeds(calb("balancer --check --config calb.toml").current_dir(&directory))
    };

    // The blocks of this page are parts of one file.
    let summary = summary_of(&sample_files("docs/configuration.md").concat());
    assert!(summary.contains("backend app1:3000, weight 2"), "{summary}");

    let expected = [
        "pool blog for",
        "by the cookie JSESSIONID",
        "the header x-drupal-cache-tags",
    ];
    let files = sample_files("docs/operating.md");
    assert_eq!(files.len(), expected.len());
    for (file, expected) in files.iter().zip(expected) {
        assert!(summary_of(file).contains(expected), "{file}");
    }

    write("mix.toml", &sample_files("docs/comparing.md")[0]);
    let mut check = calb("emulate --check --url http://127.0.0.1:1 --mix mix.toml");
    let summary = succeeds(check.current_dir(&directory));
    assert!(summary.contains("Browse, after 2s"), "{summary}");
}
