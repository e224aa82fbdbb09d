//! One request's line in the access log. `docs/operating.md` describes both formats.

use std::net::IpAddr;
use std::time::{Duration, SystemTime};

use serde::{Serialize, Serializer};
use time::OffsetDateTime;

use super::text::{log_field, without_secrets};
use crate::config::AccessLogFormat;

/// The fields are in the order in which the JSON has them.
#[derive(Serialize)]
pub(crate) struct Entry<'a> {
    /// When the request arrived.
    #[serde(serialize_with = "rfc_3339")]
    pub(crate) time: SystemTime,
    pub(crate) id: String,
    pub(crate) client: IpAddr,
    pub(crate) method: Option<&'a str>,
    #[serde(serialize_with = "clients_text")]
    pub(crate) host: Option<&'a [u8]>,
    /// The path and query. If the request could not be parsed, this is its first line.
    #[serde(serialize_with = "clients_text")]
    pub(crate) target: Option<&'a [u8]>,
    pub(crate) protocol: Option<&'static str>,
    pub(crate) status: u16,
    /// How much of the response's body was passed on.
    pub(crate) bytes: u64,
    #[serde(serialize_with = "clients_text")]
    pub(crate) referrer: Option<&'a [u8]>,
    #[serde(serialize_with = "clients_text")]
    pub(crate) user_agent: Option<&'a [u8]>,
    pub(crate) transaction_type: Option<&'a str>,
    pub(crate) pool: &'a str,
    /// The last server that was tried.
    pub(crate) server: Option<&'a str>,
    pub(crate) reason: Option<&'static str>,
    pub(crate) attempts: u32,
    pub(crate) cause: Option<&'static str>,
    pub(crate) connect_ms: Option<f64>,
    pub(crate) head_ms: Option<f64>,
    pub(crate) total_ms: f64,
    /// The values of the response's tag header, if the pool has one.
    #[serde(rename = "tags", skip_serializing_if = "<[_]>::is_empty")]
    pub(crate) tag_header: &'a [String],
}

impl Entry<'_> {
    /// The line, with its line break.
    pub(crate) fn render(&self, format: AccessLogFormat) -> String {
        let mut line = match format {
            AccessLogFormat::Combined => self.combined(),
            // This fails only for a map whose keys are not text.
            AccessLogFormat::Json => serde_json::to_string(self).unwrap_or_default(),
        };
        line.push('\n');
        line
    }

    fn combined(&self) -> String {
        let time = OffsetDateTime::from(self.time);
        let day = time.day();
        let month = time.month().to_string();
        let year = time.year();
        let (hour, minute, second) = time.to_hms();

        let mut request = field_or_dash(self.target);
        if let Some(method) = self.method
            && let Some(protocol) = self.protocol
        {
            request = format!("{method} {request} {protocol}");
        }
        let referrer = field_or_dash(self.referrer);
        let agent = field_or_dash(self.user_agent);
        format!(
            "{} - - [{day:02}/{month:.3}/{year}:{hour:02}:{minute:02}:{second:02} +0000] \
             \"{request}\" {} {} \"{referrer}\" \"{agent}\"",
            self.client, self.status, self.bytes
        )
    }
}

/// A duration in milliseconds, to the microsecond.
pub(crate) fn milliseconds(duration: Duration) -> f64 {
    duration.as_micros() as f64 / 1000.0
}

fn field_or_dash(text: Option<&[u8]>) -> String {
    match text {
        Some(text) => log_field(text),
        None => "-".to_owned(),
    }
}

fn rfc_3339<S: Serializer>(time: &SystemTime, output: S) -> Result<S::Ok, S::Error> {
    output.collect_str(&humantime::format_rfc3339_millis(*time))
}

fn clients_text<S: Serializer>(text: &Option<&[u8]>, output: S) -> Result<S::Ok, S::Error> {
    match text {
        Some(text) => output.serialize_str(&String::from_utf8_lossy(&without_secrets(text))),
        None => output.serialize_none(),
    }
}
