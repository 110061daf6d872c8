//! Keeping some of a plan's channels.

use headwater_standards::PlannedChannel;
use headwater_standards::docsis::{ChannelSid, Message, SidAssignment, bonding_change_request, frame};

use crate::support::*;

fn channel_of(frame: &[u8]) -> u8 {
    match Message::parse(frame).unwrap() {
        Message::Ucd(ucd) => ucd.channel_id,
        Message::Map(map) => map.channel_id,
        other => panic!("{other:?}"),
    }
}

fn kept(frames: &[Vec<u8>], ids: &[u8]) -> (Vec<Vec<u8>>, Vec<u8>) {
    let mut plan = open_file(docsis_pcap(frames)).unwrap();
    plan.keep_channels(ids);
    (drain(&mut plan).unwrap().frames, plan.unseen_channels())
}

#[test]
fn only_the_chosen_channels_ucds_and_maps_come_out() {
    let frames = reference_frames("mixed-port");
    let wanted = Vec::from_iter(frames.iter().filter(|frame| [1, 3].contains(&channel_of(frame))).cloned());
    assert!(!wanted.is_empty() && wanted.len() < frames.len());
    assert_eq!(kept(&frames, &[200, 3, 1, 99, 3]), (wanted, vec![99, 200]));
    assert_eq!(kept(&frames, &[]), (frames, vec![]));
}

#[test]
fn a_damaged_frame_is_kept_and_another_channels_unreadable_ucd_is_not() {
    let ucd = read_file(docsis_pcap(&reference_frames("qpsk-classic"))).unwrap().ucds().remove(0);
    let mut damaged = ucd.encode();
    damaged[40] ^= 1;
    let mut unreadable = ucd.encode();
    // The modulation rate's TLV gets an unknown type.
    unreadable[30] = 200;
    let end = unreadable.len() - 4;
    let pdu = frame::with_crc(&unreadable[6..end]);
    unreadable.splice(6.., pdu);
    assert!(Message::parse(&unreadable).unwrap_err().to_string().contains("lacks"));
    assert_eq!(kept(&[damaged.clone(), unreadable], &[9]), (vec![damaged], vec![9]));
}

#[test]
fn other_channels_sids_are_taken_out_of_a_message() {
    let change = |channel_id, is_deleted| SidAssignment {
        flow_id: 7,
        place: ChannelSid::new(channel_id, 300).unwrap(),
        is_deleted,
    };
    let message = |changes: &[SidAssignment]| bonding_change_request([2; 6], changes);
    let frames = [message(&[change(1, false), change(2, false), change(3, true)]), message(&[change(2, true)])];
    let (frames, _) = kept(&frames, &[1, 3]);
    let messages = Vec::from_iter(frames.iter().map(|frame| Message::parse(frame).unwrap()));
    assert_eq!(messages, [Message::SidAssignments(vec![change(1, false), change(3, true)])]);

    let most = vec![change(1, false); 2000];
    assert_eq!(Message::parse(&message(&most)), Ok(Message::SidAssignments(most)));
}

#[test]
fn toml_channels_and_flows_are_filtered_too() {
    let docsis = |id| {
        format!(
            "[[channel]]\nid = {id}\nstandard = docsis\nfrequency_hz = 2e7\nsymbol_rate = 160k\nprofile = arris-c4\n"
        )
    };
    let flows = "[[flow]]\nid = 1\nsids = [[8, 5], [9, 5]]\n[[flow]]\nid = 2\nsids = [[9, 6]]\n";
    let dvb_rcc = std::fs::read_to_string(testdata("dvb-rcc.plan.toml")).unwrap();
    let mut plan = open_file([dvb_rcc, docsis(8), docsis(9), flows.into()].join("\n")).unwrap();
    plan.keep_channels(&[2, 8, 10]);
    assert_eq!(Vec::from_iter(plan.planned().iter().map(PlannedChannel::id)), [2]);
    assert_eq!(*plan.flows(), [(1, vec![ChannelSid::new(8, 5).unwrap()])].into());
    assert_eq!(Vec::from_iter(drain(&mut plan).unwrap().frames.iter().map(|frame| channel_of(frame))), [8]);
    assert_eq!(plan.unseen_channels(), [10]);
}
