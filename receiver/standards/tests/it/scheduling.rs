//! MAPs to opportunities.

use headwater_standards::Standard;
use headwater_standards::docsis::{MapError, Profile, Ucd};

use crate::{map, schedule, take_all, ucd};

#[test]
fn each_kind_of_interval_yields_its_opportunities() {
    let requests = [(0x3FFF, 1, 0), (9, 1, 5), (0x3FF3, 2, 10)];
    let others = [(0, 6, 17), (4, 6, 20), (0, 15, 1), (9, 6, 2), (5, 6, 20), (0x3FFF, 3, 24), (0, 7, 60), (5, 6, 60)];
    let mut schedule = schedule();
    let queued = schedule.add_map(&map(100, &[&requests[..], &others].concat()), 0).unwrap();
    assert_eq!((queued.counts, queued.skipped), (100 * 256..160 * 256, None));
    let all = take_all(&mut schedule);
    let places: Vec<_> = all.iter().map(|one| (one.slot.minislot, one.slot.sid, one.burst.coded_bytes)).collect();
    let wanted = [
        (100, 0x3FFF, 6),
        (102, 0x3FFF, 6),
        (105, 9, 6),
        (110, 0x3FF3, 80),
        (113, 0x3FF3, 80),
        (120, 5, 112),
        (124, 0x3FFF, 80),
    ];
    assert_eq!(places, wanted);
    let (grant, joining) = (&all[5].burst, &all[6].burst);
    assert_eq!(
        (grant.sender_id, grant.is_ranging(), grant.window().early_symbols, grant.window().late_symbols),
        (Some(5), false, 3, 3)
    );
    assert_eq!(
        (joining.sender_id, joining.is_ranging(), joining.window().late_symbols),
        (None, true, 36 * 64 - 24 - 160)
    );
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
    let grant = |start| map(start, &[(5, 6, 0), (0, 7, 10)]);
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
        ([(5, 5, 0), (6, 6, 4), (0, 7, 8)], "the IUC of the interval at offset 0 is 5"),
        ([(5, 6, 0), (6, 6, 256), (0, 7, 260)], "is 256, but must be 1 to 255"),
        ([(5, 6, 0), (6, 6, 1), (0, 7, 5)], "the room in bytes"),
    ] {
        let mut schedule = schedule();
        let skipped = schedule.add_map(&map(0, &elements), 0).unwrap().skipped.unwrap().to_string();
        assert!(skipped.contains(cause), "{skipped}");
        assert_eq!(take_all(&mut schedule).iter().map(|one| one.slot.sid).collect::<Vec<_>>(), [6]);
    }
    for elements in [[(5, 6, 4), (0, 7, 3)], [(5, 6, 0), (6, 6, 4)]] {
        assert!(matches!(schedule().add_map(&map(0, &elements), 0), Err(MapError::Illegal(_))));
    }
}

#[test]
fn a_map_keeps_the_ucd_that_it_named() {
    let mut schedule = schedule();
    let mut grant = map(0, &[(5, 6, 0), (0, 7, 10)]);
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
    let starts = (-2..20).map(|step| step * 5_000_000 - 3).map(|minislot: i64| (minislot as u32, minislot * 256));
    for (minislot, _) in starts.clone() {
        schedule.add_map(&map(minislot, &[(0, 6, 0), (5, 6, 5), (0, 7, 10)]), -10_000_000 * 256).unwrap();
    }
    let found = take_all(&mut schedule).into_iter().map(|one| (one.slot.minislot, one.slot.start_count));
    assert!(found.eq(starts.map(|(minislot, count)| (minislot.wrapping_add(5), count + 5 * 256))));
}
