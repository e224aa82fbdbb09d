//! What `--check` prints.

use super::backend::Resolve;
use super::file::Config;
use super::values::Parsed;

impl Config {
    /// What the flags and the file amount to, in a few lines.
    pub(crate) fn summary(&self) -> String {
        let fixed = self.fixed();
        let Parsed(policy) = self.policy;
        let mut lines = Vec::new();
        if let Some(name) = &self.pool_name {
            let scope = self.scope.describe();
            lines.push(format!("\npool {name} for {scope}, policy {}", policy.name));
        } else {
            lines.push(format!("policy {}, {} threads", policy.name, fixed.threads));
            for (role, address) in fixed.listeners() {
                lines.push(format!("{role} on {address}"));
            }
        }

        for backend in &self.backends {
            let role = if backend.is_backup {
                "backup"
            } else {
                "backend"
            };
            let each = if backend.resolve == Resolve::One {
                ""
            } else {
                "at each record of "
            };
            lines.push(format!(
                "{role} {each}{}, weight {}",
                backend.name, backend.weight
            ));
        }
        if let Some(cookie) = self.sticky_cookie() {
            lines.push(format!("sessions stick by the cookie {cookie}"));
        }
        if let Some(tag_header) = &self.tag_header {
            lines.push(format!("entities from the header {}", tag_header.name()));
        }
        for declared in self.types.as_slice() {
            let routes = declared.routes.join(", ");
            lines.push(format!("type {} at {routes}", declared.name));
        }
        if let Some(Parsed(name)) = &self.local_member {
            lines.push(format!("beside {name}"));
        }

        let plan = &self.routing.plan;
        if !plan.members.is_empty() {
            let targets = plan.target_count();
            let members = plan.members.join(", ");
            lines.push(format!(
                "a WARD plan that divides {targets} targets among {members}"
            ));
        }
        lines.join("\n")
    }
}
