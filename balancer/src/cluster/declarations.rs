//! The transaction types of the settings and of each release that members run, ready for
//! classifying requests.
//!
//! These sources may disagree, and the two uses of a type need different answers to that. Routing
//! needs one type for a request, and a wrong one only costs misses. So it uses a merged list, in
//! which the earlier source wins. Repeating a request is wrong if any server would take it for a
//! write. So that question is put to every source.

use calb_wire::{Classifier, TypeSpec};
use http::Method;

#[derive(Default)]
pub(crate) struct Declarations {
    /// The types that requests are routed by.
    pub(crate) merged: Classifier,
    sources: Vec<Classifier>,
}

impl Declarations {
    /// `sources` are in order of precedence. Each of them has been checked by itself.
    pub(super) fn new(sources: &[&[TypeSpec]]) -> Self {
        let merged = merge(sources);
        let sources = sources
            .iter()
            .filter_map(|source| Classifier::new(source.to_vec()).ok())
            .collect();
        Self { merged, sources }
    }

    /// Whether these declarations were made from the same `sources`, in the same order.
    pub(super) fn are_from(&self, sources: &[&[TypeSpec]]) -> bool {
        let own_sources = self.sources.iter().map(Classifier::types);
        own_sources.eq(sources.iter().copied())
    }

    /// Whether a request may be sent again after a server may have processed it.
    ///
    /// Every source that recognises the request must allow it. If none recognises it, its method
    /// decides.
    pub(crate) fn may_repeat(&self, method: &Method, target: &str) -> bool {
        let mut is_recognised = false;
        for source in &self.sources {
            if let Some(recognised) = source.recognise(method, target) {
                if !recognised.is_repeatable(method) {
                    return false;
                }
                is_recognised = true;
            }
        }
        is_recognised || method.is_safe()
    }
}

/// Adds the types of one source after another, leaving out those whose names are known already. If
/// a source's new types clash with the known ones, none of them is added.
fn merge(sources: &[&[TypeSpec]]) -> Classifier {
    let mut merged = Classifier::default();
    for source in sources {
        let known = merged.types();
        let is_new = |declared: &&TypeSpec| known.iter().all(|other| other.name != declared.name);
        let mut types = known.to_vec();
        types.extend(source.iter().filter(is_new).cloned());

        match Classifier::new(types) {
            Ok(extended) => merged = extended,
            Err(reason) => tracing::warn!(
                reason,
                "some transaction types clash with others, and are not routed by"
            ),
        }
    }
    merged
}

#[cfg(test)]
mod tests {
    use calb_wire::TransactionType;

    use super::*;

    fn read(name: &str, route: &str) -> TypeSpec {
        TransactionType::new(name).route(route).read_only().into()
    }

    fn write(name: &str, route: &str) -> TypeSpec {
        TransactionType::new(name).route(route).into()
    }

    #[test]
    fn a_write_in_any_source_is_never_repeated() {
        let file = [
            read("Source", "/src/{*path}"),
            write("Bid", "/bid"),
            read("Count", "/count"),
        ];
        let release = [
            read("File", "/src/{name}"),
            write("Bid", "/v2/bid"),
            write("Count", "/count"),
            write("Buy", "/buy"),
        ];

        let declarations = Declarations::new(&[&file, &release]);

        let may_repeat = |target| declarations.may_repeat(&Method::GET, target);
        assert!(!may_repeat("/bid"), "a write in the file");
        assert!(!may_repeat("/v2/bid"), "a write whose name the file has");
        assert!(!may_repeat("/count"), "a read in the file, but not in both");
        assert!(!may_repeat("/buy"), "a write in the release");
        assert!(may_repeat("/src/a"), "a read in both");
        assert!(may_repeat("/other"), "unknown, and its method is safe");
    }
}
