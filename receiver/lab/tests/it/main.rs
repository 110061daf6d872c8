//! The lab's tools, on simulated ports.

mod hunt;
mod survey;
mod timing;

use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_engine::docsis::Message;
use headwater_engine::{PortConfig, ReportBatch, Ucd};
use headwater_lab::{Arrival, Hunter};
use headwater_phy::Backend;
use headwater_sim::{Capture, Scenario};

const WILD: [f32; 4] = [f32::NAN, f32::INFINITY, 9e9, -1e4];

/// Of a capture in 16 bits.
fn floats(capture: &Capture) -> Vec<f32> {
    capture.samples.as_chunks().0.iter().map(|&bytes| f32::from(i16::from_le_bytes(bytes)) / 32768.0).collect()
}

fn scenario(name: &str, duration_s: f64) -> Scenario {
    Scenario { duration_s, ..Scenario::named(name).unwrap() }
}

/// With no timestamp.
fn config(scenario: &Scenario) -> PortConfig {
    let feed = &scenario.feed;
    let plain = PortConfig::new(feed.sample_rate_hz, feed.format, feed.centre_hz);
    PortConfig { standard: scenario.standard, batch_s: 1e-3, ..plain }
}

fn backend(config: &PortConfig) -> Box<dyn Backend> {
    Box::new(CpuBackend::new(config.feed_spec().unwrap(), CpuOptions::default()))
}

fn ucds(capture: &Capture) -> Vec<Ucd> {
    let ucd = |frame: &Vec<u8>| if let Ok(Message::Ucd(ucd)) = Message::parse(frame) { Some(ucd) } else { None };
    capture.plan.iter().filter_map(ucd).collect()
}

fn hunt(config: PortConfig, ucds: &[Ucd], samples: &[u8]) -> Vec<(ReportBatch, Option<Arrival>)> {
    let mut hunter = Hunter::new(config, backend(&config), ucds).unwrap();
    hunter.handle_samples(0, samples).unwrap();
    hunter.finish().unwrap();
    std::iter::from_fn(|| hunter.poll()).collect()
}

/// The share of the frames sent that were received. Fails on one that was not sent, or that came twice.
fn share_received<'a>(capture: &Capture, batches: impl IntoIterator<Item = &'a ReportBatch>) -> f64 {
    let mut missing = Vec::from_iter(capture.expected.iter().flat_map(|line| &line.frames));
    let mut collided = Vec::from_iter(capture.expected.iter().flat_map(|line| line.may_deliver.iter().flatten()));
    let sent = missing.len();
    for batch in batches {
        for frame in batch.reports.iter().flat_map(|report| batch.frames(report)) {
            let was_sent = [&mut missing, &mut collided].into_iter().any(|frames| {
                frames.iter().position(|sent| sent.0 == frame.data).map(|index| frames.swap_remove(index)).is_some()
            });
            assert!(was_sent, "invented {:02x?}", frame.data);
        }
    }
    1.0 - missing.len() as f64 / sent as f64
}
