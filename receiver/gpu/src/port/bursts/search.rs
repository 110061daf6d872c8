//! The size of a job's search for its preamble.

use headwater_phy::BackendError;
use headwater_phy::params::BurstParams;
use headwater_shaders::limits::{MAX_SEARCH_WORKGROUPS, SEARCH_LAGS};

/// This keeps each workgroup of a search within the loop iterations that drivers allow one invocation.
const MAX_PIECES_PER_WORKGROUP: u64 = 128;
/// Each lag is tried on the symbols, and halfway between them.
const TIMINGS_PER_SYMBOL: u64 = 2;

/// The pieces into which `search.wgsl` cuts a window. Each has [`SEARCH_LAGS`] lags, at one timing, one carrier error and
/// one orientation of the spectrum.
pub fn search_pieces(params: &BurstParams) -> u64 {
    if !params.needs_search() {
        return 0;
    }
    let lags = params.early_symbols + params.late_symbols + 1;
    let hypotheses = (2 * params.omega_steps + 1) * params.mirrors;
    TIMINGS_PER_SYMBOL * u64::from(lags.div_ceil(SEARCH_LAGS)) * u64::from(hypotheses)
}

/// Fails if a job's search is too large for a device.
pub fn check_search(params: &BurstParams) -> Result<(), BackendError> {
    let limit = MAX_PIECES_PER_WORKGROUP * u64::from(MAX_SEARCH_WORKGROUPS);
    let pieces = search_pieces(params);
    if pieces > limit {
        return Err(BackendError::Device(format!("a search has {pieces} pieces, and the limit on a GPU is {limit}")));
    }
    Ok(())
}
