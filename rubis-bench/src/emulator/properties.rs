//! The original's `rubis.properties`. Keys for monitoring and remote clients are passed over.

use std::collections::HashMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use calb_appserver::states::State;
use calb_support::text;
use calb_wire::client;
use java_properties::{LineContent, PropertiesIter};

use super::command::{Ramp, Session};
use super::workload::{ThinkTime, Workload};
use crate::flags::MAX_CLIENTS;
use crate::mix::MAX_FILE_BYTES;

const MAX_MILLISECONDS: u64 = 30 * 86_400_000;

pub(super) struct Properties {
    path: PathBuf,
    /// With the number of its line.
    values: HashMap<String, (usize, String)>,
}

impl Properties {
    pub(super) fn read(path: &Path) -> Result<Self> {
        let (text, mut values) = (text::read(path, MAX_FILE_BYTES)?, HashMap::new());
        for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
            let line = line.map_err(|error| anyhow!("{}: {error}", path.display()))?;
            let number = line.line_number();
            if let LineContent::KVPair(key, value) = line.consume_content() {
                values.insert(key.to_lowercase(), (number, value.trim().to_owned()));
            }
        }
        let is_known = |key: &String| key.starts_with("httpd_") || key.starts_with("workload_");
        ensure!(
            values.keys().any(is_known),
            "{} has none of the keys of a rubis.properties",
            path.display()
        );
        Ok(Self {
            path: path.to_owned(),
            values,
        })
    }

    /// The value of `key` as `parse` reads it. An error names the line and the key.
    fn get<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        let Some((line, value)) = self.values.get(key) else {
            return Ok(None);
        };
        let parsed = text::require_decoded(value)
            .map_err(anyhow::Error::msg)
            .and_then(parse);
        parsed
            .map(Some)
            .with_context(|| format!("{}, line {line}, {key}", self.path.display()))
    }

    fn number<N: FromStr + PartialOrd + Display>(
        &self,
        key: &str,
        range: RangeInclusive<N>,
    ) -> Result<Option<N>> {
        self.get(key, |value| {
            let number = value.parse().ok().filter(|number| range.contains(number));
            number.with_context(|| {
                format!(
                    "{value:?} is not a plain number from {} to {}",
                    range.start(),
                    range.end()
                )
            })
        })
    }

    /// These files are often named by a path on another machine, so we also look beside this one.
    fn locate(&self, name: &str) -> Result<PathBuf> {
        let (directory, file) = (
            self.path.parent().unwrap_or(&self.path),
            name.rsplit(['/', '\\']).next().unwrap_or(name),
        );
        let places = [
            directory.join(name),
            name.into(),
            directory.join(file),
            directory.join("../workload").join(file),
        ];
        places
            .into_iter()
            .find(|place| place.is_file())
            .with_context(|| format!("there is no file {name:?}, nor a {file:?} beside this one"))
    }

    pub(super) fn mix(&self) -> Result<Option<String>> {
        self.get("workload_transition_table", |name| {
            Ok(self.locate(name)?.to_string_lossy().into_owned())
        })
    }

    pub(super) fn url(&self) -> Result<Option<String>> {
        let port = self.number("httpd_port", 1..=u16::MAX)?.unwrap_or(80);
        self.get("httpd_hostname", |host| {
            let url = format!("http://{host}:{port}");
            ensure!(
                client::authority(&url).is_ok(),
                "{host:?} is not a host's name or address"
            );
            Ok(url)
        })
    }

    pub(super) fn users(&self) -> Result<Option<u32>> {
        self.number("database_number_of_users", 1..=1_000_000_000)
    }

    /// The lines of the file that `key` names. If it is not to be found, the stock list stands.
    fn list(&self, key: &str, name_of: fn(&str) -> &str) -> Result<Option<Vec<String>>> {
        let list = self.get(key, |name| {
            let Ok(path) = self
                .locate(name)
                .inspect_err(|error| tracing::warn!("{key}: {error}; using the stock list"))
            else {
                return Ok(None);
            };
            let text = text::read(&path, MAX_FILE_BYTES)?;
            let lines = text.lines().filter(|line| !line.trim().is_empty());
            let names = lines
                .map(|line| text::require_decoded(name_of(line)).map(str::to_owned))
                .collect::<Result<Vec<_>, _>>();
            let names = names.map_err(anyhow::Error::msg)?;
            ensure!(!names.is_empty(), "{} is empty", path.display());
            Ok(Some(names))
        });
        Ok(list?.flatten())
    }

    fn paths(&self, workload: &mut Workload) -> Result<()> {
        let version = self.get("httpd_use_version", |version| {
            match &*version.to_lowercase() {
                "servlets" => Ok((
                    "servlets",
                    "/Servlet_HTML",
                    "/servlet",
                    "edu.rice.rubis.servlets.",
                    "",
                )),
                "php" => Ok(("php", "/PHP", "/PHP", "", ".php")),
                "ejb" => Ok((
                    "ejb",
                    "/EJB_HTML",
                    "/servlet",
                    "edu.rice.rubis.beans.servlets.",
                    "",
                )),
                _ => bail!("{version:?} is not Servlets, PHP or EJB"),
            }
        })?;
        let Some((version, html, scripts, prefix, suffix)) = version else {
            return Ok(());
        };
        let directory = |kind: &str, stock: &str| {
            let given = self.get(&format!("{version}_{kind}_path"), |path| {
                ensure!(
                    path.is_empty() || path.starts_with('/') && path.parse::<http::Uri>().is_ok(),
                    "{path:?} is not a path such as {stock}"
                );
                Ok(path.trim_end_matches('/').to_owned())
            });
            given.map(|given| given.unwrap_or(stock.to_owned()))
        };
        let (html, scripts) = (directory("html", html)?, directory("script", scripts)?);
        workload.paths = State::ALL.map(|state| match state.target() {
            file if state.is_static() => format!("{html}/{file}"),
            script => format!("{scripts}/{prefix}{script}{suffix}"),
        });
        Ok(())
    }

    /// Sets what the file has keys for.
    pub(super) fn apply(&self, workload: &mut Workload, session: &mut Session) -> Result<()> {
        fn set<T>(setting: &mut T, value: Option<T>) {
            value.into_iter().for_each(|value| *setting = value);
        }
        let time = |key: &str, least| {
            Ok::<_, anyhow::Error>(
                self.number(key, least..=MAX_MILLISECONDS)?
                    .map(Duration::from_millis),
            )
        };
        let share = |key: &str| {
            Ok::<_, anyhow::Error>(
                self.number(key, 0.0..=100.0)?
                    .map(|percent: f64| percent / 100.0),
            )
        };
        self.paths(workload)?;
        set(
            &mut session.clients,
            self.number("workload_number_of_clients_per_node", 1..=MAX_CLIENTS)?,
        );
        set(
            &mut session.duration,
            time("workload_session_run_time_in_ms", 1)?,
        );
        for (Ramp { length, slowdown }, name) in [
            (&mut session.ramp_up, "up"),
            (&mut session.ramp_down, "down"),
        ] {
            set(
                length,
                time(&format!("workload_{name}_ramp_time_in_ms"), 0)?,
            );
            // The original drops the fraction.
            set(
                slowdown,
                self.number(
                    &format!("workload_{name}_ramp_slowdown_factor"),
                    0.0..=1000.0,
                )?
                .map(f64::trunc),
            );
        }
        let think_time = self.get("workload_use_tpcw_think_time", |choice| {
            match &*choice.to_lowercase() {
                "yes" | "true" => Ok(ThinkTime::TPC_W),
                "no" | "false" => Ok(ThinkTime::Table),
                _ => bail!("{choice:?} is not yes or no"),
            }
        });
        set(&mut workload.think_time, think_time?);
        set(
            &mut workload.max_session_requests,
            self.number("workload_maximum_number_of_transitions", 1..=u32::MAX)?,
        );
        set(
            &mut workload.page_size,
            self.number("workload_number_of_items_per_page", 1..=100_000)?,
        );
        set(
            &mut workload.items,
            self.number("database_number_of_old_items", 0..=1_000_000_000)?,
        );
        set(
            &mut workload.regions,
            self.list("database_regions_file", |line| line)?,
        );
        set(
            &mut workload.categories,
            self.list("database_categories_file", |line| {
                line.rsplit_once('(').map_or(line, |(name, _)| name)
            })?,
        );
        set(
            &mut workload.new_items.single,
            share("database_percentage_of_unique_items")?,
        );
        set(
            &mut workload.new_items.with_reserve,
            share("database_percentage_of_items_with_reserve_price")?,
        );
        set(
            &mut workload.new_items.with_buy_now,
            share("database_percentage_of_buy_now_items")?,
        );
        set(
            &mut workload.new_items.max_quantity,
            self.number("database_max_quantity_for_multiple_items", 1..=1_000_000)?,
        );
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn applied(text: &str) -> Result<(Properties, Workload, Session)> {
        let directory = tempfile::tempdir()?;
        std::fs::write(directory.path().join("rubis.properties"), text)?;
        std::fs::write(
            directory.path().join("regions.txt"),
            "North \r\n\r\nSouth\r\n",
        )?;
        let properties = Properties::read(&directory.path().join("rubis.properties"))?;
        let (mut workload, mut session) = (Workload::stock("browsing"), Session::default());
        properties.apply(&mut workload, &mut session)?;
        Ok((properties, workload, session))
    }

    #[test]
    fn the_originals_keys_are_taken() {
        let (properties, workload, session) = applied(
            "\u{feff}# A comment\r\nhttpd_hostname = web \r\nhttpd_port: 81\r\nhttpd_use_version = PHP\r\nphp_script_path = /rubis/\r\n\
            workload_number_of_clients_per_node = 240\nworkload_up_ramp_slowdown_factor = 2.9\nworkload_use_tpcw_think_time = no\n\
            workload_session_run_time_in_ms = 300000\nmonitoring_program = sar\ndatabase_regions_file = /elsewhere/regions.txt",
        )
        .unwrap();
        assert_eq!(properties.url().unwrap().as_deref(), Some("http://web:81"));
        assert_eq!(
            [State::Home, State::ViewItem].map(|state| &*workload.paths[state as usize]),
            ["/PHP/index.html", "/rubis/ViewItem.php"]
        );
        assert_eq!(
            (
                session.clients,
                session.duration.as_secs(),
                session.ramp_up.slowdown
            ),
            (240, 300, 2.0)
        );
        assert_eq!(
            (workload.think_time, workload.regions),
            (
                ThinkTime::Table,
                vec!["North ".to_owned(), "South".to_owned()]
            )
        );
    }

    #[test]
    fn a_bad_value_is_named_by_line_and_key() {
        let error = format!(
            "{:#}",
            applied("httpd_port = 80\nworkload_session_run_time_in_ms = 300.000")
                .err()
                .unwrap()
        );
        assert!(
            error.contains(
                "line 2, workload_session_run_time_in_ms: \"300.000\" is not a plain number"
            ),
            "{error}"
        );
        for host in ["", "our web", "http://web"] {
            let error = applied(&format!("httpd_hostname = {host}"))
                .unwrap()
                .0
                .url()
                .unwrap_err();
            assert!(
                format!("{error:#}").contains(&format!("line 1, httpd_hostname: {host:?} is not"))
            );
        }
    }
}
