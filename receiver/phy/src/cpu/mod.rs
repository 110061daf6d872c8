//! The CPU backend. Each stage has a shader of the same name as its twin.

mod acquire;
mod band;
mod blind;
mod burst;
mod channelize;
mod clean;
mod decode;
mod demap;
mod equalize;
mod fft;
mod filter;
mod galois;
mod instruction_set;
mod lanes;
mod memory;
mod pipeline;
mod reed_solomon;
mod ring;
mod scratch;
mod slicer;
mod spread;
mod stopwatch;
mod stream;
#[cfg(test)]
mod tests;
mod tracker;
mod train;
mod viterbi;

pub use band::Effort;
pub use galois::{EXP, LOG};
pub use instruction_set::InstructionSet;

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Duration;

use pipeline::Pipeline;
use stopwatch::STAGE_NAMES;

use crate::plan::{BatchPlan, Planner};
use crate::stream::{LineSamples, StreamJob};
use crate::{Backend, BackendError, BackendInfo, BackendKind, Batch, BatchOutput, FeedSpec, StageTime, Usage};

#[derive(Clone, Copy, Debug)]
pub struct CpuOptions {
    /// With 1, batches run in the caller's thread.
    pub threads: usize,
    pub instructions: InstructionSet,
    /// Fill [`Usage::stages`], at a cost of a few percent.
    pub time_stages: bool,
}

impl Default for CpuOptions {
    fn default() -> Self {
        Self { threads: 1, instructions: InstructionSet::default(), time_stages: false }
    }
}

type Finished = (BatchOutput, [Duration; STAGE_NAMES.len()]);

enum Runner {
    Inline(Box<Pipeline>, VecDeque<Finished>),
    /// One of the pool's threads takes the batches in order, and the others help with each.
    Pooled {
        batches: Sender<(Batch, BatchPlan)>,
        finished: Receiver<Finished>,
        in_flight: usize,
    },
}

pub struct CpuBackend {
    feed: FeedSpec,
    options: CpuOptions,
    pool: Option<Arc<rayon::ThreadPool>>,
    planner: Planner,
    runner: Runner,
    batches: u64,
    stage_times: [Duration; STAGE_NAMES.len()],
}

impl CpuBackend {
    /// Falls back to the caller's thread if no others can be started.
    pub fn new(feed: FeedSpec, options: CpuOptions) -> Self {
        let builder = rayon::ThreadPoolBuilder::new().thread_name(|index| format!("headwater-cpu-{index}"));
        let pool = (options.threads > 1).then(|| builder.num_threads(options.threads).build().ok()).flatten();
        let threads = pool.as_ref().map_or(1, rayon::ThreadPool::current_num_threads);
        let mut pipeline = Box::new(Pipeline::new(feed, options.instructions.level, threads, options.time_stages));
        let pool = pool.map(Arc::new);
        let runner = match &pool {
            None => Runner::Inline(pipeline, VecDeque::new()),
            Some(pool) => {
                let ((batches, queue), (done, finished)) = (channel(), channel());
                let mut results = queue.into_iter().map(move |(batch, plan)| run(&mut pipeline, batch, plan));
                // The pool's threads live on until this job ends, which it does when the backend is dropped.
                pool.spawn(move || _ = results.all(|result| done.send(result).is_ok()));
                Runner::Pooled { batches, finished, in_flight: 0 }
            }
        };
        let options = CpuOptions { threads, ..options };
        Self { feed, options, pool, planner: Planner::new(feed), runner, batches: 0, stage_times: Default::default() }
    }
}

fn run(pipeline: &mut Pipeline, batch: Batch, plan: BatchPlan) -> Finished {
    (pipeline.run(batch, plan), pipeline.take_stage_times())
}

/// The Reed-Solomon decoder alone, for benchmarks. Returns the errors that it corrected.
pub fn correct_codeword(instructions: InstructionSet, codeword: &mut [u8], parity: usize) -> Option<usize> {
    fearless_simd::dispatch!(instructions.level, simd => match reed_solomon::syndromes(simd, codeword, parity) {
        Some(syndromes) => reed_solomon::correct(simd, codeword, parity, &syndromes, &[], &|_| true),
        None => Some(0),
    })
}

fn stopped() -> BackendError {
    BackendError::Device("the CPU backend's threads have stopped".into())
}

impl Backend for CpuBackend {
    fn info(&self) -> BackendInfo {
        BackendInfo { kind: BackendKind::Cpu, device: self.options.instructions.to_string(), failover_cause: None }
    }

    fn depth(&self) -> usize {
        if self.options.threads > 1 { 3 } else { 1 }
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        let plan = self.planner.plan(&batch)?;
        self.batches += 1;
        match &mut self.runner {
            Runner::Inline(pipeline, finished) => finished.push_back(run(pipeline, batch, plan)),
            Runner::Pooled { batches, in_flight, .. } => {
                batches.send((batch, plan)).map_err(|_| stopped())?;
                *in_flight += 1;
            }
        }
        Ok(())
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let finished = match &mut self.runner {
            Runner::Inline(_, finished) => finished.pop_front(),
            Runner::Pooled { in_flight: 0, .. } => None,
            Runner::Pooled { finished, in_flight, .. } => {
                *in_flight -= 1;
                Some(finished.recv().map_err(|_| stopped())?)
            }
        };
        Ok(finished.map(|(output, times)| {
            self.stage_times.iter_mut().zip(times).for_each(|(sum, time)| *sum += time);
            output
        }))
    }

    fn run_streams(&mut self, samples: LineSamples<'_>, jobs: &mut [&mut StreamJob]) -> Result<(), BackendError> {
        stream::run_streams((self.options.instructions.level, self.pool.as_deref()), &self.feed, samples, jobs)
    }

    fn usage(&self) -> Usage {
        let stages = STAGE_NAMES.into_iter().zip(self.stage_times).map(|(stage, time)| StageTime { stage, time });
        Usage {
            batches: self.batches,
            stages: stages.filter(|_| self.options.time_stages).collect(),
            ..Usage::default()
        }
    }
}
