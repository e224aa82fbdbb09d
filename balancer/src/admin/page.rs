//! The status page. It reloads itself and runs no script.

use std::collections::BTreeSet;
use std::time::Duration;

use bytesize::ByteSize;
use calb_wire::CacheUsage;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use crate::cluster::status::{MemberStatus, Status};

pub(super) fn render(status: &Status) -> Markup {
    let up = status
        .members
        .iter()
        .filter(|member| member.state == "up")
        .count();
    let uptime = humantime::format_duration(Duration::from_secs(status.uptime_seconds as u64));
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
                p.quiet {
                    "Policy " strong { (status.policy) } " · " (up) " of " (status.members.len()) " servers up · running for "
                    (uptime)
                    @if let Some((local, forwarded)) = status.local_member.as_ref().zip(status.forwarded) {
                        " · beside " strong { (local) } ", " (forwarded) " requests forwarded"
                    }
                    " · " a href="status" { "JSON" } " · " a href="metrics" { "metrics" }
                }
                (members(&status.members))
                @if !status.groups.is_empty() { (groups(status)) }
                (regions(&status.members))
                @if !status.moves.is_empty() { (moves(status)) }
            }
        }
    }
}

fn table(title: &str, texts: &[&str], numbers: &[&str], rows: Markup) -> Markup {
    html! {
        section {
            h2 { (title) }
            table {
                thead { tr { @for heading in texts { th { (heading) } } @for heading in numbers { th.number { (heading) } } } }
                tbody { (rows) }
            }
        }
    }
}

fn bar(part: f64, whole: f64) -> Markup {
    html! { span.bar { span style=(format!("width:{:.0}%", (100.0 * part / whole.max(1.0)).min(100.0))) {} } }
}

fn hit_rate(hits: u64, misses: u64) -> String {
    match hits.saturating_add(misses) {
        0 => "–".to_owned(),
        reads => format!("{:.1} %", 100.0 * hits as f64 / reads as f64),
    }
}

fn members(members: &[MemberStatus]) -> Markup {
    let rows = html! {
        @if members.is_empty() { tr { td colspan="9" { "No server has registered, and no backend is set." } } }
        @for member in members {
            tr {
                td { (member.name) }
                td {
                    span.state.(member.state) { (member.state) }
                    @if member.readiness < 1.0 { " starting slowly" }
                    @if member.cache.as_ref().is_some_and(|cache| cache.bypassing) { " cache bypassed" }
                }
                td { @if let Some(group) = member.group { (group) } }
                td.number { (member.in_flight) }
                td.number { (member.requests) }
                td.number { (member.failures) }
                td.number { @if let Some(load) = member.load { (format!("{load:.0}")) (bar(load, 100.0)) } }
                @if let Some(cache) = &member.cache { (cache_cells(cache)) } @else { td {} td {} }
            }
        }
    };
    let numbers = [
        "In flight",
        "Requests",
        "Failures",
        "Load",
        "Hit rate since start",
        "Cache",
    ];
    table("Members", &["Name", "State", "Group"], &numbers, rows)
}

fn cache_cells(cache: &CacheUsage) -> Markup {
    let bytes = cache.total(|region| region.bytes);
    html! {
        td.number { (hit_rate(cache.total(|region| region.hits), cache.total(|region| region.misses))) }
        td.number { (ByteSize(bytes)) " of " (ByteSize(cache.budget)) (bar(bytes as f64, cache.budget as f64)) }
    }
}

fn groups(status: &Status) -> Markup {
    let rows = html! {
        @for (position, group) in status.groups.iter().enumerate() {
            tr {
                td { (position + 1) }
                td { (group.types.join(", ")) }
                td { (group.members.join(", ")) }
                td.number { (ByteSize(group.bytes)) @if group.bytes > status.cache_capacity { div.quiet { "exceeds a cache" } } }
                td.number { @if let Some(load) = group.load { (format!("{load:.0}")) (bar(load.into(), 100.0)) } }
            }
        }
    };
    table(
        "Groups",
        &["Group", "Transaction types", "Members"],
        &["Working set", "Load"],
        rows,
    )
}

fn regions(members: &[MemberStatus]) -> Markup {
    let caches: Vec<_> = members
        .iter()
        .filter_map(|member| Some((member.name.as_str(), member.cache.as_ref()?)))
        .collect();
    let in_use = caches
        .iter()
        .flat_map(|(_, cache)| &cache.regions)
        .filter(|region| region.bytes > 0);
    let names: BTreeSet<_> = in_use.map(|region| &region.name).collect();
    let rows = html! {
        @for name in &names {
            tr {
                td { (name) }
                @for (_, cache) in &caches {
                    td.number {
                        @if let Some(region) = cache.regions.iter().find(|region| region.name == **name) {
                            span.quiet { (hit_rate(region.hits, region.misses)) " · " }
                            (ByteSize(region.bytes)) (bar(region.bytes as f64, cache.budget as f64))
                        }
                    }
                }
            }
        }
    };
    let headings: Vec<_> = caches.iter().map(|(name, _)| *name).collect();
    html! { @if !names.is_empty() { (table("Hit rate and cache fill by region", &["Region"], &headings, rows)) } }
}

fn moves(status: &Status) -> Markup {
    let rows = html! {
        @for moved in status.moves.iter().take(10) {
            tr {
                td { (moved.at) }
                td { (moved.member) }
                td { @if let Some(from) = moved.from { (from) " " } "→ " (moved.to) }
                td { (moved.reason) }
            }
        }
    };
    table(
        "Recent moves",
        &["Time", "Member", "Group", "Because"],
        &[],
        rows,
    )
}
