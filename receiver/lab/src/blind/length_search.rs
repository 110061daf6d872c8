//! The blind length search: decodes each detected burst at one length after another, and keeps the best result.

use std::ops::Range;

use headwater_phy::{BackendError, BandId, BurstJob, Code};
use headwater_standards::Opportunity;

use super::attempt::DecodeAttempt;
use super::detection::PreambleDetection;
use super::profile::SearchProfile;
use super::runner::BatchRunner;

/// The search for one detection. It tries every candidate length with no stored equalizer, and then again with the taps of
/// each recent ranging burst.
pub(super) struct LengthSearch<'a> {
    detection: PreambleDetection,
    profile: &'a SearchProfile,
    max_burst_symbols: f64,
    /// The length of the first frame, once the detection or an attempt has given a valid MAC header.
    frame_bytes: Option<usize>,
    /// Indices into the profile's grants, the likeliest first.
    candidates: Vec<usize>,
    /// The candidates that have been tried with the present taps.
    tried: Vec<usize>,
    /// The ID under which the backend keeps the present taps.
    sender_id: Option<u16>,
    untried_sender_ids: Range<u16>,
    best: Option<DecodeAttempt>,
}

impl<'a> LengthSearch<'a> {
    /// The backend holds the taps of a ranging burst under each sender ID below `stored_equalizers`.
    pub fn new(
        detection: PreambleDetection,
        profile: &'a SearchProfile,
        max_burst_symbols: f64,
        stored_equalizers: u16,
    ) -> Self {
        // A ranging burst trains its own equalizer, and with no FEC nothing shows which taps are the right ones.
        let uses_stored_taps = !profile.is_ranging() && profile.shortest_burst().format.code != Code::Uncoded;
        Self {
            detection,
            profile,
            max_burst_symbols,
            frame_bytes: detection.frame_bytes,
            candidates: profile.candidate_grants(detection.frame_bytes, max_burst_symbols),
            tried: Vec::new(),
            sender_id: None,
            untried_sender_ids: if uses_stored_taps { 0..stored_equalizers } else { 0..0 },
            best: None,
        }
    }

    /// The next length and taps to try, or `None` once all have been tried.
    fn next_grant(&mut self) -> Option<Opportunity> {
        loop {
            // Stored taps that give no valid header at the first length are the wrong ones.
            let tries_first_only = self.sender_id.is_some() && self.frame_bytes.is_none();
            let limit = if tries_first_only { 1 } else { usize::MAX };
            if let Some(&index) = self.candidates.iter().take(limit).find(|index| !self.tried.contains(index)) {
                self.tried.push(index);
                let mut grant = self.profile.grants[index].clone();
                grant.burst.sender_id = self.sender_id;
                return Some(grant);
            }
            self.sender_id = Some(self.untried_sender_ids.next()?);
            self.tried.clear();
        }
    }

    fn add_attempt(&mut self, attempt: DecodeAttempt) {
        // After equalization and FEC, even a wrong length may give the header that the detection job could not read.
        if self.frame_bytes.is_none()
            && let Some(frame_bytes) = attempt.frame_bytes()
        {
            self.frame_bytes = Some(frame_bytes);
            self.candidates = self.profile.candidate_grants(self.frame_bytes, self.max_burst_symbols);
        }
        if self.best.as_ref().is_none_or(|best| attempt.score > best.score) {
            self.best = Some(attempt);
        }
    }
}

/// Runs the length searches of one band, and sees to it that no burst is reported twice.
pub(super) struct BlindDecoder {
    band_id: BandId,
    samples_per_symbol: f64,
    /// The feed sample up to which the bursts that were already returned reach.
    occupied_until_sample: f64,
}

impl BlindDecoder {
    pub fn new(band_id: BandId, samples_per_symbol: f64) -> Self {
        Self { band_id, samples_per_symbol, occupied_until_sample: f64::MIN }
    }

    /// Returns the best attempt at each burst, in order of time.
    pub fn decode(
        &mut self,
        mut searches: Vec<LengthSearch<'_>>,
        runner: &mut BatchRunner,
        keep_symbols: bool,
    ) -> Result<Vec<DecodeAttempt>, BackendError> {
        self.run_searches(&mut searches, runner, keep_symbols)?;
        let best_attempts = searches.into_iter().filter_map(|search| search.best);
        let mut bursts = self.suppress_overlaps(best_attempts.filter(DecodeAttempt::is_reportable).collect());
        bursts.sort_by(|a, b| a.detection.start_sample.total_cmp(&b.detection.start_sample));
        Ok(bursts)
    }

    /// Each batch holds the next attempt of every open search. A search ends when it has no candidates left, or when a burst
    /// that decoded overlaps its preamble, be that its own burst or another.
    fn run_searches(
        &self,
        searches: &mut [LengthSearch<'_>],
        runner: &mut BatchRunner,
        keep_symbols: bool,
    ) -> Result<(), BackendError> {
        let mut occupied = self.occupied_spans();
        // Detections with a header go first. Their bursts then rule out the false detections around their preambles.
        for has_header in [true, false] {
            loop {
                let open_searches = searches.iter_mut().filter(|search| {
                    search.detection.frame_bytes.is_some() == has_header && !search.detection.overlaps_any(&occupied)
                });
                let tries = Vec::from_iter(open_searches.filter_map(|search| Some((search.next_grant()?, search))));
                if tries.is_empty() {
                    break;
                }
                let jobs = tries.iter().map(|(grant, search)| BurstJob {
                    band: self.band_id,
                    start: search.detection.start(),
                    spec: grant.burst.clone(),
                    keep_symbols,
                });
                let output = runner.run_jobs(jobs.collect())?;
                for ((grant, search), outcome) in tries.into_iter().zip(&output.bursts) {
                    let attempt = DecodeAttempt::new(search.detection, grant, outcome, &output);
                    if attempt.score.is_ok {
                        occupied.push(attempt.occupied_span(self.samples_per_symbol));
                    }
                    search.add_attempt(attempt);
                }
            }
        }
        Ok(())
    }

    /// Non-maximum suppression: drops each attempt whose preamble overlaps a better one, or a burst that was already returned.
    fn suppress_overlaps(&mut self, mut attempts: Vec<DecodeAttempt>) -> Vec<DecodeAttempt> {
        attempts.sort_by(|a, b| {
            b.score.cmp(&a.score).then(b.detection.preamble_match.total_cmp(&a.detection.preamble_match))
        });
        let mut occupied = self.occupied_spans();
        let mut kept = Vec::new();
        for attempt in attempts {
            if !attempt.detection.overlaps_any(&occupied) {
                occupied.push(attempt.occupied_span(self.samples_per_symbol));
                kept.push(attempt);
            }
        }
        self.occupied_until_sample = occupied.iter().map(|span| span.end).fold(f64::MIN, f64::max);
        kept
    }

    /// The feed samples in which no new burst may start.
    fn occupied_spans(&self) -> Vec<Range<f64>> {
        let past = f64::MIN..self.occupied_until_sample;
        vec![past]
    }
}
