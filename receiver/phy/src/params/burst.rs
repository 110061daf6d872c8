//! A burst job's numbers in the units that the stages work in, and the limits that a job must keep to.
//!
//! *Omega* is a carrier frequency error, in radians a symbol.

use std::f32::consts::TAU;

use bytemuck::{Pod, Zeroable};

use super::band::{BandParams, Blocking};
use super::passes::fact;
use super::tuning::{
    ACQUIRE_LAGS, ACQUIRE_REACH, CARRIER_SYMBOLS, EXCISION_MARGIN, MAX_BLOCK, MAX_SUBTRACTED_SYMBOLS,
    MAX_TRAINING_SYMBOLS, MIN_BLOCK, MIN_TRAINING_DATA_SYMBOLS,
};
use crate::{BurstJob, BurstSpec, Code, MAX_BURST_SYMBOLS, MAX_PREAMBLE_SYMBOLS, MAX_SENDERS, Position, Waveform};

/// The chance that noise alone passes for a preamble, in one opportunity.
const FALSE_ALARM_PROBABILITY: f32 = 1e-7;
/// The same, for the narrow window of a ranged modem. Two that collide each match the preamble by only about a half, and
/// one behind the worst echoes by a quarter. The noise that passes this threshold is told from a burst by its power.
const RANGED_FALSE_ALARM_PROBABILITY: f32 = 1e-4;
/// No detection threshold is higher, or a short preamble between two sampling instants would be missed.
const MAX_THRESHOLD: f32 = 0.6;
/// The fastest relative change of level in a second: 7% of hum at 120 Hz gives 2π × 120 × 0.07.
const HUM_SLOPE_PER_S: f32 = 53.0;
/// A block of the tracking loop lasts about this long at most, so that hum and phase noise stay small within it.
const BLOCK_S: f32 = 1e-4;
/// A block of the tracking loop is a multiple of this many symbols, which fill one SIMD vector.
const BLOCK_STEP_SYMBOLS: usize = 16;
/// Training takes at least this many of the tracking loop's longest blocks.
const MIN_TRAINING_BLOCKS: usize = 3;
/// The largest carrier error that is searched for, as a fraction of the symbol rate.
const MAX_CARRIER_ERROR: f32 = 0.2;
/// A preamble shorter than this gives a poor estimate of the carrier error.
const SHORT_PREAMBLE_SYMBOLS: usize = 24;
/// After a short preamble, an omega beyond this makes the first decisions slip by a quarter turn.
const CYCLE_SLIP_OMEGA: f32 = 6e-3;
/// The variance of omega once it has been estimated from the data, at the lowest SNR at which QPSK can be decoded.
const DATA_OMEGA_VARIANCE: f32 = 4e-6;
const MIN_OMEGA_VARIANCE: f32 = 1e-9;
/// A cell of a search has a multiple of this many lags.
const CELL_STEP_LAGS: usize = 16;
/// A cell has at most the lags that one workgroup of a GPU correlates at once.
pub const MAX_CELL_LAGS: usize = 256;
/// Only a burst with at most this many data symbols may have a trailing byte, so that its last block has room for it.
const MAX_TRAILED_SYMBOLS: u32 = 64;
const MAX_WINDOW_SYMBOLS: u32 = 1 << 22;
const MAX_PARITY_BYTES: usize = 32;
const MAX_CODEWORD_BYTES: usize = 255;
/// How far past a burst the equalizer and the interpolator read.
const LOOKAHEAD_SYMBOLS: f64 = 24.0;

/// A time in ring samples with 32 bits of fraction, as WGSL holds it: the fraction, then the whole part.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct RingTime(pub [u32; 2]);

impl RingTime {
    #[inline(always)]
    pub fn get(self) -> u64 {
        let Self([fraction, whole]) = self;
        u64::from(whole) << 32 | u64::from(fraction)
    }
}

impl From<u64> for RingTime {
    #[inline]
    fn from(time: u64) -> Self {
        Self([time as u32, (time >> 32) as u32])
    }
}

/// What the stages need to know of a burst job. It is laid out as the shaders read it.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct BurstParams {
    /// The centre of the first symbol of a burst that is on time.
    pub start: RingTime,
    /// A symbol's length.
    pub step: RingTime,
    pub preamble_symbols: u32,
    /// Preamble and data.
    pub symbols: u32,
    /// The first symbols, which train the equalizer and fix the arrival time.
    pub training_symbols: u32,
    /// The longest block of the tracking loop.
    pub block_symbols: u32,
    /// How much earlier than `start` the burst may begin.
    pub early_symbols: u32,
    /// How much later than `start` the burst may begin.
    pub late_symbols: u32,
    /// The search tries this many values of omega on either side of 0.
    pub omega_steps: u32,
    /// The spacing of those values.
    pub omega_step: f32,
    /// The variance of the omega that the search leaves, which is the tracking loop's prior.
    pub omega_variance: f32,
    /// The tracking loop's process noise for the relative gain, for each symbol.
    pub gain_walk: f32,
    /// The least squared, normalized correlation that counts as a preamble.
    pub threshold: f32,
    /// 2 if the spectrum may be inverted, so that both ways are tried. Otherwise 1.
    pub mirrors: u32,
    /// 1 if the data, and not the preamble alone, gives the omega that tracking starts from.
    pub carrier_from_data: u32,
    /// A factor on the cost of the burst's retries: 1 as a rule, 0 if retries are unlimited, and huge if none is allowed.
    pub retry_charge: f32,
    /// The [rank](crate::SingleCarrier::peak_rank) of the search's peak that it takes. Only a job of rank 0 searches.
    pub peak_rank: u32,
    /// If the window may hold several bursts, the search keeps the best lag of each *cell* of this many. Otherwise 0.
    pub cell_lags: u32,
    /// The symbols after `symbols` that are read for a last byte, but not measured, as the sender may have stopped.
    pub trailing_symbols: u32,
}

/// A cache of the preamble detector's thresholds, as most jobs share a few. It has an entry for each length of preamble.
#[derive(Clone, Debug)]
pub(super) struct DetectionThresholds(Vec<CachedThreshold>);

#[derive(Clone, Copy, Debug, Default)]
struct CachedThreshold {
    trial_probability: f32,
    threshold: f32,
}

impl Default for DetectionThresholds {
    fn default() -> Self {
        Self(vec![CachedThreshold::default(); MAX_PREAMBLE_SYMBOLS + 1])
    }
}

impl DetectionThresholds {
    /// The threshold t that noise passes with `trial_probability` in each trial.
    fn get(&mut self, preamble_symbols: usize, trial_probability: f32) -> f32 {
        let Self(by_length) = self;
        let cached = &mut by_length[preamble_symbols];
        if cached.trial_probability != trial_probability {
            // In noise the squared correlation follows Beta(1, L − 1), whatever the noise's level. So one trial passes t
            // with the probability (1 − t)^(L − 1).
            let threshold = 1.0 - trial_probability.powf(1.0 / (preamble_symbols as f32 - 1.0));
            *cached = CachedThreshold { trial_probability, threshold };
        }
        cached.threshold
    }
}

impl BurstParams {
    #[inline]
    pub(super) fn new(
        job: &BurstJob,
        band: &BandParams,
        retry_charge: f32,
        thresholds: &mut DetectionThresholds,
    ) -> Result<Self, String> {
        let spec = &job.spec;
        check(spec)?;
        let window = spec.window();
        let symbol_rate_hz = band.spec.symbol_rate_hz as f32;
        let preamble_symbols = spec.format.preamble.len();
        let block_symbols = block_symbols(symbol_rate_hz);

        // Half a step off, the carrier rotates a sixth of a turn over the preamble, which costs 0.4 dB of correlation.
        let omega_step = TAU / (3 * preamble_symbols.max(1)) as f32;
        let max_omega = TAU * (spec.max_frequency_error_hz.abs() / symbol_rate_hz).min(MAX_CARRIER_ERROR);
        let omega_steps = (max_omega / omega_step + 0.5) as u32;
        let may_be_mirrored = matches!(spec.waveform, Waveform::SingleCarrier(single) if single.may_be_mirrored);
        let mirrors = if may_be_mirrored { 2 } else { 1 };

        let half_symbol_lags = 2 * (window.early_symbols + window.late_symbols + 1);
        let trials = half_symbol_lags as f32 * ((2 * omega_steps + 1) * mirrors) as f32;
        let trial_probability = false_alarm_probability(spec) / trials;
        // A preamble of one symbol or none can never be detected.
        let threshold = if preamble_symbols < 2 {
            f32::MAX
        } else {
            thresholds.get(preamble_symbols, trial_probability).min(MAX_THRESHOLD)
        };

        let is_qpsk = spec.format.constellation.side() == 2;
        let may_slip = preamble_symbols < SHORT_PREAMBLE_SYMBOLS && max_omega > CYCLE_SLIP_OMEGA;
        let carrier_from_data = is_qpsk && may_slip && spec.symbols() >= CARRIER_SYMBOLS;
        let omega_variance = if carrier_from_data {
            DATA_OMEGA_VARIANCE
        } else {
            max_omega.min(omega_step).powi(2).max(MIN_OMEGA_VARIANCE)
        };

        Ok(Self {
            start: band.ring_time(job.start).into(),
            step: band.ring_step().into(),
            preamble_symbols: preamble_symbols as u32,
            symbols: spec.symbols() as u32,
            training_symbols: training_symbols(spec, symbol_rate_hz) as u32,
            block_symbols: block_symbols as u32,
            early_symbols: window.early_symbols,
            late_symbols: window.late_symbols,
            omega_steps,
            omega_step,
            omega_variance,
            // A slope of s moves the level by s B in B symbols. So does a random walk whose steps have a variance of s² B.
            gain_walk: (HUM_SLOPE_PER_S / symbol_rate_hz).powi(2) * block_symbols as f32,
            threshold,
            mirrors,
            carrier_from_data: carrier_from_data.into(),
            retry_charge,
            peak_rank: spec.peak_rank().map_or(0, u32::from),
            cell_lags: if spec.max_bursts() > 1 { cell_lags(spec) as u32 } else { 0 },
            trailing_symbols: trailing_symbols(spec),
        })
    }

    /// Lags nearer than this to a peak of the search are taken for its sidelobes. Those reach as far as the preamble is long,
    /// and two peaks must never lead acquisition to the same burst. The twin is in `shared/peaks.wgsl`.
    #[inline]
    pub fn peak_distance_symbols(&self) -> u32 {
        self.preamble_symbols.max(2 * ACQUIRE_LAGS as u32)
    }

    /// The fastest relative change of level for each symbol.
    #[inline]
    pub fn hum_slope(&self) -> f32 {
        (self.gain_walk / self.block_symbols as f32).sqrt()
    }

    /// The number of combinations of omega and spectrum inversion that a search tries.
    #[inline]
    pub fn hypotheses(&self) -> u32 {
        (2 * self.omega_steps + 1) * self.mirrors
    }

    /// Whether the window or the carrier's range is too wide for acquisition alone.
    #[inline]
    pub fn needs_search(&self) -> bool {
        let is_window_wide = self.early_symbols.max(self.late_symbols) as usize > ACQUIRE_REACH;
        self.preamble_symbols >= 2 && (is_window_wide || self.omega_steps > 0)
    }
}

/// A burst that is due at `start` may join a batch that ends at or after this feed sample: the filters have then seen all
/// of it.
#[inline]
pub fn ready_sample(spec: &BurstSpec, start: Position, samples_per_symbol: f64) -> i64 {
    let excision_symbols = if spec.is_spread() { EXCISION_MARGIN as f64 } else { 0.0 };
    let lookahead_samples = ((LOOKAHEAD_SYMBOLS + excision_symbols) * samples_per_symbol) as i64;
    let last_read = spec.span(start, samples_per_symbol).end.saturating_add(lookahead_samples);
    match Blocking::for_symbol_length(samples_per_symbol) {
        Some(blocking) => blocking.samples_to_filter(last_read),
        None => last_read,
    }
}

/// The [facts](fact) of a burst that are known from its job alone.
#[inline]
pub fn job_facts(spec: &BurstSpec) -> u32 {
    let flag = |holds: bool, fact: u32| if holds { fact } else { 0 };
    let is_subtractable = spec.format.constellation.side() > 2 && spec.symbols() <= MAX_SUBTRACTED_SYMBOLS;
    flag(spec.is_spread(), fact::SPREAD)
        | flag(is_subtractable, fact::SUBTRACTABLE)
        | flag(spec.is_ranging(), fact::RANGING)
        | flag(spec.is_separable(), fact::SEPARABLE)
        | flag(spec.sender_id.is_some(), fact::UNICAST)
}

#[inline]
fn false_alarm_probability(spec: &BurstSpec) -> f32 {
    let is_ranged = !spec.is_ranging() && spec.window().late_symbols < spec.format.preamble.len() as u32;
    if is_ranged && !spec.is_spread() { RANGED_FALSE_ALARM_PROBABILITY } else { FALSE_ALARM_PROBABILITY }
}

/// A burst's start must be the best lag of its cell. So the cell must not reach the next burst's start, nor its sidelobes,
/// which for an alternating preamble pass half of the peak within half of the preamble's length.
fn cell_lags(spec: &BurstSpec) -> usize {
    let clear_lags = spec.symbols() - spec.format.preamble.len() / 2;
    (clear_lags - clear_lags % CELL_STEP_LAGS).clamp(CELL_STEP_LAGS, MAX_CELL_LAGS)
}

/// The symbols that the bytes of an uncoded single-carrier burst need beyond its `data_symbols`.
#[inline]
fn trailing_symbols(spec: &BurstSpec) -> u32 {
    if !may_trail(spec) {
        return 0;
    }
    (8 * spec.coded_bytes).div_ceil(spec.format.constellation.bits() as u32).saturating_sub(spec.data_symbols)
}

#[inline]
fn may_trail(spec: &BurstSpec) -> bool {
    spec.format.code == Code::Uncoded && !spec.is_spread() && (1..=MAX_TRAILED_SYMBOLS).contains(&spec.data_symbols)
}

fn block_symbols(symbol_rate_hz: f32) -> usize {
    let symbols = (symbol_rate_hz * BLOCK_S) as usize;
    (symbols - symbols % BLOCK_STEP_SYMBOLS).clamp(MIN_BLOCK, MAX_BLOCK)
}

#[inline]
pub(crate) fn training_symbols(spec: &BurstSpec, symbol_rate_hz: f32) -> usize {
    let past_preamble = spec.format.preamble.len() + MIN_TRAINING_DATA_SYMBOLS;
    let wanted = past_preamble.max(MIN_TRAINING_BLOCKS * block_symbols(symbol_rate_hz));
    wanted.min(spec.symbols()).min(MAX_TRAINING_SYMBOLS)
}

#[inline]
fn check(spec: &BurstSpec) -> Result<(), String> {
    let format = &spec.format;
    let window = spec.window();
    let layout = spec.code_layout();
    let parity_bytes = layout.parity_bytes;
    let capacity_bytes = spec.data_symbols as usize * format.constellation.bits() / 8 + usize::from(may_trail(spec));
    let limits = [
        ("preamble symbols", format.preamble.len(), MAX_PREAMBLE_SYMBOLS),
        ("symbols", spec.symbols(), MAX_BURST_SYMBOLS),
        ("symbols of window", window.early_symbols.max(window.late_symbols) as usize, MAX_WINDOW_SYMBOLS as usize),
        ("coded bytes", spec.coded_bytes as usize, capacity_bytes),
        ("parity bytes", parity_bytes, MAX_PARITY_BYTES),
        ("bytes in a codeword", layout.whole_bytes, MAX_CODEWORD_BYTES),
        ("as its peak's rank", spec.peak_rank().map_or(0, usize::from), usize::from(spec.max_bursts()) - 1),
        ("as its sender's ID", spec.sender_id.map_or(0, usize::from), MAX_SENDERS - 1),
    ];
    if let Some((name, value, limit)) = limits.into_iter().find(|(_, value, limit)| value > limit) {
        return Err(format!("a job has {value} {name}; the limit is {limit}"));
    }
    let is_parity_illegal = format.code != Code::Uncoded && (parity_bytes == 0 || parity_bytes % 2 == 1);
    let is_last_codeword_empty = layout.codewords > 0 && layout.last_bytes <= parity_bytes;
    if is_parity_illegal || is_last_codeword_empty {
        return Err(format!("a job has a codeword of {} bytes with {parity_bytes} of parity", layout.last_bytes));
    }
    match &spec.waveform {
        Waveform::SingleCarrier(_) => Ok(()),
        Waveform::Spread(spread) => super::spread_checks::check_spread(spec, spread),
    }
}
