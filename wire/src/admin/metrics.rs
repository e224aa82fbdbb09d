//! Renders a Prometheus page from figures that the caller already has.
//!
//! Balancers and members keep their own counters, and build a new page for each scrape. So no
//! request has to update a metrics registry.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, MetricEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

/// The `Content-Type` of what [`Page::render`] returns.
pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

/// The metrics of one scrape. They appear in the order in which their names were first added.
#[derive(Debug, Default)]
pub struct Page {
    families: Vec<Family>,
}

/// The series that share a name. The format requires them to stand together.
#[derive(Debug)]
struct Family {
    name: String,
    help: &'static str,
    kind: MetricType,
    series: Vec<Series>,
}

#[derive(Debug)]
struct Series {
    /// Each label's name and value.
    labels: Vec<(&'static str, String)>,
    sample: Sample,
}

/// The value of one series.
#[derive(Debug)]
pub enum Sample {
    /// A total that only grows. Its name gets the suffix `_total`.
    Counter(f64),
    /// A value that can rise and fall.
    Gauge(f64),
    /// The sum of all observations, and each bucket's upper limit and count. A bucket's count does
    /// not include the buckets below it.
    Histogram(f64, Vec<(f64, u64)>),
}

impl Page {
    /// Adds a series to the metric `calb_NAME`. The first call with a name sets the metric's help
    /// and its type.
    pub fn add(
        &mut self,
        name: &str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        sample: Sample,
    ) {
        let labels = labels
            .iter()
            .map(|&(label, value)| (label, value.to_owned()))
            .collect();
        let series = Series { labels, sample };

        match self.families.iter_mut().find(|family| family.name == name) {
            Some(family) => family.series.push(series),
            None => self.families.push(Family {
                name: name.to_owned(),
                help,
                kind: series.sample.kind(),
                series: vec![series],
            }),
        }
    }

    /// Returns the page in the OpenMetrics text format.
    pub fn render(self) -> String {
        let mut registry = Registry::with_prefix("calb");
        registry.register_collector(Box::new(self));

        let mut page = String::new();
        match text::encode(&mut page, &registry) {
            Ok(()) => page,
            // Writing to a `String` cannot fail.
            Err(fmt::Error) => String::new(),
        }
    }
}

impl Collector for Page {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for family in &self.families {
            let mut encoder =
                encoder.encode_descriptor(&family.name, family.help, None, family.kind)?;
            for Series { labels, sample } in &family.series {
                if labels.is_empty() {
                    sample.encode(&mut encoder)?;
                } else {
                    sample.encode(&mut encoder.encode_family(labels)?)?;
                }
            }
        }
        Ok(())
    }
}

impl Sample {
    fn kind(&self) -> MetricType {
        match self {
            Self::Counter(_) => MetricType::Counter,
            Self::Gauge(_) => MetricType::Gauge,
            Self::Histogram(..) => MetricType::Histogram,
        }
    }

    fn encode(&self, encoder: &mut MetricEncoder) -> fmt::Result {
        match self {
            Self::Counter(value) => encoder.encode_counter::<NoLabelSet, _, f64>(value, None),
            Self::Gauge(value) => encoder.encode_gauge(value),
            Self::Histogram(sum, buckets) => {
                let count = buckets.iter().map(|(_, count)| count).sum();
                encoder.encode_histogram::<NoLabelSet>(*sum, count, buckets, None)
            }
        }
    }
}
