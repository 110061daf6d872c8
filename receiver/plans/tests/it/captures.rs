//! Reading pcap and pcapng captures.

use std::io;

use headwater_iq::Warning;
use headwater_plans::{PlanReader, PlanWriter};
use headwater_standards::docsis::frame;
use tempfile::TempDir;

use crate::support::*;

fn frames() -> Vec<Vec<u8>> {
    vec![vec![0xC2; 30], vec![7; 61], vec![1, 2, 3, 4, 5, 6]]
}

fn read_plan(bytes: Vec<u8>) -> Result<(Vec<Vec<u8>>, Option<Warning>), String> {
    let mut reader = PlanReader::from_reader("plan", SlowPipe(io::Cursor::new(bytes)));
    let mut frames = Vec::new();
    while let Some(frame) = reader.next_frame().map_err(|error| error.to_string())? {
        frames.push(frame.to_vec());
    }
    Ok((frames, reader.take_warning()))
}

#[test]
fn every_container_gives_the_same_frames() {
    // An SC-QAM downstream frame, with three bytes of TLVs.
    let mut xra: Vec<Vec<u8>> = frames().iter().map(|frame| [&[1, 1, 0, 3, 1, 1, 9], &frame[..]].concat()).collect();
    // These hold no frame: another packet type, TLVs that overrun the record, and an empty record.
    xra.extend([vec![1, 65, 0, 0, 9, 9], vec![1, 1, 0, 200], vec![]]);
    let mut written = Vec::new();
    let mut writer = PlanWriter::new(&mut written).unwrap();
    for frame in frames() {
        writer.write(&frame).unwrap();
    }
    writer.finish().unwrap();
    for bytes in [
        written,
        pcap(MICROSECOND_MAGIC, DOCSIS, true, &frames()),
        pcap(NANOSECOND_MAGIC, DOCSIS, false, &frames()),
        pcap(NANOSECOND_MAGIC, XRA, true, &xra),
        pcapng(&[ETHERNET, DOCSIS], &frames()),
        pcapng(&[XRA], &xra),
    ] {
        assert_eq!(read_plan(bytes), Ok((frames(), None)));
    }
}

#[test]
fn a_cut_plan_is_used_as_far_as_it_is_whole() {
    for bytes in [pcap(MICROSECOND_MAGIC, DOCSIS, false, &frames()), pcapng(&[DOCSIS], &frames())] {
        for cut in 1..22 {
            let expected = (frames()[..2].to_vec(), Some(Warning::PlanCut { record: 3 }));
            assert_eq!(read_plan(bytes[..bytes.len() - cut].to_vec()), Ok(expected));
        }
    }
}

#[test]
fn unusable_plans_are_refused_with_the_cause() {
    let huge = |head: Vec<u8>, record: &[u32]| [head, words(record, false), vec![0; 40]].concat();
    for (bytes, cause) in [
        (
            huge(pcap(MICROSECOND_MAGIC, DOCSIS, false, &[]), &[0, 0, u32::MAX, u32::MAX]),
            "record 1 claims a length of 42949",
        ),
        (huge(pcapng(&[DOCSIS], &[]), &[ENHANCED_PACKET, 0xFFFF_FFF0]), "record 1 claims a length of 42949"),
        (pcap(MICROSECOND_MAGIC, ETHERNET, false, &frames()), "link type is 1 "),
        (pcapng(&[ETHERNET], &frames()), "link type is 1 "),
        (pcap(MICROSECOND_MAGIC, 105, false, &frames()), "link type is 105 (IEEE802_11); a plan needs 143"),
        (pcapng(&[105], &frames()), "link type is 105 "),
        (docsis_pcap(&[])[..10].to_vec(), "cut short (truncated) in its header"),
        (vec![b'x'; 100], "not a pcap"),
        (vec![], "empty"),
    ] {
        let message = read_plan(bytes).unwrap_err();
        assert!(message.starts_with("plan: ") && message.contains(cause), "{message}");
    }
}

#[test]
fn plans_are_taken_up_to_their_limits() {
    let directory = TempDir::new().unwrap();
    let channel = "[[channel]]\nid = 1\nstandard = 'dvb-rcc'\nfrequency_hz = 2e7\nbit_rate = 256000\n#";
    for excess in [0, 1] {
        for (bytes, cause) in [
            (pcap(MICROSECOND_MAGIC, DOCSIS, false, &[vec![0; headwater_plans::MAX_RECORD_BYTES + excess]]), "16 MiB"),
            (pcapng(&vec![DOCSIS; 4096 + excess], &frames()), "4096 interfaces"),
            (format!("{channel}{}", " ".repeat((1 << 20) - channel.len() + excess)).into(), "the limit for TOML"),
        ] {
            let outcome =
                PlanReader::open(&save(&directory, "plan", bytes)).and_then(|mut plan| plan.next_frame().map(drop));
            match outcome {
                Ok(()) => assert_eq!(excess, 0, "{cause}"),
                Err(error) => assert!(excess == 1 && error.to_string().contains(cause), "{cause}: {error}"),
            }
        }
    }
}

#[test]
fn a_monitor_port_gives_its_frames_without_padding_or_other_traffic() {
    let mut frames = reference_frames("qpsk-classic");
    frames.push(frame::packet(&[], &frame::with_crc(&[1; 14])));
    let broadcast = [vec![0xFF; 6], vec![2; 54]].concat();
    // An Ethernet frame whose destination happens to be a MAC header.
    let lookalike = [frame::packet(&[], &[]), vec![2; 200]].concat();
    for trailer_bytes in [0, 4, 8] {
        let mut records = vec![broadcast.clone(), lookalike.clone()];
        for frame in &frames {
            let mut record = frame.clone();
            record.resize(frame.len().max(60) + trailer_bytes, 0x5A);
            records.push(record);
        }
        assert_eq!(read_pipe(&pcap(MICROSECOND_MAGIC, ETHERNET, false, &records)), Contents::clean(&frames));
        assert_eq!(read_pipe(&pcapng(&[ETHERNET], &records)), Contents::clean(&frames));
    }
    // Beside a DOCSIS interface, an Ethernet one is skipped.
    assert_eq!(read_pipe(&pcapng(&[ETHERNET, DOCSIS], &frames)), Contents::clean(&frames));
}

#[test]
fn pcap_files_may_be_joined_by_cat() {
    let joined = [docsis_pcap(&frames()[..1]), pcap(NANOSECOND_MAGIC, DOCSIS, true, &frames()[1..])].concat();
    assert_eq!(read_pipe(&joined), Contents::clean(&frames()));
}

#[test]
fn a_file_with_no_frames_says_what_it_seems_to_be() {
    let mut television = null_packet();
    television[1..3].copy_from_slice(&[0x01, 0x00]);
    let samples = std::fs::read(testdata("qpsk-classic.sigmf-data")).unwrap();
    let half_a_frame = docsis_packets(&reference_frames("qpsk-classic"), 0)[0];
    for (bytes, cause) in [
        ([television; 20].concat()[50..].to_vec(), "MPEG-TS, but its first 4 MiB have no packet on the DOCSIS PID"),
        (pcap(MICROSECOND_MAGIC, MPEG_TS, false, &[television.to_vec()]), "seems to be television"),
        (half_a_frame.to_vec(), "no whole MAC frame"),
        (pcap(MICROSECOND_MAGIC, ETHERNET, false, &frames()), "seems to be ordinary network traffic"),
        (std::fs::read(testdata("qpsk-classic.sigmf-meta")).unwrap(), "seems to be JSON"),
        ([b"RIFF\x10\0\0\0WAVE", &samples[..]].concat(), "seems to be a .wav file"),
        ([b"BZh91AY&SY", &samples[..]].concat(), "a .bz2 file, and only one layer of gzip, zstd or xz"),
        (samples, "binary data with no header, such as samples"),
    ] {
        for outcome in [read_file(&bytes), read_pipe(&bytes)] {
            let message = outcome.unwrap_err();
            assert!(message.contains(cause), "{message}");
        }
    }
}
