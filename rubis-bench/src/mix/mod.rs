//! A mix says how emulated users move through the site: for each state, the chances of the next.
//!
//! In reading order:
//!
//! - `matrix`: the mix itself, and how a step is drawn from it.
//! - `readable`: our own TOML format.
//! - `table`: the original's transition tables.
//! - `load`: finds the mix that `--mix` names, and tells the two formats apart.

mod load;
mod matrix;
mod readable;
mod table;

pub(crate) use self::load::MAX_FILE_BYTES;
pub(crate) use self::matrix::{Mix, Step};
