//! VITA 49 senders whose timestamps come from a clock that is coarser than their samples.

use std::ops::Range;

use super::feeds::{DATA, EPOCH_S, RATE_HZ, counts, data, hints, numbered, over_udp, packet, runs};

const SAMPLE_PS: i64 = 1_000_000_000_000 / RATE_HZ;
const PACKET_SAMPLES: i64 = 45;
/// Ticks of 1.024 samples as in the DIFI Consortium's first example, of 1 µs, of 4 whole samples, and of a third of one.
const TICKS_PS: [i64; 4] = [160_000, 1_000_000, 4 * SAMPLE_PS, 50_000];
/// Where a packet has its picoseconds.
const FRACTION_BYTES: Range<usize> = 20..28;

/// The packet of this index in a stream that starts at `first_sample`, with its time truncated to whole ticks.
fn rounded(first_sample: i64, index: i64, tick_ps: i64) -> Vec<u8> {
    let position = index * PACKET_SAMPLES;
    let mut packet = packet(DATA, 0, &numbered(position..position + PACKET_SAMPLES, i16::to_be_bytes));
    let time_ps = (first_sample + position) * SAMPLE_PS / tick_ps * tick_ps;
    packet[FRACTION_BYTES].copy_from_slice(&time_ps.to_be_bytes());
    packet
}

#[test]
fn rounded_timestamps_make_no_gaps_and_the_first_sample_gets_its_true_time() {
    for tick_ps in TICKS_PS {
        for first_sample in [0, 3, 19, 1001] {
            let packets = Vec::from_iter((0..120).map(|index| rounded(first_sample, index, tick_ps)));
            let (mut source, counters) = over_udp(&hints(), &packets);
            assert_eq!(runs(&mut *source, 5400), [(0, 0, 5400)], "ticks of {tick_ps} ps");
            assert_eq!(counts(&counters), [0; 4]);
            let whole_counts = source.info().timestamp.wrapping_sub((EPOCH_S * 10_240_000) as u32);
            let time_ps = (f64::from(whole_counts) + source.info().timestamp_fraction) / 10.24e6 * 1e12;
            let error_ticks = (time_ps - (first_sample * SAMPLE_PS) as f64) / tick_ps as f64;
            assert!(error_ticks.abs() < 0.2, "{error_ticks} ticks of {tick_ps} ps, from sample {first_sample}");
        }
    }
}

#[test]
fn packets_with_rounded_timestamps_may_still_be_lost_repeated_and_reordered() {
    for tick_ps in TICKS_PS {
        let indices = (0..10).chain(11..50).chain([51, 50, 51]).chain(52..60).chain(63..100);
        let packets = Vec::from_iter(indices.map(|index| rounded(3, index, tick_ps)));
        let (mut source, counters) = over_udp(&hints(), &packets);
        assert_eq!(runs(&mut *source, 96 * 45), [(0, 0, 450), (495, 495, 2205), (2835, 2835, 1665)]);
        assert_eq!(counts(&counters), [2, 4 * 45, 1, 0]);
    }
}

#[test]
fn a_jump_of_a_rounded_clock_is_followed() {
    let before = (0..40).map(|index| rounded(0, index, 1_000_000));
    let after = (40..50).map(|index| rounded(RATE_HZ * 3 / 4, index, 1_000_000));
    let (mut source, counters) = over_udp(&hints(), &Vec::from_iter(before.chain(after)));
    let [first, second] = runs(&mut *source, 2250)[..] else { panic!("there should be two runs") };
    assert_eq!((first, second.1, second.2), ((0, 0, 1800), 1800, 450));
    // A tick is 6.4 samples.
    assert!((second.0 - (RATE_HZ * 3 / 4 + 1800)).abs() <= 6, "{second:?}");
    assert_eq!(counts(&counters)[2..], [0, 1]);
}

#[test]
fn exact_timestamps_still_show_the_loss_of_one_sample() {
    let starts = (0..40).map(|index| 45 * index).chain((40..80).map(|index| 45 * index + 1));
    let (mut source, counters) = over_udp(&hints(), &Vec::from_iter(starts.map(|start| data(start..start + 45))));
    assert_eq!(runs(&mut *source, 3600), [(0, 0, 1800), (1801, 1801, 1800)]);
    assert_eq!(counts(&counters), [1, 1, 0, 0]);
}
