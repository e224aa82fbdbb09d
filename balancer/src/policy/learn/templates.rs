//! Finds the routes among the paths, one segment after another.
//!
//! A segment is a variable if it looks like the key of a row, or if it has many siblings, as the
//! slugs under `/posts/` have. A site may have many scripts or sections in one folder too. But each
//! of those is a *hub*, which many different URLs go on from, and so it stays text.

use std::collections::BTreeMap;

use calb_wire::url::is_identifier;
use foldhash::HashSet;

use super::sample::Page;

/// Fewer requests do not show which fields matter.
const FEWEST_REQUESTS: usize = 32;
const MANY_SIBLINGS: usize = 12;
/// A hub has at least so many different URLs at and below it.
const URLS_OF_A_HUB: usize = 8;
/// The limit on a declared route. With it, whatever is learnt could also be declared.
const MAX_ROUTE_BYTES: usize = 128;
const MAX_VARIABLES: usize = 4;

/// A route whose key is not yet known, with the requests that fit it.
pub(super) struct Template<'a> {
    pub(super) route: String,
    /// They are named `1`, `2` and so on.
    pub(super) variables: usize,
    pub(super) pages: Vec<Page<'a>>,
}

pub(super) fn find<'a>(pages: &[Page<'a>]) -> Vec<Template<'a>> {
    let root = Template {
        route: String::new(),
        variables: 0,
        pages: pages.to_vec(),
    };
    let mut found = Vec::new();
    root.descend(0, &mut found);
    found
}

impl<'a> Template<'a> {
    /// Adds the templates that begin with this one, whose route has `depth` segments.
    fn descend(mut self, depth: usize, found: &mut Vec<Self>) {
        if self.pages.len() < FEWEST_REQUESTS
            || self.route.len() > MAX_ROUTE_BYTES
            || self.variables > MAX_VARIABLES
        {
            return;
        }

        let mut by_segment = BTreeMap::<&str, Vec<Page<'a>>>::new();
        self.pages.retain(|page| {
            let segment = page.url.segments().nth(depth);
            if let Some(segment) = segment {
                by_segment.entry(segment).or_default().push(*page);
            }
            segment.is_none()
        });

        let is_word = |segment: &str, pages: &[Page<'_>]| {
            !segment.is_empty() && !is_identifier(segment) && !is_hub(pages)
        };
        let siblings = by_segment.iter();
        let words = siblings.filter(|(segment, pages)| is_word(segment, pages));
        let are_words_variable = words.count() >= MANY_SIBLINGS;

        let variables = self.variables + 1;
        let mut of_variable = self.child(&format!("{{{variables}}}"), variables, Vec::new());
        for (segment, pages) in by_segment {
            if is_identifier(segment) || (are_words_variable && is_word(segment, &pages)) {
                of_variable.pages.extend(pages);
            } else {
                let child = self.child(segment, self.variables, pages);
                child.descend(depth + 1, found);
            }
        }
        of_variable.descend(depth + 1, found);

        if self.pages.len() >= FEWEST_REQUESTS {
            found.push(self);
        }
    }

    fn child(&self, segment: &str, variables: usize, pages: Vec<Page<'a>>) -> Self {
        Self {
            route: format!("{}/{segment}", self.route),
            variables,
            pages,
        }
    }
}

fn is_hub(pages: &[Page<'_>]) -> bool {
    let mut urls = HashSet::default();
    pages.iter().any(|page| {
        urls.insert((page.url.path, Vec::from_iter(page.url.fields())));
        urls.len() >= URLS_OF_A_HUB
    })
}
