//! Retries under ingress: decide a frame's symbols, find the carriers in what is left, subtract them, and decide again.

use fearless_simd::prelude::*;
use headwater_phy::CODES;
use headwater_phy::estimate::Tone;
use headwater_phy::params::tuning::EXCISION_IMPROVEMENT_RATIO;

use super::deframe::deframe;
use super::despread::{despread, respread};
use super::detect::detect;
use super::excise::excise;
use super::{BandContext, DespreadFrames, Frame, Rows, SpreadScratch, burst, loudest_row};
use crate::lanes::Planar;
use crate::scratch::BurstScratch;
use crate::stopwatch::Stage;
use crate::task::BurstTask;

impl DespreadFrames {
    /// Excises again the frames of the tasks that are `due`, whose indices are in order, and receives those anew.
    pub fn retry<S: Simd>(
        &mut self,
        simd: S,
        mut setting: BandContext<'_>,
        tasks: &mut [BurstTask<'_>],
        due: &[usize],
        scratch: &mut BurstScratch,
        work: &mut SpreadScratch,
    ) {
        let failed = Vec::from_iter(self.bursts.iter().copied().filter(|(index, _)| due.binary_search(index).is_ok()));
        let mut troubled = vec![false; self.frames.len()];
        for &(index, first) in &failed {
            self.rows(&tasks[index], first)
                .iter()
                .flat_map(Rows::parts)
                .for_each(|part| troubled[first + part.frame] = true);
        }
        let residuals = self.residuals(simd, tasks, &troubled, work);
        for (index, residual) in residuals.into_iter().enumerate().filter(|(index, _)| troubled[*index]) {
            if std::mem::replace(&mut self.frames[index].excised, true) {
                self.subtract(simd, index, residual, &setting.survey.tones, work);
            } else {
                self.load(simd, index, &mut setting, scratch, work);
            }
        }
        setting.stopwatch.lap(Stage::Clean);
        for (index, first) in failed {
            let task = &mut tasks[index];
            let Some(rows) = self.rows(task, first) else { continue };
            let before = task.progress.measurement;
            burst::receive(simd, rows, task, scratch, work, setting.stopwatch);
            if task.progress.decoded {
                setting.survey.confirm();
            }
            let after = task.progress.measurement;
            task.progress.improving = after.found > before.found
                || after.data_error + after.preamble_error
                    < EXCISION_IMPROVEMENT_RATIO * (before.data_error + before.preamble_error);
        }
    }

    fn rows<'a, 'job: 'a>(&'a self, task: &BurstTask<'job>, first: usize) -> Option<Rows<'a>> {
        Some(Rows {
            job: task.job,
            params: task.params,
            spread: task.job.spec.spread()?,
            frames: &self.frames[first..],
        })
    }

    /// What each frame holds besides signal, on the rows where that can be told, and the number of those rows.
    ///
    /// A collision's rows stay zero, or they would spoil the estimate for all the others.
    fn residuals<S: Simd>(
        &self,
        simd: S,
        tasks: &[BurstTask<'_>],
        troubled: &[bool],
        work: &mut SpreadScratch,
    ) -> Vec<(Planar, usize)> {
        let mut residuals: Vec<_> =
            self.frames.iter().map(|frame| Planar::zeroed(frame.key.codes.frame_chips())).collect();
        let mut counts = vec![0; self.frames.len()];
        for &(index, first) in &self.bursts {
            let (task, wanted) =
                (&tasks[index], |rows: &Rows<'_>| rows.parts().any(|part| troubled[first + part.frame]));
            let Some(rows) = self.rows(task, first).filter(wanted) else { continue };
            let alone = task.progress.decoded || task.job.spec.sender_id.is_some();
            if let Some(found) = detect(simd, rows, work).filter(|_| alone) {
                deframe(simd, rows, found, work, &mut residuals[first..]);
            } else if task.progress.empty_rows {
                for part in rows.parts() {
                    let cells = (0..rows.intervals())
                        .flat_map(|interval| part.rows.clone().map(move |row| interval * CODES + row));
                    cells.for_each(|at| residuals[first + part.frame].set(at, rows.frames[part.frame].rows.get(at)));
                }
            } else {
                continue;
            }
            rows.parts().for_each(|part| counts[first + part.frame] += part.rows.len());
        }
        residuals.into_iter().zip(counts).collect()
    }

    /// Takes from a frame what its residual holds of the carriers.
    fn subtract<S: Simd>(
        &mut self,
        simd: S,
        index: usize,
        (before, known): (Planar, usize),
        tones: &[Tone],
        work: &mut SpreadScratch,
    ) {
        let Frame { key, rows, loudest, .. } = &mut self.frames[index];
        let (spreader, chips, mut after) = (self.correlator.spreader(key), key.codes.frame_chips(), before.clone());
        respread(simd, spreader, &mut after, &mut work.tables);
        excise(simd, tones, &mut after, chips, &mut work.basis);
        despread(simd, spreader, &mut after, &mut work.tables);
        // The known rows show only their share of it. A step of more than two could diverge.
        let step = CODES as f32 / known.max(CODES / 2) as f32;
        (0..chips).for_each(|at| rows.set(at, rows.get(at) + (after.get(at) - before.get(at)) * step));
        *loudest = loudest_row(simd, rows, key.codes.intervals.into());
    }
}
