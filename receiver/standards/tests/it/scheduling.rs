//! MAPs to opportunities.

use headwater_standards::Standard;
use headwater_standards::docsis::{Iuc, MapError, Profile, Ucd};

use crate::support::{BROADCAST, EVERY_3_MINISLOTS, MINISLOT_COUNTS, NOBODY, map, schedule, take_all, ucd};

#[test]
fn each_kind_of_interval_yields_its_opportunities() {
    let requests = [(BROADCAST, Iuc::REQUEST, 0), (9, Iuc::REQUEST, 5), (EVERY_3_MINISLOTS, Iuc::REQUEST_DATA, 10)];
    // Of these, only SID 5's first grant and the initial maintenance region are opportunities.
    let others = [
        (NOBODY, Iuc::LONG_DATA, 17),
        (4, Iuc::LONG_DATA, 20),
        (NOBODY, Iuc::EXPANSION, 1),
        (9, Iuc::LONG_DATA, 2),
        (5, Iuc::LONG_DATA, 20),
        (BROADCAST, Iuc::INITIAL_MAINTENANCE, 24),
        (NOBODY, Iuc::NULL, 60),
        (5, Iuc::LONG_DATA, 60),
    ];
    let mut schedule = schedule();
    let queued = schedule.add_map(&map(100, &[&requests[..], &others].concat()), 0).unwrap();
    assert_eq!(queued.counts, 100 * MINISLOT_COUNTS..160 * MINISLOT_COUNTS);
    assert_eq!(queued.skipped, None);
    let all = take_all(&mut schedule);
    let found: Vec<_> = all.iter().map(|one| (one.slot.minislot, one.slot.sid, one.burst.coded_bytes)).collect();
    // Each opportunity's minislot, SID and coded bytes. These requests have room for the 7 of a queue-depth request.
    let wanted = [
        (100, BROADCAST, 7),
        (102, BROADCAST, 7),
        (105, 9, 7),
        (110, EVERY_3_MINISLOTS, 80),
        (113, EVERY_3_MINISLOTS, 80),
        (120, 5, 112),
        (124, BROADCAST, 80),
    ];
    assert_eq!(found, wanted);

    let grant = &all[5].burst;
    assert_eq!(grant.sender_id, Some(5));
    assert!(!grant.is_ranging());
    assert_eq!(grant.window().early_symbols, 3);
    assert_eq!(grant.window().late_symbols, 3);

    let joining = &all[6].burst;
    assert_eq!(joining.sender_id, None);
    assert!(joining.is_ranging());
    // The region has 36 minislots, and the burst has 24 symbols of preamble and 160 of data.
    assert_eq!(joining.window().late_symbols, 36 * 64 - 24 - 160);
}

#[test]
fn a_shortened_codeword_needs_sixteen_information_bytes() {
    let sizes = [24, 26].map(|guard_symbols| {
        let mut ucd = ucd();
        ucd.bursts[3].guard_symbols = guard_symbols;
        let burst = ucd.bursts[3];
        Profile::new(ucd, Standard::Docsis).unwrap().burst_size(&burst, 4).information_bytes
    });
    assert_eq!(sizes, [80, 64]);
}

#[test]
fn maps_may_leave_gaps_and_swap_places_but_not_overlap() {
    let grant = |start| map(start, &[(5, Iuc::LONG_DATA, 0), (NOBODY, Iuc::NULL, 10)]);
    let mut schedule = schedule();
    for (start, taken) in [(30, true), (10, true), (21, false), (19, false), (20, true), (30, false)] {
        assert_eq!(schedule.add_map(&grant(start), 0).err(), (!taken).then_some(MapError::Overlapping), "{start}");
    }
    assert_eq!(take_all(&mut schedule).iter().map(|one| one.slot.minislot).collect::<Vec<_>>(), [10, 20, 30]);
    assert_eq!(schedule.add_map(&grant(0), 0), Err(MapError::Overlapping));
}

#[test]
fn an_illegal_interval_costs_only_itself() {
    for (elements, cause) in [
        (
            [(5, Iuc::SHORT_DATA, 0), (6, Iuc::LONG_DATA, 4), (NOBODY, Iuc::NULL, 8)],
            "the IUC of the interval at offset 0 is 5",
        ),
        ([(5, Iuc::LONG_DATA, 0), (6, Iuc::LONG_DATA, 256), (NOBODY, Iuc::NULL, 260)], "is 256, but must be 1 to 255"),
        ([(5, Iuc::LONG_DATA, 0), (6, Iuc::LONG_DATA, 1), (NOBODY, Iuc::NULL, 5)], "the room in bytes"),
    ] {
        let mut schedule = schedule();
        let skipped = schedule.add_map(&map(0, &elements), 0).unwrap().skipped.unwrap().to_string();
        assert!(skipped.contains(cause), "{skipped}");
        assert_eq!(take_all(&mut schedule).iter().map(|one| one.slot.sid).collect::<Vec<_>>(), [6]);
    }
    for elements in [[(5, Iuc::LONG_DATA, 4), (NOBODY, Iuc::NULL, 3)], [(5, Iuc::LONG_DATA, 0), (6, Iuc::LONG_DATA, 4)]]
    {
        assert!(matches!(schedule().add_map(&map(0, &elements), 0), Err(MapError::Illegal(_))));
    }
}

#[test]
fn a_map_keeps_the_ucd_that_it_named() {
    let mut schedule = schedule();
    let mut grant = map(0, &[(5, Iuc::LONG_DATA, 0), (NOBODY, Iuc::NULL, 10)]);
    schedule.add_map(&grant, 0).unwrap();
    schedule.add_profile(Profile::new(Ucd { frequency_hz: 9_000_000, ..ucd() }, Standard::Docsis).unwrap());
    grant.start_minislot = 10;
    schedule.add_map(&grant, 0).unwrap();
    grant.ucd_count = 8;
    assert_eq!(schedule.add_map(&grant, 0), Err(MapError::UnknownUcd(8)));
    let frequencies: Vec<_> = take_all(&mut schedule).iter().map(|one| one.tuning.frequency_hz).collect();
    assert_eq!(frequencies, [20_000_000, 9_000_000]);
}

#[test]
fn a_plan_is_followed_through_many_wraps_of_both_counters() {
    let mut schedule = schedule();
    let minislots = (-2..20).map(|step: i64| step * 5_000_000 - 3);
    let starts = minislots.map(|minislot| (minislot as u32, minislot * MINISLOT_COUNTS));
    for (minislot, _) in starts.clone() {
        schedule
            .add_map(
                &map(minislot, &[(NOBODY, Iuc::LONG_DATA, 0), (5, Iuc::LONG_DATA, 5), (NOBODY, Iuc::NULL, 10)]),
                -10_000_000 * MINISLOT_COUNTS,
            )
            .unwrap();
    }
    let found = take_all(&mut schedule).into_iter().map(|one| (one.slot.minislot, one.slot.start_count));
    assert!(found.eq(starts.map(|(minislot, count)| (minislot.wrapping_add(5), count + 5 * MINISLOT_COUNTS))));
}
