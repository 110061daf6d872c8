//! Symbols of the modems that someone looks at. They are read back from the backend only until a picture is full.

use std::time::{Duration, Instant};

use headwater_phy::Complex32;

use super::ModemKey;

const POINTS: usize = 1500;
const MAX_WATCHED: usize = 16;
const WATCH_FOR: Duration = Duration::from_secs(5);

struct Picture {
    modem: ModemKey,
    asked: Instant,
    /// The IUC of the longest burst, and its symbols. Other IUCs may have another modulation, so they are left out.
    longest: (u8, usize),
    points: Vec<Complex32>,
    /// Points to take before the next look.
    wanted: usize,
}

#[derive(Default)]
pub struct Constellations(Vec<Picture>);

impl Constellations {
    /// The modem's latest points. Newer ones are then gathered.
    pub fn look(&mut self, modem: ModemKey, now: Instant) -> Vec<Complex32> {
        let old = self.0.extract_if(.., |picture| picture.modem == modem).next();
        let (longest, points) = old.map(|old| (old.longest, old.points)).unwrap_or_default();
        self.0.truncate(MAX_WATCHED - 1);
        self.0.insert(0, Picture { modem, asked: now, longest, points: points.clone(), wanted: POINTS });
        points
    }

    /// The channels whose symbols are wanted.
    pub fn channels(&self, now: Instant) -> impl Iterator<Item = u8> {
        let open = self.0.iter().filter(move |picture| picture.wanted > 0 && now - picture.asked < WATCH_FOR);
        open.map(|picture| picture.modem.0)
    }

    pub fn add(&mut self, modem: ModemKey, iuc: u8, symbols: &[Complex32]) {
        let Some(picture) = self.0.iter_mut().find(|picture| picture.modem == modem) else { return };
        if symbols.len() > picture.longest.1 {
            if iuc != picture.longest.0 {
                picture.points.clear();
                picture.wanted = POINTS;
            }
            picture.longest = (iuc, symbols.len());
        }
        if iuc == picture.longest.0 {
            let taken = &symbols[..symbols.len().min(picture.wanted)];
            picture.wanted -= taken.len();
            picture.points.extend(taken);
            picture.points.drain(..picture.points.len().saturating_sub(POINTS));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_picture_has_one_modem_and_one_iuc_and_stops_asking_when_full() {
        let (mut all, now) = (Constellations::default(), Instant::now());
        let symbols = |value: f32, count| vec![Complex32::from(value); count];
        assert!(all.look((3, 7), now).is_empty());
        assert_eq!(Vec::from_iter(all.channels(now)), [3]);
        assert_eq!(all.channels(now + WATCH_FOR).count(), 0);
        for (sid, iuc, count) in [(7, 4, 100), (7, 10, 1000), (8, 11, 2000), (7, 4, 100), (7, 10, 1000)] {
            all.add((3, sid), iuc, &symbols(f32::from(iuc), count));
        }
        assert_eq!(all.channels(now).count(), 0);
        assert_eq!(all.look((3, 7), now), symbols(10.0, POINTS));
    }
}
