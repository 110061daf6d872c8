//! The first pass of a band's spread bursts: reads and despreads each frame once, and receives the bursts in it.
//!
//! Chips are read at their nominal times with no equalizer, as the modems are aligned and pre-equalized (6.2.19.1).

use fearless_simd::prelude::*;
use headwater_phy::params::BurstParams;
use headwater_phy::params::spread::FrameParams;
use headwater_phy::params::tuning::EXCISION_MARGIN;

use super::burst::receive_burst;
use super::correlator::Correlator;
use super::despread::{Spreader, despread};
use super::excise::excise;
use super::frame::{BurstRows, Frame};
use super::scratch::SpreadScratch;
use crate::clean::IngressSurvey;
use crate::filter::{BurstSource, Filter, read};
use crate::lanes::Planar;
use crate::lock::Lock;
use crate::ring::Ring;
use crate::scratch::BurstScratch;
use crate::stopwatch::{Stage, Stopwatch};
use crate::task::BurstTask;

/// What the spread bursts need of their band.
pub struct BandContext<'a> {
    pub ring: &'a Ring,
    /// The filter of an equalizer that has only its main tap.
    pub flat: &'a Filter,
    pub survey: &'a mut IngressSurvey,
    pub stopwatch: &'a mut Stopwatch,
}

/// Where a spread burst stands among its band's tasks and frames.
#[derive(Clone, Copy)]
pub(super) struct BurstIndices {
    pub task: usize,
    pub first_frame: usize,
}

/// The frames of one band's batch. The last is kept for the next batch, which may have more bursts in it.
#[derive(Default)]
pub struct DespreadFrames {
    pub(super) frames: Vec<Frame>,
    pub(super) bursts: Vec<BurstIndices>,
    pub(super) correlator: Correlator,
    /// The memory of earlier batches' frames, for new ones to use.
    spare_rows: Vec<Planar>,
}

impl DespreadFrames {
    /// Takes every spread burst through its first pass. If `excises`, the band's carriers are excised from each
    /// new frame.
    pub fn receive<S: Simd>(
        &mut self,
        simd: S,
        mut band: BandContext<'_>,
        tasks: &mut [BurstTask<'_>],
        excises: bool,
        burst_scratch: &mut BurstScratch,
        scratch: &mut SpreadScratch,
    ) {
        self.bursts.clear();
        let all_but_last = ..self.frames.len().saturating_sub(1);
        self.spare_rows.extend(self.frames.drain(all_but_last).map(|frame| frame.rows));
        for (task_index, task) in tasks.iter_mut().enumerate() {
            let Some(spread) = task.job.spec.spread() else { continue };
            for frame_params in task.frames {
                // A burst's first frame may be the last one of the burst before it.
                let is_despread = self.frames.last().is_some_and(|last| last.params.is_same_frame(frame_params));
                if !is_despread {
                    self.add_frame(frame_params, task.params, excises);
                    self.read_and_despread(simd, self.frames.len() - 1, &mut band, burst_scratch, scratch);
                }
            }
            let first_frame = self.frames.len() - task.frames.len();
            self.bursts.push(BurstIndices { task: task_index, first_frame });
            let rows = BurstRows { job: task.job, params: task.params, spread, frames: &self.frames[first_frame..] };
            receive_burst(simd, rows, task, burst_scratch, scratch, band.stopwatch);
        }
    }

    /// Appends a frame whose rows are yet to be filled.
    fn add_frame(&mut self, params: &FrameParams, burst_params: &BurstParams, is_excised: bool) {
        self.frames.push(Frame {
            params: params.clone(),
            read_params: BurstParams { start: params.start.into(), ..*burst_params },
            rows: self.spare_rows.pop().unwrap_or_default(),
            strongest_row_power: 0.0,
            is_excised,
        });
    }

    /// Fills a frame's rows from the ring, without the band's carriers if the frame `is_excised`.
    ///
    /// On a GPU, `read_chips.wgsl` reads the chips.
    pub(super) fn read_and_despread<S: Simd>(
        &mut self,
        simd: S,
        frame_index: usize,
        band: &mut BandContext<'_>,
        burst_scratch: &mut BurstScratch,
        scratch: &mut SpreadScratch,
    ) {
        let frame = &mut self.frames[frame_index];
        let frame_chips = frame.params.codes.frame_chips();
        let margin_chips = if frame.is_excised { EXCISION_MARGIN } else { 0 };
        let read_chips = frame_chips + 2 * margin_chips;

        // The chips are despread in place, so they go where the rows will be.
        let chips = &mut frame.rows;
        chips.grow_to(read_chips);
        let source = BurstSource { ring: band.ring, params: &frame.read_params, filter: band.flat, whitener: None };
        let lock = Lock { drift: frame.params.drift, ..Lock::plain(0, 0.0) }.after(-(margin_chips as i32));
        read(simd, source, lock, read_chips, &mut burst_scratch.reader.unfiltered, chips, 0);
        band.stopwatch.lap(Stage::Equalize);

        if frame.is_excised {
            excise(simd, &band.survey.tones, chips, read_chips, &mut scratch.basis);
            chips.re.copy_within(margin_chips..margin_chips + frame_chips, 0);
            chips.im.copy_within(margin_chips..margin_chips + frame_chips, 0);
            band.stopwatch.lap(Stage::Clean);
        }

        despread(simd, Spreader::new(&mut self.correlator, &frame.params), chips, &mut scratch.tables);
        frame.update_strongest_row_power(simd);
        band.stopwatch.lap(Stage::Despread);
    }
}
