//! Retries of spread bursts under ingress: iterative, decision-directed interference cancellation.
//!
//! Excision takes some of the signal with the carriers. A frame's residual, which is its rows less their decisions,
//! holds no signal, so the carriers can be fitted to it at no such loss:
//!
//! ```text
//! residual = rows − decisions on the known rows, and 0 on the others
//! rows    += gain × (despread(excise(respread(residual))) − residual)
//! ```
//!
//! A row is *known* if it is empty, or if it holds a burst that cannot be a collision: one that decoded, or whose
//! sender is known. A collision's rows would spoil the fit for all the others. The gain is 128 / the known rows, and at
//! most 2.
//!
//! A frame that has not been excised yet is instead read again, and its chips are excised directly.
//!
//! In: the band's frames, its carriers, and the bursts that failed. Out: new rows, and those bursts' new results. The
//! twins are `respread.wgsl` and the end of `despread.wgsl`.

use fearless_simd::prelude::*;
use headwater_phy::CODES;
use headwater_phy::estimate::{Measurement, Tone};
use headwater_phy::params::tuning::EXCISION_IMPROVEMENT_RATIO;

use super::band_frames::{BandContext, BurstIndices, DespreadFrames};
use super::burst::receive_burst;
use super::demodulate_rows::demodulate_rows;
use super::despread::{Spreader, despread, respread};
use super::detect::detect;
use super::excise::excise;
use super::frame::BurstRows;
use super::scratch::SpreadScratch;
use crate::lanes::Planar;
use crate::scratch::BurstScratch;
use crate::stopwatch::Stage;
use crate::task::BurstTask;

/// The gain assumes at least this many known rows, as a gain of more than 2 could diverge.
const MIN_KNOWN_ROWS: usize = CODES / 2;

/// What the frames hold besides signal. Each list has an entry for each frame.
struct Residuals {
    /// Laid out as the frame is.
    values: Vec<Planar>,
    /// The number of rows on which the residual is known.
    known_rows: Vec<usize>,
}

impl DespreadFrames {
    /// Cancels the carriers again in the frames of the tasks that are `due`, and receives those tasks anew.
    ///
    /// `due` holds their indices, in order.
    pub fn retry<S: Simd>(
        &mut self,
        simd: S,
        mut band: BandContext<'_>,
        tasks: &mut [BurstTask<'_>],
        due: &[usize],
        burst_scratch: &mut BurstScratch,
        scratch: &mut SpreadScratch,
    ) {
        let is_due = |burst: &BurstIndices| due.binary_search(&burst.task).is_ok();
        let due_bursts = Vec::from_iter(self.bursts.iter().copied().filter(is_due));
        let is_frame_due = self.frames_of(&due_bursts, tasks);
        let residuals = self.residuals(simd, tasks, &is_frame_due, scratch);
        for index in (0..self.frames.len()).filter(|&index| is_frame_due[index]) {
            if self.frames[index].is_excised {
                self.subtract_carriers(simd, index, &residuals, &band.survey.tones, scratch);
            } else {
                self.frames[index].is_excised = true;
                self.read_and_despread(simd, index, &mut band, burst_scratch, scratch);
            }
        }
        band.stopwatch.lap(Stage::Clean);

        for burst in due_bursts {
            let task = &mut tasks[burst.task];
            let Some(rows) = self.burst_rows(task, burst.first_frame) else { continue };
            let before = task.progress.measurement;
            receive_burst(simd, rows, task, burst_scratch, scratch, band.stopwatch);
            if task.progress.decoded {
                band.survey.confirm();
            }
            task.progress.improving = improves_on(&task.progress.measurement, &before);
        }
    }

    /// Returns `None` if the task's burst is not spread.
    fn burst_rows<'a, 'job: 'a>(&'a self, task: &BurstTask<'job>, first_frame: usize) -> Option<BurstRows<'a>> {
        let spread = task.job.spec.spread()?;
        Some(BurstRows { job: task.job, params: task.params, spread, frames: &self.frames[first_frame..] })
    }

    /// For each frame, whether one of the `bursts` lies in it.
    fn frames_of(&self, bursts: &[BurstIndices], tasks: &[BurstTask<'_>]) -> Vec<bool> {
        let mut has_burst = vec![false; self.frames.len()];
        for burst in bursts {
            let Some(rows) = self.burst_rows(&tasks[burst.task], burst.first_frame) else { continue };
            for part in rows.parts() {
                has_burst[burst.first_frame + part.frame] = true;
            }
        }
        has_burst
    }

    /// Demodulates every burst that lies in a frame that is due. Only those frames' residuals are whole.
    fn residuals<S: Simd>(
        &self,
        simd: S,
        tasks: &[BurstTask<'_>],
        is_frame_due: &[bool],
        scratch: &mut SpreadScratch,
    ) -> Residuals {
        let mut residuals = Residuals {
            values: self.frames.iter().map(|frame| Planar::zeroed(frame.params.codes.frame_chips())).collect(),
            known_rows: vec![0; self.frames.len()],
        };
        for &BurstIndices { task, first_frame } in &self.bursts {
            let task = &tasks[task];
            let Some(rows) = self.burst_rows(task, first_frame) else { continue };
            if !rows.parts().any(|part| is_frame_due[first_frame + part.frame]) {
                continue;
            }
            let values = &mut residuals.values[first_frame..];
            let is_no_collision = task.progress.decoded || task.job.spec.sender_id.is_some();
            match detect(simd, rows, &mut scratch.preamble_samples) {
                Some(fit) if is_no_collision => {
                    demodulate_rows(simd, rows, fit, &mut scratch.framed_preamble, &mut scratch.symbols, values);
                }
                _ if task.progress.empty_rows => copy_rows(rows, values),
                _ => continue,
            }
            for part in rows.parts() {
                residuals.known_rows[first_frame + part.frame] += part.rows.len();
            }
        }
        residuals
    }

    /// Fits the carriers to a frame's residual, and subtracts them from its rows.
    fn subtract_carriers<S: Simd>(
        &mut self,
        simd: S,
        frame_index: usize,
        residuals: &Residuals,
        tones: &[Tone],
        scratch: &mut SpreadScratch,
    ) {
        let frame = &mut self.frames[frame_index];
        let spreader = Spreader::new(&mut self.correlator, &frame.params);
        let frame_chips = frame.params.codes.frame_chips();
        let residual = &residuals.values[frame_index];
        let mut excised = residual.clone();
        respread(simd, spreader, &mut excised, &mut scratch.tables);
        excise(simd, tones, &mut excised, frame_chips, &mut scratch.basis);
        despread(simd, spreader, &mut excised, &mut scratch.tables);

        // The known rows hold only their fraction of the carriers, which the gain makes up for.
        let gain = CODES as f32 / residuals.known_rows[frame_index].max(MIN_KNOWN_ROWS) as f32;
        for at in 0..frame_chips {
            frame.rows.set(at, frame.rows.get(at) + (excised.get(at) - residual.get(at)) * gain);
        }
        frame.update_strongest_row_power(simd);
    }
}

/// Copies an unused opportunity's rows to the `residuals` of its frames, as they hold no signal.
fn copy_rows(rows: BurstRows<'_>, residuals: &mut [Planar]) {
    for part in rows.parts() {
        for interval in 0..rows.intervals() {
            for row in part.rows.clone() {
                let at = interval * CODES + row;
                residuals[part.frame].set(at, rows.frames[part.frame].rows.get(at));
            }
        }
    }
}

/// Whether a retry found its burst for the first time, or clearly cut its error.
fn improves_on(after: &Measurement, before: &Measurement) -> bool {
    let error = |measurement: &Measurement| measurement.data_error + measurement.preamble_error;
    after.found > before.found || error(after) < EXCISION_IMPROVEMENT_RATIO * error(before)
}
