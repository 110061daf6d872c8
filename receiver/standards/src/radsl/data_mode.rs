//! A line from RS3 on: the backend equalizes and decodes it, and this turns the results into reports.
//!
//! In: each block's labels, MSE and power. Out: a report for each cell that is not idle.

use std::ops::Range;

use headwater_phy::Complex32;
use headwater_phy::params::tuning::{STREAM_BLOCK, STREAM_TAPS};
use headwater_phy::stream::{DecodedBlocks, StreamJob, StreamMode};

use super::cells::{CellDelineator, HISTORY_BYTES};
use super::constellation::Constellation;
use super::margin::{Margin, snr_db};
use super::plan::Plan;
use super::start_up::{SAMPLES_PER_SYMBOL, TrainedLine};
use super::trellis::decoder_tables;
use crate::atm::{CELL_BYTES, Reassembly};
use crate::{Report, ReportBatch, Status};

/// A block with no more than this fraction of the line's mean power is unreliable.
const MIN_POWER_FRACTION: f32 = 0.25;
/// The time constant of the running means of MSE and power.
const MAX_AVERAGED_BLOCKS: f32 = 64.0;
/// The floor of the power, which keeps it finite in dB.
const MIN_POWER: f32 = 1e-20;
/// Each block moves the equalizer's taps this fraction of the way back to the trained ones. Without such leakage they
/// would drift away over days.
const TAP_LEAKAGE: f32 = 1e-5;
/// The delay of the passband filter and the equalizer together: a symbol lies this far after the first sample that is
/// read for it.
const FILTER_DELAY_SYMBOLS: usize = 12;
/// The last decided symbol lies this far before the start of the next job, as the Viterbi decoder lags by one block.
const DECISION_LAG_SYMBOLS: usize = STREAM_BLOCK - FILTER_DELAY_SYMBOLS;
/// How far to either side a missing sample may corrupt decisions, through the filters and the trellis.
const ERROR_SPREAD_SYMBOLS: f64 = 32.0;

/// Tells whether any feed sample in a range is missing.
pub(super) type HasGap<'a> = &'a dyn Fn(Range<i64>) -> bool;

pub(super) struct DataMode {
    pub delineator: CellDelineator,
    reassembly: Reassembly,
    trained_taps: [Complex32; STREAM_TAPS],
    /// The running means of the MSE and the power, over the reliable blocks.
    pub mean_mse: f32,
    mean_power: f32,
    /// How many blocks those means hold, up to [`MAX_AVERAGED_BLOCKS`].
    averaged_blocks: f32,
    pub unreliable_blocks_in_a_row: usize,
}

impl DataMode {
    /// Switches `job` from filtering to decoding. On entry, the job starts where `samples` end.
    pub fn begin(line: &mut TrainedLine, plan: &Plan, job: &mut StreamJob, samples: &[Complex32]) -> Self {
        let taps = plan.precoder.as_deref().unwrap_or(&line.training.feedback);
        let precoder = std::array::from_fn(|tap| taps.get(tap).copied().unwrap_or_default());
        line.prepare_data_mode(samples, plan.constellation, &precoder);

        let training = &line.training;
        let skipped_symbols = (training.position_samples - samples.len() as f64) / SAMPLES_PER_SYMBOL as f64;
        job.start = job.start.plus(skipped_symbols * job.passband.samples_per_symbol);
        let state = Box::new(training.state());
        let trained_taps = state.taps;
        job.mode = StreamMode::Decode { code: decoder_tables(plan.constellation), state };

        Self {
            delineator: CellDelineator::default(),
            reassembly: Reassembly::default(),
            trained_taps,
            // Training measured its MSE in the grid units of 16-CAP.
            mean_mse: training.mse * plan.constellation.precoded_energy() / Constellation::Cap16.precoded_energy(),
            mean_power: 0.0,
            averaged_blocks: 0.0,
            unreliable_blocks_in_a_row: 0,
        }
    }

    /// Passes the blocks' labels to the delineator, updates the running means, and applies the taps' leakage.
    pub fn take_blocks(&mut self, plan: &Plan, job: &mut StreamJob, blocks: &DecodedBlocks) {
        let StreamMode::Decode { code, state } = &mut job.mode else { return };
        for (measure, labels) in blocks.measures.iter().zip(blocks.labels.chunks(code.block_labels())) {
            let is_reliable =
                measure.error < code.max_block_mse && measure.power > MIN_POWER_FRACTION * self.mean_power;
            // The labels are those of the previous block. A disturbance in this block may have begun there.
            let are_both_reliable = is_reliable && self.unreliable_blocks_in_a_row == 0;
            self.delineator.push(labels, plan.constellation.bits(), are_both_reliable);
            if is_reliable {
                self.unreliable_blocks_in_a_row = 0;
                self.averaged_blocks = (self.averaged_blocks + 1.0).min(MAX_AVERAGED_BLOCKS);
                self.mean_mse += (measure.error - self.mean_mse) / self.averaged_blocks;
                self.mean_power += (measure.power - self.mean_power) / self.averaged_blocks;
            } else {
                self.unreliable_blocks_in_a_row += 1;
            }
        }
        let leakage = TAP_LEAKAGE * job.blocks as f32;
        for (tap, trained_tap) in state.taps.iter_mut().zip(self.trained_taps) {
            *tap += (trained_tap - *tap) * leakage;
        }
    }

    /// Adds a report to `batch` for each cell that is complete. `job` has been moved past the blocks that were taken.
    pub fn report_cells(&mut self, plan: &Plan, job: &StreamJob, batch: &mut ReportBatch, has_gap: HasGap) {
        let samples_per_symbol = job.passband.samples_per_symbol;
        let symbols_per_bit = plan.constellation.repeats() as f64 / plan.constellation.bits() as f64;
        // The feed samples that so many bytes take, with the spread of errors added.
        let span_samples = |bytes: usize| {
            let symbols = 8.0 * bytes as f64 * symbols_per_bit + ERROR_SPREAD_SYMBOLS;
            (symbols * samples_per_symbol) as i64
        };
        let snr_db = snr_db(plan.constellation, self.mean_mse);
        let power_dbfs = 10.0 * self.mean_power.max(MIN_POWER).log10();
        let margin = Margin::new(plan, snr_db);

        while let Some(cell) = self.delineator.poll() {
            let age_symbols = cell.age_bits as f64 * symbols_per_bit + DECISION_LAG_SYMBOLS as f64;
            let sample = job.start.sample - (age_symbols * samples_per_symbol) as i64;
            let mut report = Report::of_cell(plan.id, cell.number as u32, sample);
            report.status = Status::CheckFailed;
            report.margin = Some(margin);
            report.mer_db = Some(snr_db);
            report.power_dbfs = Some(power_dbfs);

            // No check covers a cell's payload, so a cell is not delivered if it depends on a missing sample.
            let needed_samples = sample - span_samples(HISTORY_BYTES)..sample + span_samples(CELL_BYTES);
            if let Some((header, bytes)) = cell.contents
                && !has_gap(needed_samples)
            {
                let start = batch.bytes.len();
                batch.bytes.extend_from_slice(&bytes);
                batch.deliver_cell(&mut report, start..start + CELL_BYTES, header, &mut self.reassembly);
            }
            batch.reports.push(report);
        }
    }
}
