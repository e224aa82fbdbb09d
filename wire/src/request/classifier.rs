//! Recognises a request's transaction type. Members and balancers run the same code, so that they
//! agree about every request.
//!
//! First comes the route that fits the path. Several types may share that route and differ in their
//! methods or required parameters. So each route has a list of candidates, and the first that
//! accepts the request wins. If none does, the client may name the type in the query.

use std::borrow::Cow;
use std::cmp::Reverse;

use http::Method;

use super::route::{Route, Routes};
use super::transaction_type::TypeSpec;
use super::url::query_parameter;

/// Balancers keep state for each type, and every report lists them all.
const MAX_TYPES: usize = 256;
/// The query parameter in which the thesis's clients named the type.
const TYPE_PARAMETER: &str = "transactionType";

/// A checked set of transaction types, ready for matching. The default has no types.
#[derive(Default)]
pub struct Classifier {
    types: Vec<TypeSpec>,
    /// The candidates for each route, in the order in which they are tried.
    routes: Routes<Vec<Candidate>>,
}

/// A type that declares a route.
struct Candidate {
    /// Its position among the classifier's types.
    index: usize,
    /// The route as this type spells it. Other candidates may name the parameters differently.
    route: Route,
}

/// A request whose transaction type is known.
pub struct Recognised<'a> {
    /// The type's position in [`Classifier::types`].
    pub index: usize,
    /// The type itself.
    pub declaration: &'a TypeSpec,
    /// This is `None` if no route matched, and the client named the type in the query.
    route: Option<&'a Route>,
    path: &'a str,
    query: &'a str,
}

impl Classifier {
    /// Checks `types` against the rules that [`TransactionType`](crate::TransactionType) lists.
    /// The error describes the first one that is broken.
    pub fn new(types: impl IntoIterator<Item = impl Into<TypeSpec>>) -> Result<Self, String> {
        let types: Vec<TypeSpec> = types.into_iter().map(Into::into).collect();
        check_types(&types)?;
        let routes = routes_of(&types)?;
        Ok(Self { types, routes })
    }

    /// Fails if a main entity's parameter looks misspelt: the type's routes have parameters, and it
    /// is neither one of those nor required. A balancer does not ask, since older members may not.
    pub fn check_main_parameters(&self) -> Result<(), String> {
        for declaration in &self.types {
            let routes = declaration.routes.iter().map(|text| Route::parse(text));
            let routes: Vec<_> = routes.collect::<Result<_, _>>()?;
            let mut known: Vec<_> = routes.iter().flat_map(Route::parameter_names).collect();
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
            .or_else(|| self.recognise_by_name(path, query))
    }

    fn recognise_by_route<'a>(
        &'a self,
        method: &Method,
        path: &'a str,
        query: &'a str,
    ) -> Option<Recognised<'a>> {
        let candidates = self.routes.find(path)?;
        let candidate = candidates
            .iter()
            .find(|candidate| accepts(&self.types[candidate.index], method, query))?;
        Some(Recognised {
            index: candidate.index,
            declaration: &self.types[candidate.index],
            route: Some(&candidate.route),
            path,
            query,
        })
    }

    fn recognise_by_name<'a>(&'a self, path: &'a str, query: &'a str) -> Option<Recognised<'a>> {
        let name = query_parameter(query, TYPE_PARAMETER)?;
        let index = self
            .types
            .iter()
            .position(|declaration| declaration.name.eq_ignore_ascii_case(&name))?;
        Some(Recognised {
            index,
            declaration: &self.types[index],
            route: None,
            path,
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
        let names_the_method = self.route.is_some() && !self.declaration.methods.is_empty();
        method.is_safe() || names_the_method
    }

    /// The decoded value of the parameter `name`, from the path or else from the query.
    pub fn parameter(&self, name: &str) -> Option<Cow<'a, str>> {
        let in_path = self.route.and_then(|route| route.value_in(self.path, name));
        in_path.or_else(|| query_parameter(self.query, name))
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
    }
    Ok(())
}

fn routes_of(types: &[TypeSpec]) -> Result<Routes<Vec<Candidate>>, String> {
    let mut in_order = Vec::from_iter(types.iter().enumerate());
    in_order.sort_by_key(|(_, declaration)| precedence(declaration));

    let mut routes = Routes::<Vec<_>>::default();
    for (index, declaration) in in_order {
        for text in &declaration.routes {
            let route = Route::parse(text)?;
            routes.entry(&route).push(Candidate { index, route });
        }
    }
    Ok(routes)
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
