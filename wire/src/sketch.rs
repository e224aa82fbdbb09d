//! A HyperLogLog (Flajolet, Fusy, Gandouet and Meunier, 2007), small enough for every heartbeat.
//! Each member sees a part of a type's requests; sketches let the balancer count their union.

use serde::{Deserialize, Serialize};

/// The standard error is 1.04 / √256, or 6.5 %.
const REGISTERS: usize = 256;
const MAX_RANK: u8 = 40;

/// Estimates how many distinct hashes were added. In JSON, one character per register.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "String")]
pub struct Sketch([u8; REGISTERS]);

impl Default for Sketch {
    fn default() -> Self {
        Self([0; REGISTERS])
    }
}

impl Sketch {
    pub fn add(&mut self, hash: u64) {
        let register = &mut self.0[hash as usize % REGISTERS];
        *register = (hash.leading_zeros() as u8 + 1).clamp(*register, MAX_RANK);
    }

    pub fn merge(&mut self, other: &Self) {
        self.0
            .iter_mut()
            .zip(other.0)
            .for_each(|(own, other)| *own = other.max(*own));
    }

    pub fn estimate(&self) -> f64 {
        let registers = REGISTERS as f64;
        let harmonic: f64 = self.0.iter().map(|&rank| 0.5f64.powi(rank.into())).sum();
        let raw = 0.7213 / (1.0 + 1.079 / registers) * registers * registers / harmonic;
        let empty = self.0.iter().filter(|&&rank| rank == 0).count() as f64;
        if raw <= 2.5 * registers && empty > 0.0 {
            registers * (registers / empty).ln()
        } else {
            raw
        }
    }
}

impl From<Sketch> for String {
    fn from(sketch: Sketch) -> Self {
        sketch
            .0
            .iter()
            .map(|rank| char::from(b'0' + rank))
            .collect()
    }
}

impl TryFrom<String> for Sketch {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let ranks = text
            .bytes()
            .map(|byte| byte.checked_sub(b'0').filter(|rank| *rank <= MAX_RANK));
        let ranks = ranks
            .collect::<Option<Vec<_>>>()
            .and_then(|ranks| ranks.try_into().ok());
        ranks
            .map(Self)
            .ok_or("a sketch is 256 characters from 0 to X")
    }
}

#[cfg(test)]
mod tests {
    use xxhash_rust::xxh3::xxh3_64;

    use super::*;

    fn of(keys: std::ops::Range<u64>) -> Sketch {
        let mut sketch = Sketch::default();
        keys.for_each(|key| sketch.add(xxh3_64(&key.to_le_bytes())));
        sketch
    }

    #[test]
    fn counts_a_union_once() {
        assert_eq!(Sketch::default().estimate(), 0.0);
        for size in [20, 1_000, 200_000] {
            let mut union = of(0..size * 3 / 4);
            union.merge(&Sketch::try_from(String::from(of(size / 4..size))).unwrap());
            assert_eq!(union, of(0..size));
            assert!(
                (union.estimate() / size as f64 - 1.0).abs() < 0.2,
                "{} for {size}",
                union.estimate()
            );
        }
    }
}
