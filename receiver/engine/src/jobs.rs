//! Makes a batch's jobs, for each opportunity that its samples complete and whose band holds them. An opportunity has a
//! job for each burst that it can hold, which is one unless it is an initial ranging region.

use headwater_phy::params::ready_sample;
use headwater_phy::{Batch, BurstJob, BurstSpec, FeedSpec, Position, SymbolClock};
use headwater_standards::{Opportunity, Slot};

use crate::bands::{Bands, OpenBand};
use crate::channel::{Channel, Shed};
use crate::clock::Clock;
use crate::gaps::Gaps;
use crate::stale_taps::StaleTaps;
use crate::unreported::{OpportunityJobs, PendingOpportunity};

/// How many of an opportunity's samples are available.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Coverage {
    /// Too few for a burst.
    Missing,
    /// Enough for a burst, but not for every arrival time in its search window.
    Partial,
    Whole,
}

/// Adds jobs to one batch.
pub(crate) struct JobMaker<'a> {
    pub feed: &'a FeedSpec,
    pub clock: &'a Clock,
    pub bands: &'a Bands,
    pub gaps: &'a Gaps,
    pub batch: &'a mut Batch,
    /// One past the batch's last sample.
    pub end_sample: i64,
    /// Every opportunity that is taken is appended here, whether it gets a job or not.
    pub pending: &'a mut Vec<PendingOpportunity>,
    /// Counts the opportunities that get no job because their channel is shed.
    pub shed_opportunities: &'a mut u64,
    pub measures_impulses: bool,
}

impl JobMaker<'_> {
    /// Takes, in order, those of a channel's opportunities whose last needed sample is in this batch or an earlier one.
    pub fn take_due(&mut self, channel: &mut Channel) {
        // The previous opportunity's tuning and band. The next one nearly always has the same.
        let mut cached_band = None;
        while let Some((Opportunity { slot, tuning, burst }, start)) = channel.peek(self.clock) {
            let samples_per_symbol = self.feed.sample_rate_hz / f64::from(tuning.symbol_rate_hz);
            if ready_sample(&burst, start, samples_per_symbol) > self.end_sample {
                break;
            }
            channel.advance();
            cached_band = cached_band.filter(|&(cached_tuning, _)| cached_tuning == tuning);
            let (_, band) = *cached_band.get_or_insert_with(|| (tuning, self.bands.find(tuning)));
            let mut coverage = band.map_or(Coverage::Missing, |band| self.coverage(&slot, &burst, start, band));
            if channel.shed == Shed::Bursts && coverage != Coverage::Missing {
                *self.shed_opportunities += 1;
                coverage = Coverage::Missing;
            }
            let band_id = band.filter(|_| coverage != Coverage::Missing).map(|band| band.id);

            let first_number = self.batch.job_numbers().end;
            let count = burst.max_bursts();
            let to_seconds = |symbols: usize| symbols as f32 / tuning.symbol_rate_hz as f32;
            let burst_s = to_seconds(burst.symbols());
            let is_observed = self.measures_impulses
                && coverage == Coverage::Whole
                && channel.shed == Shed::Nothing
                && channel.impulses.chooses(&slot, &burst, burst_s);
            self.pending.push(PendingOpportunity {
                slot,
                start_sample: start.sample,
                jobs: band_id.map(|band| OpportunityJobs { first_number, count, band }),
                is_partly_missing: coverage == Coverage::Partial,
                burst_s,
                late_window_s: to_seconds(burst.window().late_symbols as usize),
                keeps_symbols: channel.keep_symbols,
                observed_format: is_observed.then(|| burst.format.clone()),
            });
            let Some(band) = band_id else { continue };
            if channel.shed == Shed::Retries && !self.batch.without_retries.contains(&band) {
                self.batch.without_retries.push(band);
            }
            let mut job = BurstJob { band, start, spec: burst, keep_symbols: channel.keep_symbols || is_observed };
            if !channel.stale_taps.is_empty() {
                self.avoid_stale_taps(&mut channel.stale_taps, &slot, &mut job);
            }
            self.batch.add_burst(job, SymbolClock { samples_per_symbol, drift: self.clock.drift });
            for rank in 1..count {
                self.add_job_for_peak(rank);
            }
        }
    }

    /// Keeps a job from its sender's stored taps, if they are stale by its time.
    #[cold]
    fn avoid_stale_taps(&mut self, stale_taps: &mut StaleTaps, slot: &Slot, job: &mut BurstJob) {
        let Some(from_count) = stale_taps.change_before(slot.sid, slot.start_count) else { return };
        let needs_old_taps = |PendingOpportunity { slot: other, .. }: &PendingOpportunity| {
            (other.channel_id, other.sid) == (slot.channel_id, slot.sid) && other.start_count < from_count
        };
        // A backend drops taps at the start of a batch, so that may have to wait for the next.
        if self.pending.iter().any(needs_old_taps) {
            job.spec.sender_id = None;
        } else {
            stale_taps.note_dropped(slot.sid, slot.start_count);
            self.batch.stale_senders.push((job.band, slot.sid));
        }
    }

    /// Adds a job like the last, for a further burst in its window.
    #[cold]
    fn add_job_for_peak(&mut self, rank: u8) {
        if let Some(last) = self.batch.bursts.last() {
            self.batch.bursts.push(BurstJob { spec: last.spec.with_peak_rank(rank), ..*last });
        }
    }

    fn coverage(&self, slot: &Slot, burst: &BurstSpec, start: Position, band: &OpenBand) -> Coverage {
        let span = burst.span(start, self.feed.sample_rate_hz / band.spec.symbol_rate_hz);
        let oldest_held_sample = self.batch.first_sample - self.feed.samples_in(band.spec.history_s);
        if span.start <= oldest_held_sample {
            return Coverage::Missing;
        }
        let burst_samples = self.feed.samples_in(burst.duration_symbols() as f64 / band.spec.symbol_rate_hz);
        // A modem that has not ranged may arrive anywhere in its search window. Any other is on time.
        let wanted_end = if slot.is_initial_ranging { span.end } else { start.sample + burst_samples };
        let wanted = start.sample..wanted_end;
        // The band has no samples from before it was opened.
        let filtered = wanted.start.max(band.first_sample).min(wanted.end)..wanted.end;
        let present_samples = filtered.end - filtered.start - self.gaps.missing_samples(&filtered);
        if present_samples < burst_samples {
            Coverage::Missing
        } else if present_samples == wanted.end - wanted.start {
            Coverage::Whole
        } else {
            Coverage::Partial
        }
    }
}
