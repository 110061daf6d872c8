// A band's live jobs: those of its groups, oldest first.
#import bindings
#import workgroup

struct LiveJob {
    job: u32,
    burst: u32,
    // Counted among the band's groups in this tick.
    group: u32,
}

fn live_job(band: BandStep, index: u32) -> LiveJob {
    var before = 0u;
    var nth = 0u;
    loop {
        let group = groups[band.first_group + nth];
        if index - before < group.jobs || nth + 1 == band.groups {
            return LiveJob(group.first_job + index - before, group.first_burst + index - before, nth);
        }
        before += group.jobs;
        nth++;
    }
    return LiveJob();
}
