//! How an application declares one kind of request.

use std::ops::Not;

use serde::{Deserialize, Serialize};

use crate::name::check_name;

/// Every report repeats a type's lists, and requests are matched against them item by item.
const MAX_LIST_ITEMS: usize = 64;

// The example for applications is on the re-export in `calb-member`.
/// A transaction type covers the requests that match one of its [routes](Self::route), one of its
/// [methods](Self::method) and all its [required parameters](Self::requires).
///
/// If several types with the same route match a request, the one that requires the most
/// parameters wins. Among equals, a type that names its methods comes first, and then one that may
/// write. If no type matches, the query parameter `transactionType` may name one.
///
/// Building a type never fails. These rules are checked when a member joins or deploys:
///
/// - A member has at most 256 types, and no two have the same name.
/// - Each name, route, method, class and parameter is 1 to 128 bytes, without control characters.
/// - A type has at most 64 each of routes, methods, required parameters, classes and keys.
/// - A route starts with `/`, and is valid in the syntax that [`route`](Self::route) describes.
/// - If a route has parameters, the main entity's is one of them, or else is required.
/// - If the member has a cache, each class is one of its regions or named tables.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TransactionType(TypeSpec);

impl TransactionType {
    /// Starts a type with this name, which the status page and the plan show.
    ///
    /// By default it has no route and reads no region. It also counts as one that may write, so
    /// the balancer does not repeat its requests.
    pub fn new(name: impl Into<String>) -> Self {
        Self(TypeSpec {
            name: name.into(),
            ..TypeSpec::default()
        })
    }

    /// Adds a path in axum's syntax, such as `/books/{id}` or `/files/{*path}`.
    ///
    /// A segment may also mix text and parameters, as in `/p/{slug}_{id}.html`. If several routes
    /// fit a path, the first segment in which they differ decides, and more text wins.
    ///
    /// By default a type has no route, and only `?transactionType=NAME` selects it.
    pub fn route(mut self, path: impl Into<String>) -> Self {
        self.0.routes.push(path.into());
        self
    }

    /// Adds an HTTP method, in upper or lower case. `GET` includes `HEAD`.
    ///
    /// By default every method matches.
    pub fn method(mut self, method: impl Into<String>) -> Self {
        self.0.methods.push(method.into());
        self
    }

    /// Adds a query parameter that a request must have, with any value. It tells apart types that
    /// share a route.
    ///
    /// By default none is required.
    pub fn requires(mut self, parameter: impl Into<String>) -> Self {
        self.0.requires.push(parameter.into());
        self
    }

    /// Adds the names of cache regions that these requests read. The `calb` policy uses them to
    /// send types that read the same data to the same members.
    ///
    /// By default a type declares none.
    pub fn reads(mut self, classes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        self.0.classes.extend(classes.into_iter().map(Into::into));
        self
    }

    /// Promises that these requests only read, so that the balancer may send one again when a
    /// server fails before answering.
    ///
    /// The promise covers safe methods, such as `GET`. It covers another, such as `POST`, only if
    /// the type names that [method](Self::method).
    ///
    /// By default a declared type is taken to write, even if its method is `GET`.
    pub fn read_only(mut self) -> Self {
        self.0.read_only = true;
        self
    }

    /// Promises that these requests use no session that lives in one server's memory. A balancer
    /// with sticky sessions then routes them by its policy, like those of a client without a session.
    /// Like [`read_only`](Self::read_only), it covers an unsafe method only if the type names it.
    ///
    /// By default a request goes to the server of its session.
    pub fn session_free(mut self) -> Self {
        self.0.session_free = true;
        self
    }

    /// Says that `parameter`, in the path or the query, holds a key of the cache region `class`, or
    /// the primary key of the named table `class`.
    /// The `calb-entity` policy then prefers a member that has read this entity.
    ///
    /// By default a type has no main entity. A second call replaces the first.
    pub fn main_entity(mut self, class: impl Into<String>, parameter: impl Into<String>) -> Self {
        self.0.main_entity = Some(MainEntity {
            class: class.into(),
            parameter: parameter.into(),
        });
        self
    }

    /// Adds path or query parameters that decide what a request reads, for requests without a
    /// [main entity](Self::main_entity). The `calb-entity` policy prefers the same member for
    /// requests that agree in them.
    ///
    /// By default, a type that [reads](Self::reads) regions and has no main entity is keyed by its
    /// whole path and query.
    pub fn keyed_by(mut self, parameters: impl IntoIterator<Item = impl Into<String>>) -> Self {
        let parameters = parameters.into_iter().map(Into::into);
        self.0.key_parameters.extend(parameters);
        self
    }
}

/// The contents of a [`TransactionType`]. They are a type of their own so that calb's crates can
/// read the fields, while applications see only the builder.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TypeSpec {
    /// What the status page and the plan call it.
    pub name: String,
    /// The paths that it matches, in axum's syntax.
    pub routes: Vec<String>,
    /// The methods that it matches. If there are none, all match.
    pub methods: Vec<String>,
    /// The query parameters that must be present.
    pub requires: Vec<String>,
    /// The cache regions that it reads.
    pub classes: Vec<String>,
    /// Whether it only reads, so that running it twice does no harm.
    pub read_only: bool,
    /// Whether it may go to any server, whatever its session.
    #[serde(skip_serializing_if = "Not::not")]
    pub session_free: bool,
    /// The entity that it is about.
    pub main_entity: Option<MainEntity>,
    /// The parameters that decide what it reads. If there are none, the whole URL does.
    pub key_parameters: Vec<String>,
}

/// Where a request names the entity that it is about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MainEntity {
    /// The cache region.
    pub class: String,
    /// The path or query parameter that holds the key.
    pub parameter: String,
}

impl From<TransactionType> for TypeSpec {
    fn from(declared: TransactionType) -> Self {
        declared.0
    }
}

impl TypeSpec {
    /// Checks the lengths of its names and lists. The classifier checks the syntax of its routes.
    pub(crate) fn check(&self) -> Result<(), String> {
        check_name("a transaction type's name", &self.name)?;

        let lists = [
            &self.routes,
            &self.methods,
            &self.requires,
            &self.classes,
            &self.key_parameters,
        ];
        if lists.iter().any(|list| list.len() > MAX_LIST_ITEMS) {
            return Err(format!(
                "transaction type {:?} has a list of more than {MAX_LIST_ITEMS} items",
                self.name
            ));
        }

        let what = format!("each route, class and parameter of {:?}", self.name);
        for item in lists.into_iter().flatten() {
            check_name(&what, item)?;
        }
        if let Some(main) = &self.main_entity {
            check_name(&what, &main.class)?;
            check_name(&what, &main.parameter)?;
        }
        Ok(())
    }
}
