//! What the port thread gathers for the live page and the metrics. It runs only with `--http`.

mod constellation;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use headwater_engine::ReportBatch;
use prometheus::{Histogram, HistogramOpts};

use self::constellation::Constellations;
use super::chunk::SampleChunk;
use super::excerpt::SampleExcerpt;
use super::quality::ModemKey;

const LATENCY_BUCKETS_S: [f64; 11] = [1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.5];
/// The chunks whose arrival times are kept. This is more than a backend has in flight, and covers the 20 ms by which a
/// GPU may defer a burst even with the shortest batches, of 20 µs.
const MAX_ARRIVALS: usize = 1024;
const EXCERPT_SAMPLES: usize = 16 << 10;
const EXCERPT_INTERVAL: Duration = Duration::from_millis(250);

struct ChunkArrival {
    end_sample: i64,
    arrived_at: Instant,
}

pub struct Monitor {
    pub constellations: Constellations,
    /// The time from the arrival of a batch's last sample until its reports are published.
    pub latency_s: Histogram,
    /// The total time that the port thread has spent processing the feed.
    pub busy_time: Duration,
    /// Recent consecutive samples, for the spectrum. It is empty until the first excerpt is complete.
    pub latest_excerpt: Arc<[u8]>,
    /// The excerpt that is being filled.
    next_excerpt: SampleExcerpt,
    next_excerpt_at: Instant,
    /// The latest chunks, oldest first.
    arrivals: VecDeque<ChunkArrival>,
    /// Only a live port's latency is measured: a lossless port's samples wait for its subscribers.
    is_live: bool,
}

impl Monitor {
    pub fn new(port_name: &str, is_live: bool) -> prometheus::Result<Self> {
        let help = "Time from the arrival of a live batch's last sample until its reports are offered.";
        let options = HistogramOpts::new("headwater_latency_seconds", help).const_label("port", port_name);
        Ok(Self {
            constellations: Constellations::default(),
            latency_s: Histogram::with_opts(options.buckets(LATENCY_BUCKETS_S.to_vec()))?,
            busy_time: Duration::ZERO,
            latest_excerpt: Arc::default(),
            next_excerpt: SampleExcerpt::default(),
            next_excerpt_at: Instant::now(),
            arrivals: VecDeque::new(),
            is_live,
        })
    }

    pub fn handle_samples(&mut self, chunk: &SampleChunk, now: Instant) {
        if self.arrivals.len() == MAX_ARRIVALS {
            self.arrivals.pop_front();
        }
        self.arrivals.push_back(ChunkArrival { end_sample: chunk.end_sample(), arrived_at: chunk.arrived_at });

        if now >= self.next_excerpt_at {
            let is_complete = self.next_excerpt.fill_from(chunk, EXCERPT_SAMPLES);
            if is_complete {
                self.latest_excerpt = std::mem::take(&mut self.next_excerpt).bytes.into();
                self.next_excerpt_at = now + EXCERPT_INTERVAL;
            }
        }
    }

    pub fn handle_reports(&mut self, batch: &ReportBatch, now: Instant) {
        for burst in batch.reports.iter().flat_map(|report| batch.bursts(report)) {
            self.constellations.add_burst(ModemKey::of(burst), burst.iuc, batch.symbols(burst));
        }
        if self.is_live {
            let last_chunk = self.arrivals.partition_point(|chunk| chunk.end_sample < batch.end_sample);
            if let Some(chunk) = self.arrivals.get(last_chunk) {
                self.latency_s.observe((now - chunk.arrived_at).as_secs_f64());
            }
        }
    }
}
