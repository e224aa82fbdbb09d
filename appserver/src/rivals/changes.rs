//! The keys that each write makes stale. Without a change feed, the application has to know them.

use super::key::Key;

/// A write that is one INSERT.
pub(crate) enum NewRow {
    User { nickname: Box<str> },
    Item { seller: i32, category: i32 },
    Comment { recipient: i32 },
}

impl NewRow {
    /// `id` is the new row's. Its own keys are stale too, since a missing row is cached.
    pub(super) fn stale_keys(self, id: i32) -> Vec<Key> {
        match self {
            Self::User { nickname } => vec![Key::User(id), Key::Login(nickname)],
            Self::Item { seller, category } => vec![
                Key::Item(id),
                Key::ItemSummary(id),
                Key::ItemsOfSeller(seller),
                Key::Generation(category),
            ],
            Self::Comment { recipient } => {
                vec![Key::User(recipient), Key::CommentsOnUser(recipient)]
            }
        }
    }
}

/// A write under the lock on an item.
pub(crate) enum Trade {
    Bid { bidder: i32 },
    Purchase { buyer: i32, ends_auction: bool },
}

impl Trade {
    pub(super) fn stale_keys(self, item: i32, category: i32) -> Vec<Key> {
        let mut keys = vec![Key::Item(item), Key::ItemSummary(item)];
        match self {
            Self::Bid { bidder } => keys.extend([Key::BidsOfItem(item), Key::BidsOfUser(bidder)]),
            Self::Purchase {
                buyer,
                ends_auction,
            } => {
                keys.push(Key::PurchasesOfUser(buyer));
                if ends_auction {
                    keys.push(Key::Generation(category));
                }
            }
        }
        keys
    }
}
