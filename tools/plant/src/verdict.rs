//! Holding the modems' final state against the limits.

use anyhow::{Result, ensure};
use headwater_standards::docsis::Ucd;

use crate::modem::Modem;
use crate::plant::Plant;
use crate::radio::{Radio, target_dbfs};

const TDMA_TIMING_SYMBOLS: f64 = 0.5;
const SCDMA_TIMING_CHIPS: f64 = 0.01;
const POWER_DB: f64 = 1.0;
const FREQUENCY_HZ: f64 = 50.0;
const MER_LOSS_DB: f64 = 2.0;

/// A modem's errors of timing, power and frequency, and how far its unequalized MER is under a flat channel's.
fn errors(radio: &Radio, ucd: &Ucd, level_dbfs: f64, noise_dbfs_per_hz: f64) -> [f64; 4] {
    let (rate_hz, target_dbfs) = (f64::from(ucd.symbol_rate_hz), target_dbfs(level_dbfs, ucd));
    let truth = radio.truth(rate_hz);
    let flat_mer = 10f64.powf((truth.power_dbfs - noise_dbfs_per_hz) / 10.0) / rate_hz;
    let loss_db = 10.0 * (1.0 + truth.distortion * (1.0 + flat_mer)).log10();
    [truth.late_symbols, truth.power_dbfs - target_dbfs, truth.frequency_error_hz, loss_db].map(f64::abs)
}

fn worst(errors: impl Iterator<Item = [f64; 4]>) -> [f64; 4] {
    let larger = |a: f64, b: f64| std::cmp::max_by(a, b, f64::total_cmp);
    errors.fold([0.0; 4], |worst, next| std::array::from_fn(|index| larger(worst[index], next[index])))
}

/// Prints each channel's worst errors and the counts of packets, and fails if an error is past its limit.
pub fn give(plant: &Plant, level_dbfs: f64) -> Result<()> {
    let mut within_limits = true;
    for ucd in plant.channels.values().map(|channel| channel.profile.ucd()) {
        let (kind, timing) =
            if ucd.scdma.is_some() { ("S-CDMA", SCDMA_TIMING_CHIPS) } else { ("TDMA", TDMA_TIMING_SYMBOLS) };
        let linked = plant.modems.iter().filter_map(|modem| Some((modem, modem.link.as_ref()?)));
        let modems = linked.filter(|(_, link)| link.channel_id == ucd.channel_id);
        let errors = |radio: &Radio| errors(radio, ucd, level_dbfs, plant.air.noise_dbfs_per_hz);
        let cold = worst(modems.clone().map(|(modem, _)| errors(&modem.cold_radio(ucd, level_dbfs))));
        let ranged = worst(modems.clone().map(|(_, link)| errors(&link.radio)));
        let limits = [timing, POWER_DB, FREQUENCY_HZ, MER_LOSS_DB];
        println!("channel {}, {kind}, the worst of {} modems:", ucd.channel_id, modems.count());
        println!(
            "  {:8}{:>18}{:>12}{:>16}{:>15}",
            "", "timing (symbols)", "power (dB)", "frequency (Hz)", "MER loss (dB)"
        );
        for (name, [timing, power, frequency, loss]) in [("cold", cold), ("ranged", ranged), ("limit", limits)] {
            println!("  {name:8}{timing:18.4}{power:12.2}{frequency:16.1}{loss:15.2}");
        }
        within_limits &= ranged.iter().zip(limits).all(|(&error, limit)| error <= limit);
    }
    let total = |count: fn(&Modem) -> usize| plant.modems.iter().map(count).sum::<usize>();
    println!(
        "{} packets sent: {} arrived once and in order, {} were on their way when a controller died",
        total(|modem| modem.queue.counts.sent),
        total(|modem| modem.queue.counts.delivered),
        total(|modem| modem.queue.counts.orphaned),
    );
    println!(
        "{} fragments, {} piggybacked requests, {} requests and {} initial ranging bursts retried",
        total(|modem| modem.queue.counts.fragments),
        total(|modem| modem.queue.counts.piggybacked),
        total(|modem| modem.request_retries),
        total(|modem| modem.ranging_retries),
    );
    ensure!(within_limits, "a modem is ranged outside the limits");
    Ok(())
}

/// Says why the modems are not done.
pub fn stragglers(plant: &Plant) -> String {
    let offline = plant.modems.iter().filter(|modem| !modem.is_online()).count();
    let undelivered = plant.modems.iter().filter(|modem| !modem.queue.is_drained()).count();
    format!("{offline} modems are not online, and {undelivered} have packets that have not arrived")
}
