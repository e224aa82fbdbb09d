//! Keys as Redis has them. A name takes memory and is sent with every read, so it is one letter for
//! the kind of key, and then its id: `i17` is item 17.

use std::fmt;

use redis::{RedisWrite, ToRedisArgs};

use crate::rivals::key::{Key, ListingKey};

impl fmt::Display for Key {
    fn fmt(&self, name: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::AllCategories => write!(name, "C"),
            Self::AllRegions => write!(name, "R"),
            Self::Category(id) => write!(name, "c{id}"),
            Self::Region(id) => write!(name, "r{id}"),
            Self::RegionNamed(region) => write!(name, "N{region}"),
            Self::Login(nickname) => write!(name, "n{nickname}"),
            Self::User(id) => write!(name, "u{id}"),
            Self::Item(id) => write!(name, "i{id}"),
            Self::ItemSummary(id) => write!(name, "s{id}"),
            Self::BidsOfItem(id) => write!(name, "b{id}"),
            Self::BidsOfUser(id) => write!(name, "B{id}"),
            Self::PurchasesOfUser(id) => write!(name, "p{id}"),
            Self::CommentsOnUser(id) => write!(name, "m{id}"),
            Self::ItemsOfSeller(id) => write!(name, "I{id}"),
            Self::Generation(category) => write!(name, "g{category}"),
            Self::Listing(key) => {
                write!(name, "l{}:{}:{}", key.category, key.limit, key.offset)?;
                key.region.map_or(Ok(()), |id| write!(name, ":{id}"))
            }
        }
    }
}

impl ToRedisArgs for Key {
    fn write_redis_args<W: ?Sized + RedisWrite>(&self, command: &mut W) {
        command.write_arg_fmt(self);
    }
}

/// The key with this name, or `None` if the name is not one of ours.
pub(super) fn parse(name: &[u8]) -> Option<Key> {
    let (kind, rest) = str::from_utf8(name).ok()?.split_at_checked(1)?;
    let key_of = match kind {
        "C" => return Some(Key::AllCategories),
        "R" => return Some(Key::AllRegions),
        "N" => return Some(Key::RegionNamed(rest.into())),
        "n" => return Some(Key::Login(rest.into())),
        "l" => return parse_listing(rest).map(Key::Listing),
        "c" => Key::Category,
        "r" => Key::Region,
        "u" => Key::User,
        "i" => Key::Item,
        "s" => Key::ItemSummary,
        "b" => Key::BidsOfItem,
        "B" => Key::BidsOfUser,
        "p" => Key::PurchasesOfUser,
        "m" => Key::CommentsOnUser,
        "I" => Key::ItemsOfSeller,
        "g" => Key::Generation,
        _ => return None,
    };
    rest.parse().ok().map(key_of)
}

fn parse_listing(text: &str) -> Option<ListingKey> {
    let mut numbers = text.split(':').map(|number| number.parse().ok());
    Some(ListingKey {
        category: numbers.next()??,
        limit: numbers.next()??,
        offset: numbers.next()??,
        region: numbers.next().flatten(),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_found_by_its_name() {
        let listing = |region| {
            Key::Listing(ListingKey {
                category: -1,
                region,
                limit: 26,
                offset: 50,
            })
        };
        let keys = [
            Key::AllCategories,
            Key::AllRegions,
            Key::Category(1),
            Key::Region(1),
            Key::RegionNamed("".into()),
            Key::Login("日本: 1".into()),
            Key::User(i32::MIN),
            Key::Item(1),
            Key::ItemSummary(1),
            Key::BidsOfItem(1),
            Key::BidsOfUser(1),
            Key::PurchasesOfUser(1),
            Key::CommentsOnUser(1),
            Key::ItemsOfSeller(1),
            Key::Generation(1),
            listing(None),
            listing(Some(7)),
        ];

        for key in keys {
            assert_eq!(parse(key.to_string().as_bytes()), Some(key));
        }
        for foreign in ["", "é", "i", "l1:2", "session:1"] {
            assert_eq!(parse(foreign.as_bytes()), None);
        }
    }
}
