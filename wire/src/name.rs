//! The rule for names that travel between members and balancers.

/// Refuses a name that would not fit on one line of a log or a table.
pub fn check_name(what: &str, name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > 128 || name.contains(char::is_control) {
        return Err(format!(
            "{what} must be 1 to 128 bytes, without control characters"
        ));
    }
    Ok(())
}
