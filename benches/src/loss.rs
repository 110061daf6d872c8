//! The share of 1518-byte packets under RS(240,220) that is lost, against Es/N0.

use std::path::Path;

use anyhow::{Result, ensure};
use headwater::bench::Workload;
use headwater::port::LIVE_BATCH_S;
use headwater_sim::{Access, Impulses, Scenario, theory};
use headwater_standards::docsis::Modulation;
use plotters::prelude::IntoLogRange;

use crate::one_thread;
use crate::plot::{Chart, Curve};

/// Signal for each seed, which draws new modems and echoes.
const SEED_S: f64 = 0.1;

struct Sweep {
    name: String,
    scenario: Scenario,
    first_db: f64,
    step_db: f64,
}

fn channel(access: Access, modulation: Modulation, packet_bytes: usize, es_n0_db: f64) -> Scenario {
    Scenario { duration_s: SEED_S, ..Scenario::comparison(access, modulation, packet_bytes, es_n0_db) }
}

fn sweeps() -> Result<Vec<Sweep>> {
    let white = [
        ("QPSK", Access::Atdma, Modulation::Qpsk, 8.0),
        ("16QAM", Access::Atdma, Modulation::Qam16, 14.6),
        ("64QAM", Access::Atdma, Modulation::Qam64, 20.6),
        ("64QAM, S-CDMA", Access::Scdma, Modulation::Qam64, 20.6),
        ("128QAM, S-CDMA with trellis", Access::ScdmaTrellis, Modulation::Qam128, 19.8),
    ];
    let mut sweeps = Vec::from(white.map(|(name, access, modulation, first_db)| Sweep {
        name: name.to_owned(),
        scenario: channel(access, modulation, 1518, 0.0),
        first_db,
        step_db: 0.2,
    }));
    for name in ["echoes", "ingress", "impulses"] {
        let impairments = Scenario::named(&format!("plant-{name}"))?.impairments;
        let scenario = Scenario { impairments, ..channel(Access::Atdma, Modulation::Qam64, 1518, 0.0) };
        sweeps.push(Sweep { name: format!("64QAM, {name}"), scenario, first_db: 21.0, step_db: 0.75 });
    }
    Ok(sweeps)
}

pub fn loss(scenario: &Scenario, packets: usize) -> Result<f64> {
    let (mut sent, mut lost) = (0, 0);
    // A hundred losses tell the share well enough.
    for seed in 1.. {
        let score = Workload::new(scenario, seed, LIVE_BATCH_S)?.check(&one_thread)?.score;
        ensure!(!score.faults.iter().any(|fault| fault.contains("not sent")), "a frame was invented: {score}");
        (sent, lost) = (sent + score.frames_sent, lost + score.frames_sent - score.frames_received);
        if sent >= packets || lost >= 100 {
            break;
        }
    }
    Ok(lost as f64 / sent as f64)
}

/// Where the loss first falls to 1%, between its two points on a logarithmic scale.
fn threshold_db(points: &[(f64, f64)], least: f64) -> Option<f64> {
    let pair = points.windows(2).find(|pair| pair[0].1 > 0.01 && pair[1].1 <= 0.01)?;
    Some(pair[0].0 + (pair[1].0 - pair[0].0) * (pair[0].1 / 0.01).ln() / (pair[0].1 / pair[1].1.max(least)).ln())
}

pub fn run(words: &[String], packets: usize, plot: Option<&Path>) -> Result<()> {
    let (mut curves, least) = (Vec::new(), 1.0 / packets as f64);
    for bits in [2, 4, 6] {
        let points =
            (700..2400).step_by(5).map(|at| f64::from(at) / 100.0).map(|db| (db, theory::docsis_packet_loss(bits, db)));
        let points: Vec<_> = points.filter(|(_, loss)| (least..0.95).contains(loss)).collect();
        println!("theory, {bits} bits a symbol: 1% at {:.2} dB", threshold_db(&points, least).unwrap_or(f64::NAN));
        curves.push(Curve { name: "ideal hard decisions".to_owned(), points, is_theory: true });
    }
    let wanted = |sweep: &Sweep| words.is_empty() || words.iter().any(|word| sweep.name.contains(word));
    for Sweep { name, scenario, first_db, step_db } in sweeps()?.into_iter().filter(wanted) {
        let mut points: Vec<(f64, f64)> = Vec::new();
        while points.len() < 16 && points.last().is_none_or(|&(_, loss)| loss > 3.0 * least) {
            let es_n0_db = first_db + step_db * points.len() as f64;
            points.push((es_n0_db, loss(&Scenario { es_n0_db, ..scenario.clone() }, packets)?));
        }
        let listed: Vec<_> = points.iter().map(|(db, loss)| format!("{db:.1}: {:.2}%", 100.0 * loss)).collect();
        println!("{name}: 1% at {:.2} dB ({})", threshold_db(&points, least).unwrap_or(f64::NAN), listed.join(", "));
        points.retain(|&(_, loss)| loss >= least);
        curves.push(Curve { name, points, is_theory: false });
    }
    let chart = Chart { x: ("Es/N0, dB", 7.0..35.0), y_label: "share of packets lost", curves };
    plot.map_or(Ok(()), |path| chart.draw(path, (least..1.0).log_scale()))
}

/// Packets under impulses of rising length, which S-CDMA spreads over a whole frame.
pub fn run_impulses(packets: usize) -> Result<()> {
    println!("Loss of 64QAM packets at 33 dB, under 1000 impulses a second as strong as the signal.");
    for (packet_bytes, length_us) in
        [64, 1518].into_iter().flat_map(|bytes| [2.0, 5.0, 10.0, 20.0].map(|us| (bytes, us)))
    {
        let [atdma, scdma, trellis] = [Access::Atdma, Access::Scdma, Access::ScdmaTrellis].map(|access| {
            let mut scenario = channel(access, Modulation::Qam64, packet_bytes, 33.0);
            scenario.impairments.impulses =
                Some(Impulses { rate_hz: 1e3, length_s: length_us * 1e-6, jitter: 0.1, level_db: 0.0 });
            loss(&scenario, packets).map(|loss| 100.0 * loss)
        });
        let (atdma, scdma, trellis) = (atdma?, scdma?, trellis?);
        println!(
            "{packet_bytes:>4} bytes, {length_us:>2} µs: A-TDMA {atdma:.2}%, S-CDMA {scdma:.2}%, with trellis {trellis:.2}%"
        );
    }
    Ok(())
}
