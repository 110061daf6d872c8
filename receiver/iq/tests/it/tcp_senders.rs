//! TCP senders that hang, and rtl_tcp's greeting.

use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::Duration;

use headwater_iq::rtl_tcp::GreetingSkipper;
use headwater_phy::BatchCutter;

use super::feeds::{counts, hints, numbered, open, runs};
use super::*;

/// That of an R820T tuner, which has 29 gains.
const GREETING: &[u8] = b"RTL0\0\0\0\x05\0\0\0\x1D";

#[test]
fn a_hung_sender_gives_way_to_one_that_sends() {
    let (feed, address, counters) = open("tcp-listen://127.0.0.1:0", &hints());
    let mut hung = TcpStream::connect(&address).unwrap();
    // It stops within a sample.
    hung.write_all(&numbered(0..11, i16::to_le_bytes)[..43]).unwrap();
    let _silent = TcpStream::connect(&address).unwrap();
    let mut successor = TcpStream::connect(&address).unwrap();
    successor.write_all(&numbered(10..20, i16::to_le_bytes)).unwrap();
    assert_eq!(runs(&mut *feed.start().unwrap(), 20), [(0, 0, 20)]);
    assert_eq!(counts(&counters), [0, 0, 0, 1]);
    assert_eq!(hung.read(&mut [0]).unwrap(), 0, "it should have been closed");
}

#[test]
fn a_sender_that_pauses_does_not_give_way_to_connections_that_send_nothing() {
    let (feed, address, counters) = open("tcp-listen://127.0.0.1:0", &hints());
    let bytes = numbered(0..20, i16::to_le_bytes);
    let mut sender = TcpStream::connect(&address).unwrap();
    sender.write_all(&bytes[..43]).unwrap();
    drop(TcpStream::connect(&address).unwrap());
    let _silent = TcpStream::connect(&address).unwrap();
    thread::spawn(move || {
        thread::sleep(Duration::from_millis(1500));
        sender.write_all(&bytes[43..]).unwrap();
    });
    assert_eq!(runs(&mut *feed.start().unwrap(), 20), [(0, 0, 20)]);
    assert_eq!(counts(&counters), [0; 4]);
}

/// A feed with no format, from a server that sends each of these on a connection of its own.
fn from_server(connections: Vec<Vec<u8>>) -> Box<dyn Source> {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let (feed, ..) = open(&format!("tcp://{}", server.local_addr().unwrap()), &Hints { datatype: None, ..hints() });
    thread::spawn(move || {
        for bytes in connections {
            server.accept().unwrap().0.write_all(&bytes).unwrap();
        }
    });
    feed.start().unwrap()
}

#[test]
fn rtl_tcp_needs_no_format_and_its_greeting_is_left_out_of_each_connection() {
    let connections = [[GREETING, &[1, 2, 3, 4]].concat(), GREETING[..9].to_vec(), [GREETING, &[5, 6]].concat()];
    let mut source = from_server(connections.into());
    assert_eq!((source.info().format.encoding, source.info().format.complex), (Encoding::U8, true));
    let mut cutter = BatchCutter::new(2, 100);
    let mut bytes = Vec::new();
    while bytes.len() < 6 {
        bytes.extend_from_slice(&source.fill(&mut cutter).unwrap().unwrap().samples);
    }
    assert_eq!(bytes, [1, 2, 3, 4, 5, 6]);
}

#[test]
fn any_other_server_needs_a_format() {
    let outcome = from_server(vec![vec![7; 100]]).fill(&mut BatchCutter::new(2, 100));
    let message = outcome.expect_err("it should be refused").to_string();
    assert!(message.contains("the sample format is not known; give it with --format"), "{message}");
}

#[test]
fn samples_that_start_like_a_greeting_are_kept() {
    let greeted = [GREETING, GREETING].concat();
    let near_miss = b"RTL1 and so on, at length";
    for (sent, expected) in [(&greeted[..], GREETING), (near_miss, near_miss), (b"RTL", b"RTL"), (b"", b"")] {
        let mut bytes = Vec::new();
        GreetingSkipper::new(ShortReads(io::Cursor::new(sent.to_vec()))).read_to_end(&mut bytes).unwrap();
        assert_eq!(bytes, expected);
    }
}
