//! The table of channels that `decode` and `demo` print.

use std::io::{self, Write};

use headwater_proto::v1::{BackendKind, BackendStatus, ChannelStatus, ImpulseNoise, LineStatus};

const HEADINGS: [&str; 14] = [
    "channel",
    "MHz",
    "Msym/s",
    "ok",
    "no_energy",
    "no_preamble",
    "collision",
    "fec_failed",
    "check_failed",
    "no_samples",
    "frames",
    "bytes",
    "corrected",
    "MER dB",
];

/// The columns from `ok` to `corrected`.
fn counts(channel: &ChannelStatus) -> [u64; 10] {
    let bursts = channel.bursts.unwrap_or_default();
    [
        bursts.ok,
        bursts.no_energy,
        bursts.no_preamble,
        bursts.collision,
        bursts.fec_failed,
        bursts.check_failed,
        bursts.no_samples,
        channel.frames,
        channel.frame_bytes,
        channel.codewords.unwrap_or_default().corrected,
    ]
}

/// `labels` are the first three columns: the channel's ID, frequency and symbol rate.
fn row(labels: [String; 3], counts: [u64; 10], mer_db: Option<f32>) -> Vec<String> {
    let mer_db = mer_db.map(|mer_db| format!("{mer_db:.1}")).unwrap_or_default();
    labels.into_iter().chain(counts.map(|count| count.to_string())).chain([mer_db]).collect()
}

/// Writes a row for each channel, their totals, the state of each RADSL line, and any impulse noise.
pub fn write_table(output: &mut dyn Write, channels: &[ChannelStatus]) -> io::Result<()> {
    let mut rows = vec![HEADINGS.map(str::to_owned).to_vec()];
    for channel in channels {
        let frequency_mhz = channel.frequency_hz / 1e6;
        let symbol_rate_mhz = channel.symbol_rate_hz / 1e6;
        let labels = [channel.channel_id.to_string(), format!("{frequency_mhz:.3}"), format!("{symbol_rate_mhz:.3}")];
        rows.push(row(labels, counts(channel), channel.mean_mer_db));
    }
    if channels.len() > 1 {
        let totals = std::array::from_fn(|column| channels.iter().map(|channel| counts(channel)[column]).sum());
        rows.push(row(["all", "", ""].map(str::to_owned), totals, None));
    }
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..HEADINGS.len()).map(width));
    for row in &rows {
        let cells = Vec::from_iter(row.iter().zip(&widths).map(|(cell, &width)| format!("{cell:>width$}")));
        writeln!(output, "{}", cells.join("  ").trim_end())?;
    }
    for channel in channels {
        if let Some(line) = &channel.line {
            writeln!(output, "line {}: {}", channel.channel_id, describe_line(line))?;
        }
        if let Some(impulses) = channel.impulses.filter(|impulses| impulses.count > 0) {
            writeln!(output, "channel {}: {}", channel.channel_id, describe_impulses(impulses))?;
        }
    }
    Ok(())
}

fn describe_impulses(impulses: ImpulseNoise) -> String {
    let mut text = format!("{:.0} impulses a second", impulses.rate_hz);
    if let (Some(length_us), Some(power_dbfs)) = (impulses.length_us, impulses.power_dbfs) {
        text += &format!(", of {length_us:.1} µs at {power_dbfs:.1} dBFS");
    }
    if let Some(power_dbmv) = impulses.power_dbmv {
        text += &format!(" or {power_dbmv:.1} dBmV");
    }
    format!("{text} ({} in the {:.1} ms that were searched)", impulses.count, impulses.observed_s * 1e3)
}

fn describe_line(line: &LineStatus) -> String {
    let to_kbps = |bit_rate: u32| f64::from(bit_rate) / 1e3;
    let state = format!("{:?}", line.state()).to_lowercase();
    let rate_kbps = to_kbps(line.bit_rate);
    let quality = match (line.snr_db, line.margin) {
        (Some(snr_db), Some(margin)) => {
            let margin_db = margin.snr_margin_db;
            let best_kbps = to_kbps(margin.best_bit_rate);
            format!("SNR {snr_db:.1} dB, margin {margin_db:.1} dB, best rate {best_kbps:.1} kbit/s; ")
        }
        _ => String::new(),
    };
    format!("{state} at {rate_kbps:.1} kbit/s; {quality}trainings {}, losses {}", line.trainings, line.losses)
}

pub fn describe_backend(backend: &BackendStatus) -> String {
    let kind = match backend.kind() {
        BackendKind::Gpu => "the GPU",
        BackendKind::SoftwareGpu => "a software GPU",
        BackendKind::Cpu | BackendKind::Unspecified => "the CPU",
    };
    format!("{kind} ({})", backend.device)
}
