//! The rule for names that travel between members and balancers.

/// Names appear in logs, tables and metrics, which an endless name would make unreadable.
const MAX_NAME_BYTES: usize = 128;

/// Refuses a name that would not fit on one line of a log or a table.
///
/// The error is a sentence whose subject is `what`, such as "a member's name".
pub fn check_name(what: &str, name: &str) -> Result<(), String> {
    if name.is_empty() || name.len() > MAX_NAME_BYTES || name.contains(char::is_control) {
        return Err(format!(
            "{what} must be 1 to {MAX_NAME_BYTES} bytes, without control characters"
        ));
    }
    Ok(())
}
