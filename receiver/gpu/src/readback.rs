//! From what a port's steps sent back to a `BatchOutput`.

use bytemuck::cast_slice;
use headwater_phy::assess::{Assessor, Measurement};
use headwater_phy::{BandState, BatchOutput, BurstOutcome, Codeword, Detection, Taps};
use headwater_shaders::limits::NOWHERE;

use crate::bursts::Note;
use crate::port_queue::StepResult;

/// As `state.wgsl` numbers them.
const STATUSES: [Codeword; 4] = [Codeword::Clean, Codeword::Corrected, Codeword::Guessed, Codeword::Failed];

/// Adds a step's results. Returns `None` if the device sent back less than it said.
pub fn read_step(step: &StepResult, output: &mut BatchOutput) -> Option<()> {
    let measurements = step.results.measurements();
    let payload = step.results.payload();
    let groups = step.bands.iter().flat_map(|band| &band.groups);
    let notes = groups.flat_map(|group| &group.notes);
    output.bursts.reserve(notes.clone().count());
    output.bytes.reserve(notes.map(|note| note.job.coded_bytes as usize).sum());
    output.bands.clear();
    for result in &step.bands {
        let mut assessor = result.band.assessor.lock();
        for group in &result.groups {
            let measured = measurements.get(group.measurements_at..)?.get(..group.notes.len())?;
            assessor.observe(group.elapsed_s, group.notes.iter().map(|note| &note.job).zip(measured));
            for (note, measurement) in group.notes.iter().zip(measured) {
                read_job(note, measurement, &assessor, payload.get(group.payload_at..)?, output)?;
            }
        }
        output.retries += result.report.retries;
        output.retries_skipped += result.report.retries_skipped;
        if result.is_open {
            let ingress = result.tones().map(|tone| tone.carrier(&result.band.spec)).collect();
            output.bands.push(BandState {
                band: result.band.id,
                noise_floor_dbfs: assessor.noise_floor_dbfs(),
                ingress,
            });
        }
    }
    Some(())
}

fn read_job(
    note: &Note,
    measurement: &Measurement,
    assessor: &Assessor,
    words: &[u32],
    output: &mut BatchOutput,
) -> Option<()> {
    let job = &note.job;
    let detection = assessor.detection(job, measurement);
    let mut outcome = BurstOutcome::empty(note.number, detection);
    if let Detection::Burst(_) = detection {
        let take = |at: u32, count: usize| words.get(at as usize..)?.get(..count);
        let code = job.format.code.layout(job.coded_bytes as usize);
        let data: &[u8] = cast_slice(take(note.data_at, code.data_bytes.div_ceil(4))?);
        outcome.bytes = output.bytes.len()..output.bytes.len() + code.data_bytes;
        output.bytes.extend_from_slice(&data[..code.data_bytes]);
        outcome.codewords = output.codewords.len()..output.codewords.len() + code.codewords;
        let statuses = take(note.statuses_at, code.codewords)?;
        output.codewords.extend(statuses.iter().map(|&status| STATUSES[status as usize % STATUSES.len()]));
        if note.symbols_at != NOWHERE {
            outcome.symbols = output.symbols.len()..output.symbols.len() + job.data_symbols as usize;
            output.symbols.extend_from_slice(cast_slice(take(note.symbols_at, 2 * job.data_symbols as usize)?));
        }
        if note.taps_at != NOWHERE && measurement.unequalized_match > 0.0 {
            let taps: &[Taps] = cast_slice(take(note.taps_at, size_of::<Taps>() / 4)?);
            outcome.taps = Some(output.add_taps(taps.first()?));
        }
    }
    output.bursts.push(outcome);
    Some(())
}
