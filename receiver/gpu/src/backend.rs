//! One port on a device. All that is here runs on the port's own thread.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use cpu_time::ThreadTime;
use headwater_phy::params::{BatchParams, BatchValidator};
use headwater_phy::stream::StreamJob;
use headwater_phy::{Backend, BackendError, BackendInfo, Batch, BatchOutput, FeedSpec, Usage, Waker};

use crate::Gpu;
use crate::bands::{Bands, MAX_LAG_S, OpenBand};
use crate::bursts::{Jobs, Setting, check_search};
use crate::channelizer::FeedRing;
use crate::device::{Message, PortId, TICKS_IN_FLIGHT};
use crate::driver::Command;
use crate::port_queue::Prepared;
use crate::readback::read_step;
use crate::streams::{self, StreamResults};
use crate::tables::Tables;
use crate::upload::Gather;

pub struct GpuBackend {
    gpu: Arc<Gpu>,
    id: PortId,
    messages: Receiver<Message>,
    feed: FeedSpec,
    validator: BatchValidator,
    /// Made for the first batch: a port of lines has none.
    ring: Option<FeedRing>,
    bands: Bands,
    jobs: Jobs,
    tables: Tables,
    /// Stream jobs may overtake the batches, so their tables are their own.
    stream_tables: Tables,
    in_flight: VecDeque<InFlight>,
    stream_results: Option<StreamResults>,
    /// The outputs of the batches that are whole, and what has come so far of the next.
    whole: VecDeque<BatchOutput>,
    partial: BatchOutput,
    batches: u64,
    host_time: Duration,
    /// After a batch fails halfway, the host and the device no longer agree.
    fault: Option<BackendError>,
}

/// A batch that has not been collected.
struct InFlight {
    has_band_work: bool,
    stream_jobs: Vec<StreamJob>,
}

impl GpuBackend {
    pub fn new(gpu: Arc<Gpu>, feed: FeedSpec) -> Self {
        let (sender, messages) = channel();
        Self {
            id: gpu.add_port(feed.sample_rate_hz * feed.format.bytes_per_sample() as f64, sender),
            gpu,
            messages,
            feed,
            validator: BatchValidator::new(feed),
            ring: None,
            bands: Bands::new(),
            jobs: Jobs::default(),
            tables: Tables::default(),
            stream_tables: Tables::default(),
            in_flight: VecDeque::new(),
            stream_results: None,
            whole: VecDeque::new(),
            partial: BatchOutput::default(),
            batches: 0,
            host_time: Duration::ZERO,
            fault: None,
        }
    }

    fn open_and_close(
        &mut self,
        batch: &Batch,
        params: &mut BatchParams,
        commands: &mut Vec<Command>,
    ) -> Result<(), BackendError> {
        let Self { gpu, feed, bands, tables, .. } = self;
        let ring = match &mut self.ring {
            Some(ring) => ring,
            none => none.insert(FeedRing::new(*feed, gpu.memory(), commands).map_err(|no_room| gpu.failure(no_room))?),
        };
        bands.retain(|id, _| !batch.close.contains(id));
        for (id, band) in params.opened.drain(..) {
            if band.blocking.size > ring.largest_transform {
                let rate_hz = band.spec.symbol_rate_hz;
                return Err(gpu.failure(format_args!("{rate_hz} symbols a second are too slow for this feed")));
            }
            let opened = OpenBand::new(id, band, feed, gpu.memory(), tables, commands);
            bands.insert(id, opened.map_err(|no_room| gpu.failure(no_room))?);
        }
        let batch_s = ((params.end_sample - batch.first_sample) as f64 / feed.sample_rate_hz) as f32;
        bands.values_mut().for_each(|band| band.unobserved_s += batch_s);
        Ok(())
    }

    /// Hands a batch to the device.
    fn start(&mut self, mut batch: Batch) -> Result<(), BackendError> {
        if self.in_flight.iter().any(|earlier| !earlier.stream_jobs.is_empty()) {
            return Err(BackendError::IllegalBatch("the stream jobs of an earlier batch are still in flight".into()));
        }
        let began = ThreadTime::now();
        let params = self.validator.validate(&batch)?;
        let has_band_work = !batch.has_only_streams();
        let streams = std::mem::take(&mut batch.streams);
        if has_band_work {
            let prepared = self.prepare(batch, params, began)?;
            self.gpu.add_batch(self.id, prepared);
            self.batches += 1;
        }
        if let Some(prepared) = streams::prepare(&self.gpu, &self.feed, &mut self.stream_tables, &streams)? {
            self.gpu.add_streams(self.id, prepared);
        }
        self.in_flight.push_back(InFlight { has_band_work, stream_jobs: streams.jobs });
        Ok(())
    }

    /// Whether all the results of the oldest batch in flight have come.
    fn is_oldest_back(&self) -> bool {
        self.in_flight.front().is_some_and(|oldest| {
            let awaits_bands = oldest.has_band_work && self.whole.is_empty();
            let awaits_streams = !oldest.stream_jobs.is_empty() && self.stream_results.is_none();
            !awaits_bands && !awaits_streams
        })
    }

    /// Describes the bands' work for the shaders. The host's time on it is counted from `began`.
    fn prepare(&mut self, batch: Batch, mut params: BatchParams, began: ThreadTime) -> Result<Prepared, BackendError> {
        params.bursts.iter().try_for_each(check_search)?;
        let mut commands = Vec::with_capacity(12);
        self.open_and_close(&batch, &mut params, &mut commands)?;
        let Self { gpu, feed, bands, jobs, tables, ring: Some(ring), .. } = self else {
            return Err(self.gpu.failure("a port has no feed"));
        };
        let mut setting = Setting { feed, memory: gpu.memory(), tables, commands: &mut commands };
        let described = jobs.describe(&batch, &params, bands, &mut setting);
        described.map_err(|no_room| gpu.failure(no_room))?;
        let leases = gpu.when_there_is_room(|memory| jobs.lease(memory))?;
        jobs.place(&leases, &mut commands);

        let intake = ring.take_in(batch.first_sample..params.end_sample, &batch.samples);
        let rounds = ring.rounds(&intake, bands);
        let shares = jobs.share_out(batch.first_job, batch.bursts, leases, bands);
        let mut gather = Gather::default();
        ring.write(&intake, &batch.samples, &mut gather, &mut commands);
        tables.write_unsent(&mut gather, &mut commands);
        jobs.write(&mut gather, &mut commands);
        self.host_time += began.elapsed();
        let upload = gather.stage(gpu.driver(), commands)?;
        tables.mark_sent();
        let lag_samples = (MAX_LAG_S * feed.sample_rate_hz) as i64;
        let due_before = if batch.defers_nothing { i64::MAX } else { params.end_sample - lag_samples };
        Ok(Prepared { upload, rounds, bands: shares, due_before, overwrites_before: batch.first_sample - lag_samples })
    }

    fn receive(&mut self, message: Message) {
        match message {
            Message::Step(step) => {
                let began = ThreadTime::now();
                if read_step(&step, &mut self.partial).is_none() {
                    self.fault.get_or_insert(self.gpu.failure("it sent back less than it said"));
                } else if step.ends_batch {
                    self.partial.bursts.sort_by_key(|outcome| outcome.job);
                    self.whole.push_back(std::mem::take(&mut self.partial));
                }
                self.host_time += began.elapsed();
            }
            Message::Streams(results) => self.stream_results = Some(results),
            Message::Failed(error) => _ = self.fault.get_or_insert(error),
        }
    }

    /// Waits for a message, and takes it in.
    fn wait(&mut self) -> Result<(), BackendError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let message = self.messages.recv().unwrap_or_else(|_| Message::Failed(self.gpu.failure("it has stopped")));
        self.receive(message);
        Ok(())
    }
}

impl Drop for GpuBackend {
    fn drop(&mut self) {
        self.gpu.remove_port(self.id);
    }
}

impl Backend for GpuBackend {
    fn info(&self) -> BackendInfo {
        self.gpu.info()
    }

    fn depth(&self) -> usize {
        TICKS_IN_FLIGHT + 1
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        self.start(batch).inspect_err(|error| {
            if matches!(error, BackendError::Device(_)) {
                self.fault = Some(error.clone());
            }
        })
    }

    fn is_ready(&mut self) -> bool {
        while !self.is_oldest_back()
            && let Ok(message) = self.messages.try_recv()
        {
            self.receive(message);
        }
        self.is_oldest_back() || self.fault.is_some()
    }

    fn set_waker(&mut self, waker: Waker) {
        self.gpu.set_waker(self.id, waker);
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        while !self.in_flight.is_empty() && !self.is_oldest_back() {
            self.wait()?;
        }
        let Some(oldest) = self.in_flight.pop_front() else { return Ok(None) };
        let mut output = if oldest.has_band_work { self.whole.pop_front() } else { None }.unwrap_or_default();
        if !oldest.stream_jobs.is_empty() {
            let outcomes = self.stream_results.take().and_then(|results| streams::read(&results, &oldest.stream_jobs));
            output.streams = outcomes.ok_or_else(|| self.gpu.failure("it sent back too little"))?;
        }
        Ok(Some(output))
    }

    fn usage(&self) -> Usage {
        Usage { batches: self.batches, host_time: self.host_time, stages: Vec::new() }
    }
}
