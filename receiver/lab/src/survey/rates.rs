//! The symbol rates that a survey knows.

/// The symbol rates of DOCSIS, of F.1499 and of DVB-RCC.
pub(super) const STANDARD_RATES_HZ: [u32; 11] =
    [160_000, 320_000, 640_000, 1_280_000, 2_560_000, 5_120_000, 10_240_000, 20_480_000, 128_000, 772_000, 1_544_000];

/// The standard rate that is nearest on a logarithmic scale.
pub(super) fn nearest_standard_rate_hz(measured_hz: f64) -> u32 {
    let distance = |rate_hz: u32| (f64::from(rate_hz) / measured_hz).ln().abs();
    let mut nearest_hz = STANDARD_RATES_HZ[0];
    for rate_hz in STANDARD_RATES_HZ {
        if distance(rate_hz) < distance(nearest_hz) {
            nearest_hz = rate_hz;
        }
    }
    nearest_hz
}
