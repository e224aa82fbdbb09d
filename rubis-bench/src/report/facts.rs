//! The settings of results and their provenance, as one list of names and values for a reader.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use xxhash_rust::xxh3::xxh3_64;

use crate::results::Results;

/// The value of a setting that was not used.
pub(super) const NONE: &str = "none";

pub(super) type Facts = BTreeMap<String, String>;

pub(super) fn facts(results: &Results) -> Facts {
    let mut facts = Facts::new();
    for fields in [&results.settings, &json!(results.provenance)] {
        add(&mut facts, "", fields);
    }
    // Results that lack this setting are from before a delay could be added.
    let delay = results.delay_ms().map(|delay| format!("{delay} ms"));
    facts.insert("delay".to_owned(), delay.unwrap_or(NONE.to_owned()));
    facts
}

fn add(facts: &mut Facts, prefix: &str, fields: &Value) {
    for (field, value) in fields.as_object().into_iter().flatten() {
        let name = format!("{prefix}{}", field.replace('_', " "));
        match field.as_str() {
            "database_latency_ms" => {}
            "host" => add(facts, prefix, value),
            // A whole mix has hundreds of numbers. Their hash shows whether two mixes differ.
            "mix_steps" => {
                let hash = xxh3_64(value.to_string().as_bytes()) as u32;
                facts.insert(name, format!("hash {hash:08x}"));
            }
            _ if value.is_object() && prefix.is_empty() => add(facts, &(name + ": "), value),
            _ => _ = facts.insert(name, format(value)),
        }
    }
}

/// Shows a text without its quotes, and a list without its brackets.
fn format(value: &Value) -> String {
    match value {
        Value::Null => NONE.to_owned(),
        Value::String(text) => text.clone(),
        Value::Array(items) => Vec::from_iter(items.iter().map(format)).join(", "),
        other => other.to_string(),
    }
}
