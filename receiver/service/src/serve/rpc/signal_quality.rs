//! `GetSignalQuality`: a port's table of signal quality, a page at a time.

use std::time::Instant;

use headwater_engine::ChannelStatus;
use headwater_proto::v1;
use tonic::Status;

use crate::port::Calibration;
use crate::serve::port::{
    ChannelEntry, ContentionCounts, ModemEntry, ModemKey, PortHandle, ReportFilter, microreflections_dbc,
};
use crate::serve::run_id::run_id;
use crate::wire;

/// With its taps a SID takes under 500 bytes, so a page stays well under a client's limit of 4 MiB.
const MAX_SIDS_PER_PAGE: usize = 4096;

pub async fn get(
    port: &PortHandle,
    request: v1::GetSignalQualityRequest,
) -> Result<v1::GetSignalQualityResponse, Status> {
    let v1::GetSignalQualityRequest { channel_ids, sids, channels_only, page, .. } = request;
    let filter = ReportFilter::new(&v1::SubscribeRequest { channel_ids, sids, ..Default::default() })
        .map_err(Status::invalid_argument)?;
    let first_modem = page.map(parse_page).transpose()?;
    // The port thread only copies the entries. They become messages here.
    let copying = port.call(move |port_thread| {
        let quality = &mut port_thread.quality;
        quality.remove_expired(Instant::now());
        let statuses = port_thread.port.channels().into_iter();
        let channels = statuses
            .filter(|status| first_modem.is_none() && filter.passes_channel(status.channel_id))
            .map(|status| (quality.channel(status.channel_id), status));
        let modems = quality
            .modems_from(first_modem.unwrap_or_default())
            .filter(|(key, _)| filter.passes_channel(key.channel_id) && filter.passes_sid(key.sid))
            .take(if channels_only { 0 } else { MAX_SIDS_PER_PAGE + 1 })
            .map(|(key, modem)| (key, modem.clone()));
        (Vec::from_iter(channels), Vec::from_iter(modems))
    });
    let (channels, modems) = copying.await?;
    let next_page = modems
        .get(MAX_SIDS_PER_PAGE)
        .map(|(key, _)| v1::ChannelSid { channel_id: key.channel_id.into(), sid: key.sid.into() });
    Ok(v1::GetSignalQualityResponse {
        port: port.name.clone(),
        run_id: run_id(),
        channels: channels.iter().map(|(entry, status)| channel_quality(entry, status, port.calibration)).collect(),
        sids: modems
            .iter()
            .take(MAX_SIDS_PER_PAGE)
            .map(|(key, modem)| sid_quality(*key, modem, port.calibration))
            .collect(),
        next_page,
    })
}

fn parse_page(v1::ChannelSid { channel_id, sid }: v1::ChannelSid) -> Result<ModemKey, Status> {
    match (channel_id.try_into(), sid.try_into()) {
        (Ok(channel_id), Ok(sid)) => Ok(ModemKey { channel_id, sid }),
        _ => Err(Status::invalid_argument("page is not the next_page of a response")),
    }
}

fn channel_quality(entry: &ChannelEntry, status: &ChannelStatus, calibration: Calibration) -> v1::ChannelQuality {
    let ChannelEntry { means, counts, .. } = entry;
    let contention_use = |ContentionCounts { total, used, collided }| {
        Some(v1::ContentionUse { total: Some(total), used: Some(used), collided: Some(collided) })
    };
    v1::ChannelQuality {
        channel_id: status.channel_id.into(),
        mer_db: means.mer_db.get(),
        codewords: Some(counts.codewords),
        power_dbfs: means.power_dbfs.get(),
        power_dbmv: calibration.dbmv(means.power_dbfs.get()),
        noise_floor_dbfs: status.noise_floor_dbfs,
        noise_floor_dbmv: calibration.dbmv(status.noise_floor_dbfs),
        microreflections_dbc: means.microreflections_dbc.get(),
        requests: contention_use(counts.requests),
        request_data: contention_use(counts.request_data),
        initial_ranging: contention_use(counts.initial_ranging),
        unicast_minislots: counts.unicast_minislots,
        impulses: status.impulses.map(|impulses| wire::impulse_noise(impulses, calibration)),
    }
}

fn sid_quality(key: ModemKey, modem: &ModemEntry, calibration: Calibration) -> v1::SidQuality {
    let readings = &modem.readings;
    v1::SidQuality {
        channel_id: key.channel_id.into(),
        sid: key.sid.into(),
        bursts: readings.bursts,
        failed_bursts: readings.failed_bursts,
        last_burst: Some(readings.last_burst),
        mer_db: readings.mer_db.get(),
        power_dbfs: readings.power_dbfs.get(),
        power_dbmv: calibration.dbmv(readings.power_dbfs.get()),
        timing_error_ns: readings.timing_error_ns.get(),
        frequency_error_hz: readings.frequency_error_hz.get(),
        codewords: Some(readings.codewords),
        microreflections_dbc: modem.last_ranging.as_deref().map(microreflections_dbc),
        ranging: modem.last_ranging.as_deref().map(wire::ranging),
    }
}
