//! Makes traces to the figures that the papers give of theirs, which are not public.
//!
//! A paper says things like "90 % of the requests are for 2 % of the bytes". So each trace is
//! described as a few bands of files, each with its own number of requests, files and bytes. Those
//! are spread over the band's files, and then all the requests are shuffled. The trace thus has the
//! paper's popularity and sizes, but no locality in time.

use std::iter;
use std::ops::Range;

use anyhow::Result;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg32;

use super::packed::Trace;

/// Each file's size is multiplied by a random factor in this range.
const SIZE_SPREAD: Range<f64> = 0.2..1.8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Paper {
    /// Cherkasova and Karlsson's log of HP.com, with 5 % of it in each cache
    Ward,
    /// Aron, Druschel and Zwaenepoel's log of Rice University, on Apache with 85 MB of cache
    Lard,
    /// The `uc` log of the paper on hash-based dispatching, with 64 MB of cache
    Hbd,
}

/// Files of like popularity. Within the band they are ranked from 1, the most popular first.
struct Band {
    requests: f64,
    files: f64,
    megabytes: f64,
    /// A file's requests fall with its rank to this power.
    zipf: f64,
    /// A file's size rises with its rank to this power, since popular files are small.
    size_growth: f64,
}

/// 90 % of the requests are for 4.5 % of the files and 2 % of the bytes, and 95.5 % of the requests
/// are for 5 % of the bytes.
const WARD_BANDS: &[Band] = &[
    Band {
        requests: 4.5e6,
        files: 3108.0,
        megabytes: 40.3,
        zipf: 1.0,
        size_growth: 1.2,
    },
    Band {
        requests: 275e3,
        files: 7500.0,
        megabytes: 60.5,
        zipf: 0.3,
        size_growth: 0.0,
    },
    Band {
        requests: 225e3,
        files: 58_459.0,
        megabytes: 1915.8,
        zipf: 0.3,
        size_growth: 0.0,
    },
];

/// 526, 619 and 745 MB cover 97, 98 and 99 % of the requests. The number of requests is our own
/// assumption.
const LARD_BANDS: &[Band] = &[
    Band {
        requests: 1.94e6,
        files: 16_065.0,
        megabytes: 526.0,
        zipf: 1.0,
        size_growth: 0.5,
    },
    Band {
        requests: 20e3,
        files: 2840.0,
        megabytes: 93.0,
        zipf: 0.0,
        size_growth: 0.0,
    },
    Band {
        requests: 20e3,
        files: 3848.0,
        megabytes: 126.0,
        zipf: 0.0,
        size_growth: 0.0,
    },
    Band {
        requests: 20e3,
        files: 8247.0,
        megabytes: 270.0,
        zipf: 0.0,
        size_growth: 0.0,
    },
];

/// The files have 30.07 GB, and the responses 44.53 GB. The number of files that are asked for only
/// once is our own assumption.
const HBD_BANDS: &[Band] = &[
    Band {
        requests: 2_826_041.0,
        files: 278_905.0,
        megabytes: 1590.0,
        zipf: 0.8,
        size_growth: 0.0,
    },
    Band {
        requests: 1.7e6,
        files: 1.7e6,
        megabytes: 28_480.0,
        zipf: 0.0,
        size_growth: 0.0,
    },
];

impl Paper {
    fn bands(self) -> &'static [Band] {
        match self {
            Self::Ward => WARD_BANDS,
            Self::Lard => LARD_BANDS,
            Self::Hbd => HBD_BANDS,
        }
    }

    /// The number of requests in its trace at full scale.
    pub(crate) fn requests(self) -> f64 {
        self.bands().iter().map(|band| band.requests).sum()
    }

    /// Only the LARD paper has persistent connections. It gives no length for them, so 5 is our own
    /// assumption.
    fn mean_requests_per_connection(self) -> u32 {
        match self {
            Self::Lard => 5,
            Self::Ward | Self::Hbd => 1,
        }
    }

    /// A trace with `scale` times the paper's requests, files and bytes.
    pub(crate) fn trace(self, scale: f64, seed: u64) -> Result<Trace> {
        let mut rng = Pcg32::seed_from_u64(seed);
        let mut trace = Trace::default();

        let mut requested_pages = Vec::new();
        for band in self.bands() {
            let sizes = band.draw_sizes(scale, &mut rng);
            for (bytes, requests) in sizes.into_iter().zip(band.request_counts(scale)) {
                let target = format!("/{}", trace.page_count());
                let page = trace.add_file(&target, bytes)?;
                requested_pages.extend(iter::repeat_n(page, requests));
            }
        }
        requested_pages.shuffle(&mut rng);

        let mut connection = None;
        for page in requested_pages {
            if connection.is_some() && rng.random_ratio(1, self.mean_requests_per_connection()) {
                connection = None;
            }
            connection = Some(trace.add_request(page, connection)?);
        }
        Ok(trace)
    }
}

impl Band {
    fn ranks(&self, scale: f64) -> impl Iterator<Item = f64> {
        let files = (self.files * scale).ceil() as u32;
        (1..=files).map(f64::from)
    }

    /// The size of each file in bytes, by rank. Together they have the band's megabytes.
    fn draw_sizes(&self, scale: f64, rng: &mut Pcg32) -> Vec<u32> {
        let mut weights = Vec::new();
        for rank in self.ranks(scale) {
            weights.push(rank.powf(self.size_growth) * rng.random_range(SIZE_SPREAD));
        }
        let bytes_per_weight = self.megabytes * 1e6 * scale / weights.iter().sum::<f64>();
        weights
            .into_iter()
            .map(|weight| (weight * bytes_per_weight).ceil() as u32)
            .collect()
    }

    /// The number of requests for each file, by rank.
    ///
    /// A file gets a whole number of requests, and at least one. The difference from its exact
    /// share is carried over to the next file, so that rounding does not change the band's total.
    fn request_counts(&self, scale: f64) -> Vec<usize> {
        let weight_of = |rank: f64| rank.powf(-self.zipf);
        let total_weight: f64 = self.ranks(scale).map(weight_of).sum();
        let requests_per_weight = self.requests * scale / total_weight;

        let mut counts = Vec::new();
        let mut owed = 0.0;
        for rank in self.ranks(scale) {
            owed += requests_per_weight * weight_of(rank);
            let requests = owed.round().max(1.0);
            owed -= requests;
            counts.push(requests as usize);
        }
        counts
    }
}

#[cfg(test)]
mod tests {
    use std::cmp::Reverse;

    use super::*;

    /// The share of all bytes that it takes to answer this share of the requests, if the most
    /// popular files are taken first.
    fn byte_share_covering(trace: &Trace, request_share: f64) -> f64 {
        let mut files = trace.files().figures;
        files.sort_by_key(|file| Reverse(file.requests));

        let mut requests_left = request_share * trace.request_count() as f64;
        let mut bytes = 0;
        for file in files {
            if requests_left <= 0.0 {
                break;
            }
            requests_left -= file.requests as f64;
            bytes += file.bytes;
        }
        bytes as f64 / trace.data_bytes as f64
    }

    #[test]
    fn the_traces_have_their_papers_figures() {
        let ward = Paper::Ward.trace(0.1, 1).unwrap();
        let lard = Paper::Lard.trace(0.1, 1).unwrap();

        let requests = ward.request_count();
        let files = ward.files().figures.len();
        assert!(requests.abs_diff(500_000) < 10, "{requests}");
        assert!(files.abs_diff(6907) < 3, "{files}");

        for (trace, request_share, expected_byte_share) in [
            (&ward, 0.9, 0.02),
            (&ward, 0.955, 0.05),
            (&lard, 0.97, 0.518),
            (&lard, 0.99, 0.734),
        ] {
            let byte_share = byte_share_covering(trace, request_share);
            let deviation = byte_share / expected_byte_share - 1.0;
            assert!(deviation.abs() < 0.1, "{request_share}: {byte_share}");
        }
    }
}
