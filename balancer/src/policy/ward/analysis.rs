//! Ward-analysis, equations 1 to 9 of the paper: which targets every node should serve itself.

use std::cmp::Reverse;

/// One target of an access log.
#[derive(Debug, Clone, Copy)]
pub struct File {
    pub requests: u64,
    pub bytes: u64,
}

/// Costs are in any one unit of time.
#[derive(Debug, Clone, Copy)]
pub struct Cluster {
    pub nodes: usize,
    /// Each node's.
    pub cache_bytes: u64,
    pub forward_cost: f64,
    /// The paper has only the cost per byte. A statement costs about the same whatever it brings.
    pub miss_cost: f64,
    pub miss_cost_per_byte: f64,
    pub hit_cost: f64,
    pub hit_cost_per_byte: f64,
}

/// Equation 7 for each frequency from 0, until every node is all but sure to have a copy.
fn expected_copies(nodes: usize) -> Vec<f64> {
    let (n, mut expected) = (nodes as f64, vec![0.0]);
    // By i, the chance that exactly i nodes have the file.
    let mut chances = vec![0.0; nodes + 1];
    chances[0] = 1.0;
    while chances[nodes] < 1.0 - 1e-9 {
        for i in (1..=nodes).rev() {
            chances[i] = chances[i - 1] * (n - (i - 1) as f64) / n + chances[i] * i as f64 / n;
        }
        chances[0] = 0.0;
        expected.push(
            chances
                .iter()
                .enumerate()
                .map(|(i, chance)| i as f64 * chance)
                .sum(),
        );
    }
    expected
}

/// The number of `files`, from the first, whose replication gives the least overhead.
fn best_core(files: &[File], cluster: &Cluster) -> usize {
    let (n, copies) = (cluster.nodes as f64, expected_copies(cluster.nodes));
    let cluster_ram = cluster.cache_bytes.saturating_mul(cluster.nodes as u64);
    let miss = |file: &File| cluster.miss_cost + cluster.miss_cost_per_byte * file.bytes as f64;
    let in_part =
        |file: &File| (n - 1.0) / n * file.requests as f64 * cluster.forward_cost + miss(file);
    let in_core = |file: &File| copies.get(file.requests as usize).unwrap_or(&n) * miss(file);
    let on_disk = |file: &File| file.requests as f64 * miss(file);

    // The base files are `..in_ram` at first. The core grows from the front and pushes the last out.
    let mut in_ram = fitting(files, cluster_ram);
    let mut used: u64 = files[..in_ram].iter().map(|file| file.bytes).sum();
    let (mut overhead, mut best) = (0.0, (0.0, 0));
    for (position, file) in files[..fitting(files, cluster.cache_bytes)]
        .iter()
        .enumerate()
    {
        overhead += in_core(file) - in_part(file);
        used += file.bytes * (cluster.nodes as u64 - 1);
        while used > cluster_ram && in_ram > position + 1 {
            in_ram -= 1;
            used -= files[in_ram].bytes;
            overhead += on_disk(&files[in_ram]) - in_part(&files[in_ram]);
        }
        if overhead < best.0 {
            best = (overhead, position + 1);
        }
    }
    best.1
}

/// How many of `files`, from the first, fit into `room`.
fn fitting(files: &[File], room: u64) -> usize {
    files
        .iter()
        .scan(room, |left, file| {
            left.checked_sub(file.bytes).map(|rest| *left = rest)
        })
        .count()
}

/// For each of `files`, its node, or None for the core. `core_bytes` overrules the analysis, and 0
/// gives the paper's PART.
pub fn place(files: &[File], cluster: &Cluster, core_bytes: Option<u64>) -> Vec<Option<usize>> {
    let mut order: Vec<_> = (0..files.len()).collect();
    // What no cache can hold is of no use to the core, and must not end it early.
    order.sort_by_key(|&at| {
        (
            files[at].bytes > cluster.cache_bytes,
            Reverse(files[at].requests),
            files[at].bytes,
        )
    });
    let sorted: Vec<_> = order.iter().map(|&at| files[at]).collect();
    let core = match core_bytes {
        Some(0) => 0,
        Some(bytes) => fitting(&sorted, bytes),
        None => best_core(&sorted, cluster),
    };

    let load = |file: &File| {
        file.requests as f64 * (cluster.hit_cost + cluster.hit_cost_per_byte * file.bytes as f64)
    };
    let all_load = sorted[core..].iter().map(load).sum::<f64>().max(1e-9);
    let all_bytes = sorted[core..]
        .iter()
        .map(|file| file.bytes as f64)
        .sum::<f64>()
        .max(1.0);
    let (mut shares, mut places) = (vec![(0.0, 0.0); cluster.nodes], vec![None; files.len()]);
    for (&at, file) in order.iter().zip(&sorted).skip(core) {
        // Where it adds least to the squares of the shares of load and of size.
        let added = (load(file) / all_load, file.bytes as f64 / all_bytes);
        let (mut node, mut least) = (0, f64::INFINITY);
        for (position, share) in shares.iter().enumerate() {
            let growth = share.0 * added.0 + share.1 * added.1;
            if growth < least {
                (node, least) = (position, growth);
            }
        }
        shares[node] = (shares[node].0 + added.0, shares[node].1 + added.1);
        places[at] = Some(node);
    }
    places
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn cluster(nodes: usize, cache_bytes: u64, forward_cost: f64) -> Cluster {
        let (hit_cost, hit_cost_per_byte) = (0.0, 0.1);
        Cluster {
            nodes,
            cache_bytes,
            forward_cost,
            miss_cost: 0.0,
            miss_cost_per_byte: 1.0,
            hit_cost,
            hit_cost_per_byte,
        }
    }

    #[test]
    fn the_recursion_agrees_with_the_closed_form() {
        for nodes in [1, 2, 3, 16, 128] {
            let (n, copies) = (nodes as f64, expected_copies(nodes));
            for frequency in 0..10_000 {
                let closed = n * (1.0 - (1.0 - 1.0 / n).powi(frequency as i32));
                assert!(
                    (copies.get(frequency).unwrap_or(&n) - closed).abs() < 1e-6,
                    "{nodes} {frequency}"
                );
            }
        }
    }

    #[test]
    fn the_core_grows_with_the_cost_of_forwarding_and_the_rest_is_even() {
        let files: Vec<_> = (1..=5000)
            .map(|rank| File {
                requests: 100_000 / rank,
                bytes: 500 + rank % 7 * 300,
            })
            .collect();
        let core = |forward_cost| {
            place(&files, &cluster(4, 2_000_000, forward_cost), None)
                .iter()
                .filter(|place| place.is_none())
                .count()
        };
        assert!(core(0.0) == 0 && 0 < core(5.0) && core(5.0) < core(20.0));

        let places = place(&files, &cluster(4, 2_000_000, 20.0), None);
        for figure in [
            |file: &File| file.bytes,
            |file: &File| file.bytes * file.requests,
        ] {
            let sum = |node| {
                files
                    .iter()
                    .zip(&places)
                    .filter(|(_, at)| **at == Some(node))
                    .map(|(file, _)| figure(file))
                    .sum::<u64>()
            };
            assert!((1..4).all(|node| (sum(node) as f64 / sum(0) as f64 - 1.0).abs() < 0.02));
        }
        assert!(
            place(&files, &cluster(4, 2_000_000, 20.0), Some(0))
                .iter()
                .all(Option::is_some)
        );
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn the_core_fits_one_cache(files in prop::collection::vec((1..500u64, 0..300u64), 0..40), nodes in 1..9usize, cache in 0..2000u64) {
            let files: Vec<_> = files.into_iter().map(|(requests, bytes)| File { requests, bytes }).collect();
            let places = place(&files, &cluster(nodes, cache, 50.0), None);
            let core: u64 = files.iter().zip(&places).filter(|(_, at)| at.is_none()).map(|(file, _)| file.bytes).sum();
            prop_assert!(core <= cache && places.iter().flatten().all(|node| *node < nodes));
        }
    }
}
