//! One line, from silence through start-up to cells, and back when its signal is lost.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

use headwater_phy::params::tuning::{STREAM_BLOCK, STREAM_TAPS};
use headwater_phy::stream::{BlockMeasure, DecodedBlocks, Passband, Passbands, StreamJob, StreamMode, StreamOutcome};
use headwater_phy::{BackendError, Complex32, Position};

use super::cells::{Cells, HISTORY_BYTES};
use super::start_up::{ALERT, Follower, Heard};
use super::{ALERT_SYMBOL_RATE_HZ, Constellation, Plan};
use crate::atm::{CELL_BYTES, Reassembly};
use crate::{Report, ReportBatch, Status};

/// The best rate is the highest that keeps this margin.
const TARGET_MARGIN_DB: f32 = 6.0;
/// How long RS1 is waited for after an alert.
const ALERTED_S: f64 = 10.0;
/// A line that is not sound for this long, and for two blocks, is lost.
const LOSS_S: f64 = 0.01;
/// A block with less than this share of the line's power is not sound.
const FADED_SHARE: f32 = 0.25;
/// The running means remember this many blocks.
const MEMORY_BLOCKS: f32 = 64.0;
/// With each block, the taps are drawn back by this share to the trained ones, or they would wander off over days.
const LEAK: f32 = 1e-5;
/// How far a missing sample may spoil decisions, through the filters and the trellis.
const SMEAR_SYMBOLS: f64 = 32.0;

/// Whether any of these samples is missing. No check covers a cell's payload, so such a cell is not believed.
type Lacks<'a> = &'a dyn Fn(Range<i64>) -> bool;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineState {
    /// Listening for RS0.
    Silent,
    /// RS0 was heard, and RS1 is awaited.
    Alerted,
    /// The precoder's taps are ready for the far end, which sends RS1 or RS2.
    Trained,
    /// RS3 has begun, or the cells are being looked for again.
    Locking,
    Data,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Margin {
    /// Over the SNR that gives a bit error rate of 1e-7.
    pub snr_margin_db: f32,
    /// The highest at the line's symbol rate that keeps a margin of 6 dB; 0 if none does.
    pub best_bit_rate: u32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct LineStatus {
    pub state: LineState,
    pub bit_rate: u32,
    /// These three are known from training until the line is lost.
    pub snr_db: Option<f32>,
    pub margin: Option<Margin>,
    pub clock_error_ppm: Option<f32>,
    /// From the latest training. The far end is to take tap i × its output of i + 1 symbols before off each symbol.
    pub precoder: Vec<Complex32>,
    pub trainings: u64,
    /// Of the signal or the cells, after a training.
    pub losses: u64,
}

struct Decoding {
    cells: Cells,
    reassembly: Reassembly,
    trained_taps: [Complex32; STREAM_TAPS],
    /// Over the blocks that were sound, and how many of them count.
    mean: BlockMeasure,
    memory: f32,
    unsound_blocks: usize,
}

enum Phase {
    Silent,
    /// With the blocks left to wait.
    Alerted(usize),
    Trained(Box<Follower>),
    Decoding(Box<Decoding>),
}

pub struct Receiver {
    plan: Plan,
    /// For the alert, and for all else.
    passbands: [Arc<Passband>; 2],
    /// The port runs it, then calls [`Self::read`].
    pub job: StreamJob,
    phase: Phase,
    heard: Heard,
    precoder: Vec<Complex32>,
    trainings: u64,
    losses: u64,
}

impl fmt::Debug for Receiver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.status().fmt(f)
    }
}

impl Receiver {
    /// The plan has passed [`Plan::validate`].
    pub fn new(plan: Plan, passbands: &mut Passbands) -> Result<Self, BackendError> {
        let [alert, own] =
            [ALERT_SYMBOL_RATE_HZ, plan.symbol_rate].map(|rate| passbands.get(plan.centre_hz(rate), rate.into()));
        let passbands = [alert?, own?];
        // It lies before any feed, so the port starts it where the samples do.
        let start = Position { sample: i64::MIN / 2, fraction: 0.0 };
        let job = StreamJob::filtering(usize::from(plan.id) - 1, passbands[0].clone(), start);
        let (heard, precoder) = Default::default();
        Ok(Self { plan, passbands, job, phase: Phase::Silent, heard, precoder, trainings: 0, losses: 0 })
    }

    pub fn plan(&self) -> &Plan {
        &self.plan
    }

    /// Takes over the plan of `other`. The line must start up again, unless the precoder alone differs.
    pub fn replan(&mut self, other: Self) {
        self.plan.precoder.clone_from(&other.plan.precoder);
        if self.plan != other.plan {
            *self = Self { trainings: self.trainings, losses: self.losses, ..other };
        }
    }

    /// Gives up the line's state, and listens for an alert in the samples from this one on.
    pub fn restart(&mut self, sample: i64) {
        self.losses += u64::from(matches!(self.phase, Phase::Trained(_) | Phase::Decoding(_)));
        self.listen(Phase::Silent, sample);
    }

    fn listen(&mut self, phase: Phase, sample: i64) {
        let passband = self.passbands[usize::from(!matches!(phase, Phase::Silent))].clone();
        let start = Position { sample: sample + passband.samples_per_symbol as i64 + 1, fraction: 0.0 };
        (self.job, self.phase, self.heard) =
            (StreamJob::filtering(self.job.line, passband, start), phase, Heard::default());
    }

    fn blocks_in(&self, seconds: f64) -> usize {
        (seconds * f64::from(self.plan.symbol_rate)) as usize / STREAM_BLOCK
    }

    /// Takes the job's results, and readies it for its next span.
    pub fn read(&mut self, outcome: &StreamOutcome, batch: &mut ReportBatch, lacks: Lacks) {
        self.job.advance(outcome);
        if let StreamOutcome::Filtered(samples) = outcome {
            self.heard.samples.extend(samples);
        }
        let now = self.job.start.sample;
        match &mut self.phase {
            Phase::Silent if self.heard.find(&ALERT).is_some() => {
                self.listen(Phase::Alerted(self.blocks_in(ALERTED_S)), now)
            }
            Phase::Silent => {}
            Phase::Alerted(0) => self.restart(now),
            Phase::Alerted(left) => {
                *left = left.saturating_sub(self.job.blocks);
                if let Some(follower) = self.heard.train(&self.job.passband) {
                    (self.precoder, self.trainings) = (follower.training.feedback.to_vec(), self.trainings + 1);
                    self.phase = Phase::Trained(Box::new(follower));
                }
            }
            Phase::Trained(follower) => {
                if follower.follow(&mut self.heard.samples) {
                    self.phase =
                        Phase::Decoding(Decoding::begin(follower, &self.plan, &mut self.job, &self.heard.samples));
                    self.heard = Heard::default();
                }
            }
            Phase::Decoding(decoding) => {
                if let StreamOutcome::Decoded(blocks) = outcome {
                    decoding.read(&self.plan, &mut self.job, blocks);
                }
                decoding.report(&self.plan, &self.job, batch, lacks);
                let (unsound_blocks, hopeless) = (decoding.unsound_blocks, decoding.cells.is_hopeless());
                if hopeless || unsound_blocks >= self.blocks_in(LOSS_S).max(2) {
                    self.restart(now);
                }
            }
        }
    }

    pub fn status(&self) -> LineStatus {
        let (state, snr_db, drift) = match &self.phase {
            Phase::Silent => (LineState::Silent, None, None),
            Phase::Alerted(_) => (LineState::Alerted, None, None),
            Phase::Trained(follower) => {
                let training = &follower.training;
                (LineState::Trained, Some(snr_db(Constellation::Cap16, training.error)), Some(training.drift as f32))
            }
            Phase::Decoding(decoding) => {
                let state = if decoding.cells.is_delineated() { LineState::Data } else { LineState::Locking };
                let drift = match &self.job.mode {
                    StreamMode::Decode { state, .. } => Some(state.drift),
                    StreamMode::Filter => None,
                };
                (state, Some(snr_db(self.plan.constellation, decoding.mean.error)), drift)
            }
        };
        LineStatus {
            state,
            bit_rate: self.plan.constellation.bit_rate(self.plan.symbol_rate),
            snr_db,
            margin: snr_db.map(|snr_db| margin(&self.plan, snr_db)),
            clock_error_ppm: drift.map(|drift| -1e6 * drift),
            precoder: self.precoder.clone(),
            trainings: self.trainings,
            losses: self.losses,
        }
    }
}

fn snr_db(constellation: Constellation, error: f32) -> f32 {
    10.0 * (constellation.precoded_energy() / error.max(1e-9)).log10()
}

fn margin(plan: &Plan, snr_db: f32) -> Margin {
    static REQUIRED_DB: LazyLock<[f32; 8]> = LazyLock::new(|| Constellation::ALL.map(Constellation::required_snr_db));
    let margin_db = |constellation: Constellation| snr_db - REQUIRED_DB[constellation as usize];
    let best =
        Constellation::ALL.into_iter().rfind(|&other| plan.allows(other) && margin_db(other) >= TARGET_MARGIN_DB);
    let best_bit_rate = best.map_or(0, |best| best.bit_rate(plan.symbol_rate));
    Margin { snr_margin_db: margin_db(plan.constellation), best_bit_rate }
}

impl Decoding {
    /// Turns the job from listening to decoding. It stands at the end of `heard`.
    fn begin(follower: &mut Follower, plan: &Plan, job: &mut StreamJob, heard: &[Complex32]) -> Box<Self> {
        let taps = plan.precoder.as_deref().unwrap_or(&follower.training.feedback);
        let precoder = std::array::from_fn(|tap| taps.get(tap).copied().unwrap_or_default());
        follower.hand_over(heard, plan.constellation, &precoder);
        let training = &follower.training;
        job.start = job.start.plus(0.5 * (training.place - heard.len() as f64) * job.passband.samples_per_symbol);
        let state = Box::new(training.state());
        let trained_taps = state.taps;
        job.mode = StreamMode::Decode { code: plan.constellation.code(), state };
        let error = training.error * plan.constellation.precoded_energy() / Constellation::Cap16.precoded_energy();
        let (cells, reassembly, mean) = (Cells::default(), Reassembly::default(), BlockMeasure { error, power: 0.0 });
        Box::new(Self { cells, reassembly, trained_taps, mean, memory: 0.0, unsound_blocks: 0 })
    }

    fn read(&mut self, plan: &Plan, job: &mut StreamJob, blocks: &DecodedBlocks) {
        let StreamMode::Decode { code, state } = &mut job.mode else { return };
        let constellation = plan.constellation;
        for (measure, labels) in blocks.measures.iter().zip(blocks.labels.chunks(code.block_labels())) {
            let sound = measure.error < code.worst_error && measure.power > FADED_SHARE * self.mean.power;
            // The labels are those of the block before, in which the trouble may have begun.
            self.cells.push(labels, constellation.bits(), sound && self.unsound_blocks == 0);
            self.unsound_blocks = if sound { 0 } else { self.unsound_blocks + 1 };
            if sound {
                self.memory = (self.memory + 1.0).min(MEMORY_BLOCKS);
                self.mean.error += (measure.error - self.mean.error) / self.memory;
                self.mean.power += (measure.power - self.mean.power) / self.memory;
            }
        }
        for (tap, trained) in state.taps.iter_mut().zip(self.trained_taps) {
            *tap += (trained - *tap) * (LEAK * job.blocks as f32);
        }
    }

    fn report(&mut self, plan: &Plan, job: &StreamJob, batch: &mut ReportBatch, lacks: Lacks) {
        let (constellation, per_symbol) = (plan.constellation, job.passband.samples_per_symbol);
        let symbols_per_bit = constellation.repeats() as f64 / constellation.bits() as f64;
        let (snr_db, power_dbfs) = (snr_db(constellation, self.mean.error), 10.0 * self.mean.power.max(1e-20).log10());
        let margin = margin(plan, snr_db);
        while let Some(found) = self.cells.poll() {
            // The labels lag by a block, less the half of each filter that lies ahead of the job's start.
            let age_symbols = found.age_bits as f64 * symbols_per_bit + (STREAM_BLOCK - 12) as f64;
            let mut report =
                Report::of_cell(plan.id, found.number as u32, job.start.sample - (age_symbols * per_symbol) as i64);
            (report.status, report.margin) = (Status::CheckFailed, Some(margin));
            (report.mer_db, report.power_dbfs) = (Some(snr_db), Some(power_dbfs));
            let after = |bytes: usize| ((8.0 * bytes as f64 * symbols_per_bit + SMEAR_SYMBOLS) * per_symbol) as i64;
            let samples = report.sample - after(HISTORY_BYTES)..report.sample + after(CELL_BYTES);
            if let Some((header, cell)) = found.contents.filter(|_| !lacks(samples)) {
                batch.bytes.extend_from_slice(&cell);
                batch.deliver_cell(
                    &mut report,
                    batch.bytes.len() - CELL_BYTES..batch.bytes.len(),
                    header,
                    &mut self.reassembly,
                );
            }
            batch.reports.push(report);
        }
    }
}
