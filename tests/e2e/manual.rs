//! What the help and the manual show is accepted. The manual's Rust samples are doc tests.

use std::path::Path;

use crate::support::{calb, fails, succeeds};

fn page(name: &str) -> String {
    std::fs::read_to_string(Path::new(env!("CARGO_MANIFEST_DIR")).join(name)).unwrap()
}

fn blocks<'a>(page: &'a str, language: &'a str) -> impl Iterator<Item = &'a str> {
    page.split("```")
        .skip(1)
        .step_by(2)
        .filter_map(move |block| block.strip_prefix(language))
}

fn assert_flags_are_accepted(line: &str) {
    // A wrong flag or value before this one would be reported first.
    assert!(
        fails(&mut calb(&format!("{line} --no-such-flag"))).contains("--no-such-flag"),
        "{line}"
    );
}

#[test]
fn every_command_has_help_with_an_example_that_it_accepts() {
    let help = succeeds(&mut calb("--help"));
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<_> = listed
        .filter_map(|line| line.split_whitespace().next())
        .filter(|name| *name != "help")
        .collect();
    let completions = succeeds(&mut calb("completions bash"));
    assert!(commands.len() >= 10 && succeeds(&mut calb("--version")).starts_with("calb "));
    for command in commands {
        let help = succeeds(&mut calb(&format!("{command} --help")));
        let example = help
            .split_once("Example:\n  calb ")
            .unwrap()
            .1
            .split(" >")
            .next()
            .unwrap();
        assert!(
            example.starts_with(command) && completions.contains(command),
            "{example}"
        );
        assert_flags_are_accepted(example);
    }
}

#[test]
fn the_manuals_commands_have_flags_that_exist() {
    let mut checked = 0;
    for file in std::fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("docs")).unwrap() {
        let text = std::fs::read_to_string(file.unwrap().path())
            .unwrap()
            .replace("\\\n", "");
        let lines = blocks(&text, "sh")
            .flat_map(str::lines)
            .chain(text.split('`').filter(|code| !code.contains('\n')));
        for line in lines
            .filter_map(|line| line.strip_prefix("calb "))
            .filter(|line| line.contains(" --"))
        {
            assert_flags_are_accepted(line.split(" #").next().unwrap());
            checked += 1;
        }
    }
    assert!(checked >= 15, "{checked}");
}

#[test]
fn the_manuals_files_are_valid() {
    let directory = tempfile::tempdir().unwrap();
    let write = |name: &str, text: &str| std::fs::write(directory.path().join(name), text).unwrap();
    let made = rcgen::generate_simple_self_signed(["localhost".to_owned()]).unwrap();
    write("chain.pem", &made.cert.pem());
    write("key.pem", &made.signing_key.serialize_pem());
    for (name, command, expected) in [
        (
            "docs/operating.md",
            "balancer --check --config sample",
            "backend app1:3000, weight 2",
        ),
        (
            "docs/emulator.md",
            "emulate --check --url http://127.0.0.1:1 --mix sample",
            "Browse, after 2s",
        ),
    ] {
        write("sample", blocks(&page(name), "toml").next().unwrap());
        let summary = succeeds(calb(command).current_dir(&directory));
        assert!(summary.contains(expected), "{summary}");
    }
}
