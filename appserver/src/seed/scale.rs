//! How much data there is.

use std::fmt;

use super::CATEGORIES;

/// The size of the generated data set.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Scale {
    /// Categories and regions alone, for the original's InitDB loader
    Empty,
    /// A 25th of thesis
    Tiny,
    /// A 5th of thesis
    Small,
    /// 32,667 open auctions; about 100 MB in cache
    Thesis,
    /// The stock RUBiS database: a million users and a million ended auctions
    Full,
}

pub struct Sizes {
    pub users: u32,
    pub old_items: u32,
    pub open_by_category: [u32; CATEGORIES.len()],
    pub max_description: usize,
    pub max_comment: usize,
}

impl Sizes {
    pub fn items(&self) -> u32 {
        self.old_items + self.open_by_category.iter().sum::<u32>()
    }
}

impl Scale {
    /// The stock open auctions alone would take over 140 MB in cache. To come to the thesis's 100 MB
    /// there are far fewer users, half as many old items as users, and texts an eighth as long.
    pub fn sizes(self) -> Sizes {
        let thesis_over = |divisor: u32| Sizes {
            users: 15_000 / divisor,
            old_items: 7_500 / divisor,
            open_by_category: CATEGORIES.map(|(_, open)| open / divisor),
            max_description: 1024,
            max_comment: 256,
        };
        match self {
            Self::Empty => thesis_over(u32::MAX),
            Self::Tiny => thesis_over(25),
            Self::Small => thesis_over(5),
            Self::Thesis => thesis_over(1),
            Self::Full => Sizes {
                users: 1_000_000,
                old_items: 1_000_000,
                max_description: 8192,
                max_comment: 2048,
                ..thesis_over(1)
            },
        }
    }
}

impl fmt::Display for Scale {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&format!("{self:?}").to_lowercase())
    }
}
