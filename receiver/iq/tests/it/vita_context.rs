//! VITA 49 feeds whose context packets say how the samples are to be read.

use std::ops::Range;

use headwater_phy::BatchCutter;

use super::feeds::{CONTEXT, DATA, EPOCH_S, RATE_HZ, counts, data, hints, hz, over_udp, packet, runs};
use super::*;

const CENTRE_HZ: i64 = 20_000_000;
const INVERSION_ENABLED: u32 = 1 << 26;
const INVERTED: u32 = 1 << 14;
/// Where a packet's class ID has its OUI.
const OUI_BYTES: Range<usize> = 9..12;

/// The fields of a DIFI context packet that matter here.
#[derive(Clone, Copy)]
struct Context {
    if_hz: i64,
    rf_hz: i64,
    rate_hz: i64,
    adjustment_fs: i64,
    state: u32,
    /// The first word of the payload format.
    format: u32,
}

/// It agrees with [`hints`].
const USUAL: Context =
    Context { if_hz: 0, rf_hz: CENTRE_HZ, rate_hz: RATE_HZ, adjustment_fs: 0, state: 0, format: complex_format(16) };

/// Signed integers, packed end to end.
const fn complex_format(bits: u32) -> u32 {
    0xA000_0000 | (bits - 1) << 6 | (bits - 1)
}

impl Context {
    fn difi(self) -> Vec<u8> {
        let body = [
            &0xFBB9_8000_u32.to_be_bytes()[..],
            // The reference point and the bandwidth.
            &[0; 12],
            &hz(self.if_hz),
            &hz(self.rf_hz),
            // The IF band offset, the reference level and the gain.
            &[0; 16],
            &hz(self.rate_hz),
            &self.adjustment_fs.to_be_bytes(),
            // The time of calibration.
            &[0; 4],
            &self.state.to_be_bytes(),
            &self.format.to_be_bytes(),
            &[0; 4],
        ];
        packet(CONTEXT, 0, &body.concat())
    }

    /// The same under another organization's class.
    fn plain_vita(self) -> Vec<u8> {
        let mut packet = self.difi();
        packet[OUI_BYTES].fill(0xFF);
        packet
    }
}

/// The rate and the frequency, with no format.
fn flags() -> Hints {
    Hints { datatype: None, ..hints() }
}

/// Random components that use all of so many bits, as 16-bit values.
fn components(count: usize, bits: u32) -> Vec<i16> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(bits.into());
    (0..count).map(|_| random.random::<i16>() & -1 << (16 - bits)).collect()
}

/// Packs the top bits of each component, one bit at a time, and pads each `group` of components to whole words.
fn pack(components: &[i16], bits: u32, group: usize) -> Vec<u8> {
    let mut stream = Vec::new();
    for group in components.chunks(group) {
        stream.extend(group.iter().flat_map(|value| (0..bits).map(move |bit| (value >> (15 - bit)) as u8 & 1)));
        stream.resize(stream.len().next_multiple_of(32), 0);
    }
    stream.chunks(8).map(|byte| byte.iter().fold(0, |value, bit| value << 1 | bit)).collect()
}

/// A data packet whose class ID declares its padding.
fn packed_data(first_sample: i64, components: &[i16], bits: u32) -> Vec<u8> {
    let payload = pack(components, bits, components.len());
    let mut packet = packet(DATA, first_sample, &payload);
    packet[8] = ((8 * payload.len() - components.len() * bits as usize) << 3) as u8;
    packet
}

/// Reads so many components from position 0 on, as 16-bit values.
fn read_components(source: &mut dyn Source, count: usize) -> Vec<i16> {
    let mut cutter = BatchCutter::new(source.info().stride(), 50);
    let mut values = Vec::new();
    while values.len() < count {
        let part = source.fill(&mut cutter).unwrap().unwrap();
        assert_eq!(2 * part.first_sample, values.len() as i64);
        match source.info().format.encoding {
            Encoding::I8 => values.extend(part.samples.iter().map(|&byte| i16::from_be_bytes([byte, 0]))),
            Encoding::I16BigEndian => values.extend(part.samples.as_chunks().0.iter().map(|&b| i16::from_be_bytes(b))),
            Encoding::F32 => {
                values.extend(part.samples.as_chunks().0.iter().map(|&b| (f32::from_le_bytes(b) * 32768.0) as i16))
            }
            other => panic!("{other:?}"),
        }
    }
    values
}

#[test]
fn every_depth_from_4_to_16_bits_is_read_with_or_without_flags() {
    /// An odd number leaves padding at most depths.
    const PACKET_SAMPLES: usize = 21;

    for bits in 4..=16 {
        let sent = components(40 * 2 * PACKET_SAMPLES, bits);
        let mut packets = vec![Context { format: complex_format(bits), ..USUAL }.difi()];
        for (index, chunk) in sent.chunks(2 * PACKET_SAMPLES).enumerate() {
            packets.push(packed_data((index * PACKET_SAMPLES) as i64, chunk, bits));
        }
        for hints in [Hints::default(), flags()] {
            let (mut source, counters) = over_udp(&hints, &packets);
            assert_eq!(read_components(&mut *source, sent.len()), sent, "{bits} bits");
            assert_eq!(counts(&counters), [0; 4]);
        }
    }
}

#[test]
fn processing_efficient_fields_do_not_straddle_words() {
    const LINK_EFFICIENT: u32 = 1 << 31;

    for bits in [5, 10, 12] {
        let sent = components(60, bits);
        let context = Context { format: complex_format(bits) & !LINK_EFFICIENT, ..USUAL };
        let packets = [context.plain_vita(), packet(DATA, 0, &pack(&sent, bits, 32 / bits as usize))];
        assert_eq!(read_components(&mut *over_udp(&flags(), &packets).0, sent.len()), sent, "{bits} bits");
    }
}

#[test]
fn a_change_of_depth_is_followed() {
    let mut packets = Vec::new();
    let mut sent = Vec::new();
    for bits in [16, 8, 12, 16] {
        packets.push(Context { format: complex_format(bits), ..USUAL }.difi());
        for chunk in components(1600, bits).chunks(40) {
            packets.push(packed_data(sent.len() as i64 / 2, chunk, bits));
            sent.extend_from_slice(chunk);
        }
    }
    let (mut source, counters) = over_udp(&Hints::default(), &packets);
    assert_eq!(read_components(&mut *source, sent.len()), sent);
    assert_eq!(counts(&counters), [0; 4]);
}

#[test]
fn samples_are_refused_for_as_long_as_a_change_cannot_be_followed() {
    const FLOATS: u32 = 0xAE00_07DF;
    const POLAR: u32 = 0xC000_03CF;
    const REAL: u32 = 0x8000_03CF;

    let changes = [
        Context { rate_hz: 2 * RATE_HZ, ..USUAL },
        Context { rf_hz: CENTRE_HZ + 1000, ..USUAL },
        Context { format: FLOATS, ..USUAL },
        Context { format: POLAR, ..USUAL },
        Context { format: REAL, ..USUAL },
    ];
    for changed in changes {
        let packets = [USUAL.difi(), data(0..8), changed.difi(), data(8..16), data(16..24), USUAL.difi(), data(24..32)];
        for hints in [Hints::default(), flags(), hints()] {
            let (mut source, counters) = over_udp(&hints, &packets);
            assert_eq!(runs(&mut *source, 16), [(0, 0, 8), (24, 24, 8)]);
            assert_eq!(counts(&counters), [1, 16, 2, 0]);
        }
    }
}

#[test]
fn a_change_before_the_first_samples_is_refused_too() {
    let retuned = Context { rf_hz: CENTRE_HZ + 1000, ..USUAL };
    let packets = [USUAL.difi(), retuned.difi(), data(0..8), USUAL.difi(), data(8..16)];
    let (mut source, counters) = over_udp(&Hints::default(), &packets);
    assert_eq!(runs(&mut *source, 8), [(0, 8, 8)]);
    assert_eq!(counts(&counters), [0, 0, 1, 0]);
}

#[test]
fn flags_override_a_context_that_does_not_change() {
    let wrong = Context { rate_hz: 1_000_000, rf_hz: 0, format: complex_format(8), ..USUAL };
    let packets = [wrong.difi(), data(0..8), Context { state: 1, ..wrong }.difi(), data(8..16)];
    let (mut source, counters) = over_udp(&hints(), &packets);
    assert_eq!(runs(&mut *source, 16), [(0, 0, 16)]);
    assert_eq!(counts(&counters), [0; 4]);
}

#[test]
fn the_context_of_another_stream_changes_nothing() {
    let mut foreign = Context { rate_hz: 1_000_000, format: complex_format(8), ..USUAL }.difi();
    // The low byte of the stream ID.
    foreign[7] = 2;
    let (mut source, counters) = over_udp(&flags(), &[foreign.clone(), data(0..8), USUAL.difi(), foreign, data(8..16)]);
    assert_eq!(runs(&mut *source, 16), [(0, 0, 16)]);
    assert_eq!(counts(&counters), [0; 4]);
}

#[test]
fn the_if_is_subtracted_except_in_difi() {
    let centre_hz = |packet| over_udp(&Hints::default(), &[packet]).0.info().frequency_hz;
    let with_if = Context { if_hz: 1_000_000, ..USUAL };
    assert_eq!(centre_hz(with_if.difi()), 20e6);
    assert_eq!(centre_hz(Context { rf_hz: 0, ..with_if }.difi()), 1e6);
    assert_eq!(centre_hz(with_if.plain_vita()), 19e6);
    assert_eq!(centre_hz(Context { state: INVERSION_ENABLED | INVERTED, ..with_if }.plain_vita()), 21e6);
}

#[test]
fn the_timestamp_adjustment_is_added_whenever_it_comes() {
    let epoch_count = (EPOCH_S * 10_240_000) as u32;
    // 10 µs are 102.4 counts.
    for (adjustment_fs, counts, fraction) in [(10_000_000_000, 102, 0.4), (-10_000_000_000, -103, 0.6)] {
        let mut packets = Vec::from_iter((0..40).map(|index| data(index..index + 1)));
        packets.extend([Context { adjustment_fs, ..USUAL }.difi(), data(40..41)]);
        let (mut source, _) = over_udp(&flags(), &packets);
        assert_eq!(runs(&mut *source, 40), [(0, 0, 40)]);
        assert_eq!((source.info().timestamp, source.info().timestamp_fraction), (epoch_count, 0.0));
        assert_eq!(runs(&mut *source, 1), [(40, 40, 1)]);
        assert_eq!(source.info().timestamp, epoch_count.wrapping_add_signed(counts));
        assert!((source.info().timestamp_fraction - fraction).abs() < 1e-9);
    }
}

#[test]
fn a_flagged_inversion_is_undone_once() {
    let sent = [1, 2, 3, 4].map(|value| value << 8);
    let swapped = [2, 1, 4, 3].map(|value| value << 8);
    let flagged = Context { state: INVERSION_ENABLED | INVERTED, ..USUAL };
    let not_enabled = Context { state: INVERTED, ..USUAL };
    let cases = [
        (flagged.plain_vita(), 16, flags(), swapped),
        (Context { format: complex_format(8), ..flagged }.difi(), 8, Hints::default(), swapped),
        (Context { format: complex_format(12), ..flagged }.difi(), 12, flags(), swapped),
        (flagged.difi(), 16, Hints { swap_iq: true, ..flags() }, swapped),
        (not_enabled.difi(), 16, flags(), swapped),
        (not_enabled.plain_vita(), 16, flags(), sent),
    ];
    for (index, (context, bits, hints, expected)) in cases.into_iter().enumerate() {
        let (mut source, _) = over_udp(&hints, &[context, packed_data(0, &sent, bits)]);
        assert_eq!(read_components(&mut *source, 4), expected, "case {index}");
    }
}

#[test]
fn a_trailer_flags_an_inversion_from_its_own_packet_on() {
    const HAS_TRAILER: u8 = 0x04;
    /// By now, packets are read many at a time.
    const INVERTED_PACKETS: Range<i64> = 105..110;

    let with_trailer = |index: i64| {
        let trailer = INVERSION_ENABLED | if INVERTED_PACKETS.contains(&index) { INVERTED } else { 0 };
        let mut packet = packet(DATA, index, &[[0, 1, 0, 2], trailer.to_be_bytes()].concat());
        packet[0] |= HAS_TRAILER;
        packet
    };
    let (mut source, _) = over_udp(&flags(), &Vec::from_iter((0..120).map(with_trailer)));
    let expected = (0..120).flat_map(|index| if INVERTED_PACKETS.contains(&index) { [2, 1] } else { [1, 2] });
    assert_eq!(read_components(&mut *source, 240), Vec::from_iter(expected));
}

/// Roughly Gaussian noise with this standard deviation.
fn gaussian(count: usize, deviation: f32) -> Vec<f32> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    (0..count).map(|_| deviation * (0..3).map(|_| random.random_range(-1.0..1.0)).sum::<f32>()).collect()
}

fn packets_of(values: &[i16], to_bytes: fn(i16) -> [u8; 2]) -> Vec<Vec<u8>> {
    let payloads = values.chunks(256).map(|chunk| Vec::from_iter(chunk.iter().copied().flat_map(to_bytes)));
    payloads.zip((0..).step_by(128)).map(|(payload, first_sample)| packet(DATA, first_sample, &payload)).collect()
}

#[test]
fn the_byte_order_is_found_at_any_level() {
    for deviation in [3.0, 20.0, 80.0, 150.0, 400.0, 2000.0, 8000.0] {
        let sent = Vec::from_iter(gaussian(1024, deviation).iter().map(|&value| value as i16));
        for to_bytes in [i16::to_be_bytes, i16::to_le_bytes] {
            let (mut source, _) = over_udp(&hints(), &packets_of(&sent, to_bytes));
            assert_eq!(read_components(&mut *source, sent.len()), sent, "at {deviation}");
        }
    }
}

#[test]
fn big_endian_samples_that_were_scaled_up_from_8_bits_are_not_swapped() {
    let scalings: [fn(f32) -> f32; 4] = [
        |byte| byte * 256.0,
        |byte| (byte / 128.0 * 32767.0).trunc(),
        |byte| (byte / 128.0 * 32767.0).round(),
        |byte| (byte / 128.0 * 32767.0).floor(),
    ];
    for scale in scalings {
        for deviation in [3.0, 30.0] {
            let sent = Vec::from_iter(gaussian(1024, deviation).iter().map(|value| scale(value.round()) as i16));
            let (mut source, _) = over_udp(&hints(), &packets_of(&sent, i16::to_be_bytes));
            assert_eq!(read_components(&mut *source, sent.len()), sent);
        }
    }
}

#[test]
fn a_byte_order_that_is_given_holds() {
    let sent = Vec::from_iter(gaussian(256, 400.0).iter().map(|&value| value as i16));
    let big_endian = Hints { datatype: "cs16_be".parse().ok(), ..hints() };
    let (mut source, _) = over_udp(&big_endian, &packets_of(&sent, i16::to_le_bytes));
    assert_eq!(read_components(&mut *source, 256), Vec::from_iter(sent.iter().map(|value| value.swap_bytes())));
}

#[test]
fn the_placeholders_and_field_sizes_of_gr_difi_do_no_harm() {
    let gr_difi = Context { if_hz: 100_000_000, rf_hz: 7_500_000_000, adjustment_fs: 10_000_000_000, ..USUAL };
    let wide = Vec::from_iter(gaussian(256, 400.0).iter().map(|&value| value as i16));
    let narrow = components(256, 8);
    let cases = [
        (0xA000_07CF, packets_of(&wide, i16::to_le_bytes).remove(0), wide),
        (0xA000_03C7, packed_data(0, &narrow, 8), narrow),
    ];
    for (format, data, sent) in cases {
        let frequency_only = Hints { frequency_hz: Some(2e7), ..Hints::default() };
        let (mut source, _) = over_udp(&frequency_only, &[Context { format, ..gr_difi }.difi(), data]);
        assert_eq!(read_components(&mut *source, sent.len()), sent);
        assert_eq!(source.info().timestamp, (EPOCH_S * 10_240_000) as u32);
    }
}
