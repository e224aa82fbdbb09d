//! What `--check` prints.

use super::file::Config;
use super::values::Parsed;

impl Config {
    /// What the flags and the file amount to, in a few lines.
    pub(crate) fn summary(&self) -> String {
        let fixed = self.fixed();
        let Parsed(policy) = self.policy;
        let mut lines = vec![format!("policy {}, {} threads", policy.name, fixed.threads)];

        for (role, address) in fixed.listeners() {
            lines.push(format!("{role} on {address}"));
        }
        for backend in &self.backends {
            let name = backend.name();
            lines.push(format!("backend {name}, weight {}", backend.weight));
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
