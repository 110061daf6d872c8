//! One self-contained HTML page about a recording.

mod record;

use std::collections::BTreeMap;
use std::fmt::Write;

use headwater_engine::docsis::Sid;
use headwater_engine::{ChannelCounters, ChannelStatus, ReportBatch, Status};

use self::record::Record;
use crate::Excerpt;
use crate::chart::escaped;

/// Any more count only towards their channels.
const MAX_MODEMS: usize = 500;

const STYLE: &str = "body{font:14px/1.4 sans-serif;color:#222;background:#fff;max-width:1120px;margin:1em auto;padding:0 1em}\
    h1{overflow-wrap:anywhere}h2{margin-top:1.6em;border-bottom:1px solid #ccc}svg{max-width:100%}\
    div{display:flex;flex-wrap:wrap;align-items:center;gap:6px;overflow-x:auto;margin:.6em 0}div p{color:#666}\
    table{border-collapse:collapse}td,th{padding:2px 9px;text-align:right;border-bottom:1px solid #e2e2e2}\
    summary{cursor:pointer;font-weight:bold}";

pub struct Page {
    /// For the spectrum.
    pub excerpt: Excerpt,
    channels: BTreeMap<u8, Record>,
    /// By channel and SID.
    modems: BTreeMap<(u8, u16), Record>,
}

impl Page {
    pub fn new(excerpt: Excerpt) -> Self {
        Self { excerpt, channels: BTreeMap::new(), modems: BTreeMap::new() }
    }

    pub fn add(&mut self, batch: &ReportBatch) {
        for report in &batch.reports {
            let (time_s, modem) = (report.sample as f64 / self.excerpt.sample_rate_hz, (report.channel_id, report.sid));
            self.channels.entry(report.channel_id).or_default().add(report, batch, time_s);
            let has_room = self.modems.len() < MAX_MODEMS || self.modems.contains_key(&modem);
            if has_room && Sid::masked(report.sid).is_unicast() {
                self.modems.entry(modem).or_default().add(report, batch, time_s);
            }
        }
    }

    pub fn html(&self, title: &str, channels: &[ChannelStatus]) -> String {
        let title = escaped(title);
        let mut html = format!(
            "<!doctype html>\n<html lang=\"en\"><meta charset=\"utf-8\">\
             <meta name=\"viewport\" content=\"width=device-width\"><title>{title}</title><style>{STYLE}</style>\n\
             <h1>{title}</h1>\n"
        );
        if let Some(spectrum) = self.excerpt.spectrum() {
            let band =
                |it: &ChannelStatus| (it.frequency_hz.into(), it.symbol_rate_hz.into(), it.channel_id.to_string());
            html += &spectrum.picture(channels.iter().map(band));
            let _ =
                writeln!(html, "<p>The spectrum is that of the first {:.1} ms.</p>", self.excerpt.duration_s() * 1e3);
        }
        let rows = self.channels.iter().map(|(id, record)| (format!("<a href=\"#c{id}\">{id}</a>"), &record.counters));
        html += &table("channel", rows);
        channels.iter().for_each(|channel| self.write_channel(&mut html, channel));
        if self.modems.len() == MAX_MODEMS {
            let _ = writeln!(html, "<p>Only the first {MAX_MODEMS} SIDs are shown on their own.</p>");
        }
        html + "</html>\n"
    }

    fn write_channel(&self, html: &mut String, channel: &ChannelStatus) {
        let (id, rate_hz) = (channel.channel_id, f64::from(channel.symbol_rate_hz));
        let (mhz, msym) = (f64::from(channel.frequency_hz) / 1e6, rate_hz / 1e6);
        let _ = writeln!(html, "<h2 id=\"c{id}\">Channel {id}: {mhz:.3} MHz, {msym} Msym/s</h2>");
        let charts = self.channels.get(&id).map(|record| record.charts(rate_hz));
        let _ = writeln!(html, "<div>{}</div>", charts.as_deref().unwrap_or("<p>Nothing was reported.</p>"));
        let modems = self.modems.range((id, 0)..=(id, u16::MAX));
        if modems.clone().next().is_some() {
            *html += &table("SID", modems.clone().map(|((_, sid), record)| (sid.to_string(), &record.counters)));
        }
        for ((_, sid), record) in modems {
            let _ =
                writeln!(html, "<details><summary>SID {sid}</summary><div>{}</div></details>", record.charts(rate_hz));
        }
    }
}

fn table<'a>(heading: &str, rows: impl Iterator<Item = (String, &'a ChannelCounters)>) -> String {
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
