//! One line's state machine: from silence through start-up to cells, and back when its signal is lost.
//!
//! ```text
//! Silent ──RS0──► Alerted ──RS1──► Trained ──RS3──► Decoding
//!    ▲──timeout─────┘                                  │
//!    └──────────loss of the signal or the cells────────┘
//! ```

use std::fmt;
use std::sync::Arc;

use headwater_phy::params::tuning::STREAM_BLOCK;
use headwater_phy::stream::{Passband, Passbands, StreamJob, StreamMode, StreamOutcome};
use headwater_phy::{BackendError, Complex32, Position};

use super::constellation::Constellation;
use super::data_mode::{DataMode, HasGap};
use super::margin::{Margin, snr_db};
use super::plan::{ALERT_SYMBOL_RATE_HZ, Plan};
use super::start_up::{StartUpBuffer, TrainedLine};
use crate::ReportBatch;

/// How long the receiver waits for RS1 after an alert.
const RS1_TIMEOUT_S: f64 = 10.0;
/// A line is lost once its blocks have been unreliable for this long, and for at least [`MIN_LOSS_BLOCKS`].
const LOSS_TIMEOUT_S: f64 = 0.01;
const MIN_LOSS_BLOCKS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineState {
    /// The receiver is waiting for RS0.
    Silent,
    /// RS0 was detected, and the receiver is waiting for RS1.
    Alerted,
    /// The precoder's taps are ready for the far end, which is sending RS1 or RS2.
    Trained,
    /// RS3 has begun, or the cells were lost, and the receiver is searching for them.
    Locking,
    /// The cells are delineated.
    Data,
}

/// A line's condition. The SNR, the margin and the clock error are known from training until the line is lost.
#[derive(Clone, Debug, PartialEq)]
pub struct LineStatus {
    pub state: LineState,
    pub bit_rate: u32,
    pub snr_db: Option<f32>,
    pub margin: Option<Margin>,
    /// It is positive if the far end's symbol clock is fast.
    pub clock_error_ppm: Option<f32>,
    /// The taps c of the Tomlinson precoder, from the latest training. For the symbols a, the far end is to send
    /// `x[n] = a[n] − Σ c[i] x[n − 1 − i]`, modulo the constellation's square.
    pub precoder: Vec<Complex32>,
    /// How often the line has been trained.
    pub trainings: u64,
    /// How often the signal or the cells were lost after a training.
    pub losses: u64,
}

/// The state machine's states, each with its data. `Decoding` covers both [`LineState::Locking`] and
/// [`LineState::Data`].
enum State {
    Silent,
    Alerted { blocks_left: usize },
    Trained(Box<TrainedLine>),
    Decoding(Box<DataMode>),
}

/// The receiver of one line.
pub struct Receiver {
    plan: Plan,
    /// The filter for RS0, which has a symbol rate of its own.
    alert_passband: Arc<Passband>,
    /// The filter for all later signals.
    data_passband: Arc<Passband>,
    /// The line's next job. The port runs it, and then calls [`Self::read`].
    pub job: StreamJob,
    state: State,
    start_up: StartUpBuffer,
    /// The precoder's taps that the latest training found.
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
    /// The plan must have passed [`Plan::validate`].
    pub fn new(plan: Plan, passbands: &mut Passbands) -> Result<Self, BackendError> {
        let mut passband_for = |rate_hz: u32| passbands.get(plan.centre_hz(rate_hz), rate_hz.into());
        let alert_passband = passband_for(ALERT_SYMBOL_RATE_HZ)?;
        let data_passband = passband_for(plan.symbol_rate)?;
        // This lies before any feed, so the port restarts the line where its samples begin.
        let start = Position { sample: i64::MIN / 2, fraction: 0.0 };
        Ok(Self {
            job: StreamJob::filtering(usize::from(plan.id) - 1, alert_passband.clone(), start),
            plan,
            alert_passband,
            data_passband,
            state: State::Silent,
            start_up: StartUpBuffer::default(),
            precoder: Vec::new(),
            trainings: 0,
            losses: 0,
        })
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

    /// Discards the line's state, and searches for an alert in the feed from `sample` on.
    pub fn restart(&mut self, sample: i64) {
        if matches!(self.state, State::Trained(_) | State::Decoding(_)) {
            self.losses += 1;
        }
        self.state = State::Silent;
        self.start_filtering(self.alert_passband.clone(), sample);
    }

    /// Makes a job that fills a new start-up buffer, and reads no feed sample before `sample`.
    fn start_filtering(&mut self, passband: Arc<Passband>, sample: i64) {
        // A job may read up to one symbol before its start.
        let start = Position { sample: sample + passband.samples_per_symbol as i64 + 1, fraction: 0.0 };
        self.job = StreamJob::filtering(self.job.line, passband, start);
        self.start_up = StartUpBuffer::default();
    }

    /// Takes the job's outcome, adds the reports of any cells to `batch`, and prepares the next job.
    pub fn read(&mut self, outcome: &StreamOutcome, batch: &mut ReportBatch, has_gap: HasGap) {
        self.job.advance(outcome);
        if let StreamOutcome::Filtered(samples) = outcome {
            self.start_up.samples.extend(samples);
        }
        let next_sample = self.job.start.sample;
        match &mut self.state {
            State::Silent => {
                if self.start_up.detect_alert() {
                    self.state = State::Alerted { blocks_left: blocks_in(&self.plan, RS1_TIMEOUT_S) };
                    self.start_filtering(self.data_passband.clone(), next_sample);
                }
            }
            State::Alerted { blocks_left: 0 } => self.restart(next_sample),
            State::Alerted { blocks_left } => {
                *blocks_left = blocks_left.saturating_sub(self.job.blocks);
                if let Some(line) = self.start_up.train(&self.job.passband) {
                    self.precoder = line.training.feedback.to_vec();
                    self.trainings += 1;
                    self.state = State::Trained(Box::new(line));
                }
            }
            State::Trained(line) => {
                if line.track_until_rs3(&mut self.start_up.samples) {
                    let data_mode = DataMode::begin(line, &self.plan, &mut self.job, &self.start_up.samples);
                    self.state = State::Decoding(Box::new(data_mode));
                    self.start_up = StartUpBuffer::default();
                }
            }
            State::Decoding(data_mode) => {
                if let StreamOutcome::Decoded(blocks) = outcome {
                    data_mode.take_blocks(&self.plan, &mut self.job, blocks);
                }
                data_mode.report_cells(&self.plan, &self.job, batch, has_gap);
                let loss_blocks = blocks_in(&self.plan, LOSS_TIMEOUT_S).max(MIN_LOSS_BLOCKS);
                if data_mode.delineator.has_timed_out() || data_mode.unreliable_blocks_in_a_row >= loss_blocks {
                    self.restart(next_sample);
                }
            }
        }
    }

    pub fn status(&self) -> LineStatus {
        let snr_db = self.snr_db();
        LineStatus {
            state: self.line_state(),
            bit_rate: self.plan.constellation.bit_rate(self.plan.symbol_rate),
            snr_db,
            margin: snr_db.map(|snr_db| Margin::new(&self.plan, snr_db)),
            clock_error_ppm: self.drift().map(|drift| -1e6 * drift),
            precoder: self.precoder.clone(),
            trainings: self.trainings,
            losses: self.losses,
        }
    }

    fn line_state(&self) -> LineState {
        match &self.state {
            State::Silent => LineState::Silent,
            State::Alerted { .. } => LineState::Alerted,
            State::Trained(_) => LineState::Trained,
            State::Decoding(data_mode) if data_mode.delineator.is_delineated() => LineState::Data,
            State::Decoding(_) => LineState::Locking,
        }
    }

    fn snr_db(&self) -> Option<f32> {
        match &self.state {
            State::Silent | State::Alerted { .. } => None,
            State::Trained(line) => Some(snr_db(Constellation::Cap16, line.training.mse)),
            State::Decoding(data_mode) => Some(snr_db(self.plan.constellation, data_mode.mean_mse)),
        }
    }

    /// The fraction by which a symbol is longer than nominal.
    fn drift(&self) -> Option<f32> {
        match (&self.state, &self.job.mode) {
            (State::Trained(line), _) => Some(line.training.drift as f32),
            (State::Decoding(_), StreamMode::Decode { state, .. }) => Some(state.drift),
            _ => None,
        }
    }
}

/// The whole blocks of symbols that a line carries in some time.
fn blocks_in(plan: &Plan, duration_s: f64) -> usize {
    (duration_s * f64::from(plan.symbol_rate)) as usize / STREAM_BLOCK
}
