//! `calb compare`: measures load balancing policies against each other under the same load.
//!
//! # The method
//!
//! A *contender* is a policy, with any cache settings of its own. Every contender gets the same
//! data, the same cache memory and the same emulated users, and starts with empty caches. During the
//! *warm-up* the caches fill. After it, a *run* measures the clients and all tiers over one short
//! *window*. Both are counted in requests, so a busy machine makes them longer but no different.
//!
//! One run says little, because the speed of a machine drifts. So the runs are repeated in
//! *rounds*, in each of which every contender answers the same users. The report compares
//! two contenders round by round (`report/ratio.rs`).
//!
//! A round should be over before the machine's speed has changed much. So all contenders are
//! started and warmed up once for each load, and then wait side by side for their turns. Each has a
//! database server of its own, which keeps one's polls and writes from being charged to another.
//! Where that cannot be done, they run one at a time, and each is warmed up anew in every round.
//!
//! Without think time, each limit on the database has users of its own. A user whom a slow database
//! holds up catches up in the next run, which would change the requests of a run without the limit.
//!
//! # The files
//!
//! In reading order, from the bottom up:
//!
//! - `contender`: a policy and its settings, parsed from a name such as `hash+lru`.
//! - `reading`: the counters of all tiers at one moment, and what is charged to which tier.
//! - `probe`: taking such a reading.
//! - `warm_up`: the steps of a warm-up, and when the hit rate counts as level.
//! - `live_contender`: a contender's running cluster and its clients, measured over a period.
//! - `experiment`: everything that is to be run, and the order of the turns.
//! - `options`: the flags, and the experiment that they describe.
//! - `short_runs`: the runs that are too short for a limited database.
//! - `countdown`: the estimate of the time that is left.
//! - `progress`: the bar, and the lines that say how far the comparison has got.
//! - `comparison`: taking contenders through the warm-up and the rounds, and recording the results.
//! - `ward_planning`: the plan for `ward`, from a run that stands in for the day before.
//! - `local`: all runs, on stacks of local processes.
//! - `cluster`: a cluster that is already running.
//! - `limit_check`: whether the user's command really limits that cluster's database.
//! - `running`: all runs, on that cluster.
//! - `command`: the command itself.

mod cluster;
mod command;
mod comparison;
mod contender;
mod countdown;
mod experiment;
mod limit_check;
mod live_contender;
mod local;
mod options;
mod probe;
mod progress;
mod reading;
mod running;
mod short_runs;
mod ward_planning;
mod warm_up;

pub use self::command::compare;
pub use self::options::CompareOptions;
