//! Triggered captures of a port's feed.
//!
//! A report comes only after its samples have passed, so while any capture is armed the port keeps a copy of its latest
//! samples. At other times, captures cost nothing.

mod armed;
mod plan;
mod ring;
mod trigger;

use headwater_engine::{Port, PortConfig, ReportBatch};

use self::armed::ArmedCapture;
pub use self::armed::{CaptureReply, CaptureSpec, TakenCapture};
use self::ring::SampleRing;
pub use self::trigger::Trigger;
use super::chunk::SampleChunk;
use crate::port::Calibration;

/// How long samples and MAPs are kept for captures.
pub const MAX_KEPT_S: f64 = 1.0;
const MAX_KEPT_BYTES: usize = 64 << 20;

fn kept_samples(config: &PortConfig) -> i64 {
    ((MAX_KEPT_S * config.sample_rate_hz) as i64).min((MAX_KEPT_BYTES / config.format.bytes_per_sample()) as i64)
}

/// The longest capture. The other half of what is kept covers the delay of a report.
pub fn max_capture_samples(config: &PortConfig) -> i64 {
    kept_samples(config) / 2
}

#[derive(Default)]
pub struct Captures {
    armed: Vec<ArmedCapture>,
    ring: SampleRing,
}

impl Captures {
    pub fn arm(&mut self, port: &Port, spec: CaptureSpec, reply: CaptureReply) {
        // Without this, the captures of clients that have left would pile up while the feed is silent.
        self.armed.retain(|capture| !capture.reply.is_closed());
        self.armed.push(ArmedCapture::new(spec, reply, port.feed_time().map_or(i64::MIN, |time| time.sample)));
    }

    pub fn handle_samples(&mut self, port: &Port, chunk: &SampleChunk) {
        if self.armed.is_empty() {
            self.ring = SampleRing::default();
        } else {
            self.ring.push(chunk, kept_samples(port.config()));
        }
    }

    pub fn handle_reports(&mut self, port: &Port, batch: &ReportBatch, calibration: Calibration) {
        if !self.ring.held().is_empty() {
            for capture in &mut self.armed {
                capture.handle_reports(port, &self.ring, batch, calibration);
            }
        }
    }

    /// Answers the captures that are complete, or can no longer be.
    pub fn poll(&mut self, port: &Port, has_ended: bool) {
        for mut capture in std::mem::take(&mut self.armed) {
            let has_samples = !self.ring.held().is_empty();
            let outcome = if has_samples { capture.poll(port, &self.ring, has_ended).transpose() } else { None };
            let ending = || has_ended.then(|| Err(capture.ending_status(port)));
            match outcome.or_else(ending) {
                Some(outcome) => drop(capture.reply.send(outcome)),
                None if capture.reply.is_closed() => {}
                None => self.armed.push(capture),
            }
        }
    }
}
