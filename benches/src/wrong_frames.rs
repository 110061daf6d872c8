//! How many encrypted frames are delivered with wrong bytes, as no CRC vouches for them, and how many good ones are given up.

use std::collections::HashSet;
use std::io::{Write, stdout};

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::LIVE_BATCH_S;
use headwater_sim::{Access, Hex, Impulses, Scenario, Step, profiles};
use headwater_standards::Crc;
use headwater_standards::docsis::Modulation;

use crate::measure::{packet_scenario, single_thread_backend};

/// A packet that fills most of one codeword.
const PACKET_BYTES: usize = 200;
const CODEWORD_DATA_BYTES: u8 = 220;
/// The Es/N0 between impulses.
const QUIET_ES_N0_DB: f64 = 33.0;
/// Each of these impulses hits about five symbols, and a burst lasts 75 µs.
const IMPULSE_S: f64 = 1e-6;

#[derive(Default)]
struct FrameCounts {
    sent: usize,
    right: usize,
    wrong: usize,
}

impl FrameCounts {
    fn lost_percent(&self) -> f64 {
        100.0 * (1.0 - self.right as f64 / self.sent as f64)
    }
}

/// One 64QAM channel whose packets are in turn in the clear and encrypted.
fn channel(access: Access, fec_t: u8, es_n0_db: f64) -> Scenario {
    let mut scenario = packet_scenario(access, Modulation::Qam64, PACKET_BYTES, es_n0_db);
    let ucd = &mut scenario.channels[0].ucd;
    *ucd = profiles::with_data(ucd.clone(), |burst| {
        burst.fec_t = fec_t;
        burst.fec_k = CODEWORD_DATA_BYTES;
        burst.interleaver_depth = 1;
    });
    scenario.traffic.steps = vec![Step::Packet, Step::Encrypted];
    scenario
}

/// Tries new seeds until so many encrypted `frames` have been sent.
fn print_counts(name: &str, scenario: &Scenario, frames: usize) -> Result<()> {
    let mut clear = FrameCounts::default();
    let mut encrypted = FrameCounts::default();
    let mut seed = 0;
    while encrypted.sent < frames {
        seed += 1;
        let workload = Workload::new(scenario, seed, LIVE_BATCH_S)?;
        let mut sent = HashSet::new();
        for expected in &workload.capture.expected {
            let encrypted_frames = expected.unchecked.unwrap_or(0);
            encrypted.sent += encrypted_frames;
            clear.sent += expected.frames.len() - encrypted_frames;
            sent.extend(expected.frames.iter().map(|Hex(frame)| &frame[..]));
        }
        workload.receive(&single_thread_backend, |batch| {
            for frame in batch.reports.iter().flat_map(|report| batch.frames(report)) {
                let counts = if frame.crc == Crc::Unchecked { &mut encrypted } else { &mut clear };
                if sent.contains(frame.data) {
                    counts.right += 1;
                } else {
                    counts.wrong += 1;
                }
            }
        })?;
    }
    writeln!(
        stdout(),
        "{name}, {} dB: {} wrong of {} delivered; {:.2}% lost, against {:.2}% in the clear",
        scenario.es_n0_db,
        encrypted.wrong,
        encrypted.wrong + encrypted.right,
        encrypted.lost_percent(),
        clear.lost_percent(),
    )?;
    Ok(())
}

pub fn run(frames: usize) -> Result<()> {
    writeln!(stdout(), "Encrypted 64QAM packets of {PACKET_BYTES} bytes, with k = {CODEWORD_DATA_BYTES}.")?;
    for (fec_t, es_n0_db) in [(0, 25.0), (0, 26.5), (0, 28.0), (1, 23.5), (2, 22.5), (4, 21.5), (6, 21.0)] {
        print_counts(&format!("T = {fec_t}, white noise"), &channel(Access::Atdma, fec_t, es_n0_db), frames)?;
    }
    print_counts("T = 4, S-CDMA", &channel(Access::Scdma, 4, 21.5), frames)?;
    for (fec_t, es_n0_db) in [(0, 20.0), (0, 21.0), (0, 22.0), (4, 18.0)] {
        let name = format!("T = {fec_t}, S-CDMA with the trellis code");
        print_counts(&name, &channel(Access::ScdmaTrellis, fec_t, es_n0_db), frames)?;
    }
    for (fec_t, rate_hz) in [(0, 1e3), (1, 10e3), (2, 10e3), (4, 10e3), (4, 30e3), (6, 30e3), (8, 30e3)] {
        let mut scenario = channel(Access::Atdma, fec_t, QUIET_ES_N0_DB);
        scenario.impairments.impulses = Some(Impulses { rate_hz, length_s: IMPULSE_S, jitter: 1.0, level_db: 0.0 });
        print_counts(&format!("T = {fec_t}, {rate_hz} impulses a second"), &scenario, frames)?;
    }
    Ok(())
}
