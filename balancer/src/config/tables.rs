//! The file's tables in which every key has a default: `[timeouts]`, `[limits]`, `[routing]` and
//! `[cache]`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use super::values::{Parsed, Size, duration, number, timeout};
use crate::policy::ward::Plan;
use crate::policy::{Tuning, ZoneHandover};

/// Defines a struct and its `Default` together, so that each key stands beside its default.
macro_rules! table {
    (
        $name:ident {
            $(
                $(#[$attribute:meta])*
                $key:ident: $key_type:ty = $default:expr,
            )*
        }
    ) => {
        #[derive(Clone, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub(crate) struct $name {
            $(
                $(#[$attribute])*
                pub(crate) $key: $key_type,
            )*
        }

        impl Default for $name {
            fn default() -> Self {
                Self {
                    $($key: $default,)*
                }
            }
        }
    };
}

pub(super) use table;

table!(Timeouts {
    /// How long a client may take to send a whole head, or to finish a TLS handshake.
    #[serde(deserialize_with = "timeout")]
    header: Duration = Duration::from_secs(10),

    /// How long a client may take to send or to accept more of a body.
    #[serde(deserialize_with = "timeout")]
    body: Duration = Duration::from_secs(30),

    /// How long connecting to a server may take.
    #[serde(deserialize_with = "timeout")]
    connect: Duration = Duration::from_secs(2),

    /// How much longer than `connect` a request may wait for a free connection to a server.
    #[serde(deserialize_with = "timeout")]
    queue: Duration = Duration::from_secs(2),

    /// How long a server may take to send more of a response.
    #[serde(deserialize_with = "timeout")]
    response: Duration = Duration::from_secs(60),

    /// How long a client's connection stays open without a request.
    #[serde(deserialize_with = "timeout")]
    idle: Duration = Duration::from_secs(75),

    /// How long a connection to a server is kept without a request. If the server closes it first,
    /// it may do so just as a request is sent. gunicorn closes its own after 2 s.
    #[serde(deserialize_with = "timeout")]
    server_idle: Duration = Duration::from_secs(1),

    /// How long a WebSocket may be silent.
    #[serde(deserialize_with = "timeout")]
    tunnel: Duration = Duration::from_secs(3600),

    /// How long the requests in progress may take to end when the balancer stops.
    #[serde(deserialize_with = "duration")]
    shutdown: Duration = Duration::from_secs(30),
});

table!(Limits {
    /// The most connections from clients.
    #[serde(deserialize_with = "number::<_, 1, 10_000_000>")]
    connections: u32 = 15_000,

    /// The most requests that are at a server or wait for a connection to one.
    #[serde(deserialize_with = "number::<_, 1, 10_000_000>")]
    requests: u32 = 3072,

    /// The most connections from each thread to each server.
    #[serde(deserialize_with = "number::<_, 1, 65_000>")]
    server_connections: u32 = 1024,

    /// The size of the longest target of a request.
    target_size: Size<256, 65_000> = Size(32 << 10),

    /// The size of all of a request's headers together.
    header_size: Size<1024, { 1 << 20 }> = Size(32 << 10),

    /// The most servers that are tried for one request.
    #[serde(deserialize_with = "number::<_, 1, 16>")]
    attempts: u32 = 4,

    /// The part of all requests that may be retried, in the long run.
    #[serde(deserialize_with = "number::<_, 0, 100>")]
    retry_percent: u32 = 20,

    /// How many retries may be made beyond that part.
    #[serde(deserialize_with = "number::<_, 0, 1_000_000>")]
    retry_burst: u32 = 2000,
});

// `Tuning` says what these keys mean, and has their defaults.
table!(Routing {
    #[serde(deserialize_with = "number::<_, 0, 100>")]
    threshold_max: u32 = Tuning::default().threshold_max as u32,

    #[serde(deserialize_with = "number::<_, 0, 100>")]
    threshold_min: u32 = Tuning::default().threshold_min as u32,

    #[serde(deserialize_with = "duration")]
    hold: Duration = Tuning::default().hold,

    directory_size: Size<4096, { 4 << 30 }> = Size(Tuning::default().directory_bytes),

    #[serde(deserialize_with = "timeout")]
    directory_age: Duration = Tuning::default().directory_age,

    #[serde(deserialize_with = "number::<_, 0, 101>")]
    valve_t1: u32 = Tuning::default().valve_t1 as u32,

    /// No load reaches 101, so with that value no server ever counts as overloaded.
    #[serde(deserialize_with = "number::<_, 0, 101>")]
    valve_t2: u32 = Tuning::default().valve_t2 as u32,

    zone_handover: ZoneHandover = ZoneHandover::default(),

    /// The path of the WARD plan.
    ward_plan: Option<Parsed<PathBuf>> = None,

    /// This is no key of the file. It is the plan that was read from `ward_plan`.
    #[serde(skip)]
    plan: Arc<Plan> = Arc::default(),
});

impl Routing {
    pub(crate) fn tuning(&self) -> Tuning {
        Tuning {
            threshold_max: self.threshold_max as f32,
            threshold_min: self.threshold_min as f32,
            hold: self.hold,
            directory_bytes: self.directory_size.0,
            directory_age: self.directory_age,
            valve_t1: self.valve_t1 as f32,
            valve_t2: self.valve_t2 as f32,
            zone_handover: self.zone_handover,
            ward_plan: self.plan.clone(),
            ..Tuning::default()
        }
    }
}

/// The table `[cache]`: the sizes that members would report, for a pool of backends.
#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CacheSizes {
    /// The size of each server's cache.
    pub(crate) size: Option<Size>,
    /// The size of each whole class.
    pub(crate) classes: BTreeMap<Parsed<String>, Size>,
}
