//! Which of an adapter's optional features and larger limits the driver asks for.

use headwater_shaders::Variant;
use headwater_shaders::limits::MAX_RING_BANKS;
use wgpu::Features;

use super::gather;
use crate::driver::Limits;

/// Offsets into a buffer are 32-bit numbers, and drivers take some of them as signed.
const MAX_BUFFER_BYTES: u64 = (1 << 31) - (1 << 20);
/// `workgroup.wgsl` keeps a partial sum for each subgroup, and has too little space if they are smaller than this.
const MIN_SUBGROUP_THREADS: u32 = 4;

#[derive(Clone, Debug, Default)]
pub struct GpuOptions {
    /// The adapter's index, or a part of its name. `None` takes the most capable.
    pub adapter: Option<String>,
    /// Time each stage on the device, where it offers timestamps.
    pub time_stages: bool,
    /// Keep to wgpu's default limits, and use none of its optional features, as on the least capable device.
    pub portable: bool,
}

/// What to ask of an adapter, and what the backend may then use.
pub fn requirements(adapter: &wgpu::Adapter, options: &GpuOptions) -> (wgpu::DeviceDescriptor<'static>, Limits) {
    let default = wgpu::Limits::default();
    let offered = if options.portable { default.clone() } else { adapter.limits() };
    let buffer_bytes = offered.max_storage_buffer_binding_size.min(offered.max_buffer_size).min(MAX_BUFFER_BYTES);
    // A stage binds up to as many buffers as the default allows, with one ring bank among them.
    let spare_bindings =
        offered.max_storage_buffers_per_shader_stage.saturating_sub(default.max_storage_buffers_per_shader_stage);
    let ring_banks = MAX_RING_BANKS.min(1 + spare_bindings);
    let subgroups = !options.portable
        && adapter.features().contains(Features::SUBGROUP)
        && adapter.get_info().subgroup_min_size >= MIN_SUBGROUP_THREADS;
    // DirectX 12 offers this feature too, but does not promise that a shader can write to every kind of mapped memory.
    let writes_to_host = !options.portable
        && adapter.features().contains(Features::MAPPABLE_PRIMARY_BUFFERS)
        && adapter.get_info().backend != wgpu::Backend::Dx12;

    let stage_bindings = default.max_storage_buffers_per_shader_stage + ring_banks - 1;
    let gather_bindings = gather::BINDINGS.min(offered.max_storage_buffers_per_shader_stage);

    let mut wanted_features = Features::empty();
    wanted_features.set(Features::MAPPABLE_PRIMARY_BUFFERS, writes_to_host);
    wanted_features.set(Features::SUBGROUP, subgroups);
    wanted_features.set(Features::TIMESTAMP_QUERY, options.time_stages);
    let descriptor = wgpu::DeviceDescriptor {
        required_features: wanted_features & adapter.features(),
        required_limits: wgpu::Limits {
            max_storage_buffer_binding_size: buffer_bytes,
            max_buffer_size: offered.max_buffer_size,
            max_storage_buffers_per_shader_stage: stage_bindings.max(gather_bindings),
            ..default
        },
        ..Default::default()
    };
    let variant = Variant { subgroups, ring_banks: ring_banks as usize };
    (descriptor, Limits { buffer_bytes, variant, writes_to_host })
}
