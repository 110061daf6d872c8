//! The type-length-value (TLV) encoding of management messages, and the types that the controller sends.

/// Channel parameters in a UCD (Table 8-18).
pub mod channel_tlv {
    pub const MODULATION_RATE: u8 = 1;
    pub const FREQUENCY: u8 = 2;
    pub const PREAMBLE_PATTERN: u8 = 3;
    pub const BURST_DESCRIPTOR: u8 = 5;
    pub const SCDMA_MODE: u8 = 7;
    pub const SPREADING_INTERVALS_PER_FRAME: u8 = 8;
    pub const CODES_PER_MINISLOT: u8 = 9;
    pub const ACTIVE_CODES: u8 = 10;
    pub const CODE_HOPPING_SEED: u8 = 11;
    pub const CLOCK_RATIO_NUMERATOR: u8 = 12;
    pub const CLOCK_RATIO_DENOMINATOR: u8 = 13;
    pub const TIMESTAMP_SNAPSHOT: u8 = 14;
}

/// The attributes in a burst descriptor (Table 8-19).
pub mod burst_tlv {
    pub const MODULATION_TYPE: u8 = 1;
    pub const DIFFERENTIAL_ENCODING: u8 = 2;
    pub const PREAMBLE_LENGTH: u8 = 3;
    pub const PREAMBLE_OFFSET: u8 = 4;
    pub const FEC_T: u8 = 5;
    pub const FEC_K: u8 = 6;
    pub const SCRAMBLER_SEED: u8 = 7;
    pub const MAX_BURST_SIZE: u8 = 8;
    pub const GUARD_TIME: u8 = 9;
    pub const LAST_CODEWORD_LENGTH: u8 = 10;
    pub const SCRAMBLER: u8 = 11;
    pub const INTERLEAVER_DEPTH: u8 = 12;
    pub const INTERLEAVER_BLOCK_SIZE: u8 = 13;
    pub const PREAMBLE_TYPE: u8 = 14;
    pub const SPREADER: u8 = 15;
    pub const CODES_PER_SUBFRAME: u8 = 16;
    pub const INTERLEAVING_STEP: u8 = 17;
    pub const TCM_ENCODING: u8 = 18;
}

/// The encodings in a RNG-RSP (Table 8-21).
pub mod ranging_tlv {
    pub const TIMING_ADJUST_INTEGER: u8 = 1;
    pub const POWER_ADJUST: u8 = 2;
    pub const FREQUENCY_ADJUST: u8 = 3;
    pub const EQUALIZATION_ADJUST: u8 = 4;
    pub const RANGING_STATUS: u8 = 5;
    pub const TIMING_ADJUST_FRACTION: u8 = 8;
}

/// The TLV of a REG-RSP-MP that gives a bonded flow its SIDs, and those within it (MULPI 3.0, C.1.5.2).
pub mod cluster_tlv {
    pub const ASSIGNMENT: u8 = 47;
    // Within the assignment:
    pub const FLOW_ID: u8 = 1;
    pub const CLUSTER: u8 = 2;
    // Within the cluster:
    pub const CLUSTER_ID: u8 = 1;
    pub const MAPPING: u8 = 2;
    // Within each mapping:
    pub const CHANNEL_ID: u8 = 1;
    pub const SID: u8 = 2;
    pub const ACTION: u8 = 3;
}

/// Appends TLVs to a message's fixed fields. Numbers are big-endian.
pub struct TlvWriter {
    bytes: Vec<u8>,
}

impl TlvWriter {
    pub fn new(fixed_fields: &[u8]) -> Self {
        Self { bytes: fixed_fields.to_vec() }
    }

    pub fn put(&mut self, tlv_type: u8, value: &[u8]) {
        self.bytes.extend([tlv_type, value.len() as u8]);
        self.bytes.extend(value);
    }

    /// Writes the low byte of `value`. The API's messages hold every number in 32 bits.
    pub fn put_u8(&mut self, tlv_type: u8, value: u32) {
        self.put(tlv_type, &[value as u8]);
    }

    /// Writes the low two bytes of `value`.
    pub fn put_u16(&mut self, tlv_type: u8, value: u32) {
        self.put(tlv_type, &(value as u16).to_be_bytes());
    }

    /// The standard writes 1 for on and 2 for off.
    pub fn put_on_off(&mut self, tlv_type: u8, is_on: bool) {
        self.put_u8(tlv_type, if is_on { 1 } else { 2 });
    }

    /// Writes a 15-bit seed, left-justified in two bytes.
    pub fn put_seed(&mut self, tlv_type: u8, seed: u32) {
        self.put_u16(tlv_type, seed << 1);
    }

    pub fn finish(self) -> Vec<u8> {
        self.bytes
    }
}
