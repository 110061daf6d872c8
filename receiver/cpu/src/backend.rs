//! The [`Backend`] that runs on the CPU. It checks each batch, and hands its jobs to the pipeline or the stream stage.

use std::cell::OnceCell;
use std::collections::VecDeque;

use headwater_phy::params::BatchValidator;
use headwater_phy::stream::{StreamJobs, StreamOutcome};
use headwater_phy::{
    Backend, BackendError, BackendInfo, BackendKind, BandSpec, Batch, BatchOutput, FeedSpec, StageTime, Usage,
};
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::instruction_set::InstructionSet;
use crate::options::CpuOptions;
use crate::pipeline::Pipeline;
use crate::stopwatch::STAGE_NAMES;
use crate::{reed_solomon, stream_jobs};

pub struct CpuBackend {
    feed: FeedSpec,
    options: CpuOptions,
    validator: BatchValidator,
    pipeline: Pipeline,
    /// The threads that run stream jobs beside the caller's. They start with the first such job.
    stream_pool: OnceCell<Option<ThreadPool>>,
    in_flight: VecDeque<UncollectedBatch>,
    /// How many batches have gone through the pipeline.
    batches: u64,
}

struct UncollectedBatch {
    /// False for a batch that has only stream jobs.
    is_in_pipeline: bool,
    /// Stream jobs run to their end as they are submitted.
    streams: Vec<StreamOutcome>,
}

impl CpuBackend {
    /// Falls back to the caller's thread if no others can be started.
    pub fn new(feed: FeedSpec, options: CpuOptions) -> Self {
        let pipeline = Pipeline::new(feed, options);
        Self {
            feed,
            options: CpuOptions { threads: pipeline.threads(), ..options },
            validator: BatchValidator::new(feed),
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
        let pool = self.stream_pool.get_or_init(|| match self.options.threads - 1 {
            0 => None,
            others => ThreadPoolBuilder::new().num_threads(others).build().ok(),
        });
        stream_jobs::run_streams(self.options.instructions.level, pool.as_ref(), &self.feed, streams)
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
        let is_in_pipeline = !batch.has_only_streams();
        let streams = self.run_streams(&std::mem::take(&mut batch.streams));
        if is_in_pipeline {
            self.batches += 1;
            self.pipeline.submit(batch, params)?;
        }
        self.in_flight.push_back(UncollectedBatch { is_in_pipeline, streams });
        Ok(())
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let Some(UncollectedBatch { is_in_pipeline, streams }) = self.in_flight.pop_front() else { return Ok(None) };
        let output = if is_in_pipeline { self.pipeline.collect()? } else { Some(BatchOutput::default()) };
        Ok(output.map(|output| BatchOutput { streams, ..output }))
    }

    fn usage(&self) -> Usage {
        let mut usage = Usage { batches: self.batches, ..Usage::default() };
        if self.options.time_stages {
            let times = STAGE_NAMES.into_iter().zip(self.pipeline.stopwatch.totals);
            usage.stages = times.map(|(stage, time)| StageTime { stage, time }).collect();
        }
        usage
    }
}
