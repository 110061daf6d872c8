//! The keys of DOCSIS channels, and the named profiles.

use headwater_standards::docsis::{Iuc, Modulation, Ucd};

use crate::support::read_file;

const CHANNEL: &str = "[[channel]]\nid = 1\nstandard = docsis\nfrequency_hz = 20 MHz\nsymbol_rate = 1280000\n";
const SCDMA: &str = "intervals_per_frame = 16\ncodes_per_minislot = 4\nactive_codes = 128\n\
                     snapshot_timestamp = 1\nsnapshot_minislot = 2\nsnapshot_frame = 3\n";

fn ucd(keys: &str) -> Result<Ucd, String> {
    read_file(format!("{CHANNEL}{keys}")).map(|contents| contents.ucds().remove(0))
}

#[test]
fn the_named_profiles_have_their_numbers() {
    // IUC, bits in a symbol, preamble bits, its offset, T, k, guard symbols, most minislots, shortened
    let cisco_ubr = [
        [1, 2, 64, 952, 0, 16, 8, 0, 0],
        [3, 2, 128, 896, 5, 34, 48, 0, 0],
        [4, 2, 128, 896, 5, 34, 48, 0, 0],
        [5, 2, 72, 944, 5, 75, 8, 0, 0],
        [6, 2, 80, 936, 8, 220, 8, 0, 0],
    ];
    let arris_c4 = [
        [1, 2, 56, 968, 0, 16, 8, 0, 0],
        [3, 2, 640, 384, 5, 34, 48, 0, 0],
        [4, 2, 384, 640, 5, 34, 48, 0, 0],
        [5, 4, 168, 856, 6, 78, 8, 0, 1],
        [6, 4, 192, 832, 8, 220, 8, 0, 1],
    ];
    let cisco_openrpd = [
        [1, 2, 38, 396, 0, 16, 22, 0, 0],
        [3, 2, 384, 6, 5, 34, 48, 0, 0],
        [4, 2, 384, 6, 5, 34, 48, 0, 0],
        [5, 2, 64, 396, 3, 76, 22, 12, 1],
        [6, 2, 64, 396, 9, 232, 22, 254, 1],
    ];
    let atdma_64qam = [
        [1, 2, 56, 968, 0, 16, 8, 0, 0],
        [3, 2, 640, 384, 5, 34, 48, 0, 0],
        [4, 2, 384, 640, 5, 34, 48, 0, 0],
        [9, 6, 104, 920, 12, 75, 16, 6, 1],
        [10, 6, 104, 920, 16, 220, 16, 0, 1],
    ];
    let openrpd_half = "f1642892a9974767da0417bbc2758f36ff5739350dc1871988d3d22b603f296b";
    let openrpd_pattern =
        format!("03{}{openrpd_half}0d{}{openrpd_half}{}", "f02833eb".repeat(4), "f3dec0ed".repeat(4), "00".repeat(30));
    for (name, numbers, pattern) in [
        ("cisco-ubr", cisco_ubr, "cc".repeat(126) + "0d0d"),
        ("arris-c4", arris_c4, "cc".repeat(127) + "0d"),
        ("cisco-openrpd", cisco_openrpd, openrpd_pattern),
        ("atdma-64qam", atdma_64qam, "cc".repeat(127) + "0d"),
    ] {
        let ucd = ucd(&format!("profile = {name}")).unwrap();
        assert_eq!(String::from_iter(ucd.preamble.iter().map(|byte| format!("{byte:02x}"))), pattern, "{name}");
        assert_eq!(ucd.advanced, name == "atdma-64qam");
        let found = ucd.bursts.iter().map(|burst| -> [u16; 9] {
            [
                burst.iuc.get().into(),
                burst.modulation.bits() as u16,
                burst.preamble_bits,
                burst.preamble_offset_bits,
                burst.fec_t.into(),
                burst.fec_k.into(),
                burst.guard_symbols.into(),
                burst.max_minislots.into(),
                burst.shortened.into(),
            ]
        });
        assert_eq!(Vec::from_iter(found), numbers, "{name}");
    }
}

#[test]
fn a_changed_burst_keeps_its_profiles_preamble() {
    let ucd = ucd("profile = cisco-openrpd\n[[channel.burst]]\niuc = 6\npreamble_bits = 80").unwrap();
    assert_eq!(ucd.burst(Iuc::LONG_DATA).unwrap().preamble_offset_bits, 396);
}

#[test]
fn an_illegal_value_names_the_key_that_mends_it() {
    let advanced = ", or set `advanced = true` in that IUC's [[channel.burst]] table";
    let tdma = |keys: &str| format!("profile = cisco-ubr\n[[channel.burst]]\niuc = 6\n{keys}");
    let scdma = |keys: &str| format!("{SCDMA}{}", tdma(keys));
    for (keys, ending) in [
        (tdma("modulation = 64qam"), &*format!("`modulation`{advanced}")),
        (tdma("fec_t = 16"), &format!("`fec_t`{advanced}")),
        (tdma("interleaver_depth = 4"), &format!("`interleaver_depth`{advanced}")),
        (tdma("fec_t = 17"), "`fec_t`"),
        (tdma("modulation = 128qam"), "`modulation`"),
        (tdma("fec_k = 250"), "`fec_k`"),
        (tdma("preamble_bits = 3"), "`preamble_bits`"),
        (tdma("preamble_offset_bits = 1000"), "`preamble_offset_bits`"),
        (tdma("advanced = true\nmodulation = 8qam\ndifferential = true"), "`differential` or `modulation`"),
        (tdma("advanced = true\ninterleaver_depth = 0\ninterleaver_block_bytes = 9"), "`interleaver_block_bytes`"),
        (tdma("trellis = true"), "lacks `active_codes` and its other keys"),
        (format!("minislot_ticks = 3\n{}", tdma("")), "`minislot_ticks`"),
        (format!("preamble = ''\n{}", tdma("")), "`preamble`"),
        ("[[channel.burst]]\niuc = 7\npreamble_bits = 8".into(), "`iuc`"),
        (format!("ucd_type = 2\n{}", scdma("")), "`ucd_type`"),
        (scdma("").replace("frame = 16", "frame = 33"), "`intervals_per_frame`"),
        (scdma("").replace("frame = 16", "frame = 2"), "`codes_per_minislot` or `intervals_per_frame`"),
        (scdma("").replace("minislot = 4", "minislot = 1"), "`codes_per_minislot`"),
        (scdma("").replace("= 128", "= 126"), "`active_codes`"),
        (scdma("").replace("snapshot_frame = 3", ""), "snapshot_frame is missing"),
        (scdma("advanced = false"), "`advanced`"),
        (scdma("differential = true"), "`differential`"),
        (scdma("spreader = false"), "`spreader`"),
        (scdma("codes_per_subframe = 0"), "`codes_per_subframe`"),
        (scdma("interleaving_step = 16"), "`interleaving_step`"),
        (scdma("trellis = true").replace("iuc = 6", "iuc = 3"), "`trellis`"),
    ] {
        let message = ucd(&keys).unwrap_err();
        assert!(message.ends_with(ending), "{message}");
    }
    let mended = ucd(&tdma("modulation = 64qam\nadvanced = true")).unwrap();
    assert_eq!(mended.burst(Iuc::LONG_DATA).unwrap().modulation, Modulation::Qam64);
}

#[test]
fn a_burst_table_lists_its_own_keys_and_ignores_the_channels() {
    let burst = "profile = cisco-ubr\n[[channel.burst]]\niuc = 6\n";
    let message = ucd(&format!("{burst}zzz = 1")).unwrap_err();
    let keys = Vec::from_iter(message.split_once("the keys are ").unwrap().1.split(", "));
    assert!(keys.contains(&"fec_t") && !keys.contains(&"id") && !keys.contains(&"standard"), "{message}");
    assert_eq!(ucd(&format!("{burst}ID = 9\nstandard = radsl")).unwrap(), ucd(burst).unwrap());
}
