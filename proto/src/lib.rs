//! The messages and stubs of Headwater's gRPC API, made from the files in `headwater/v1`.

/// The messages of `headwater.v1`, and the client's stub.
pub mod v1 {
    include!(concat!(env!("OUT_DIR"), "/headwater.v1.rs"));

    impl Report {
        /// The report itself, and then its `other_bursts`.
        pub fn bursts(&self) -> impl Iterator<Item = &Self> {
            std::iter::once(self).chain(&self.other_bursts)
        }
    }
}

/// What Headwater's own service needs. It is not part of the public API.
#[doc(hidden)]
pub mod server {
    use prost::bytes::{Buf, BufMut, Bytes};
    use prost::encoding::{DecodeContext, WireType};

    include!(concat!(env!("OUT_DIR"), "/server/headwater.v1.rs"));

    /// An encoded `FileDescriptorSet`, for reflection.
    pub const DESCRIPTORS: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/descriptors.bin"));

    /// A response with reports, as pieces of its wire form, which subscribers share so that a report is encoded once.
    #[derive(Clone, Debug, Default)]
    pub struct EncodedResponse(pub Vec<Bytes>);

    impl prost::Message for EncodedResponse {
        fn encode_raw(&self, buffer: &mut impl BufMut) {
            for piece in &self.0 {
                buffer.put_slice(piece);
            }
        }

        fn encoded_len(&self) -> usize {
            self.0.iter().map(Bytes::len).sum()
        }

        /// The response is only ever sent, so decoding skips every field.
        fn merge_field(
            &mut self,
            tag: u32,
            wire_type: WireType,
            buffer: &mut impl Buf,
            context: DecodeContext,
        ) -> Result<(), prost::DecodeError> {
            prost::encoding::skip_field(wire_type, tag, buffer, context)
        }

        fn clear(&mut self) {
            self.0.clear();
        }
    }
}
