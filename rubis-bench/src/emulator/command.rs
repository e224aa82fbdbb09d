//! `calb emulate`.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use calb_appserver::seed::Scale;
use calb_support::{errln, outln};
use calb_wire::client::authority;
use serde_json::json;

use super::properties::Properties;
use super::workload::{ThinkTime, WorkloadFlags};
use super::{Emulator, survey};
use crate::flags;
use crate::report::{self, progress::Progress};
use crate::results::{Results, Run};

/// The flags of `calb emulate`.
#[derive(Clone, clap::Args)]
pub struct EmulateOptions {
    /// The site, as http://HOST:PORT
    #[arg(long, required_unless_present = "properties")]
    url: Option<String>,
    #[command(flatten)]
    workload: WorkloadFlags,
    /// Users at the same time [default: 100]
    #[arg(long, value_name = "N", value_parser = flags::count(flags::MAX_CLIENTS))]
    clients: Option<u32>,
    /// The mean pause between pages, or `table` for the mix's own waits [default: 7s]
    #[arg(long, value_name = "DURATION")]
    think_time: Option<ThinkTime>,
    /// The measured time [default: 30s]
    #[arg(long, value_parser = flags::positive_duration)]
    duration: Option<Duration>,
    /// Unmeasured time before that, with twice the think time [default: 0s]
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    ramp_up: Option<Duration>,
    /// Unmeasured time after it, with three times the think time [default: 0s]
    #[arg(long, value_name = "DURATION", value_parser = flags::duration)]
    ramp_down: Option<Duration>,
    /// Send what the original Java client sends: writes by GET, no cookies, ids from 0
    #[arg(long)]
    classic: bool,
    /// How many generated users the site has [default: ask the site]
    #[arg(long, value_name = "N", value_parser = flags::count(1_000_000_000))]
    users: Option<u32>,
    /// An original rubis.properties. Flags outrank it
    #[arg(long, value_name = "FILE")]
    properties: Option<PathBuf>,
    /// Where to write report.html, results.json and results.csv
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Print the settings that would be used, and send nothing
    #[arg(long)]
    check: bool,
}

pub(super) struct Ramp {
    pub(super) length: Duration,
    /// The factor on think time.
    pub(super) slowdown: f64,
}

pub(super) struct Session {
    pub(super) clients: u32,
    pub(super) ramp_up: Ramp,
    pub(super) duration: Duration,
    pub(super) ramp_down: Ramp,
}

impl Default for Session {
    fn default() -> Self {
        let ramp = |slowdown| Ramp {
            length: Duration::ZERO,
            slowdown,
        };
        Self {
            clients: 100,
            ramp_up: ramp(2.0),
            duration: Duration::from_secs(30),
            ramp_down: ramp(3.0),
        }
    }
}

/// Runs emulated users against any RUBiS site, and prints what they saw.
pub async fn emulate(mut options: EmulateOptions) -> Result<()> {
    let properties = options
        .properties
        .as_deref()
        .map(Properties::read)
        .transpose()?;
    if let Some(properties) = &properties {
        options.url = options
            .url
            .map_or_else(|| properties.url(), |url| Ok(Some(url)))?;
        options.workload.mix = options
            .workload
            .mix
            .map_or_else(|| properties.mix(), |mix| Ok(Some(mix)))?;
        options.users = options
            .users
            .map_or_else(|| properties.users(), |users| Ok(Some(users)))?;
    }
    let (mut workload, mut session) = (
        options.workload.workload(Scale::Thesis, ThinkTime::TPC_W)?,
        Session::default(),
    );
    properties
        .iter()
        .try_for_each(|properties| properties.apply(&mut workload, &mut session))?;
    workload.is_classic = options.classic;
    workload.think_time = options.think_time.unwrap_or(workload.think_time);
    workload.users = options.users.unwrap_or(workload.users);
    session.clients = options.clients.unwrap_or(session.clients);
    session.duration = options.duration.unwrap_or(session.duration);
    session.ramp_up.length = options.ramp_up.unwrap_or(session.ramp_up.length);
    session.ramp_down.length = options.ramp_down.unwrap_or(session.ramp_down.length);
    let url = options
        .url
        .context("give --url, or httpd_hostname in the properties")?;
    let site: Arc<str> = authority(&url).map_err(anyhow::Error::msg)?.into();

    let text = |duration| humantime::format_duration(duration).to_string();
    let settings = json!({
        "command": "emulate", "url": format!("http://{site}"), "mix": options.workload.mix_name(), "classic": options.classic,
        "clients": session.clients, "think_time": workload.think_time.to_string(), "duration": text(session.duration),
        "ramp_up": text(session.ramp_up.length), "ramp_down": text(session.ramp_down.length), "users": options.users,
        "page_size": workload.page_size, "seed": workload.seed, "skew": workload.skew, "flash_crowd": workload.flash_crowd,
    });
    if options.check {
        outln!("{settings:#}\n{}", workload.mix.describe());
        return Ok(());
    }
    options
        .out
        .iter()
        .try_for_each(|directory| report::prepare(directory))?;
    calb_support::descriptors::raise_limit();
    survey(&site, &mut workload, options.users.is_none()).await?;

    let emulator = Emulator::start(
        &Arc::new(workload),
        &[site],
        session.clients,
        0,
        session.ramp_up.slowdown,
    );
    let run = Run {
        policy: "site".into(),
        round: 1,
        ..measure(&emulator, &session).await
    };
    if run.requests == 0 {
        errln!(
            "No request ended within the run. Give a longer --duration, or a shorter --think-time."
        );
    }
    let results = Results::new(settings, vec![run]);
    outln!("{}", report::text::by_type(&results.runs[0]).trim_end());
    options
        .out
        .iter()
        .try_for_each(|directory| report::write(&results, directory))?;
    report::announce(&results, options.out.as_deref())
}

async fn measure(emulator: &Emulator, session: &Session) -> Run {
    let (progress, lengths) = (
        Progress::new(3),
        [
            session.ramp_up.length,
            session.duration,
            session.ramp_down.length,
        ],
    );
    let phase = async |position: usize, name: &str, next_slowdown: f64| {
        let began = Instant::now();
        progress.show(position, name);
        tokio::time::sleep(lengths[position]).await;
        let mut pause = emulator.pause().await;
        *pause.slowdown = next_slowdown;
        pause.tally.into_run(session.clients, began.elapsed())
    };
    phase(0, "ramping up", 1.0).await;
    let run = phase(1, "measuring", session.ramp_down.slowdown).await;
    phase(2, "ramping down", 1.0).await;
    run
}
