//! From what a port's steps sent back to a `BatchOutput`.

use bytemuck::cast_slice;
use headwater_phy::estimate::Measurement;
use headwater_phy::{BandState, BatchOutput, BurstJob, BurstOutcome, CodewordStatus, Detection, Taps};
use headwater_shaders::limits::NOWHERE;

use crate::bursts::Note;
use crate::port_queue::{GroupResult, StepResult};

/// As `state.wgsl` numbers them.
const STATUSES: [CodewordStatus; 4] =
    [CodewordStatus::Clean, CodewordStatus::Corrected, CodewordStatus::Guessed, CodewordStatus::Failed];

/// Adds a step's results. Returns `None` if the device sent back less than it said.
pub fn read_step(step: &StepResult, output: &mut BatchOutput) -> Option<()> {
    let measurements = step.results.measurements();
    let payload = step.results.payload();
    let jobs = step.groups.iter().map(|group| group.notes.iter().len()).sum();
    output.bursts.reserve(jobs);
    output.codewords.reserve(4 * jobs);
    output.bytes.reserve(step.bytes as usize);
    output.bands.clear();
    output.bands.reserve(step.bands.len());
    for result in &step.bands {
        let mut estimator = result.band.estimator.lock();
        for GroupResult { notes, measurements_at, payload_at } in &step.groups[result.groups.clone()] {
            let measured = measurements.get(*measurements_at..)?.get(..notes.iter().len())?;
            estimator.observe(notes.elapsed_s, notes.iter().map(|(_, job)| job).zip(measured));
            for ((note, job), measurement) in notes.iter().zip(measured) {
                let number = notes.batch.first_number + note.index as u64;
                let detection = estimator.detection(job, measurement);
                output.bursts.push(BurstOutcome::empty(number, detection));
                if let Detection::Burst(_) = detection {
                    read_burst(note, job, measurement, payload.get(*payload_at..)?, output)?;
                }
            }
        }
        output.retries += result.report.retries;
        output.retries_skipped += result.report.retries_skipped;
        if result.is_open {
            let ingress = result.tones().map(|tone| tone.carrier(&result.band.spec)).collect();
            output.bands.push(BandState {
                band: result.band.id,
                noise_floor_dbfs: estimator.noise_floor_dbfs(),
                ingress,
            });
        }
    }
    Some(())
}

/// Fills in the last outcome.
fn read_burst(
    note: &Note,
    job: &BurstJob,
    measurement: &Measurement,
    words: &[u32],
    output: &mut BatchOutput,
) -> Option<()> {
    let take = |at: u32, count: usize| words.get(at as usize..)?.get(..count);
    let mut taps = None;
    if note.taps_at != NOWHERE && measurement.unequalized_match > 0.0 {
        let returned: &[Taps] = cast_slice(take(note.taps_at, size_of::<Taps>() / 4)?);
        taps = Some(output.add_taps(returned.first()?));
    }
    let outcome = output.bursts.last_mut()?;
    outcome.taps = taps;
    let code = job.spec.code_layout();
    let data: &[u8] = cast_slice(take(note.data_at, code.data_bytes.div_ceil(4))?);
    outcome.bytes = output.bytes.len()..output.bytes.len() + code.data_bytes;
    output.bytes.extend_from_slice(&data[..code.data_bytes]);
    outcome.codewords = output.codewords.len()..output.codewords.len() + code.codewords;
    let statuses = take(note.statuses_at, code.codewords)?;
    output.codewords.extend(statuses.iter().map(|&status| STATUSES[status as usize % STATUSES.len()]));
    if note.symbols_at != NOWHERE {
        outcome.symbols = output.symbols.len()..output.symbols.len() + job.spec.data_symbols as usize;
        output.symbols.extend_from_slice(cast_slice(take(note.symbols_at, 2 * job.spec.data_symbols as usize)?));
    }
    Some(())
}
