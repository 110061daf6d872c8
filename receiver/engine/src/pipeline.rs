//! Runs a port's batches: submits each to the backend with its jobs, collects the output, and queues the reports.

use std::collections::{BTreeSet, VecDeque};

use headwater_phy::{
    Backend, BackendError, BandSpec, BandState, Batch, BatchOutput, Complex32, FeedSpec, SampleBlockMut,
};
use headwater_standards::bonding::ORDER_TOLERANCE_S;
use headwater_standards::{MASTER_CLOCK_HZ, Mac, Report, ReportBatch, Tuning};

use crate::bands::Bands;
use crate::channel::{Channel, Channels, MissedSlots};
use crate::clock::Clock;
use crate::config::PortConfig;
use crate::gaps::Gaps;
use crate::iq_imbalance::{CENTRED_FRACTION, ImageCanceller};
use crate::jobs::JobMaker;
use crate::lines::Lines;
use crate::mistiming::VERDICT_DELAY_BATCHES;
use crate::overload::SheddingLevel;
use crate::status::PortCounters;
use crate::unreported::{PendingOpportunity, UnreportedBatch};
use crate::wild_samples::WildSampleFilter;
use crate::{framing, shedding, upcoming};

/// A band opens this long before its first MAP, so that its filters and its noise floor have settled.
const WARM_UP_MS: i64 = 20;
const WARM_UP_COUNTS: i64 = WARM_UP_MS * MASTER_CLOCK_HZ as i64 / 1000;

/// The most reports in a batch that is made from missed opportunities.
const MAX_MISSED_REPORTS: usize = 1024;

/// A batch whose output has not been collected from the backend.
struct SubmittedBatch {
    /// Opportunities whose samples were no longer held when the batch was made. They are reported before its own.
    missed: Vec<MissedSlots>,
    unreported: UnreportedBatch,
}

/// Reports that wait to be polled.
#[expect(clippy::large_enum_variant, reason = "nearly every entry is the large one")]
enum QueuedReports {
    Ready(ReportBatch),
    /// Each of these becomes a `no_samples` report.
    Missed {
        slots: MissedSlots,
        /// How far the feed had come.
        end_sample: i64,
    },
}

pub(crate) struct Pipeline {
    pub backend: Box<dyn Backend>,
    pub feed: FeedSpec,
    pub clock: Clock,
    pub bands: Bands,
    pub lines: Lines,
    pub gaps: Gaps,
    pub channels: Channels,
    pub mac: Mac,
    pub counters: PortCounters,
    /// Each band's noise floor and ingress, from the latest batch collected.
    pub band_states: Vec<BandState>,
    pub shedding_level: SheddingLevel,
    /// `None` if the feed can have no image.
    pub image_canceller: Option<ImageCanceller>,
    /// Where the latest batches ended, oldest first.
    recent_end_samples: [i64; VERDICT_DELAY_BATCHES + 1],
    /// The bands that the backend was last told to prepare.
    prepared_bands: Vec<BandSpec>,
    wild_samples: WildSampleFilter,
    in_flight: VecDeque<SubmittedBatch>,
    /// Collected batches that wait for deferred jobs, oldest first.
    awaiting_deferred: Vec<UnreportedBatch>,
    reports: VecDeque<QueuedReports>,
    /// As in [`PortConfig`].
    may_defer: bool,
    /// As in [`PortConfig`].
    patient: bool,
    /// As in [`PortConfig`].
    measures_impulses: bool,
    /// Scratch for the impulse meters.
    slicer_errors: Vec<Complex32>,
    /// The number of the next burst job.
    next_job: u64,
    /// The capacity to reserve in the next batch's lists: a quarter more than the last batch's opportunities.
    job_capacity: usize,
    /// One past the last sample that was submitted.
    end_sample: i64,
}

impl Pipeline {
    pub fn new(config: PortConfig, feed: FeedSpec, backend: Box<dyn Backend>) -> Self {
        let mut clock = Clock::new(config.sample_rate_hz, config.anchor);
        clock.is_anchored = config.is_anchored;
        Self {
            backend,
            feed,
            clock,
            bands: Bands::new(config),
            lines: Lines::new(feed, config.lines),
            gaps: Gaps::default(),
            channels: Channels::new(),
            mac: Mac::default(),
            counters: PortCounters::default(),
            band_states: Vec::new(),
            shedding_level: SheddingLevel::NONE,
            image_canceller: ImageCanceller::new(feed.format, config.lines),
            recent_end_samples: [i64::MIN; _],
            prepared_bands: Vec::new(),
            wild_samples: WildSampleFilter::new(feed.format, config.lines, feed.sample_rate_hz),
            in_flight: VecDeque::new(),
            awaiting_deferred: Vec::new(),
            reports: VecDeque::new(),
            may_defer: config.may_defer,
            patient: config.patient,
            measures_impulses: config.measures_impulses,
            slicer_errors: Vec::new(),
            next_job: 0,
            job_capacity: 0,
            end_sample: 0,
        }
    }

    /// Whether a band can be cut from the feed.
    pub fn check_band(&self, tuning: Tuning) -> Result<(), BackendError> {
        let line_count = self.lines.line_count;
        if line_count > 1 {
            let cause = format!("the feed interleaves {line_count} lines, so it carries only RADSL");
            return Err(BackendError::UnusableBand(cause));
        }
        self.bands.spec(tuning).check(&self.feed)
    }

    /// Tells the backend of the bands that the channels are now tuned to.
    pub fn prepare_bands(&mut self) {
        let tunings =
            BTreeSet::from_iter(self.channels.values().filter(|channel| !channel.is_line()).map(Channel::tuning));
        let specs = Vec::from_iter(tunings.into_iter().map(|tuning| self.bands.spec(tuning)));
        if specs != self.prepared_bands {
            self.backend.prepare_bands(&specs);
            self.prepared_bands = specs;
        }
    }

    /// Submits the next samples as a batch, with the jobs that they complete.
    pub fn submit(&mut self, first_sample: i64, mut samples: SampleBlockMut) -> Result<(), BackendError> {
        let wild_indices = self.wild_samples.zero_wild(&mut samples);
        if let Some(image_canceller) = &mut self.image_canceller {
            let is_centred = |channel: &Channel| {
                self.bands.spec(channel.tuning()).offset_hz.abs() < self.feed.sample_rate_hz * CENTRED_FRACTION
            };
            let is_spread = |channel: &Channel| {
                channel.docsis_schedule().is_some_and(|schedule| schedule.current().ucd().scdma.is_some())
            };
            if self.channels.values().any(|channel| is_spread(channel) && is_centred(channel)) {
                image_canceller.suspend();
            } else {
                image_canceller.cancel(first_sample, &mut samples);
            }
        }
        self.run_lines(first_sample, &samples, &wild_indices)?;
        if self.lines.line_count > 1 {
            // Such a feed has no bands.
            self.gaps.forget_before(first_sample);
            return Ok(());
        }
        while self.in_flight.len() >= self.backend.depth().max(1) {
            self.collect()?;
        }
        let end_sample = first_sample + (samples.len() / self.lines.stride_bytes()) as i64;
        let mut batch = Batch {
            first_sample,
            samples: samples.freeze(),
            first_job: self.next_job,
            unlimited_retries: self.patient,
            defers_nothing: !self.may_defer,
            ..Batch::default()
        };
        let look_ahead_count =
            if self.clock.is_anchored { self.clock.count_at(end_sample) + WARM_UP_COUNTS } else { i64::MIN };
        let needs = self.channels.values().flat_map(|channel| channel.band_needs(look_ahead_count));
        self.bands.update(needs, self.clock.count_at(first_sample), &mut batch);

        let oldest_held_sample = first_sample - self.feed.samples_in(self.bands.history_s());
        self.gaps.forget_before(oldest_held_sample);
        let missed = self.take_missed(self.clock.count_at(oldest_held_sample));
        if !missed.is_empty() {
            // Their reports must not overtake that of a deferred job.
            self.collect_all()?;
        }

        let batch_s = (end_sample - first_sample) as f64 / self.feed.sample_rate_hz;
        shedding::apply_level(self.shedding_level, &mut self.channels, batch_s as f32);
        let pending = self.add_jobs(&mut batch, end_sample, batch_s as f32);
        self.add_probes(&mut batch, end_sample);
        self.submit_to_backend(batch, end_sample, missed, pending)
    }

    /// Adds the jobs that the batch completes. Returns their opportunities, and those that are due but have no job.
    fn add_jobs(&mut self, batch: &mut Batch, end_sample: i64, batch_s: f32) -> Vec<PendingOpportunity> {
        let mut pending = Vec::with_capacity(self.job_capacity);
        batch.bursts.reserve(self.job_capacity);
        let mut maker = JobMaker {
            feed: &self.feed,
            clock: &self.clock,
            bands: &self.bands,
            gaps: &self.gaps,
            batch,
            end_sample,
            pending: &mut pending,
            shed_opportunities: &mut self.counters.shed_opportunities,
            measures_impulses: self.measures_impulses,
        };
        for channel in self.channels.values_mut() {
            channel.impulses.begin_batch(batch_s);
            maker.take_due(channel);
        }
        self.job_capacity = pending.len() * 5 / 4;
        pending
    }

    /// Adds the jobs that look for the bursts which channels are missing.
    fn add_probes(&mut self, batch: &mut Batch, end_sample: i64) {
        let finished_sample = std::mem::replace(&mut self.recent_end_samples[0], end_sample);
        self.recent_end_samples.rotate_left(1);
        for channel in self.channels.values_mut().filter(|channel| !channel.timing_watch.is_idle()) {
            if let Some(band) = self.bands.find(channel.tuning()) {
                channel.timing_watch.add_probes(&self.feed, band, batch, end_sample, finished_sample);
            }
        }
    }

    /// Shows reports to their channels' timing watches. They came with the batch that ends at `end_sample`.
    fn watch_timing(&mut self, batch: &ReportBatch, end_sample: i64) {
        for reports in batch.reports.chunk_by(|a, b| a.channel_id == b.channel_id) {
            if let Some(channel) = self.channels.get_mut(&reports[0].channel_id) {
                channel.timing_watch.add_reports(reports, end_sample);
            }
        }
    }

    /// Hands a batch to the backend, and keeps what is needed to report on it.
    fn submit_to_backend(
        &mut self,
        batch: Batch,
        end_sample: i64,
        missed: Vec<MissedSlots>,
        pending: Vec<PendingOpportunity>,
    ) -> Result<(), BackendError> {
        let job_numbers = batch.job_numbers();
        self.backend.submit(batch)?;
        self.next_job = job_numbers.end;
        self.end_sample = end_sample;
        let unreported = UnreportedBatch { end_sample, job_numbers, pending, output: BatchOutput::default() };
        self.in_flight.push_back(SubmittedBatch { missed, unreported });
        Ok(())
    }

    /// Receives the RADSL lines in these samples, and queues their reports.
    fn run_lines(&mut self, first_sample: i64, samples: &[u8], wild_indices: &[usize]) -> Result<(), BackendError> {
        if samples.is_empty() || !self.channels.values().any(Channel::is_line) {
            return Ok(());
        }
        // The backend returns batches in order, so those in flight must be collected before the lines wait for theirs.
        self.collect_in_flight()?;
        self.lines.append(first_sample, samples, wild_indices);
        let mut batch = self.lines.run(&mut *self.backend, &mut self.channels, first_sample)?;
        for report in &mut batch.reports {
            report.timestamp = self.clock.count_at(report.sample) as u32;
        }
        self.add_to_counters(&batch);
        self.queue_reports(batch);
        Ok(())
    }

    /// Whether an opportunity that starts before `sample` is still to be submitted.
    pub fn has_opportunity_before(&self, sample: i64) -> bool {
        let mut next = self.channels.values().filter_map(|channel| channel.peek(&self.clock));
        next.any(|(_, start)| start.sample < sample)
    }

    /// Waits for all the batches in flight.
    pub fn collect_in_flight(&mut self) -> Result<(), BackendError> {
        while !self.in_flight.is_empty() {
            self.collect()?;
        }
        Ok(())
    }

    /// Collects the batches that the backend has finished, without waiting for a device.
    pub fn collect_ready(&mut self) -> Result<(), BackendError> {
        while !self.in_flight.is_empty() && self.backend.is_ready() {
            self.collect()?;
        }
        Ok(())
    }

    /// Waits for all the batches in flight, and then for all deferred jobs.
    pub fn collect_all(&mut self) -> Result<(), BackendError> {
        self.collect_in_flight()?;
        if !self.awaiting_deferred.is_empty() {
            // An empty batch that defers nothing brings back every job that is left.
            let batch = Batch {
                first_sample: self.end_sample,
                first_job: self.next_job,
                defers_nothing: true,
                ..Batch::default()
            };
            self.submit_to_backend(batch, self.end_sample, Vec::new(), Vec::new())?;
            self.collect()?;
        }
        if self.awaiting_deferred.is_empty() { Ok(()) } else { Err(BackendError::lost_batch()) }
    }

    /// Waits for the oldest batch in flight, and queues the reports that its output allows.
    fn collect(&mut self) -> Result<(), BackendError> {
        let Some(SubmittedBatch { missed, mut unreported }) = self.in_flight.pop_front() else { return Ok(()) };
        let output = self.backend.collect()?.ok_or_else(BackendError::lost_batch)?;
        self.counters.retries += u64::from(output.retries);
        self.counters.retries_skipped += u64::from(output.retries_skipped);
        self.band_states.clone_from(&output.bands);
        let end_sample = unreported.end_sample;
        self.queue_missed(missed, end_sample);
        for channel in self.channels.values_mut() {
            channel.timing_watch.take_outcomes(&output);
        }

        for earlier in &mut self.awaiting_deferred {
            earlier.take_deferred_from(&output);
        }
        unreported.output = output;
        self.awaiting_deferred.push(unreported);

        let mut blocked_channels = [false; _];
        for index in 0..self.awaiting_deferred.len() {
            let decoded = self.awaiting_deferred[index].take_decoded(&mut blocked_channels);
            framing::observe_impulses(&decoded, &mut self.channels, &mut self.slicer_errors);
            let batch = framing::make_reports(&mut self.mac, decoded, &mut self.channels);
            self.watch_timing(&batch, end_sample);
            self.queue_reports(batch);
        }
        self.awaiting_deferred.retain(|unreported| !unreported.pending.is_empty());
        Ok(())
    }

    /// Reports all that is still scheduled as `no_samples`. Call it once the feed has ended and nothing is in flight.
    pub fn abandon_schedule(&mut self, end_sample: i64) {
        let missed = self.take_missed(i64::MAX);
        self.queue_missed(missed, end_sample);
    }

    /// Reports as `no_samples` those of a channel's MAPs that end by `until_count`. None of its jobs may be in flight.
    pub fn give_up_maps(&mut self, channel_id: u8, until_count: i64, end_sample: i64) {
        let channel = self.channels.get_mut(&channel_id).filter(|channel| channel.docsis_schedule().is_some());
        if let Some((slots, _)) = channel.and_then(|channel| channel.take_missed(until_count, self.clock)) {
            self.queue_missed(vec![slots], end_sample);
        }
    }

    /// Takes from each channel the parts of its schedule that end by `until_count`. With no anchor, MAPs wait for one, unless
    /// the feed has ended.
    fn take_missed(&mut self, until_count: i64) -> Vec<MissedSlots> {
        let mut missed = Vec::new();
        let maps_wait = !self.clock.is_anchored && until_count < i64::MAX;
        for channel in self.channels.values_mut().filter(|channel| !(maps_wait && channel.docsis_schedule().is_some()))
        {
            if let Some((slots, dropped)) = channel.take_missed(until_count, self.clock) {
                missed.push(slots);
                self.counters.dropped_opportunities += dropped;
            }
        }
        missed
    }

    fn queue_missed(&mut self, missed: Vec<MissedSlots>, end_sample: i64) {
        self.reports.extend(missed.into_iter().map(|slots| QueuedReports::Missed { slots, end_sample }));
    }

    fn queue_reports(&mut self, batch: ReportBatch) {
        if !batch.reports.is_empty() {
            self.reports.push_back(QueuedReports::Ready(batch));
        }
    }

    /// Adds reports to their channels' counters.
    fn add_to_counters(&mut self, batch: &ReportBatch) {
        for report in &batch.reports {
            if let Some(channel) = self.channels.get_mut(&report.channel_id) {
                channel.counters.add_report(report, batch);
            }
        }
    }

    /// The next batch of reports, never an empty one.
    pub fn poll(&mut self) -> Option<ReportBatch> {
        let mut batch = self.next_batch()?;
        self.reassemble_flows(&mut batch);
        Some(batch)
    }

    /// Adds the frames of bonded flows to a batch that is about to be put out, and counts them.
    fn reassemble_flows(&mut self, batch: &mut ReportBatch) {
        let Self { mac, reports, awaiting_deferred, in_flight, channels, clock, .. } = self;
        let upcoming = |until_sample: i64| {
            // Missed opportunities hold no segments, so no flow need wait for them.
            let queued = reports.iter().flat_map(|queued| match queued {
                QueuedReports::Ready(batch) => &batch.reports[..],
                QueuedReports::Missed { .. } => &[],
            });
            let submitted = awaiting_deferred.iter().chain(in_flight.iter().map(|batch| &batch.unreported));
            upcoming::list(queued, submitted.flat_map(|batch| &batch.pending), channels, clock, until_sample)
        };
        if mac.bonding.reassemble(batch, self.feed.samples_in(ORDER_TOLERANCE_S), upcoming) {
            for report in &batch.reports {
                if let Some(channel) = self.channels.get_mut(&report.channel_id) {
                    channel.counters.add_frames(batch.frames(report).filter(|frame| frame.flow_id.is_some()));
                }
            }
        }
    }

    fn next_batch(&mut self) -> Option<ReportBatch> {
        loop {
            let (mut slots, end_sample) = match self.reports.pop_front()? {
                QueuedReports::Ready(batch) => return Some(batch),
                QueuedReports::Missed { slots, end_sample } => (slots, end_sample),
            };
            let mut batch = ReportBatch::new(end_sample, 0, Vec::new(), Vec::new());
            for slot in slots.by_ref().take(MAX_MISSED_REPORTS) {
                batch.reports.push(Report::new(&slot, self.clock.position(slot.start_count).sample));
            }
            if !batch.reports.is_empty() {
                self.add_to_counters(&batch);
                self.reports.push_front(QueuedReports::Missed { slots, end_sample });
                return Some(batch);
            }
        }
    }
}
