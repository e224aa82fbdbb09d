//! Ward-analysis, equations 1 to 9 of the WARD paper: which targets every node should serve itself,
//! and how to partition the rest. As in the paper, a target is called a file here.
//!
//! The analysis assumes that caches keep the most frequent files. A file is then in one of three
//! places, and each has an *overhead*, which is what its requests cost beyond local hits:
//!
//! | Place | Copies in memory | Overhead |
//! |---|---|---|
//! | the partition | one | one miss, and forwarding each request that enters at another node |
//! | the core | one on each node | one miss on each node that gets a request for it |
//! | out of memory | none | a miss for each request |
//!
//! The files are sorted by frequency. With an empty core, the partition is as many of them as fit
//! into all the caches together. Moving the first of those into the core saves its forwarding, but
//! its copies push the last files of the partition out of memory. The analysis moves one file after
//! another until the core would outgrow a cache, and keeps the size at which the total overhead was
//! least. It tries every size because the overhead need not have a single minimum: files differ in
//! size, and leave memory whole.

use std::cmp::Reverse;

/// The table of expected copies ends when the chance that a node lacks the file is below this. The
/// chance never reaches 0, so without a tolerance the table would not end.
const NEGLIGIBLE_CHANCE: f64 = 1e-9;

/// One target of an access log.
#[derive(Debug, Clone, Copy)]
pub struct File {
    pub requests: u64,
    pub bytes: u64,
}

/// The cluster to plan for. All the costs are in the same unit of time, which may be any.
#[derive(Debug, Clone, Copy)]
pub struct Cluster {
    pub nodes: usize,
    /// The size of each node's cache.
    pub cache_bytes: u64,
    pub forward_cost: f64,
    /// What a miss costs whatever its size. The paper has only the cost per byte, but a database
    /// statement costs about the same however much it returns.
    pub miss_cost: f64,
    pub miss_cost_per_byte: f64,
    pub hit_cost: f64,
    pub hit_cost_per_byte: f64,
}

/// Returns the node of each of `files`, or `None` for a file of the core.
///
/// If `core_bytes` is given, it sets the size of the core in place of the analysis. A size of 0
/// gives the strategy that the paper calls PART.
pub fn place(files: &[File], cluster: &Cluster, core_bytes: Option<u64>) -> Vec<Option<usize>> {
    let mut order: Vec<usize> = (0..files.len()).collect();
    order.sort_by_key(|&position| {
        let file = files[position];
        // The core ends at the first file that does not fit. A file that no cache can hold goes
        // last, so that it does not end the core early.
        let is_too_large = file.bytes > cluster.cache_bytes;
        (is_too_large, Reverse(file.requests), file.bytes)
    });
    let sorted: Vec<File> = order.iter().map(|&position| files[position]).collect();

    let core_files = match core_bytes {
        // Not even an empty file is in the core then.
        Some(0) => 0,
        Some(bytes) => count_fitting(&sorted, bytes),
        None => best_core(&sorted, cluster),
    };
    let nodes = partition(&sorted[core_files..], cluster);

    let mut places = vec![None; files.len()];
    for (&position, node) in order[core_files..].iter().zip(nodes) {
        places[position] = Some(node);
    }
    places
}

/// How many of `files`, from the first, make the core with the least overhead.
fn best_core(files: &[File], cluster: &Cluster) -> usize {
    let overheads = Overheads::new(cluster);
    let nodes = cluster.nodes as u64;
    let cluster_memory = cluster.cache_bytes.saturating_mul(nodes);
    let largest_core = count_fitting(files, cluster.cache_bytes);

    // Throughout, `files[..core]` is the core and `files[core..in_memory]` is the partition.
    let mut in_memory = count_fitting(files, cluster_memory);
    let mut used_memory: u64 = files[..in_memory].iter().map(|file| file.bytes).sum();
    // Only differences matter, so the overhead counts from that of an empty core.
    let mut overhead = 0.0;
    let mut least_overhead = 0.0;
    let mut best_core = 0;

    for core in 1..=largest_core {
        let added = &files[core - 1];
        overhead += overheads.in_core(added) - overheads.in_partition(added);
        used_memory += added.bytes * (nodes - 1);

        while used_memory > cluster_memory && in_memory > core {
            in_memory -= 1;
            let pushed_out = &files[in_memory];
            used_memory -= pushed_out.bytes;
            overhead += overheads.out_of_memory(pushed_out) - overheads.in_partition(pushed_out);
        }

        if overhead < least_overhead {
            least_overhead = overhead;
            best_core = core;
        }
    }
    best_core
}

/// How many of `files`, from the first, fit into `room` bytes together.
fn count_fitting(files: &[File], mut room: u64) -> usize {
    for (position, file) in files.iter().enumerate() {
        if file.bytes > room {
            return position;
        }
        room -= file.bytes;
    }
    files.len()
}

/// The overhead of a file in each of the three places.
struct Overheads<'a> {
    cluster: &'a Cluster,
    expected_copies: ExpectedCopies,
}

impl<'a> Overheads<'a> {
    fn new(cluster: &'a Cluster) -> Self {
        Self {
            cluster,
            expected_copies: ExpectedCopies::new(cluster.nodes),
        }
    }

    /// Equations 4 to 6.
    fn in_partition(&self, file: &File) -> f64 {
        let nodes = self.cluster.nodes as f64;
        let forwarded_requests = (nodes - 1.0) / nodes * file.requests as f64;
        forwarded_requests * self.cluster.forward_cost + self.one_miss(file)
    }

    /// Equation 8.
    fn in_core(&self, file: &File) -> f64 {
        self.expected_copies.after(file.requests) * self.one_miss(file)
    }

    /// Equation 9.
    fn out_of_memory(&self, file: &File) -> f64 {
        file.requests as f64 * self.one_miss(file)
    }

    fn one_miss(&self, file: &File) -> f64 {
        self.cluster.miss_cost + self.cluster.miss_cost_per_byte * file.bytes as f64
    }
}

/// Equation 7: how many nodes can be expected to have loaded a file of the core, when each request
/// for it enters at a random node.
struct ExpectedCopies {
    nodes: usize,
    /// By the number of requests. With more than it covers, every node has a copy.
    by_requests: Vec<f64>,
}

impl ExpectedCopies {
    fn new(nodes: usize) -> Self {
        let node_count = nodes as f64;
        let mut by_requests = vec![0.0];
        // By a number of copies, the chance that there are exactly so many.
        let mut chances = vec![0.0; nodes + 1];
        chances[0] = 1.0;

        // Each round adds one request.
        while chances[nodes] < 1.0 - NEGLIGIBLE_CHANCE {
            // Going downwards, each step still finds the last round's chance of one copy fewer.
            for copies in (1..=nodes).rev() {
                let nodes_without = node_count - (copies - 1) as f64;
                let by_a_new_copy = chances[copies - 1] * nodes_without / node_count;
                let by_a_hit = chances[copies] * copies as f64 / node_count;
                chances[copies] = by_a_new_copy + by_a_hit;
            }
            chances[0] = 0.0;

            let expected = chances
                .iter()
                .enumerate()
                .map(|(copies, chance)| copies as f64 * chance)
                .sum();
            by_requests.push(expected);
        }
        Self { nodes, by_requests }
    }

    fn after(&self, requests: u64) -> f64 {
        match self.by_requests.get(requests as usize) {
            Some(&copies) => copies,
            None => self.nodes as f64,
        }
    }
}

/// A part of the partition's load and a part of its size, each from 0 to 1.
#[derive(Clone, Copy, Default)]
struct Share {
    load: f64,
    size: f64,
}

/// Returns a node for each of `files`, so that all nodes get about the same load and the same size.
///
/// The shares are most even when the sum of their squares is least, so each file goes to the node
/// where it adds least to that sum. The most frequent files come first, which leaves the many rare
/// ones to level out the differences.
fn partition(files: &[File], cluster: &Cluster) -> Vec<usize> {
    let load_of = |file: &File| {
        let one_hit = cluster.hit_cost + cluster.hit_cost_per_byte * file.bytes as f64;
        file.requests as f64 * one_hit
    };
    let size_of = |file: &File| file.bytes as f64;
    // Both are divisors, and so must not be 0.
    let total_load = files.iter().map(load_of).sum::<f64>().max(1e-9);
    let total_size = files.iter().map(size_of).sum::<f64>().max(1.0);

    let mut shares = vec![Share::default(); cluster.nodes];
    let mut nodes = Vec::with_capacity(files.len());
    for file in files {
        let added = Share {
            load: load_of(file) / total_load,
            size: size_of(file) / total_size,
        };
        let node = node_of_least_growth(&shares, added);
        shares[node].load += added.load;
        shares[node].size += added.size;
        nodes.push(node);
    }
    nodes
}

fn node_of_least_growth(shares: &[Share], added: Share) -> usize {
    let mut best = 0;
    let mut least_growth = f64::INFINITY;
    for (node, share) in shares.iter().enumerate() {
        // A square grows by `2 * share * added + added * added`, and only the product of `share`
        // and `added` differs from node to node.
        let growth = share.load * added.load + share.size * added.size;
        if growth < least_growth {
            best = node;
            least_growth = growth;
        }
    }
    best
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn cluster(nodes: usize, cache_bytes: u64, forward_cost: f64) -> Cluster {
        Cluster {
            nodes,
            cache_bytes,
            forward_cost,
            miss_cost: 0.0,
            miss_cost_per_byte: 1.0,
            hit_cost: 0.0,
            hit_cost_per_byte: 0.1,
        }
    }

    fn four_nodes(forward_cost: f64) -> Cluster {
        cluster(4, 2_000_000, forward_cost)
    }

    /// Files of several sizes, whose frequencies follow Zipf's law.
    fn site() -> Vec<File> {
        let file = |rank: u64| File {
            requests: 100_000 / rank,
            bytes: 500 + rank % 7 * 300,
        };
        (1..=5000).map(file).collect()
    }

    /// The files that `places` puts at `wanted`, which is a node or `None` for the core.
    fn files_at(wanted: Option<usize>, files: &[File], places: &[Option<usize>]) -> Vec<File> {
        files
            .iter()
            .zip(places)
            .filter(|(_, place)| **place == wanted)
            .map(|(file, _)| *file)
            .collect()
    }

    fn stored_bytes(files: &[File]) -> u64 {
        files.iter().map(|file| file.bytes).sum()
    }

    fn served_bytes(files: &[File]) -> u64 {
        files.iter().map(|file| file.bytes * file.requests).sum()
    }

    #[test]
    fn the_recursion_agrees_with_the_closed_form() {
        for nodes in [1, 2, 3, 16, 128] {
            let expected_copies = ExpectedCopies::new(nodes);
            let node_count = nodes as f64;

            for requests in 0..10_000 {
                let chance_of_no_copy = (1.0 - 1.0 / node_count).powi(requests as i32);
                let closed_form = node_count * (1.0 - chance_of_no_copy);
                let error = (expected_copies.after(requests) - closed_form).abs();
                assert!(error < 1e-6, "{nodes} nodes, {requests} requests");
            }
        }
    }

    #[test]
    fn the_core_grows_with_the_cost_of_forwarding() {
        let files = site();
        let core_files = |forward_cost| {
            let places = place(&files, &four_nodes(forward_cost), None);
            files_at(None, &files, &places).len()
        };

        assert_eq!(core_files(0.0), 0);
        assert!(core_files(5.0) > 0);
        assert!(core_files(20.0) > core_files(5.0));
    }

    #[test]
    fn the_partition_is_even_in_size_and_in_load() {
        let files = site();

        let places = place(&files, &four_nodes(20.0), None);

        let first = files_at(Some(0), &files, &places);
        for node in 1..4 {
            let own = files_at(Some(node), &files, &places);
            let size_ratio = stored_bytes(&own) as f64 / stored_bytes(&first) as f64;
            let load_ratio = served_bytes(&own) as f64 / served_bytes(&first) as f64;
            assert!((size_ratio - 1.0).abs() < 0.02, "node {node}: {size_ratio}");
            assert!((load_ratio - 1.0).abs() < 0.02, "node {node}: {load_ratio}");
        }
    }

    #[test]
    fn with_a_core_of_no_bytes_every_file_is_partitioned() {
        let places = place(&site(), &four_nodes(20.0), Some(0));

        assert!(places.iter().all(Option::is_some));
    }

    fn any_file() -> impl Strategy<Value = File> {
        (1..500u64, 0..300u64).prop_map(|(requests, bytes)| File { requests, bytes })
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(300))]

        #[test]
        fn the_core_fits_one_cache(
            files in prop::collection::vec(any_file(), 0..40),
            nodes in 1..9usize,
            cache_bytes in 0..2000u64,
        ) {
            let places = place(&files, &cluster(nodes, cache_bytes, 50.0), None);

            let core = files_at(None, &files, &places);
            prop_assert!(stored_bytes(&core) <= cache_bytes);
            prop_assert!(places.iter().flatten().all(|&node| node < nodes));
        }
    }
}
