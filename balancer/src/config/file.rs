//! The TOML file. `docs/operating.md` describes every key.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use calb_wire::Classifier;
use calb_wire::TypeSpec;
use http::uri::PathAndQuery;
use serde::Deserialize;

use super::values::{HostPort, Network, Parsed, Size, UrlPath, duration, number, timeout};
use crate::policy::{PolicyKind, Tuning, ZoneHandover, ward};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) listen: Option<Parsed<SocketAddr>>,
    pub(crate) admin_listen: Option<Parsed<SocketAddr>>,
    pub(crate) policy: Parsed<PolicyKind>,
    pub(crate) local_member: Option<Parsed<String>>,
    /// 0 for one on each core.
    #[serde(deserialize_with = "number::<_, 0, 1024>")]
    pub(crate) threads: u32,
    pub(crate) trusted_proxies: Vec<Parsed<Network>>,
    pub(crate) access_log: Option<Parsed<PathBuf>>,
    pub(crate) backends: Vec<Backend>,
    pub(crate) types: Types,
    pub(crate) cache: CacheSizes,
    pub(crate) tls: Option<Tls>,
    pub(crate) timeouts: Timeouts,
    pub(crate) limits: Limits,
    pub(crate) health: Health,
    pub(crate) routing: Routing,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Backend {
    pub(crate) address: Parsed<HostPort>,
    #[serde(default = "one", deserialize_with = "number::<_, 1, 1000>")]
    pub(crate) weight: u32,
}

fn one() -> u32 {
    1
}

#[derive(Default, Deserialize)]
#[serde(try_from = "Vec<Declared>")]
pub(crate) struct Types(pub(crate) Vec<TypeSpec>);

/// A `TypeSpec`, but a misspelt key is an error, where the wire must pass over new ones.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Declared {
    name: Parsed<String>,
    #[serde(default)]
    routes: Vec<Parsed<String>>,
    #[serde(default)]
    methods: Vec<Parsed<http::Method>>,
    #[serde(default)]
    requires: Vec<Parsed<String>>,
    #[serde(default)]
    classes: Vec<Parsed<String>>,
    #[serde(default)]
    read_only: bool,
    main_entity: Option<DeclaredEntity>,
    #[serde(default)]
    key_parameters: Vec<Parsed<String>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct DeclaredEntity {
    class: Parsed<String>,
    parameter: Parsed<String>,
}

impl From<Declared> for TypeSpec {
    fn from(declared: Declared) -> Self {
        let texts =
            |list: Vec<Parsed<String>>| list.into_iter().map(|text| text.0).collect::<Vec<_>>();
        let methods = declared.methods.iter().map(|method| method.0.to_string());
        let main_entity = declared.main_entity.map(|main| calb_wire::MainEntity {
            class: main.class.0,
            parameter: main.parameter.0,
        });
        Self {
            name: declared.name.0,
            routes: texts(declared.routes),
            methods: methods.collect(),
            requires: texts(declared.requires),
            classes: texts(declared.classes),
            read_only: declared.read_only,
            main_entity,
            key_parameters: texts(declared.key_parameters),
        }
    }
}

impl TryFrom<Vec<Declared>> for Types {
    type Error = String;

    fn try_from(declared: Vec<Declared>) -> Result<Self, String> {
        let types: Vec<_> = declared.into_iter().map(TypeSpec::from).collect();
        Classifier::new(types.clone()).map(|_| Self(types))
    }
}

/// What members would report, for backends that are none.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct CacheSizes {
    pub(crate) size: Option<Size>,
    pub(crate) classes: BTreeMap<Parsed<String>, Size>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    /// Without it, the main listener speaks TLS.
    pub(crate) listen: Option<Parsed<SocketAddr>>,
    pub(crate) certificate: Parsed<PathBuf>,
    pub(crate) key: Parsed<PathBuf>,
}

/// A table whose keys all have defaults, each given once.
macro_rules! table {
    ($name:ident { $($(#[$attribute:meta])* $key:ident: $ty:ty = $default:expr,)* }) => {
        #[derive(Deserialize)]
        #[serde(default, deny_unknown_fields)]
        pub(crate) struct $name {
            $($(#[$attribute])* pub(crate) $key: $ty,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($key: $default,)* }
            }
        }
    };
}

table!(Timeouts {
    #[serde(deserialize_with = "timeout")]
    header: Duration = Duration::from_secs(10),
    #[serde(deserialize_with = "timeout")]
    body: Duration = Duration::from_secs(30),
    #[serde(deserialize_with = "timeout")]
    connect: Duration = Duration::from_secs(2),
    #[serde(deserialize_with = "timeout")]
    queue: Duration = Duration::from_secs(2),
    #[serde(deserialize_with = "timeout")]
    response: Duration = Duration::from_secs(60),
    #[serde(deserialize_with = "timeout")]
    idle: Duration = Duration::from_secs(75),
    /// Below the 5 s after which Apache and Node.js close theirs.
    #[serde(deserialize_with = "timeout")]
    server_idle: Duration = Duration::from_secs(3),
    #[serde(deserialize_with = "timeout")]
    tunnel: Duration = Duration::from_secs(3600),
    #[serde(deserialize_with = "duration")]
    shutdown: Duration = Duration::from_secs(30),
});

table!(Limits {
    #[serde(deserialize_with = "number::<_, 1, 10_000_000>")]
    connections: u32 = 15_000,
    #[serde(deserialize_with = "number::<_, 1, 10_000_000>")]
    requests: u32 = 3072,
    #[serde(deserialize_with = "number::<_, 1, 65_000>")]
    server_connections: u32 = 1024,
    target_size: Size<256, 65_000> = Size(32 << 10),
    header_size: Size<1024, { 1 << 20 }> = Size(32 << 10),
    #[serde(deserialize_with = "number::<_, 1, 16>")]
    attempts: u32 = 4,
    #[serde(deserialize_with = "number::<_, 0, 100>")]
    retry_percent: u32 = 20,
    #[serde(deserialize_with = "number::<_, 0, 1_000_000>")]
    retry_burst: u32 = 2000,
});

table!(Health {
    path: Parsed<UrlPath> = Parsed(UrlPath(PathAndQuery::from_static("/"))),
    #[serde(deserialize_with = "timeout")]
    interval: Duration = Duration::from_secs(1),
    #[serde(deserialize_with = "timeout")]
    timeout: Duration = Duration::from_secs(1),
    #[serde(deserialize_with = "number::<_, 1, 100>")]
    fall: u32 = 3,
    #[serde(deserialize_with = "number::<_, 1, 100>")]
    rise: u32 = 2,
    #[serde(deserialize_with = "duration")]
    slow_start: Duration = Duration::from_secs(10),
    #[serde(deserialize_with = "timeout")]
    resolve_interval: Duration = Duration::from_secs(5),
});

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
    #[serde(deserialize_with = "number::<_, 0, 101>")]
    valve_t2: u32 = Tuning::default().valve_t2 as u32,
    zone_handover: ZoneHandover = ZoneHandover::default(),
    ward_plan: Option<Parsed<PathBuf>> = None,
    /// What that file holds.
    #[serde(skip)]
    plan: Arc<ward::Plan> = Arc::default(),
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
