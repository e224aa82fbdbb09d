//! The bounds on what users can enter. The forms announce them, and the writes enforce them.

// In characters. These three are the widths of their columns.
pub(super) const MAX_NAME: usize = 20;
pub(super) const MAX_EMAIL: usize = 50;
pub(super) const MAX_ITEM_NAME: usize = 100;

// In characters. The database would take any length for these.
pub(super) const MAX_PASSWORD: usize = 128;
pub(super) const MAX_DESCRIPTION: usize = 20_000;
pub(super) const MAX_COMMENT: usize = 5000;

/// The longest that an auction can run.
pub(super) const MAX_DAYS: i32 = 365;
