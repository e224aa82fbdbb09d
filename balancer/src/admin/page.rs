//! The status page. It reloads itself and runs no script.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use bytesize::ByteSize;
use calb_wire::{CacheUsage, Finding, LearntRoute, RegionUsage};
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::charts;
use super::history::History;
use crate::cluster::status::{GroupStatus, MemberStatus, Status};

/// The page shows only so many moves. `/status` has all that the pool remembers.
const MOVES_SHOWN: usize = 10;
/// The same for statements, of which each member reports its 100 most read.
const STATEMENTS_SHOWN: usize = 100;

pub(super) fn render(status: &Status, history: &History) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="refresh" content="2";
                title { "calb status" }
                style { (PreEscaped(include_str!("page.css"))) }
            }
            body {
                h1 { "calb" }
                @for pool in status.each_pool() {
                    @if !status.pools.is_empty() {
                        h1.pool { "Pool " (pool.pool) }
                    }
                    (pool_sections(pool, history))
                }
            }
        }
    }
}

fn pool_sections(status: &Status, history: &History) -> Markup {
    html! {
        (summary(status))
        (members_table(status))
        @if !status.members.is_empty() {
            (charts::render(status, history))
        }
        @if !status.groups.is_empty() {
            (groups_table(status))
        }
        @if !status.learnt_routes.is_empty() {
            (routes_table(&status.learnt_routes))
        }
        (read_through_table(&status.members))
        (regions_table(&status.members))
        (statements_table(&status.members))
        @if !status.moves.is_empty() {
            (moves_table(status))
        }
    }
}

fn summary(status: &Status) -> Markup {
    let members = &status.members;
    let up = members.iter().filter(|member| member.state == "up").count();
    let uptime = Duration::from_secs(status.uptime_seconds as u64);
    html! {
        p.quiet {
            "Policy " strong { (status.policy) }
            " · " (up) " of " (members.len()) " servers up"
            " · running for " (humantime::format_duration(uptime))
            @if let (Some(local), Some(forwarded)) = (&status.local_member, status.forwarded) {
                " · beside " strong { (local) } ", " (forwarded) " requests forwarded"
            }
            " · " a href="status" { "JSON" }
            " · " a href="metrics" { "metrics" }
        }
    }
}

fn members_table(status: &Status) -> Markup {
    let members = &status.members;
    let text_headings = ["Name", "State", "Group"];
    let number_headings = [
        "In flight",
        "Requests",
        "Failures",
        "Load",
        "Hit rate since start",
        "Cache",
    ];
    let rows = html! {
        @if members.is_empty() {
            tr {
                td colspan=(text_headings.len() + number_headings.len()) {
                    "No server has registered, and no backend is set."
                }
            }
        }
        @for member in members {
            (member_row(member, &status.groups))
        }
    };
    table("Members", &text_headings, &number_headings, rows)
}

fn member_row(member: &MemberStatus, groups: &[GroupStatus]) -> Markup {
    let group_numbers: Vec<_> = (1..)
        .zip(groups)
        .filter(|(_, group)| group.members.contains(&member.name))
        .map(|(number, _): (usize, _)| number.to_string())
        .collect();
    let is_bypassing = member.cache.as_ref().is_some_and(|cache| cache.bypassing);
    html! {
        tr {
            td { (member.name) }
            td {
                span.state.(member.state) { (member.state) }
                @if member.readiness < 1.0 { " starting slowly" }
                @if member.backup { " backup" }
                @if is_bypassing { " cache bypassed" }
            }
            td { (group_numbers.join(", ")) }
            td.number { (member.in_flight) }
            td.number { (member.counts.requests) }
            td.number { (member.counts.failures) }
            (load_cell(member.load))
            @if let Some(cache) = &member.cache {
                (cache_cells(cache))
            } @else {
                td {}
                td {}
            }
        }
    }
}

fn cache_cells(cache: &CacheUsage) -> Markup {
    let hits = cache.total(|region| region.hits);
    let misses = cache.total(|region| region.misses);
    let bytes = cache.total(|region| region.bytes);
    html! {
        td.number { (hit_rate(hits, misses)) }
        td.number {
            (ByteSize(bytes)) " of " (ByteSize(cache.budget))
            (bar(bytes as f64, cache.budget as f64))
        }
    }
}

fn groups_table(status: &Status) -> Markup {
    let rows = html! {
        @for (position, group) in status.groups.iter().enumerate() {
            tr {
                td { (position + 1) }
                td { (group.types.join(", ")) }
                td { (group.members.join(", ")) }
                td.number {
                    (ByteSize(group.bytes))
                    @if group.bytes > status.cache_capacity {
                        div.quiet { "exceeds a cache" }
                    }
                }
                (load_cell(group.load.map(f64::from)))
            }
        }
    };
    let text_headings = ["Group", "Transaction types", "Members"];
    table("Groups", &text_headings, &["Working set", "Load"], rows)
}

fn routes_table(routes: &[LearntRoute]) -> Markup {
    let rows = html! {
        @for learnt in routes {
            tr {
                td { code { (learnt.route) } }
                td {
                    @if learnt.by_credential { "the Authorization header" }
                    @else if learnt.key.is_empty() { "the path" }
                    @else { code { (learnt.key.join(", ")) } }
                }
                td {
                    @if let Some(class) = &learnt.class { div { "its entity in " code { (class) } } }
                    @if let Some(route) = &learnt.shares { div { "the same key of " code { (route) } } }
                    @for route in &learnt.follows { div { "its visitor's page of " code { (route) } } }
                }
            }
        }
    };
    table("Learnt routes", &["Route", "Key", "Goes with"], &[], rows)
}

/// A row for each reason why regions are not cached. With no such region there is no table.
fn read_through_table(members: &[MemberStatus]) -> Markup {
    let mut affected = BTreeMap::<&Finding, (BTreeSet<&str>, BTreeSet<&str>)>::new();
    for member in members {
        for region in member.cache.iter().flat_map(|cache| &cache.regions) {
            if let (Some(finding), None) = (&region.read_through, &region.statement) {
                let (regions, members) = affected.entry(finding).or_default();
                regions.insert(&region.name);
                members.insert(&member.name);
            }
        }
    }
    if affected.is_empty() {
        return html! {};
    }

    let listed = |names: BTreeSet<&str>| Vec::from_iter(names).join(", ");
    let rows = html! {
        @for (finding, (regions, members)) in affected {
            tr {
                td { (listed(regions)) }
                td { (listed(members)) }
                td { (finding.cause) }
                td { (finding.remedy) }
            }
        }
    };
    let headings = ["Regions", "Members", "Because", "What to do"];
    table("Read from the database", &headings, &[], rows)
}

/// A row for each region that any cache holds data of, and a column for each member with a cache.
/// With no such region there is no table.
fn regions_table(members: &[MemberStatus]) -> Markup {
    let mut member_names = Vec::new();
    let mut caches = Vec::new();
    for member in members {
        if let Some(cache) = &member.cache {
            member_names.push(member.name.as_str());
            caches.push(cache);
        }
    }

    let region_names: BTreeSet<&str> = caches
        .iter()
        .flat_map(|cache| &cache.regions)
        .filter(|region| region.bytes > 0 && region.statement.is_none())
        .map(|region| region.name.as_str())
        .collect();
    if region_names.is_empty() {
        return html! {};
    }

    let rows = html! {
        @for name in region_names {
            tr {
                td { (name) }
                @for cache in &caches {
                    (region_cell(cache, name))
                }
            }
        }
    };
    let title = "Hit rate and cache fill by region";
    table(title, &["Region"], &member_names, rows)
}

fn region_cell(cache: &CacheUsage, name: &str) -> Markup {
    let region = cache.regions.iter().find(|region| region.name == name);
    html! {
        td.number {
            @if let Some(region) = region {
                span.quiet { (hit_rate(region.hits, region.misses)) " · " }
                (ByteSize(region.bytes))
                (bar(region.bytes as f64, cache.budget as f64))
            }
        }
    }
}

/// A row for each statement, with the sums of all members. The most read come first.
fn statements_table(members: &[MemberStatus]) -> Markup {
    let mut by_name = BTreeMap::<&str, Vec<&RegionUsage>>::new();
    for cache in members.iter().flat_map(|member| &member.cache) {
        for region in cache.regions.iter().filter(|own| own.statement.is_some()) {
            by_name.entry(&region.name).or_default().push(region);
        }
    }
    if by_name.is_empty() {
        return html! {};
    }
    let mut statements: Vec<_> = by_name.into_values().collect();
    statements
        .sort_by_key(|copies| Reverse(sum(copies, |own| own.hits.saturating_add(own.misses))));

    let rows = html! {
        @for copies in statements.iter().take(STATEMENTS_SHOWN) {
            (statement_row(copies))
        }
    };
    let number_headings = ["Reads", "Hit rate", "Invalidations", "Size"];
    table("Statements", &["SQL", "Depends on"], &number_headings, rows)
}

/// `copies` are what each member says of one statement. There is at least one.
fn statement_row(copies: &[&RegionUsage]) -> Markup {
    let hits = sum(copies, |own| own.hits);
    let misses = sum(copies, |own| own.misses);
    let depends_on = copies
        .iter()
        .map(|own| &own.depends_on)
        .find(|own| !own.is_empty());
    let findings: BTreeSet<_> = copies.iter().flat_map(|own| &own.read_through).collect();
    html! {
        tr {
            td {
                code { (copies[0].statement.as_deref().unwrap_or_default()) }
                div.quiet { (copies[0].name) }
            }
            td {
                @for change in depends_on.into_iter().flatten() {
                    div { (change) }
                }
                @for finding in findings {
                    div { "Not cached: " (finding.cause) ". " span.quiet { (finding.remedy) "." } }
                }
            }
            td.number { (hits.saturating_add(misses)) }
            td.number { (hit_rate(hits, misses)) }
            td.number { (sum(copies, |own| own.invalidations)) }
            td.number { (ByteSize(sum(copies, |own| own.bytes))) }
        }
    }
}

fn sum(regions: &[&RegionUsage], figure: fn(&RegionUsage) -> u64) -> u64 {
    regions
        .iter()
        .map(|own| figure(own))
        .fold(0, u64::saturating_add)
}

fn moves_table(status: &Status) -> Markup {
    let rows = html! {
        @for moved in status.moves.iter().take(MOVES_SHOWN) {
            tr {
                td { (moved.at) }
                td { (moved.member) }
                td {
                    @if let Some(from) = moved.from { (from) " " }
                    "→ " (moved.to)
                }
                td { (moved.reason) }
            }
        }
    };
    let headings = ["Time", "Member", "Group", "Because"];
    table("Recent moves", &headings, &[], rows)
}

/// A table whose columns of text come before its columns of numbers.
fn table(title: &str, text_headings: &[&str], number_headings: &[&str], rows: Markup) -> Markup {
    html! {
        section {
            h2 { (title) }
            table {
                thead {
                    tr {
                        @for heading in text_headings {
                            th { (heading) }
                        }
                        @for heading in number_headings {
                            th.number { (heading) }
                        }
                    }
                }
                tbody { (rows) }
            }
        }
    }
}

/// A load runs from 0 to 100.
fn load_cell(load: Option<f64>) -> Markup {
    html! {
        td.number {
            @if let Some(load) = load {
                (format!("{load:.0}"))
                (bar(load, 100.0))
            }
        }
    }
}

fn bar(part: f64, whole: f64) -> Markup {
    let percent = (100.0 * part / whole.max(1.0)).min(100.0);
    html! {
        span.bar {
            span style=(format!("width:{percent:.0}%")) {}
        }
    }
}

fn hit_rate(hits: u64, misses: u64) -> String {
    match hits.saturating_add(misses) {
        0 => "–".to_owned(),
        reads => format!("{:.1} %", 100.0 * hits as f64 / reads as f64),
    }
}
