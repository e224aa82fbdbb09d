//! A route, such as `/shop/{slug}_{id}/{*rest}`, and the paths that fit it.
//!
//! The syntax is axum's, except that a segment may mix any texts and parameters, as the URLs of other
//! frameworks do. A path is cut at its slashes first and decoded second. So `/caf%C3%A9` is `/café`,
//! while `%2F` stays within its segment.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeMap;

use percent_encoding::percent_decode_str;

/// One segment of a path, without its escapes.
pub fn decoded_segment(segment: &str) -> Cow<'_, str> {
    match segment.contains('%') {
        true => percent_decode_str(segment).decode_utf8_lossy(),
        false => Cow::Borrowed(segment),
    }
}

/// A route that has been parsed.
pub struct Route {
    segments: Vec<Segment>,
}

struct Segment {
    pattern: Pattern,
    /// One for each of its parameters.
    names: Vec<String>,
}

/// A segment without the names of its parameters.
#[derive(Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Pattern {
    /// Whether its last parameter takes the rest of the path, with any slashes.
    takes_rest: bool,
    /// The text before each parameter.
    before: Vec<String>,
    /// The text after the last.
    end: String,
}

impl Route {
    /// The error names the route, and what is wrong with it.
    pub fn parse(text: &str) -> Result<Self, String> {
        let Some(segments) = text.strip_prefix('/') else {
            return Err(format!("route {text:?} must start with /"));
        };
        let segments: Result<Vec<_>, _> = segments.split('/').map(Segment::parse).collect();
        let segments = segments.map_err(|cause| format!("route {text:?}: {cause}"))?;
        let mut before_last = segments.iter().rev().skip(1);
        if before_last.any(|segment| segment.pattern.takes_rest) {
            return Err(format!("route {text:?}: {AFTER_CATCH_ALL}"));
        }
        Ok(Self { segments })
    }

    /// The names of all its parameters, from left to right.
    pub fn parameter_names(&self) -> impl Iterator<Item = &str> {
        self.names_by_segment().flatten().map(String::as_str)
    }

    /// The names of the parameters in each segment. There is at least one segment.
    pub fn names_by_segment(&self) -> impl Iterator<Item = &[String]> {
        self.segments.iter().map(|segment| &segment.names[..])
    }

    /// The decoded value of the parameter `name` in a `path` that fits.
    pub fn value_in<'p>(&self, path: &'p str, name: &str) -> Option<Cow<'p, str>> {
        // Only a catch-all parameter can fit a last part that has slashes.
        let parts = path.strip_prefix('/')?.splitn(self.segments.len(), '/');
        self.segments.iter().zip(parts).find_map(|(segment, part)| {
            let position = segment.names.iter().position(|own| own == name)?;
            Some(match decoded_segment(part) {
                Cow::Borrowed(part) => segment.pattern.value_in(part, position)?.into(),
                Cow::Owned(part) => segment.pattern.value_in(&part, position)?.to_owned().into(),
            })
        })
    }
}

const AFTER_CATCH_ALL: &str = "nothing may follow a parameter that starts with *";

impl Segment {
    fn parse(mut rest: &str) -> Result<Self, &'static str> {
        let mut pattern = Pattern::default();
        let mut names = Vec::new();
        let mut text = String::new();
        while let Some(next) = rest.chars().next() {
            if pattern.takes_rest {
                return Err(AFTER_CATCH_ALL);
            }
            rest = &rest[next.len_utf8()..];
            let is_brace = matches!(next, '{' | '}');
            if !is_brace {
                text.push(next);
            } else if let Some(after_double) = rest.strip_prefix(next) {
                text.push(next);
                rest = after_double;
            } else if next == '{'
                && let Some((name, after_name)) = rest.split_once('}')
            {
                if text.is_empty() && !names.is_empty() {
                    return Err("two parameters need some text between them");
                }
                pattern.takes_rest = name.starts_with('*');
                let name = name.strip_prefix('*').unwrap_or(name);
                if name.is_empty() || name.contains(['{', '*']) {
                    return Err("a parameter needs a name, such as {id} or {*path}");
                }
                pattern.before.push(decoded_segment(&text).into_owned());
                names.push(name.to_owned());
                text.clear();
                rest = after_name;
            } else {
                return Err("a brace has no partner; write it twice if it is part of the path");
            }
        }
        pattern.end = decoded_segment(&text).into_owned();
        Ok(Self { pattern, names })
    }
}

impl Pattern {
    /// The value of the parameter at `position`. The first has one only if all of `segment` fits.
    ///
    /// No value is empty. Where that leaves a choice, the later parameters are the shorter. So
    /// `{slug}_{id}` takes the id of `red_hat_7` to be `7`.
    fn value_in<'s>(&self, segment: &'s str, position: usize) -> Option<&'s str> {
        let mut rest = segment.strip_prefix(self.before.first()?)?;
        rest = rest.strip_suffix(&self.end)?;
        for (own_position, text) in self.before.iter().enumerate().skip(1).rev() {
            let (last_character, _) = rest.char_indices().next_back()?;
            let start = rest[..last_character].rfind(text)?;
            if own_position == position {
                return Some(&rest[start + text.len()..]);
            }
            rest = &rest[..start];
        }
        Some(rest).filter(|first| !first.is_empty())
    }

    /// The pattern with more text comes first, and then the one that stays within its segment. The
    /// rest only keeps the order from depending on that of the declarations.
    fn precedence(&self) -> impl Ord + use<'_> {
        let text_bytes = self.before.iter().map(String::len).sum::<usize>() + self.end.len();
        (Reverse(text_bytes), self)
    }
}

/// Routes as a tree of their segments. Those that differ only in their parameters' names share a `T`.
#[derive(Default)]
pub struct Routes<T> {
    /// For the routes that end here.
    value: Option<T>,
    without_parameters: BTreeMap<String, Self>,
    /// In the order in which they are tried.
    with_parameters: Vec<(Pattern, Self)>,
}

impl<T: Default> Routes<T> {
    /// That of `route`, which is added if it is new.
    pub fn entry(&mut self, route: &Route) -> &mut T {
        let mut node = self;
        for segment in &route.segments {
            node = node.child(&segment.pattern);
        }
        node.value.get_or_insert_default()
    }

    fn child(&mut self, pattern: &Pattern) -> &mut Self {
        if pattern.before.is_empty() {
            let text = pattern.end.clone();
            return self.without_parameters.entry(text).or_default();
        }
        let children = &mut self.with_parameters;
        let position = children.partition_point(|(own, _)| own.precedence() < pattern.precedence());
        if children.get(position).is_none_or(|(own, _)| own != pattern) {
            children.insert(position, (pattern.clone(), Self::default()));
        }
        &mut children[position].1
    }

    /// That of the route which fits `path`. If several do, the first segment in which they differ
    /// decides. No node is visited twice, so the routes bound the work.
    pub fn find(&self, path: &str) -> Option<&T> {
        let Some(rest) = path.strip_prefix('/') else {
            return self.value.as_ref().filter(|_| path.is_empty());
        };
        let (segment, after) = rest.split_at(rest.find('/').unwrap_or(rest.len()));
        let segment = decoded_segment(segment);

        let exact = self.without_parameters.get(&*segment);
        exact.and_then(|child| child.find(after)).or_else(|| {
            self.with_parameters.iter().find_map(|(pattern, child)| {
                if pattern.takes_rest {
                    pattern.value_in(&decoded_segment(rest), 0)?;
                    return child.value.as_ref();
                }
                pattern.value_in(&segment, 0)?;
                child.find(after)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// The route among `texts` that `path` fits, followed by the values of its parameters.
    fn find(texts: &[&str], path: &str) -> String {
        let mut routes = Routes::<&str>::default();
        for text in texts {
            *routes.entry(&Route::parse(text).unwrap()) = text;
        }
        let Some(&text) = routes.find(path) else {
            return "none".to_owned();
        };
        let route = Route::parse(text).unwrap();
        let value_of = |name| route.value_in(path, name).unwrap();
        let mut words = vec![Cow::from(text)];
        words.extend(route.parameter_names().map(value_of));
        words.join(" ")
    }

    #[test]
    fn a_path_fits_the_most_exact_route_in_any_order_of_declaration() {
        let mut routes = [
            "/",
            "/café",
            "/th%C3%A9",
            "/{{x}}",
            "/catalogue/{slug}_{id}/",
            "/p/new.html",
            "/p/{id}.html",
            "/p/{id}",
            "/p/{id}/edit",
            "/img-{id}",
            "/p/{*rest}",
        ];
        for _ in 0..2 {
            for (path, expected) in [
                ("/", "/"),
                ("/caf%C3%A9", "/café"),
                ("/%63af%c3%a9", "/café"),
                ("/thé", "/th%C3%A9"),
                ("/%7Bx%7D", "/{{x}}"),
                ("/café/", "none"),
                ("/catalogue/a_b_7/", "/catalogue/{slug}_{id}/ a_b 7"),
                ("/catalogue/%C3%A9_7_/", "/catalogue/{slug}_{id}/ é 7_"),
                ("/catalogue/_7/", "none"),
                ("/catalogue/a_7", "none"),
                ("/p/new.html", "/p/new.html"),
                ("/p/7.html", "/p/{id}.html 7"),
                ("/p/.html", "/p/{id} .html"),
                ("/p/7%2Fedit", "/p/{id} 7/edit"),
                ("/p/new.html/edit", "/p/{id}/edit new.html"),
                ("/p/7/a%20b/", "/p/{*rest} 7/a b/"),
                ("/p/", "none"),
                ("/img-7", "/img-{id} 7"),
                ("*", "none"),
                ("", "none"),
            ] {
                assert_eq!(find(&routes, path), expected, "{path}");
            }
            routes.reverse();
        }
    }

    #[test]
    fn a_bad_route_is_refused_with_its_cause() {
        for (route, cause) in [
            ("a", "must start with /"),
            ("/{a", "no partner"),
            ("/a}", "no partner"),
            ("/{}", "needs a name"),
            ("/{*}", "needs a name"),
            ("/{a}{b}", "text between"),
            ("/{*a}.html", "nothing may follow"),
            ("/{*a}/b", "nothing may follow"),
        ] {
            let error = Route::parse(route).err().unwrap();
            assert!(error.contains(route) && error.contains(cause), "{error}");
        }
    }

    proptest! {
        #![proptest_config(calb_testkit::seeded(2000))]

        #[test]
        fn a_filled_in_route_fits_in_any_spelling_and_gives_its_values_back(
            parts in vec(("[/_.é-]{1,2}", "[a-c ü]{1,3}"), 0..5),
            is_escaped in vec(any::<bool>(), 32),
        ) {
            let (mut route, mut path, mut values) = ("/".to_owned(), "/".to_owned(), String::new());
            for (number, (text, value)) in parts.iter().enumerate() {
                route += &format!("{text}{{p{number}}}");
                path += &format!("{text}{value}");
                values += &format!(" {value}");
            }
            let spell = |(character, is_escaped): (char, bool)| match character.to_string() {
                own if is_escaped && own != "/" => {
                    Vec::from_iter(own.bytes().map(|byte| format!("%{byte:02x}"))).concat()
                }
                own => own,
            };
            let spelt: String = path.chars().zip(is_escaped).map(spell).collect();

            prop_assert_eq!(find(&[&route], &spelt), format!("{route}{values}"));
        }
    }
}
