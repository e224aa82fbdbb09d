//! The commands and their flags. Each crate declares the flags of its own commands.

#[cfg(test)]
mod tests;

use clap::{Parser, Subcommand, ValueEnum};

/// A cache-aware load balancer, an entity cache for PostgreSQL, and the RUBiS benchmark that measures them
#[derive(Parser)]
#[command(
    version,
    after_help = "Example:\n  calb compare --scale tiny --rounds 1 --duration 3s"
)]
pub(crate) struct Arguments {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// How log lines are written to stderr. RUST_LOG chooses which
    #[arg(
        long,
        env = "CALB_LOG_FORMAT",
        global = true,
        default_value = "text",
        display_order = 100
    )]
    pub(crate) log_format: LogFormat,
}

#[derive(Clone, Copy, ValueEnum)]
pub(crate) enum LogFormat {
    Text,
    Json,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Start the three tiers and compare policies under RUBiS
    #[command(
        after_help = "Example:\n  calb compare --policies round-robin,lard,calb --servers 3 \
                      --cache-size 33% --out results"
    )]
    Compare(calb_rubis_bench::CompareOptions),

    /// Run the whole stack as local processes until interrupted
    #[command(after_help = "Example:\n  calb up --policy calb --servers 3 --scale small")]
    Up(calb_rubis_bench::UpOptions),

    /// Run the load balancer
    #[command(
        after_help = "Example:\n  calb balancer --listen 0.0.0.0:8080 --backend app1:3000 \
                      --backend app2:3000"
    )]
    Balancer(calb_balancer::Options),

    /// Run one RUBiS app server
    #[command(
        after_help = "Example:\n  calb appserver --database-url postgres://localhost/rubis \
                      --balancer http://127.0.0.1:8081"
    )]
    Appserver {
        #[command(flatten)]
        options: calb_appserver::Options,
        /// Threads that serve requests [default: one for each core]
        #[arg(long, env = "CALB_THREADS", value_name = "N")]
        #[arg(value_parser = clap::value_parser!(u16).range(1..=1024))]
        threads: Option<u16>,
    },

    /// Migrate a database and load the RUBiS data
    #[command(
        after_help = "Example:\n  calb seed --database-url postgres://localhost/rubis --scale thesis"
    )]
    Seed(calb_appserver::SeedOptions),

    /// Run emulated users against any RUBiS site
    #[command(
        after_help = "Example:\n  calb emulate --url http://127.0.0.1:8080 --mix bidding \
                      --clients 50 --think-time 100ms"
    )]
    Emulate(calb_rubis_bench::EmulateOptions),

    /// Show the transaction groups that the thesis's policy, calb-tables, forms
    #[command(after_help = "Example:\n  calb plan --scale thesis --servers 3 --cache-size 33%")]
    Plan(calb_rubis_bench::PlanOptions),

    /// Predict how policies do on your access log or the RUBiS mix, on up to 128 servers
    #[command(
        after_help = "Example:\n  calb simulate --log access.log.gz --servers 2,8,32 \
                      --cache-size 256MiB"
    )]
    Simulate(calb_rubis_bench::SimulateOptions),

    /// Make the plan for the ward policy from an access log
    #[command(
        after_help = "Example:\n  calb ward-plan --log access.log --members app-1,app-2,app-3 \
                      --cache-size 256MiB --out plan.csv"
    )]
    WardPlan(calb_rubis_bench::WardPlanOptions),

    /// Show stored results, alone or side by side, or write their report again
    #[command(after_help = "Example:\n  calb report before after --out side-by-side")]
    Report(calb_rubis_bench::ReportOptions),

    /// Print completions for a shell
    #[command(after_help = "Example:\n  calb completions bash >> ~/.bash_completion")]
    Completions { shell: clap_complete::Shell },
}
