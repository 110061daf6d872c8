//! From the device's `output` to a `BatchOutput`.

use std::collections::BTreeMap;

use bytemuck::{AnyBitPattern, cast_slice};
use headwater_phy::assess::{Assessor, Measurement};
use headwater_phy::{BandId, BandSpec, BandState, BatchOutput, BurstJob, Codeword, Taps};

use crate::bursts::Places;
use crate::layout::BandReport;
use crate::script::Script;

/// What the host keeps of a batch in flight.
pub struct Awaited {
    pub jobs: Vec<BurstJob>,
    /// The bands that were open, and those of them that this batch opened.
    pub bands: Vec<(BandId, BandSpec)>,
    pub opened: Vec<BandId>,
    pub batch_s: f32,
    pub script: Script,
    pub places: Places,
    pub output: BatchOutput,
}

fn take<T: AnyBitPattern>(words: &[u32], at: u32, count: usize) -> &[T] {
    cast_slice(&words[at as usize..][..count * size_of::<T>() / 4])
}

impl Awaited {
    pub fn finish(self, words: &[u32], assessors: &mut BTreeMap<BandId, Assessor>) -> BatchOutput {
        let Self { jobs, bands, script, places, mut output, .. } = self;
        let (bytes, symbols) = (output.bytes.len(), output.symbols.len());
        output.bytes.copy_from_slice(&cast_slice(&words[places.bytes_at as usize..])[..bytes]);
        output.symbols.copy_from_slice(take(words, places.symbols_at, symbols));
        for (fate, word) in output.codewords.iter_mut().zip(&words[places.fates_at as usize..]) {
            *fate = [Codeword::Clean, Codeword::Corrected, Codeword::Guessed, Codeword::Failed][*word as usize % 4];
        }

        assessors.retain(|id, _| bands.binary_search_by_key(id, |band| band.0).is_ok() && !self.opened.contains(id));
        let measurements: &[Measurement] = take(words, 0, jobs.len());
        for ((id, spec), band) in bands.iter().zip(&script.bands) {
            let assessor = assessors.entry(*id).or_insert_with(|| Assessor::new(spec));
            let own = band.first_job as usize..(band.first_job + band.jobs) as usize;
            assessor.observe(self.batch_s, own.clone().map(|at| (&jobs[places.order[at]], &measurements[at])));
            for at in own {
                let (index, taps_at, measurement) = (places.order[at], script.jobs[at].taps_at, &measurements[at]);
                let trained = taps_at != 0 && measurement.unequalized_match > 0.0;
                let taps = trained.then(|| &take::<Taps>(words, taps_at, 1)[0]);
                output.settle(index, assessor.detection(&jobs[index], measurement), taps);
            }
            let report = &take::<BandReport>(words, band.report_at, 1)[0];
            let ingress = report.tones.iter().take(report.carriers as usize).map(|tone| tone.carrier(spec)).collect();
            output.bands.push(BandState { band: *id, noise_floor_dbfs: assessor.noise_floor_dbfs(), ingress });
            output.retries += report.retries as u32;
            output.retries_skipped += report.retries_skipped as u32;
        }
        output
    }
}
