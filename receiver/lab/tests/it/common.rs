//! Simulated captures, and the receiving and scoring that the tests have in common.

use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_engine::docsis::Message;
use headwater_engine::{PortConfig, ReportBatch, Ucd};
use headwater_lab::{Arrival, BlindReceiver};
use headwater_phy::Backend;
use headwater_sim::{Capture, Scenario};

pub const WILD_VALUES: [f32; 4] = [f32::NAN, f32::INFINITY, 9e9, -1e4];
/// The scenarios' samples are complex, in 16 bits.
pub const SAMPLE_BYTES: usize = 4;

/// A capture's components, as floats.
pub fn floats(capture: &Capture) -> Vec<f32> {
    let (components, _) = capture.samples.as_chunks();
    components.iter().map(|&bytes| f32::from(i16::from_le_bytes(bytes)) / 32768.0).collect()
}

pub fn scenario(name: &str, duration_s: f64) -> Scenario {
    Scenario { duration_s, ..Scenario::named(name).unwrap() }
}

/// The configuration of a port for this scenario, which does not know the timestamp.
pub fn config(scenario: &Scenario) -> PortConfig {
    let feed = &scenario.feed;
    let plain = PortConfig::new(feed.sample_rate_hz, feed.format, feed.centre_hz);
    PortConfig { standard: scenario.standard, batch_s: 1e-3, ..plain }
}

pub fn backend(config: &PortConfig) -> Box<dyn Backend> {
    Box::new(CpuBackend::new(config.feed_spec().unwrap(), CpuOptions::default()))
}

pub fn ucds(capture: &Capture) -> Vec<Ucd> {
    let ucd = |frame: &Vec<u8>| if let Ok(Message::Ucd(ucd)) = Message::parse(frame) { Some(ucd) } else { None };
    capture.plan.iter().filter_map(ucd).collect()
}

pub struct BlindOutput {
    pub batches: Vec<ReportBatch>,
    pub arrivals: Vec<Arrival>,
}

pub fn receive_blind(config: PortConfig, ucds: &[Ucd], samples: &[u8]) -> BlindOutput {
    let mut receiver = BlindReceiver::new(config, backend(&config), ucds).unwrap();
    receiver.handle_samples(0, samples).unwrap();
    finish(receiver)
}

pub fn finish(mut receiver: BlindReceiver) -> BlindOutput {
    receiver.finish().unwrap();
    let mut output = BlindOutput { batches: Vec::new(), arrivals: Vec::new() };
    while let Some((batch, arrival)) = receiver.poll() {
        output.batches.push(batch);
        output.arrivals.extend(arrival);
    }
    output
}

/// The fraction of the frames sent that were received. It panics on a frame that was not sent, or that came twice.
pub fn fraction_received(capture: &Capture, batches: &[ReportBatch]) -> f64 {
    let mut missing = Vec::from_iter(capture.expected.iter().flat_map(|line| &line.frames));
    let mut collided = Vec::from_iter(capture.expected.iter().flat_map(|line| line.may_deliver.iter().flatten()));
    let sent = missing.len();
    for batch in batches {
        for frame in batch.reports.iter().flat_map(|report| batch.frames(report)) {
            if let Some(index) = missing.iter().position(|sent| sent.0 == frame.data) {
                missing.swap_remove(index);
            } else if let Some(index) = collided.iter().position(|sent| sent.0 == frame.data) {
                collided.swap_remove(index);
            } else {
                panic!("invented {:02x?}", frame.data);
            }
        }
    }
    1.0 - missing.len() as f64 / sent as f64
}
