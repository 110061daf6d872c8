//! Files that are surely not raw samples, and that Headwater does not read.

const UNPACK: &str = "unpack it first";
const TO_WAV: &str = "convert it to WAV first";
const TO_RAW: &str = "write its samples to a raw or SigMF file first";
const IS_PLAN: &str = "a plan goes after --plan";

/// A kind of file: where its magic number lies, that number, its name, and what to do with it.
const KINDS: [(usize, &[u8], &str, &str); 27] = [
    // One layer of compression has been taken off already.
    (0, b"\x1f\x8b\x08", "a twice compressed", UNPACK),
    (0, b"\x28\xb5\x2f\xfd", "a twice compressed", UNPACK),
    (0, b"\xfd7zXZ\0", "a twice compressed", UNPACK),
    (0, b"PK\x03\x04", "a zip", UNPACK),
    (0, b"7z\xbc\xaf\x27\x1c", "a 7z", UNPACK),
    (0, b"Rar!\x1a\x07", "a RAR", UNPACK),
    (0, b"\x04\x22\x4d\x18", "an LZ4", UNPACK),
    (4, b"1AY&SY", "a bzip2", UNPACK),
    (257, b"ustar", "a tar", "unpack it, or name it .sigmf if it is a SigMF archive"),
    (0, b"fLaC", "a FLAC", TO_WAV),
    (0, b"OggS\0", "an Ogg", TO_WAV),
    (0, b"wvpk", "a WavPack", TO_WAV),
    (0, b"caff\0\x01", "a CAF", TO_WAV),
    (0, b"RIFX", "a big-endian WAV", TO_WAV),
    (0, b"riff\x2e\x91\xcf\x11", "a Wave64", TO_WAV),
    (8, b"AIFF", "an AIFF", TO_WAV),
    (0, b"ZIQ_", "a ZIQ", TO_RAW),
    (0, b"ZIQ2", "a ZIQ", TO_RAW),
    (0, b"\x89HDF\r\n", "an HDF5", TO_RAW),
    (0, b"MATLAB ", "a MATLAB", TO_RAW),
    (0, b"\x93NUMPY", "a NumPy", TO_RAW),
    (0, b"BLUE", "a MIDAS BLUE", TO_RAW),
    (0, b"\xd4\xc3\xb2\xa1", "a pcap", IS_PLAN),
    (0, b"\xa1\xb2\xc3\xd4", "a pcap", IS_PLAN),
    (0, b"\x4d\x3c\xb2\xa1", "a pcap", IS_PLAN),
    (0, b"\xa1\xb2\x3c\x4d", "a pcap", IS_PLAN),
    (0, b"\x0a\x0d\x0d\x0a", "a pcapng", IS_PLAN),
];

/// Why a file that starts with these bytes is refused, if it is of a known kind.
pub(super) fn refusal(start: &[u8]) -> Option<String> {
    let has_magic = |offset: usize, magic: &[u8]| start.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    let (.., name, advice) = KINDS.iter().find(|(offset, magic, ..)| has_magic(*offset, magic))?;
    Some(format!("this is {name} file, not samples that Headwater reads; {advice}"))
}
