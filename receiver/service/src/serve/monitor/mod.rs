//! What a port's worker notes for the page and the metrics. It runs only with `--http`.

mod constellation;
mod modems;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use headwater_engine::ReportBatch;
use prometheus::{Histogram, HistogramOpts};

pub(super) use self::constellation::Constellations;
pub(super) use self::modems::{ModemKey, Modems, Readings};
use super::inbox::Chunk;

const LATENCY_BUCKETS_S: [f64; 11] = [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.5];
/// More than a backend has in flight, and than a GPU may defer a burst by: 20 ms, in batches of 20 µs.
const TIMED_BATCHES: usize = 1024;
const EXCERPT_SAMPLES: usize = 16 << 10;
const EXCERPT_EVERY: Duration = Duration::from_millis(250);

pub(super) struct Monitor {
    pub modems: Modems,
    pub constellations: Constellations,
    /// From the arrival of a batch's last sample until its reports are offered.
    pub latency_s: Histogram,
    /// Time that the worker has spent on the feed.
    pub busy: Duration,
    /// Recent consecutive samples, for the spectrum.
    pub excerpt: Arc<[u8]>,
    next_excerpt: Vec<u8>,
    excerpt_due: Instant,
    /// Where the last chunks ended, and when they came.
    arrivals: VecDeque<(i64, Instant)>,
    live: bool,
}

impl Monitor {
    pub fn new(port: &str, live: bool) -> prometheus::Result<Self> {
        let help = "Time from the arrival of a live batch's last sample until its reports are offered.";
        let options = HistogramOpts::new("headwater_latency_seconds", help).const_label("port", port);
        Ok(Self {
            modems: Modems::default(),
            constellations: Constellations::default(),
            latency_s: Histogram::with_opts(options.buckets(LATENCY_BUCKETS_S.to_vec()))?,
            busy: Duration::ZERO,
            excerpt: Arc::default(),
            next_excerpt: Vec::new(),
            excerpt_due: Instant::now(),
            arrivals: VecDeque::new(),
            live,
        })
    }

    pub fn handle_samples(&mut self, chunk: &Chunk, stride: usize, now: Instant) {
        if self.arrivals.back().is_some_and(|&(end, _)| end != chunk.first_sample) {
            self.next_excerpt.clear();
        }
        if self.arrivals.len() == TIMED_BATCHES {
            self.arrivals.pop_front();
        }
        self.arrivals.push_back((chunk.end_sample(stride), chunk.arrived));
        if now < self.excerpt_due {
            return;
        }
        let missing = EXCERPT_SAMPLES * stride - self.next_excerpt.len();
        self.next_excerpt.extend_from_slice(&chunk.bytes[..missing.min(chunk.bytes.len())]);
        if missing <= chunk.bytes.len() {
            self.excerpt = std::mem::take(&mut self.next_excerpt).into();
            self.excerpt_due = now + EXCERPT_EVERY;
        }
    }

    pub fn handle_reports(&mut self, batch: &ReportBatch, now: Instant) {
        for report in &batch.reports {
            self.modems.count(report, now);
            self.constellations.add((report.channel_id, report.sid), report.iuc, batch.symbols(report));
        }
        let index = self.arrivals.partition_point(|(end, _)| *end < batch.end_sample);
        if let Some((_, arrived)) = self.arrivals.get(index).filter(|_| self.live) {
            self.latency_s.observe((now - *arrived).as_secs_f64());
        }
    }
}
