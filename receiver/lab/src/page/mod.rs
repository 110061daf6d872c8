//! One self-contained HTML page about a recording.

mod summary;

use std::collections::BTreeMap;
use std::fmt::Write;

use headwater_engine::docsis::Sid;
use headwater_engine::{ChannelCounters, ChannelStatus, ReportBatch, Status};

use self::summary::ReportSummary;
use crate::chart::escape_markup;
use crate::excerpt::RecordingExcerpt;
use crate::spectrum::ChannelMarker;

/// Modems beyond this number count only towards their channels.
const MAX_MODEMS: usize = 500;

const STYLE: &str = "body{font:14px/1.4 sans-serif;color:#222;background:#fff;max-width:1120px;margin:1em auto;padding:0 1em}\
    h1{overflow-wrap:anywhere}h2{margin-top:1.6em;border-bottom:1px solid #ccc}svg{max-width:100%}\
    div{display:flex;flex-wrap:wrap;align-items:center;gap:6px;overflow-x:auto;margin:.6em 0}div p{color:#666}\
    table{border-collapse:collapse}td,th{padding:2px 9px;text-align:right;border-bottom:1px solid #e2e2e2}\
    summary{cursor:pointer;font-weight:bold}";

/// Gathers a recording's reports, and shows them by channel and by modem.
pub struct Page {
    /// The samples whose spectrum is shown.
    pub excerpt: RecordingExcerpt,
    channels: BTreeMap<u8, ReportSummary>,
    /// The key is a modem's channel ID and its SID.
    modems: BTreeMap<(u8, u16), ReportSummary>,
}

impl Page {
    pub fn new(excerpt: RecordingExcerpt) -> Self {
        Self { excerpt, channels: BTreeMap::new(), modems: BTreeMap::new() }
    }

    pub fn add(&mut self, batch: &ReportBatch) {
        for report in &batch.reports {
            let time_s = report.sample as f64 / self.excerpt.sample_rate_hz;
            self.channels.entry(report.channel_id).or_default().add(report, batch, time_s);
            let modem = (report.channel_id, report.sid);
            let is_within_limit = self.modems.len() < MAX_MODEMS || self.modems.contains_key(&modem);
            if is_within_limit && Sid::masked(report.sid).is_unicast() {
                self.modems.entry(modem).or_default().add(report, batch, time_s);
            }
        }
    }

    pub fn html(&self, title: &str, channels: &[ChannelStatus]) -> String {
        let title = escape_markup(title);
        let mut html = format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width\"><title>{title}</title><style>{STYLE}</style>\n\
             <h1>{title}</h1>\n"
        );
        self.write_spectrum(&mut html, channels);
        let rows =
            self.channels.iter().map(|(id, summary)| (format!("<a href=\"#c{id}\">{id}</a>"), &summary.counters));
        html += &counters_table("channel", rows);
        for channel in channels {
            self.write_channel(&mut html, channel);
        }
        if self.modems.len() == MAX_MODEMS {
            let _ = writeln!(html, "<p>Only the first {MAX_MODEMS} SIDs are shown on their own.</p>");
        }
        html + "</html>\n"
    }

    fn write_spectrum(&self, html: &mut String, channels: &[ChannelStatus]) {
        let Some(spectrum) = self.excerpt.mean_spectrum() else { return };
        *html += &spectrum.to_svg(channels.iter().map(|channel| ChannelMarker {
            frequency_hz: channel.frequency_hz.into(),
            symbol_rate_hz: channel.symbol_rate_hz,
            label: channel.channel_id.to_string(),
        }));
        let _ = writeln!(html, "<p>The spectrum is that of the first {:.1} ms.</p>", self.excerpt.duration_s() * 1e3);
    }

    fn write_channel(&self, html: &mut String, channel: &ChannelStatus) {
        let id = channel.channel_id;
        let symbol_rate_hz = f64::from(channel.symbol_rate_hz);
        let frequency_mhz = f64::from(channel.frequency_hz) / 1e6;
        let symbol_rate_mhz = symbol_rate_hz / 1e6;
        let _ = writeln!(html, "<h2 id=\"c{id}\">Channel {id}: {frequency_mhz:.3} MHz, {symbol_rate_mhz} Msym/s</h2>");
        let charts = self.channels.get(&id).map(|summary| summary.charts(symbol_rate_hz));
        let _ = writeln!(html, "<div>{}</div>", charts.as_deref().unwrap_or("<p>Nothing was reported.</p>"));

        let modems = Vec::from_iter(self.modems.range((id, 0)..=(id, u16::MAX)));
        if !modems.is_empty() {
            let rows = modems.iter().map(|((_, sid), summary)| (sid.to_string(), &summary.counters));
            *html += &counters_table("SID", rows);
        }
        for ((_, sid), summary) in modems {
            let charts = summary.charts(symbol_rate_hz);
            let _ = writeln!(html, "<details><summary>SID {sid}</summary><div>{charts}</div></details>");
        }
    }
}

/// Each row is the HTML of its name, and its counters.
fn counters_table<'a>(heading: &str, rows: impl Iterator<Item = (String, &'a ChannelCounters)>) -> String {
    let headings = Status::ALL.map(Status::name).into_iter().chain(["frames", "bytes", "corrected", "MER dB"]);
    let mut html = format!("<div><table><tr><th>{heading}<th>{}\n", Vec::from_iter(headings).join("<th>"));
    for (name, counters) in rows {
        let totals = [counters.frames, counters.frame_bytes, counters.corrected_codewords];
        let cells = String::from_iter(counters.by_status.iter().chain(&totals).map(|count| format!("<td>{count}")));
        let mer_db = counters.mean_mer_db().map(|mer_db| format!("{mer_db:.1}")).unwrap_or_default();
        let _ = writeln!(html, "<tr><th>{name}{cells}<td>{mer_db}");
    }
    html + "</table></div>\n"
}
