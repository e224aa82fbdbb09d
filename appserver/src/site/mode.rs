//! The two modes of the site. `docs/comparing.md` lists their main differences.

/// Whom the site serves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// People and our emulator. A write needs a POST and a login cookie, and obeys the auction's
    /// rules.
    Default,
    /// The original Java client and its InitDB loader. The site believes what a request says, even
    /// about who sent it.
    Classic,
}
