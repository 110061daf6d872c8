//! A whole port, driven by a list of operations.

use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_engine::docsis::{Iuc, MapElement, Message, Profile, Schedule, Sid};
use headwater_engine::{Accepted, Anchor, Map, Port, PortConfig, Standard, Ucd};
use headwater_phy::{Encoding, SampleFormat};

use crate::input::{Input, piece};
use crate::messages::{UCDS, management, payload};

const FORMAT: SampleFormat = SampleFormat { encoding: Encoding::I8, complex: true };
const CENTRE_HZ: u32 = 20_000_000;
const MAX_OPERATIONS: usize = 24;

struct Run {
    port: Port,
    position: i64,
    latest: Option<Ucd>,
    scheduled: u64,
    reported: u64,
}

/// The input is UCDs, MAPs, samples, gaps, new anchors and removals. Each opportunity of a MAP that was taken is
/// reported or counted as dropped, and what is measured is finite.
pub fn port(data: &[u8]) -> bool {
    let mut input = Input(data);
    let config = PortConfig {
        standard: input.choose(&[Standard::Docsis, Standard::F1499]),
        batch_s: input.choose(&[5e-4, 2e-5, 1e-2]),
        hold_s: input.choose(&[0.0, 2e-3]),
        ..PortConfig::new(input.choose(&[10.24e6, 7e6, 25e6]), FORMAT, CENTRE_HZ.into())
    };
    let backend = CpuBackend::new(config.feed_spec().unwrap(), CpuOptions { threads: 1, ..CpuOptions::default() });
    let port = Port::new(config, Box::new(backend)).unwrap();
    let mut run = Run { port, position: 0, latest: None, scheduled: 0, reported: 0 };
    for _ in 0..MAX_OPERATIONS {
        if !input.is_spent() {
            run.operate(&mut input);
        }
    }
    run.port.finish().unwrap();
    run.poll();
    assert_eq!(run.reported + run.port.counters().dropped_opportunities, run.scheduled);
    run.reported > 0
}

impl Run {
    fn operate(&mut self, input: &mut Input) {
        match input.byte() % 8 {
            0 => self.describe(&management(input.byte(), input.piece())),
            1 | 2 => self.schedule(input),
            operation @ (3 | 4) => {
                let (samples, pattern) = (usize::from(input.word()) / 4, input.piece());
                let bytes = Vec::from_iter(pattern.iter().copied().chain([0]).cycle().take(2 * samples));
                if operation == 3 {
                    self.port.handle_samples(self.position, &bytes).unwrap();
                } else {
                    self.port.handle_block(self.position, bytes.into()).unwrap();
                }
                self.position += samples as i64;
            }
            5 => self.position += i64::from(input.word() as i16) << (input.byte() % 28),
            6 => {
                let (timestamp, rate_error_ppm) = (u32::from_be_bytes(input.array()), (input.byte() as i8).into());
                self.port
                    .set_anchor(Anchor { sample: self.position, timestamp, fraction: 0.0, rate_error_ppm })
                    .unwrap();
            }
            _ if input.byte().is_multiple_of(2) => self.port.flush().unwrap(),
            _ => drop(self.port.remove_channel(input.byte()).unwrap()),
        }
        self.poll();
    }

    fn describe(&mut self, frame: &[u8]) {
        let Ok(Message::Ucd(ucd)) = Message::parse(frame) else { return };
        if self.port.handle_ucd(ucd.clone()).is_ok() {
            self.port.keep_symbols(ucd.channel_id, ucd.downstream_id > 127);
            self.latest = Some(ucd);
        }
    }

    /// A MAP for the latest UCD, near the feed's present time.
    fn schedule(&mut self, input: &mut Input) {
        let Some(ucd) = &self.latest else { return };
        let profile = Profile::new(ucd.clone(), self.port.config().standard).unwrap();
        let now = self.port.feed_time().map_or(0, |time| time.timestamp);
        let lead = i32::from(input.word() as i16);
        let start_minislot = profile.timeline().first_minislot_from(now.into()).wrapping_add_signed(lead);
        let (mut elements, mut offset) = (Vec::new(), 0);
        for _ in 0..input.byte() % 8 {
            let sid = Sid::masked(input.choose(&[1, 2, 0x3FFF, 0x3FF2]));
            elements.push(MapElement {
                sid,
                iuc: ucd.bursts[usize::from(input.byte()) % ucd.bursts.len()].iuc,
                offset,
            });
            offset += u16::from(input.byte());
        }
        elements.push(MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset });
        let map =
            Map { channel_id: ucd.channel_id, ucd_count: ucd.change_count, start_minislot, elements, ..Map::default() };
        if let Ok(Accepted::Map { .. }) = self.port.handle_map(&map) {
            let mut alone = Schedule::new(profile);
            alone.add_map(&map, 0).unwrap();
            self.scheduled += alone.opportunities_left();
        }
    }

    fn poll(&mut self) {
        while let Some(batch) = self.port.poll_reports() {
            self.reported += batch.reports.len() as u64;
            for report in &batch.reports {
                let measured = [report.power_dbfs, report.mer_db, report.frequency_error_hz];
                assert!(measured.into_iter().flatten().all(f32::is_finite), "{report:?}");
            }
        }
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let seed = |ucd: &Ucd| {
        let described = piece(payload(&Ucd { frequency_hz: CENTRE_HZ, ..ucd.clone() }.encode()));
        let map = [1, 0, 2, 4, 2, 0, 6, 0, 1, 12, 1, 2, 12, 0, 3, 12];
        let samples = [&[3, 0x60, 0][..], &piece(&ucd.preamble)].concat();
        let start = [0, 0, 0, 0, 0, if ucd.advanced { 29 } else { 2 }];
        [&start[..], &described, &map, &samples, &[5, 0, 9, 4], &map, &samples, &[7, 1, ucd.channel_id]].concat()
    };
    UCDS.iter().map(seed).collect()
}
