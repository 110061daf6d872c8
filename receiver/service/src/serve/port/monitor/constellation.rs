//! The constellations of the modems that the live page shows.
//!
//! Reading symbols back from the backend takes time, so after each request from the page they are read only until the
//! constellation has a full set of new points.

use std::time::{Duration, Instant};

use headwater_phy::Complex32;

use crate::serve::port::ModemKey;

const POINTS_PER_CONSTELLATION: usize = 1500;
const MAX_WATCHED_MODEMS: usize = 16;
/// A modem's symbols are no longer read once the page has not asked for them for this long.
const WATCH_TIMEOUT: Duration = Duration::from_secs(5);

struct WatchedModem {
    modem: ModemKey,
    requested_at: Instant,
    /// The IUC of the longest burst so far. Other IUCs may have another modulation, so their symbols are left out.
    iuc: u8,
    longest_burst_symbols: usize,
    /// The latest symbols, oldest first.
    points: Vec<Complex32>,
    /// How many more symbols to take before the page's next request.
    points_wanted: usize,
}

#[derive(Default)]
pub struct Constellations {
    /// The most recently requested modem comes first.
    watched: Vec<WatchedModem>,
}

impl Constellations {
    /// Returns a modem's latest points, and starts to gather new ones.
    pub fn request(&mut self, modem: ModemKey, now: Instant) -> Vec<Complex32> {
        let mut watched = match self.watched.iter().position(|watched| watched.modem == modem) {
            Some(index) => self.watched.remove(index),
            None => WatchedModem {
                modem,
                requested_at: now,
                iuc: 0,
                longest_burst_symbols: 0,
                points: Vec::new(),
                points_wanted: 0,
            },
        };
        watched.requested_at = now;
        watched.points_wanted = POINTS_PER_CONSTELLATION;
        let points = watched.points.clone();
        self.watched.truncate(MAX_WATCHED_MODEMS - 1);
        self.watched.insert(0, watched);
        points
    }

    /// The IDs of the channels whose symbols are wanted now.
    pub fn wanted_channels(&self, now: Instant) -> impl Iterator<Item = u8> {
        self.watched
            .iter()
            .filter(move |watched| watched.points_wanted > 0 && now - watched.requested_at < WATCH_TIMEOUT)
            .map(|watched| watched.modem.channel_id)
    }

    pub fn add_burst(&mut self, modem: ModemKey, iuc: u8, symbols: &[Complex32]) {
        let Some(watched) = self.watched.iter_mut().find(|watched| watched.modem == modem) else { return };
        if symbols.len() > watched.longest_burst_symbols {
            if iuc != watched.iuc {
                watched.points.clear();
                watched.points_wanted = POINTS_PER_CONSTELLATION;
            }
            watched.iuc = iuc;
            watched.longest_burst_symbols = symbols.len();
        }
        if iuc == watched.iuc {
            let taken = &symbols[..symbols.len().min(watched.points_wanted)];
            watched.points_wanted -= taken.len();
            watched.points.extend(taken);
            let excess = watched.points.len().saturating_sub(POINTS_PER_CONSTELLATION);
            watched.points.drain(..excess);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_constellation_has_one_modem_and_one_iuc_and_stops_asking_when_full() {
        let mut constellations = Constellations::default();
        let now = Instant::now();
        let modem = |sid| ModemKey { channel_id: 3, sid };
        let symbols = |value: f32, count| vec![Complex32::from(value); count];
        assert!(constellations.request(modem(7), now).is_empty());
        assert_eq!(Vec::from_iter(constellations.wanted_channels(now)), [3]);
        assert_eq!(constellations.wanted_channels(now + WATCH_TIMEOUT).count(), 0);
        // Each burst's symbols have the value of its IUC.
        for (sid, iuc, count) in [(7, 4, 100), (7, 10, 1000), (8, 11, 2000), (7, 4, 100), (7, 10, 1000)] {
            constellations.add_burst(modem(sid), iuc, &symbols(f32::from(iuc), count));
        }
        assert_eq!(constellations.wanted_channels(now).count(), 0);
        assert_eq!(constellations.request(modem(7), now), symbols(10.0, POINTS_PER_CONSTELLATION));
    }
}
