// Finds a band's live jobs, which are those that the host has yet to get back. They are numbered through the band's
// groups, oldest first.
#import bindings
#import workgroup

struct LiveJob {
    // Its entry of `jobs`.
    job: u32,
    // Its entry of `bursts`.
    burst: u32,
    // The index of its group, among the band's groups in this tick.
    group: u32,
}

// Finds the job's group by bisection.
fn live_job(band: BandStep, index: u32) -> LiveJob {
    var nth_group = 0u;
    var end_group = band.group_count;
    while nth_group + 1 < end_group {
        let middle = (nth_group + end_group) / 2;
        if job_groups[band.first_group + middle].jobs_before <= index {
            nth_group = middle;
        } else {
            end_group = middle;
        }
    }
    let group = job_groups[band.first_group + nth_group];
    let index_in_group = index - group.jobs_before;
    return LiveJob(group.first_job + index_in_group, group.first_burst + index_in_group, nth_group);
}
