//! How far in time and in frequency a burst is searched for, and the band that this takes.

use headwater_phy::{CODES, MAX_BURST_SYMBOLS, SearchWindow};

use super::map::MAX_GRANT_MINISLOTS;
use super::modulation::ROLL_OFF_PERCENT;
use super::ucd::Ucd;
use crate::{MASTER_CLOCK_HZ, Standard, Tuning};

/// A ranged modem's timing may be off by this time, plus [`TIMING_TOLERANCE_SYMBOLS`] (6.2.19.1).
const TIMING_TOLERANCE_S: f64 = 0.25e-6;
/// The standard's half symbol, and one more to spare.
const TIMING_TOLERANCE_SYMBOLS: f64 = 1.5;
const MIN_WINDOW_SYMBOLS: u32 = 3;
/// An initial maintenance region is searched for this long, or for the longest grant if that is more.
const JOINING_SEARCH_S: f64 = 0.016;
/// A modem's carrier may be off by 50 ppm. The search covers a fifth more.
const CARRIER_TOLERANCE: f32 = 60e-6;
/// Under F.1499, a joining modem's carrier may be off by 350 kHz. The search covers a little more.
const F1499_JOINING_OFFSET_HZ: f32 = 360e3;
/// Below this symbol rate such an offset would leave the channel, so an eighth of the symbol rate is searched instead.
const F1499_FULL_SEARCH_RATE_HZ: u32 = 2_560_000;

/// The band that a channel needs.
pub(super) fn tuning(ucd: &Ucd) -> Tuning {
    let max_burst_symbols = MAX_BURST_SYMBOLS as u32;
    let grant_symbols = (MAX_GRANT_MINISLOTS * ucd.minislot_symbols()).min(max_burst_symbols);
    let joining_symbols = ((JOINING_SEARCH_S * f64::from(ucd.symbol_rate_hz)) as u32).min(max_burst_symbols);
    let mut longest_symbols = grant_symbols.max(joining_symbols);
    if let Some(scdma) = ucd.scdma {
        // A spread burst lasts whole frames. It may start in the last rows of one, which adds a frame.
        let intervals = u32::from(scdma.intervals_per_frame);
        let rows = grant_symbols / intervals;
        let frames = rows.div_ceil(scdma.active_codes.into()) + 1;
        longest_symbols = longest_symbols.max(frames * intervals * CODES as u32);
    }
    Tuning {
        frequency_hz: ucd.frequency_hz,
        symbol_rate_hz: ucd.symbol_rate_hz,
        roll_off_percent: ROLL_OFF_PERCENT,
        longest_symbols: longest_symbols + 2 * tolerance_symbols(ucd),
    }
}

/// How early or late a ranged modem may be.
#[inline]
fn tolerance_symbols(ucd: &Ucd) -> u32 {
    let symbols = f64::from(ucd.symbol_rate_hz) * TIMING_TOLERANCE_S + TIMING_TOLERANCE_SYMBOLS;
    (symbols.ceil() as u32).max(MIN_WINDOW_SYMBOLS)
}

/// The search window for a modem that has ranged.
#[inline]
pub(super) fn ranged_window(ucd: &Ucd) -> SearchWindow {
    let symbols = tolerance_symbols(ucd);
    SearchWindow { early_symbols: symbols, late_symbols: symbols }
}

/// The search window for a burst of `burst_symbols` in an initial maintenance region that lasts `region_counts`. The
/// burst may be as late as the region allows, and as the channel's band can hold.
pub(super) fn joining_window(ucd: &Ucd, tuning: &Tuning, region_counts: i64, burst_symbols: u32) -> SearchWindow {
    let tolerance_symbols = tolerance_symbols(ucd);
    let region_symbols = (region_counts * i64::from(ucd.symbol_rate_hz) / i64::from(MASTER_CLOCK_HZ)) as u32;
    let max_symbols = (tuning.longest_symbols - 2 * tolerance_symbols).min(MAX_BURST_SYMBOLS as u32);
    let spare_symbols = region_symbols.min(max_symbols).saturating_sub(burst_symbols);
    SearchWindow { early_symbols: tolerance_symbols, late_symbols: spare_symbols.max(tolerance_symbols) }
}

/// How far from its channel's frequency a modem's carrier is searched for.
pub(super) fn max_frequency_error_hz(ucd: &Ucd, standard: Standard, is_joining: bool) -> f32 {
    let ranged_hz = ucd.frequency_hz as f32 * CARRIER_TOLERANCE;
    if standard != Standard::F1499 || !is_joining {
        ranged_hz
    } else if ucd.symbol_rate_hz >= F1499_FULL_SEARCH_RATE_HZ {
        ranged_hz.max(F1499_JOINING_OFFSET_HZ)
    } else {
        ranged_hz.max(ucd.symbol_rate_hz as f32 / 8.0)
    }
}
