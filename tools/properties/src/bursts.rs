//! What a modem can send: MAC frames, concatenations and fragments.

use std::collections::{HashMap, HashSet};
use std::ops::Range;
use std::sync::LazyLock;

use crc::{CRC_16_IBM_SDLC, CRC_32_ISO_HDLC};
use headwater_phy::{Code, CodewordStatus, Detection, Estimates};
use headwater_standards::Mac;
use headwater_standards::docsis::frame::{self, FragmentControl, HEADER_BYTES};
use headwater_standards::docsis::{Iuc, Profile, Sid};
use headwater_standards::{Crc, DecodedBurst, Opportunity, Report, ReportBatch, Request, Slot, Standard, Status};

use crate::input::Input;
use crate::messages::UCDS;

static HCS: crc::Crc<u16> = crc::Crc::<u16>::new(&CRC_16_IBM_SDLC);
static CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&CRC_32_ISO_HDLC);

/// A long grant, and the information bytes in each of its codewords.
static GRANT: LazyLock<(Slot, usize)> = LazyLock::new(|| {
    let grant = |ucd| Profile::new(Clone::clone(ucd), Standard::Docsis).ok()?.grant(Iuc::LONG_DATA, 40);
    let coded = |grant: Opportunity| match grant.burst.format.code {
        Code::ReedSolomon(code) => Some((grant.slot, code.data_bytes.into())),
        Code::Uncoded => None,
    };
    UCDS.iter().filter_map(grant).find_map(coded).unwrap()
});

pub(crate) fn with_hcs(header: &[u8]) -> Vec<u8> {
    [header, &HCS.checksum(header).to_le_bytes()].concat()
}

/// Reports on a strong burst that was decoded to these bytes.
pub(crate) fn report_on(
    mac: &mut Mac,
    slot: &Slot,
    bytes: &[u8],
    codewords: &[CodewordStatus],
) -> (ReportBatch, Report) {
    let detection = Detection::Burst(Estimates { mer_db: 30.0, preamble_match: 0.9, ..Estimates::default() });
    let burst =
        DecodedBurst { detection, bytes: 0..bytes.len(), codewords, taps: None, symbols: 0..0, noise_floor_dbfs: None };
    let mut batch = ReportBatch::new(0, 1, bytes.to_vec(), Vec::new());
    let report = mac.report(slot, 0, &burst, &mut batch);
    (batch, report)
}

/// Reads a burst of which one codeword may have failed.
fn read(mac: &mut Mac, bytes: &[u8], failed: Option<usize>) -> (ReportBatch, Report) {
    let (slot, width) = &*GRANT;
    let status = |index| if failed == Some(index) { CodewordStatus::Failed } else { CodewordStatus::Clean };
    report_on(mac, slot, bytes, &Vec::from_iter((0..bytes.len().div_ceil(*width)).map(status)))
}

fn touches(bytes: Range<usize>, codeword: usize) -> bool {
    bytes.start < (codeword + 1) * GRANT.1 && codeword * GRANT.1 < bytes.end
}

fn header_bytes(frame: &[u8]) -> usize {
    HEADER_BYTES + if frame[0] & 1 == 1 { frame[1].into() } else { 0 }
}

/// The input is a list of headers and payloads of any contents, with their checks added. Whatever is delivered was in
/// the burst, is as long as its header says, and passes its checks.
pub fn mac_frames(data: &[u8]) -> bool {
    let (mut input, mut burst) = (Input(data), Vec::new());
    while !input.is_spent() {
        let [flaws, pdu_bytes, control, parameter, high, low] = input.array();
        let extension = input.bytes(if control & 1 == 1 { parameter.into() } else { 0 });
        let pdu = match input.bytes(pdu_bytes.into()) {
            pdu if pdu.is_empty() || flaws & 1 == 1 => pdu.to_vec(),
            data => frame::with_crc(data),
        };
        let length = if flaws & 2 == 2 { [high, low] } else { ((extension.len() + pdu.len()) as u16).to_be_bytes() };
        burst.extend(with_hcs(&[&[control, parameter], &length, extension].concat()));
        burst.extend(pdu);
    }
    let (batch, report) = read(&mut Mac::default(), &burst, None);
    let frames = batch.frames(&report).map(|frame| (frame.data, frame.crc));
    for (data, crc) in frames.chain(batch.fragments(&report).map(|fragment| (fragment, Crc::Unchecked))) {
        assert!(burst.windows(data.len()).any(|window| window == data));
        let (header, pdu) = data.split_at(header_bytes(data));
        assert_eq!(with_hcs(&header[..header.len() - 2]), header);
        let length = if data[0] & !1 == 0xC4 { 0 } else { u16::from_be_bytes([data[2], data[3]]) };
        assert_eq!(data.len(), HEADER_BYTES + usize::from(length));
        if crc == Crc::Good && !pdu.is_empty() {
            let (covered, check) = pdu.split_last_chunk().unwrap();
            assert_eq!(CRC.checksum(covered).to_le_bytes(), *check);
        }
    }
    assert!(batch.requests(&report).iter().all(|request| request.minislots > 0 && Sid::new(request.sid).is_some()));
    batch.frames(&report).len() > 0
}

pub fn frame_seeds() -> Vec<Vec<u8>> {
    let packet = [0, 4, 1, 4, 0, 0, 0x13, 9, 0, 5, 1, 2, 3, 4];
    let request = [2, 0, 0xC4, 9, 0, 5];
    let fragment =
        [&[0, 6, 0xC7, 6, 0, 0, 0x35, 1, 0, 5, 0, 0x30][..], &frame::request(Request { sid: 5, minislots: 1 })];
    vec![packet.into(), fragment.concat(), [&[2, 0, 0xF8, 2, 0, 24][..], &packet, &request].concat()]
}

/// The input chooses frames and their damage. Exactly those are delivered that are whole and come before any bad header.
pub fn concatenation(data: &[u8]) -> bool {
    let mut input = Input(data);
    let failed = Some(usize::from(input.byte())).filter(|&codeword| codeword < 16);
    let (mut sent, mut wanted, mut at, mut lost_track) = (Vec::new(), Vec::new(), HEADER_BYTES, false);
    while !input.is_spent() && sent.len() < 200 {
        let [kind, length, flaw, place] = input.array();
        let (request, pdu) =
            (Request { sid: place.into(), minislots: length }, frame::with_crc(input.bytes(length.into())));
        let (mut frame, crc) = match kind % 4 {
            0 => (frame::packet(&[], &pdu), Crc::Good),
            1 => (frame::packet(&frame::request_element(request), &pdu), Crc::Good),
            2 => (frame::packet(&frame::privacy_element(request, true), &pdu), Crc::Unchecked),
            _ => (frame::request(request), Crc::Good),
        };
        let mut whole = !failed.is_some_and(|codeword| touches(at..at + frame.len(), codeword));
        let header = header_bytes(&frame);
        if flaw % 16 == 1 {
            frame[header - 1] ^= flaw;
            lost_track = true;
        } else if flaw % 16 == 2 && frame.len() > header {
            frame[header + usize::from(place) % pdu.len()] ^= flaw;
            whole &= crc == Crc::Unchecked;
        }
        wanted.extend((whole && !lost_track).then(|| (frame.clone(), crc)));
        at += frame.len();
        sent.push(frame);
    }
    let (batch, report) = read(&mut Mac::default(), &[frame::concatenation(&sent), vec![0xFF; 9]].concat(), failed);
    assert_eq!(Vec::from_iter(batch.frames(&report).map(|frame| (frame.data.to_vec(), frame.crc))), wanted);
    assert!(sent.is_empty() || (report.status == Status::Ok) == (wanted.len() == sent.len()));
    !wanted.is_empty()
}

/// The input has four modems send frames in pieces, some of which are lost or sent twice. A frame is delivered if
/// each of its pieces came once and in order, and no frame ever is that was not sent.
pub fn fragments(data: &[u8]) -> bool {
    #[derive(Default)]
    struct Modem {
        frame: Vec<u8>,
        sent_bytes: usize,
        sequence: u8,
        spoiled: bool,
    }
    let (mut input, mut mac) = (Input(data), Mac::default());
    let (mut modems, mut sent, mut delivered) = (HashMap::<u8, Modem>::new(), HashSet::new(), false);
    for serial in 0..=u16::MAX {
        let [sid, length, share, fate] = input.array();
        let modem = modems.entry(sid % 4).or_default();
        let first = modem.sent_bytes == modem.frame.len();
        if first {
            let pdu = frame::with_crc(&serial.to_be_bytes().repeat(usize::from(length) + 1));
            *modem = Modem { frame: frame::packet(&[], &pdu), sequence: sid >> 4, ..Modem::default() };
            sent.insert(modem.frame.clone());
        }
        let end = modem.frame.len().min(modem.sent_bytes + usize::from(share) + 1);
        let last = end == modem.frame.len();
        let control = FragmentControl { sid: Sid::masked((1 + sid % 4).into()), first, last, sequence: modem.sequence };
        let burst = frame::fragment(control, false, 0, &frame::with_crc(&modem.frame[modem.sent_bytes..end]));
        (modem.sent_bytes, modem.sequence) = (end, (modem.sequence + 1) % 16);
        let (lost, repeated) = (fate % 16 == 1, fate % 16 == 2 && !first && !last);
        modem.spoiled |= lost || repeated;
        for _ in 0..=u8::from(repeated) {
            let (batch, report) = read(&mut mac, &burst, lost.then_some(0));
            assert!(batch.fragments(&report).eq((!lost).then_some(&burst[..])));
            let frames = Vec::from_iter(batch.frames(&report).map(|frame| frame.data));
            if modem.spoiled {
                // What is left of an earlier frame may fit, and have the same bytes as what was lost.
                assert!(frames.iter().all(|frame| sent.contains(*frame)));
            } else {
                assert_eq!(frames, Vec::from_iter(last.then_some(&modem.frame[..])));
            }
            delivered |= !first && !frames.is_empty();
        }
        if input.is_spent() {
            break;
        }
    }
    delivered
}
