//! One reference capture, as other people's senders give it. Each must yield all of its frames.

use std::io::Write;
use std::net::{TcpListener, UdpSocket};
use std::time::Duration;

use headwater_iq::zmtp;

use crate::support::*;

const CAPTURE: &str = "qpsk-classic";
const RATE_HZ: i64 = 5_000_000;
const CENTRE_HZ: i64 = 24_000_000;
const FLAGS: [&str; 2] = ["--sample-rate=5M", "--frequency=24M"];
const SAMPLE_PS: i64 = 200_000;
/// At this second the master clock reads 0, as it does at the capture's first sample.
const START_S: i64 = 1 << 30;
/// They fill whole words at any depth.
const SENT_SAMPLES: usize = 720;
/// The capture's first burst starts after this sample.
const QUIET_SAMPLES: usize = 100;

type Sample = [i16; 2];

/// The capture, with silence after it up to a whole number of packets.
fn capture() -> Vec<Sample> {
    let bytes = std::fs::read(reference(CAPTURE, "sigmf-data")).unwrap();
    let values = Vec::from_iter(bytes.as_chunks().0.iter().map(|&value| i16::from_le_bytes(value)));
    let mut samples = values.as_chunks().0.to_vec();
    samples.resize(samples.len().next_multiple_of(SENT_SAMPLES), [0, 0]);
    samples
}

fn serve(feed: &str, flags: &[&str]) -> Service {
    let plan = reference(CAPTURE, "plan.pcap");
    Service::start(&[&["--feed", feed, "--plan", &plan, "--lossless"], flags].concat())
}

/// The frames that the service makes of what `send` sends, and how many samples were missing.
async fn receive(mut service: Service, send: impl AsyncFnOnce()) -> (Vec<String>, u64) {
    let client = service.client().await;
    // The port of a feed with no flags has no status until its context has come.
    wait_until(&client, |port| port.feed.is_some()).await;
    let subscription = subscribe(&client).await;
    send().await;
    let feed = wait_for_sample(&client, capture().len()).await.feed.unwrap();
    assert_eq!((feed.discarded_packets, feed.restarts), (0, 0));
    let (reports, _) = terminate_and_read(&mut service, subscription).await;
    (grpc_frames(&reports), feed.missing_samples)
}

#[derive(Clone, Copy, Debug)]
struct DifiSender {
    bits: u32,
    /// Timestamps are truncated to a multiple of this.
    tick_ps: i64,
    if_hz: i64,
    rf_hz: i64,
    /// How long after the reference point a sample is stamped.
    delay_ps: i64,
    is_inverted: bool,
    /// Whether samples are little-endian, and the context has gr-difi's field size and placeholders.
    is_gr_difi: bool,
    /// So many data packets come before the first context packet.
    packets_before_context: usize,
}

const PLAIN: DifiSender = DifiSender {
    bits: 16,
    tick_ps: 1,
    if_hz: 0,
    rf_hz: CENTRE_HZ,
    delay_ps: 0,
    is_inverted: false,
    is_gr_difi: false,
    packets_before_context: 0,
};

impl DifiSender {
    fn packet(self, packet_type: i64, sample: usize, body: &[u8]) -> Vec<u8> {
        /// A class ID, and a timestamp of UTC seconds and picoseconds.
        const HEADER_FLAGS: i64 = 0x0860_0000;
        const HEADER_WORDS: i64 = 7;
        const DIFI_OUI: i64 = 0x6A_621E;

        let time_ps = (sample as i64 * SAMPLE_PS + self.delay_ps) / self.tick_ps * self.tick_ps;
        let header = packet_type << 28 | HEADER_FLAGS | (HEADER_WORDS + body.len() as i64 / 4);
        let words = [header, 0, DIFI_OUI, 0, START_S, time_ps >> 32, time_ps];
        [words.map(|word| (word as u32).to_be_bytes()).as_flattened(), body].concat()
    }

    fn context(self) -> Vec<u8> {
        /// The IF, the RF, the rate, the timestamp adjustment, the state and the payload format.
        const INDICATORS: u32 = 0x1831_8000;
        const SPECTRAL_INVERSION: u32 = 0x0400_4000;

        let adjustment_fs = if self.is_gr_difi { 10_000_000_000 } else { -1000 * self.delay_ps };
        let field_bits = if self.is_gr_difi { 2 * self.bits } else { self.bits };
        let state = if self.is_inverted { SPECTRAL_INVERSION } else { 0 };
        let format = 0xA000_0000 | (field_bits - 1) << 6 | (self.bits - 1);
        let long_fields = [self.if_hz << 20, self.rf_hz << 20, RATE_HZ << 20, adjustment_fs].map(i64::to_be_bytes);
        let short_fields = [state, format, 0].map(u32::to_be_bytes);
        self.packet(
            4,
            0,
            &[&INDICATORS.to_be_bytes(), long_fields.as_flattened(), short_fields.as_flattened()].concat(),
        )
    }

    fn data(self, first_sample: usize, samples: &[Sample]) -> Vec<u8> {
        let values = samples.iter().flat_map(|&[i, q]| [i, if self.is_inverted { -q } else { q }]);
        let values = values.map(|value| if self.is_gr_difi { value.swap_bytes() } else { value });
        let bits =
            Vec::from_iter(values.flat_map(|value| (0..self.bits).map(move |bit| (value >> (15 - bit)) as u8 & 1)));
        let payload = Vec::from_iter(bits.chunks(8).map(|byte| byte.iter().fold(0, |value, bit| value << 1 | bit)));
        self.packet(1, first_sample, &payload)
    }

    async fn expect_all_frames(self, flags: &[&str]) {
        assert_eq!(self.receive(flags).await, (reference_frames(CAPTURE), 0), "{self:?} with {flags:?}");
    }

    async fn receive(self, flags: &[&str]) -> (Vec<String>, u64) {
        let service = serve(UDP_FEED, flags);
        let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
        socket.connect(&service.feed_addresses[0]).unwrap();
        if self.packets_before_context == 0 {
            socket.send(&self.context()).unwrap();
        }
        let send = async || {
            for (index, samples) in capture().chunks(SENT_SAMPLES).enumerate() {
                if index == self.packets_before_context {
                    socket.send(&self.context()).unwrap();
                }
                socket.send(&self.data(index * SENT_SAMPLES, samples)).unwrap();
                // A small socket buffer would not hold the whole capture.
                tokio::time::sleep(Duration::from_millis(1)).await;
            }
        };
        receive(service, send).await
    }
}

#[tokio::test]
async fn rounded_timestamps() {
    for tick_ps in [SAMPLE_PS * 1024 / 1000, 1_024_000] {
        DifiSender { tick_ps, ..PLAIN }.expect_all_frames(&FLAGS).await;
    }
}

#[tokio::test]
async fn other_depths() {
    for bits in [6, 8, 12, 15] {
        DifiSender { bits, ..PLAIN }.expect_all_frames(&FLAGS).await;
        DifiSender { bits, ..PLAIN }.expect_all_frames(&[]).await;
    }
}

#[tokio::test]
async fn an_analog_if() {
    DifiSender { if_hz: 70_000_000, ..PLAIN }.expect_all_frames(&[]).await;
}

#[tokio::test]
async fn a_timestamp_adjustment() {
    let delayed = DifiSender { delay_ps: 10_000_000, ..PLAIN };
    delayed.expect_all_frames(&[]).await;
    DifiSender { packets_before_context: 10, ..delayed }.expect_all_frames(&FLAGS).await;
}

#[tokio::test]
async fn a_timestamp_adjustment_that_comes_after_the_first_samples_moves_the_anchor() {
    /// The first grant after the context packet, which comes at 4.9 ms.
    const LATER_MINISLOT: u64 = 211;

    let (frames, _) = DifiSender { delay_ps: 10_000_000, packets_before_context: 34, ..PLAIN }.receive(&FLAGS).await;
    let mut later_reports = expected(CAPTURE);
    later_reports.retain(|report| report["minislot"].as_u64().unwrap() >= LATER_MINISLOT);
    let later_frames = json_frames(&later_reports);
    assert_eq!(later_frames.iter().filter(|frame| frames.contains(frame)).count(), 7);
}

#[tokio::test]
async fn a_spectral_inversion() {
    DifiSender { is_inverted: true, ..PLAIN }.expect_all_frames(&[]).await;
    DifiSender { is_inverted: true, ..PLAIN }.expect_all_frames(&[FLAGS[0], FLAGS[1], "--swap-iq"]).await;
}

#[tokio::test]
async fn gr_difi() {
    DifiSender { is_gr_difi: true, if_hz: 100_000_000, rf_hz: 7_500_000_000, ..PLAIN }.expect_all_frames(&FLAGS).await;
}

/// A message of GNU Radio's at its sample `offset`. With a `radio_sample`, an `rx_time` tag gives that sample's time.
fn gnu_radio_message(offset: usize, radio_sample: Option<usize>, samples: &[Sample]) -> Vec<u8> {
    let offset = (offset as u64).to_le_bytes();
    let mut message = [&[0xF0, 0x5F, 1][..], &offset, &u64::from(radio_sample.is_some()).to_le_bytes()].concat();
    if let Some(radio_sample) = radio_sample {
        let fraction_s = radio_sample as f64 / RATE_HZ as f64;
        // The value is a tuple of a u64 and a double, and the source is false.
        let value = [&[0x0C, 0, 0, 0, 2, 0x0B][..], &START_S.to_be_bytes(), &[4], &fraction_s.to_be_bytes()].concat();
        message.extend([&offset[..], b"\x02\x00\x07rx_time", &value, &[1]].concat());
    }
    message.extend(samples.as_flattened().iter().flat_map(|&value| (f32::from(value) / 32768.0).to_le_bytes()));
    message
}

async fn receive_over_zeromq(messages: &[Vec<u8>]) -> (Vec<String>, u64) {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let service = serve(&format!("zmq-pull://{}", server.local_addr().unwrap()), &FLAGS);
    let send = async || {
        let mut stream = server.accept().unwrap().0;
        zmtp::greet(&mut &stream, &mut &stream, false).unwrap();
        for message in messages {
            stream.write_all(&[&[2][..], &(message.len() as u64).to_be_bytes(), message].concat()).unwrap();
        }
    };
    receive(service, send).await
}

#[tokio::test]
async fn a_usrp_overflow() {
    let samples = capture();
    let kept = QUIET_SAMPLES - 50;
    let messages = [
        gnu_radio_message(0, Some(0), &samples[..kept]),
        gnu_radio_message(kept, Some(QUIET_SAMPLES), &samples[QUIET_SAMPLES..]),
    ];
    assert_eq!(receive_over_zeromq(&messages).await, (reference_frames(CAPTURE), 50));
}

#[tokio::test]
async fn a_subscriber_that_joins_late() {
    let message = gnu_radio_message(QUIET_SAMPLES, None, &capture()[QUIET_SAMPLES..]);
    assert_eq!(receive_over_zeromq(&[message]).await, (reference_frames(CAPTURE), 0));
}
