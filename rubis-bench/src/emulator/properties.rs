//! Reads the original's `rubis.properties`.
//!
//! A value is checked only when it is asked for. So the keys for monitoring and remote clients are
//! passed over, whatever they hold.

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
use http::Uri;
use java_properties::{LineContent, PropertiesIter};

use super::schedule::{Ramp, Schedule};
use super::workload::{NewItems, ThinkTime, Workload};
use crate::flags::MAX_CLIENTS;
use crate::mix::MAX_FILE_BYTES;

/// 30 days, which is also the limit of the flags for times.
const MAX_MILLISECONDS: u64 = 30 * 86_400_000;

pub(super) struct Properties {
    path: PathBuf,
    /// By their keys in lower case.
    entries: HashMap<String, Entry>,
}

struct Entry {
    line: usize,
    value: String,
}

impl Properties {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Self::parse(path, &text::read(path, MAX_FILE_BYTES)?)
    }

    /// `path` names the file in errors, and is where the files that it names are looked for later.
    pub(super) fn parse(path: &Path, text: &str) -> Result<Self> {
        let mut entries = HashMap::new();
        for line in PropertiesIter::new_with_encoding(text.as_bytes(), encoding_rs::UTF_8) {
            let line = line.map_err(|error| anyhow!("{}: {error}", path.display()))?;
            let number = line.line_number();
            if let LineContent::KVPair(key, value) = line.consume_content() {
                let entry = Entry {
                    line: number,
                    value: value.trim().to_owned(),
                };
                entries.insert(key.to_lowercase(), entry);
            }
        }

        // Nearly any text is a valid properties file, so this is how a wrong file shows.
        let is_known = |key: &String| key.starts_with("httpd_") || key.starts_with("workload_");
        ensure!(
            entries.keys().any(is_known),
            "{} has none of the keys of a rubis.properties",
            path.display()
        );
        Ok(Self {
            path: path.to_owned(),
            entries,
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

    /// The path of the transition table.
    pub(super) fn mix(&self) -> Result<Option<String>> {
        let path = self.get("workload_transition_table", |name| self.locate(name))?;
        Ok(path.map(|path| path.to_string_lossy().into_owned()))
    }

    pub(super) fn users(&self) -> Result<Option<u32>> {
        self.number("database_number_of_users", 1..=1_000_000_000)
    }

    /// Sets all else that the file has a key for.
    pub(super) fn apply(&self, workload: &mut Workload, schedule: &mut Schedule) -> Result<()> {
        self.apply_paths(workload)?;
        self.apply_schedule(schedule)?;
        self.apply_sessions(workload)?;
        self.apply_data_set(workload)?;
        self.apply_new_items(&mut workload.new_items)
    }

    fn apply_paths(&self, workload: &mut Workload) -> Result<()> {
        let Some(version) = self.get("httpd_use_version", Version::from_name)? else {
            return Ok(());
        };
        let Version {
            name,
            script_prefix,
            script_suffix,
            ..
        } = version;
        let html = self.directory(&format!("{name}_html_path"), version.html_directory)?;
        let scripts = self.directory(&format!("{name}_script_path"), version.script_directory)?;

        workload.paths = State::ALL.map(|state| {
            let target = state.target();
            if state.is_static() {
                format!("{html}/{target}")
            } else {
                format!("{scripts}/{script_prefix}{target}{script_suffix}")
            }
        });
        Ok(())
    }

    fn apply_schedule(&self, schedule: &mut Schedule) -> Result<()> {
        let clients = self.number("workload_number_of_clients_per_node", 1..=MAX_CLIENTS)?;
        if let Some(clients) = clients {
            schedule.clients = clients;
        }
        if let Some(duration) = self.milliseconds("workload_session_run_time_in_ms", 1)? {
            schedule.duration = duration;
        }
        self.apply_ramp("up", &mut schedule.ramp_up)?;
        self.apply_ramp("down", &mut schedule.ramp_down)
    }

    fn apply_ramp(&self, direction: &str, ramp: &mut Ramp) -> Result<()> {
        let length_key = format!("workload_{direction}_ramp_time_in_ms");
        if let Some(length) = self.milliseconds(&length_key, 0)? {
            ramp.length = length;
        }
        let slowdown_key = format!("workload_{direction}_ramp_slowdown_factor");
        if let Some(slowdown) = self.number::<f64>(&slowdown_key, 0.0..=1000.0)? {
            // The original drops the fraction.
            ramp.slowdown = slowdown.trunc();
        }
        Ok(())
    }

    fn apply_sessions(&self, workload: &mut Workload) -> Result<()> {
        if let Some(think_time) = self.get("workload_use_tpcw_think_time", parse_think_time)? {
            workload.think_time = think_time;
        }
        if let Some(most) = self.number("workload_maximum_number_of_transitions", 1..=u32::MAX)? {
            workload.max_session_requests = most;
        }
        if let Some(size) = self.number("workload_number_of_items_per_page", 1..=100_000)? {
            workload.page_size = size;
        }
        Ok(())
    }

    fn apply_data_set(&self, workload: &mut Workload) -> Result<()> {
        if let Some(items) = self.number("database_number_of_old_items", 0..=1_000_000_000)? {
            workload.items = items;
        }
        if let Some(regions) = self.list("database_regions_file", |line| line)? {
            workload.regions = regions;
        }
        if let Some(categories) = self.list("database_categories_file", category_name)? {
            workload.categories = categories;
        }
        Ok(())
    }

    fn apply_new_items(&self, new_items: &mut NewItems) -> Result<()> {
        if let Some(share) = self.share("database_percentage_of_unique_items")? {
            new_items.single = share;
        }
        if let Some(share) = self.share("database_percentage_of_items_with_reserve_price")? {
            new_items.with_reserve = share;
        }
        if let Some(share) = self.share("database_percentage_of_buy_now_items")? {
            new_items.with_buy_now = share;
        }
        let quantity = self.number("database_max_quantity_for_multiple_items", 1..=1_000_000)?;
        if let Some(quantity) = quantity {
            new_items.max_quantity = quantity;
        }
        Ok(())
    }

    /// The value of `key` as `parse` reads it, or `None` if the file lacks the key. An error names
    /// the line and the key.
    fn get<T>(&self, key: &str, parse: impl FnOnce(&str) -> Result<T>) -> Result<Option<T>> {
        let Some(Entry { line, value }) = self.entries.get(key) else {
            return Ok(None);
        };
        let parsed = text::require_decoded(value)
            .map_err(anyhow::Error::msg)
            .and_then(parse)
            .with_context(|| format!("{}, line {line}, {key}", self.path.display()))?;
        Ok(Some(parsed))
    }

    fn number<N>(&self, key: &str, range: RangeInclusive<N>) -> Result<Option<N>>
    where
        N: FromStr + PartialOrd + Display,
    {
        self.get(key, |value| match value.parse() {
            Ok(number) if range.contains(&number) => Ok(number),
            _ => bail!(
                "{value:?} is not a plain number from {} to {}",
                range.start(),
                range.end()
            ),
        })
    }

    fn milliseconds(&self, key: &str, least: u64) -> Result<Option<Duration>> {
        let milliseconds = self.number(key, least..=MAX_MILLISECONDS)?;
        Ok(milliseconds.map(Duration::from_millis))
    }

    /// A percentage, as a share from 0 to 1.
    fn share(&self, key: &str) -> Result<Option<f64>> {
        let percent = self.number::<f64>(key, 0.0..=100.0)?;
        Ok(percent.map(|percent| percent / 100.0))
    }

    /// The site's directory that `key` gives, without a final slash, or else the `stock` one.
    fn directory(&self, key: &str, stock: &str) -> Result<String> {
        let given = self.get(key, |path| {
            let is_url_path = path.starts_with('/') && path.parse::<Uri>().is_ok();
            ensure!(
                path.is_empty() || is_url_path,
                "{path:?} is not a path such as {stock}"
            );
            Ok(path.trim_end_matches('/').to_owned())
        })?;
        Ok(given.unwrap_or_else(|| stock.to_owned()))
    }

    /// The names in the file that `key` gives. If there is no such file, this warns and returns
    /// `None`, so that the stock list stays in use.
    fn list(&self, key: &str, name_in: fn(&str) -> &str) -> Result<Option<Vec<String>>> {
        let list = self.get(key, |file| match self.locate(file) {
            Ok(path) => read_names(&path, name_in).map(Some),
            Err(error) => {
                tracing::warn!("{key}: {error}; using the stock list");
                Ok(None)
            }
        })?;
        Ok(list.flatten())
    }

    /// Finds a file that the properties name. Its path is often one on another machine, so we also
    /// look beside the properties, and in the original's `workload` directory next to theirs.
    fn locate(&self, name: &str) -> Result<PathBuf> {
        let directory = self.path.parent().unwrap_or(&self.path);
        let file = name.rsplit(['/', '\\']).next().unwrap_or(name);
        let places = [
            directory.join(name),
            PathBuf::from(name),
            directory.join(file),
            directory.join("../workload").join(file),
        ];
        places
            .into_iter()
            .find(|place| place.is_file())
            .with_context(|| format!("there is no file {name:?}, nor a {file:?} beside this one"))
    }
}

/// One of the original's implementations, and where it has its pages unless the file says
/// otherwise.
struct Version {
    /// What its keys begin with.
    name: &'static str,
    html_directory: &'static str,
    script_directory: &'static str,
    script_prefix: &'static str,
    script_suffix: &'static str,
}

impl Version {
    const SERVLETS: Self = Self {
        name: "servlets",
        html_directory: "/Servlet_HTML",
        script_directory: "/servlet",
        script_prefix: "edu.rice.rubis.servlets.",
        script_suffix: "",
    };
    const PHP: Self = Self {
        name: "php",
        html_directory: "/PHP",
        script_directory: "/PHP",
        script_prefix: "",
        script_suffix: ".php",
    };
    const EJB: Self = Self {
        name: "ejb",
        html_directory: "/EJB_HTML",
        script_directory: "/servlet",
        script_prefix: "edu.rice.rubis.beans.servlets.",
        script_suffix: "",
    };

    fn from_name(name: &str) -> Result<Self> {
        [Self::SERVLETS, Self::PHP, Self::EJB]
            .into_iter()
            .find(|version| version.name == name.to_lowercase())
            .with_context(|| format!("{name:?} is not Servlets, PHP or EJB"))
    }
}

fn parse_think_time(uses_tpc_w: &str) -> Result<ThinkTime> {
    match uses_tpc_w.to_lowercase().as_str() {
        "yes" | "true" => Ok(ThinkTime::TPC_W),
        "no" | "false" => Ok(ThinkTime::Table),
        _ => bail!("{uses_tpc_w:?} is not yes or no"),
    }
}

/// The name in each line of a file. Names are not trimmed, because the original sends them so.
fn read_names(path: &Path, name_in: fn(&str) -> &str) -> Result<Vec<String>> {
    let text = text::read(path, MAX_FILE_BYTES)?;
    let mut names = Vec::new();
    for line in text.lines().filter(|line| !line.trim().is_empty()) {
        let name = text::require_decoded(name_in(line)).map_err(anyhow::Error::msg)?;
        names.push(name.to_owned());
    }
    ensure!(!names.is_empty(), "{} is empty", path.display());
    Ok(names)
}

/// A category's line ends with its number of items, in parentheses.
fn category_name(line: &str) -> &str {
    line.rsplit_once('(').map_or(line, |(name, _)| name)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    struct Applied {
        properties: Properties,
        workload: Workload,
        schedule: Schedule,
    }

    /// Saves `text` beside a list of regions, reads it, and applies it to the stock settings.
    fn apply(text: &str) -> Result<Applied> {
        let directory = tempfile::tempdir()?;
        let path = directory.path().join("rubis.properties");
        let regions_path = directory.path().join("regions.txt");
        fs::write(&path, text)?;
        fs::write(regions_path, "North \r\n\r\nSouth\r\n")?;

        let properties = Properties::read(&path)?;
        let mut workload = Workload::stock("browsing");
        let mut schedule = Schedule::default();
        properties.apply(&mut workload, &mut schedule)?;
        Ok(Applied {
            properties,
            workload,
            schedule,
        })
    }

    #[test]
    fn the_originals_keys_are_taken() {
        let text = "\u{feff}# A comment\r\n\
            httpd_hostname = web \r\n\
            httpd_port: 81\r\n\
            httpd_use_version = PHP\r\n\
            php_script_path = /rubis/\r\n\
            workload_number_of_clients_per_node = 240\n\
            workload_up_ramp_slowdown_factor = 2.9\n\
            workload_use_tpcw_think_time = no\n\
            workload_session_run_time_in_ms = 300000\n\
            monitoring_program = sar\n\
            database_regions_file = /elsewhere/regions.txt";

        let Applied {
            properties,
            workload,
            schedule,
        } = apply(text).unwrap();

        assert_eq!(properties.url().unwrap().as_deref(), Some("http://web:81"));
        assert_eq!(workload.path(State::Home), "/PHP/index.html");
        assert_eq!(workload.path(State::ViewItem), "/rubis/ViewItem.php");
        assert_eq!(workload.think_time, ThinkTime::Table);
        assert_eq!(workload.regions, ["North ", "South"]);
        assert_eq!(schedule.clients, 240);
        assert_eq!(schedule.duration, Duration::from_secs(300));
        assert_eq!(schedule.ramp_up.slowdown, 2.0);
    }

    #[test]
    fn a_bad_value_is_named_by_line_and_key() {
        let text = "httpd_port = 80\nworkload_session_run_time_in_ms = 300.000";

        let error = format!("{:#}", apply(text).err().unwrap());

        let expected = "line 2, workload_session_run_time_in_ms: \"300.000\" is not a plain number";
        assert!(error.contains(expected), "{error}");
    }

    #[test]
    fn a_bad_host_is_named_by_line_and_key() {
        for host in ["", "our web", "http://web"] {
            let applied = apply(&format!("httpd_hostname = {host}")).unwrap();

            let error = format!("{:#}", applied.properties.url().unwrap_err());

            let expected = format!("line 1, httpd_hostname: {host:?} is not");
            assert!(error.contains(&expected), "{error}");
        }
    }
}
