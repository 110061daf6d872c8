//! Reading the downstream as MPEG-TS.

use std::io::{self, Read};

use headwater_iq::Warning;
use headwater_plans::{MAX_SYNC_SEARCH_BYTES, PlanReader};
use headwater_standards::docsis::frame;

use crate::support::*;

/// Frames that each fill one packet, so that a lost packet costs one frame.
fn frame_per_packet(count: u8) -> (Vec<Vec<u8>>, Vec<Packet>) {
    let frames = Vec::from_iter((0..count).map(|number| frame::packet(&[], &[number; 177])));
    let packets = docsis_packets(&frames, 0);
    assert_eq!(packets.len(), frames.len());
    (frames, packets)
}

/// The counts are of missing packets, errored packets, losses of sync and broken frames.
fn damage(first_record: u64, counts: [u64; 4]) -> Warning {
    let [missing_packets, errored_packets, sync_losses, broken_frames] = counts;
    Warning::TransportStreamDamaged { first_record, missing_packets, errored_packets, sync_losses, broken_frames }
}

/// A packet as each kind of file stores it. What is added to it looks like sync bytes.
fn stored(packet: &Packet, stride: usize) -> Vec<u8> {
    match stride {
        192 => [&[0x47; 4], &packet[..]].concat(),
        _ => [&packet[..], &vec![0x47; stride - 188]].concat(),
    }
}

#[test]
fn every_kind_of_transport_stream_gives_the_same_frames() {
    let mut frames = reference_frames("mixed-port");
    frames.push(frame::packet(&frame::bonded_privacy_element(), &[0xFF; 1500]));
    let packets = Vec::from_iter(docsis_packets(&frames, 3).into_iter().flat_map(|packet| [null_packet(), packet]));
    for stride in [188, 192, 204] {
        let units = Vec::from_iter(packets.iter().map(|packet| stored(packet, stride)));
        let sevens = Vec::from_iter(units.chunks(7).map(<[_]>::concat));
        for bytes in [units.concat(), pcap(MICROSECOND_MAGIC, MPEG_TS, false, &units), pcapng(&[MPEG_TS], &sevens)] {
            assert_eq!(read_pipe(&bytes), Contents::clean(&frames), "{stride}");
            assert_eq!(read_file(&bytes), Contents::clean(&frames), "{stride}");
        }
    }
}

#[test]
fn a_frame_may_start_anywhere_in_a_packet() {
    let frames = vec![frame::packet(&frame::bonded_privacy_element(), &[7; 20]); 3];
    for stuff_bytes in 0..400 {
        assert_eq!(
            read_pipe(&docsis_packets(&frames, stuff_bytes).concat()),
            Contents::clean(&frames),
            "{stuff_bytes}"
        );
    }
}

#[test]
fn a_stream_may_start_anywhere() {
    // The first frame spans three packets. Its bytes look like text, and like UTF-16's byte order mark.
    let frames = [vec![frame::packet(&[], &[0xFF, 0xFE].repeat(200))], reference_frames("qpsk-classic")].concat();
    let bytes = docsis_packets(&frames, 0).concat();
    for start in 1..=2 * 188 {
        assert_eq!(read_file(&bytes[start..]), Contents::clean(&frames[1..]), "{start}");
    }
}

#[test]
fn each_interface_has_its_own_stream() {
    let frames = reference_frames("qpsk-classic");
    let records = Vec::from_iter(docsis_packets(&frames, 200).iter().map(|packet| packet.to_vec()));
    let twice = Vec::from_iter(frames.iter().flat_map(|frame| [frame.clone(), frame.clone()]));
    assert_eq!(read_pipe(&pcapng(&[MPEG_TS, MPEG_TS], &records)), Contents::clean(&twice));
}

#[test]
fn damage_costs_only_its_own_frames_and_is_counted() {
    type Change = fn(&mut Vec<u8>);
    /// Where packet 21 starts.
    const AT: usize = 20 * 188;
    let (frames, packets) = frame_per_packet(40);
    let cases: [(Change, usize, Warning); 7] = [
        (|bytes| drop(bytes.drain(AT..AT + 3 * 188)), 3, damage(21, [3, 0, 0, 0])),
        (|bytes| drop(bytes.drain(AT..AT + 15 * 188)), 15, damage(21, [15, 0, 0, 0])),
        (|bytes| bytes[AT + 1] |= 0x80, 1, damage(21, [0, 1, 0, 0])),
        (|bytes| bytes[AT] = 0, 1, damage(20, [1, 0, 1, 0])),
        (|bytes| drop(bytes.splice(AT..AT, [0; 1000])), 0, damage(20, [0, 0, 1, 0])),
        // The pointer field, and then the HCS.
        (|bytes| bytes[AT + 4] = 184, 1, damage(21, [0, 0, 0, 1])),
        (|bytes| bytes[AT + 9] ^= 1, 1, damage(21, [0, 0, 0, 1])),
    ];
    for (change, lost_frames, warning) in cases {
        let mut bytes = packets.concat();
        change(&mut bytes);
        let frames = [&frames[..20], &frames[20 + lost_frames..]].concat();
        assert_eq!(read_pipe(&bytes), Ok(Contents { frames, warnings: vec![warning] }));
    }
}

#[test]
fn a_frame_that_lost_a_packet_is_not_completed_with_the_next_one() {
    let frames = Vec::from_iter((0..4).map(|number| frame::packet(&[], &[number; 4000])));
    let packets = docsis_packets(&frames, 0);
    // The continuity counter cannot show the loss of 16 packets, but the pointer field does.
    for (lost_packets, warning) in [(1, damage(25, [1, 0, 0, 0])), (16, damage(28, [0, 0, 0, 1]))] {
        let bytes = [&packets[..24], &packets[24 + lost_packets..]].concat().concat();
        let frames = [&frames[..1], &frames[2..]].concat();
        assert_eq!(read_pipe(&bytes), Ok(Contents { frames, warnings: vec![warning] }));
    }
}

#[test]
fn repeated_packets_and_adaptation_fields_change_nothing() {
    let (mut frames, mut packets) = frame_per_packet(3);
    packets.insert(1, packets[1]);
    frames.push(frame::packet(&[], &[9; 20]));
    let mut adapted = [&[0x47, 0x5F, 0xFE, 0x33, 2, 0, 0xFF, 0], &frames[3][..]].concat();
    adapted.resize(188, 0xFF);
    assert_eq!(read_pipe(&[packets.concat(), adapted].concat()), Contents::clean(&frames));
}

#[test]
fn a_stream_that_ends_in_mid_packet_is_warned_of() {
    let (frames, packets) = frame_per_packet(3);
    let expected = Contents { frames: frames[..2].to_vec(), warnings: vec![Warning::PlanCut { record: 3 }] };
    assert_eq!(read_pipe(&packets.concat()[..500]), Ok(expected));
}

#[test]
fn damage_is_warned_of_before_the_end_but_not_for_every_packet() {
    let (_, packets) = frame_per_packet(250);
    let every_other = Vec::from_iter(packets.into_iter().step_by(2)).concat();
    let mut reader = PlanReader::from_reader("plan", io::Cursor::new(every_other));
    let mut warnings = Vec::new();
    while reader.next_frame().unwrap().is_some() {
        warnings.extend(reader.take_warning());
    }
    warnings.extend(reader.take_warning());
    assert_eq!(warnings, [1, 10, 100, 124].map(|missing| damage(2, [missing, 0, 0, 0])));
}

#[test]
fn the_first_packet_is_sought_up_to_the_limit() {
    let (frames, packets) = frame_per_packet(3);
    let after = |junk_bytes| [vec![0; junk_bytes], packets.concat()].concat();
    assert_eq!(read_file(after(MAX_SYNC_SEARCH_BYTES - 1)), Contents::clean(&frames));
    assert!(read_file(after(MAX_SYNC_SEARCH_BYTES)).unwrap_err().contains("not a pcap"));
    let endless = io::repeat(0).take(u64::MAX);
    assert!(drain(&mut PlanReader::from_reader("plan", endless)).unwrap_err().contains("not a pcap"));
}
