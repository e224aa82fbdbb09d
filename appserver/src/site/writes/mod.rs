//! The five writes. By default they obey the rules as the database has them, under a row lock.
//! In classic mode they check only what the original did, against the request's own figures.

pub(super) mod comment;
pub(super) mod register;
pub(super) mod trade;

use super::problem::Problem;

fn require(holds: bool, otherwise: &str) -> Result<(), Problem> {
    if holds {
        Ok(())
    } else {
        Err(Problem::Refused(otherwise.to_owned()))
    }
}
