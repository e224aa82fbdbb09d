//! Traces made to the figures that the papers give of theirs, which are not public.

use anyhow::Result;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::Trace;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Paper {
    /// Cherkasova and Karlsson's log of HP.com, with 5 % of it in each cache
    Ward,
    /// Aron, Druschel and Zwaenepoel's log of Rice University, on Apache with 85 MB of cache
    Lard,
    /// The `uc` log of the paper on hash-based dispatching, with 64 MB of cache
    Hbd,
}

/// Files of like popularity. Within a band, requests fall with the rank to the power `zipf`, and
/// sizes rise with it to the power `growth`, since popular files are small.
struct Band {
    requests: f64,
    files: f64,
    megabytes: f64,
    zipf: f64,
    growth: f64,
}

const fn band(requests: f64, files: f64, megabytes: f64, zipf: f64, growth: f64) -> Band {
    Band {
        requests,
        files,
        megabytes,
        zipf,
        growth,
    }
}

impl Paper {
    fn bands(self) -> &'static [Band] {
        match self {
            // 90 % of the requests are for 4.5 % of the files and 2 % of the bytes; 95.5 % for 5 %.
            Self::Ward => {
                const {
                    &[
                        band(4.5e6, 3108.0, 40.3, 1.0, 1.2),
                        band(275e3, 7500.0, 60.5, 0.3, 0.0),
                        band(225e3, 58_459.0, 1915.8, 0.3, 0.0),
                    ]
                }
            }
            // 526, 619 and 745 MB cover 97, 98 and 99 % of the requests. Their number is ours.
            Self::Lard => {
                const {
                    &[
                        band(1.94e6, 16_065.0, 526.0, 1.0, 0.5),
                        band(20e3, 2840.0, 93.0, 0.0, 0.0),
                        band(20e3, 3848.0, 126.0, 0.0, 0.0),
                        band(20e3, 8247.0, 270.0, 0.0, 0.0),
                    ]
                }
            }
            // 44.53 GB are sent, of 30.07 GB. How many files are asked for only once is ours.
            Self::Hbd => {
                const {
                    &[
                        band(2_826_041.0, 278_905.0, 1590.0, 0.8, 0.0),
                        band(1.7e6, 1.7e6, 28_480.0, 0.0, 0.0),
                    ]
                }
            }
        }
    }

    pub(crate) fn requests(self) -> f64 {
        self.bands().iter().map(|band| band.requests).sum()
    }

    /// Only LARD's has persistent connections. It gives no length for them.
    fn requests_per_connection(self) -> u32 {
        if self == Self::Lard { 5 } else { 1 }
    }

    /// With `scale` times the requests, files and bytes.
    pub(crate) fn trace(self, scale: f64, seed: u64) -> Result<Trace> {
        let (mut trace, mut asked, rng) = (
            Trace::default(),
            Vec::new(),
            &mut Pcg32::seed_from_u64(seed),
        );
        for band in self.bands() {
            let ranks = || (1..=(band.files * scale).ceil() as u32).map(f64::from);
            let sizes: Vec<_> = ranks()
                .map(|rank| rank.powf(band.growth) * rng.random_range(0.2..1.8))
                .collect();
            let per_size = band.megabytes * 1e6 * scale / sizes.iter().sum::<f64>();
            let per_weight =
                band.requests * scale / ranks().map(|rank| rank.powf(-band.zipf)).sum::<f64>();
            let mut owed = 0.0;
            for (rank, size) in ranks().zip(sizes) {
                let page = trace.add_file(
                    &format!("/{}", trace.pages.len()),
                    (size * per_size).ceil() as u32,
                )?;
                owed += per_weight * rank.powf(-band.zipf);
                let requests = owed.round().max(1.0);
                owed -= requests;
                asked.extend(std::iter::repeat_n(page, requests as usize));
            }
        }
        asked.shuffle(rng);
        let mut connection = None;
        for page in asked {
            connection =
                connection.filter(|_| !rng.random_ratio(1, self.requests_per_connection()));
            connection = Some(trace.add_request(page, connection)?);
        }
        Ok(trace)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The share of all bytes that the files behind this share of the requests take.
    fn coverage(trace: &Trace, share: f64) -> f64 {
        let mut files = trace.files().1;
        files.sort_by_key(|file| std::cmp::Reverse(file.requests));
        let mut left = share * trace.requests() as f64;
        let covering = files
            .iter()
            .take_while(|file| (left > 0.0, left -= file.requests as f64).0);
        covering.map(|file| file.bytes as f64).sum::<f64>() / trace.data_bytes as f64
    }

    #[test]
    fn the_traces_have_their_papers_figures() {
        let [ward, lard] = [Paper::Ward, Paper::Lard].map(|paper| paper.trace(0.1, 1).unwrap());
        assert!(ward.requests().abs_diff(500_000) < 10 && ward.files().1.len().abs_diff(6907) < 3);
        for (trace, share, expected) in [
            (&ward, 0.9, 0.02),
            (&ward, 0.955, 0.05),
            (&lard, 0.97, 0.518),
            (&lard, 0.99, 0.734),
        ] {
            assert!(
                (coverage(trace, share) / expected - 1.0).abs() < 0.1,
                "{share}: {}",
                coverage(trace, share)
            );
        }
    }
}
