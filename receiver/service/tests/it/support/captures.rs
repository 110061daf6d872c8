//! Reference captures and simulated ones, and the frames that they hold.
//!
//! Frames are compared as sorted lists of hexadecimal strings, whether they come from JSON, from gRPC or from a capture.
//! Those lists leave out the requests that were separated from a collision, as no capture promises them.

use std::path::Path;

use headwater::simulate::source_info;
use headwater_client::v1;
use headwater_iq::write_sigmf_meta;
use headwater_sim::{Capture, Scenario, Step};
use serde_json::Value;

use super::plans::pcap_of;
use super::program::{read_json_lines, save};

/// The size of a 16-bit complex sample, which is the format of `qam64-atdma`, both as a reference and as a simulation.
pub const SAMPLE_BYTES: usize = 4;
const REQUEST_IUC: u32 = 1;

/// The path of one file of a reference capture.
pub fn reference(name: &str, extension: &str) -> String {
    format!("{}/../../testdata/{name}.{extension}", env!("CARGO_MANIFEST_DIR"))
}

/// The reports that a reference capture must give.
pub fn expected(name: &str) -> Vec<Value> {
    read_json_lines(reference(name, "expected.jsonl"))
}

/// The report on the same opportunity as `want`.
pub fn report_for<'a>(reports: &'a [Value], want: &Value) -> &'a Value {
    reports.iter().find(|got| got["channel_id"] == want["channel_id"] && got["minislot"] == want["minislot"]).unwrap()
}

/// One 64QAM channel at 10.24 MS/s, so that each sample is one count of the master clock. The timestamp wraps.
pub fn simulation(duration_s: f64) -> (Scenario, Capture) {
    seeded_simulation(duration_s, 1)
}

pub fn seeded_simulation(duration_s: f64, seed: u64) -> (Scenario, Capture) {
    let mut scenario = Scenario { duration_s, ..Scenario::named("qam64-atdma").unwrap() };
    // A frame may or may not survive a collision, and these tests count frames.
    scenario.traffic.steps.retain(|step| *step != Step::Requests);
    assert_eq!(scenario.feed.sample_rate_hz, 10.24e6);
    assert_eq!(scenario.feed.format.bytes_per_sample(), SAMPLE_BYTES);
    let capture = Capture::new(&scenario, seed).unwrap();
    (scenario, capture)
}

/// Writes a simulation of DOCSIS channels to files. Returns the paths of its recording and of its plan.
pub fn save_recording(directory: &Path, scenario: &Scenario, capture: &Capture) -> [String; 2] {
    let mut meta = Vec::new();
    write_sigmf_meta(&mut meta, &source_info("", scenario), "").unwrap();
    save(directory, "simulation.sigmf-data", &capture.samples);
    [
        save(directory, "simulation.sigmf-meta", meta),
        save(directory, "simulation.plan.pcap", pcap_of(capture.plan.clone())),
    ]
}

/// The length of a [`simulation`].
pub fn sample_count(capture: &Capture) -> usize {
    capture.samples.len() / SAMPLE_BYTES
}

fn sorted(frames: impl Iterator<Item = String>) -> Vec<String> {
    let mut frames = Vec::from_iter(frames);
    frames.sort();
    frames
}

/// The frames of JSON reports, where each is an object, or of expected reports, where each is a string.
pub fn json_frames(reports: &[Value]) -> Vec<String> {
    let is_separated = |report: &Value| report["iuc"] == REQUEST_IUC && report["other_bursts"][0].is_object();
    let certain = reports.iter().filter(|report| !is_separated(report));
    let frames = certain.flat_map(|report| report["frames"].as_array().unwrap());
    sorted(frames.map(|frame| frame.get("data").unwrap_or(frame).as_str().unwrap().to_owned()))
}

pub fn grpc_frames<'a>(reports: impl IntoIterator<Item = &'a v1::Report>) -> Vec<String> {
    let certain = reports.into_iter().filter(|report| report.iuc != REQUEST_IUC || report.other_bursts.is_empty());
    sorted(certain.flat_map(|report| &report.frames).map(|frame| const_hex::encode(&frame.data)))
}

pub fn reference_frames(name: &str) -> Vec<String> {
    json_frames(&expected(name))
}

pub fn simulated_frames(capture: &Capture) -> Vec<String> {
    json_frames(&Vec::from_iter(capture.expected.iter().map(|want| serde_json::to_value(want).unwrap())))
}
