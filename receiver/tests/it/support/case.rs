//! A signal with its schedule and its expected reports, and the ways to put it through a port.

use std::fs;
use std::ops::Range;
use std::path::{Path, PathBuf};

use headwater_engine::{Port, PortConfig, Report, ReportBatch, Standard};
use headwater_iq::{Hints, Recording, Source};
use headwater_phy::{Backend, FeedSpec};
use headwater_plans::{PlanReader, parse_toml_plan};
use headwater_sim::{Capture, Expected, Hex, Observed, Scenario, Score, score};

use super::backends::NewBackend;
use super::scenarios::scenario;

/// The allowed fraction of lost frames, for a test that allows none.
pub const NO_LOSS: f64 = 0.0;
/// The allowed fraction of lost frames, for a test that looks only for other faults or judges the loss itself.
pub const ANY_LOSS: f64 = 1.0;

pub fn testdata(file_name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../../testdata").join(file_name)
}

/// The UCDs and MAPs of a reference capture.
pub fn reference_plan(name: &str) -> Vec<Vec<u8>> {
    let mut reader = PlanReader::open(&testdata(&format!("{name}.plan.pcap"))).unwrap();
    std::iter::from_fn(|| reader.next_frame().unwrap().map(<[u8]>::to_vec)).collect()
}

/// A capture, and the configuration of a port that can receive it.
pub struct TestCase {
    /// What a failure calls this case.
    pub name: String,
    pub config: PortConfig,
    pub capture: Capture,
}

impl TestCase {
    /// Loads a reference capture from `testdata`.
    pub fn reference(name: &str) -> Self {
        let file = |extension: &str| testdata(&format!("{name}.{extension}"));
        let info = Recording::open(&file("sigmf-meta"), &Hints::default()).unwrap().info().clone();
        let mut config = PortConfig::new(info.sample_rate_hz, info.format, info.frequency_hz);
        config.anchor.timestamp = info.timestamp;
        config.standard = name.parse().unwrap_or(Standard::Docsis);

        let expected_lines = fs::read_to_string(file("expected.jsonl")).unwrap();
        let mut capture = Capture {
            expected: expected_lines.lines().map(|line| serde_json::from_str(line).unwrap()).collect(),
            samples: fs::read(file("sigmf-data")).unwrap(),
            ..Capture::default()
        };
        match fs::read(file("plan.toml")) {
            Ok(text) => capture.planned = parse_toml_plan(&text).unwrap(),
            Err(_) => capture.plan = reference_plan(name),
        }
        Self { name: format!("the reference {name}"), config, capture }
    }

    pub fn simulated(scenario: &Scenario, seed: u64) -> Self {
        let feed = scenario.feed;
        let mut config = PortConfig::new(feed.sample_rate_hz, feed.format, feed.centre_hz);
        config.anchor.timestamp = feed.timestamp;
        config.lines = scenario.lines.len().max(1);
        config.standard = scenario.standard;
        Self { name: format!("seed {seed}"), config, capture: Capture::new(scenario, seed).unwrap() }
    }

    /// Simulates a scenario of the simulator's catalogue.
    pub fn from_catalogue(name: &str, duration_s: f64, seed: u64) -> Self {
        Self::simulated(&scenario(name, duration_s), seed).labelled(name)
    }

    /// Puts `label` before the name.
    pub fn labelled(self, label: &str) -> Self {
        Self { name: format!("{label}, {}", self.name), ..self }
    }

    /// The size of one sample of every line.
    pub fn bytes_per_sample(&self) -> usize {
        self.config.format.bytes_per_sample() * self.config.lines
    }

    pub fn sample_count(&self) -> usize {
        self.capture.samples.len() / self.bytes_per_sample()
    }

    pub fn batch_samples(&self) -> usize {
        self.config.feed_spec().unwrap().max_batch_samples
    }

    /// A port that has the whole plan, and no samples yet.
    pub fn port(&self, backend: impl FnOnce(FeedSpec) -> Box<dyn Backend>) -> Port {
        self.port_with_messages(backend, self.capture.plan.len())
    }

    /// A port that has the channels of the TOML plan, and only the first `count` of the UCDs and MAPs.
    pub fn port_with_messages(&self, backend: impl FnOnce(FeedSpec) -> Box<dyn Backend>, count: usize) -> Port {
        let mut port = Port::new(self.config, backend(self.config.feed_spec().unwrap())).unwrap();
        for channel in &self.capture.planned {
            port.handle_planned(channel.clone()).unwrap();
        }
        for frame in self.capture.plan.iter().take(count) {
            port.handle_frame(frame).unwrap();
        }
        port
    }

    /// Gives a port all the UCDs and MAPs.
    pub fn give_messages(&self, port: &mut Port) {
        for frame in &self.capture.plan {
            port.handle_frame(frame).unwrap();
        }
    }

    /// Gives a port a range of the samples. The range may run past the capture's end.
    pub fn feed(&self, port: &mut Port, samples: Range<usize>) {
        let first_byte = samples.start * self.bytes_per_sample();
        let end_byte = samples.end.min(self.sample_count()) * self.bytes_per_sample();
        port.handle_samples(samples.start as i64, &self.capture.samples[first_byte..end_byte]).unwrap();
    }

    pub fn feed_batch(&self, port: &mut Port, index: usize) {
        self.feed(port, index * self.batch_samples()..(index + 1) * self.batch_samples());
    }

    /// A port that has processed all the samples, and whose feed has not ended.
    pub fn fed_port(&self, backend: impl FnOnce(FeedSpec) -> Box<dyn Backend>) -> Port {
        let mut port = self.port(backend);
        self.feed(&mut port, 0..self.sample_count());
        port.collect_in_flight().unwrap();
        port
    }

    /// Puts the whole capture through a new port, and returns all its reports.
    pub fn receive(&self, backend: impl FnOnce(FeedSpec) -> Box<dyn Backend>) -> Vec<ReportBatch> {
        self.receive_in_chunks(backend, 1 << 16)
    }

    pub fn receive_in_chunks(
        &self,
        backend: impl FnOnce(FeedSpec) -> Box<dyn Backend>,
        chunk_samples: usize,
    ) -> Vec<ReportBatch> {
        let mut port = self.port(backend);
        for start in (0..self.sample_count()).step_by(chunk_samples) {
            self.feed(&mut port, start..start + chunk_samples);
        }
        finish(&mut port)
    }

    /// Compares reports with the expected ones. Up to the fraction `max_loss` of the frames may be missing.
    pub fn score(&self, batches: &[ReportBatch], max_loss: f64) -> Score {
        score(&self.capture.expected, &observed(batches), max_loss)
    }

    /// Checks that reports have no fault, and that no frame is missing from them.
    #[track_caller]
    pub fn assert_no_loss(&self, batches: &[ReportBatch]) -> Score {
        let score = self.score(batches, NO_LOSS);
        assert!(score.passed(), "{}: {score}", self.name);
        score
    }
}

/// Takes the reports that a port has ready.
pub fn poll_all(port: &mut Port) -> Vec<ReportBatch> {
    std::iter::from_fn(|| port.poll_reports()).collect()
}

/// Ends a port's feed, and takes all the reports that are left.
pub fn finish(port: &mut Port) -> Vec<ReportBatch> {
    port.finish().unwrap();
    poll_all(port)
}

pub fn reports_in(batches: &[ReportBatch]) -> impl Iterator<Item = &Report> {
    batches.iter().flat_map(|batch| &batch.reports)
}

/// The reports in the form that the scorer takes, in which each owns its frames.
pub fn observed(batches: &[ReportBatch]) -> Vec<Observed> {
    batches.iter().flat_map(|batch| batch.reports.iter().map(|report| Observed::new(batch, report))).collect()
}

/// The bytes of each frame of a report.
pub fn frames_received(report: &Observed) -> Vec<&[u8]> {
    report.frames.iter().map(|(data, _crc)| &data[..]).collect()
}

/// The bytes of each frame that must come through in an opportunity.
pub fn frames_sent(expected: &Expected) -> Vec<&[u8]> {
    expected.frames.iter().map(|Hex(data)| &data[..]).collect()
}

/// The fraction of the frames that did not come through.
pub fn loss_of(score: &Score) -> f64 {
    1.0 - score.frames_received as f64 / score.frames_sent as f64
}

/// Receives every case and prints its score. Fails if any sends no frame, loses more than the fraction `max_loss` of its
/// frames, or has another fault.
pub fn assert_all_pass(backend: NewBackend, max_loss: f64, cases: impl IntoIterator<Item = TestCase>) {
    let mut failed = Vec::new();
    for case in cases {
        let score = case.score(&case.receive(backend), max_loss);
        println!("{}: {score}", case.name);
        if !score.passed() || score.frames_sent == 0 {
            failed.push(case.name);
        }
    }
    assert!(failed.is_empty(), "{failed:?} failed");
}

/// The loss of all the seeds together, which varies less than that of one. No run may have another fault.
pub fn loss_over_seeds(backend: NewBackend, scenario: &Scenario, seeds: u64) -> f64 {
    let mut total = Score::default();
    for seed in 1..=seeds {
        let case = TestCase::simulated(scenario, seed);
        let score = case.score(&case.receive(backend), ANY_LOSS);
        println!("seed {seed}: {score}");
        assert!(score.passed());
        total.frames_sent += score.frames_sent;
        total.frames_received += score.frames_received;
    }
    assert!(total.frames_sent > 1000);
    loss_of(&total)
}
