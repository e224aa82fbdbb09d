//! Recognises a request's transaction type. Members and balancers run the same code.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use http::Method;

use crate::transaction_type::TypeSpec;

const MAX_TYPES: usize = 256;
/// The router has a limit of its own, and panics beyond it.
const MAX_PATH_PARAMETERS: usize = 16;
/// How the thesis's clients named the type.
const TYPE_PARAMETER: &str = "transactionType";

#[derive(Default)]
pub struct Classifier {
    types: Vec<TypeSpec>,
    /// For each path, its types and their spelling of it, the most demanding first.
    routes: matchit::Router<Vec<(usize, String)>>,
}

pub struct Recognised<'a> {
    /// The position among the classifier's types.
    pub index: usize,
    pub declaration: &'a TypeSpec,
    /// The route and its parameters' values. None if only the client's word names the type.
    route: Option<(&'a str, matchit::Params<'a, 'a>)>,
    query: &'a str,
}

impl Classifier {
    pub fn new(types: impl IntoIterator<Item = impl Into<TypeSpec>>) -> Result<Self, String> {
        let types: Vec<TypeSpec> = types.into_iter().map(Into::into).collect();
        if types.len() > MAX_TYPES {
            return Err(format!(
                "there are {} transaction types; the limit is {MAX_TYPES}",
                types.len()
            ));
        }
        let mut by_shape = BTreeMap::<String, Vec<(usize, String)>>::new();
        for (index, declaration) in types.iter().enumerate() {
            declaration.check()?;
            if types[..index]
                .iter()
                .any(|earlier| earlier.name == declaration.name)
            {
                return Err(format!(
                    "two transaction types are named {:?}",
                    declaration.name
                ));
            }
            for route in &declaration.routes {
                if !route.starts_with('/') || route.matches('{').count() > MAX_PATH_PARAMETERS {
                    return Err(format!(
                        "route {route:?} must start with / and have at most 16 parameters"
                    ));
                }
                by_shape
                    .entry(shape(route))
                    .or_default()
                    .push((index, route.clone()));
            }
        }
        let mut routes = matchit::Router::new();
        for mut candidates in by_shape.into_values() {
            // Of equals, one that may write: taking a write for a read could run it twice.
            candidates.sort_by_key(|(index, _)| {
                let TypeSpec {
                    requires,
                    methods,
                    read_only,
                    ..
                } = &types[*index];
                (Reverse(requires.len()), methods.is_empty(), *read_only)
            });
            let route = candidates[0].1.clone();
            routes
                .insert(&route, candidates)
                .map_err(|error| format!("route {route:?}: {error}"))?;
        }
        Ok(Self { types, routes })
    }

    pub fn types(&self) -> &[TypeSpec] {
        &self.types
    }

    /// Whether some type is about an entity of `class`.
    pub fn is_main_entity(&self, class: &str) -> bool {
        self.types
            .iter()
            .filter_map(|kind| kind.main_entity.as_ref())
            .any(|main| main.class == class)
    }

    /// `target` is the path and query.
    pub fn recognise<'a>(&'a self, method: &Method, target: &'a str) -> Option<Recognised<'a>> {
        if self.types.is_empty() {
            return None;
        }
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        let by_route = self.routes.at(path).ok().and_then(|found| {
            let (index, route) = found
                .value
                .iter()
                .find(|(index, _)| accepts(&self.types[*index], method, query))?;
            Some((*index, Some((route.as_str(), found.params))))
        });
        let (index, route) = by_route.or_else(|| {
            let name = query_parameter(query, TYPE_PARAMETER)?;
            let index = self
                .types
                .iter()
                .position(|declaration| declaration.name.eq_ignore_ascii_case(&name))?;
            Some((index, None))
        })?;
        Some(Recognised {
            index,
            declaration: &self.types[index],
            route,
            query,
        })
    }
}

fn accepts(declaration: &TypeSpec, method: &Method, query: &str) -> bool {
    let is_method = |name: &String| {
        name.eq_ignore_ascii_case(method.as_str())
            || method == Method::HEAD && name.eq_ignore_ascii_case("GET")
    };
    (declaration.methods.is_empty() || declaration.methods.iter().any(is_method))
        && declaration
            .requires
            .iter()
            .all(|name| query_parameter(query, name).is_some())
}

fn parameter_names(route: &str) -> impl Iterator<Item = &str> {
    route
        .split('{')
        .skip(1)
        .filter_map(|part| Some(part.split_once('}')?.0.trim_start_matches('*')))
}

/// The route without its parameters' names, which the router does not tell apart.
fn shape(route: &str) -> String {
    parameter_names(route).fold(route.to_owned(), |route, name| {
        route.replacen(&format!("{name}}}"), "}", 1)
    })
}

impl<'a> Recognised<'a> {
    /// Whether the request may be sent again. A client's word for the type cannot make it so.
    pub fn is_repeatable(&self, method: &Method) -> bool {
        self.declaration.read_only && (self.route.is_some() || method.is_safe())
    }

    /// A path or query parameter, decoded.
    pub fn parameter(&self, name: &str) -> Option<Cow<'a, str>> {
        let in_path = self
            .route
            .as_ref()
            .filter(|(_, values)| !values.is_empty())
            .and_then(|(route, values)| {
                values
                    .iter()
                    .nth(parameter_names(route).position(|other| other == name)?)
            });
        match in_path {
            Some((_, value)) => {
                Some(percent_encoding::percent_decode_str(value).decode_utf8_lossy())
            }
            None => query_parameter(self.query, name),
        }
    }
}

/// The first value of `name` in a query string, decoded.
fn query_parameter<'a>(query: &'a str, name: &str) -> Option<Cow<'a, str>> {
    // Only the pair that is wanted gets decoded.
    let mut pairs = query
        .split('&')
        .filter(|pair| pair.starts_with(name) || pair.contains('%'));
    pairs
        .find_map(|pair| form_urlencoded::parse(pair.as_bytes()).find(|(key, _)| key == name))
        .map(|(_, value)| value)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::transaction_type::TransactionType;

    fn wiki() -> Classifier {
        Classifier::new(vec![
            TransactionType::new("View")
                .route("/pages/{slug}")
                .method("GET")
                .read_only(),
            TransactionType::new("History")
                .route("/pages/{slug}")
                .requires("since")
                .read_only(),
            TransactionType::new("Edit")
                .route("/pages/{name}")
                .route("/edit"),
        ])
        .unwrap()
    }

    #[test]
    fn the_most_demanding_match_wins_and_a_route_outranks_the_clients_word() {
        let wiki = wiki();
        for (method, target, expected) in [
            (Method::GET, "/pages/a", Some(("View", true))),
            (Method::HEAD, "/pages/a?sinceless=1", Some(("View", true))),
            (
                Method::GET,
                "/pages/a?x=1&%73ince=2",
                Some(("History", true)),
            ),
            (Method::POST, "/pages/a", Some(("Edit", false))),
            (
                Method::GET,
                "/edit?transactionType=View",
                Some(("Edit", false)),
            ),
            (
                Method::GET,
                "/other?transactionType=view",
                Some(("View", true)),
            ),
            (
                Method::POST,
                "/other?transactionType=View",
                Some(("View", false)),
            ),
            (Method::GET, "/other", None),
        ] {
            let found = wiki.recognise(&method, target);
            let found = found.map(|found| {
                (
                    found.declaration.name.as_str(),
                    found.is_repeatable(&method),
                )
            });
            assert_eq!(found, expected, "{method} {target}");
        }
    }

    #[test]
    fn parameters_come_decoded_under_each_types_own_names() {
        let wiki = wiki();
        let edit = wiki
            .recognise(&Method::POST, "/pages/a%20b+c?q=x+y%26")
            .unwrap();
        assert_eq!(edit.parameter("name").as_deref(), Some("a b+c"));
        assert_eq!(edit.parameter("q").as_deref(), Some("x y&"));
        assert_eq!(edit.parameter("slug"), None);
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(2000))]

        #[test]
        fn no_route_or_request_panics(routes in prop::collection::vec("/[a/{}*é]{0,12}", 0..4), target in "[a/{}?&=%é+]{0,16}") {
            let types = routes.iter().enumerate().map(|(number, route)| TransactionType::new(number.to_string()).route(route));
            if let Ok(classifier) = Classifier::new(types)
                && let Some(found) = classifier.recognise(&Method::GET, &target)
            {
                prop_assert!(found.index < routes.len());
                found.parameter("a");
            }
        }

        #[test]
        fn a_query_parameter_is_what_a_full_parse_finds(query in "[ab&=%61+é]{0,20}") {
            let expected = form_urlencoded::parse(query.as_bytes()).find(|(key, _)| key == "a").map(|(_, value)| value);
            prop_assert_eq!(query_parameter(&query, "a"), expected);
        }
    }
}
