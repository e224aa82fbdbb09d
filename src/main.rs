//! The `calb` command: it parses arguments and calls a crate.

mod arguments;

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use calb_support::errln;
use clap::{CommandFactory, Parser};
use tokio::runtime::{self, Runtime};
use tracing_subscriber::EnvFilter;

use crate::arguments::{Arguments, Command, LogFormat};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// What is logged unless `RUST_LOG` says otherwise.
const DEFAULT_LOG_FILTER: &str = "info,sqlx=error";

fn main() -> ExitCode {
    let arguments = Arguments::parse();
    start_logging(arguments.log_format);
    match run_to_end(arguments.command) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            errln!("error: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn start_logging(format: LogFormat) {
    let filter =
        EnvFilter::try_from_default_env().unwrap_or_else(|_| EnvFilter::new(DEFAULT_LOG_FILTER));
    // Reporting a failed write would panic if the reader of stderr has left.
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match format {
        LogFormat::Text => logs.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => logs.json().init(),
    }
}

fn run_to_end(command: Command) -> anyhow::Result<()> {
    let runtime = build_runtime(threads_for(&command))?;
    runtime.block_on(run(command))
}

fn threads_for(command: &Command) -> usize {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    match command {
        Command::Appserver { threads, .. } => threads.map_or(cores, usize::from),
        // The emulator must leave cores for the servers that it measures.
        Command::Compare(_) | Command::Emulate(_) => cores.div_ceil(2),
        // This includes the balancer, whose proxy starts threads of its own.
        _ => 1,
    }
}

fn build_runtime(threads: usize) -> io::Result<Runtime> {
    let mut builder = if threads == 1 {
        runtime::Builder::new_current_thread()
    } else {
        runtime::Builder::new_multi_thread()
    };
    builder.worker_threads(threads).enable_all().build()
}

async fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Compare(options) => calb_rubis_bench::compare(options).await,
        Command::Up(options) => calb_rubis_bench::up(options).await,
        Command::Balancer(options) => calb_balancer::run(options).await,
        Command::Appserver { options, .. } => calb_appserver::run(options).await,
        Command::Seed(options) => {
            let summary = calb_appserver::run_seed(options).await?;
            errln!("{summary}");
            Ok(())
        }
        Command::Emulate(options) => calb_rubis_bench::emulate(options).await,
        Command::Plan(options) => calb_rubis_bench::plan(options).await,
        Command::Simulate(options) => calb_rubis_bench::simulate(options).await,
        Command::WardPlan(options) => calb_rubis_bench::ward_plan(options),
        Command::Report(options) => calb_rubis_bench::report(options),
        Command::Completions { shell } => print_completions(shell),
    }
}

fn print_completions(shell: clap_complete::Shell) -> anyhow::Result<()> {
    // clap panics if it cannot write, so the script goes to memory first.
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Arguments::command(), "calb", &mut script);
    io::stdout().write_all(&script)?;
    Ok(())
}
