//! Gives each stretch of the feed the jobs that it completes, runs it, and turns the results into reports.

use std::collections::{BTreeSet, VecDeque};
use std::mem::take;

use headwater_phy::params::ready_sample;
use headwater_phy::{
    Backend, BackendError, BandSpec, BandState, Batch, BatchOutput, BurstJob, BurstSpec, FeedSpec, Position,
    SampleBlockMut, SymbolClock,
};
use headwater_standards::{MASTER_CLOCK_HZ, Mac, Opportunity, Report, ReportBatch, Slot, Tuning};

use crate::bands::{Band, Bands};
use crate::channel::{Backlog, Channel, Channels, Kind};
use crate::clock::Clock;
use crate::coverage::Gaps;
use crate::lines::Lines;
use crate::overload::{Relief, Sacrifice, share_out};
use crate::unreported::{JobRef, Pending, Unreported};
use crate::wild_samples::WildSampleFilter;
use crate::{PortConfig, PortCounters, framing};

/// A band opens this long before its first MAP, so that its filters and its noise floor have settled.
const WARM_UP_COUNTS: i64 = MASTER_CLOCK_HZ as i64 / 50;

/// The most reports in a batch that is made from a backlog.
const BACKLOG_REPORTS: usize = 1024;

struct InFlight {
    /// Older than all that is pending.
    backlogs: Vec<Backlog>,
    opportunities: Unreported,
}

enum Ready {
    Heard(ReportBatch),
    /// With how far the feed had come.
    Unheard(i64, Backlog),
}

/// How much of an opportunity the feed held.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Coverage {
    /// Too little for a burst.
    Missing,
    /// Enough for a burst, but not every place where it may be.
    Partial,
    Whole,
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
    /// From the latest batch collected.
    pub band_states: Vec<BandState>,
    pub relief: Relief,
    prepared_bands: Vec<BandSpec>,
    wild_samples: WildSampleFilter,
    ready: VecDeque<Ready>,
    in_flight: VecDeque<InFlight>,
    /// Collected batches that wait for deferred jobs, oldest first.
    waiting: Vec<Unreported>,
    may_defer: bool,
    patient: bool,
    jobs_made: u64,
    /// A little more than the last batch had.
    usual_jobs: usize,
    /// Of the last batch submitted.
    end_sample: i64,
}

impl Pipeline {
    pub fn new(config: PortConfig, feed: FeedSpec, backend: Box<dyn Backend>) -> Self {
        Self {
            backend,
            feed,
            clock: Clock::new(config.sample_rate_hz, config.anchor),
            bands: Bands::new(config),
            lines: Lines::new(feed, config.lines),
            gaps: Gaps::default(),
            channels: Channels::new(),
            mac: Mac::default(),
            counters: PortCounters::default(),
            band_states: Vec::new(),
            relief: Relief::default(),
            prepared_bands: Vec::new(),
            wild_samples: WildSampleFilter::new(feed.format, config.lines, feed.sample_rate_hz),
            ready: VecDeque::new(),
            in_flight: VecDeque::new(),
            waiting: Vec::new(),
            may_defer: config.may_defer,
            patient: config.patient,
            jobs_made: 0,
            usual_jobs: 0,
            end_sample: 0,
        }
    }

    /// Whether a band can be cut from the feed.
    pub fn check_band(&self, tuning: Tuning) -> Result<(), BackendError> {
        match self.lines.count {
            1 => self.bands.spec(tuning).check(&self.feed),
            lines => {
                Err(BackendError::UnusableBand(format!("the feed interleaves {lines} lines, so it carries only RADSL")))
            }
        }
    }

    /// Tells the backend of the bands that the channels are now tuned to.
    pub fn prepare_bands(&mut self) {
        let in_bands = self.channels.values().filter(|channel| !matches!(channel.kind, Kind::Line(_)));
        let tunings = BTreeSet::from_iter(in_bands.map(|channel| channel.tuning()));
        let specs = Vec::from_iter(tunings.into_iter().map(|tuning| self.bands.spec(tuning)));
        if specs != self.prepared_bands {
            self.backend.prepare_bands(&specs);
            self.prepared_bands = specs;
        }
    }

    pub fn samples_in(&self, seconds: f64) -> i64 {
        (seconds * self.feed.sample_rate_hz) as i64
    }

    pub fn submit(&mut self, first_sample: i64, mut samples: SampleBlockMut) -> Result<(), BackendError> {
        let wild = self.wild_samples.zero_wild(&mut samples);
        self.run_lines(first_sample, &samples, &wild)?;
        if self.lines.count > 1 {
            self.gaps.forget_before(first_sample);
            return Ok(());
        }
        while self.in_flight.len() >= self.backend.depth().max(1) {
            self.collect()?;
        }
        let end_sample = first_sample + (samples.len() / self.lines.stride()) as i64;
        let mut batch = Batch {
            first_sample,
            samples: samples.freeze(),
            first_job: self.jobs_made,
            unlimited_retries: self.patient,
            defers_nothing: !self.may_defer,
            ..Batch::default()
        };
        let (now, soon) = (self.clock.count(first_sample), self.clock.count(end_sample) + WARM_UP_COUNTS);
        let needs = self.channels.values().flat_map(|channel| channel.tunings(soon));
        self.bands.update(needs.map(|(tuning, until)| (tuning, until > now)), &mut batch);
        let oldest_held = first_sample - self.samples_in(self.bands.history_s());
        self.gaps.forget_before(oldest_held);
        let backlogs = self.backlogs(self.clock.count(oldest_held));
        if !backlogs.is_empty() {
            // Their reports must not overtake a deferred one.
            self.settle()?;
        }
        let batch_s = (end_sample - first_sample) as f64 / self.feed.sample_rate_hz;
        share_out(self.relief, &mut self.channels, batch_s as f32);
        let pending = self.take_due(&mut batch, end_sample);
        self.start(batch, end_sample, backlogs, pending)
    }

    fn start(
        &mut self,
        batch: Batch,
        end_sample: i64,
        backlogs: Vec<Backlog>,
        pending: Vec<Pending>,
    ) -> Result<(), BackendError> {
        let job_numbers = batch.job_numbers();
        self.backend.submit(batch)?;
        self.jobs_made = job_numbers.end;
        self.end_sample = end_sample;
        let opportunities = Unreported { end_sample, job_numbers, pending, output: BatchOutput::default() };
        self.in_flight.push_back(InFlight { backlogs, opportunities });
        Ok(())
    }

    fn run_lines(&mut self, first_sample: i64, samples: &[u8], wild: &[usize]) -> Result<(), BackendError> {
        if samples.is_empty() || !self.channels.values().any(|channel| matches!(channel.kind, Kind::Line(_))) {
            return Ok(());
        }
        // Batches come back in order, and each of the lines' batches is awaited.
        self.drain()?;
        if let Some(mut batch) = self.lines.run(&mut *self.backend, &mut self.channels, first_sample, samples, wild)? {
            batch.reports.iter_mut().for_each(|report| report.timestamp = self.clock.count(report.sample) as u32);
            for report in &batch.reports {
                self.channels.entry(report.channel_id).and_modify(|channel| channel.counters.count(report, &batch));
            }
            self.ready.push_back(Ready::Heard(batch));
        }
        Ok(())
    }

    /// Takes from each channel, in order, the opportunities that are over by `end_sample`, and adds their jobs to `batch`.
    fn take_due(&mut self, batch: &mut Batch, end_sample: i64) -> Vec<Pending> {
        let mut pending = Vec::with_capacity(self.usual_jobs);
        batch.bursts.reserve(self.usual_jobs);
        let mut channels = take(&mut self.channels);
        for channel in channels.values_mut() {
            self.take_due_of(channel, batch, end_sample, &mut pending);
        }
        self.channels = channels;
        self.usual_jobs = pending.len() * 5 / 4;
        pending
    }

    fn take_due_of(&mut self, channel: &mut Channel, batch: &mut Batch, end_sample: i64, pending: &mut Vec<Pending>) {
        // The band of the opportunity before, which is nearly always the next one's too.
        let mut last_found = None;
        while let Some((Opportunity { slot, tuning, burst }, start)) = channel.peek(&self.clock) {
            let samples_per_symbol = self.feed.sample_rate_hz / f64::from(tuning.symbol_rate_hz);
            if ready_sample(&burst, start, samples_per_symbol) > end_sample {
                break;
            }
            channel.advance();
            last_found = last_found.filter(|&(last_tuning, _)| last_tuning == tuning);
            let (_, band) = *last_found.get_or_insert_with(|| (tuning, self.bands.find(tuning)));
            let mut coverage = match band {
                Some(band) => self.coverage(&slot, &burst, start, band, batch.first_sample),
                None => Coverage::Missing,
            };
            if channel.sacrifice == Sacrifice::Bursts && coverage != Coverage::Missing {
                self.counters.shed_opportunities += 1;
                coverage = Coverage::Missing;
            }
            let band = band.filter(|_| coverage != Coverage::Missing).map(|band| band.id);

            let seconds = |symbols: usize| symbols as f32 / tuning.symbol_rate_hz as f32;
            pending.push(Pending {
                slot,
                sample: start.sample,
                job: band.map(|band| JobRef { number: batch.job_numbers().end, band }),
                partial: coverage == Coverage::Partial,
                burst_s: seconds(burst.symbols()),
                window_s: seconds(burst.window().late_symbols as usize),
            });
            let Some(band) = band else { continue };
            if channel.sacrifice == Sacrifice::Retries && !batch.without_retries.contains(&band) {
                batch.without_retries.push(band);
            }
            let job = BurstJob { band, start, spec: burst, keep_symbols: channel.keep_symbols };
            batch.add_burst(job, SymbolClock { samples_per_symbol, drift: self.clock.drift });
        }
    }

    /// How much of an opportunity its band holds, in a batch that starts at `first_sample`.
    fn coverage(&self, slot: &Slot, burst: &BurstSpec, start: Position, band: &Band, first_sample: i64) -> Coverage {
        let span = burst.span(start, self.feed.sample_rate_hz / band.spec.symbol_rate_hz);
        if span.start <= first_sample - self.samples_in(band.spec.history_s) {
            return Coverage::Missing;
        }
        let burst_samples = self.samples_in(burst.duration_symbols() as f64 / band.spec.symbol_rate_hz);
        let wanted = start.sample..if slot.joining { span.end } else { start.sample + burst_samples };
        let since_opening = wanted.start.max(band.opened_at).min(wanted.end)..wanted.end;
        let present_samples = since_opening.end - since_opening.start - self.gaps.missing(&since_opening);
        if present_samples < burst_samples {
            Coverage::Missing
        } else if present_samples == wanted.end - wanted.start {
            Coverage::Whole
        } else {
            Coverage::Partial
        }
    }

    /// Whether an opportunity that starts before `sample` is still to be submitted.
    pub fn awaits_before(&self, sample: i64) -> bool {
        let mut next = self.channels.values().filter_map(|channel| channel.peek(&self.clock));
        next.any(|(_, start)| start.sample < sample)
    }

    pub fn drain(&mut self) -> Result<(), BackendError> {
        while !self.in_flight.is_empty() {
            self.collect()?;
        }
        Ok(())
    }

    pub fn collect_ready(&mut self) -> Result<(), BackendError> {
        while !self.in_flight.is_empty() && self.backend.is_ready() {
            self.collect()?;
        }
        Ok(())
    }

    /// Leaves nothing in flight, and nothing deferred.
    pub fn settle(&mut self) -> Result<(), BackendError> {
        self.drain()?;
        if !self.waiting.is_empty() {
            let batch = Batch { first_sample: self.end_sample, defers_nothing: true, ..Batch::default() };
            self.start(Batch { first_job: self.jobs_made, ..batch }, self.end_sample, Vec::new(), Vec::new())?;
            self.collect()?;
        }
        if self.waiting.is_empty() { Ok(()) } else { Err(BackendError::lost_batch()) }
    }

    fn collect(&mut self) -> Result<(), BackendError> {
        let Some(InFlight { backlogs, mut opportunities }) = self.in_flight.pop_front() else { return Ok(()) };
        let output = self.backend.collect()?.ok_or_else(BackendError::lost_batch)?;
        self.counters.retries += u64::from(output.retries);
        self.counters.retries_skipped += u64::from(output.retries_skipped);
        self.band_states.clone_from(&output.bands);
        self.ready.extend(backlogs.into_iter().map(|backlog| Ready::Unheard(opportunities.end_sample, backlog)));

        self.waiting.iter_mut().for_each(|earlier| earlier.catch_up(&output));
        opportunities.output = output;
        self.waiting.push(opportunities);
        let mut held = [false; _];
        for opportunities in &mut self.waiting {
            let decoded = opportunities.take_decoded(&mut held);
            let reports = framing::frame(&mut self.mac, decoded, &mut self.channels);
            if !reports.reports.is_empty() {
                self.ready.push_back(Ready::Heard(reports));
            }
        }
        self.waiting.retain(|opportunities| !opportunities.pending.is_empty());
        Ok(())
    }

    /// Gives up on all that is scheduled, once the feed has ended and nothing is in flight.
    pub fn abandon_schedule(&mut self, end_sample: i64) {
        let backlogs = self.backlogs(i64::MAX);
        self.ready.extend(backlogs.into_iter().map(|backlog| Ready::Unheard(end_sample, backlog)));
    }

    fn backlogs(&mut self, until_count: i64) -> Vec<Backlog> {
        let parts = self.channels.values_mut().filter_map(|channel| channel.split_off_until(until_count, self.clock));
        parts.inspect(|(_, dropped)| self.counters.dropped_opportunities += dropped).map(|part| part.0).collect()
    }

    pub fn poll(&mut self) -> Option<ReportBatch> {
        loop {
            let (end_sample, mut backlog) = match self.ready.pop_front()? {
                Ready::Heard(batch) => return Some(batch),
                Ready::Unheard(end_sample, backlog) => (end_sample, backlog),
            };
            let mut batch = ReportBatch::new(end_sample, 0, Vec::new(), Vec::new());
            for slot in backlog.by_ref().take(BACKLOG_REPORTS) {
                let report = Report::new(&slot, self.clock.position(slot.start_count).sample);
                if let Some(channel) = self.channels.get_mut(&slot.channel_id) {
                    channel.counters.count(&report, &batch);
                }
                batch.reports.push(report);
            }
            if !batch.reports.is_empty() {
                self.ready.push_front(Ready::Unheard(end_sample, backlog));
                return Some(batch);
            }
        }
    }
}
