//! Lists and chooses adapters. A *selector* is what `--adapter` takes: an adapter's index, or a part of its name.

use headwater_phy::BackendError;
use wgpu::DeviceType;

/// What a user is told of one adapter.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdapterSummary {
    /// Its position in the list of all adapters.
    pub index: usize,
    pub name: String,
    /// Vulkan, Metal or DirectX 12.
    pub api: String,
    pub driver: String,
    /// It runs on the CPU, as lavapipe does.
    pub software: bool,
    /// It is a card with memory of its own.
    is_discrete: bool,
}

impl AdapterSummary {
    fn new(index: usize, info: wgpu::AdapterInfo) -> Self {
        Self {
            index,
            api: info.backend.to_string(),
            driver: format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
            software: info.device_type == DeviceType::Cpu,
            is_discrete: info.device_type == DeviceType::DiscreteGpu,
            name: info.name,
        }
    }

    /// The summary of a device that wgpu does not know, such as the GPU model.
    pub fn of_software(name: &str) -> Self {
        let name = name.to_owned();
        Self { index: 0, name, api: String::new(), driver: String::new(), software: true, is_discrete: false }
    }

    /// An error that names the adapter, on one line.
    pub fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        let cause = cause.to_string();
        BackendError::Device(format!("{} failed: {}", self.name, Vec::from_iter(cause.split_whitespace()).join(" ")))
    }
}

/// Every adapter, with its summary.
pub(crate) fn enumerate() -> Vec<(AdapterSummary, wgpu::Adapter)> {
    let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
    descriptor.flags = wgpu::InstanceFlags::empty().with_env();
    let found = pollster::block_on(wgpu::Instance::new(descriptor).enumerate_adapters(wgpu::Backends::PRIMARY));
    let numbered = found.into_iter().enumerate();
    numbered.map(|(index, adapter)| (AdapterSummary::new(index, adapter.get_info()), adapter)).collect()
}

pub fn adapters() -> Vec<AdapterSummary> {
    enumerate().into_iter().map(|(summary, _)| summary).collect()
}

/// The adapter for each selector, or all adapters if there are no selectors. It fails if any cannot be found.
pub fn find_adapters(selectors: &[String]) -> Result<Vec<AdapterSummary>, BackendError> {
    let all = adapters();
    if selectors.is_empty() {
        return choose(&all, None).map(|_| all);
    }
    selectors.iter().map(|selector| Ok(all[choose(&all, Some(selector))?].clone())).collect()
}

/// The adapters of the most capable kind, such as all discrete cards, with the default first. A card that two APIs reach
/// is listed once.
pub fn best_adapters() -> Vec<AdapterSummary> {
    best_of(adapters())
}

fn best_of(mut all: Vec<AdapterSummary>) -> Vec<AdapterSummary> {
    let Some(best) = choose(&all, None).ok().map(|index| all[index].clone()) else { return all };
    // Software adapters share the one CPU, so a second adds nothing.
    let is_like_best =
        |other: &AdapterSummary| !other.software && other.is_discrete == best.is_discrete && other.api == best.api;
    all.retain(|adapter| *adapter == best || is_like_best(adapter));
    all
}

/// Whether any adapter is a real GPU.
pub fn has_hardware() -> bool {
    // Loading the drivers takes time and memory, and Mesa's may write to standard error. Linux has no GPU without one
    // of these device files.
    let nodes = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/nvhost-gpu"];
    let may_have_gpu = !cfg!(target_os = "linux") || nodes.iter().any(|node| std::path::Path::new(node).exists());
    may_have_gpu && adapters().iter().any(|adapter| !adapter.software)
}

/// The index of the most capable adapter among those that `selector` matches, or among all if there is no selector.
pub(crate) fn choose(all: &[AdapterSummary], selector: Option<&str>) -> Result<usize, BackendError> {
    let is_selected = |adapter: &&AdapterSummary| {
        let Some(selector) = selector else { return true };
        match selector.parse::<usize>() {
            Ok(index) if index < all.len() => adapter.index == index,
            // A larger number may be part of a name.
            _ => adapter.name.to_lowercase().contains(&selector.to_lowercase()),
        }
    };
    // Discrete cards come first, then integrated GPUs, and then software.
    if let Some(best) = all.iter().filter(is_selected).min_by_key(|adapter| (adapter.software, !adapter.is_discrete)) {
        return Ok(best.index);
    }
    let names: Vec<String> = all.iter().map(|adapter| format!("{}: {}", adapter.index, adapter.name)).collect();
    Err(BackendError::Device(match selector {
        Some(selector) if !all.is_empty() => format!("no adapter matches {selector:?}; there are {}", names.join(", ")),
        _ => "no GPU adapter was found: install a Vulkan driver, or use the CPU backend".into(),
    }))
}

#[cfg(test)]
mod tests {
    use wgpu::DeviceType::{Cpu, DiscreteGpu, IntegratedGpu};

    use super::*;

    fn adapter(index: usize, name: &str, api: &str, kind: DeviceType) -> AdapterSummary {
        AdapterSummary {
            index,
            api: api.into(),
            software: kind == Cpu,
            is_discrete: kind == DiscreteGpu,
            ..AdapterSummary::of_software(name)
        }
    }

    #[test]
    fn hardware_comes_first_and_a_selector_is_an_index_or_part_of_a_name() {
        let all = [
            adapter(0, "llvmpipe", "vulkan", Cpu),
            adapter(1, "Iris Xe", "vulkan", IntegratedGpu),
            adapter(2, "RTX 4060", "vulkan", DiscreteGpu),
        ];
        assert_eq!(choose(&all, None), Ok(2));
        assert_eq!(choose(&all[..2], None), Ok(1));
        assert_eq!([Some("0"), Some("iris"), Some("4060")].map(|selector| choose(&all, selector).unwrap()), [0, 1, 2]);
        assert!(choose(&all, Some("radeon")).unwrap_err().to_string().contains("2: RTX 4060"));
        assert!(choose(&[], None).unwrap_err().to_string().contains("no GPU adapter"));
    }

    #[test]
    fn ports_are_spread_over_the_cards_of_one_api() {
        let all = [
            adapter(0, "", "vulkan", Cpu),
            adapter(1, "", "vulkan", Cpu),
            adapter(2, "", "vulkan", IntegratedGpu),
            adapter(3, "", "vulkan", DiscreteGpu),
            adapter(4, "", "vulkan", DiscreteGpu),
            adapter(5, "", "dx12", DiscreteGpu),
        ];
        let best_of_first =
            |count: usize| Vec::from_iter(best_of(all[..count].to_vec()).iter().map(|adapter| adapter.index));
        assert_eq!([0, 2, 3, 6].map(best_of_first), [vec![], vec![0], vec![2], vec![3, 4]]);
    }
}
