//! The pre-equalizer taps and the path metrics that follow from a ranging burst's equalizer.

mod echo;

use headwater_phy::{Complex32, MAIN_TAP, Taps};

pub use self::echo::Echo;

/// The floor of an energy ratio, which keeps it finite in dB.
const MIN_ENERGY_RATIO: f32 = 1e-10;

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
    /// `None` if no echo stands out of the noise.
    pub echo: Option<Echo>,
}

fn energy(taps: &[Complex32]) -> f32 {
    taps.iter().map(Complex32::norm_sqr).sum()
}

fn ratio_db(numerator: f32, denominator: f32) -> f32 {
    10.0 * (numerator / denominator).max(MIN_ENERGY_RATIO).log10()
}

impl Ranging {
    /// Keeps `tap_count` of the receiver's taps, but takes the ratios from all of them. Returns `None` if the main tap
    /// is zero or a tap is not finite.
    pub(crate) fn new(
        all_taps: &Taps,
        tap_count: usize,
        symbol_rate_hz: u32,
        mer_db: f32,
        unequalized_mer_db: Option<f32>,
    ) -> Option<Self> {
        let main = all_taps[MAIN_TAP];
        let pre_main_energy = energy(&all_taps[..MAIN_TAP]);
        let post_main_energy = energy(&all_taps[MAIN_TAP + 1..]);
        let total_energy = energy(all_taps);
        if !total_energy.is_finite() || !main.norm_sqr().is_normal() {
            return None;
        }

        // The main tap is the 8th of 24, or the 4th of 8.
        let pre_main_count = MAIN_TAP.min(tap_count / 2 - 1);
        let kept_taps = &all_taps[MAIN_TAP - pre_main_count..][..tap_count];
        let normalization = main.conj() / (main.norm() * energy(kept_taps).sqrt());
        Some(Self {
            taps: kept_taps.iter().map(|tap| tap * normalization).collect(),
            main_tap: pre_main_count as u8 + 1,
            unequalized_mer_db,
            main_tap_ratio_db: -ratio_db(pre_main_energy + post_main_energy, main.norm_sqr()),
            pre_main_ratio_db: ratio_db(pre_main_energy, total_energy),
            post_main_ratio_db: ratio_db(post_main_energy, total_energy),
            echo: Echo::strongest(all_taps, mer_db, symbol_rate_hz),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_exact_inverse_of_one_echo_gives_its_level() {
        let mut taps = Taps::default();
        for (repeat, tap) in (0..).zip(taps[MAIN_TAP..].iter_mut().step_by(3)) {
            *tap = Complex32::new(0.0, 0.1).powi(repeat);
        }
        let echo = Ranging::new(&taps, 24, 5_120_000, 35.0, None).unwrap().echo.unwrap();
        assert!((echo.level_db + 20.0).abs() < 0.01, "{echo:?}");
    }

    #[test]
    fn one_echo_is_measured_and_placed() {
        let mut taps = Taps::default();
        taps[MAIN_TAP] = Complex32::new(0.0, 2.0);
        taps[MAIN_TAP + 3] = Complex32::new(0.2, 0.0);
        for (count, main_tap) in [(24, 8), (8, 4)] {
            let ranging = Ranging::new(&taps, count, 5_120_000, 35.0, None).unwrap();
            assert_eq!((ranging.taps.len(), usize::from(ranging.main_tap)), (count, main_tap));
            assert!((ranging.taps[main_tap - 1] - 0.995).norm() < 1e-3);
            assert!((ranging.taps[main_tap + 2] - Complex32::new(0.0, -0.0995)).norm() < 1e-3);
            assert!((ranging.main_tap_ratio_db - 20.0).abs() < 0.01);
            // These taps invert an echo of −20 dB and its repeats, of which the fit sees a little.
            let echo = ranging.echo.unwrap();
            assert!((echo.level_db + 20.0).abs() < 0.2, "{echo:?}");
            assert!((echo.distance_m - 76.4).abs() < 0.1, "{echo:?}");
        }
        assert_eq!(Ranging::new(&Taps::default(), 24, 5_120_000, 35.0, None), None);
    }
}
