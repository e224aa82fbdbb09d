//! Prints lines to the terminal.
//!
//! `println!` and `eprintln!` panic when the reader of a pipe has left, as `head` does after its
//! last line. The commands use `outln!` and `errln!` instead, which carry on.

use std::fmt::Arguments;
use std::io::{ErrorKind, Write, stderr, stdout};

/// Like `println!`, but does not panic if stdout cannot be written.
#[macro_export]
macro_rules! outln {
    ($($format:tt)+) => {
        $crate::console::print_line(format_args!($($format)+))
    };
}

/// Like `eprintln!`, but does not panic if stderr cannot be written.
#[macro_export]
macro_rules! errln {
    ($($format:tt)+) => {
        $crate::console::note_line(format_args!($($format)+))
    };
}

/// Writes a line to stdout, for `outln!`. A closed pipe is normal. Any other failure, such as a
/// full disk, is reported on stderr.
pub fn print_line(line: Arguments<'_>) {
    if let Err(error) = writeln!(stdout(), "{line}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        errln!("cannot write to stdout: {error}");
    }
}

/// Writes a line to stderr, for `errln!`. A failure is ignored, as there is nowhere to report it.
pub fn note_line(line: Arguments<'_>) {
    _ = writeln!(stderr(), "{line}");
}
