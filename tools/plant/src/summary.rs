//! The summary at the end of a run: the modems' remaining errors against their limits, the traffic, and the requests' delays.

use anyhow::{Result, ensure};
use headwater_standards::docsis::Ucd;

use crate::contention::ContentionStatistics;
use crate::modem::Modem;
use crate::plant::LivePlant;
use crate::transmitter::{ModemTransmitter, target_dbfs};

const TDMA_LIMITS: RangingErrors =
    RangingErrors { timing_symbols: 0.5, power_db: 1.0, frequency_hz: 50.0, mer_loss_db: 2.0 };
const SCDMA_LIMITS: RangingErrors = RangingErrors { timing_symbols: 0.01, ..TDMA_LIMITS };

/// The sizes of the errors that ranging corrects.
#[derive(Clone, Copy, Default)]
struct RangingErrors {
    timing_symbols: f64,
    power_db: f64,
    frequency_hz: f64,
    /// How far the unequalized MER is under that of a flat channel.
    mer_loss_db: f64,
}

impl RangingErrors {
    fn of(transmitter: &ModemTransmitter, ucd: &Ucd, plant: &LivePlant) -> Self {
        let symbol_rate_hz = f64::from(ucd.symbol_rate_hz);
        let arrival = transmitter.true_arrival(symbol_rate_hz);
        let snr = 10f64.powf((arrival.power_dbfs - plant.upstream.noise_dbfs_per_hz) / 10.0) / symbol_rate_hz;
        // A flat channel's MER is the SNR. ISI makes it SNR / (1 + ISI · (1 + SNR)).
        let mer_loss_db = 10.0 * (1.0 + arrival.isi_ratio * (1.0 + snr)).log10();
        Self {
            timing_symbols: arrival.timing_error_symbols.abs(),
            power_db: (arrival.power_dbfs - target_dbfs(plant.level_dbfs, ucd)).abs(),
            frequency_hz: arrival.frequency_error_hz.abs(),
            mer_loss_db: mer_loss_db.abs(),
        }
    }

    /// The larger of each error. Unlike `f64::max`, it keeps a NaN, which then fails its limit.
    fn worst(self, other: Self) -> Self {
        let larger = |a: f64, b: f64| std::cmp::max_by(a, b, f64::total_cmp);
        Self {
            timing_symbols: larger(self.timing_symbols, other.timing_symbols),
            power_db: larger(self.power_db, other.power_db),
            frequency_hz: larger(self.frequency_hz, other.frequency_hz),
            mer_loss_db: larger(self.mer_loss_db, other.mer_loss_db),
        }
    }

    fn is_within(self, limits: Self) -> bool {
        self.timing_symbols <= limits.timing_symbols
            && self.power_db <= limits.power_db
            && self.frequency_hz <= limits.frequency_hz
            && self.mer_loss_db <= limits.mer_loss_db
    }

    fn print_row(self, name: &str) {
        let Self { timing_symbols, power_db, frequency_hz, mer_loss_db } = self;
        println!("  {name:8}{timing_symbols:18.4}{power_db:12.2}{frequency_hz:16.1}{mer_loss_db:15.2}");
    }
}

/// Prints each channel's worst errors and the counts of packets, and fails if an error is past its limit.
pub fn print_and_check(plant: &LivePlant) -> Result<()> {
    let mut is_within_limits = true;
    for channel in plant.channels.values() {
        is_within_limits &= print_channel(plant, channel.profile.ucd());
    }
    print_traffic(plant);
    print_upload(plant);
    print_contention(plant);
    ensure!(is_within_limits, "a modem is ranged outside the limits");
    Ok(())
}

/// Prints a channel's worst errors before and after ranging. Returns whether those after are within the limits.
fn print_channel(plant: &LivePlant, ucd: &Ucd) -> bool {
    let mut modem_count = 0;
    let mut unranged = RangingErrors::default();
    let mut ranged = RangingErrors::default();
    for modem in &plant.modems {
        let Some(link) = modem.links.get(&ucd.channel_id) else { continue };
        modem_count += 1;
        unranged = unranged.worst(RangingErrors::of(&modem.unranged_transmitter(ucd, plant.level_dbfs), ucd, plant));
        ranged = ranged.worst(RangingErrors::of(&link.transmitter, ucd, plant));
    }
    let access = if ucd.scdma.is_some() { "S-CDMA" } else { "TDMA" };
    let limits = if ucd.scdma.is_some() { SCDMA_LIMITS } else { TDMA_LIMITS };
    println!("channel {}, {access}, the worst of {modem_count} modems:", ucd.channel_id);
    println!("  {:8}{:>18}{:>12}{:>16}{:>15}", "", "timing (symbols)", "power (dB)", "frequency (Hz)", "MER loss (dB)");
    unranged.print_row("cold");
    ranged.print_row("ranged");
    limits.print_row("limit");
    ranged.is_within(limits)
}

fn print_traffic(plant: &LivePlant) {
    let total = |count: fn(&Modem) -> usize| plant.modems.iter().map(count).sum::<usize>();
    println!(
        "{} packets sent: {} arrived once and in order, {} were on their way when a controller or a receiver died",
        total(|modem| modem.queue.counts.packets_sent),
        total(|modem| modem.queue.counts.packets_delivered),
        total(|modem| modem.queue.counts.packets_abandoned),
    );
    println!(
        "{} fragments, {} piggybacked requests, {} requests and {} initial ranging bursts retried",
        total(|modem| modem.queue.counts.fragments),
        total(|modem| modem.queue.counts.piggybacked_requests),
        total(|modem| modem.request_retries),
        total(|modem| modem.ranging_retries),
    );
}

/// Compares the bonded modem's rate with the capacity of the fastest channel.
fn print_upload(plant: &LivePlant) {
    /// The upload's first requests have been granted by then.
    const SETTLING_S: f64 = 0.05;

    let (Some(upload_s), Some(flow)) = (&plant.upload_s, &plant.modems[0].flow) else { return };
    let measured_s = upload_s.start + SETTLING_S..upload_s.end;
    let bytes: usize =
        flow.sent_bytes.iter().filter(|(time_s, _)| measured_s.contains(time_s)).map(|(_, bytes)| bytes).sum();
    println!(
        "one bonded modem carried {:.2} Mbit/s of packets, where no one channel could carry {:.2} Mbit/s",
        8.0 * bytes as f64 / (measured_s.end - measured_s.start) / 1e6,
        plant.channels.values().map(|channel| capacity_bps(channel.profile.ucd())).fold(0.0, f64::max) / 1e6,
    );
}

/// The rate of a channel's best burst profile, with no overhead but its parity bytes.
fn capacity_bps(ucd: &Ucd) -> f64 {
    let bits_per_symbol = ucd.bursts.iter().map(|burst| {
        let code_rate = f64::from(burst.fec_k) / (f64::from(burst.fec_k) + 2.0 * f64::from(burst.fec_t));
        burst.modulation.bits() as f64 * code_rate
    });
    bits_per_symbol.fold(0.0, f64::max) * f64::from(ucd.symbol_rate_hz)
}

fn print_contention(plant: &LivePlant) {
    let requests = plant.modems.iter().flat_map(|modem| &modem.granted_requests);
    let from_s = plant.measured_from_s;
    let Some(statistics) = ContentionStatistics::measure(requests, from_s) else {
        println!("from {from_s:.3} s on, no modem contended for a grant");
        return;
    };
    println!("from {from_s:.3} s on, {} contention requests took {} retries", statistics.requests, statistics.retries);
    println!(
        "  delay until the grant: {:.2} ms on average, {:.2} ms at the 99th percentile",
        1e3 * statistics.mean_delay_s,
        1e3 * statistics.percentile_99_delay_s,
    );
    let [neither, one, both] = statistics.pairs_by_grants;
    println!("  collisions of two: {both} with both granted, {one} with one, {neither} with neither");
    println!("  collisions of three or more: {}", statistics.larger_collisions);
}

/// Says why the modems are not done.
pub fn describe_unfinished(plant: &LivePlant) -> String {
    let offline = plant.modems.iter().filter(|modem| !modem.is_online()).count();
    let undelivered = plant.modems.iter().filter(|modem| !modem.queue.is_drained()).count();
    let lacks_flow = plant.modems.iter().any(|modem| modem.can_bond && !modem.is_online());
    let hint = if lacks_flow { "; a bonded modem has no flow, so does the controller have --bonding?" } else { "" };
    format!("{offline} modems are not online, and {undelivered} have packets that have not arrived{hint}")
}
