//! The size of a job's search for its preamble.

use headwater_phy::params::{BurstParams, MAX_CELL_LAGS};
use headwater_phy::{BackendError, MAX_WINDOW_BURSTS};
use headwater_shaders::limits::{MAX_PEAKS, SEARCH_LAGS};

/// A search with more pieces than about this many gives each workgroup several.
const SEARCH_WORKGROUPS: u32 = 2048;
/// This keeps each workgroup of a search within the loop iterations that drivers allow one invocation.
const MAX_PIECES_PER_WORKGROUP: u64 = 128;
/// Each lag is tried on the symbols, and halfway between them.
const TIMINGS_PER_SYMBOL: u32 = 2;

const _: () = assert!(MAX_CELL_LAGS == SEARCH_LAGS as usize && MAX_WINDOW_BURSTS == MAX_PEAKS as usize);

/// The cells of lags into which `search.wgsl` cuts a window. There are none if the job does not search.
fn cells(params: &BurstParams) -> u32 {
    if !params.needs_search() || params.peak_rank > 0 {
        return 0;
    }
    let cell_lags = if params.cell_lags == 0 { SEARCH_LAGS } else { params.cell_lags };
    (params.early_symbols + params.late_symbols + 1).div_ceil(cell_lags)
}

/// A piece has a cell's lags at one timing, one carrier error and one orientation of the spectrum.
fn pieces_per_cell(params: &BurstParams) -> u32 {
    TIMINGS_PER_SYMBOL * params.hypotheses()
}

/// The workgroups of a job's search. Every cell has the same number.
pub fn search_workgroups(params: &BurstParams) -> u32 {
    match cells(params) {
        0 => 0,
        cells => cells * pieces_per_cell(params).min(SEARCH_WORKGROUPS.div_ceil(cells)),
    }
}

/// Fails if a job's search is too large for a device.
pub fn check_search(params: &BurstParams) -> Result<(), BackendError> {
    let limit = MAX_PIECES_PER_WORKGROUP * u64::from(SEARCH_WORKGROUPS);
    let pieces = u64::from(cells(params)) * u64::from(pieces_per_cell(params));
    if pieces > limit {
        return Err(BackendError::Device(format!("a search has {pieces} pieces, and the limit on a GPU is {limit}")));
    }
    Ok(())
}
