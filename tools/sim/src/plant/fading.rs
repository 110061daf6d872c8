//! Block fading on a wireless path: a Doppler shift on each echo, and a slow flat fade. Both hold still during a burst.
//!
//! ```text
//! phase of echo k:  φ_k(t) = φ_k + t · doppler_hz · cos(2π·φ_k)                           in turns
//! level:            P(t)   = P − depth_db · (1 − cos(2π·(φ_0 + t / period_s))) / 2        in dB
//! ```
//!
//! An echo's phase at time 0, φ_k, is random. It also serves as the echo's angle of arrival, and the first echo's as the
//! phase of the fade.
//!
//! In: a modem's signal at time 0, and a burst's time. Out: the modem's signal for that burst.

use super::modem_signal::ModemSignal;
use crate::math::phasor;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fading {
    /// The largest Doppler shift of an echo against the direct path. It makes the notches wander through the channel.
    pub doppler_hz: f64,
    /// The level sinks by this much and comes back, as in rain.
    pub depth_db: f64,
    /// The time from one fade to the next.
    pub period_s: f64,
}

impl Fading {
    pub(crate) fn apply(&self, modem: &ModemSignal, time_s: f64) -> ModemSignal {
        let cosine = |turns: f64| f64::from(phasor(turns).re);
        let mut path = modem.filter.path.clone();
        let fade_phase_turns = path.echoes.first().map_or(0.0, |echo| echo.phase_turns);
        for echo in &mut path.echoes {
            echo.phase_turns += time_s * self.doppler_hz * cosine(echo.phase_turns);
        }
        let mut faded = modem.clone();
        faded.set_path(path);
        faded.power_dbfs -= self.depth_db * 0.5 * (1.0 - cosine(fade_phase_turns + time_s / self.period_s));
        faded
    }
}
