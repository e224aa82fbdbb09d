//! The transaction types of the file and of each release that members run.

use calb_wire::Classifier;
use calb_wire::TypeSpec;
use http::Method;

#[derive(Default)]
pub(crate) struct Declarations {
    /// For routing. Where sources differ, the earlier wins.
    pub(crate) merged: Classifier,
    sources: Vec<Classifier>,
}

impl Declarations {
    /// Each source has been checked by itself, but two may clash.
    pub(super) fn new(sources: &[&[TypeSpec]]) -> Self {
        let mut merged = Classifier::default();
        for source in sources {
            let is_new =
                |kind: &&TypeSpec| merged.types().iter().all(|known| known.name != kind.name);
            let added: Vec<_> = source.iter().filter(is_new).cloned().collect();
            match Classifier::new([merged.types(), &added].concat()) {
                Ok(both) => merged = both,
                Err(reason) => {
                    tracing::warn!(
                        reason,
                        "some transaction types clash with others, and are not routed by"
                    )
                }
            }
        }
        Self {
            merged,
            sources: sources
                .iter()
                .filter_map(|source| Classifier::new(source.to_vec()).ok())
                .collect(),
        }
    }

    pub(super) fn are_from(&self, sources: &[&[TypeSpec]]) -> bool {
        self.sources
            .iter()
            .map(Classifier::types)
            .eq(sources.iter().copied())
    }

    /// By every source that knows the request, so that no merging can hide a write. Else by its method.
    pub(crate) fn allow_repeating(&self, method: &Method, target: &str) -> bool {
        let verdicts = self
            .sources
            .iter()
            .filter_map(|source| Some(source.recognise(method, target)?.is_repeatable(method)));
        verdicts
            .reduce(|all, verdict| all && verdict)
            .unwrap_or(method.is_safe())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_in_any_source_is_never_repeated() {
        let (read, write) = (
            |name, route| {
                TypeSpec::from(
                    calb_wire::TransactionType::new(name)
                        .route(route)
                        .read_only(),
                )
            },
            |name, route| TypeSpec::from(calb_wire::TransactionType::new(name).route(route)),
        );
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
        let verdicts = ["/bid", "/v2/bid", "/count", "/buy", "/src/a", "/other"]
            .map(|target| declarations.allow_repeating(&Method::GET, target));
        assert_eq!(verdicts, [false, false, false, false, true, true]);
    }
}
