//! The parameters of one request, and which of them it has read.

use axum::extract::MatchedPath;
use calb_wire::url::Url;
use calb_wire::{Route, check_name};
use http::Request;
use http::header::AUTHORIZATION;
use xxhash_rust::xxh3::xxh3_64;

/// These bound the memory of a sample, and the size of a report.
const MAX_FIELDS: usize = 16;
const MAX_NAME_BYTES: usize = 64;

/// Where a request has a parameter. Those that make better keys sort first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    Path,
    Query,
    /// The last word of the `Authorization` header.
    Credential,
}

/// A request that is being served, and whose reads are not yet known.
pub(in crate::caching) struct Begun {
    pub(super) route: String,
    values: Vec<(Place, String, String)>,
}

/// One key that a request has read: of an entity, a list or a statement.
pub(super) struct KeyRead {
    pub(super) region: usize,
    /// The text of each column or argument.
    pub(super) parts: Vec<String>,
    pub(super) hash: u64,
}

/// It holds no value, only hashes.
pub(super) struct Sample {
    pub(super) parameters: Vec<Parameter>,
    /// The same for all requests that have read the same keys.
    pub(super) reads: u64,
}

pub(super) struct Parameter {
    pub(super) place: Place,
    pub(super) name: String,
    pub(super) value: u64,
    /// Whether the value is a part of any key that was read.
    pub(super) is_read: bool,
    /// The regions in which the value is the whole of a key that was read.
    pub(super) regions: Vec<usize>,
}

impl Begun {
    /// axum names the route if the layer is on a `Router`. Otherwise it is guessed from the path.
    pub(super) fn of<In>(request: &Request<In>) -> Option<Self> {
        let url = Url::of(request.uri().path_and_query()?.as_str());
        let route = match request.extensions().get::<MatchedPath>() {
            Some(matched) => matched.as_str().to_owned(),
            None => url.route(),
        };
        check_name("a route", &route).ok()?;

        let mut values = Vec::new();
        let parsed = Route::parse(&route).ok()?;
        for name in parsed.parameter_names() {
            let value = parsed.value_in(url.path, name)?;
            values.push((Place::Path, name.to_owned(), value.into_owned()));
        }
        for (name, _) in url.fields().take(MAX_FIELDS) {
            let is_new = values.iter().all(|(_, other, _)| other != name);
            let is_valid = name.len() <= MAX_NAME_BYTES && check_name("a field", name).is_ok();
            if is_new
                && is_valid
                && let Some(value) = url.field(name)
            {
                values.push((Place::Query, name.to_owned(), value.into_owned()));
            }
        }
        let header = request.headers().get(AUTHORIZATION);
        if let Some(word) = header.and_then(|header| header.to_str().ok()?.rsplit(' ').next()) {
            values.push((Place::Credential, String::new(), word.to_owned()));
        }
        Some(Self { route, values })
    }

    pub(super) fn into_sample(self, reads: &[KeyRead]) -> Sample {
        let parameter = |(place, name, value): (Place, String, String)| {
            let by_whole_key = reads.iter().filter(|read| read.parts == [value.as_str()]);
            Parameter {
                place,
                name,
                value: xxh3_64(value.as_bytes()),
                is_read: reads.iter().any(|read| read.parts.contains(&value)),
                regions: by_whole_key.map(|read| read.region).collect(),
            }
        };
        let hashes = reads.iter().map(|read| read.hash);
        Sample {
            parameters: self.values.into_iter().map(parameter).collect(),
            reads: hashes.fold(0, u64::wrapping_add),
        }
    }
}
