//! What `--policies` can name: the balancer's policies, and a few that only the simulator has.

use std::str::FromStr;

use calb_balancer::policy::{PolicyKind, Reads};
use calb_cache::Budget;

use crate::flags;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum SimulatedPolicy {
    /// One of the balancer's own.
    Ours(PolicyKind),
    /// `calb-entity` in front of servers that cooperate.
    Cooperative,
    /// `calb-entity` in front of servers that tell it nothing.
    Plain,
    /// WARD with a core of this size, in place of the one it computes.
    WardWithCore(Budget),
    L2s,
    /// One server that has the memory and the cores of the whole cluster.
    Pooled,
}

impl SimulatedPolicy {
    /// The WARD paper's name for WARD without a core, which partitions all targets.
    const PART: Self = Self::WardWithCore(Budget::Bytes(0));

    /// Whether it can route only by transaction type, which not every trace has.
    pub(super) fn needs_types(self) -> bool {
        match self {
            Self::Ours(kind) => kind.reads == Reads::Types,
            Self::Cooperative => true,
            Self::Plain | Self::WardWithCore(_) | Self::L2s | Self::Pooled => false,
        }
    }

    pub(super) fn name(self) -> String {
        match self {
            Self::Ours(kind) => kind.name.to_owned(),
            Self::WardWithCore(_) if self == Self::PART => "part".to_owned(),
            Self::WardWithCore(core) => format!("ward-{}", flags::size_name(core)),
            Self::Cooperative => "calb-entity+cooperative".to_owned(),
            Self::Plain => "calb-entity+plain".to_owned(),
            Self::L2s => "l2s".to_owned(),
            Self::Pooled => "pooled".to_owned(),
        }
    }
}

impl FromStr for SimulatedPolicy {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        match name.trim() {
            "part" => Ok(Self::PART),
            "calb-entity+cooperative" => Ok(Self::Cooperative),
            "calb-entity+plain" => Ok(Self::Plain),
            "l2s" => Ok(Self::L2s),
            "pooled" => Ok(Self::Pooled),
            // The balancer's error ends with a list of its policies.
            name => match name.parse::<PolicyKind>() {
                Ok(kind) => Ok(Self::Ours(kind)),
                Err(error) => {
                    Err(error + ", calb-entity+cooperative, calb-entity+plain, part, l2s, pooled")
                }
            },
        }
    }
}
