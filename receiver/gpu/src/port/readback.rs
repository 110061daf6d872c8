//! Turns what a port's steps sent back into a [`BatchOutput`].

use bytemuck::cast_slice;
use headwater_phy::estimate::{BandEstimator, Measurement, TWO_BURSTS, separated_outcomes};
use headwater_phy::{
    BandState, BatchOutput, BurstJob, BurstOutcome, Carrier, CodewordStatus, Complex32, Detection, Taps,
};
use headwater_shaders::limits::NOWHERE;

use crate::handoff::{DeviceBand, GroupResult, ResultOffsets, StepResult, TickView};
use crate::layout::{SEPARATION_WORDS, WORDS_PER_COMPLEX, WgslBandReport};

/// The statuses, in the order in which `state.wgsl` numbers them.
const STATUSES: [CodewordStatus; 4] =
    [CodewordStatus::Clean, CodewordStatus::Corrected, CodewordStatus::Guessed, CodewordStatus::Failed];
/// The output is first given space for this many statuses for each job.
const USUAL_CODEWORDS_PER_JOB: usize = 4;

/// Adds a step's bursts to `output`, and replaces its bands' states. Returns `None` if the device sent back less than it
/// said.
pub fn read_step(step: &StepResult, tick: &TickView<'_>, output: &mut BatchOutput) -> Option<()> {
    let measurements = tick.measurements();
    let payload = tick.payload();
    let job_count = step.groups.iter().map(|group| group.jobs.count()).sum();
    output.bursts.reserve(job_count);
    output.codewords.reserve(USUAL_CODEWORDS_PER_JOB * job_count);
    output.bytes.reserve(step.result_bytes as usize);
    output.bands.clear();
    output.bands.reserve(step.bands.len());
    for result in &step.bands {
        let band = &result.band;
        let mut estimator = band.estimator.lock();
        for group in &step.groups[result.groups.clone()] {
            read_group(group, measurements, payload, &mut estimator, output)?;
        }
        let report = tick.band_reports().get(result.report_at)?;
        output.retries += report.retries;
        output.retries_skipped += report.retries_skipped;
        if result.is_open {
            let ingress = list_ingress(band, report);
            output.bands.push(BandState { band: band.id, noise_floor_dbfs: estimator.noise_floor_dbfs(), ingress });
        }
    }
    Some(())
}

/// The ingress that the band is cancelling.
fn list_ingress(band: &DeviceBand, report: &WgslBandReport) -> Vec<Carrier> {
    let WgslBandReport { carriers, has_noise, tones, noise, .. } = report;
    let tones = &tones[..tones.len().min(*carriers as usize)];
    band.ingress_lister.lock().list(&band.spec, tones, (*has_noise != 0).then_some(noise))
}

/// Updates the band's noise floor from a group's measurements, and adds the outcomes of its jobs.
fn read_group(
    group: &GroupResult,
    tick_measurements: &[Measurement],
    tick_payload: &[u32],
    estimator: &mut BandEstimator,
    output: &mut BatchOutput,
) -> Option<()> {
    let jobs = &group.jobs;
    let measurements = tick_measurements.get(group.measurements_at..)?.get(..jobs.count())?;
    estimator.observe(jobs.elapsed_s, jobs.iter().map(|(job, _)| job).zip(measurements));
    for ((job, offsets), measurement) in jobs.iter().zip(measurements) {
        let job_number = jobs.batch.first_job_number + offsets.job_index as u64;
        if measurement.found == TWO_BURSTS {
            read_separation(job, job_number, offsets, tick_payload.get(group.payload_at..)?, estimator, output)?;
            continue;
        }
        let detection = estimator.detection(job, measurement);
        output.bursts.push(BurstOutcome::empty(job_number, detection));
        if let Detection::Burst(_) = detection {
            read_burst(job, offsets, measurement, tick_payload.get(group.payload_at..)?, output)?;
        }
    }
    Some(())
}

/// Adds the outcomes of a collision's two bursts.
fn read_separation(
    job: &BurstJob,
    job_number: u64,
    offsets: &ResultOffsets,
    group_payload: &[u32],
    estimator: &BandEstimator,
    output: &mut BatchOutput,
) -> Option<()> {
    let words = |at: u32, count: u32| group_payload.get(at as usize..)?.get(..count as usize);
    let bursts = cast_slice(words(offsets.separation_at, SEPARATION_WORDS)?).first()?;
    let mut symbols: &[Complex32] = &[];
    if offsets.kept_symbols_at != NOWHERE {
        symbols = cast_slice(words(offsets.kept_symbols_at, TWO_BURSTS * WORDS_PER_COMPLEX * job.spec.data_symbols)?);
    }
    let outcomes = separated_outcomes(job, job_number, bursts, symbols, estimator, output);
    output.bursts.extend(outcomes);
    Some(())
}

/// Fills in the output's last outcome: its taps, bytes, codeword statuses and symbols.
fn read_burst(
    job: &BurstJob,
    offsets: &ResultOffsets,
    measurement: &Measurement,
    group_payload: &[u32],
    output: &mut BatchOutput,
) -> Option<()> {
    let words = |at: u32, count: usize| group_payload.get(at as usize..)?.get(..count);
    let mut taps = None;
    // Only a pass that trains measures the unequalized match, and only such a pass writes taps.
    if offsets.taps_at != NOWHERE && measurement.unequalized_match > 0.0 {
        let returned: &[Taps] = cast_slice(words(offsets.taps_at, size_of::<Taps>() / size_of::<u32>())?);
        taps = Some(output.add_taps(returned.first()?));
    }
    let outcome = output.bursts.last_mut()?;
    outcome.taps = taps;

    let code = job.spec.code_layout();
    let data: &[u8] = cast_slice(words(offsets.data_at, code.data_bytes.div_ceil(4))?);
    outcome.bytes = output.bytes.len()..output.bytes.len() + code.data_bytes;
    output.bytes.extend_from_slice(&data[..code.data_bytes]);

    outcome.codewords = output.codewords.len()..output.codewords.len() + code.codewords;
    let statuses = words(offsets.statuses_at, code.codewords)?;
    output.codewords.extend(statuses.iter().map(|&status| STATUSES[status as usize % STATUSES.len()]));

    if offsets.kept_symbols_at != NOWHERE {
        let symbols = job.spec.data_symbols as usize;
        outcome.symbols = output.symbols.len()..output.symbols.len() + symbols;
        output
            .symbols
            .extend_from_slice(cast_slice(words(offsets.kept_symbols_at, WORDS_PER_COMPLEX as usize * symbols)?));
    }
    Some(())
}
