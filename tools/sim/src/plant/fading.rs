//! A wireless path that changes from burst to burst.

use super::{Path, Sender};
use crate::phasor;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Fading {
    /// Each echo turns against the direct path at up to this rate, so that the notches wander through the channel.
    pub doppler_hz: f64,
    /// The level sinks by this much and comes back, as in rain.
    pub depth_db: f64,
    pub period_s: f64,
}

impl Fading {
    /// The sender as it is heard at a time. Its echoes' first phases also set their rates, and when its level sinks.
    pub(crate) fn apply(&self, sender: &Sender, time_s: f64) -> Sender {
        let mut path: Path = sender.filter.path.clone();
        let lead_turns = path.echoes.first().map_or(0.0, |echo| echo.phase_turns);
        for echo in &mut path.echoes {
            echo.phase_turns += time_s * self.doppler_hz * f64::from(phasor(echo.phase_turns).re);
        }
        let mut faded = sender.clone();
        faded.set_path(path);
        faded.power_dbfs -= self.depth_db * 0.5 * (1.0 - f64::from(phasor(lead_turns + time_s / self.period_s).re));
        faded
    }
}
