//! The error rates of F.1499, DVB-RCC and RADSL, each beside an ideal receiver's.

use std::collections::HashMap;

use anyhow::Result;
use headwater::bench::Workload;
use headwater::port::RECORDING_BATCH_S;
use headwater_sim::{Line, Scenario, Simulation, theory};
use headwater_standards::radsl::Constellation;

use crate::loss::loss;
use crate::one_thread;

/// A packet of 1518 bytes and its header.
const F1499_FRAME_BITS: f64 = 8.0 * 1524.0;
const RADSL_LINES: usize = 16;
const CELL_HEADER_BYTES: usize = 5;

/// Without a code, the share of frames lost tells the bit error rate. The last level is the limit of 4.2.9.3.
fn f1499() -> Result<()> {
    for (name, bits, ideal_db) in [("f1499-qpsk-sensitivity", 2, 13.54), ("f1499-16qam-sensitivity", 4, 20.42)] {
        for es_n0_db in [-1.0, 0.0, 0.5, 1.5].map(|step_db| ideal_db + step_db) {
            let lost = loss(&Scenario { es_n0_db, ..Scenario::named(name)? }, 8000)?;
            let (rate, ideal) = (-(-lost).ln_1p() / F1499_FRAME_BITS, theory::qam_bit_error_rate(bits, es_n0_db));
            println!("F.1499, {bits} bits a symbol, {es_n0_db:.2} dB: {rate:.1e} of the bits, in theory {ideal:.1e}");
        }
    }
    Ok(())
}

fn dvb_rcc() -> Result<()> {
    for es_n0_db in [9.6, 10.6, 11.6] {
        let lost = loss(&Scenario { es_n0_db, ..Scenario::named("dvb-rcc-sensitivity")? }, 100_000)?;
        let ideal = theory::dvb_rcc_cell_loss(es_n0_db);
        println!("DVB-RCC, {es_n0_db:.1} dB: {lost:.1e} of the cells, in theory {ideal:.1e}");
    }
    Ok(())
}

/// Wrong payload bits in the cells that arrive, on loops that leave an ideal receiver so little margin.
fn radsl(constellation: Constellation, margin_db: f64) -> Result<()> {
    let scenario = Scenario::of_lines(vec![Line { margin_db, ..Line::new(136_000, constellation) }; RADSL_LINES], 2.0);
    let workload = Workload::new(&scenario, 1, RECORDING_BATCH_S)?;
    let cells = workload.capture.expected.iter().map(|cell| ((cell.channel_id, cell.minislot), &cell.frames[0].0));
    let sent: HashMap<_, _> = cells.collect();
    let (mut arrived, mut bits, mut wrong_bits) = (0, 0, 0);
    workload.receive(&one_thread, |batch| {
        for report in &batch.reports {
            for (cell, sent) in batch.frames(report).zip(sent.get(&(report.channel_id, report.minislot))) {
                let payload = cell.data.iter().zip(*sent).skip(CELL_HEADER_BYTES);
                (arrived, bits) = (arrived + 1, bits + 8 * payload.len());
                wrong_bits += payload.map(|(got, want)| (got ^ want).count_ones()).sum::<u32>();
            }
        }
    })?;
    let truths = Simulation::new(&scenario, 1)?.lines();
    let ideal = truths.iter().map(|truth| theory::radsl_bit_error_rate(constellation, truth.snr_db)).sum::<f64>();
    println!(
        "RADSL, {constellation}, margin {margin_db:.0} dB: {:.1e} of the bits, in theory {:.1e}; {arrived} of {} cells",
        f64::from(wrong_bits) / bits as f64,
        ideal / RADSL_LINES as f64,
        sent.len()
    );
    Ok(())
}

pub fn run() -> Result<()> {
    f1499()?;
    dvb_rcc()?;
    for constellation in [Constellation::Cap16, Constellation::Cap256, Constellation::Cap256Uncoded] {
        [-1.0, 0.0, 1.0].into_iter().try_for_each(|margin_db| radsl(constellation, margin_db))?;
    }
    Ok(())
}
