//! The receiver's measurement of impulse noise, beside what was simulated.

use std::io::{Write, stdout};

use anyhow::{Context, Result};
use headwater::port::PortOptions;
use headwater::simulate::source_info;
use headwater_engine::{ImpulseNoise, Port};
use headwater_sim::{Access, Capture, Impulses, Scenario};
use headwater_standards::docsis::Modulation;

use crate::measure::{packet_scenario, single_thread_backend};

const ES_N0_DB: f64 = 33.0;
const RATE_HZ: f64 = 1e3;

fn measure(scenario: &Scenario) -> Result<ImpulseNoise> {
    let capture = Capture::new(scenario, 1)?;
    let config = PortOptions::for_recording().config(&source_info("", scenario));
    let mut port = Port::new(config, single_thread_backend(config.feed_spec()?))?;
    for frame in &capture.plan {
        port.handle_frame(frame)?;
    }
    port.handle_samples(0, &capture.samples)?;
    port.finish()?;
    port.channels()[0].impulses.context("no burst was searched")
}

pub fn run() -> Result<()> {
    writeln!(stdout(), "{RATE_HZ} impulses a second on packets of 1518 bytes at {ES_N0_DB} dB, as they are measured.")?;
    for modulation in [Modulation::Qpsk, Modulation::Qam64] {
        for length_us in [1.0, 5.0, 20.0] {
            for level_db in [-20.0, -10.0, 0.0, 10.0] {
                let mut scenario = packet_scenario(Access::Atdma, modulation, 1518, ES_N0_DB);
                scenario.impairments.impulses =
                    Some(Impulses { rate_hz: RATE_HZ, length_s: length_us * 1e-6, jitter: 0.5, level_db });
                let measured = measure(&scenario)?;
                write!(
                    stdout(),
                    "{modulation:?}, {length_us:>2} µs at {level_db:>+3} dBc: {:>4.0} a second",
                    measured.rate_hz
                )?;
                if let (Some(length_s), Some(power_dbfs)) = (measured.mean_length_s, measured.power_dbfs) {
                    write!(
                        stdout(),
                        ", {:>4.1} µs at {:>+5.1} dBc",
                        length_s * 1e6,
                        f64::from(power_dbfs) - scenario.level_dbfs
                    )?;
                }
                writeln!(stdout())?;
            }
        }
    }
    Ok(())
}
