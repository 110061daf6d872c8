//! Drives one port from its input and its plan, a block of samples at a time.

use anyhow::Result;
use headwater_engine::bonding::BondingCounters;
use headwater_engine::{Anchor, ChannelStatus, Port, PortConfig, ReportBatch};
use headwater_lab::{BlindReceiver, Page};
use headwater_phy::BatchPart;

use super::args::DecodeArgs;
use super::auto_timestamp::{AutoTimestamp, PortStart};
use super::input::{Input, Reading, SavedBlock};
use super::locate::Locator;
use super::tally::OpportunityTally;
use crate::port::{self, OpenedPort, PlanFeeder};
use crate::stop_signal::StopFlag;
use crate::survey;

/// What the summary tells of all the ports of a run. Each new lock of `--timestamp auto` makes a new one.
#[derive(Clone, Copy, Default)]
pub(super) struct PortTotals {
    pub retries_skipped: u64,
    pub dropped_opportunities: u64,
    pub bonding: BondingCounters,
}

pub(super) struct Decoder {
    args: DecodeArgs,
    pub input: Input,
    pub plan: PlanFeeder,
    pub port: Port,
    /// The input's own anchor, as the port last got it.
    input_anchor: Anchor,
    pub auto_timestamp: Option<AutoTimestamp>,
    /// Finds bursts by their preambles alone, if the plan has UCDs and no MAPs.
    pub blind_receiver: Option<BlindReceiver>,
    /// The page that `--report` writes.
    pub html_page: Option<Page>,
    pub tally: OpportunityTally,
    /// The sample after the furthest that was decoded.
    pub end_sample: i64,
    /// Samples that were decoded twice count once.
    pub decoded_samples: u64,
    earlier_totals: PortTotals,
    is_finished: bool,
}

impl Decoder {
    /// Opens the plan and the input, for a run that no signal stops.
    pub fn open(args: &DecodeArgs) -> Result<Self> {
        let plan = PlanFeeder::new(args.open_plan()?);
        Self::new(args, plan, Input::open(args, StopFlag::default())?)
    }

    pub fn new(args: &DecodeArgs, mut plan: PlanFeeder, mut input: Input) -> Result<Self> {
        input.wait_for_start()?;
        if args.is_plan_stream() && input.feed_counters.is_some() {
            plan.set_live();
        }
        let mut start = PortStart { config: input.options.config(&input.info), first_map_record: 0 };
        let mut auto_timestamp = None;
        if args.port.source.is_timestamp_auto()
            && let Some(locator) = Locator::new(args, start.config)?
        {
            let locked = AutoTimestamp::lock(locator, &mut input)?;
            (auto_timestamp, start) = (Some(locked.0), locked.1);
        }
        let port = open_port(args, &start, &mut input, &mut plan)?;
        let html_page = args.report.is_some().then(|| Page::new(survey::empty_excerpt(&input.info)));
        let blind_receiver = new_blind_receiver(args, start.config, &plan)?;
        Ok(Self {
            args: args.clone(),
            input_anchor: port::anchor(&input.info),
            input,
            plan,
            port,
            auto_timestamp,
            blind_receiver,
            html_page,
            tally: OpportunityTally::default(),
            end_sample: i64::MIN,
            decoded_samples: 0,
            earlier_totals: PortTotals::default(),
            is_finished: false,
        })
    }

    /// Decodes one more block, or sees a silence out. Returns false at the input's end.
    pub fn step(&mut self) -> Result<bool> {
        match self.input.read()? {
            Reading::Samples(part) => {
                self.decode(part)?;
                self.check_lock(false)?;
            }
            Reading::Silence => {
                self.run_what_has_come()?;
                if !self.check_lock(false)?
                    && let Some(auto) = &mut self.auto_timestamp
                {
                    auto.release_reports();
                }
            }
            Reading::End if self.auto_timestamp.is_some() && !self.input.is_stopped() => {
                self.run_what_has_come()?;
                return self.check_lock(true);
            }
            Reading::End => return Ok(false),
        }
        Ok(true)
    }

    fn decode(&mut self, part: BatchPart) -> Result<()> {
        let stride = self.input.info.stride();
        let end_sample = part.first_sample + (part.samples.len() / stride) as i64;
        let new_samples = (end_sample - part.first_sample.max(self.end_sample)).max(0);
        self.decoded_samples += new_samples as u64;
        self.end_sample = self.end_sample.max(end_sample);

        // A context packet may adjust a live feed's time.
        let input_anchor = port::anchor(&self.input.info);
        if std::mem::replace(&mut self.input_anchor, input_anchor) != input_anchor && self.auto_timestamp.is_none() {
            self.port.set_anchor(input_anchor)?;
        }
        self.plan.advance(&mut self.port, end_sample)?;
        if let Some(page) = &mut self.html_page {
            page.excerpt.push(&part.samples[part.samples.len() - new_samples as usize * stride..]);
            // The page draws every channel's constellation, and the plan may just have added a channel.
            for channel in self.port.channels() {
                self.port.keep_symbols(channel.channel_id, true);
            }
        }
        if let Some(blind_receiver) = &mut self.blind_receiver {
            blind_receiver.handle_samples(part.first_sample, &part.samples)?;
        }
        let copy = self.auto_timestamp.is_some().then(|| SavedBlock::of(&part));
        self.port.handle_block(part.first_sample, part.samples)?;
        if let Some((auto, block)) = self.auto_timestamp.as_mut().zip(copy) {
            auto.follow(&mut self.port, block)?;
        }
        Ok(())
    }

    /// Has the port report on all its samples, without waiting for the end of their batch.
    fn run_what_has_come(&mut self) -> Result<()> {
        self.port.flush()?;
        self.port.collect_all()?;
        if let Some(auto) = &mut self.auto_timestamp {
            auto.take_reports(&mut self.port);
        }
        Ok(())
    }

    /// Returns whether `--timestamp auto` has locked again, in which case a new port decodes on from before the loss.
    fn check_lock(&mut self, is_at_end: bool) -> Result<bool> {
        let Some(auto) = &mut self.auto_timestamp else { return Ok(false) };
        let Some(start) = auto.check_lock(&self.port, &mut self.input, is_at_end)? else { return Ok(false) };
        self.earlier_totals = self.totals();
        self.plan.rewind(self.args.open_plan()?);
        self.port = open_port(&self.args, &start, &mut self.input, &mut self.plan)?;
        Ok(true)
    }

    /// The next reports that are ready, which are also added to the tally and the HTML page.
    pub fn poll_reports(&mut self) -> Option<ReportBatch> {
        let batch = match &mut self.auto_timestamp {
            Some(auto) => loop {
                if let Some(batch) = auto.poll_reports() {
                    break batch;
                }
                // Until the end, reports are left in the port for the clock tracker.
                auto.add_final_reports(self.is_finished.then(|| self.port.poll_reports())??);
            },
            None => self.port.poll_reports().or_else(|| Some(self.blind_receiver.as_mut()?.poll()?.0))?,
        };
        self.tally.add(&batch);
        if let Some(page) = &mut self.html_page {
            page.add(&batch);
        }
        Some(batch)
    }

    /// Ends the feed.
    pub fn finish(&mut self) -> Result<()> {
        self.is_finished = true;
        self.port.finish()?;
        if let Some(auto) = &mut self.auto_timestamp {
            auto.release_reports();
        }
        if let Some(blind_receiver) = &mut self.blind_receiver {
            blind_receiver.finish()?;
        }
        Ok(())
    }

    /// Polls after [`Self::finish`]. Unless a signal stopped the run, it reads on through the plan, whose remaining
    /// opportunities have no samples.
    pub fn poll_final_reports(&mut self) -> Result<Option<ReportBatch>> {
        loop {
            let batch = self.poll_reports();
            if batch.is_some() || self.input.is_stopped() || !self.plan.submit_next_record(&mut self.port)? {
                return Ok(batch);
            }
        }
    }

    /// The port's channels, with the counters of whatever gave the reports.
    pub fn channels(&self) -> Vec<ChannelStatus> {
        let mut channels = self.port.channels();
        for channel in &mut channels {
            let blind = self.blind_receiver.as_ref().and_then(|receiver| receiver.counters(channel.channel_id));
            let of_all_locks = self.auto_timestamp.as_ref().and_then(|auto| auto.counters(channel.channel_id));
            channel.counters = blind.or(of_all_locks).unwrap_or(channel.counters);
        }
        channels
    }

    pub fn totals(&self) -> PortTotals {
        let mut totals = self.earlier_totals;
        let (counters, bonding) = (self.port.counters(), self.port.bonding().counters());
        totals.retries_skipped += counters.retries_skipped;
        totals.dropped_opportunities += counters.dropped_opportunities;
        totals.bonding.lost_segments += bonding.lost_segments;
        totals.bonding.late_segments += bonding.late_segments;
        totals.bonding.dropped_frames += bonding.dropped_frames;
        totals
    }
}

fn open_port(args: &DecodeArgs, start: &PortStart, input: &mut Input, plan: &mut PlanFeeder) -> Result<Port> {
    plan.skip_maps_before(start.first_map_record);
    let OpenedPort { port, batch_samples } =
        port::open(&input.info.name, start.config, |feed| args.backend.create(feed), Some(plan))?;
    input.set_batch_samples(batch_samples);
    Ok(port)
}

fn new_blind_receiver(args: &DecodeArgs, config: PortConfig, plan: &PlanFeeder) -> Result<Option<BlindReceiver>> {
    let ucds = plan.ucds_without_maps();
    if ucds.is_empty() {
        return Ok(None);
    }
    let mut receiver = BlindReceiver::new(config, args.backend.create(config.feed_spec()?)?, ucds)?;
    if args.report.is_some() {
        receiver.keep_symbols();
    }
    Ok(Some(receiver))
}
