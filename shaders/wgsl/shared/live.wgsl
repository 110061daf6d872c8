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

fn live_job(band: BandStep, index: u32) -> LiveJob {
    var jobs_before = 0u;
    var nth_group = 0u;
    loop {
        let group = job_groups[band.first_group + nth_group];
        let index_in_group = index - jobs_before;
        if index_in_group < group.job_count || nth_group + 1 == band.group_count {
            return LiveJob(group.first_job + index_in_group, group.first_burst + index_in_group, nth_group);
        }
        jobs_before += group.job_count;
        nth_group++;
    }
    // This is never reached, but the validator asks for it.
    return LiveJob();
}
