//! One port on a device.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use headwater_phy::assess::Assessor;
use headwater_phy::plan::Planner;
use headwater_phy::stream::{LineSamples, StreamJob};
use headwater_phy::{Backend, BackendError, BackendInfo, BandId, Batch, BatchOutput, FeedSpec, Usage};

use crate::bands::Bands;
use crate::channelizer::Channelizer;
use crate::readback::Awaited;
use crate::script::Script;
use crate::streams::Streams;
use crate::tables::Tables;
use crate::transfer::{Inputs, Ticket, Transfers};
use crate::{Gpu, bursts};

pub struct GpuBackend {
    gpu: Arc<Gpu>,
    feed: FeedSpec,
    planner: Planner,
    bands: Bands,
    tables: Tables,
    channelizer: Channelizer,
    transfers: Transfers,
    /// Made for the first stream job.
    streams: Option<Streams>,
    in_flight: VecDeque<(Ticket, Awaited)>,
    assessors: BTreeMap<BandId, Assessor>,
    /// After a batch fails halfway, the host and the device no longer agree.
    fault: Option<BackendError>,
}

impl GpuBackend {
    pub fn new(gpu: Arc<Gpu>, feed: FeedSpec) -> Self {
        Self {
            feed,
            planner: Planner::new(feed),
            bands: Bands::new(),
            tables: Tables::new(),
            channelizer: Channelizer::new(feed),
            transfers: Transfers::new(gpu.clone()),
            streams: None,
            in_flight: VecDeque::new(),
            assessors: BTreeMap::new(),
            fault: None,
            gpu,
        }
    }

    fn start(&mut self, batch: Batch) -> Result<(), BackendError> {
        let began = Instant::now();
        let plan = self.planner.plan(&batch)?;
        let Self { bands, tables, channelizer, .. } = self;
        let mut script = Script::default();
        batch.close.iter().for_each(|&id| bands.close(id));
        for (id, band) in plan.opened {
            if band.blocking.size > channelizer.largest_transform {
                let rate_hz = band.spec.symbol_rate_hz;
                return Err(self.gpu.failure(format!("{rate_hz} symbols a second are too slow for this feed")));
            }
            bands.open(id, band, &mut script);
        }
        let output = BatchOutput::with_room_for(&batch.bursts);
        let tables_are_new = tables.begin_batch();
        bursts::reserve_measurements(&batch.bursts, &mut script);
        bands.describe(tables, tables_are_new, &mut script);
        let places = bursts::describe((&batch.bursts, &plan.bursts), &output, bands, tables, &mut script);
        let feed = channelizer.take_in(
            batch.first_sample..plan.end_sample,
            batch.samples.to_vec(),
            bands,
            tables,
            &mut script,
        );
        bursts::run_passes(&places, &output, tables, &mut script);
        self.transfers.usage.host_time += began.elapsed();

        let (feed_bytes, rings_length) = (channelizer.capacity_bytes(), bands.rings_length);
        let ticket = self
            .transfers
            .submit(&script, &Inputs { feed: &feed, feed_bytes, rings_length, tables: tables.take_upload() })?;
        let awaited = Awaited {
            jobs: batch.bursts,
            bands: bands.open.iter().map(|(&id, band)| (id, band.plan.spec)).collect(),
            opened: batch.open.iter().map(|(id, _)| *id).collect(),
            batch_s: ((plan.end_sample - batch.first_sample) as f64 / self.feed.sample_rate_hz) as f32,
            script,
            places,
            output,
        };
        self.in_flight.push_back((ticket, awaited));
        self.transfers.usage.batches += 1;
        Ok(())
    }
}

impl Backend for GpuBackend {
    fn info(&self) -> BackendInfo {
        self.gpu.info()
    }

    fn depth(&self) -> usize {
        3
    }

    fn submit(&mut self, batch: Batch) -> Result<(), BackendError> {
        self.fault.clone().map_or(Ok(()), Err)?;
        let started = self.start(batch);
        self.fault = started.clone().err().filter(|error| matches!(error, BackendError::Device(_)));
        started
    }

    fn collect(&mut self) -> Result<Option<BatchOutput>, BackendError> {
        let Some((ticket, awaited)) = self.in_flight.pop_front() else { return Ok(None) };
        let (output, time) = self.transfers.collect(ticket, |words| {
            let began = Instant::now();
            (awaited.finish(words, &mut self.assessors), began.elapsed())
        })?;
        self.transfers.usage.host_time += time;
        Ok(Some(output))
    }

    fn run_streams(&mut self, samples: LineSamples<'_>, jobs: &mut [&mut StreamJob]) -> Result<(), BackendError> {
        let streams = self.streams.get_or_insert_with(|| Streams::new(self.gpu.clone()));
        // Both kinds of job add to one account.
        std::mem::swap(&mut streams.transfers.usage, &mut self.transfers.usage);
        let outcome = streams.run(&self.feed, samples, jobs);
        std::mem::swap(&mut streams.transfers.usage, &mut self.transfers.usage);
        outcome
    }

    fn usage(&self) -> Usage {
        self.transfers.usage.clone()
    }
}
