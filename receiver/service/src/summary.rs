//! The table of channels that `decode` and `demo` print.

use std::io::{self, Write};

use headwater_proto::v1::{BackendKind, BackendStatus, ChannelStatus, LineStatus};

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

fn row(start: [String; 3], counts: [u64; 10], mer_db: Option<f32>) -> Vec<String> {
    let mer_db = mer_db.map(|mer_db| format!("{mer_db:.1}")).unwrap_or_default();
    start.into_iter().chain(counts.map(|count| count.to_string())).chain([mer_db]).collect()
}

pub fn write_table(output: &mut dyn Write, channels: &[ChannelStatus]) -> io::Result<()> {
    let mut rows = vec![HEADINGS.map(str::to_owned).to_vec()];
    for channel in channels {
        let (mhz, msym) = (channel.frequency_hz / 1e6, channel.symbol_rate_hz / 1e6);
        let start = [channel.channel_id.to_string(), format!("{mhz:.3}"), format!("{msym:.3}")];
        rows.push(row(start, counts(channel), channel.mean_mer_db));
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
    let mut lines = channels.iter().filter_map(|channel| Some((channel.channel_id, channel.line.as_ref()?)));
    lines.try_for_each(|(id, line)| writeln!(output, "line {id}: {}", describe_line(line)))
}

fn describe_line(line: &LineStatus) -> String {
    let (state, kilobits) = (format!("{:?}", line.state()).to_lowercase(), |rate: u32| f64::from(rate) / 1e3);
    let quality = line.snr_db.zip(line.margin).map(|(snr_db, margin)| {
        let (margin_db, best) = (margin.snr_margin_db, kilobits(margin.best_bit_rate));
        format!("SNR {snr_db:.1} dB, margin {margin_db:.1} dB, best rate {best:.1} kbit/s; ")
    });
    let (rate, quality) = (kilobits(line.bit_rate), quality.unwrap_or_default());
    format!("{state} at {rate:.1} kbit/s; {quality}trainings {}, losses {}", line.trainings, line.losses)
}

pub fn describe(backend: &BackendStatus) -> String {
    let kind = match backend.kind() {
        BackendKind::Gpu => "the GPU",
        BackendKind::SoftwareGpu => "a software GPU",
        BackendKind::Cpu | BackendKind::Unspecified => "the CPU",
    };
    format!("{kind} ({})", backend.device)
}
