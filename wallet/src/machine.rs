//! What this machine says of itself.

use std::collections::BTreeSet;
use std::path::Path;

use mac_address::MacAddressIterator;
use obol_protocol::device::{Component, Components};
use obol_protocol::encoding::from_json;
use obol_transport::files::{self, InFile};
use sysinfo::{CpuRefreshKind, Disk, Disks, MemoryRefreshKind, Motherboard, RefreshKind, System};

use crate::error::Error;

/// Names a JSON file of components that stands in for the machine, for tests. It gives nothing away:
/// whoever knew another machine's identifiers could as well change the program.
const VARIABLE: &str = "OBOL_TEST_MACHINE";

/// The machine that a wallet runs on.
#[derive(Clone)]
pub struct Machine(Option<Components>);

impl Machine {
    /// The real one.
    pub(crate) fn this() -> Self {
        Self(None)
    }

    /// One with just these components. It is for tests.
    pub fn with(components: Components) -> Self {
        Self(Some(components))
    }

    pub(crate) fn from_environment() -> Result<Self, Error> {
        let Some(path) = std::env::var_os(VARIABLE).filter(|path| !path.is_empty()) else {
            return Ok(Self::this());
        };
        let path = Path::new(&path);
        Ok(Self::with(from_json(files::read_text(path)?.as_bytes()).in_file(path)?))
    }

    /// Each component that can be read.
    pub(crate) fn components(&self) -> Components {
        self.0.clone().unwrap_or_else(|| {
            let system = System::new_with_specifics(
                RefreshKind::nothing()
                    .with_cpu(CpuRefreshKind::nothing())
                    .with_memory(MemoryRefreshKind::nothing().with_ram()),
            );
            let system = system.ok();
            let cpu = system
                .as_ref()
                .and_then(|system| system.cpus().first())
                .map(|cpu| format!("{} {}", cpu.vendor_id(), cpu.brand()));
            // What the kernel keeps for itself differs from one version to the next.
            let memory = system.map(|system| {
                system.total_memory().div_ceil(1 << 30).next_power_of_two().to_string()
            });
            let read = Component::ALL.into_iter().zip([
                self.id(),
                motherboard(),
                join(disks()),
                join(addresses()),
                cpu,
                memory,
            ]);
            read.filter_map(|(component, value)| Some((component, value?))).collect()
        })
    }

    /// The identifier that outlasts any change of hardware, if the system has one.
    pub(crate) fn id(&self) -> Option<String> {
        let id = match &self.0 {
            Some(components) => components.get(&Component::MachineId).cloned(),
            None => machine_uid::get().ok(),
        };
        id.map(|id| id.trim().to_owned()).filter(|id| !id.is_empty() && id != "uninitialized")
    }
}

fn motherboard() -> Option<String> {
    let board = Motherboard::new().ok()?;
    join([board.vendor_name(), board.name(), board.serial_number()].into_iter().flatten().collect())
}

/// Containers and Wi-Fi privacy make up addresses as they go, and mark them as local. On Windows
/// sysinfo would leave out whatever is unplugged.
fn addresses() -> BTreeSet<String> {
    let addresses = MacAddressIterator::new().into_iter().flatten();
    addresses
        .filter(|address| address.bytes() != [0; 6] && address.bytes()[0] & 2 == 0)
        .map(|address| address.to_string().to_lowercase())
        .collect()
}

/// Both ways are built everywhere, so that neither can break unseen.
fn disks() -> BTreeSet<String> {
    if cfg!(target_os = "linux") { disk_serials() } else { volumes() }
}

/// sysinfo has no serial numbers.
fn disk_serials() -> BTreeSet<String> {
    let serial = |disk: std::fs::DirEntry| {
        let read =
            |name| Some(std::fs::read_to_string(disk.path().join(name)).ok()?.trim().to_owned());
        let is_fixed = read("removable")? == "0"
            && !disk.path().canonicalize().ok()?.to_string_lossy().contains("/usb");
        ["wwid", "device/wwid", "serial", "device/serial"]
            .into_iter()
            .filter(|_| is_fixed)
            .find_map(read)
    };
    std::fs::read_dir("/sys/block").into_iter().flatten().flatten().filter_map(serial).collect()
}

/// A volume's id is its serial number on Windows. Elsewhere it changes from one boot to the next.
fn volumes() -> BTreeSet<String> {
    let describe = |disk: &Disk| match disk.id().filter(|_| cfg!(windows)) {
        Some(serial) => format!("{serial:08x} {}", disk.total_space()),
        None => format!("{} {}", disk.name().display(), disk.total_space()),
    };
    let disks = Disks::new_with_refreshed_list().ok();
    let fixed = disks.iter().flat_map(|disks| disks.iter()).filter(|disk| !disk.is_removable());
    fixed.map(describe).collect()
}

fn join(parts: BTreeSet<String>) -> Option<String> {
    Some(Vec::from_iter(parts).join("\n")).filter(|joined| !joined.trim().is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn this_machine_reads_the_same_twice() {
        let components = Machine::this().components();
        assert!(
            components[&Component::Memory].parse::<u64>().unwrap() > 0
                && !components[&Component::Cpu].trim().is_empty()
        );
        // Only a Linux container may lack one.
        assert!(cfg!(target_os = "linux") || components.contains_key(&Component::MachineId));
        assert_eq!(components.get(&Component::MachineId), Machine::this().id().as_ref());
        assert_eq!(components, Machine::this().components());
    }
}
