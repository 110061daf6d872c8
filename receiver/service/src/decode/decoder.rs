//! A recording, its plan and their port.

use std::collections::VecDeque;

use anyhow::Result;
use headwater_engine::{ChannelStatus, Port, PortConfig, ReportBatch};
use headwater_iq::{Recording, Source, SourceInfo};
use headwater_lab::{Fix, Hunter, Page};
use headwater_phy::{BatchCutter, BatchPart};

use super::DecodeArgs;
use super::diagnose::Tally;
use super::locate::{Held, locate};
use crate::plan::Plan;
use crate::port::{self, RECORDING_BATCH_S};
use crate::survey;

pub(super) struct Decoder {
    pub recording: Recording,
    info: SourceInfo,
    /// To be decoded before any more is read.
    held: Held,
    cutter: BatchCutter,
    pub plan: Plan,
    pub port: Port,
    /// For `--timestamp auto`.
    pub fix: Option<Fix>,
    /// For a plan with UCDs and no MAPs.
    pub hunter: Option<Hunter>,
    /// For `--report`.
    pub page: Option<Page>,
    /// Taken from the port, and not yet polled.
    ready: VecDeque<ReportBatch>,
    pub tally: Tally,
}

impl Decoder {
    pub fn open(args: &DecodeArgs) -> Result<Self> {
        let reader = args.open_plan()?;
        let mut recording = Recording::open(&args.source, &args.port.source.hints())?;
        let (info, mut held) = (recording.info().clone(), Held::new());
        // The plan is read ahead of the samples, so none need be held for a late MAP.
        let said = PortConfig { hold_s: 0.0, patient: args.patient, ..args.port.config(&info, RECORDING_BATCH_S) };
        let located =
            if args.port.source.finds_timestamp() { locate(args, &mut recording, said, &mut held)? } else { None };
        let (fix, first_map_record) = located.unzip();
        let config = fix.as_ref().map_or(said, |fix| fix.config);
        let mut port = port::open(&info, config, &args.backend)?;
        let plan = Plan::start_at(reader, &mut port, first_map_record.unwrap_or(0))?;
        let mut hunter = None;
        if let ucds @ [_, ..] = plan.ucds_without_maps() {
            hunter = Some(Hunter::new(config, args.backend.create(config.feed_spec()?)?, ucds)?);
        }
        let page = args.report.is_some().then(|| Page::new(survey::excerpt(&info)));
        hunter.iter_mut().filter(|_| page.is_some()).for_each(Hunter::keep_symbols);
        Ok(Self {
            recording,
            cutter: BatchCutter::new(info.stride(), config.feed_spec()?.max_batch_samples),
            info,
            held,
            plan,
            port,
            fix,
            hunter,
            page,
            ready: VecDeque::new(),
            tally: Tally::default(),
        })
    }

    /// Decodes one more block. Returns the position after it, or `None` at the recording's end.
    pub fn step(&mut self) -> Result<Option<i64>> {
        let part = match self.held.pop_front() {
            Some((first_sample, bytes)) => Some(BatchPart { first_sample, samples: bytes.into() }),
            None => self.recording.fill(&mut self.cutter)?,
        };
        let Some(BatchPart { first_sample, samples }) = part else { return Ok(None) };
        let end_sample = first_sample + (samples.len() / self.info.stride()) as i64;
        self.plan.advance(&mut self.port, end_sample)?;
        if let Some(page) = &mut self.page {
            survey::extend(&mut page.excerpt, &self.info, &samples);
            for channel in self.port.channels() {
                self.port.keep_symbols(channel.channel_id, true);
            }
        }
        if let Some(hunter) = &mut self.hunter {
            hunter.handle_samples(first_sample, &samples)?;
        }
        self.port.handle_block(first_sample, samples)?;
        if let Some(fix) = &mut self.fix {
            fix.follower.follow(&mut self.port, &mut self.ready)?;
        }
        Ok(Some(end_sample))
    }

    pub fn poll(&mut self) -> Option<ReportBatch> {
        let batch = self.ready.pop_front().or_else(|| self.port.poll_reports());
        let batch = batch.or_else(|| Some(self.hunter.as_mut()?.poll()?.0))?;
        self.tally.add(&batch);
        self.page.iter_mut().for_each(|page| page.add(&batch));
        Some(batch)
    }

    pub fn finish(&mut self) -> Result<()> {
        self.port.finish()?;
        Ok(self.hunter.iter_mut().try_for_each(Hunter::finish)?)
    }

    /// After [`Self::finish`]: the last reports, those for the part of the plan that has no samples included.
    pub fn next_last(&mut self) -> Result<Option<ReportBatch>> {
        loop {
            let batch = self.poll();
            if batch.is_some() || !self.plan.step(&mut self.port)? {
                return Ok(batch);
            }
        }
    }

    pub fn channels(&self) -> Vec<ChannelStatus> {
        let mut channels = self.port.channels();
        for channel in &mut channels {
            let hunted = self.hunter.as_ref().and_then(|hunter| hunter.counters(channel.channel_id));
            channel.counters = hunted.unwrap_or(channel.counters);
        }
        channels
    }
}
