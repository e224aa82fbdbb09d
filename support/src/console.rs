//! Lines for the terminal. `println!` and `eprintln!` panic when their reader has left, as `head` does.

use std::fmt::Arguments;
use std::io::{ErrorKind, Write, stderr, stdout};

#[macro_export]
macro_rules! outln {
    ($($format:tt)+) => {
        $crate::console::print_line(format_args!($($format)+))
    };
}

#[macro_export]
macro_rules! errln {
    ($($format:tt)+) => {
        $crate::console::note_line(format_args!($($format)+))
    };
}

pub fn print_line(line: Arguments<'_>) {
    if let Err(error) = writeln!(stdout(), "{line}")
        && error.kind() != ErrorKind::BrokenPipe
    {
        errln!("cannot write to stdout: {error}");
    }
}

pub fn note_line(line: Arguments<'_>) {
    _ = writeln!(stderr(), "{line}");
}
