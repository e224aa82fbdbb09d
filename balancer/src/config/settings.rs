//! The checks that involve several keys or the file system, and the settings that have passed them.
//!
//! These checks are made after the flags have been laid over the file, since a mistake may lie in
//! the two together.

use std::collections::BTreeSet;

use anyhow::{Result, ensure};
use tokio_rustls::TlsAcceptor;

use super::bounds::MAX_SERVERS;
use super::tables::Routing;
use super::values::Parsed;
use super::{Backend, Config, Fixed, tls};

/// Everything that a reload replaces, as one piece.
pub(crate) struct Settings {
    pub(crate) config: Config,
    /// The certificate and its key, if `config` names any.
    pub(crate) tls: Option<TlsAcceptor>,
}

impl Settings {
    /// Checks `config`, and loads its certificate.
    pub(super) fn new(config: Config) -> Result<Self> {
        check_backends(&config.backends)?;
        check_thresholds(&config.routing)?;
        check_listeners(&config.fixed())?;
        check_access_log(&config)?;

        let tls = match &config.tls {
            Some(files) => Some(tls::acceptor(&files.certificate.0, &files.key.0)?),
            None => None,
        };
        Ok(Self { config, tls })
    }
}

fn check_backends(backends: &[Backend]) -> Result<()> {
    let mut names = BTreeSet::new();
    for backend in backends {
        let name = backend.name();
        let is_new = names.insert(name);
        ensure!(
            is_new,
            "backend {name} is given twice; to send it more requests, give it a weight"
        );
    }
    ensure!(
        backends.len() <= MAX_SERVERS,
        "there are more than {MAX_SERVERS} backends"
    );
    Ok(())
}

fn check_thresholds(routing: &Routing) -> Result<()> {
    ensure!(
        routing.threshold_min <= routing.threshold_max,
        "routing.threshold_min must not be above routing.threshold_max"
    );
    ensure!(
        routing.valve_t1 <= routing.valve_t2,
        "routing.valve_t1 must not be above routing.valve_t2"
    );
    Ok(())
}

fn check_listeners(fixed: &Fixed) -> Result<()> {
    let mut taken = BTreeSet::new();
    for (_, address) in fixed.listeners() {
        // Port 0 asks the system for a free port, so each such listener gets another.
        if address.port() == 0 {
            continue;
        }
        let is_new = taken.insert(address);
        ensure!(is_new, "two listeners have the address {address}");
    }
    Ok(())
}

/// The log itself is not opened here, so that `--check` creates no file.
fn check_access_log(config: &Config) -> Result<()> {
    if let Some(Parsed(path)) = &config.access_log
        && let Some(directory) = path.parent()
    {
        let is_working_directory = directory.as_os_str().is_empty();
        ensure!(
            is_working_directory || directory.is_dir(),
            "access_log: there is no directory {}",
            directory.display()
        );
    }
    Ok(())
}
