//! Metrics for Prometheus. The library does the counting, so each page is made afresh from its numbers.

use std::net::TcpListener;

use flowseal::Metrics;
use prometheus::TextEncoder;
use prometheus::proto::{Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType};

use crate::outcome::{Failure, Outcome};
use crate::printing::terminal::tell;

fn family(name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) -> MetricFamily {
    let mut family = MetricFamily::default();
    family.set_name(format!("flowseal_{name}"));
    family.set_help(help.into());
    family.set_field_type(kind);
    family.set_metric(metrics);
    family
}

pub fn counter(name: &str, help: &str, value: u64) -> MetricFamily {
    let mut counter = Counter::default();
    counter.set_value(value as f64);
    let mut metric = Metric::default();
    metric.set_counter(counter);
    family(name, help, MetricType::COUNTER, vec![metric])
}

fn gauge_at(value: u64) -> Metric {
    let mut gauge = Gauge::default();
    gauge.set_value(value as f64);
    Metric::from_gauge(gauge)
}

pub fn gauge(name: &str, help: &str, value: u64) -> MetricFamily {
    family(name, help, MetricType::GAUGE, vec![gauge_at(value)])
}

/// A gauge with one reading for each value of `label`.
pub fn gauge_by(name: &str, help: &str, label: &str, readings: &[(&str, u64)]) -> MetricFamily {
    let mut metrics = Vec::new();
    for &(value, reading) in readings {
        let mut pair = LabelPair::default();
        pair.set_name(label.into());
        pair.set_value(value.into());
        let mut metric = gauge_at(reading);
        metric.set_label(vec![pair]);
        metrics.push(metric);
    }
    family(name, help, MetricType::GAUGE, metrics)
}

fn batch_latency(help: &str, metrics: &Metrics) -> MetricFamily {
    let mut buckets = Vec::new();
    for (limit, count) in &metrics.batches_within {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(limit.as_secs_f64());
        bucket.set_cumulative_count(*count);
        buckets.push(bucket);
    }
    let mut histogram = Histogram::default();
    histogram.set_bucket(buckets);
    histogram.set_sample_count(metrics.batches);
    histogram.set_sample_sum(metrics.batch_time.as_secs_f64());
    let mut metric = Metric::default();
    metric.set_histogram(histogram);
    family("batch_latency_seconds", help, MetricType::HISTOGRAM, vec![metric])
}

/// Writes the page in Prometheus's text format.
pub fn text_of(families: &[MetricFamily]) -> String {
    TextEncoder::new().encode_to_string(families).expect("every family has a name and a metric")
}

/// Every live source has the same names, so that one set of alerts serves all.
pub fn of_capture(metrics: &Metrics, has_frames: bool) -> String {
    let help = |frames, records| if has_frames { frames } else { records };
    let packets = help("Frames taken from the rings.", "Records read.");
    let bytes = help("Their lengths on the wire.", "The bytes of the datagrams or payloads.");
    let dropped = help("Frames that were lost.", "Records that were lost, at the least.");
    let queued = help("Frames that wait in the rings.", "Records that wait for a worker.");
    let latency = help("The time to process one block of a ring.", "The time to process one batch of records.");
    let mut families = vec![
        counter("packets_total", packets, metrics.packets),
        counter("bytes_total", bytes, metrics.bytes),
        counter("dropped_packets_total", dropped, metrics.dropped),
        gauge("queue_depth_packets", queued, metrics.queued),
        counter("failed_saves_total", "Writes that failed.", metrics.failed_saves),
        batch_latency(latency, metrics),
    ];
    if let (Some(retained), Some(behind)) = (metrics.slot_retained_bytes, metrics.slot_behind_bytes) {
        families.push(gauge("slot_retained_bytes", "The log that the server keeps for the slot.", retained));
        families.push(gauge("slot_behind_bytes", "The log that lay past the seal at its last save.", behind));
    }
    text_of(&families)
}

/// Serves until the process ends.
pub fn serve(address: &str, exposition: impl Fn() -> String + Send + Sync + 'static) -> Outcome<()> {
    let failed = |cause| {
        Failure::Other(format!(
            "cannot serve metrics at {address}: {cause}; give a free address such as 127.0.0.1:9184"
        ))
    };
    let listener = TcpListener::bind(address).map_err(failed)?;
    tell("metrics", &format!("http://{}/metrics", listener.local_addr().map_err(failed)?));
    std::thread::Builder::new()
        .spawn(move || crate::printing::http::serve(listener, exposition))
        .map(drop)
        .map_err(failed)
}
