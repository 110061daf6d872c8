//! A job's numbers in the units that the stages work in.

use std::f32::consts::TAU;

use bytemuck::{Pod, Zeroable};

use super::passes::fact;
use super::tuning::{ACQUIRE_REACH, CARRIER_SYMBOLS, EXCISION_MARGIN, MAX_BLOCK, MAX_TRAINING_SYMBOLS, MIN_BLOCK};
use super::{BandParams, Blocking};
use crate::{BurstJob, BurstSpec, Code, MAX_BURST_SYMBOLS, MAX_PREAMBLE_SYMBOLS, MAX_SENDERS, Position, Waveform};

/// The chance that noise alone passes for a preamble, in one opportunity.
const FALSE_ALARM: f32 = 1e-7;
/// No threshold is higher, or a short preamble between two sampling instants would be missed.
const HIGHEST_THRESHOLD: f32 = 0.6;
/// The fastest change of level in a second: 7% of hum at 120 Hz.
const HUM_SLOPE: f32 = 53.0;
/// A block of the tracking loop lasts about this long at most, so that hum and phase noise stay small within it.
const BLOCK_S: f32 = 1e-4;
/// After a shorter preamble than this, a carrier error that may pass `SLIPPING_OMEGA` makes the first decisions slip.
const AMPLE_PREAMBLE: usize = 24;
const SLIPPING_OMEGA: f32 = 6e-3;
/// The variance that the data leaves of the carrier error, where QPSK can just be decoded.
const DATA_OMEGA_VARIANCE: f32 = 4e-6;
const MAX_WINDOW_SYMBOLS: u32 = 1 << 22;
/// How far past a burst the equalizer and the interpolator read.
const LOOKAHEAD_SYMBOLS: f64 = 24.0;

/// Ring samples with 32 bits of fraction, as WGSL holds them: the fraction, then the whole part.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(transparent)]
pub struct RingTime(pub [u32; 2]);

impl RingTime {
    #[inline(always)]
    pub fn get(self) -> u64 {
        u64::from(self.0[1]) << 32 | u64::from(self.0[0])
    }
}

impl From<u64> for RingTime {
    fn from(time: u64) -> Self {
        Self([time as u32, (time >> 32) as u32])
    }
}

/// Laid out as the shaders read it.
#[derive(Clone, Copy, Debug, PartialEq, Pod, Zeroable)]
#[repr(C)]
pub struct BurstParams {
    /// The nominal start, and a symbol's length.
    pub start: RingTime,
    pub step: RingTime,
    pub preamble_symbols: u32,
    /// Preamble and data.
    pub symbols: u32,
    /// The first symbols, which train the equalizer and fix the arrival time.
    pub training_symbols: u32,
    pub block_symbols: u32,
    pub early_symbols: u32,
    pub late_symbols: u32,
    /// Carrier errors to try on either side of 0, each `omega_step` radians a symbol from the last.
    pub omega_steps: u32,
    pub omega_step: f32,
    /// The variance of the carrier error that the search leaves.
    pub omega_variance: f32,
    /// The relative gain's random walk for each symbol.
    pub gain_walk: f32,
    /// The least squared, normalized correlation that counts as a preamble.
    pub threshold: f32,
    /// 2 if the spectrum may be mirrored, else 1.
    pub mirrors: u32,
    /// 1 if the data, and not the preamble alone, gives the carrier that tracking starts from.
    pub carrier_from_data: u32,
    /// What the band's budget pays for each unit of a retry's cost: 0 if time is no object, and more than it ever has if
    /// there is none to spare.
    pub retry_charge: f32,
}

/// For each length of preamble, the last threshold and the number of trials that it was for. Most jobs share a few.
#[derive(Clone, Debug)]
pub(super) struct Thresholds(Vec<(f32, f32)>);

impl Default for Thresholds {
    fn default() -> Self {
        Self(vec![(0.0, 0.0); MAX_PREAMBLE_SYMBOLS + 1])
    }
}

impl Thresholds {
    fn get(&mut self, preamble: usize, trials: f32) -> f32 {
        let (known_trials, threshold) = &mut self.0[preamble];
        if *known_trials != trials {
            *known_trials = trials;
            // In noise the squared correlation follows Beta(1, L − 1), whatever the noise's level.
            *threshold = 1.0 - (FALSE_ALARM / trials).powf(1.0 / (preamble as f32 - 1.0));
        }
        *threshold
    }
}

impl BurstParams {
    #[inline]
    pub(super) fn new(
        job: &BurstJob,
        band: &BandParams,
        retry_charge: f32,
        thresholds: &mut Thresholds,
    ) -> Result<Self, String> {
        let BurstJob { start, spec: job, .. } = job;
        check(job)?;
        let window = job.window();
        let may_be_mirrored = matches!(job.waveform, Waveform::SingleCarrier(single) if single.may_be_mirrored);
        let symbol_rate_hz = band.spec.symbol_rate_hz as f32;
        let (preamble, symbols) = (job.format.preamble.len(), job.symbols());
        let block = block_symbols(symbol_rate_hz);

        // A sixth of a turn over the preamble costs 0.4 dB of correlation.
        let omega_step = TAU / (3 * preamble.max(1)) as f32;
        let max_omega = TAU * (job.max_frequency_error_hz.abs() / symbol_rate_hz).min(0.2);
        let omega_steps = (max_omega / omega_step + 0.5) as u32;
        let mirrors = 1 + u32::from(may_be_mirrored);
        let lags = 2 * (window.early_symbols + window.late_symbols + 1);
        let trials = lags as f32 * ((2 * omega_steps + 1) * mirrors) as f32;
        let threshold = thresholds.get(preamble, trials);
        let qpsk = job.format.constellation.side() == 2;
        let from_data = qpsk && preamble < AMPLE_PREAMBLE && symbols >= CARRIER_SYMBOLS && max_omega > SLIPPING_OMEGA;
        Ok(Self {
            start: band.ring_time(*start).into(),
            step: band.ring_step().into(),
            preamble_symbols: preamble as u32,
            symbols: symbols as u32,
            training_symbols: training_symbols(job, symbol_rate_hz) as u32,
            block_symbols: block as u32,
            early_symbols: window.early_symbols,
            late_symbols: window.late_symbols,
            omega_steps,
            omega_step,
            omega_variance: if from_data { DATA_OMEGA_VARIANCE } else { max_omega.min(omega_step).powi(2).max(1e-9) },
            gain_walk: (HUM_SLOPE / symbol_rate_hz).powi(2) * block as f32,
            threshold: if preamble < 2 { f32::MAX } else { threshold.min(HIGHEST_THRESHOLD) },
            mirrors,
            carrier_from_data: from_data.into(),
            retry_charge,
        })
    }

    /// The fastest change of level for each symbol.
    pub fn hum_slope(&self) -> f32 {
        (self.gain_walk / self.block_symbols as f32).sqrt()
    }

    /// The carrier errors and mirrorings that a search tries.
    pub fn hypotheses(&self) -> u32 {
        (2 * self.omega_steps + 1) * self.mirrors
    }

    /// Whether the window or the carrier's range is too wide for acquisition alone.
    #[inline]
    pub fn needs_search(&self) -> bool {
        let wide = self.early_symbols.max(self.late_symbols) as usize > ACQUIRE_REACH;
        self.preamble_symbols >= 2 && (wide || self.omega_steps > 0)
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

/// Those of the [facts](fact) that a burst's job alone decides.
#[inline]
pub fn job_facts(spec: &BurstSpec) -> u32 {
    let flag = |holds: bool, fact: u32| if holds { fact } else { 0 };
    flag(spec.is_spread(), fact::SPREAD)
        | flag(spec.is_ranging(), fact::RANGING)
        | flag(spec.sender_id.is_some(), fact::UNICAST)
}

fn block_symbols(symbol_rate_hz: f32) -> usize {
    ((symbol_rate_hz * BLOCK_S) as usize / 16 * 16).clamp(MIN_BLOCK, MAX_BLOCK)
}

#[inline]
pub(crate) fn training_symbols(job: &BurstSpec, symbol_rate_hz: f32) -> usize {
    job.symbols().min((job.format.preamble.len() + 64).max(3 * block_symbols(symbol_rate_hz))).min(MAX_TRAINING_SYMBOLS)
}

#[inline]
fn check(job: &BurstSpec) -> Result<(), String> {
    let format = &job.format;
    let window = job.window();
    let layout = job.code_layout();
    let parity = layout.parity_bytes;
    let room = job.data_symbols as usize * format.constellation.bits() / 8;
    let limits = [
        ("preamble symbols", format.preamble.len(), MAX_PREAMBLE_SYMBOLS),
        ("symbols", job.symbols(), MAX_BURST_SYMBOLS),
        ("symbols of window", window.early_symbols.max(window.late_symbols) as usize, MAX_WINDOW_SYMBOLS as usize),
        ("coded bytes", job.coded_bytes as usize, room),
        ("parity bytes", parity, 32),
        ("bytes in a codeword", layout.whole_bytes, 255),
        ("as its sender's ID", job.sender_id.map_or(0, usize::from), MAX_SENDERS - 1),
    ];
    if let Some((name, value, limit)) = limits.into_iter().find(|(_, value, limit)| value > limit) {
        return Err(format!("a job has {value} {name}; the limit is {limit}"));
    }
    let lacks_parity = format.code != Code::Uncoded && parity == 0;
    if lacks_parity || parity % 2 == 1 || (layout.codewords > 0 && layout.last_bytes <= parity) {
        return Err(format!("a job has a codeword of {} bytes with {parity} of parity", layout.last_bytes));
    }
    job.spread().map_or(Ok(()), |spread| super::spread::check(job, spread))
}
