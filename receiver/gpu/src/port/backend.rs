//! The [`Backend`] that a port sees: it prepares each batch for the device, and collects what comes back.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use cpu_time::ThreadTime;
use headwater_phy::params::{BatchParams, BatchValidator};
use headwater_phy::stream::StreamJob;
use headwater_phy::{Backend, BackendError, BackendInfo, Batch, BatchOutput, FeedSpec, Usage, Waker};

use super::bands::{MAX_LAG_S, OpenBand, OpenBands};
use super::bursts::{BatchDescriptors, PortContext, check_search};
use super::feed_ring::FeedRing;
use super::readback::read_step;
use super::tables::TableCache;
use super::{channelizer, streams};
use crate::device::{Gpu, MAX_TICKS_IN_FLIGHT, PortId};
use crate::driver::Command;
use crate::handoff::{PortMessage, PreparedBatch, StreamResults};
use crate::upload::UploadBuilder;

/// Enough for a batch that opens no band and brings no new format.
const USUAL_BATCH_COMMANDS: usize = 12;
const SHORT_RESULTS: &str = "it sent back less than it said";

/// One port on a device.
pub struct GpuBackend {
    gpu: Arc<Gpu>,
    id: PortId,
    messages: Receiver<PortMessage>,
    feed: FeedSpec,
    validator: BatchValidator,
    /// It is made for the first batch with work for the bands, so a port of continuous lines has none.
    feed_ring: Option<FeedRing>,
    bands: OpenBands,
    descriptors: BatchDescriptors,
    tables: TableCache,
    /// Stream jobs may overtake the batches, so they cannot rely on what those upload.
    stream_tables: TableCache,
    /// The batches that have not been collected, oldest first.
    in_flight: VecDeque<BatchInFlight>,
    /// Only one batch with stream jobs is in flight at a time, and these are its results.
    stream_results: Option<StreamResults>,
    /// The bands' outputs for the batches whose last step has come back, oldest first.
    complete_outputs: VecDeque<BatchOutput>,
    /// What has come back so far for the batch after those.
    partial_output: BatchOutput,
    batch_count: u64,
    host_time: Duration,
    /// The first error of the device. It is final: after a batch fails halfway, the host and the device no longer agree.
    fault: Option<BackendError>,
}

/// The results that a batch waits for.
struct BatchInFlight {
    has_band_work: bool,
    stream_jobs: Vec<StreamJob>,
}

impl GpuBackend {
    pub fn new(gpu: Arc<Gpu>, feed: FeedSpec) -> Self {
        let (sender, messages) = channel();
        let feed_bytes_per_s = feed.sample_rate_hz * feed.format.bytes_per_sample() as f64;
        Self {
            id: gpu.add_port(feed_bytes_per_s, sender),
            gpu,
            messages,
            feed,
            validator: BatchValidator::new(feed),
            feed_ring: None,
            bands: OpenBands::new(),
            descriptors: BatchDescriptors::default(),
            tables: TableCache::default(),
            stream_tables: TableCache::default(),
            in_flight: VecDeque::new(),
            stream_results: None,
            complete_outputs: VecDeque::new(),
            partial_output: BatchOutput::default(),
            batch_count: 0,
            host_time: Duration::ZERO,
            fault: None,
        }
    }

    /// Hands a batch to the device.
    fn send_batch(&mut self, mut batch: Batch) -> Result<(), BackendError> {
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
            self.batch_count += 1;
        }
        if let Some(prepared) = streams::prepare(&self.gpu, &self.feed, &mut self.stream_tables, &streams)? {
            self.gpu.add_streams(self.id, prepared);
        }
        self.in_flight.push_back(BatchInFlight { has_band_work, stream_jobs: streams.jobs });
        Ok(())
    }

    /// Describes the bands' work for the shaders, and copies it to a staging buffer with the samples.
    ///
    /// The host's time is counted from `began` up to that copy, which is the driver's work.
    fn prepare(
        &mut self,
        batch: Batch,
        mut params: BatchParams,
        began: ThreadTime,
    ) -> Result<PreparedBatch, BackendError> {
        params.bursts.iter().try_for_each(check_search)?;
        let mut commands = Vec::with_capacity(USUAL_BATCH_COMMANDS);
        self.update_bands(&batch, &mut params, &mut commands)?;
        let stale_senders = batch.stale_senders.iter();
        commands.extend(stale_senders.filter_map(|(id, sender_id)| self.bands.get(id)?.clear_sender_taps(*sender_id)));
        let Self { gpu, feed, bands, descriptors, tables, feed_ring: Some(feed_ring), .. } = self else {
            return Err(self.gpu.failure("a port has no feed"));
        };

        let mut port = PortContext { feed, memory: gpu.memory(), tables, commands: &mut commands };
        descriptors.describe(&batch, &params, bands, &mut port).map_err(|shortage| gpu.failure(shortage))?;
        let leases = gpu.wait_for_memory(|memory| descriptors.lease(memory))?;
        descriptors.relocate(&leases, &mut commands);

        let placement = feed_ring.advance(batch.first_sample..params.end_sample, &batch.samples);
        let channelizer_chunks = channelizer::list_tasks(feed_ring, &placement, bands);
        let band_updates = descriptors.band_updates(batch.first_job, batch.bursts, leases, bands);

        let mut upload = UploadBuilder::new(commands);
        feed_ring.write(&placement, &batch.samples, &mut upload);
        tables.write_unsent(&mut upload);
        descriptors.write(&mut upload);
        self.host_time += began.elapsed();
        let upload = upload.finish(gpu.driver())?;
        tables.mark_sent();

        let max_lag_samples = (MAX_LAG_S * feed.sample_rate_hz) as i64;
        Ok(PreparedBatch {
            upload,
            channelizer_chunks,
            bands: band_updates,
            due_before_sample: if batch.defers_nothing { i64::MAX } else { params.end_sample - max_lag_samples },
            overwrites_before_sample: batch.first_sample - max_lag_samples,
        })
    }

    /// Makes the feed's ring if there is none yet, closes and opens the batch's bands, and adds the batch's length to
    /// each band's `since_last_group_s`.
    fn update_bands(
        &mut self,
        batch: &Batch,
        params: &mut BatchParams,
        commands: &mut Vec<Command>,
    ) -> Result<(), BackendError> {
        let Self { gpu, feed, bands, tables, .. } = self;
        let feed_ring = match &mut self.feed_ring {
            Some(feed_ring) => feed_ring,
            missing => {
                let made = FeedRing::new(*feed, gpu.memory(), commands);
                missing.insert(made.map_err(|shortage| gpu.failure(shortage))?)
            }
        };
        bands.retain(|id, _| !batch.close.contains(id));
        for (id, band) in params.opened.drain(..) {
            if band.blocking.size > feed_ring.max_block_samples {
                let rate_hz = band.spec.symbol_rate_hz;
                return Err(gpu.failure(format_args!("{rate_hz} symbols a second are too slow for this feed")));
            }
            let opened = OpenBand::new(id, band, feed, gpu.memory(), tables, commands);
            bands.insert(id, opened.map_err(|shortage| gpu.failure(shortage))?);
        }
        let batch_s = ((params.end_sample - batch.first_sample) as f64 / feed.sample_rate_hz) as f32;
        for band in bands.values_mut() {
            band.since_last_group_s += batch_s;
        }
        Ok(())
    }

    /// Whether all the results of the oldest batch in flight have come back.
    fn is_oldest_complete(&self) -> bool {
        self.in_flight.front().is_some_and(|oldest| {
            let awaits_bands = oldest.has_band_work && self.complete_outputs.is_empty();
            let awaits_streams = !oldest.stream_jobs.is_empty() && self.stream_results.is_none();
            !awaits_bands && !awaits_streams
        })
    }

    fn handle_message(&mut self, message: PortMessage) {
        match message {
            PortMessage::Step(step) => {
                let began = ThreadTime::now();
                let read = step.tick.read(|tick| read_step(&step, &tick, &mut self.partial_output));
                match read.and_then(|read| read.ok_or_else(|| self.gpu.failure(SHORT_RESULTS))) {
                    Err(error) => _ = self.fault.get_or_insert(error),
                    // A step that follows one that could not be read would complete the wrong batch.
                    Ok(()) if step.ends_batch && self.fault.is_none() => {
                        self.partial_output.bursts.sort_by_key(|outcome| outcome.job);
                        self.complete_outputs.push_back(std::mem::take(&mut self.partial_output));
                    }
                    Ok(()) => {}
                }
                self.host_time += began.elapsed();
            }
            PortMessage::Streams(results) => self.stream_results = Some(results),
            PortMessage::Failed(error) => {
                self.fault.get_or_insert(error);
            }
        }
    }

    fn wait_for_message(&mut self) -> Result<(), BackendError> {
        self.check_fault()?;
        let message = self.messages.recv().unwrap_or_else(|_| PortMessage::Failed(self.gpu.failure("it has stopped")));
        self.handle_message(message);
        Ok(())
    }

    fn check_fault(&self) -> Result<(), BackendError> {
        self.fault.clone().map_or(Ok(()), Err)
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

    /// A batch for each tick in flight, and one that is ready for the next.
    fn depth(&self) -> usize {
        MAX_TICKS_IN_FLIGHT + 1
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        self.check_fault()?;
        let sent = self.send_batch(batch);
        if let Err(error @ BackendError::Device(_)) = &sent {
            self.fault = Some(error.clone());
        }
        sent
    }

    fn is_ready(&mut self) -> bool {
        while !self.is_oldest_complete()
            && let Ok(message) = self.messages.try_recv()
        {
            self.handle_message(message);
        }
        self.is_oldest_complete() || self.fault.is_some()
    }

    fn set_waker(&mut self, waker: Waker) {
        self.gpu.set_waker(self.id, waker);
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        while !self.in_flight.is_empty() && !self.is_oldest_complete() {
            self.wait_for_message()?;
        }
        let Some(oldest) = self.in_flight.pop_front() else { return Ok(None) };
        let band_output = if oldest.has_band_work { self.complete_outputs.pop_front() } else { None };
        let mut output = band_output.unwrap_or_default();
        if !oldest.stream_jobs.is_empty()
            && let Some(StreamResults { tick, offsets }) = self.stream_results.take()
        {
            let outcomes = tick.read(|tick| streams::read(&tick, offsets, &oldest.stream_jobs))?;
            output.streams = outcomes.ok_or_else(|| self.gpu.failure(SHORT_RESULTS))?;
        }
        Ok(Some(output))
    }

    fn usage(&self) -> Usage {
        Usage { batches: self.batch_count, host_time: self.host_time, stages: Vec::new() }
    }
}
