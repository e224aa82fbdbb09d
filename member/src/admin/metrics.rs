//! Renders the Prometheus page at `/metrics`.

use std::collections::BTreeMap;

use calb_wire::cpu_seconds;
use calb_wire::metrics::{Page, Sample};

use crate::shared::Shared;

pub(super) fn render(shared: &Shared) -> String {
    let mut page = Page::default();
    let requests = Sample::Counter(shared.activity.requests() as f64);
    page.add("app_requests", "Requests begun", &[], requests);
    let cpu_time = Sample::Counter(cpu_seconds());
    page.add("app_cpu_seconds", "CPU time of the process", &[], cpu_time);
    let load = Sample::Gauge(*shared.load.lock());
    page.add("app_load", "Decayed load, from 0 to 100", &[], load);

    // If the application names a counter twice, the last counts, as it does in `/usage`.
    for (name, count) in BTreeMap::from_iter((shared.counters)()) {
        let help = "The application's own counters";
        let count = Sample::Counter(count as f64);
        page.add("app_counter", help, &[("name", name)], count);
    }
    if let Some(caching) = &shared.caching {
        caching.add_metrics(&mut page);
    }
    page.render()
}
