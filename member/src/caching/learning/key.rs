//! Finds a route's key from its samples.
//!
//! Only a parameter that *reaches* the reads can be in the key. It does if its value is in a key that
//! was read. It also does if requests with the same reads agree on it, which shows a page's number
//! behind an `OFFSET`. Of those parameters, the key takes as few as still spread the load. If that is
//! one, and it is the key of an entity, the route's requests are about that entity.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use calb_wire::{LearntRoute, MAX_KEY_PARAMETERS};
use foldhash::{HashMap, HashSet};

use super::sample::{Parameter, Place, Sample};

/// A route is judged by this many requests.
pub(super) const SAMPLES: usize = 100;
/// With fewer different values or repeats, a parameter could match by chance.
const FEWEST_VALUES: usize = 10;
/// A key with this many values among the samples spreads the load by itself.
const ENOUGH_VALUES: usize = 64;

/// A region of the cache.
pub(in crate::caching) struct Class {
    pub(in crate::caching) name: &'static str,
    pub(in crate::caching) is_entity: bool,
    /// Whether no collection or query brings its entities along.
    pub(in crate::caching) is_unlisted: bool,
}

/// A parameter that reaches the reads.
struct Candidate<'a> {
    place: Place,
    name: &'a str,
    values: usize,
    is_read: bool,
    /// The position of the class of which it is the key.
    class: Option<usize>,
}

/// Returns `None` if the samples show no key with enough values.
pub(super) fn find(route: &str, samples: &[Sample], classes: &[Class]) -> Option<LearntRoute> {
    let parameters = samples.iter().flat_map(|sample| &sample.parameters);
    let names = BTreeSet::from_iter(parameters.map(|own| (own.place, own.name.as_str())));
    let judge = |(place, name)| Candidate::judge(place, name, samples, classes);
    let mut candidates = Vec::from_iter(names.into_iter().filter_map(judge));
    // A listed entity is the best key, since its page can go to where its listing has put it.
    candidates.sort_by_key(|own| {
        let class = own.class.map(|class| !classes[class].is_unlisted);
        (own.place, Reverse((class, own.values, own.is_read)))
    });

    let mut key = Vec::<&Candidate<'_>>::new();
    let mut values = 1;
    for candidate in &candidates {
        // The query of a path that names a row only sorts or pages what belongs to that row.
        let is_path_enough = candidate.place != Place::Path
            && values >= FEWEST_VALUES
            && key.iter().all(|own| own.place == Place::Path);
        if values >= ENOUGH_VALUES || is_path_enough || key.len() == MAX_KEY_PARAMETERS {
            break;
        }
        if candidate.place == Place::Credential {
            // All of a user's own pages then share one key.
            if values < FEWEST_VALUES {
                key = vec![candidate];
                values = candidate.values;
            }
            break;
        }
        key.push(candidate);
        let finer = values_of(&key, samples);
        if finer > values {
            values = finer;
        } else {
            key.pop();
        }
    }
    (values >= FEWEST_VALUES).then(|| to_route(route, &key, classes))
}

/// Whether the key of `learnt` has too few values in these `samples` to spread them.
pub(super) fn has_few_values(learnt: &LearntRoute, samples: &[Sample]) -> bool {
    let is_in_key = |own: &&Parameter| match own.place {
        Place::Credential => learnt.by_credential,
        _ => learnt.key.contains(&own.name),
    };
    let value_in = |sample: &Sample| {
        let in_key = sample.parameters.iter().filter(is_in_key);
        in_key.fold(0, |sum: u64, own| sum.wrapping_add(own.value))
    };
    HashSet::from_iter(samples.iter().map(value_in)).len() < FEWEST_VALUES
}

fn to_route(route: &str, key: &[&Candidate<'_>], classes: &[Class]) -> LearntRoute {
    let mut learnt = LearntRoute {
        route: route.to_owned(),
        ..LearntRoute::default()
    };
    match key {
        [only] if only.place == Place::Credential => learnt.by_credential = true,
        _ => learnt.key = key.iter().map(|own| own.name.to_owned()).collect(),
    }
    learnt.key.sort_unstable();
    if let [only] = key
        && !learnt.by_credential
    {
        learnt.class = only.class.map(|class| classes[class].name.to_owned());
    }
    learnt
}

impl<'a> Candidate<'a> {
    fn judge(place: Place, name: &'a str, samples: &[Sample], classes: &[Class]) -> Option<Self> {
        let with_reads = |sample| Some((parameter_in(sample, place, name)?, sample.reads));
        let uses = Vec::from_iter(samples.iter().filter_map(with_reads));
        // Most of a route's visitors may be anonymous, and those would all have one key.
        if place == Place::Credential && !is_nearly_all(uses.len(), samples.len()) {
            return None;
        }

        let count =
            |test: &dyn Fn(&Parameter) -> bool| uses.iter().filter(|own| test(own.0)).count();
        let is_read = is_nearly_all(count(&|own| own.is_read), uses.len());
        let is_key_of = |&class: &usize| {
            let matches = count(&|own| own.regions.contains(&class));
            classes[class].is_entity && is_nearly_all(matches, samples.len())
        };
        let keyed_classes = (0..classes.len()).filter(is_key_of);
        let values = HashSet::from_iter(uses.iter().map(|(own, _)| own.value));
        (is_read || follows_from_reads(&uses)).then(|| Self {
            place,
            name,
            values: values.len(),
            is_read,
            class: keyed_classes.min_by_key(|&class| classes[class].is_unlisted),
        })
    }
}

/// Whether requests that have read the same keys agree on a parameter.
fn follows_from_reads(uses: &[(&Parameter, u64)]) -> bool {
    let mut first_values = HashMap::default();
    let mut repeats = 0;
    let mut agreeing = 0;
    for (parameter, reads) in uses {
        if let Some(&first) = first_values.get(reads) {
            repeats += 1;
            agreeing += usize::from(first == parameter.value);
        } else {
            first_values.insert(reads, parameter.value);
        }
    }
    repeats >= FEWEST_VALUES && is_nearly_all(agreeing, repeats)
}

fn is_nearly_all(part: usize, whole: usize) -> bool {
    100 * part >= 95 * whole
}

fn parameter_in<'a>(sample: &'a Sample, place: Place, name: &str) -> Option<&'a Parameter> {
    let mut parameters = sample.parameters.iter();
    parameters.find(|own| own.place == place && own.name == name)
}

/// How many different values `key` has in the `samples`.
fn values_of(key: &[&Candidate<'_>], samples: &[Sample]) -> usize {
    let value_in = |sample| {
        let value_of =
            |part: &&Candidate<'_>| Some(parameter_in(sample, part.place, part.name)?.value);
        Vec::from_iter(key.iter().map(value_of))
    };
    HashSet::from_iter(samples.iter().map(value_in)).len()
}

#[cfg(test)]
mod tests {
    use http::Request;
    use xxhash_rust::xxh3::xxh3_64;

    use super::super::sample::{Begun, KeyRead};
    use super::*;

    const ITEMS: usize = 0;
    const USERS: usize = 1;
    const STATEMENT: usize = 2;

    /// A request's target, its token, and the keys that it reads with their regions.
    type Visit = (String, Option<usize>, Vec<(usize, String)>);

    /// The key that is learnt from a route's requests, each of which is made from its number.
    fn key_of(visit: impl Fn(usize) -> Visit) -> String {
        let mut samples = Vec::new();
        for (target, token, reads) in (0..SAMPLES).map(visit) {
            let mut request = Request::get(target);
            if let Some(token) = token {
                request = request.header("authorization", format!("Bearer t{token}"));
            }
            let key_read = |(region, key): (usize, String)| KeyRead {
                region,
                parts: key.split(',').map(str::to_owned).collect(),
                hash: xxh3_64(key.as_bytes()),
            };
            let reads = Vec::from_iter(reads.into_iter().map(key_read));
            let begun = Begun::of(&request.body(()).unwrap()).unwrap();
            samples.push(begun.into_sample(&reads));
        }

        let entity = |name, is_unlisted| Class {
            name,
            is_entity: true,
            is_unlisted,
        };
        let classes = [entity("items", false), entity("users", true)];
        match find("/", &samples, &classes) {
            None => "none".to_owned(),
            Some(learnt) if learnt.by_credential => "credential".to_owned(),
            Some(learnt) => format!("{:?} {}", learnt.class, learnt.key.join(" ")),
        }
    }

    #[test]
    fn a_parameter_that_is_an_entitys_key_is_bound_and_a_listed_class_wins() {
        let key = key_of(|n| {
            let (item, user) = (500 + n % 80, n);
            let reads = vec![(ITEMS, item.to_string()), (USERS, user.to_string())];
            (format!("/bid?by={user}&on={item}"), None, reads)
        });

        assert_eq!(key, r#"Some("items") on"#);
    }

    #[test]
    fn a_page_number_behind_an_offset_counts_and_fields_that_read_nothing_do_not() {
        let key = key_of(|n| {
            let (category, page) = (100 + n % 20, 1 + n % 3);
            let reads = vec![(STATEMENT, format!("{category},{}", 20 * page))];
            let target = format!("/list?c={category}&name=n{category}&p={page}&mark=x{n}&size=20");
            (target, None, reads)
        });

        assert_eq!(key, "None c p");
    }

    #[test]
    fn a_path_that_names_a_row_needs_nothing_of_its_query() {
        let key = key_of(|n| {
            let (user, page) = (n % 20, 100 + n % 3);
            let reads = vec![(USERS, user.to_string()), (STATEMENT, page.to_string())];
            (format!("/users/{user}?page={page}"), None, reads)
        });

        assert_eq!(key, r#"Some("users") 1"#);
    }

    #[test]
    fn a_credential_is_the_key_only_where_all_have_one_and_the_url_says_too_little() {
        let feed = |n: usize, is_anonymous: bool| {
            let reads = vec![
                (STATEMENT, format!("t{n}")),
                (STATEMENT, (n % 3).to_string()),
            ];
            let token = (!is_anonymous).then_some(n);
            (format!("/feed?page={}", n % 3), token, reads)
        };

        assert_eq!(key_of(|n| feed(n, false)), "credential");
        assert_eq!(key_of(|n| feed(n, n % 2 == 0)), "none");
    }

    #[test]
    fn a_few_values_or_a_match_by_chance_prove_nothing() {
        let by_id = |id: usize, read: usize| {
            let reads = vec![(ITEMS, read.to_string())];
            (format!("/item?id={id}"), None, reads)
        };

        assert_eq!(key_of(|n| by_id(n % 5, n % 5)), "none");
        assert_eq!(key_of(|n| by_id(n, n + n % 2)), "none");
    }
}
