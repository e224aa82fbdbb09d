//! What caches say to each other. A message that a peer cannot read only costs a statement.

use std::time::Duration;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::Packer;
use crate::feed::Mark;
use crate::key::KeyValue;
use crate::value::{Value, Weighed};

#[derive(Serialize, Deserialize)]
pub(super) enum Question {
    /// `after` is None if the asker follows no feed.
    Load {
        region: u64,
        after: Option<Mark>,
        keys: Vec<KeyValue>,
    },
    /// The hashes of copies, and how often each was read since the last time.
    Counts(Vec<(u64, u32)>),
}

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    /// One for each key, and any entities behind their ids.
    Loaded {
        wanted: Vec<Sent>,
        members: Vec<(KeyValue, Sent)>,
    },
    /// For each count, whether that entry is still hot.
    Heat(Vec<bool>),
    Declined,
}

#[derive(Serialize, Deserialize)]
pub(super) struct Sent {
    pub(super) value: Packed,
    pub(super) valid_for: Option<Duration>,
    pub(super) is_hot: bool,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Packed {
    Nothing,
    Object(ByteBuf),
    Ids(Vec<KeyValue>),
}

impl Packed {
    pub(super) fn of(value: &Value, packer: Packer) -> Option<Self> {
        Some(match value {
            Value::Nothing => Self::Nothing,
            Value::Object(object) => Self::Object((packer.pack)(&**object)?.into()),
            Value::Ids(ids) => Self::Ids(ids.to_vec()),
        })
    }

    pub(super) fn unpack(self, packer: Packer) -> Option<Weighed> {
        match self {
            Self::Nothing => Some(Weighed::NOTHING),
            Self::Object(bytes) => (packer.unpack)(&bytes),
            Self::Ids(ids) => Some(Weighed::ids(ids.into())),
        }
    }
}

pub(super) fn encode(message: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec(message).unwrap_or_default()
}

pub(super) fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Option<T> {
    let mut input = rmp_serde::Deserializer::from_read_ref(bytes);
    // Keys can nest, and the stack is small.
    input.set_max_depth(16);
    T::deserialize(&mut input).ok()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(1000))]

        #[test]
        fn a_damaged_question_is_refused_or_read_but_never_panics(at in 0..40usize, byte: u8, length in 0..60usize) {
            let keys = vec![KeyValue::Parts([KeyValue::Int(7), KeyValue::Text("é".into())].into())];
            let mut bytes = encode(&Question::Load { region: 1, after: None, keys });
            prop_assert!(decode::<Question>(&bytes).is_some());
            let (at, whole) = (at % bytes.len(), bytes.len());
            prop_assert!(length >= whole || decode::<Question>(&bytes[..length]).is_none());
            bytes[at] = byte;
            drop((decode::<Question>(&bytes), decode::<Answer>(&bytes)));
        }
    }
}
