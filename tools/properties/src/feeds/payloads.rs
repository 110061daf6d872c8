//! Checks the decoding of VITA 49 payloads against a model that works bit by bit.

use headwater_iq::Hints;
use headwater_iq::vita::{self, Context, Packet, StreamDecoder};

/// A feed of complex 16-bit samples with no `--format`. It takes every packet to be of one stream.
pub(super) struct PayloadCheck {
    decoder: StreamDecoder,
    context: Context,
}

impl PayloadCheck {
    pub fn new() -> Self {
        let hints = Hints { sample_rate_hz: Some(6.4e6), frequency_hz: Some(30e6), ..Hints::default() };
        let mut decoder = StreamDecoder::new(&hints, &Context::default()).unwrap();
        decoder.follow(Some(0));
        Self { decoder, context: Context::default() }
    }

    pub fn check(&mut self, datagram: &[u8]) {
        if let Ok(Packet::Context { context, .. }) = vita::parse(datagram) {
            self.decoder.handle_context(0, context);
            self.context = context.or(self.context);
        }
        let Some(header) = vita::data_header(datagram, datagram.len()) else { return };
        if let Some(offset) = header.trailer_offset {
            self.decoder.handle_trailer(*datagram[offset..].first_chunk().unwrap());
        }
        let payload = &datagram[header.payload];
        if self.decoder.needs_inspection() {
            self.decoder.inspect(payload);
        }
        let mut samples = Vec::new();
        if self.decoder.decode(payload, header.pad_bits, &mut samples).is_err() {
            return;
        }
        assert!(!samples.is_empty() && samples.len().is_multiple_of(self.decoder.stride()));
        assert!(!self.decoder.is_transparent() || samples == payload);
        let decoded = Vec::from_iter(samples.as_chunks().0.iter().map(|&bytes| u16::from_be_bytes(bytes)));
        assert!(self.readings(payload, header.pad_bits).contains(&decoded));
    }

    /// The components that a payload holds, with I and Q either way round and, at 16 bits, in either byte order.
    fn readings(&self, payload: &[u8], pad_bits: usize) -> Vec<Vec<u16>> {
        let format = self.context.payload_format.map(Result::unwrap);
        let field_bits = format.map_or(16, |format| format.field_bits());
        let payload_bits = 8 * payload.len() - if field_bits == 16 { 0 } else { pad_bits };
        let may_straddle_words = format.is_none_or(|format| format.is_link_efficient());
        let bit = |index: usize| u16::from(payload[index / 8] >> (7 - index % 8) & 1);
        let mut components = Vec::new();
        let mut start = 0;
        while start + field_bits <= payload_bits {
            components.push((0..field_bits).map(|index| bit(start + index) << (15 - index)).sum::<u16>());
            start += field_bits;
            if !may_straddle_words && start % 32 + field_bits > 32 {
                start = start.next_multiple_of(32);
            }
        }
        let (pairs, _) = components.as_chunks::<2>();
        let mut readings = vec![pairs.concat(), pairs.iter().flat_map(|&[i, q]| [q, i]).collect()];
        if field_bits == 16 {
            for reading in readings.clone() {
                readings.push(reading.into_iter().map(u16::swap_bytes).collect());
            }
        }
        readings
    }
}
