//! The `calb` command: it parses arguments and calls a crate.

use std::io::IsTerminal;
use std::process::ExitCode;

use calb_support::errln;
use clap::{CommandFactory, Parser, Subcommand, ValueEnum};
use tracing_subscriber::EnvFilter;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// A cache-aware load balancer, an entity cache for PostgreSQL, and the RUBiS benchmark that measures them
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  calb compare --scale tiny --rounds 1 --duration 3s"
)]
struct Arguments {
    #[command(subcommand)]
    command: Command,
    /// How log lines are written to stderr. RUST_LOG chooses which
    #[arg(
        long,
        env = "CALB_LOG_FORMAT",
        global = true,
        default_value = "text",
        display_order = 100
    )]
    log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
enum Command {
    /// Start the three tiers and compare policies under RUBiS
    #[command(
        after_help = "Example:\n  calb compare --policies round-robin,lard,calb --servers 3 --cache-size 33% --out results"
    )]
    Compare(calb_rubis_bench::CompareOptions),
    /// Run the whole stack as local processes until interrupted
    #[command(after_help = "Example:\n  calb up --policy calb --servers 3 --scale small")]
    Up(calb_rubis_bench::UpOptions),
    /// Run the load balancer
    #[command(
        after_help = "Example:\n  calb balancer --listen 0.0.0.0:8080 --backend app1:3000 --backend app2:3000"
    )]
    Balancer(calb_balancer::Options),
    /// Run one RUBiS app server
    #[command(
        after_help = "Example:\n  calb appserver --database-url postgres://localhost/rubis --balancer http://127.0.0.1:8081"
    )]
    Appserver {
        #[command(flatten)]
        options: calb_appserver::Options,
        /// Threads that serve requests [default: one for each core]
        #[arg(long, env = "CALB_THREADS", value_name = "N", value_parser = clap::value_parser!(u16).range(1..=1024))]
        threads: Option<u16>,
    },
    /// Migrate a database and load the RUBiS data
    #[command(
        after_help = "Example:\n  calb seed --database-url postgres://localhost/rubis --scale thesis"
    )]
    Seed(calb_appserver::SeedOptions),
    /// Run emulated users against any RUBiS site
    #[command(
        after_help = "Example:\n  calb emulate --url http://127.0.0.1:8080 --mix bidding --clients 50 --think-time 100ms"
    )]
    Emulate(calb_rubis_bench::EmulateOptions),
    /// Show the transaction groups that CALB forms
    #[command(after_help = "Example:\n  calb plan --scale thesis --servers 3 --cache-size 33%")]
    Plan(calb_rubis_bench::PlanOptions),
    /// Predict how policies do on your access log or the RUBiS mix, on up to 128 servers
    #[command(
        after_help = "Example:\n  calb simulate --log access.log.gz --servers 2,8,32 --cache-size 256MiB"
    )]
    Simulate(calb_rubis_bench::SimulateOptions),
    /// Make the plan for the ward policy from an access log
    #[command(
        after_help = "Example:\n  calb ward-plan --log access.log --members app-1,app-2,app-3 --cache-size 256MiB --out plan.csv"
    )]
    WardPlan(calb_rubis_bench::WardPlanOptions),
    /// Show stored results, or write their report again
    #[command(after_help = "Example:\n  calb report results/results.json")]
    Report(calb_rubis_bench::ReportOptions),
    /// Print completions for a shell
    #[command(after_help = "Example:\n  calb completions bash >> ~/.bash_completion")]
    Completions { shell: clap_complete::Shell },
}

impl Command {
    /// The balancer's proxy has threads of its own, and the emulator must leave cores for the rest.
    fn threads(&self) -> usize {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        match self {
            Self::Appserver { threads, .. } => threads.map_or(cores, usize::from),
            Self::Compare(_) | Self::Emulate(_) => cores.div_ceil(2),
            _ => 1,
        }
    }

    async fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Compare(options) => calb_rubis_bench::compare(options).await,
            Self::Up(options) => calb_rubis_bench::up(options).await,
            Self::Balancer(options) => calb_balancer::run(options).await,
            Self::Appserver { options, .. } => calb_appserver::run(options).await,
            Self::Seed(options) => calb_appserver::run_seed(options)
                .await
                .map(|line| errln!("{line}")),
            Self::Emulate(options) => calb_rubis_bench::emulate(options).await,
            Self::Plan(options) => calb_rubis_bench::plan(options).await,
            Self::Simulate(options) => calb_rubis_bench::simulate(options).await,
            Self::WardPlan(options) => calb_rubis_bench::ward_plan(options),
            Self::Report(options) => calb_rubis_bench::report(options),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut Arguments::command(), "calb", &mut script);
                Ok(std::io::Write::write_all(&mut std::io::stdout(), &script)?)
            }
        }
    }
}

fn main() -> ExitCode {
    let Arguments {
        command,
        log_format,
    } = Arguments::parse();
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new("info,sqlx=error"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(std::io::stderr)
        .log_internal_errors(false);
    match log_format {
        LogFormat::Text => logs.with_ansi(std::io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().init(),
    }

    let mut runtime = match command.threads() {
        1 => tokio::runtime::Builder::new_current_thread(),
        _ => tokio::runtime::Builder::new_multi_thread(),
    };
    let runtime = runtime
        .worker_threads(command.threads())
        .enable_all()
        .build();
    match runtime
        .map_err(anyhow::Error::from)
        .and_then(|runtime| runtime.block_on(command.run()))
    {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            errln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}
