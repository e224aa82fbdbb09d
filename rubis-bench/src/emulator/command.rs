//! `calb emulate`: runs emulated users against a site, and reports what they saw.

use std::path::PathBuf;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail};
use calb_appserver::seed::Scale;
use calb_support::command::CommandFuture;
use calb_support::{errln, outln};
use calb_wire::client::authority;
use serde_json::{Value, json};

use super::clients::{Emulator, Ending};
use super::period::{Length, Pace, Period};
use super::properties::Properties;
use super::schedule::{Ramp, Schedule};
use super::survey::{survey, survey_users};
use super::workload::{ThinkTime, Workload, WorkloadFlags};
use crate::report::{self, Folder, progress_bar};
use crate::results::{Results, Run};
use crate::{flags, stack};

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
    /// Requests per second on a fixed schedule, in place of think time. A response time counts from
    /// when its request was due
    #[arg(
        long,
        value_name = "N",
        value_parser = flags::count(flags::MAX_RATE),
        conflicts_with = "think_time"
    )]
    rate: Option<u32>,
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

/// Runs emulated users against any RUBiS site, and prints what they saw.
pub fn emulate(options: EmulateOptions) -> CommandFuture<Result<()>> {
    Box::pin(run(options))
}

async fn run(mut options: EmulateOptions) -> Result<()> {
    let mut setup = options.resolve()?;
    let mut settings = options.describe(&setup);
    if options.check {
        outln!("{settings:#}\n{}", setup.workload.mix.describe());
        return Ok(());
    }
    settings["mix_steps"] = setup.workload.mix.to_json();

    let mut folder = options.out.as_deref().map(Folder::prepare).transpose()?;
    // The usual limit of 1024 open files is too low for many clients.
    _ = rlimit::increase_nofile_limit(u64::MAX);
    survey(&setup.site, &mut setup.workload).await?;
    survey_users(&setup.site, &mut setup.workload, options.users).await?;
    if let Some(users) = options.users {
        settings["users"] = users.min(setup.workload.users).into();
    }

    let schedule = setup.schedule;
    let workload = Arc::new(setup.workload);
    let mut emulator = Emulator::new(&workload, &[setup.site], schedule.clients, 0);
    let (measured, ending) = match measure(&mut emulator, &schedule, options.rate).await? {
        Ending::Whole(run) => (run, Ok(())),
        Ending::Stopped(run) if run.requests == 0 => bail!("interrupted"),
        Ending::Stopped(run) => (run, Err(anyhow!("interrupted"))),
    };
    if measured.requests == 0 {
        errln!(
            "No request ended within the run. Give a longer --duration, or a shorter --think-time."
        );
    }

    let run = Run {
        policy: "site".into(),
        round: 1,
        ..measured
    };
    let results = Results::new(settings, vec![run]);
    report::deliver(results, ending, report::text::by_type, folder.as_mut())
}

/// All that a run needs to know.
struct Setup {
    /// The site as `host:port`.
    site: Arc<str>,
    workload: Workload,
    schedule: Schedule,
}

impl EmulateOptions {
    /// Starts from the stock settings, then applies the properties, and then the flags.
    fn resolve(&mut self) -> Result<Setup> {
        let properties = match &self.properties {
            Some(path) => Some(Properties::read(path)?),
            None => None,
        };
        if let Some(properties) = &properties {
            self.fill_missing_flags(properties)?;
        }

        let mut workload = self.workload.workload(Scale::Thesis, ThinkTime::TPC_W)?;
        let mut schedule = Schedule::default();
        if let Some(properties) = &properties {
            properties.apply(&mut workload, &mut schedule)?;
        }
        self.apply(&mut workload, &mut schedule);

        let url = self.url.as_deref();
        let url = url.context("give --url, or httpd_hostname in the properties")?;
        let site = authority(url).map_err(anyhow::Error::msg)?;
        Ok(Setup {
            site: site.into(),
            workload,
            schedule,
        })
    }

    /// These keys are read only if their flag is missing. So a flag can stand in for a bad value,
    /// such as a table that is on another machine.
    fn fill_missing_flags(&mut self, properties: &Properties) -> Result<()> {
        if self.url.is_none() {
            self.url = properties.url()?;
        }
        if self.workload.mix.is_none() {
            self.workload.mix = properties.mix()?;
        }
        if self.users.is_none() {
            self.users = properties.users()?;
        }
        Ok(())
    }

    fn apply(&self, workload: &mut Workload, schedule: &mut Schedule) {
        workload.is_classic = self.classic;
        workload.think_time = self.think_time.unwrap_or(workload.think_time);
        workload.users = self.users.unwrap_or(workload.users);

        schedule.clients = self.clients.unwrap_or(schedule.clients);
        schedule.duration = self.duration.unwrap_or(schedule.duration);
        schedule.ramp_up.length = self.ramp_up.unwrap_or(schedule.ramp_up.length);
        schedule.ramp_down.length = self.ramp_down.unwrap_or(schedule.ramp_down.length);
    }

    /// The settings, as `--check` prints them and `results.json` stores them.
    fn describe(&self, setup: &Setup) -> Value {
        let Setup {
            site,
            workload,
            schedule,
        } = setup;
        let in_words = |duration| humantime::format_duration(duration).to_string();
        json!({
            "command": "emulate",
            "rate": self.rate,
            "deep_links": workload.deep_links,
            "url": format!("http://{site}"),
            "mix": self.workload.mix_name(),
            "classic": self.classic,
            "clients": schedule.clients,
            "think_time": workload.think_time.to_string(),
            "duration": in_words(schedule.duration),
            "ramp_up": in_words(schedule.ramp_up.length),
            "ramp_down": in_words(schedule.ramp_down.length),
            "users": self.users,
            "page_size": workload.page_size,
            "seed": workload.seed,
            "skew": workload.skew,
            "flash_crowd": workload.flash_crowd,
        })
    }
}

/// Takes the clients through the three phases, and returns what they saw in the measured one.
/// Ctrl-C ends it in any phase.
async fn measure(
    emulator: &mut Emulator,
    schedule: &Schedule,
    rate: Option<u32>,
) -> Result<Ending> {
    let mut interrupted = pin!(stack::interruption()?);
    let progress = progress_bar(3);

    progress.set_message("ramping up");
    let ramp_up = ramp_period(&schedule.ramp_up, rate);
    if let Ending::Stopped(_) = emulator.run_until(ramp_up, &mut interrupted).await? {
        bail!("interrupted");
    }

    progress.inc(1);
    progress.set_message("measuring");
    let window = Period {
        length: Length::Time(schedule.duration),
        pace: Pace::at(rate),
    };
    let measured = emulator.run_until(window, &mut interrupted).await?;

    if let Ending::Whole(_) = measured {
        progress.inc(1);
        progress.set_message("ramping down");
        let ramp_down = ramp_period(&schedule.ramp_down, rate);
        emulator.run_until(ramp_down, &mut interrupted).await?;
    }
    Ok(measured)
}

/// A ramp slows an open loop down by the same factor as it would the think time.
fn ramp_period(ramp: &Ramp, rate: Option<u32>) -> Period {
    let pace = match rate {
        Some(rate) => Pace::Rate((f64::from(rate) / ramp.slowdown.max(1.0)).ceil() as u32),
        None => Pace::Think(ramp.slowdown),
    };
    Period {
        length: Length::Time(ramp.length),
        pace,
    }
}
