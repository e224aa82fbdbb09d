//! A HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007), small enough for every heartbeat.
//!
//! Each member sees only a part of a type's requests, and two members may read the same keys. So
//! their counts cannot be added, but their sketches can be merged into one of the union.
//!
//! The low bits of a hash choose a register. The hash's *rank* is the position of its first one
//! bit, and the register keeps the highest rank that it has seen. Rank `r` occurs about once in
//! `2^r` hashes, so the registers show how many distinct hashes there were. Adding a hash a second
//! time changes nothing.

use serde::{Deserialize, Serialize};

/// The standard error is 1.04 / √256, or 6.5 %. More registers would make every report larger.
const REGISTERS: usize = 256;
/// With this limit, each register can be written as one of the characters `0` to `X`.
const MAX_RANK: u8 = 40;
/// Up to this many hashes per register, the paper's raw estimate is too high.
const SMALL_RANGE: f64 = 2.5;

/// Estimates how many distinct hashes were added. In JSON, it is one character per register.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Sketch([u8; REGISTERS]);

impl Default for Sketch {
    fn default() -> Self {
        Self([0; REGISTERS])
    }
}

impl Sketch {
    /// Adds a key by its hash, all of whose bits must be well mixed.
    pub fn add(&mut self, hash: u64) {
        let register = &mut self.0[hash as usize % REGISTERS];
        let rank = hash.leading_zeros() as u8 + 1;
        *register = rank.clamp(*register, MAX_RANK);
    }

    /// Adds all that was added to `other`.
    pub fn merge(&mut self, other: &Self) {
        for (register, other_rank) in self.0.iter_mut().zip(other.0) {
            *register = other_rank.max(*register);
        }
    }

    /// The approximate number of distinct hashes.
    pub fn estimate(&self) -> f64 {
        let registers = REGISTERS as f64;
        // The paper's α, for 128 registers or more.
        let bias_correction = 0.7213 / (1.0 + 1.079 / registers);
        let harmonic_sum: f64 = self.0.iter().map(|&rank| 0.5f64.powi(rank.into())).sum();
        let raw = bias_correction * registers * registers / harmonic_sum;

        // For a small set, the share of registers that are still empty gives a better estimate.
        let empty = self.0.iter().filter(|&&rank| rank == 0).count() as f64;
        if raw <= SMALL_RANGE * registers && empty > 0.0 {
            registers * (registers / empty).ln()
        } else {
            raw
        }
    }
}

impl From<Sketch> for String {
    fn from(sketch: Sketch) -> Self {
        let ranks = sketch.0.iter();
        ranks.map(|rank| char::from(b'0' + rank)).collect()
    }
}

impl TryFrom<String> for Sketch {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        const MALFORMED: &str = "a sketch is 256 characters from 0 to X";

        let mut registers: [u8; REGISTERS] = text.as_bytes().try_into().map_err(|_| MALFORMED)?;
        for register in &mut registers {
            if !(b'0'..=b'0' + MAX_RANK).contains(register) {
                return Err(MALFORMED);
            }
            *register -= b'0';
        }
        Ok(Self(registers))
    }
}

#[cfg(test)]
mod tests {
    use std::ops::Range;

    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    fn sketch_of(keys: Range<u64>) -> Sketch {
        let mut sketch = Sketch::default();
        for key in keys {
            sketch.add(xxh3_64(&key.to_le_bytes()));
        }
        sketch
    }

    #[test]
    fn counts_a_union_once() {
        assert_eq!(Sketch::default().estimate(), 0.0);

        for size in [20, 1_000, 200_000] {
            // The two overlap in the middle half, and the second comes as it would in a report.
            let mut union = sketch_of(0..size * 3 / 4);
            let sent = String::from(sketch_of(size / 4..size));

            union.merge(&Sketch::try_from(sent).unwrap());

            assert_eq!(union, sketch_of(0..size));
            let estimate = union.estimate();
            let relative_error = (estimate / size as f64 - 1.0).abs();
            assert!(relative_error < 0.2, "{estimate} for {size}");
        }
    }
}
