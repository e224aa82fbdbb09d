//! A Prometheus page from figures at hand. Shared by calb's own crates; not a public interface.

use std::fmt;

use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

pub const CONTENT_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

#[derive(Debug, Default)]
pub struct Page(Vec<Family>);

#[derive(Debug)]
struct Family {
    name: String,
    help: &'static str,
    kind: MetricType,
    samples: Vec<(Vec<(&'static str, String)>, Sample)>,
}

#[derive(Debug)]
pub enum Sample {
    Counter(f64),
    Gauge(f64),
    /// The sum, and each bucket's upper limit and own count.
    Histogram(f64, Vec<(f64, u64)>),
}

impl Page {
    pub fn add(
        &mut self,
        name: &str,
        help: &'static str,
        labels: &[(&'static str, &str)],
        sample: Sample,
    ) {
        let kind = match sample {
            Sample::Counter(_) => MetricType::Counter,
            Sample::Gauge(_) => MetricType::Gauge,
            Sample::Histogram(..) => MetricType::Histogram,
        };
        let position = self
            .0
            .iter()
            .position(|family| family.name == name)
            .unwrap_or_else(|| {
                self.0.push(Family {
                    name: name.to_owned(),
                    help,
                    kind,
                    samples: Vec::new(),
                });
                self.0.len() - 1
            });
        let labels = labels
            .iter()
            .map(|(label, value)| (*label, (*value).to_owned()))
            .collect();
        self.0[position].samples.push((labels, sample));
    }

    pub fn render(self) -> String {
        let (mut registry, mut page) = (Registry::with_prefix("calb"), String::new());
        registry.register_collector(Box::new(self));
        // Writing to a `String` cannot fail.
        text::encode(&mut page, &registry)
            .map(|()| page)
            .unwrap_or_default()
    }
}

impl Collector for Page {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for family in &self.0 {
            let mut encoder =
                encoder.encode_descriptor(&family.name, family.help, None, family.kind)?;
            for (labels, sample) in &family.samples {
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
    fn encode(&self, encoder: &mut prometheus_client::encoding::MetricEncoder) -> fmt::Result {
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
