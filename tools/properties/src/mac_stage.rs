//! Runs the receiver's MAC stage on chosen bytes, as if the signal path had decoded them.

use headwater_phy::{CodewordStatus, Detection, Estimates};
use headwater_standards::{DecodedBurst, Mac, Report, ReportBatch, Slot};

/// The report on a strong burst that was decoded to `bytes`, and the batch that holds its contents.
pub fn report_on(mac: &mut Mac, slot: &Slot, bytes: &[u8], codewords: &[CodewordStatus]) -> (ReportBatch, Report) {
    let detection = Detection::Burst(Estimates { mer_db: 30.0, preamble_match: 0.9, ..Estimates::default() });
    let burst =
        DecodedBurst { detection, bytes: 0..bytes.len(), codewords, taps: None, symbols: 0..0, noise_floor_dbfs: None };
    let mut batch = ReportBatch::new(0, 1, bytes.to_vec(), Vec::new());
    let report = mac.report(slot, 0, [burst], &mut batch);
    (batch, report)
}
