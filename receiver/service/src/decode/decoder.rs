//! Drives one port from a recording and its plan, a block of samples at a time.

use std::collections::VecDeque;

use anyhow::Result;
use headwater_engine::{ChannelStatus, Port, ReportBatch};
use headwater_iq::{Recording, Source, SourceInfo};
use headwater_lab::{BlindReceiver, Page, PlanAlignment};
use headwater_phy::{BatchCutter, BatchPart};

use super::args::DecodeArgs;
use super::locate::{SavedBlock, locate};
use super::tally::OpportunityTally;
use crate::port::{self, OpenedPort, PlanFeeder, PortOptions};
use crate::survey;

pub(super) struct Decoder {
    pub recording: Recording,
    info: SourceInfo,
    /// Samples that `--timestamp auto` has already read. They are decoded before any more are read.
    saved_blocks: VecDeque<SavedBlock>,
    cutter: BatchCutter,
    pub plan: PlanFeeder,
    pub port: Port,
    /// The timestamp, tuning error and clock rate that `--timestamp auto` found.
    pub alignment: Option<PlanAlignment>,
    /// Finds bursts by their preambles alone, if the plan has UCDs and no MAPs.
    pub blind_receiver: Option<BlindReceiver>,
    /// The page that `--report` writes.
    pub html_page: Option<Page>,
    /// Reports that the clock tracker has taken from the port, and that the caller has not yet polled.
    queued_reports: VecDeque<ReportBatch>,
    pub tally: OpportunityTally,
}

impl Decoder {
    pub fn open(args: &DecodeArgs) -> Result<Self> {
        let mut plan = PlanFeeder::new(args.open_plan()?);
        let mut recording = args.open_recording()?;
        let info = recording.info().clone();
        // The plan is read ahead of the samples, so none need be held for a late MAP.
        let defaults = PortOptions { hold_s: Some(0.0), is_patient: args.patient, ..PortOptions::for_recording() };
        let mut config = args.port.options(defaults).config(&info);

        let mut saved_blocks = VecDeque::new();
        let mut alignment = None;
        if args.port.source.is_timestamp_auto()
            && let Some(location) = locate(args, &mut recording, config, &mut saved_blocks)?
        {
            config = location.alignment.config;
            plan.skip_maps_before(location.first_map_record);
            alignment = Some(location.alignment);
        }
        let OpenedPort { port, batch_samples } =
            port::open(&info.name, config, |feed| args.backend.create(feed), Some(&mut plan))?;

        let html_page = args.report.is_some().then(|| Page::new(survey::empty_excerpt(&info)));
        let mut blind_receiver = None;
        let ucds = plan.ucds_without_maps();
        if !ucds.is_empty() {
            let mut receiver = BlindReceiver::new(config, args.backend.create(config.feed_spec()?)?, ucds)?;
            if html_page.is_some() {
                receiver.keep_symbols();
            }
            blind_receiver = Some(receiver);
        }
        Ok(Self {
            recording,
            cutter: BatchCutter::new(info.stride(), batch_samples),
            info,
            saved_blocks,
            plan,
            port,
            alignment,
            blind_receiver,
            html_page,
            queued_reports: VecDeque::new(),
            tally: OpportunityTally::default(),
        })
    }

    /// Decodes one more block. Returns the sample at which it ends, or `None` at the recording's end.
    pub fn decode_block(&mut self) -> Result<Option<i64>> {
        let part = match self.saved_blocks.pop_front() {
            Some(SavedBlock { first_sample, bytes }) => Some(BatchPart { first_sample, samples: bytes.into() }),
            None => self.recording.fill(&mut self.cutter)?,
        };
        let Some(BatchPart { first_sample, samples }) = part else { return Ok(None) };
        let end_sample = first_sample + (samples.len() / self.info.stride()) as i64;
        self.plan.advance(&mut self.port, end_sample)?;
        if let Some(page) = &mut self.html_page {
            page.excerpt.push(&samples);
            // The page draws every channel's constellation, and the plan may just have added a channel.
            for channel in self.port.channels() {
                self.port.keep_symbols(channel.channel_id, true);
            }
        }
        if let Some(blind_receiver) = &mut self.blind_receiver {
            blind_receiver.handle_samples(first_sample, &samples)?;
        }
        self.port.handle_block(first_sample, samples)?;
        if let Some(alignment) = &mut self.alignment {
            alignment.clock_tracker.follow(&mut self.port, &mut self.queued_reports)?;
        }
        Ok(Some(end_sample))
    }

    /// The next reports that are ready, which are also added to the tally and the HTML page.
    pub fn poll_reports(&mut self) -> Option<ReportBatch> {
        let batch = match self.queued_reports.pop_front().or_else(|| self.port.poll_reports()) {
            Some(batch) => batch,
            None => self.blind_receiver.as_mut()?.poll().map(|(batch, _arrival)| batch)?,
        };
        self.tally.add(&batch);
        if let Some(page) = &mut self.html_page {
            page.add(&batch);
        }
        Some(batch)
    }

    /// Ends the feed.
    pub fn finish(&mut self) -> Result<()> {
        self.port.finish()?;
        if let Some(blind_receiver) = &mut self.blind_receiver {
            blind_receiver.finish()?;
        }
        Ok(())
    }

    /// Polls after [`Self::finish`]. It reads on through the plan, whose remaining opportunities have no samples.
    pub fn poll_final_reports(&mut self) -> Result<Option<ReportBatch>> {
        loop {
            let batch = self.poll_reports();
            if batch.is_some() || !self.plan.submit_next_record(&mut self.port)? {
                return Ok(batch);
            }
        }
    }

    /// The port's channels, with the blind receiver's counters if it did the receiving.
    pub fn channels(&self) -> Vec<ChannelStatus> {
        let mut channels = self.port.channels();
        if let Some(blind_receiver) = &self.blind_receiver {
            for channel in &mut channels {
                channel.counters = blind_receiver.counters(channel.channel_id).unwrap_or(channel.counters);
            }
        }
        channels
    }
}
