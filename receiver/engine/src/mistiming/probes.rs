//! A round of *probes*: jobs that look for a grant's preamble in a wide window around it, and decode nothing.
//!
//! In: the jobs of a band, batch by batch, and the probes' outcomes. Out: the probes, and the bursts' timing error.

use headwater_phy::params::ready_sample;
use headwater_phy::{
    Batch, BatchOutput, BurstJob, BurstSpec, Detection, FeedSpec, Position, SearchWindow, SingleCarrier, Waveform,
};

use super::offset::{MAX_OFFSET_SYMBOLS, SPREAD_SYMBOLS, ScheduledStart, find_offset};
use crate::bands::OpenBand;

const PROBES_PER_ROUND: usize = 48;
/// A probe looks half as far either way as its grant is from the last probe's, within this and [`MAX_OFFSET_SYMBOLS`]. Most
/// windows then hold some preamble, which is all that the vote needs, and the work is spread evenly over time.
const MIN_WINDOW_SYMBOLS: u32 = 256;
/// The preambles that a vote needs before its round has ended.
const EARLY_QUORUM: usize = 12;
/// The preambles that it needs at the end.
const FINAL_QUORUM: usize = 5;
/// The list of starts is not pruned while it is shorter than this.
const MIN_PRUNED_STARTS: usize = 1024;

#[derive(Debug)]
enum ProbeState {
    /// The feed has not reached the end of its window.
    Waiting(BurstJob),
    Submitted {
        job_number: u64,
    },
    Finished,
}

#[derive(Debug)]
struct Probe {
    /// Its grant's start.
    at_symbols: f64,
    state: ProbeState,
}

/// What a round has found so far.
pub(super) struct Finding {
    pub timing_error_s: Option<f64>,
    /// Whether the round has ended.
    pub is_final: bool,
}

/// Its times are in symbols from `origin`.
#[derive(Debug)]
pub(super) struct ProbeRound {
    band: OpenBand,
    samples_per_symbol: f64,
    origin: Position,
    starts: Vec<ScheduledStart>,
    /// How many starts there were after they were last pruned.
    kept_starts: usize,
    latest_start_symbols: f64,
    probes: Vec<Probe>,
    preambles_at_symbols: Vec<f64>,
    /// The preambles in the last vote.
    voters: usize,
    has_ended: bool,
}

impl ProbeRound {
    pub fn new(feed: &FeedSpec, band: &OpenBand, first_sample: i64) -> Self {
        Self {
            band: *band,
            samples_per_symbol: feed.sample_rate_hz / band.spec.symbol_rate_hz,
            origin: Position { sample: first_sample, fraction: 0.0 },
            starts: Vec::new(),
            kept_starts: 0,
            latest_start_symbols: 0.0,
            probes: Vec::with_capacity(PROBES_PER_ROUND),
            preambles_at_symbols: Vec::with_capacity(PROBES_PER_ROUND),
            voters: 0,
            has_ended: false,
        }
    }

    /// Whether this is still the band on which it began. A band's ID may be used again.
    pub fn is_on(&self, band: &OpenBand) -> bool {
        self.band.id == band.id && self.band.first_sample == band.first_sample
    }

    pub fn has_sent_all(&self) -> bool {
        let is_waiting = |probe: &Probe| matches!(probe.state, ProbeState::Waiting(_));
        self.probes.len() == PROBES_PER_ROUND && !self.probes.iter().any(is_waiting)
    }

    /// Notes the batch's opportunities, and adds the probes that it completes.
    pub fn add_probes(&mut self, feed: &FeedSpec, batch: &mut Batch, end_sample: i64) {
        if self.has_ended {
            return;
        }
        let band_id = self.band.id;
        // A job with a wide window is for initial ranging, or is the probe of another channel on this band.
        let is_scheduled = |job: &&BurstJob| job.spec.window().late_symbols < MIN_WINDOW_SYMBOLS;
        for job in batch.bursts.iter().filter(|job| job.band == band_id).filter(is_scheduled) {
            self.note_job(job);
        }
        self.prune_starts();

        let oldest_held_sample = batch.first_sample - feed.samples_in(self.band.spec.history_s);
        for probe in &mut self.probes {
            let ProbeState::Waiting(job) = &probe.state else { continue };
            if job.spec.span(job.start, self.samples_per_symbol).start <= oldest_held_sample {
                probe.state = ProbeState::Finished;
            } else if ready_sample(&job.spec, job.start, self.samples_per_symbol) <= end_sample {
                let job_number = batch.job_numbers().end;
                batch.bursts.push(job.clone());
                probe.state = ProbeState::Submitted { job_number };
            }
        }
    }

    fn note_job(&mut self, job: &BurstJob) {
        let at_symbols = job.start.samples_since(self.origin) / self.samples_per_symbol;
        self.starts.push(ScheduledStart { at_symbols, sid: job.spec.sender_id });
        self.latest_start_symbols = self.latest_start_symbols.max(at_symbols);
        // A preamble can vote only if the grants on both sides of it are known.
        if job.spec.sender_id.is_some() && at_symbols >= MAX_OFFSET_SYMBOLS && self.probes.len() < PROBES_PER_ROUND {
            let spacing_symbols = at_symbols - self.probes.last().map_or(0.0, |last| last.at_symbols);
            let window_symbols = ((spacing_symbols / 2.0).min(MAX_OFFSET_SYMBOLS) as u32).max(MIN_WINDOW_SYMBOLS);
            let state = probe_for(job, window_symbols).map_or(ProbeState::Finished, ProbeState::Waiting);
            self.probes.push(Probe { at_symbols, state });
        }
    }

    /// Forgets the starts that no probe's preamble can vote for, whenever their list has doubled.
    fn prune_starts(&mut self) {
        if self.starts.len() > MIN_PRUNED_STARTS.max(2 * self.kept_starts) {
            let centres = self.probes.iter().map(|probe| probe.at_symbols).chain([self.latest_start_symbols]);
            let reach_symbols = 2.0 * MAX_OFFSET_SYMBOLS + SPREAD_SYMBOLS;
            self.starts.retain(|start| centres.clone().any(|at| (at - start.at_symbols).abs() <= reach_symbols));
            self.kept_starts = self.starts.len();
        }
    }

    /// Takes the probes' outcomes from a batch's output. Returns a finding if there is a new one.
    pub fn take_outcomes(&mut self, output: &BatchOutput) -> Option<Finding> {
        if self.has_ended {
            return None;
        }
        for probe in &mut self.probes {
            let ProbeState::Submitted { job_number } = probe.state else { continue };
            let Ok(index) = output.bursts.binary_search_by_key(&job_number, |outcome| outcome.job) else { continue };
            probe.state = ProbeState::Finished;
            let Detection::Burst(estimates) = output.bursts[index].detection else { continue };
            let at_symbols = probe.at_symbols + f64::from(estimates.timing_error_symbols);
            // Windows overlap, so several probes may find the same preamble.
            let is_new = self.preambles_at_symbols.iter().all(|known| (known - at_symbols).abs() > SPREAD_SYMBOLS);
            if is_new && at_symbols >= MAX_OFFSET_SYMBOLS {
                self.preambles_at_symbols.push(at_symbols);
            }
        }
        self.vote()
    }

    fn vote(&mut self) -> Option<Finding> {
        self.preambles_at_symbols.sort_by(f64::total_cmp);
        let last_voter_symbols = self.latest_start_symbols - MAX_OFFSET_SYMBOLS;
        let voters = self.preambles_at_symbols.partition_point(|&at_symbols| at_symbols <= last_voter_symbols);
        let finished = self.probes.iter().filter(|probe| matches!(probe.state, ProbeState::Finished)).count();
        self.has_ended = finished == PROBES_PER_ROUND && voters == self.preambles_at_symbols.len();
        if !self.has_ended && (voters < EARLY_QUORUM || voters == self.voters) {
            return None;
        }
        self.voters = voters;
        let offset_symbols = find_offset(&self.starts, &self.preambles_at_symbols[..voters]);
        let timing_error_s =
            offset_symbols.filter(|_| voters >= FINAL_QUORUM).map(|symbols| symbols / self.band.spec.symbol_rate_hz);
        Some(Finding { timing_error_s, is_final: self.has_ended })
    }
}

/// The probe for a grant. Spread bursts cannot be searched for.
fn probe_for(grant: &BurstJob, window_symbols: u32) -> Option<BurstJob> {
    let Waveform::SingleCarrier(single) = grant.spec.waveform else { return None };
    let window = SearchWindow { early_symbols: window_symbols, late_symbols: window_symbols };
    let spec = BurstSpec {
        waveform: Waveform::SingleCarrier(SingleCarrier { window, is_ranging: false, may_collide: false, ..single }),
        // With no data, it takes no retries once its preamble is found.
        data_symbols: 0,
        coded_bytes: 0,
        sender_id: None,
        ..grant.spec.clone()
    };
    Some(BurstJob { spec, keep_symbols: false, ..*grant })
}
