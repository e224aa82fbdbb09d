//! Whether a request that has failed is sent again, and where.

use super::state::Exchange;
use crate::policy::Reason;

pub(super) enum Retry {
    No,
    AtSameServer,
    AtAnotherServer,
}

impl Retry {
    /// Decides for a request that its server may have processed, and takes the retry from the
    /// budget. That server was chosen for this `reason`.
    pub(super) fn once_sent(exchange: &Exchange<'_>, reason: Reason) -> Self {
        let retry = if !exchange.is_at_session(reason) {
            Self::AtAnotherServer
        } else if exchange.log.attempts == 1 {
            // Moving would lose the session. If the server has died, it takes no connection now.
            Self::AtSameServer
        } else {
            return Self::No;
        };
        let is_allowed = exchange.is_repeatable() && exchange.pool().spend_retry(exchange.config());
        if is_allowed { retry } else { Self::No }
    }
}
