//! Notices that a channel's granted bursts are being missed, as after a slip of the feed, and finds where they are.
//!
//! | File | Step |
//! |---|---|
//! | `grants` | Judges the reports of the latest grants |
//! | `probes` | While those are bad, adds jobs that look for preambles in wide windows. They are never reported |
//! | `offset` | Finds the one offset from the schedule that explains those preambles |

mod grants;
mod offset;
mod probes;

use std::collections::VecDeque;

use headwater_phy::{Batch, BatchOutput, FeedSpec};
use headwater_standards::{MASTER_CLOCK_HZ, Report};

use self::grants::{GrantTally, Verdict};
use self::probes::ProbeRound;
use crate::bands::OpenBand;

/// Trouble is over after this many good verdicts in a row.
const VERDICTS_TO_RECOVER: u32 = 2;
/// The pause after a round's last probe, in symbols. It bounds the probes' share of a channel's work.
const ROUND_PAUSE_SYMBOLS: f64 = 1e6;
/// A verdict starts or stops the probes this many batches after the end of its own. Every backend has finished that batch
/// by then, so the jobs do not depend on when its output was collected.
pub(crate) const VERDICT_DELAY_BATCHES: usize = 2;

/// Says that a channel's granted bursts are not where its schedule puts them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct MissedBursts {
    /// How late they come, if they have been found.
    pub timing_error_s: Option<f64>,
}

impl MissedBursts {
    /// The counts to add to the anchor's timestamp, for the bursts to be on time.
    pub fn timestamp_correction(self) -> Option<i32> {
        self.timing_error_s.map(|error_s| (-error_s * f64::from(MASTER_CLOCK_HZ)).round() as i32)
    }
}

/// What is known of a channel's trouble, from the first bad verdict on.
#[derive(Clone, Copy, Debug, Default)]
struct Trouble {
    /// Whether some verdict was [`Verdict::Missed`], and the grants have not fallen silent since.
    has_missed: bool,
    /// Whether a round of probes has ended.
    has_searched: bool,
    timing_error_s: Option<f64>,
    /// The good verdicts since the last bad one.
    good_verdicts: u32,
}

/// An order to start or to stop probing.
#[derive(Clone, Copy, Debug)]
struct ProbingOrder {
    /// The end of the batch whose reports called for it.
    end_sample: i64,
    is_probing: bool,
}

/// Watches one channel.
#[derive(Debug, Default)]
pub(crate) struct TimingWatch {
    tally: GrantTally,
    trouble: Option<Trouble>,
    /// Orders that are not yet in force, oldest first.
    orders: VecDeque<ProbingOrder>,
    is_probing: bool,
    round: Option<ProbeRound>,
    /// No round starts before this feed sample.
    pause_end_sample: Option<i64>,
    /// Opportunities before this feed sample were placed by an earlier anchor, and are not judged.
    anchored_sample: Option<i64>,
}

impl TimingWatch {
    /// Forgets everything, as the anchor has moved at this feed sample.
    pub fn restart(&mut self, sample: i64) {
        *self = Self { anchored_sample: Some(sample), ..Self::default() };
    }

    /// Grants that hold no energy may just be unused, so they count as missed only once their bursts have been found.
    pub fn missed_bursts(&self) -> Option<MissedBursts> {
        let Trouble { has_missed, has_searched, timing_error_s, .. } = self.trouble?;
        (timing_error_s.is_some() || (has_missed && has_searched)).then_some(MissedBursts { timing_error_s })
    }

    /// Takes the channel's next reports, which came with the batch that ends at `end_sample`.
    pub fn add_reports(&mut self, reports: &[Report], end_sample: i64) {
        let first_sample = self.anchored_sample.unwrap_or(i64::MIN);
        for report in reports.iter().filter(|report| report.sample >= first_sample) {
            let Some(verdict) = self.tally.add(report) else { continue };
            let was_troubled = self.trouble.is_some();
            if verdict != Verdict::Heard {
                let trouble = self.trouble.get_or_insert_default();
                trouble.has_missed = verdict == Verdict::Missed || (trouble.has_missed && verdict != Verdict::Silent);
                trouble.good_verdicts = 0;
            } else if let Some(trouble) = &mut self.trouble {
                trouble.good_verdicts += 1;
            }
            self.trouble.take_if(|trouble| trouble.good_verdicts >= VERDICTS_TO_RECOVER);
            if self.trouble.is_some() != was_troubled {
                self.orders.push_back(ProbingOrder { end_sample, is_probing: !was_troubled });
            }
        }
    }

    /// Whether [`Self::add_probes`] has nothing to do.
    pub fn is_idle(&self) -> bool {
        !self.is_probing && self.orders.is_empty()
    }

    /// Adds the probes that are due to a batch that has all its other jobs, and ends at `end_sample`.
    ///
    /// `finished_sample` is the end of the batch that has [`VERDICT_DELAY_BATCHES`] between it and this one.
    pub fn add_probes(
        &mut self,
        feed: &FeedSpec,
        band: &OpenBand,
        batch: &mut Batch,
        end_sample: i64,
        finished_sample: i64,
    ) {
        while let Some(order) = self.orders.pop_front_if(|order| order.end_sample <= finished_sample) {
            self.is_probing = order.is_probing;
            self.round = None;
        }
        self.round.take_if(|round| !round.is_on(band));
        let is_pause_over = self.pause_end_sample.is_none_or(|pause_end| end_sample >= pause_end);
        if self.is_probing && is_pause_over && self.round.as_ref().is_none_or(ProbeRound::has_sent_all) {
            self.round = Some(ProbeRound::new(feed, band, batch.first_sample));
        }
        let Some(round) = &mut self.round else { return };
        let had_sent_all = round.has_sent_all();
        round.add_probes(feed, batch, end_sample);
        if round.has_sent_all() && !had_sent_all {
            let pause_samples = feed.samples_in(ROUND_PAUSE_SYMBOLS / band.spec.symbol_rate_hz);
            self.pause_end_sample = Some(end_sample.saturating_add(pause_samples));
        }
    }

    /// Takes the outcomes of the channel's probes from a batch's output.
    pub fn take_outcomes(&mut self, output: &BatchOutput) {
        let Some(finding) = self.round.as_mut().and_then(|round| round.take_outcomes(output)) else { return };
        if let Some(trouble) = &mut self.trouble
            && (finding.is_final || finding.timing_error_s.is_some())
        {
            trouble.timing_error_s = finding.timing_error_s;
            trouble.has_searched |= finding.is_final;
        }
    }
}
