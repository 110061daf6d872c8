//! Listing and choosing adapters.

use headwater_phy::BackendError;
use wgpu::DeviceType;

/// One adapter, as `--adapter` may name it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdapterSummary {
    pub index: usize,
    pub name: String,
    /// Vulkan, Metal or DirectX 12.
    pub api: String,
    pub driver: String,
    /// It runs on the CPU, as lavapipe does.
    pub software: bool,
    discrete: bool,
}

impl AdapterSummary {
    fn new(index: usize, info: wgpu::AdapterInfo) -> Self {
        Self {
            index,
            api: info.backend.to_string(),
            driver: format!("{} {}", info.driver, info.driver_info).trim().to_owned(),
            software: info.device_type == DeviceType::Cpu,
            discrete: info.device_type == DeviceType::DiscreteGpu,
            name: info.name,
        }
    }

    /// For a device that is no adapter, such as the GPU model.
    pub fn of_software(name: &str) -> Self {
        let name = name.to_owned();
        Self { index: 0, name, api: String::new(), driver: String::new(), software: true, discrete: false }
    }

    /// An error that names the adapter, on one line.
    pub fn failure(&self, cause: impl std::fmt::Display) -> BackendError {
        let cause = cause.to_string();
        BackendError::Device(format!("{} failed: {}", self.name, Vec::from_iter(cause.split_whitespace()).join(" ")))
    }
}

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

/// The adapter for each wish, which is an index or a part of a name; with no wishes, all. It fails if there is none.
pub fn find_adapters(wishes: &[String]) -> Result<Vec<AdapterSummary>, BackendError> {
    let all = adapters();
    if wishes.is_empty() {
        return choose(&all, None).map(|_| all);
    }
    wishes.iter().map(|wish| Ok(all[choose(&all, Some(wish))?].clone())).collect()
}

/// The adapters of the most capable kind, the default first: all discrete cards, say. A card that two APIs reach is listed once.
pub fn best_adapters() -> Vec<AdapterSummary> {
    best_of(adapters())
}

fn best_of(mut all: Vec<AdapterSummary>) -> Vec<AdapterSummary> {
    let Some(best) = choose(&all, None).ok().map(|index| all[index].clone()) else { return all };
    // Software adapters share the one CPU, so a second adds nothing.
    let is_like_best =
        |other: &AdapterSummary| !other.software && other.discrete == best.discrete && other.api == best.api;
    all.retain(|adapter| *adapter == best || is_like_best(adapter));
    all
}

/// Whether some adapter is no software one.
pub fn has_hardware() -> bool {
    // Loading the drivers takes time and memory, and Mesa's may write to standard error. Linux has no GPU without one
    // of these.
    let nodes = ["/dev/dri", "/dev/nvidiactl", "/dev/dxg", "/dev/mali0", "/dev/nvhost-gpu"];
    let possible = !cfg!(target_os = "linux") || nodes.iter().any(|node| std::path::Path::new(node).exists());
    possible && adapters().iter().any(|adapter| !adapter.software)
}

/// The index of the adapter with this index or part of a name; with no wish, of the most capable.
pub(crate) fn choose(all: &[AdapterSummary], wish: Option<&str>) -> Result<usize, BackendError> {
    let fits = |adapter: &&AdapterSummary| match wish.map(|wish| (wish, wish.parse::<usize>())) {
        None => true,
        Some((_, Ok(index))) if index < all.len() => adapter.index == index,
        Some((name, _)) => adapter.name.to_lowercase().contains(&name.to_lowercase()),
    };
    let best = all.iter().filter(fits).min_by_key(|adapter| (adapter.software, !adapter.discrete));
    best.map(|adapter| adapter.index).ok_or_else(|| {
        let names: Vec<String> = all.iter().map(|adapter| format!("{}: {}", adapter.index, adapter.name)).collect();
        BackendError::Device(match wish {
            Some(wish) if !all.is_empty() => format!("no adapter matches {wish:?}; there are {}", names.join(", ")),
            _ => "no GPU adapter was found: install a Vulkan driver, or use the CPU backend".into(),
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hardware_comes_first_and_a_wish_is_an_index_or_part_of_a_name() {
        let kinds = [("llvmpipe", true, false), ("Iris Xe", false, false), ("RTX 4060", false, true)];
        let all = kinds.into_iter().enumerate().map(|(index, (name, software, discrete))| AdapterSummary {
            index,
            name: name.into(),
            api: String::new(),
            driver: String::new(),
            software,
            discrete,
        });
        let all: Vec<_> = all.collect();
        assert_eq!(choose(&all, None), Ok(2));
        assert_eq!(choose(&all[..2], None), Ok(1));
        assert_eq!([Some("0"), Some("iris"), Some("4060")].map(|wish| choose(&all, wish).unwrap()), [0, 1, 2]);
        assert!(choose(&all, Some("radeon")).unwrap_err().to_string().contains("2: RTX 4060"));
        assert!(choose(&[], None).unwrap_err().to_string().contains("no GPU adapter"));
    }

    #[test]
    fn ports_are_spread_over_the_cards_of_one_api() {
        let adapter = |index, api: &str, software, discrete| AdapterSummary {
            index,
            api: api.into(),
            software,
            discrete,
            ..AdapterSummary::of_software("")
        };
        let all = [
            adapter(0, "vulkan", true, false),
            adapter(1, "vulkan", true, false),
            adapter(2, "vulkan", false, false),
            adapter(3, "vulkan", false, true),
            adapter(4, "vulkan", false, true),
            adapter(5, "dx12", false, true),
        ];
        let best = |count: usize| Vec::from_iter(best_of(all[..count].to_vec()).iter().map(|adapter| adapter.index));
        assert_eq!([0, 2, 3, 6].map(best), [vec![], vec![0], vec![2], vec![3, 4]]);
    }
}
