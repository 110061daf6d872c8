//! A check of a whole port, driven by a list of operations.

use headwater_cpu::{CpuBackend, CpuOptions};
use headwater_engine::docsis::{Iuc, MapElement, Message, Profile, Schedule, Sid};
use headwater_engine::{Accepted, Anchor, Map, Port, PortConfig, Standard, Ucd};
use headwater_phy::{Encoding, SampleFormat};

use crate::docsis::{ADVANCED_UCD_TYPE, REFERENCE_UCDS, UCD_TYPE, management_frame, management_payload};
use crate::input::{FuzzInput, with_length_prefix};

const FORMAT: SampleFormat = SampleFormat { encoding: Encoding::I8, complex: true };
const CENTRE_HZ: u32 = 20_000_000;
const MAX_OPERATIONS: usize = 24;
/// The SIDs that a MAP's elements choose from: two modems, the broadcast, and a request/data region's.
const SIDS: [u16; 4] = [1, 2, 0x3FFF, 0x3FF2];

// The operations, by the low three bits of an input byte. MAPs have two codes, to make them more frequent.
const SEND_UCD: u8 = 0;
const SEND_MAP: u8 = 1;
const SEND_MAP_TOO: u8 = 2;
const SEND_SAMPLES: u8 = 3;
const SEND_BLOCK: u8 = 4;
const JUMP: u8 = 5;
const SET_ANCHOR: u8 = 6;
const FLUSH_OR_REMOVE: u8 = 7;

struct PortDriver {
    port: Port,
    next_sample: i64,
    /// The latest UCD that the port accepted.
    latest_ucd: Option<Ucd>,
    /// The opportunities of all MAPs that the port accepted.
    scheduled_opportunities: u64,
    reported_opportunities: u64,
}

/// The input is UCDs, MAPs, samples, gaps, new anchors and removals. Each opportunity of a MAP that was accepted is
/// reported or counted as dropped, and every measurement is finite.
pub fn port(data: &[u8]) -> bool {
    let mut input = FuzzInput::new(data);
    let config = PortConfig {
        standard: input.choose(&[Standard::Docsis, Standard::F1499]),
        batch_s: input.choose(&[5e-4, 2e-5, 1e-2]),
        hold_s: input.choose(&[0.0, 2e-3]),
        ..PortConfig::new(input.choose(&[10.24e6, 7e6, 25e6]), FORMAT, CENTRE_HZ.into())
    };
    let backend = CpuBackend::new(config.feed_spec().unwrap(), CpuOptions { threads: 1, ..CpuOptions::default() });
    let mut driver = PortDriver {
        port: Port::new(config, Box::new(backend)).unwrap(),
        next_sample: 0,
        latest_ucd: None,
        scheduled_opportunities: 0,
        reported_opportunities: 0,
    };
    for _ in 0..MAX_OPERATIONS {
        if input.is_empty() {
            break;
        }
        driver.run_operation(&mut input);
        driver.check_reports();
    }
    driver.port.finish().unwrap();
    driver.check_reports();
    let dropped = driver.port.counters().dropped_opportunities;
    assert_eq!(driver.reported_opportunities + dropped, driver.scheduled_opportunities);
    driver.reported_opportunities > 0
}

impl PortDriver {
    fn run_operation(&mut self, input: &mut FuzzInput) {
        match input.byte() % 8 {
            SEND_UCD => self.send_ucd(input),
            SEND_MAP | SEND_MAP_TOO => self.send_map(input),
            operation @ (SEND_SAMPLES | SEND_BLOCK) => {
                let sample_count = usize::from(input.word()) / 4;
                // The zero keeps an empty pattern from giving no bytes.
                let pattern = input.length_prefixed_bytes().iter().copied().chain([0]);
                let bytes: Vec<u8> = pattern.cycle().take(sample_count * FORMAT.bytes_per_sample()).collect();
                if operation == SEND_SAMPLES {
                    self.port.handle_samples(self.next_sample, &bytes).unwrap();
                } else {
                    self.port.handle_block(self.next_sample, bytes.into()).unwrap();
                }
                self.next_sample += sample_count as i64;
            }
            JUMP => {
                // A mantissa and an exponent give steps of any size, forwards or back.
                let mantissa = i64::from(input.word() as i16);
                let exponent = input.byte() % 28;
                self.next_sample += mantissa << exponent;
            }
            SET_ANCHOR => {
                let timestamp = u32::from_be_bytes(input.array());
                let rate_error_ppm = (input.byte() as i8).into();
                let anchor = Anchor { sample: self.next_sample, timestamp, fraction: 0.0, rate_error_ppm };
                self.port.set_anchor(anchor).unwrap();
            }
            FLUSH_OR_REMOVE.. => {
                if input.byte().is_multiple_of(2) {
                    self.port.flush().unwrap();
                } else {
                    self.port.remove_channel(input.byte()).unwrap();
                }
            }
        }
    }

    fn send_ucd(&mut self, input: &mut FuzzInput) {
        let message_type = input.byte();
        let frame = management_frame(message_type, input.length_prefixed_bytes());
        let Ok(Message::Ucd(ucd)) = Message::parse(&frame) else { return };
        if self.port.handle_ucd(ucd.clone()).is_ok() {
            // The receiver has no use for the downstream ID, so its top bit serves as this choice.
            self.port.keep_symbols(ucd.channel_id, ucd.downstream_id > 127);
            self.latest_ucd = Some(ucd);
        }
    }

    /// Sends a MAP for the latest UCD, near the feed's present time.
    fn send_map(&mut self, input: &mut FuzzInput) {
        let Some(ucd) = &self.latest_ucd else { return };
        let profile = Profile::new(ucd.clone(), self.port.config().standard).unwrap();
        let now_count = self.port.feed_time().map_or(0, |time| time.timestamp);
        let lead_minislots = i32::from(input.word() as i16);
        let start_minislot =
            profile.timeline().first_minislot_from(now_count.into()).wrapping_add_signed(lead_minislots);
        let mut elements = Vec::new();
        let mut offset = 0;
        for _ in 0..input.byte() % 8 {
            let sid = Sid::masked(input.choose(&SIDS));
            let iuc = ucd.bursts[usize::from(input.byte()) % ucd.bursts.len()].iuc;
            elements.push(MapElement { sid, iuc, offset });
            offset += u16::from(input.byte());
        }
        elements.push(MapElement { sid: Sid::NOBODY, iuc: Iuc::NULL, offset });
        let map =
            Map { channel_id: ucd.channel_id, ucd_count: ucd.change_count, start_minislot, elements, ..Map::default() };
        if let Ok(Accepted::Map { .. }) = self.port.handle_map(&map) {
            // A schedule with this MAP alone counts its opportunities.
            let mut schedule = Schedule::new(profile);
            schedule.add_map(&map, 0).unwrap();
            self.scheduled_opportunities += schedule.opportunities_left();
        }
    }

    fn check_reports(&mut self) {
        while let Some(batch) = self.port.poll_reports() {
            self.reported_opportunities += batch.reports.len() as u64;
            for report in &batch.reports {
                let measured = [report.power_dbfs, report.mer_db, report.frequency_error_hz];
                assert!(measured.into_iter().flatten().all(f32::is_finite), "{report:?}");
            }
        }
    }
}

/// For each reference UCD: that UCD, a MAP, samples, a gap, another MAP, more samples, and the channel's removal.
pub(crate) fn seeds() -> Vec<Vec<u8>> {
    let seed = |ucd: &Ucd| {
        let first_config_choices = [0; 4];
        let message_type = if ucd.advanced { ADVANCED_UCD_TYPE } else { UCD_TYPE };
        let frame = Ucd { frequency_hz: CENTRE_HZ, ..ucd.clone() }.encode();
        let send_ucd = [&[SEND_UCD, message_type][..], &with_length_prefix(management_payload(&frame))].concat();
        // Two minislots ahead, with four elements. Each is a choice of SID, a choice of IUC and a length.
        let send_map = [&[SEND_MAP, 0, 2, 4][..], &[2, 0, 6], &[0, 1, 12], &[1, 2, 12], &[0, 3, 12]].concat();
        let send_samples = [&[SEND_SAMPLES, 0x60, 0][..], &with_length_prefix(&ucd.preamble)].concat();
        let jump = [JUMP, 0, 9, 4];
        let remove = [FLUSH_OR_REMOVE, 1, ucd.channel_id];
        [&first_config_choices[..], &send_ucd, &send_map, &send_samples, &jump, &send_map, &send_samples, &remove]
            .concat()
    };
    REFERENCE_UCDS.iter().map(seed).collect()
}
