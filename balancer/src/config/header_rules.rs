//! The file's table `[headers]`: headers to set or to remove, and doing so.

use std::collections::BTreeMap;
use std::str::FromStr;

use http::{HeaderName, HeaderValue};
use serde::Deserialize;

use super::values::Parsed;

/// These say where a message ends, or concern one connection. Only the proxy can get them right.
const RESERVED: [&str; 6] = [
    "connection",
    "content-length",
    "keep-alive",
    "te",
    "transfer-encoding",
    "upgrade",
];

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Headers {
    pub(crate) request: Rules,
    pub(crate) response: Rules,
}

impl Headers {
    /// These rules, and then `later` ones, which win where both name a header.
    pub(super) fn followed_by(mut self, later: &Self) -> Self {
        self.request.0.extend(later.request.0.clone());
        self.response.0.extend(later.response.0.clone());
        self
    }
}

/// The new value of each header, or `None` for one that is removed.
#[derive(Clone, Default, Deserialize)]
#[serde(from = "RulesTable")]
pub(crate) struct Rules(BTreeMap<Name, Option<HeaderValue>>);

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct RulesTable {
    set: BTreeMap<Parsed<Name>, Parsed<HeaderValue>>,
    remove: Vec<Parsed<Name>>,
}

impl From<RulesTable> for Rules {
    fn from(table: RulesTable) -> Self {
        let removed = table.remove.into_iter().map(|name| (name.0, None));
        let set = table
            .set
            .into_iter()
            .map(|(name, value)| (name.0, Some(value.0)));
        Self(removed.chain(set).collect())
    }
}

/// The name of a header that a rule may touch, in lower case.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Name(String);

impl FromStr for Name {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        match HeaderName::from_str(text) {
            Ok(name) if RESERVED.contains(&name.as_str()) => {
                Err(format!("the balancer must write {text} itself"))
            }
            Ok(name) => Ok(Self(name.as_str().to_owned())),
            Err(_) => Err(format!("{text:?} is not the name of a header")),
        }
    }
}

impl Rules {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Applies the rules to a whole `head`, whose names are in lower case and whose values are not
    /// folded. A header that is set loses all of its earlier values.
    pub(crate) fn apply(&self, head: &[u8]) -> Vec<u8> {
        let mut lines = head.split_inclusive(|&byte| byte == b'\n');
        let mut rewritten = lines.next().unwrap_or_default().to_vec();
        for line in lines {
            let Some(colon) = line.iter().position(|&byte| byte == b':') else {
                continue;
            };
            if !self
                .0
                .keys()
                .any(|Name(name)| name.as_bytes() == &line[..colon])
            {
                rewritten.extend_from_slice(line);
            }
        }

        for (Name(name), value) in &self.0 {
            if let Some(value) = value {
                rewritten.extend([name.as_bytes(), b": ", value.as_bytes(), b"\r\n"].concat());
            }
        }
        rewritten.extend_from_slice(b"\r\n");
        rewritten
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(calb_testkit::seeded(200))]

        #[test]
        fn rules_touch_only_the_headers_that_they_name(fields in vec(("[abc]{1,2}", "[abc: ]{0,5}"), 0..8)) {
            let rules = serde_json::json!({ "set": { "A": "new" }, "remove": ["B"] });
            let rules: Rules = serde_json::from_value(rules).unwrap();
            let mut head = "GET /a:b HTTP/1.1\r\n".to_owned();
            let mut expected = head.clone();
            for (name, value) in fields {
                let line = format!("{name}: {value}\r\n");
                head += &line;
                if name != "a" && name != "b" {
                    expected += &line;
                }
            }

            let rewritten = rules.apply(format!("{head}\r\n").as_bytes());

            prop_assert_eq!(String::from_utf8(rewritten).unwrap(), format!("{expected}a: new\r\n\r\n"));
        }
    }
}
