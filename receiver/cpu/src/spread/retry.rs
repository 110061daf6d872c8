//! Retries under ingress: decide a frame's symbols, find the carriers in what is left, subtract them, and decide again.

use fearless_simd::prelude::*;

use super::deframe::deframe;
use super::despread::{despread, respread};
use super::detect::detect;
use super::excise::excise;
use super::{Frame, Frames, Rows, Setting, Workspace, burst, loudest_row};
use crate::band::Task;
use crate::lanes::Planar;
use crate::scratch::Scratch;
use crate::stopwatch::Stage;
use headwater_phy::CODES;
use headwater_phy::assess::Tone;
use headwater_phy::params::tuning::PROGRESS_SHARE;

impl Frames {
    /// Excises again the frames of the tasks that are `due`, whose indices are in order, and receives those anew.
    pub fn retry<S: Simd>(
        &mut self,
        simd: S,
        mut setting: Setting<'_>,
        tasks: &mut [Task<'_>],
        due: &[usize],
        scratch: &mut Scratch,
    ) {
        let failed = Vec::from_iter(self.bursts.iter().copied().filter(|(index, _)| due.binary_search(index).is_ok()));
        let mut troubled = vec![false; self.frames.len()];
        for &(index, first) in &failed {
            self.rows(&tasks[index], first)
                .iter()
                .flat_map(Rows::parts)
                .for_each(|part| troubled[first + part.frame] = true);
        }
        let residuals = self.residuals(simd, tasks, &troubled, &mut scratch.spread);
        for (index, residual) in residuals.into_iter().enumerate().filter(|(index, _)| troubled[*index]) {
            if std::mem::replace(&mut self.frames[index].excised, true) {
                self.subtract(simd, index, residual, &setting.survey.tones, &mut scratch.spread);
            } else {
                self.load(simd, index, &mut setting, scratch);
            }
        }
        setting.stopwatch.lap(Stage::Clean);
        for (index, first) in failed {
            let task = &mut tasks[index];
            let Some(rows) = self.rows(task, first) else { continue };
            let before = task.progress.measurement;
            burst::receive(simd, rows, task, scratch, setting.stopwatch);
            if task.progress.decoded {
                setting.survey.prove();
            }
            let after = task.progress.measurement;
            task.progress.improving = after.found > before.found
                || after.data_error + after.preamble_error
                    < PROGRESS_SHARE * (before.data_error + before.preamble_error);
        }
    }

    fn rows<'a, 'job: 'a>(&'a self, task: &Task<'job>, first: usize) -> Option<Rows<'a>> {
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
        tasks: &[Task<'_>],
        troubled: &[bool],
        work: &mut Workspace,
    ) -> Vec<(Planar, usize)> {
        let mut residuals: Vec<_> =
            self.frames.iter().map(|frame| Planar::with_room(frame.key.codes.frame_chips())).collect();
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
        work: &mut Workspace,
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
