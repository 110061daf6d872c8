//! When each reported burst ended in the signal, which is the moment from which its latency is measured.

use std::collections::HashMap;

use headwater_proto::v1;
use headwater_sim::Expected;

pub struct BurstEnds {
    /// The length of each burst that was sent, by its channel ID and minislot.
    lengths_s: HashMap<(u32, u32), f64>,
    sample_rate_hz: f64,
}

impl BurstEnds {
    pub fn new(expected: &[Expected], sample_rate_hz: f64) -> Self {
        let mut lengths_s = HashMap::new();
        for sent in expected {
            if let Some(symbols) = sent.symbols {
                lengths_s.insert((sent.channel_id.into(), sent.minislot), symbols as f64 / f64::from(sent.symbol_rate));
            }
        }
        Self { lengths_s, sample_rate_hz }
    }

    /// The signal time of the last sample of a report's burst. `None` if no burst was sent in that opportunity.
    pub fn end_s(&self, report: &v1::Report) -> Option<f64> {
        let length_s = self.lengths_s.get(&(report.channel_id, report.minislot))?;
        let start_s = report.time.unwrap_or_default().sample as f64 / self.sample_rate_hz;
        Some(start_s + length_s)
    }
}
