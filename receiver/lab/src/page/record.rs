//! What the page keeps of one channel or modem, in bounded memory.

use std::collections::BTreeMap;
use std::f32::consts::TAU;

use headwater_engine::{ChannelCounters, Report, ReportBatch, Status};
use headwater_phy::Complex32;

use crate::chart::{Chart, Point};
use crate::decibels;

const MAX_MER_POINTS: usize = 512;
const MAX_SYMBOLS: usize = 1200;
/// No one burst fills the constellation.
const SYMBOLS_OF_A_BURST: usize = 400;

#[derive(Default)]
pub(super) struct Record {
    pub counters: ChannelCounters,
    /// Milliseconds and decibels, of every 2^`thinning`-th burst.
    mer: Vec<Point>,
    thinning: u32,
    bursts: u64,
    /// By IUC, as each has its own constellation: how many symbols there were, and some of them.
    symbols: BTreeMap<u8, (usize, Vec<Point>)>,
    /// Of the latest ranging burst.
    taps: Vec<Complex32>,
}

impl Record {
    pub fn add(&mut self, report: &Report, batch: &ReportBatch, time_s: f64) {
        self.counters.count(report, batch);
        if report.status == Status::Collision {
            return;
        }
        if let Some(mer_db) = report.mer_db {
            if self.bursts.trailing_zeros() >= self.thinning {
                self.mer.push((time_s * 1e3, mer_db.into()));
            }
            self.bursts += 1;
            if self.mer.len() == MAX_MER_POINTS {
                self.mer = self.mer.iter().copied().step_by(2).collect();
                self.thinning += 1;
            }
        }
        let symbols = batch.symbols(report);
        if !symbols.is_empty() {
            let (count, kept) = self.symbols.entry(report.iuc).or_default();
            *count += symbols.len();
            let more = symbols.iter().filter(|symbol| symbol.is_finite());
            let more = more.take(SYMBOLS_OF_A_BURST.min(MAX_SYMBOLS - kept.len()));
            kept.extend(more.map(|symbol| (symbol.re.into(), symbol.im.into())));
        }
        if let Some(ranging) = &report.ranging {
            self.taps.clone_from(&ranging.taps);
        }
    }

    /// Each chart, or a note of why there is none.
    pub fn charts(&self, symbol_rate_hz: f64) -> String {
        let mer = (!self.mer.is_empty()).then(|| {
            Chart::around(&self.mer, [440.0, 240.0], 10.0, ["ms", "dB"]).dots(&self.mer, 4.0).finish("MER over time")
        });
        let constellation = self.symbols.iter().max_by_key(|(_, (count, _))| count).map(|(iuc, (_, points))| {
            let chart = Chart::new([(-1.5, 1.5); 2], [246.0, 240.0], ["I", "Q"]);
            // Only DOCSIS has IUCs.
            let title = if *iuc == 0 { "Constellation".to_owned() } else { format!("Constellation of IUC {iuc}") };
            chart.dots(points, 1.8).finish(&title)
        });
        let response = (!self.taps.is_empty()).then(|| {
            let points = self.response(symbol_rate_hz);
            let chart = Chart::around(&points, [400.0, 240.0], 4.0, ["MHz from the centre", "dB"]);
            chart.line(&points).finish("Equalizer's response, at the last ranging burst")
        });
        let charts = [(mer, "No burst was found."), (constellation, ""), (response, "No ranging burst was received.")];
        charts.map(|(chart, note)| chart.unwrap_or_else(|| format!("<p>{note}</p>"))).concat()
    }

    fn response(&self, symbol_rate_hz: f64) -> Vec<Point> {
        let point = |turns: f32| {
            let terms = self.taps.iter().zip(0u8..).map(|(tap, n)| tap * Complex32::cis(-TAU * turns * f32::from(n)));
            (f64::from(turns) * symbol_rate_hz / 1e6, decibels(terms.sum::<Complex32>().norm_sqr().into()))
        };
        (-64i8..=64).map(|step| point(f32::from(step) / 128.0)).collect()
    }
}
