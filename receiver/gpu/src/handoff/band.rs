//! A band as both sides know it.

use headwater_phy::estimate::{BandEstimator, IngressLister};
use headwater_phy::{BandId, BandSpec};
use parking_lot::Mutex;

use crate::layout::WgslRing;
use crate::memory::Lease;

/// A band, with its memory on the device. It lives until it is closed and its last job has come back.
pub struct DeviceBand {
    pub id: BandId,
    pub spec: BandSpec,
    pub ring: WgslRing,
    /// Its entry of `band_states`.
    pub state_at: u32,
    /// Its matched filter in `tables`.
    pub response_at: u32,
    /// Only the port's thread uses it, to read results.
    pub estimator: Mutex<BandEstimator>,
    /// The same holds for this.
    pub ingress_lister: Mutex<IngressLister>,
    /// Its ring, its state, its matched filter and its senders' taps. Only the port's thread adds to them.
    pub leases: Mutex<Vec<Lease>>,
}
