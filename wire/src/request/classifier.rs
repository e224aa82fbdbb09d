//! Recognises a request's transaction type. Members and balancers run the same code, so that they
//! agree about every request.
//!
//! A router finds the route that fits the path. Several types may share that route and differ in
//! their methods or required parameters, so the router holds a list of candidates for it, and the
//! first that accepts the request wins. If none does, the client may name the type in the query.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use http::Method;
use matchit::{Params, Router};
use percent_encoding::percent_decode_str;

use super::transaction_type::TypeSpec;

/// Balancers keep state for each type, and every report lists them all.
const MAX_TYPES: usize = 256;
/// The router has a limit of its own, and panics beyond it.
const MAX_PATH_PARAMETERS: usize = 16;
/// The query parameter in which the thesis's clients named the type.
const TYPE_PARAMETER: &str = "transactionType";

/// A checked set of transaction types, ready for matching. The default has no types.
#[derive(Default)]
pub struct Classifier {
    types: Vec<TypeSpec>,
    /// The candidates for each route, in the order in which they are tried.
    router: Router<Vec<Candidate>>,
}

/// A type that declares a route.
struct Candidate {
    /// Its position among the classifier's types.
    index: usize,
    /// The route as this type spells it. Other candidates may name the parameters differently.
    route: String,
}

/// A request whose transaction type is known.
pub struct Recognised<'a> {
    /// The type's position in [`Classifier::types`].
    pub index: usize,
    /// The type itself.
    pub declaration: &'a TypeSpec,
    /// This is `None` if no route matched, and the client named the type in the query.
    matched: Option<MatchedRoute<'a>>,
    query: &'a str,
}

struct MatchedRoute<'a> {
    /// The route as the recognised type spells it.
    route: &'a str,
    /// The values of the path's parameters, still percent-encoded.
    values: Params<'a, 'a>,
}

impl Classifier {
    /// Checks `types` against the rules that [`TransactionType`](crate::TransactionType) lists.
    /// The error describes the first one that is broken.
    pub fn new(types: impl IntoIterator<Item = impl Into<TypeSpec>>) -> Result<Self, String> {
        let types: Vec<TypeSpec> = types.into_iter().map(Into::into).collect();
        check_types(&types)?;
        let router = build_router(&types)?;
        Ok(Self { types, router })
    }

    /// Fails if a main entity's parameter looks misspelt: the type's routes have parameters, and it
    /// is neither one of those nor required. A balancer does not ask, since older members may not.
    pub fn check_main_parameters(&self) -> Result<(), String> {
        for declaration in &self.types {
            let routes = declaration.routes.iter();
            let mut known: Vec<_> = routes.flat_map(|route| parameter_names(route)).collect();
            let Some(main) = declaration
                .main_entity
                .as_ref()
                .filter(|_| !known.is_empty())
            else {
                continue;
            };
            known.extend(declaration.requires.iter().map(String::as_str));
            if !known.contains(&main.parameter.as_str()) {
                return Err(format!(
                    "transaction type {:?} has no parameter {:?}, only {}; if that is in the query, \
                     name it in `requires` too",
                    declaration.name,
                    main.parameter,
                    known.join(", ")
                ));
            }
        }
        Ok(())
    }

    /// The types, in the order in which they were given.
    pub fn types(&self) -> &[TypeSpec] {
        &self.types
    }

    /// Whether some type has an entity of `class` as its main entity.
    pub fn is_main_entity(&self, class: &str) -> bool {
        self.types
            .iter()
            .filter_map(|declaration| declaration.main_entity.as_ref())
            .any(|main| main.class == class)
    }

    /// Finds the type of a request, if it has one. `target` is the request's path and query.
    pub fn recognise<'a>(&'a self, method: &Method, target: &'a str) -> Option<Recognised<'a>> {
        if self.types.is_empty() {
            return None;
        }
        let (path, query) = target.split_once('?').unwrap_or((target, ""));
        self.recognise_by_route(method, path, query)
            .or_else(|| self.recognise_by_name(query))
    }

    fn recognise_by_route<'a>(
        &'a self,
        method: &Method,
        path: &'a str,
        query: &'a str,
    ) -> Option<Recognised<'a>> {
        let found = self.router.at(path).ok()?;
        let candidate = found
            .value
            .iter()
            .find(|candidate| accepts(&self.types[candidate.index], method, query))?;
        Some(Recognised {
            index: candidate.index,
            declaration: &self.types[candidate.index],
            matched: Some(MatchedRoute {
                route: &candidate.route,
                values: found.params,
            }),
            query,
        })
    }

    fn recognise_by_name<'a>(&'a self, query: &'a str) -> Option<Recognised<'a>> {
        let name = query_parameter(query, TYPE_PARAMETER)?;
        let index = self
            .types
            .iter()
            .position(|declaration| declaration.name.eq_ignore_ascii_case(&name))?;
        Some(Recognised {
            index,
            declaration: &self.types[index],
            matched: None,
            query,
        })
    }
}

impl<'a> Recognised<'a> {
    /// Whether the request only reads, and so may be sent again.
    pub fn is_repeatable(&self, method: &Method) -> bool {
        self.declaration.read_only && self.promises_cover(method)
    }

    /// Whether the request may go to any server, whatever its session.
    pub fn is_session_free(&self, method: &Method) -> bool {
        self.declaration.session_free && self.promises_cover(method)
    }

    /// Whoever declares a page seldom thinks of a form that posts to the same URL. So the type's
    /// promises hold for an unsafe method only if it names that method. They also need its route,
    /// since a client can put any type's name in its query.
    fn promises_cover(&self, method: &Method) -> bool {
        // A type that has methods is matched by its route only with one of them.
        let names_the_method = self.matched.is_some() && !self.declaration.methods.is_empty();
        method.is_safe() || names_the_method
    }

    /// The decoded value of the parameter `name`, from the path or else from the query.
    pub fn parameter(&self, name: &str) -> Option<Cow<'a, str>> {
        if let Some(matched) = &self.matched
            && let Some(value) = matched.value_of(name)
        {
            return Some(percent_decode_str(value).decode_utf8_lossy());
        }
        query_parameter(self.query, name)
    }
}

impl<'a> MatchedRoute<'a> {
    /// Looks the value up by position, because the router knows only the parameter names of the
    /// route's first candidate.
    fn value_of(&self, name: &str) -> Option<&'a str> {
        if self.values.is_empty() {
            return None;
        }
        let position = parameter_names(self.route).position(|other| other == name)?;
        let (_, value) = self.values.iter().nth(position)?;
        Some(value)
    }
}

fn check_types(types: &[TypeSpec]) -> Result<(), String> {
    if types.len() > MAX_TYPES {
        return Err(format!(
            "there are {} transaction types; the limit is {MAX_TYPES}",
            types.len()
        ));
    }
    for (index, declaration) in types.iter().enumerate() {
        declaration.check()?;

        let name = &declaration.name;
        if types[..index].iter().any(|earlier| earlier.name == *name) {
            return Err(format!("two transaction types are named {name:?}"));
        }
        for route in &declaration.routes {
            check_route(route)?;
        }
    }
    Ok(())
}

fn check_route(route: &str) -> Result<(), String> {
    if !route.starts_with('/') || route.matches('{').count() > MAX_PATH_PARAMETERS {
        return Err(format!(
            "route {route:?} must start with / and have at most {MAX_PATH_PARAMETERS} parameters"
        ));
    }
    Ok(())
}

fn build_router(types: &[TypeSpec]) -> Result<Router<Vec<Candidate>>, String> {
    let mut by_shape = BTreeMap::<String, Vec<Candidate>>::new();
    for (index, declaration) in types.iter().enumerate() {
        for route in &declaration.routes {
            by_shape.entry(shape(route)).or_default().push(Candidate {
                index,
                route: route.clone(),
            });
        }
    }

    let mut router = Router::new();
    for mut candidates in by_shape.into_values() {
        candidates.sort_by_key(|candidate| precedence(&types[candidate.index]));
        let route = candidates[0].route.clone();
        router
            .insert(&route, candidates)
            .map_err(|error| format!("route {route:?}: {error}"))?;
    }
    Ok(router)
}

/// The sort key of a route's candidates, which puts the most demanding first.
///
/// Among equals, a type that may write comes first, because a write that is taken for a read could
/// be run twice.
fn precedence(declaration: &TypeSpec) -> impl Ord + use<> {
    let most_required_first = Reverse(declaration.requires.len());
    let takes_any_method = declaration.methods.is_empty();
    (most_required_first, takes_any_method, declaration.read_only)
}

/// The route without its parameters' names, so `/pages/{slug}` becomes `/pages/{}`. The router
/// refuses two routes of the same shape, so those must share one entry.
fn shape(route: &str) -> String {
    let mut shape = route.to_owned();
    for name in parameter_names(route) {
        shape = shape.replacen(&format!("{name}}}"), "}", 1);
    }
    shape
}

/// The names between braces, in order. The `*` of a catch-all parameter is not part of its name.
fn parameter_names(route: &str) -> impl Iterator<Item = &str> {
    route.split('{').skip(1).filter_map(|after_brace| {
        let (name, _) = after_brace.split_once('}')?;
        Some(name.trim_start_matches('*'))
    })
}

/// Whether a request whose path fits also has the type's method and required parameters.
fn accepts(declaration: &TypeSpec, method: &Method, query: &str) -> bool {
    let methods = &declaration.methods;
    if !methods.is_empty() && !methods.iter().any(|name| covers_method(name, method)) {
        return false;
    }
    declaration
        .requires
        .iter()
        .all(|name| query_parameter(query, name).is_some())
}

fn covers_method(declared: &str, method: &Method) -> bool {
    declared.eq_ignore_ascii_case(method.as_str())
        || (method == Method::HEAD && declared.eq_ignore_ascii_case("GET"))
}

/// The first value of `name` in a query string, decoded.
fn query_parameter<'a>(query: &'a str, name: &str) -> Option<Cow<'a, str>> {
    // Decoding may allocate, so it is kept to the pairs that begin with the name, and those in
    // which an escape could hide it.
    let (_, value) = query
        .split('&')
        .filter(|pair| pair.starts_with(name) || pair.contains('%'))
        .find_map(|pair| form_urlencoded::parse(pair.as_bytes()).find(|(key, _)| key == name))?;
    Some(value)
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::request::transaction_type::TransactionType;

    fn wiki() -> Classifier {
        let view = TransactionType::new("View")
            .route("/pages/{slug}")
            .method("GET")
            .read_only();
        let history = TransactionType::new("History")
            .route("/pages/{slug}")
            .requires("since")
            .read_only();
        let edit = TransactionType::new("Edit")
            .route("/pages/{name}")
            .route("/edit");
        Classifier::new([view, history, edit]).unwrap()
    }

    #[test]
    fn the_most_demanding_match_wins_and_a_route_outranks_the_clients_word() {
        let wiki = wiki();
        let cases = [
            (Method::GET, "/pages/a", "View", true),
            (Method::HEAD, "/pages/a?sinceless=1", "View", true),
            (Method::GET, "/pages/a?x=1&%73ince=2", "History", true),
            (Method::POST, "/pages/a", "Edit", false),
            (Method::POST, "/pages/a?since=2", "History", false),
            (Method::GET, "/edit?transactionType=View", "Edit", false),
            (Method::GET, "/other?transactionType=view", "View", true),
            (Method::POST, "/other?transactionType=View", "View", false),
        ];

        for (method, target, name, is_repeatable) in cases {
            let request = format!("{method} {target}");
            let found = wiki.recognise(&method, target).expect(&request);
            assert_eq!(found.declaration.name, name, "{request}");
            assert_eq!(found.is_repeatable(&method), is_repeatable, "{request}");
        }
        assert!(wiki.recognise(&Method::GET, "/other").is_none());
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
        fn no_route_or_request_panics(
            routes in vec("/[a/{}*é]{0,12}", 0..4),
            target in "[a/{}?&=%é+]{0,16}",
        ) {
            let types = routes
                .iter()
                .enumerate()
                .map(|(number, route)| TransactionType::new(number.to_string()).route(route));

            if let Ok(classifier) = Classifier::new(types)
                && let Some(found) = classifier.recognise(&Method::GET, &target)
            {
                prop_assert!(found.index < routes.len());
                found.parameter("a");
            }
        }

        #[test]
        fn a_query_parameter_is_what_a_full_parse_finds(query in "[ab&=%61+é]{0,20}") {
            let expected = form_urlencoded::parse(query.as_bytes())
                .find(|(key, _)| key == "a")
                .map(|(_, value)| value);

            prop_assert_eq!(query_parameter(&query, "a"), expected);
        }
    }
}
