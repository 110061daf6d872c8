//! What a ranging burst tells of a modem's path.

use headwater_phy::{Complex32, MAIN_TAP, Taps};

/// The speed of a signal in hard-line coaxial cable: 87% of light's.
const CABLE_M_PER_S: f32 = 0.87 * 299_792_458.0;
/// Ratios go no lower, so that they stay finite.
const LEAST_RATIO: f32 = 1e-10;

/// The strongest tap after the main one.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Echo {
    /// Relative to the main tap.
    pub level_db: f32,
    /// A whole number of symbols.
    pub delay_ns: f32,
    /// Between the two mismatches that the echo bounced off.
    pub distance_m: f32,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Ranging {
    /// Symbol-spaced taps to convolve with the modem's present ones (6.2.15): 24, or 8 on a DOCSIS 1.x channel.
    /// Their energy is 1 and the main tap is real.
    pub taps: Vec<Complex32>,
    /// The main tap's location, counted from 1 as in a RNG-RSP.
    pub main_tap: u8,
    /// The MER with the receiver's equalizer left out.
    pub unequalized_mer_db: Option<f32>,
    /// The main tap's energy over that of all the others.
    pub main_tap_ratio_db: f32,
    /// The energy before the main tap over the total; group delay raises it.
    pub pre_main_ratio_db: f32,
    /// The energy after the main tap over the total; echoes raise it.
    pub post_main_ratio_db: f32,
    pub echo: Echo,
}

impl Ranging {
    /// The ratios come from all of the receiver's taps, of which `count` are kept. `None` if they are degenerate.
    pub(crate) fn new(all: &Taps, count: usize, symbol_rate_hz: u32, unequalized_mer_db: Option<f32>) -> Option<Self> {
        let energy = |taps: &[Complex32]| taps.iter().map(Complex32::norm_sqr).sum::<f32>();
        let ratio_db = |part: f32, whole: f32| 10.0 * (part / whole).max(LEAST_RATIO).log10();
        let (main, later) = (all[MAIN_TAP], &all[MAIN_TAP + 1..]);
        let (pre, post, total) = (energy(&all[..MAIN_TAP]), energy(later), energy(all));
        if !total.is_finite() || !main.norm_sqr().is_normal() {
            return None;
        }
        let before = MAIN_TAP.min(count / 2 - 1);
        let kept = &all[MAIN_TAP - before..][..count];
        let scale = main.conj() / (main.norm() * energy(kept).sqrt());
        let (index, strongest) =
            later.iter().map(Complex32::norm_sqr).enumerate().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let delay_s = (index + 1) as f32 / symbol_rate_hz as f32;
        Some(Self {
            taps: kept.iter().map(|tap| tap * scale).collect(),
            main_tap: before as u8 + 1,
            unequalized_mer_db,
            main_tap_ratio_db: -ratio_db(pre + post, main.norm_sqr()),
            pre_main_ratio_db: ratio_db(pre, total),
            post_main_ratio_db: ratio_db(post, total),
            echo: Echo {
                level_db: ratio_db(strongest, main.norm_sqr()),
                delay_ns: delay_s * 1e9,
                distance_m: delay_s * CABLE_M_PER_S / 2.0,
            },
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_echo_is_measured_and_placed() {
        let mut taps = Taps::default();
        taps[MAIN_TAP] = Complex32::new(0.0, 2.0);
        taps[MAIN_TAP + 3] = Complex32::new(0.2, 0.0);
        for (count, main_tap) in [(24, 8), (8, 4)] {
            let ranging = Ranging::new(&taps, count, 5_120_000, None).unwrap();
            assert_eq!((ranging.taps.len(), usize::from(ranging.main_tap)), (count, main_tap));
            assert!((ranging.taps[main_tap - 1] - 0.995).norm() < 1e-3);
            assert!((ranging.taps[main_tap + 2] - Complex32::new(0.0, -0.0995)).norm() < 1e-3);
            assert!((ranging.main_tap_ratio_db - 20.0).abs() < 0.01 && (ranging.echo.level_db + 20.0).abs() < 0.01);
            assert!((ranging.echo.distance_m - 76.4).abs() < 0.1);
        }
        assert_eq!(Ranging::new(&Taps::default(), 24, 5_120_000, None), None);
    }
}
