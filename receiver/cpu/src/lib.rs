//! The CPU backend. Each stage has a shader of the same name as its twin.
//!
//! This crate is internal to Headwater and is no public API.

mod acquire;
mod band;
mod blind;
mod budget;
mod burst;
mod channelize;
mod clean;
mod crew;
mod decode;
mod demap;
mod equalize;
mod failover;
mod feedback;
mod fft;
mod filter;
mod galois;
mod instruction_set;
mod lanes;
mod measure;
mod memory;
mod normal_equations;
mod notch;
#[cfg(target_arch = "x86_64")]
mod periodic;
mod periodogram;
mod pipeline;
mod reed_solomon;
mod ring;
mod scratch;
mod search;
mod share;
mod slicer;
mod spectra;
mod spread;
mod stopwatch;
mod stream;
#[cfg(test)]
mod tests;
mod tracker;
mod train;
mod viterbi;

pub use failover::Failover;
pub use instruction_set::InstructionSet;

use std::cell::OnceCell;
use std::collections::VecDeque;

use pipeline::Pipeline;
use rayon::{ThreadPool, ThreadPoolBuilder};
use stopwatch::STAGE_NAMES;

use headwater_phy::params::BatchValidator;
use headwater_phy::stream::{StreamJobs, StreamOutcome};
use headwater_phy::{
    Backend, BackendError, BackendInfo, BackendKind, BandSpec, Batch, BatchOutput, FeedSpec, StageTime, Usage,
};

#[derive(Clone, Copy, Debug)]
pub struct CpuOptions {
    /// The caller's thread is one of them.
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

pub struct CpuBackend {
    feed: FeedSpec,
    options: CpuOptions,
    validator: BatchValidator,
    pipeline: Pipeline,
    /// The other threads that run stream jobs, once there are any.
    stream_pool: OnceCell<Option<ThreadPool>>,
    in_flight: VecDeque<InFlight>,
    batches: u64,
}

/// A batch that has not been collected.
struct InFlight {
    /// It has work for the bands.
    in_pipeline: bool,
    /// Stream jobs run to their end as they are submitted.
    streams: Vec<StreamOutcome>,
}

impl CpuBackend {
    /// Falls back to the caller's thread if no others can be started.
    pub fn new(feed: FeedSpec, options: CpuOptions) -> Self {
        let (validator, pipeline) = (BatchValidator::new(feed), Pipeline::new(feed, options));
        let options = CpuOptions { threads: pipeline.crew.threads(), ..options };
        Self {
            feed,
            options,
            validator,
            pipeline,
            stream_pool: OnceCell::new(),
            in_flight: VecDeque::new(),
            batches: 0,
        }
    }

    fn run_streams(&self, streams: &StreamJobs) -> Vec<StreamOutcome> {
        if streams.jobs.is_empty() {
            return Vec::new();
        }
        let others = self.options.threads - 1;
        let start = || (others > 0).then(|| ThreadPoolBuilder::new().num_threads(others).build().ok()).flatten();
        let pool = self.stream_pool.get_or_init(start).as_ref();
        stream::run_streams(self.options.instructions.level, pool, &self.feed, streams)
    }
}

/// The Reed-Solomon decoder alone, for benchmarks. Returns the errors that it corrected.
pub fn correct_codeword(instructions: InstructionSet, codeword: &mut [u8], parity: usize) -> Option<usize> {
    fearless_simd::dispatch!(instructions.level, simd => match reed_solomon::syndromes(simd, codeword, parity) {
        Some(syndromes) => reed_solomon::correct(simd, codeword, parity, &syndromes, &[], &|_| true),
        None => Some(0),
    })
}

impl Backend for CpuBackend {
    fn info(&self) -> BackendInfo {
        BackendInfo { kind: BackendKind::Cpu, device: self.options.instructions.to_string(), failover_cause: None }
    }

    fn depth(&self) -> usize {
        if self.options.threads > 1 { 2 } else { 1 }
    }

    fn prepare_bands(&mut self, bands: &[BandSpec]) {
        self.pipeline.prepare_rings(bands);
    }

    fn submit(&mut self, mut batch: Batch) -> Result<(), BackendError> {
        let params = self.validator.validate(&batch)?;
        let in_pipeline = !batch.has_only_streams();
        let streams = self.run_streams(&std::mem::take(&mut batch.streams));
        if in_pipeline {
            self.batches += 1;
            self.pipeline.submit(batch, params)?;
        }
        self.in_flight.push_back(InFlight { in_pipeline, streams });
        Ok(())
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let Some(InFlight { in_pipeline, streams }) = self.in_flight.pop_front() else { return Ok(None) };
        let output = if in_pipeline { self.pipeline.collect()? } else { Some(BatchOutput::default()) };
        Ok(output.map(|output| BatchOutput { streams, ..output }))
    }

    fn usage(&self) -> Usage {
        let times = STAGE_NAMES.into_iter().zip(self.pipeline.stopwatch.totals);
        Usage {
            batches: self.batches,
            stages: times.filter(|_| self.options.time_stages).map(|(stage, time)| StageTime { stage, time }).collect(),
            ..Usage::default()
        }
    }
}
