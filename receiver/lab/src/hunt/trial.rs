//! Decodes sightings at one length after another, and keeps one result for each burst.

use std::ops::Range;

use headwater_engine::{ReportBatch, Status};
use headwater_phy::{BackendError, BandId, BatchOutput, BurstJob, BurstOutcome, Code, Position};
use headwater_standards::docsis::frame::Header;
use headwater_standards::{DecodedBurst, Mac, Opportunity};

use super::Runner;
use super::form::Form;

/// A burst that cannot be decoded is reported only if its preamble matches this well.
const SURE_MATCH: f32 = 0.8;

/// A preamble that a probe found. Places are in feed samples.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sighting {
    pub form: usize,
    pub start: f64,
    pub data_start: f64,
    /// From the MAC header, if that could be read without FEC.
    pub frame_bytes: Option<usize>,
    /// The match with the preamble, from 0 to 1.
    pub quality: f32,
}

impl Sighting {
    fn position(&self) -> Position {
        Position::default().plus(self.start)
    }

    pub fn is_certain(&self) -> bool {
        self.frame_bytes.is_some() && self.quality >= SURE_MATCH
    }
}

/// One attempt at a sighting.
pub(super) struct Found {
    pub sighting: Sighting,
    pub grant: Opportunity,
    /// Holds this burst alone.
    output: BatchOutput,
    /// Whether it is whole, then its frames, then its good codewords less its failed ones.
    merit: (bool, usize, i64),
}

impl Found {
    fn new(sighting: Sighting, grant: Opportunity, all: &BatchOutput, outcome: &BurstOutcome) -> Self {
        let mut output = BatchOutput::default();
        output.push_copy(outcome, all);
        let mut found = Self { sighting, grant, output, merit: Default::default() };
        let batch = found.read(&mut Mac::default(), 0);
        let (report, codewords) = (&batch.reports[0], batch.reports[0].codewords.unwrap_or_default());
        let balance = i64::from(codewords.clean + codewords.corrected) - i64::from(codewords.uncorrectable);
        found.merit = (report.status == Status::Ok, batch.frames(report).len(), balance);
        found
    }

    /// A batch of one report.
    pub fn read(&self, mac: &mut Mac, end_sample: i64) -> ReportBatch {
        let output = &self.output;
        let mut batch = ReportBatch::new(end_sample, 1, output.bytes.clone(), output.symbols.clone());
        // With no MAPs, the logical channels of a band cannot be told apart, so their fragments are joined as one's.
        let mut slot = self.grant.slot;
        let channel_id = std::mem::take(&mut slot.channel_id);
        let burst = DecodedBurst::new(&output.bursts[0], output, None);
        let mut report = mac.report(&slot, self.sighting.position().sample, &burst, &mut batch);
        report.channel_id = channel_id;
        batch.reports.push(report);
        batch
    }

    /// The samples that are surely this burst's. Of one that failed, the length is unknown.
    fn span(&self, symbol: f64) -> Range<f64> {
        let data_symbols = if self.merit.0 { self.grant.burst.data_symbols / 2 } else { 0 };
        self.sighting.start..self.sighting.data_start + f64::from(data_symbols) * symbol
    }
}

/// A sighting, and the lengths at which it is yet to be tried.
pub(super) struct Trial<'a> {
    sighting: Sighting,
    form: &'a Form,
    room_symbols: f64,
    frame_bytes: Option<usize>,
    /// Indices into the form's grants.
    guesses: Vec<usize>,
    tried: Vec<usize>,
    /// The memory slot whose taps are being tried, and those that come next.
    sender: Option<u16>,
    senders: Range<u16>,
    best: Option<Found>,
}

impl<'a> Trial<'a> {
    pub fn new(sighting: Sighting, form: &'a Form, room_symbols: f64, senders: u16) -> Self {
        let (frame_bytes, guesses) = (sighting.frame_bytes, form.guesses(sighting.frame_bytes, room_symbols));
        // A ranging burst trains afresh, and with no FEC there is no telling the right taps.
        let senders =
            0..if form.is_ranging() || form.grants[0].burst.format.code == Code::Uncoded { 0 } else { senders };
        let (tried, sender, best) = Default::default();
        Self { sighting, form, room_symbols, frame_bytes, guesses, tried, sender, senders, best }
    }

    fn next_grant(&mut self) -> Option<Opportunity> {
        // Unless a sender's taps show the header at the first length, they are not the right ones.
        let worth = if self.sender.is_some() && self.frame_bytes.is_none() { 1 } else { usize::MAX };
        let Some(&guess) = self.guesses.iter().take(worth).find(|guess| !self.tried.contains(guess)) else {
            (self.sender, self.tried) = (Some(self.senders.next()?), Vec::new());
            return self.next_grant();
        };
        self.tried.push(guess);
        let mut grant = self.form.grants[guess].clone();
        grant.burst.sender_id = self.sender;
        Some(grant)
    }

    /// Equalized and corrected, even an attempt at a wrong length may show the header that the probe could not read.
    fn learn(&mut self, found: Found) {
        if let (None, Some(header)) = (self.frame_bytes, Header::parse(&found.output.bytes)) {
            self.frame_bytes = Some(header.frame_bytes);
            self.guesses = self.form.guesses(self.frame_bytes, self.room_symbols);
        }
        if self.best.as_ref().is_none_or(|best| found.merit > best.merit) {
            self.best = Some(found);
        }
    }
}

/// Tries each sighting's grants in turn. Returns the bursts in order of time, and moves `taken_until` past them.
pub(super) fn run(
    mut trials: Vec<Trial<'_>>,
    runner: &mut Runner,
    band: BandId,
    keep_symbols: bool,
    symbol: f64,
    taken_until: &mut f64,
) -> Result<Vec<Found>, BackendError> {
    let mut taken = Vec::from([f64::MIN..*taken_until; 1]);
    let overlaps = |taken: &[Range<f64>], sighting: &Sighting| {
        taken.iter().any(|span| span.start < sighting.data_start && sighting.start < span.end)
    };
    // Those with a header go first, which spares trying the echoes of their preambles.
    for headed in [true, false] {
        loop {
            let open = trials
                .iter_mut()
                .filter(|trial| trial.sighting.frame_bytes.is_some() == headed && !overlaps(&taken, &trial.sighting));
            let round = Vec::from_iter(open.filter_map(|trial| Some((trial.next_grant()?, trial))));
            if round.is_empty() {
                break;
            }
            let jobs = round.iter().map(|(grant, trial)| BurstJob {
                band,
                start: trial.sighting.position(),
                spec: grant.burst.clone(),
                keep_symbols,
            });
            let output = runner.attempt(jobs.collect())?;
            for ((grant, trial), outcome) in round.into_iter().zip(&output.bursts) {
                let found = Found::new(trial.sighting, grant, &output, outcome);
                taken.extend(found.merit.0.then(|| found.span(symbol)));
                trial.learn(found);
            }
        }
    }

    let mut bursts = Vec::from_iter(trials.into_iter().filter_map(|trial| trial.best));
    bursts.retain(|found| found.merit.0 || found.merit.1 > 0 || found.sighting.quality >= SURE_MATCH);
    bursts.sort_by(|a, b| b.merit.cmp(&a.merit).then(b.sighting.quality.total_cmp(&a.sighting.quality)));
    taken.truncate(1);
    bursts.retain(|found| {
        let free = !overlaps(&taken, &found.sighting);
        taken.extend(free.then(|| found.span(symbol)));
        free
    });
    *taken_until = taken.iter().map(|span| span.end).fold(f64::MIN, f64::max);
    bursts.sort_by(|a, b| a.sighting.start.total_cmp(&b.sighting.start));
    Ok(bursts)
}
