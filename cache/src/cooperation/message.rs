//! What peers say to each other, in MessagePack.
//!
//! The names of the variants and the order of the fields are the format, which two releases must
//! agree on to cooperate. A message that a peer cannot read only costs a statement.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::feed::Position;
use crate::row::{Digest, KeyValue, Packer, Value, Weighed};

/// The most keys in one question. A larger batch goes to the database, which is better at those.
pub(crate) const MAX_KEYS: usize = 4096;
/// Keys can nest, so without a limit a damaged message could overflow the stack.
const MAX_DEPTH: usize = 16;

#[derive(Serialize, Deserialize)]
pub(crate) enum Question {
    /// Asks for the entries of `keys`.
    Load {
        /// The region's fingerprint.
        region: u64,
        /// The answer must reflect all changes up to here. It is `None` if the asker has no feed.
        after: Option<Position>,
        keys: Vec<KeyValue>,
    },
    /// The hashes of copies, each with how often it was read since the last report.
    Counts(Vec<(u64, u32)>),
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    /// The answer to [`Question::Load`].
    Loaded {
        /// One for each key, in their order.
        wanted: Vec<SentEntry>,
        /// Entities behind the ids in `wanted`, each with its id.
        elements: Vec<(KeyValue, SentEntry)>,
    },
    /// The answer to [`Question::Counts`]: for each count, whether that entry is still hot.
    Heat(Vec<bool>),
    /// The peer cannot answer, so the asker must go to the database.
    Declined,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct SentEntry {
    pub(crate) value: Packed,
    /// The time left until it expires at its home.
    pub(crate) valid_for: Option<Duration>,
    /// Whether the asker should keep a copy.
    pub(crate) is_hot: bool,
}

/// A [`Value`] as it travels.
#[derive(Serialize, Deserialize)]
pub(crate) enum Packed {
    Nothing,
    Object(ByteBuf, Digest),
    Ids(Vec<KeyValue>, Digest),
}

impl Packed {
    pub(crate) fn of(value: &Value, packer: Packer) -> Option<Self> {
        match value {
            Value::Nothing => Some(Self::Nothing),
            Value::Object(object, digest) => {
                let bytes = (packer.pack)(&**object)?;
                Some(Self::Object(bytes.into(), *digest))
            }
            Value::Ids(list) => Some(Self::Ids(list.ids.to_vec(), list.elements())),
        }
    }

    pub(crate) fn unpack(self, packer: Packer) -> Option<Weighed> {
        match self {
            Self::Nothing => Some(Weighed::NOTHING),
            Self::Object(bytes, digest) => (packer.unpack)(&bytes, digest),
            Self::Ids(ids, elements) => Some(Weighed::ids(ids.into(), elements)),
        }
    }
}

/// On a failure this gives an empty message, which no peer can read.
pub(crate) fn encode(message: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec(message).unwrap_or_default()
}

pub(crate) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let mut input = rmp_serde::Deserializer::from_read_ref(bytes);
    input.set_max_depth(MAX_DEPTH);
    T::deserialize(&mut input).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::{Answer, Question, decode, encode};
    use crate::row::KeyValue;

    fn encoded_question() -> Vec<u8> {
        let parameters = [KeyValue::Int(7), KeyValue::Text("é".into())];
        encode(&Question::Load {
            region: 1,
            after: None,
            keys: vec![KeyValue::Parts(parameters.into())],
        })
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(1000))]

        #[test]
        fn a_damaged_question_is_refused_or_read_but_never_panics(
            position in 0..40usize,
            wrong_byte: u8,
            length in 0..60usize,
        ) {
            let whole = encoded_question();
            prop_assert!(decode::<Question>(&whole).is_some());

            if length < whole.len() {
                let cut_short = &whole[..length];
                prop_assert!(decode::<Question>(cut_short).is_none());
            }

            let mut damaged = whole.clone();
            damaged[position % whole.len()] = wrong_byte;
            let _ = decode::<Question>(&damaged);
            let _ = decode::<Answer>(&damaged);
        }
    }
}
