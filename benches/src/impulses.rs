//! Packet loss under impulse noise of rising length. S-CDMA spreads each impulse over a whole frame.

use std::io::{Write, stdout};

use anyhow::Result;
use headwater_sim::{Access, Impulses};
use headwater_standards::docsis::Modulation;

use crate::measure::{frame_loss, packet_scenario};

const ES_N0_DB: f64 = 33.0;

fn loss_percent(access: Access, packet_bytes: usize, impulse_us: f64, packets: usize) -> Result<f64> {
    let mut scenario = packet_scenario(access, Modulation::Qam64, packet_bytes, ES_N0_DB);
    scenario.impairments.impulses =
        Some(Impulses { rate_hz: 1e3, length_s: impulse_us * 1e-6, jitter: 0.1, level_db: 0.0 });
    Ok(100.0 * frame_loss(&scenario, packets)?)
}

pub fn run(packets: usize) -> Result<()> {
    writeln!(
        stdout(),
        "Loss of 64QAM packets at {ES_N0_DB} dB, under 1000 impulses a second as strong as the signal."
    )?;
    for packet_bytes in [64, 1518] {
        for impulse_us in [2.0, 5.0, 10.0, 20.0] {
            let atdma = loss_percent(Access::Atdma, packet_bytes, impulse_us, packets)?;
            let scdma = loss_percent(Access::Scdma, packet_bytes, impulse_us, packets)?;
            let trellis = loss_percent(Access::ScdmaTrellis, packet_bytes, impulse_us, packets)?;
            writeln!(
                stdout(),
                "{packet_bytes:>4} bytes, {impulse_us:>2} µs: \
                 A-TDMA {atdma:.2}%, S-CDMA {scdma:.2}%, with trellis {trellis:.2}%"
            )?;
        }
    }
    Ok(())
}
