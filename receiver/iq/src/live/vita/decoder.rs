//! Turns the payloads of a stream's data packets into samples of the feed's type, as the stream's context directs.

use std::collections::VecDeque;

use super::byte_order::ByteOrderDetector;
use super::context::Context;
use super::context_tracker::ContextTracker;
use super::{WORD_BYTES, spectral_inversion};
use crate::datatype::{Datatype, Scalar};
use crate::error::Fault;
use crate::hints::{Hints, SignalDescription};

const DIFI_SAMPLES: Datatype = Datatype { scalar: Scalar::I16, is_complex: true, big_endian: Some(true) };
/// The contexts of so many streams are kept, as any of them may come to be followed.
const MAX_STREAMS: usize = 256;
const NOT_WHOLE_SAMPLES: &str = "its payload is not a whole number of samples";

pub struct StreamDecoder {
    signal: SignalDescription,
    stride: usize,
    /// Each stream's ID and context, with the one that was heard last at the back.
    contexts: VecDeque<(u32, Context)>,
    /// The stream whose context applies. It is `None` for data packets with no ID, to which the first that is heard applies.
    stream_id: Option<u32>,
    /// Whether a data packet has come, and has chosen `stream_id`.
    is_following: bool,
    tracker: ContextTracker,
    /// This is `None` unless the feed has 16 bits in an order that the user left open.
    byte_order: Option<ByteOrderDetector>,
    /// What the last trailer that said anything of spectral inversion said.
    trailer_inversion: Option<bool>,
    /// Whether the user swaps I and Q, which already undoes an inversion.
    is_swapped_by_user: bool,
    has_warned_of_inversion: bool,
}

impl StreamDecoder {
    /// Makes the decoder of a feed that the user's hints and then `context` describe. Its samples are DIFI's usual ones,
    /// and big-endian, unless either says otherwise.
    pub fn new(user_hints: &Hints, context: &Context) -> Result<Self, Fault> {
        let hints = user_hints.or(context.hints());
        let datatype = hints.datatype.unwrap_or(DIFI_SAMPLES);
        let datatype = Datatype { big_endian: datatype.big_endian.or(Some(true)), ..datatype };
        let signal = Hints { datatype: Some(datatype), ..hints }.signal()?;
        let is_order_open = user_hints.datatype.is_none_or(|given| given.big_endian.is_none());
        let mut tracker = ContextTracker::new(user_hints, signal);
        tracker.update(*context);
        Ok(Self {
            signal,
            stride: datatype.bytes_per_sample() * hints.lines_or(1),
            contexts: VecDeque::new(),
            stream_id: None,
            is_following: false,
            tracker,
            byte_order: (is_order_open && datatype.scalar == Scalar::I16).then(ByteOrderDetector::new),
            trailer_inversion: None,
            is_swapped_by_user: user_hints.swap_iq,
            has_warned_of_inversion: false,
        })
    }

    pub(in crate::live) fn signal(&self) -> SignalDescription {
        self.signal
    }

    /// The bytes at one position, after decoding.
    pub fn stride(&self) -> usize {
        self.stride
    }

    pub(in crate::live) fn timestamp_adjustment_s(&self) -> f64 {
        self.tracker.settings().timestamp_adjustment_fs as f64 * 1e-15
    }

    /// Takes a context packet of any stream.
    pub fn handle_context(&mut self, stream_id: u32, context: Context) {
        let index = self.contexts.iter().position(|(id, _)| *id == stream_id);
        let earlier = index.and_then(|index| self.contexts.remove(index));
        if self.contexts.len() == MAX_STREAMS {
            self.contexts.pop_front();
        }
        self.contexts.push_back((stream_id, context.or(earlier.unwrap_or_default().1)));
        if self.is_following {
            self.apply_context();
        }
    }

    /// Says which stream's context describes the payloads from now on.
    pub fn follow(&mut self, stream_id: Option<u32>) {
        if stream_id != self.stream_id {
            self.trailer_inversion = None;
        }
        self.stream_id = stream_id;
        self.is_following = true;
        if let Some(byte_order) = &mut self.byte_order {
            byte_order.reconsider();
        }
        self.apply_context();
    }

    fn apply_context(&mut self) {
        if self.stream_id.is_none() {
            self.stream_id = self.contexts.front().map(|(id, _)| *id);
        }
        let stream = self.contexts.iter().find(|(id, _)| Some(*id) == self.stream_id);
        self.tracker.update(stream.map_or_else(Context::default, |(_, context)| *context));
        self.warn_of_inverted_real_samples();
    }

    /// Takes a data packet's trailer, ahead of its payload.
    pub fn handle_trailer(&mut self, trailer: [u8; WORD_BYTES]) {
        self.trailer_inversion = spectral_inversion(u32::from_be_bytes(trailer).into()).or(self.trailer_inversion);
        self.warn_of_inverted_real_samples();
    }

    fn warn_of_inverted_real_samples(&mut self) {
        if self.is_spectrum_inverted() && !self.signal.datatype.is_complex && !self.has_warned_of_inversion {
            self.has_warned_of_inversion = true;
            tracing::warn!("the VITA 49 stream flags a spectral inversion, which is not undone in real samples");
        }
    }

    /// Whether [`Self::inspect`] has yet to find the byte order.
    pub fn needs_inspection(&self) -> bool {
        self.tracker.settings().packing.is_none()
            && self.byte_order.as_ref().is_some_and(ByteOrderDetector::is_in_doubt)
    }

    /// Looks at the start of a payload, ahead of decoding it.
    pub fn inspect(&mut self, payload: &[u8]) {
        if let Some(byte_order) = &mut self.byte_order {
            byte_order.inspect(payload);
        }
    }

    /// Whether payloads are the feed's samples as they stand, and need only [`Self::check_length`].
    pub fn is_transparent(&self) -> bool {
        let settings = self.tracker.settings();
        settings.refusal.is_none() && settings.packing.is_none() && !self.swaps_bytes() && !self.swaps_iq()
    }

    pub fn check_length(&self, sample_bytes: usize) -> Result<(), &'static str> {
        if sample_bytes == 0 || !sample_bytes.is_multiple_of(self.stride) {
            return Err(NOT_WHOLE_SAMPLES);
        }
        Ok(())
    }

    /// Replaces `samples` with those of a payload whose last `pad_bits` are padding. An error says why the packet is
    /// discarded.
    pub fn decode(&self, payload: &[u8], pad_bits: usize, samples: &mut Vec<u8>) -> Result<(), &'static str> {
        let settings = self.tracker.settings();
        if let Some(cause) = settings.refusal {
            return Err(cause);
        }
        samples.clear();
        if let Some(format) = settings.packing {
            format.unpack(payload, pad_bits, samples);
            // Padding that is not declared may be as long as a component.
            samples.truncate(samples.len() - samples.len() % self.stride);
        } else {
            samples.extend_from_slice(payload);
        }
        self.check_length(samples.len())?;
        if self.swaps_bytes() {
            for value in samples.as_chunks_mut().0 {
                *value = u16::from_le_bytes(*value).to_be_bytes();
            }
        }
        if self.swaps_iq() {
            // Q + jI is the conjugate but for a constant phase, and cannot overflow as a negated Q can.
            let component_bytes = self.signal.datatype.bytes_per_component();
            for sample in samples.chunks_exact_mut(2 * component_bytes) {
                let (i, q) = sample.split_at_mut(component_bytes);
                i.swap_with_slice(q);
            }
        }
        Ok(())
    }

    fn is_spectrum_inverted(&self) -> bool {
        self.trailer_inversion.unwrap_or(self.tracker.settings().is_spectrum_inverted)
    }

    fn swaps_iq(&self) -> bool {
        self.is_spectrum_inverted() && self.signal.datatype.is_complex && !self.is_swapped_by_user
    }

    fn swaps_bytes(&self) -> bool {
        self.tracker.settings().packing.is_none()
            && self.byte_order.as_ref().is_some_and(ByteOrderDetector::is_little_endian)
    }
}
