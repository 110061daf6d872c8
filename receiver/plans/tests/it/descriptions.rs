//! Writing plans as TOML that is taken back.

use std::collections::BTreeMap;
use std::io::Cursor;

use headwater_plans::{PlanReader, describe_plan, describe_profile, profile_names, starting_plan};
use headwater_standards::docsis::*;
use headwater_standards::{PlannedChannel, Standard};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::support::*;

fn describe(frames: &[Vec<u8>]) -> Result<String, String> {
    describe_plan(PlanReader::from_reader("plan", Cursor::new(docsis_pcap(frames)))).map_err(|error| error.to_string())
}

fn classic_ucd() -> Ucd {
    read_file(docsis_pcap(&reference_frames("qpsk-classic"))).unwrap().ucds().remove(0)
}

#[test]
fn every_reference_plan_is_taken_back() {
    let mut paths = Vec::from_iter(std::fs::read_dir(testdata("")).unwrap().map(|entry| entry.unwrap().path()));
    paths.retain(|path| path.to_string_lossy().contains(".plan."));
    assert!(paths.len() > 20);
    for path in paths {
        let mut original = PlanReader::open(&path).unwrap();
        let latest =
            BTreeMap::from_iter(drain(&mut original).unwrap().ucds().into_iter().map(|ucd| (ucd.channel_id, ucd)));
        let text = describe_plan(PlanReader::open(&path).unwrap()).unwrap();
        let mut copy = open_file(&text).unwrap();
        assert_eq!(drain(&mut copy).unwrap().ucds(), Vec::from_iter(latest.into_values()), "{text}");
        assert_eq!(copy.planned(), original.planned());
    }
}

fn random_burst(random: &mut impl Rng, iuc: Iuc, ucd: &Ucd) -> BurstDescriptor {
    let scdma = ucd.scdma.map(|channel| ScdmaBurst {
        spreader: !iuc.is_ranging() || random.random(),
        codes_per_subframe: random.random_range(1..=channel.active_codes),
        interleaving_step: random.random_range(1..=channel.intervals_per_frame),
        trellis: random.random(),
    });
    BurstDescriptor {
        iuc,
        advanced: random.random(),
        modulation: Modulation::from_code(random.random_range(1..=6)).unwrap(),
        differential: random.random(),
        preamble_bits: 2 * random.random_range(1..=4 * ucd.preamble.len() as u16),
        preamble_offset_bits: random.random_range(0..8 * ucd.preamble.len() as u16),
        fec_t: random.random_range(0..=16),
        fec_k: random.random(),
        scrambler_seed: Some(random.random_range(0..0x8000)).filter(|_| random.random()),
        max_minislots: random.random(),
        guard_symbols: random.random(),
        shortened: random.random(),
        interleaver_depth: random.random_range(0..4),
        interleaver_block_bytes: random.random_range(0..=2048),
        qpsk1_preamble: random.random(),
        scdma,
    }
}

/// A legal UCD, in which each field may have any value.
fn random_ucd(random: &mut impl Rng, standard: Standard, is_scdma: bool) -> Ucd {
    let is_docsis_3 = random.random();
    let codes_per_minislot = random.random_range(2..=32);
    let scdma = Scdma {
        intervals_per_frame: random.random_range(8..=32),
        codes_per_minislot,
        active_codes: (128 / codes_per_minislot - random.random_range(0..2)) * codes_per_minislot,
        hopping_seed: random.random_range(0..0x8000) * random.random_range(0..2),
        clock_ratio: random.random(),
        snapshot: Snapshot { timestamp: random.random(), minislot: random.random(), frame: random.random() },
    };
    let rate_exponents = match standard {
        Standard::Docsis if is_scdma => 3..6,
        Standard::Docsis => 0..6,
        Standard::F1499 => 0..8,
    };
    let mut ucd = Ucd {
        advanced: is_scdma || is_docsis_3 || random.random(),
        is_docsis_3,
        channel_id: random.random_range(1..=255),
        change_count: random.random(),
        minislot_ticks: if is_scdma { random.random() } else { 1 << random.random_range(0..8) },
        downstream_id: random.random(),
        symbol_rate_hz: 160_000 << random.random_range(rate_exponents),
        frequency_hz: random.random_range(1..=u32::MAX),
        preamble: (0..random.random_range(1..=192)).map(|_| random.random()).collect(),
        scdma: is_scdma.then_some(scdma),
        bursts: Vec::new(),
    };
    // A descriptor is kept if it is legal, and the first for its IUC.
    let count = random.random_range(1..=9);
    while ucd.bursts.len() < count {
        let iuc = Iuc::masked(random.random());
        ucd.bursts.push(random_burst(random, iuc, &ucd));
        if ucd.validate(standard).is_err() {
            ucd.bursts.pop();
        }
    }
    ucd
}

#[test]
fn random_ucds_are_taken_back() {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for _ in 0..200 {
        for (standard, is_scdma) in [(Standard::Docsis, false), (Standard::Docsis, true), (Standard::F1499, false)] {
            let frames = [random_ucd(&mut random, standard, is_scdma).encode()];
            let text = describe(&frames).unwrap();
            assert_eq!(read_file(&text), Contents::clean(&frames), "{text}");
        }
    }
}

#[test]
fn comments_tell_what_else_the_plan_held() {
    let first = classic_ucd();
    let second = Ucd { change_count: 9, advanced: true, is_docsis_3: true, ..first.clone() };
    let for_older_modems = Ucd { change_count: 9, ..first.clone() };
    let illegal = Ucd { channel_id: 2, minislot_ticks: 3, ..first.clone() };
    let mut frames = [&first, &first, &second, &for_older_modems, &illegal].map(Ucd::encode).to_vec();
    frames.push(Map { channel_id: 1, ..Map::default() }.encode());
    frames.push(first.encode()[..50].to_vec());
    let name = "a\n[[channel]]\x1b";
    let text = describe_plan(PlanReader::from_reader(name, Cursor::new(docsis_pcap(&frames)))).unwrap();
    assert_eq!(read_file(&text).unwrap().ucds(), [second]);
    for comment in [
        r"# The channels of a\n[[channel]]\u{1b}.",
        "# Channel 1. UCDs: 4, UCD changes: 1, MAPs: 1.",
        "# UCDs left out: 1. In the last, the minislot size is 3",
        "record 7: the management message is cut short",
    ] {
        assert!(text.contains(comment), "{text}");
    }
    let message = describe(&[illegal.encode()]).unwrap_err();
    assert!(message.contains("no usable UCD, so no channel is known (channel 2: the minislot size is 3"), "{message}");
}

#[test]
fn flows_are_written_as_they_are_at_the_end() {
    let place = |channel_id| ChannelSid::new(channel_id, 300).unwrap();
    let change = |flow_id, channel_id, is_deleted| SidAssignment { flow_id, place: place(channel_id), is_deleted };
    let frames = [
        registration_response([2; 6], 7, &[vec![place(1), place(2), place(3)]]),
        bonding_change_request([2; 6], &[change(7, 2, true), change(8, 3, false), change(9, 1, true)]),
    ];
    let copy = open_file(describe(&frames).unwrap()).unwrap();
    assert_eq!(*copy.flows(), [(7, vec![place(1)]), (8, vec![place(3)])].into());
}

#[test]
fn a_description_too_long_to_be_taken_back_is_refused() {
    let flows = |count: u32| {
        let frame = |index: u32| {
            let place = ChannelSid::new(100 + index / 10_000, 1 + index % 10_000).unwrap();
            registration_response([2; 6], u32::MAX - index, &[vec![place]])
        };
        describe(&Vec::from_iter((0..count).map(frame)))
    };
    assert_eq!(open_file(flows(20_000).unwrap()).unwrap().flows().len(), 20_000);
    assert!(flows(30_000).unwrap_err().contains("the limit is 1048576"));
}

#[test]
fn a_profile_in_full_is_the_named_profile() {
    assert_eq!(profile_names(), ["cisco-ubr", "arris-c4", "cisco-openrpd", "atdma-64qam"]);
    for name in profile_names() {
        let named = format!(
            "[[channel]]\nid = 1\nstandard = docsis\nfrequency_hz = 2e7\nsymbol_rate = 2.56M\nprofile = {name}"
        );
        let text = describe_profile(&name.to_uppercase()).unwrap();
        assert!(!text.contains("profile ="));
        assert_eq!(read_file(text).unwrap(), read_file(named).unwrap());
    }
    assert!(describe_profile("casa").unwrap_err().ends_with("cisco-ubr or arris-c4 or cisco-openrpd or atdma-64qam"));
}

#[test]
fn a_starting_plan_is_accepted_as_it_is() {
    let docsis_rates_hz = [160_000, 320_000, 640_000, 1_280_000, 2_560_000, 5_120_000];
    for (standard, more_rates_hz) in [(Standard::Docsis, &[][..]), (Standard::F1499, &[10_240_000, 20_480_000])] {
        let rates_hz = [&docsis_rates_hz, more_rates_hz].concat();
        let mut channels = Vec::from_iter(rates_hz.iter().map(|&rate_hz| (24_300_000.4, rate_hz)));
        channels.extend([(9e6, 128_000), (9e6, 772_000), (9e6, 1_544_000)]);
        channels.extend([(9e6, 0), (9e6, 123), (-5e5, 160_000), (f64::NAN, 160_000)]);
        let text = starting_plan(&channels);
        assert_eq!(text.matches("is left out").count(), 4, "{text}");
        assert_eq!(text.contains("--standard f1499"), standard == Standard::F1499);

        let mut plan = open_file(&text).unwrap();
        let ucds = drain(&mut plan).unwrap().ucds();
        assert_eq!(Vec::from_iter(ucds.iter().map(|ucd| ucd.symbol_rate_hz)), rates_hz);
        for ucd in ucds {
            assert_eq!(ucd.frequency_hz, 24_300_000);
            Profile::new(ucd, standard).unwrap();
        }
        let bit_rate = |channel: &PlannedChannel| match channel {
            PlannedChannel::DvbRcc(plan) => plan.grade.bit_rate(),
            other => panic!("{other:?}"),
        };
        assert_eq!(Vec::from_iter(plan.planned().iter().map(bit_rate)), [256_000, 1_544_000, 3_088_000]);
    }
    assert_eq!(read_file(starting_plan(&[(2e7, 160_000); 256])).unwrap().frames.len(), 255);
}
