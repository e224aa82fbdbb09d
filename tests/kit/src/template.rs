//! The files of an empty PostgreSQL server, made once and then copied for each test.
//!
//! `initdb` takes a second of CPU time, and a copy a tenth of that. The template outlives the
//! process, since each doc test is a process of its own.

use std::fs::{self, File};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};
use calb_support::postgres::{find_binaries, run_initdb};
use rustix::process::geteuid;

const TEMPLATES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../target/tmp/postgres");

/// Leaves in `directory` what `run_initdb` would.
pub(crate) fn fill(directory: &Path) -> Result<()> {
    fs::create_dir_all(TEMPLATES)?;
    let template = Path::new(TEMPLATES).join(template_name()?);

    // The first test makes the template, and the others wait for it here.
    let lock = File::create(template.with_extension("lock"))?;
    lock.lock()?;
    if template.exists() {
        drop(lock);
        return copy_contents(&template, directory);
    }

    run_initdb(directory)?;
    // It gets its name only when it is whole, in case this process is killed.
    let unfinished = template.with_extension("new");
    copy_contents(directory, &unfinished)?;
    Ok(fs::rename(unfinished, template)?)
}

/// It differs for each build of PostgreSQL, and for each user, who may not read another's files.
fn template_name() -> Result<String> {
    let server = find_binaries()?.join("postgres");
    let built_at = fs::metadata(&server)?.mtime();
    let mut hasher = DefaultHasher::new();
    (server, built_at, geteuid().as_raw()).hash(&mut hasher);
    Ok(format!("{:016x}", hasher.finish()))
}

/// Keeps owners and modes, which PostgreSQL checks.
fn copy_contents(from: &Path, to: &Path) -> Result<()> {
    let mut copy = Command::new("cp");
    copy.arg("-pR").arg(from.join(".")).arg(to);
    ensure!(copy.status()?.success(), "{copy:?} failed");
    Ok(())
}
