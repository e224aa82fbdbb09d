//! Warnings about settings that are valid, but probably not what was meant.

use super::file::Config;
use super::health::CheckKind;
use super::values::Parsed;
use crate::policy::{PolicyKind, Reads};

impl Config {
    /// Logs the warnings that apply under `policy`. That is the running policy, which after a
    /// switch through the admin API is not the one that the settings name.
    pub(crate) fn warn_of_likely_mistakes(&self, policy: PolicyKind) {
        if policy.is_decentralised && self.local_member.is_none() {
            // Only the default pool can have a local member, so the flag is no remedy elsewhere.
            let circumstance = match &self.pool_name {
                Some(_) => "outside the default pool",
                None => "without --local-member",
            };
            tracing::warn!(
                "{circumstance}, {} takes the least loaded server for the local one",
                policy.name
            );
        }
        if policy.name == "ward" && self.routing.plan.members.is_empty() {
            tracing::warn!(
                "without a --ward-plan that names members, ward serves every request locally"
            );
        }
        // Without backends, every name must be a member's, and that is not known yet.
        if policy.is_decentralised && !self.backends.is_empty() {
            if let Some(Parsed(name)) = &self.local_member {
                warn_unless_backend(self, name);
            }
            for name in &self.routing.plan.members {
                warn_unless_backend(self, name);
            }
        }
        if self.health.has_http_keys() && self.health.kind() != CheckKind::Http {
            tracing::warn!(
                "health.path, health.host and health.expect do nothing unless health.kind is \"http\""
            );
        }
        warn_of_unused_tag_header(self, policy);
        warn_of_colon_parameters(self);
    }
}

fn warn_unless_backend(config: &Config, name: &str) {
    if !config.has_backend(name) {
        tracing::warn!(
            "{name:?} is not the HOST:PORT of a backend; a member must register under it"
        );
    }
}

fn warn_of_unused_tag_header(config: &Config, policy: PolicyKind) {
    let Some(tag_header) = &config.tag_header else {
        return;
    };
    if policy.reads != Reads::TypesAndHints {
        tracing::warn!(
            "{} does not read tag headers; calb-entity does",
            policy.name
        );
    }
    let types = config.types.as_slice();
    for class in tag_header.classes() {
        let mut main_entities = types.iter().flat_map(|declared| &declared.main_entity);
        if !main_entities.any(|main| main.class == class) {
            tracing::warn!(
                "no type in the file has a main_entity of the class {class:?}, so naming it in the tag header routes nothing"
            );
        }
    }
}

/// Many routers write a parameter as `/:id`. Here that is plain text, which no request will have.
fn warn_of_colon_parameters(config: &Config) {
    let types = config.types.as_slice();
    for route in types.iter().flat_map(|declared| &declared.routes) {
        if route.contains("/:") {
            tracing::warn!(
                "the route {route:?} matches only itself; a parameter is written as {{name}}"
            );
        }
    }
}
