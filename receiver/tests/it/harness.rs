//! Captures, and ways to put them through a port.

use std::ops::Range;
use std::path::{Path, PathBuf};

use headwater_engine::{Port, PortConfig, ReportBatch, Standard};
use headwater_iq::{Hints, Recording, Source};
use headwater_phy::{Backend, FeedSpec};
use headwater_plans::{PlanReader, parse_toml_plan};
use headwater_sim::{Capture, Observed, Scenario, Score, score};

pub type NewBackend = fn(FeedSpec) -> Box<dyn Backend>;

/// For tests that are too long for a software GPU.
pub const CPU: NewBackend = crate::cpu_backend::<1>;

pub fn testdata(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testdata").join(name)
}

pub fn reference_plan(name: &str) -> Vec<Vec<u8>> {
    let mut reader = PlanReader::open(&testdata(&format!("{name}.plan.pcap"))).unwrap();
    std::iter::from_fn(|| reader.next_frame().unwrap().map(<[u8]>::to_vec)).collect()
}

pub fn scenario(name: &str, duration_s: f64) -> Scenario {
    Scenario { duration_s, ..Scenario::named(name).unwrap() }
}

pub struct Case {
    pub config: PortConfig,
    pub capture: Capture,
}

impl Case {
    pub fn reference(name: &str) -> Self {
        let file = |extension: &str| testdata(&format!("{name}.{extension}"));
        let info = Recording::open(&file("sigmf-meta"), &Hints::default()).unwrap().info().clone();
        let mut config = PortConfig::new(info.sample_rate_hz, info.format, info.frequency_hz);
        config.anchor.timestamp = info.timestamp;
        config.standard = name.parse().unwrap_or(Standard::Docsis);
        let lines = std::fs::read_to_string(file("expected.jsonl")).unwrap();
        let expected = lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
        let samples = std::fs::read(file("sigmf-data")).unwrap();
        let (planned, plan) = match std::fs::read(file("plan.toml")) {
            Ok(text) => (parse_toml_plan(&text).unwrap(), Vec::new()),
            Err(_) => (Vec::new(), reference_plan(name)),
        };
        Self { config, capture: Capture { planned, plan, expected, samples } }
    }

    pub fn simulated(scenario: &Scenario, seed: u64) -> Self {
        let feed = scenario.feed;
        let mut config = PortConfig::new(feed.sample_rate_hz, feed.format, feed.centre_hz);
        (config.anchor.timestamp, config.lines) = (feed.timestamp, scenario.lines.len().max(1));
        config.standard = scenario.standard;
        Self { config, capture: Capture::new(scenario, seed).unwrap() }
    }

    pub fn len(&self) -> usize {
        self.capture.samples.len() / (self.config.format.bytes_per_sample() * self.config.lines)
    }

    /// A port that has had the first `frames` of the plan, or all of it.
    pub fn port(&self, backend: impl FnOnce(FeedSpec) -> Box<dyn Backend>, frames: usize) -> Port {
        let mut port = Port::new(self.config, backend(self.config.feed_spec().unwrap())).unwrap();
        self.capture.planned.iter().for_each(|channel| port.handle_planned(channel.clone()).unwrap());
        for frame in self.capture.plan.iter().take(frames) {
            port.handle_frame(frame).unwrap();
        }
        port
    }

    pub fn feed(&self, port: &mut Port, samples: Range<usize>) {
        let width = self.config.format.bytes_per_sample() * self.config.lines;
        let bytes = &self.capture.samples[samples.start * width..samples.end.min(self.len()) * width];
        port.handle_samples(samples.start as i64, bytes).unwrap();
    }

    pub fn receive(&self, backend: NewBackend, chunk_samples: usize) -> Vec<ReportBatch> {
        let mut port = self.port(backend, usize::MAX);
        (0..self.len()).step_by(chunk_samples).for_each(|start| self.feed(&mut port, start..start + chunk_samples));
        finish(&mut port)
    }

    pub fn score(&self, batches: &[ReportBatch], loss: f64) -> Score {
        score(&self.capture.expected, &observed(batches), loss)
    }
}

pub fn finish(port: &mut Port) -> Vec<ReportBatch> {
    port.finish().unwrap();
    std::iter::from_fn(|| port.poll_reports()).collect()
}

pub fn observed(batches: &[ReportBatch]) -> Vec<Observed> {
    batches.iter().flat_map(|batch| batch.reports.iter().map(|report| Observed::new(batch, report))).collect()
}

/// Fails with the score of each named case that loses more than the share `loss` of its frames, or has another fault.
pub fn assert_all_pass(backend: NewBackend, loss: f64, cases: impl IntoIterator<Item = (String, Case)>) {
    let mut failed = Vec::new();
    for (name, case) in cases {
        let score = case.score(&case.receive(backend, 1 << 16), loss);
        println!("{name}: {score}");
        if !score.passed() || score.frames_sent == 0 {
            failed.push(name);
        }
    }
    assert!(failed.is_empty(), "{failed:?} failed");
}
