//! Several bursts in one opportunity to one report.

use headwater_phy::{CodewordStatus, Detection, Estimates};
use headwater_standards::docsis::{Iuc, frame};
use headwater_standards::{DecodedBurst, Mac, Report, ReportBatch, Request, Status};

use crate::support::{BROADCAST, NOBODY, map, schedule, ucd};

/// The information bytes of each burst, which are two codewords.
const BURST_BYTES: usize = 64;

/// One of a backend's results for a ranging region.
#[derive(Clone, Copy)]
enum Found {
    Nothing,
    /// A burst that decoded, with its arrival in lengths of a burst.
    Good(f32),
    /// A burst that failed, though its MER is as high as the noise allows.
    Bad(f32),
}

/// Each reported burst's status, and the index of its result if it delivered a request. The report's own comes first.
fn report_on(results: &[Found]) -> Vec<(Status, Option<u16>)> {
    let mut schedule = schedule();
    schedule.add_map(&map(0, &[(BROADCAST, Iuc::INITIAL_MAINTENANCE, 0), (NOBODY, Iuc::NULL, 100)]), 0).unwrap();
    let opportunity = schedule.peek().unwrap();
    let burst_symbols = opportunity.burst.symbols() as f32;

    let mut bytes = Vec::new();
    let mut decoded = Vec::new();
    for (index, result) in (0..).zip(results) {
        let burst_at = |arrival: f32| {
            let timing_error_symbols = arrival * burst_symbols;
            Detection::Burst(Estimates {
                timing_error_symbols,
                power_dbfs: -20.0,
                mer_db: 30.0,
                ..Estimates::default()
            })
        };
        let (detection, codewords) = match *result {
            Found::Nothing => (Detection::Silence, &[][..]),
            Found::Good(arrival) => (burst_at(arrival), &[CodewordStatus::Clean; 2][..]),
            Found::Bad(arrival) => (burst_at(arrival), &[CodewordStatus::Failed; 2][..]),
        };
        let start = bytes.len();
        bytes.extend(frame::request(Request { sid: index + 1, minislots: 1 }));
        bytes.resize(start + BURST_BYTES, 0);
        let bytes = start..bytes.len();
        let noise_floor_dbfs = Some(-50.0);
        decoded.push(DecodedBurst { detection, bytes, codewords, taps: None, symbols: 0..0, noise_floor_dbfs });
    }
    let mut batch = ReportBatch::new(0, 1, bytes, Vec::new());
    let report = Mac::default().report(&opportunity.slot, 0, decoded, &mut batch);
    for other in batch.other_bursts(&report) {
        assert_eq!((other.channel_id, other.sid, other.iuc), (ucd().channel_id, report.sid, report.iuc));
        assert!(batch.other_bursts(other).is_empty());
    }
    let summary = |burst: &Report| (burst.status, batch.requests(burst).first().map(|request| request.sid - 1));
    batch.bursts(&report).map(summary).collect()
}

fn ok(index: u16) -> (Status, Option<u16>) {
    (Status::Ok, Some(index))
}

#[test]
fn the_first_good_burst_to_arrive_is_the_reports_own_and_the_others_follow_in_order() {
    use Found::*;
    assert_eq!(report_on(&[Good(5.0), Good(1.0), Nothing, Good(2.0)]), [ok(1), ok(3), ok(0)]);
    assert_eq!(report_on(&[Bad(0.0), Good(3.0), Good(1.0)]), [ok(2), (Status::FecFailed, None), ok(1)]);
    assert_eq!(report_on(&[Nothing, Good(1.0)]), [ok(1)]);
    assert_eq!(report_on(&[Nothing, Nothing]), [(Status::NoEnergy, None)]);
}

#[test]
fn failed_bursts_that_overlap_are_collisions_unless_one_starts_within_a_good_burst() {
    use Found::*;
    let collision = (Status::Collision, None);
    assert_eq!(report_on(&[Bad(1.0), Bad(1.5)]), [collision, collision]);
    assert_eq!(report_on(&[Bad(1.0), Bad(2.0)]), [(Status::FecFailed, None); 2]);
    assert_eq!(report_on(&[Bad(1.0), Good(1.5)]), [ok(1), collision]);
    assert_eq!(report_on(&[Good(1.0), Bad(1.5)]), [ok(0)]);
}
