use serde::{Deserialize, Serialize};

use crate::name::check_name;

/// One kind of request, as the application declares it to the balancer.
///
/// A request belongs to the type whose route, method and required parameters it matches; of
/// several, to the one that demands most. If no route matches, the query parameter
/// `transactionType` may name the type.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct TransactionType(TypeSpec);

/// The contents of a [`TransactionType`]. They are a type of their own so that calb's crates can
/// read the fields, while applications see only the builder.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct TypeSpec {
    /// What the status page and the plan call it.
    pub name: String,
    /// Paths, in axum's syntax.
    pub routes: Vec<String>,
    /// Methods; empty for all.
    pub methods: Vec<String>,
    /// Query parameters that must be present.
    pub requires: Vec<String>,
    /// The cache regions it reads.
    pub classes: Vec<String>,
    /// Whether running it twice does no harm.
    pub read_only: bool,
    /// The entity it is about.
    pub main_entity: Option<MainEntity>,
    /// The parameters that decide what it reads; empty for the whole URL.
    pub key_parameters: Vec<String>,
}

/// Where a request names the entity it is about.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct MainEntity {
    /// The cache region.
    pub class: String,
    /// The path or query parameter that holds the key.
    pub parameter: String,
}

fn extend(list: &mut Vec<String>, items: impl IntoIterator<Item = impl Into<String>>) {
    list.extend(items.into_iter().map(Into::into));
}

impl TransactionType {
    /// A type that may write, and so is never sent twice.
    pub fn new(name: impl Into<String>) -> Self {
        Self(TypeSpec {
            name: name.into(),
            ..TypeSpec::default()
        })
    }

    /// Adds a path such as `/books/{id}`.
    pub fn route(mut self, path: impl Into<String>) -> Self {
        self.0.routes.push(path.into());
        self
    }

    /// Adds a method. Without any, all match; `GET` includes `HEAD`.
    pub fn method(mut self, method: impl Into<String>) -> Self {
        self.0.methods.push(method.into());
        self
    }

    /// Matches only requests that have this query parameter.
    pub fn requires(mut self, parameter: impl Into<String>) -> Self {
        self.0.requires.push(parameter.into());
        self
    }

    /// Adds cache regions that it reads.
    pub fn reads(mut self, classes: impl IntoIterator<Item = impl Into<String>>) -> Self {
        extend(&mut self.0.classes, classes);
        self
    }

    /// Lets the balancer send it again when a server fails before answering.
    pub fn read_only(mut self) -> Self {
        self.0.read_only = true;
        self
    }

    /// Says that `parameter`, in the path or the query, holds a key of the region `class`.
    pub fn main_entity(mut self, class: impl Into<String>, parameter: impl Into<String>) -> Self {
        self.0.main_entity = Some(MainEntity {
            class: class.into(),
            parameter: parameter.into(),
        });
        self
    }

    /// For a type without a main entity: the parameters that decide what it reads. Requests that
    /// agree in them go to the same member.
    pub fn keyed_by(mut self, parameters: impl IntoIterator<Item = impl Into<String>>) -> Self {
        extend(&mut self.0.key_parameters, parameters);
        self
    }
}

impl From<TransactionType> for TypeSpec {
    fn from(declared: TransactionType) -> Self {
        declared.0
    }
}

impl TypeSpec {
    pub(super) fn check(&self) -> Result<(), String> {
        check_name("a transaction type's name", &self.name)?;
        let lists = [
            &self.routes,
            &self.methods,
            &self.requires,
            &self.classes,
            &self.key_parameters,
        ];
        if lists.iter().any(|list| list.len() > 64) {
            return Err(format!(
                "transaction type {:?} has a list of more than 64 items",
                self.name
            ));
        }
        let main = self
            .main_entity
            .iter()
            .flat_map(|main| [&main.class, &main.parameter]);
        let what = format!("each route, class and parameter of {:?}", self.name);
        lists
            .into_iter()
            .flatten()
            .chain(main)
            .try_for_each(|name| check_name(&what, name))
    }
}
