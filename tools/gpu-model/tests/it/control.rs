//! Lanes that take different paths.

use crate::{Device, WORD_BUFFERS, each, run};

#[test]
fn every_workgroup_size_runs_its_own_threads() {
    for threads in (32..=256).step_by(32) {
        let device =
            run(threads, "", "if t % 3 == 0 { output[t] = 1; } else if t > 40 { output[t] = t; } else { return; }");
        let expected = |t| {
            if t >= threads {
                0
            } else if t % 3 == 0 {
                1
            } else if t > 40 {
                t
            } else {
                0
            }
        };
        assert_eq!(device.output(300), each(300, expected));
    }
}

#[test]
fn each_lane_breaks_continues_and_returns_on_its_own() {
    let function = "
        fn odd_sum(limit: u32) -> u32 {
            var sum = 0u;
            for (var n = 0u; ; n++) {
                if n >= limit { break; }
                if n % 2 == 0 { continue; }
                if n == 41 { return 9999; }
                sum += n;
            }
            return sum;
        }";
    let device = run(64, function, "output[t] = odd_sum(t) + odd_sum(4);");
    assert_eq!(device.output(64), each(64, |t| 4 + if t > 41 { 9999 } else { (t / 2) * (t / 2) }));
}

#[test]
fn a_continuing_block_sees_the_values_of_the_body() {
    let body = "
        var total = 0u;
        loop {
            var fresh: u32;
            fresh += 2;
            let stride = fresh + t % 2;
            if t % 4 == 1 { continue; }
            for (var n = 0u; n < 3; n++) { let other = n * 7; fresh += other; }
            continuing {
                total += stride;
                break if total >= t;
            }
        }
        output[t] = total;";
    assert_eq!(run(64, "", body).output(64), each(64, |t| t.max(1).next_multiple_of(2 + t % 2)));
}

#[test]
fn a_switch_takes_several_selectors_and_a_default_anywhere() {
    let body = "
        for (var n = 0; n < 2; n++) {
            switch i32(t) - 2 {
                case -2, 1: { output[t] += 10; }
                case 4, default: { output[t] += 20; }
                case 0: { if n == 1 { break; } output[t] += 30; }
                case 2, 3: { continue; }
            }
            output[t] += 1;
        }";
    assert_eq!(run(32, "", body).output(8), [22, 42, 32, 22, 0, 0, 42, 42]);
}

#[test]
fn pointers_can_be_arguments() {
    let declarations = "
        struct Pair { count: u32, values: array<vec2u, 3> }
        var<private> own = Pair(5, array(vec2(1, 2), vec2(3, 4), vec2(5, 6)));
        fn swap(a: ptr<function, u32>, b: ptr<function, u32>) { let kept = *a; *a = *b; *b = kept; }
        fn raise(pair: ptr<private, Pair>, at: u32) { (*pair).values[at].y += (*pair).count; }
        fn scale(vector: ptr<private, vec2u>) { *vector *= 10; }";
    let body = "
        var list = array(100u, 200u, 300u);
        var single = t;
        if t != 1 { swap(&list[t % 3], &single); }
        raise(&own, t % 3);
        scale(&own.values[t % 2]);
        output[t] = single + 1000 * list[0] + own.values[0].y;";
    assert_eq!(run(32, declarations, body).output(4), [170, 100_003, 100_320, 3107]);
}

#[test]
fn builtins_follow_the_grid_and_private_variables_start_anew() {
    let source = format!(
        "{WORD_BUFFERS}
        struct Subgroups {{
            @builtin(subgroup_id) id: u32,
            @builtin(subgroup_invocation_id) lane: u32,
            @builtin(subgroup_size) size: u32,
            @builtin(num_subgroups) count: u32,
        }}
        var<private> visits: u32;
        @compute @workgroup_size(96)
        fn main(
            @builtin(workgroup_id) group: vec3u,
            @builtin(num_workgroups) groups: vec3u,
            @builtin(global_invocation_id) global: vec3u,
            @builtin(local_invocation_id) local: vec3u,
            subgroups: Subgroups,
        ) {{
            visits++;
            if all(local == vec3(70, 0, 0)) {{
                let at = 9 * ((group.z * groups.y + group.y) * groups.x + group.x);
                let words = array(
                    global.x, global.y, global.z, groups.z, subgroups.id, subgroups.lane, subgroups.size,
                    subgroups.count, visits,
                );
                for (var n = 0u; n < 9; n++) {{ output[at + n] = words[n]; }}
            }}
        }}"
    );
    let device = Device::new().dispatch(&source, [2, 3, 4]);
    assert_eq!(device.counts.workgroups, 24);
    assert_eq!(device.output(9), [70, 0, 0, 4, 2, 6, 32, 3, 1]);
    assert_eq!(device.output(24 * 9)[23 * 9..], [166, 2, 3, 4, 2, 6, 32, 3, 1]);
    assert_eq!(Device::new().dispatch(&source, [2, 0, 1]).counts, Default::default());
}
