//! Reading and writing TOML plans.

use headwater_phy::Complex32;
use headwater_plans::{PlanReader, parse_toml_plan, write_toml_plan};
use headwater_standards::docsis::ChannelSid;
use headwater_standards::dvb_rcc::{Grade, Plan};
use headwater_standards::{PlannedChannel, radsl};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::testdata;

const PLAIN: &str = "[[channel]]\nid = 7\nstandard = \"dvb-rcc\"\nfrequency_hz = 20000000\nbit_rate = 1544000\n\
                     first_slot_s = 0.001\nslots = 36\nranging_slots = [1, 10]\n";

fn refusal(text: &str) -> String {
    parse_toml_plan(text.as_bytes()).unwrap_err().to_string()
}

#[test]
fn the_way_a_plan_is_typed_changes_nothing() {
    let plan =
        Plan { first_slot_s: 1e-3, slots: Some(36), ranging_slots: vec![1, 10], ..Plan::new(7, 20_000_000, Grade::B) };
    let wanted = [PlannedChannel::DvbRcc(plan)];
    let units = "[Channel]\nID = '7'\nStandard = DVB_RCC # cable\nfrequency-hz = 20 MHz\nbit_rate = \"1.544 Mbit/s\"\n\
                 first_slot_s = 1ms\nslots = 36.0\nranging_slots = [0x0A, 1]";
    let utf_16 = format!("\u{feff}{PLAIN}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let windows = format!("\u{feff}{}", PLAIN.replace('\n', "\r\n"));
    let texts = [
        PLAIN.into(),
        windows,
        PLAIN.to_uppercase(),
        PLAIN.replace("20000000", "2e7"),
        units.into(),
        write_toml_plan(&wanted),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain([utf_16]) {
        assert_eq!(parse_toml_plan(&bytes).unwrap(), wanted, "{}", String::from_utf8_lossy(&bytes));
    }
}

#[test]
fn mistakes_are_named_with_their_limits() {
    for (old, new, cause) in [
        ("frequency_hz", "frequncy_hz", "at line 1: unknown key `frequncy_hz`; did you mean `frequency_hz`?"),
        ("standard", "standrad", "unknown key `standrad`; did you mean `standard`?"),
        ("slots = 36", "zzz = 1", "unknown key `zzz`; the keys are id, standard, frequency_hz"),
        ("[[channel]]", "[[chanel]]", "line 1: unknown key `chanel`"),
        ("dvb-rcc", "dvb-s", "standard is `dvb-s`, but must be dvb-rcc"),
        ("1544000", "6176000", "bit_rate is 6176000, but must be 256000, 1544000 or 3088000"),
        ("bit_rate = 1544000", "", "bit_rate is missing"),
        ("id = 7", "id = 256", "id is `256`, but must be 1 to 255"),
        ("id = 7", "id = 7\nId = 8", "id is given twice"),
        ("20000000", "-5", "frequency_hz is `-5`, but must be 1 to"),
        ("0.001", "nan", "first_slot_s is `nan`, but must be a time"),
        ("0.001", "-1", "first_slot_s is -1, but must be 0 to"),
        ("36", "4000000000", "slots is 4000000000, but must be 1 to 10000000"),
        ("[1, 10]", "[1, 36]", "ranging_slots is 36, but must be 0 to 35"),
        ("[1, 10]", "[1, 2]", "is 1, but must be at least 3"),
        ("[1, 10]", "[1, true]", "ranging_slots is `[1, true]`, but must be a list"),
        ("dvb-rcc", "\\u001b[2J\\n.", "standard is `\\u{1b}[2J\\n.`"),
        ("id = 7", "id 7", "line 2, `id 7`"),
    ] {
        let message = refusal(&PLAIN.replace(old, new));
        assert!(message.contains(cause), "{message}");
    }
    assert!(refusal(&PLAIN.repeat(2)).contains("line 9: id is 7, which an earlier channel has"));
    assert!(refusal(&PLAIN.repeat(256)).contains("256 [[channel]] tables, but must have 1 to 255"));
    assert!(refusal(&PLAIN.repeat(20_000)).contains("more than 1048576 bytes"));
    assert!(refusal("# nothing").contains("0 [[channel]] tables"));
    assert!(refusal(&format!("channel = {}", "[".repeat(100_000))).contains("line 1"));
}

#[test]
fn a_damaged_plan_is_refused_or_legal() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let replacements = b"09-.e[]\"=# \n\xC3\xFF";
    for _ in 0..3000 {
        let mut bytes = PLAIN.as_bytes().to_vec();
        for _ in 0..2 {
            bytes[random.random_range(0..PLAIN.len())] = replacements[random.random_range(0..replacements.len())];
        }
        assert!(parse_toml_plan(&bytes).into_iter().flatten().all(|channel| channel.validate().is_ok()));
    }
}

#[test]
fn toml_files_join_a_capture() {
    let toml = testdata("dvb-rcc.plan.toml");
    let pcap = testdata("f1499.plan.pcap");
    for paths in [[toml.clone(), pcap.clone()], [pcap.clone(), toml.clone()]] {
        let mut plan = PlanReader::open_all(&paths).unwrap().unwrap();
        assert_eq!(plan.planned().len(), 3);
        assert!(plan.next_frame().unwrap().is_some());
    }
    let twice = PlanReader::open_all(&[toml.clone(), toml]).err().unwrap();
    assert!(twice.to_string().contains("id is 1, which a channel of an earlier plan"), "{twice}");
}

#[test]
fn radsl_lines_are_read_written_and_checked_against_their_tables() {
    let text =
        "[[channel]]\nid = 2\nstandard = RADSL\nsymbol_rate = 68 kBd\nconstellation = 256 UC\nprecoder = [[0.5, -1]]\n";
    let plain = radsl::Plan::new(2, 68_000, radsl::Constellation::Cap256Uncoded);
    let wanted = [PlannedChannel::Radsl(radsl::Plan { precoder: Some(vec![Complex32::new(0.5, -1.0)]), ..plain })];
    for text in [text, &write_toml_plan(&wanted)] {
        assert_eq!(parse_toml_plan(text.as_bytes()).unwrap(), wanted);
    }
    for (old, new, cause) in [
        ("68 kBd", "85 kBd", "symbol_rate is 85000, but must be 17000, 34000, 68000 or 136000"),
        ("256 UC", "4", "constellation is `4`, but must be 8er, 8, 16"),
        ("id = 2", "id = 2\ndownstream_symbol_rate = 680k", "symbol_rate is 68000, but must be 136000 with"),
        (
            "68 kBd\nconstellation = 256 UC",
            "136k\nconstellation = 8er\ndownstream_symbol_rate = 952k",
            "is 8er, but must be 16, 64",
        ),
        ("[[0.5, -1]]", "[0.5, -1]", "must be a list, each entry [real, imaginary]"),
        ("0.5", "1e30", "must be at most 64"),
        ("id = 2", "id = 2\nslots = 3", "unknown key `slots`"),
    ] {
        let message = refusal(&text.replace(old, new));
        assert!(message.contains(cause), "{message}");
    }
}

const FLOW: &str = "[[flow]]\nid = 70001\nsids = [[1, 0x2100], [2, 5]]\n";

#[test]
fn the_way_a_flow_is_typed_changes_nothing() {
    let directory = tempfile::TempDir::new().unwrap();
    let path = directory.path().join("flows.toml");
    let sids = [(1, 0x2100), (2, 5)].map(|(channel_id, sid)| ChannelSid::new(channel_id, sid).unwrap());
    let in_lines = "\u{feff}[Flow]\r\nID = '70001'\r\nSIDs = [\r\n  [1, 8448], # first\r\n  [2, 5]\r\n]\r\n";
    for text in [FLOW, in_lines, &format!("{PLAIN}{FLOW}")] {
        std::fs::write(&path, text).unwrap();
        assert_eq!(*PlanReader::open(&path).unwrap().flows(), [(70001, sids.to_vec())].into(), "{text}");
    }
    let twice = PlanReader::open_all(&[path.clone(), path]).err().unwrap();
    assert!(twice.to_string().contains("SID 8448 of channel 1 is given twice"), "{twice}");
}

#[test]
fn a_wrong_flow_is_refused_with_its_line() {
    let many_sids =
        Vec::from_iter((0..32_767).map(|index| format!("[{}, {}]", 3 + index / 10_000, 1 + index % 10_000)));
    for (second_flow, cause) in [
        ("id = 70001\nsids = [[3, 5]]", "id is 70001, which an earlier flow has too"),
        ("id = 2\nsids = [[2, 5]]", "SID 5 of channel 2 is given twice"),
        ("id = 2\nsids = [[3, 0x3E00]]", "a SID of 1 to 15871"),
        ("id = 2\nsids = [3, 5]", "as in [[1, 300], [2, 301]]"),
        ("id = 2\nsid = [[3, 5]]", "did you mean `sids`?"),
        ("sids = [[3, 5]]", "id is missing"),
        (&format!("id = 2\nsids = [{}]", many_sids.join(", ")), "more than 32768 SIDs"),
    ] {
        let refusal = refusal(&format!("{FLOW}[[flow]]\n{second_flow}"));
        assert!(refusal.starts_with("the flow at line 4: ") && refusal.contains(cause), "{refusal}");
    }
}
