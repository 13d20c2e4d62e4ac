//! `wilkes machine list`, `show` and `check`.

use crate::args::MachineCommand;
use crate::output::{count, print, tell};
use wilkes::text::table;
use wilkes::{Errors, Machine, Session};
use wilkes_machines::{Halt, PortRole, StorageData, StorageKind, word_layout};

/// How many micro-operations are shown without `--all`.
const SIMPLEST: usize = 40;

pub fn machine(session: &mut Session, command: &MachineCommand) -> Result<(), Errors> {
    match command {
        MachineCommand::List => {
            let rows = wilkes_machines::bundled().into_iter().map(|(name, summary)| vec![name.into(), summary.into()]);
            print(&table("", rows.collect(), 0..0))?;
        }
        MachineCommand::Show { machine, all, matching } => {
            let machine = session.machine(&machine.machine, &machine.param)?;
            print(&layout(&machine))?;
            print(&operations(wilkes::survey::operations(&machine)?, *all, matching))?;
            if let Some(remark) = wilkes::survey::omissions(&machine) {
                print(&format!("\nNote: {remark}.\n"))?;
            }
        }
        MachineCommand::Check(machine) => {
            let machine = session.machine(&machine.machine, &machine.param)?;
            let mut findings = wilkes_machines::lint(&machine);
            findings.extend(wilkes::survey::shortcomings(&machine));
            if findings.iter().any(|finding| finding.is_error) {
                return Err(Errors(findings));
            }
            tell(&session.render(&findings));
            tell(&format!("{}: no errors, {}\n", machine.name, count(findings.len() as u64, "warning")));
        }
    }
    Ok(())
}

fn layout(machine: &Machine) -> String {
    let Machine { name, summary, data_bits, start, .. } = machine;
    let mut text = if summary.is_empty() { format!("{name}\n") } else { format!("{name}: {summary}\n") };
    let halt = match machine.halt {
        Halt::SelfJump => "at a word that jumps to itself".to_owned(),
        Halt::Address(address) => format!("at {address:#05X}"),
        Halt::When(_) => "on a condition".to_owned(),
    };
    text += &format!("{data_bits}-bit data; starts at {start:#05X}; halts {halt}\n");
    if !machine.params.is_empty() {
        let params = machine.params.iter().map(|(name, value)| vec![name.clone(), value.to_string()]);
        text += &format!("\nParameters\n{}", table("  ", params.collect(), 0..0));
    }
    text += &format!("\nMicroword: {}", word_layout(machine));
    let rows = machine.storage.values().map(|data| storage(machine, data));
    text + &format!("\nStorage\n{}", table("  ", rows.collect(), 0..0))
}

fn storage(machine: &Machine, data: &StorageData) -> Vec<String> {
    let mut kind = match data.kind {
        StorageKind::Register if data.len.is_some() => "registers".to_owned(),
        StorageKind::Register => "register".to_owned(),
        StorageKind::Memory => "memory".to_owned(),
        StorageKind::View { of, big_endian } => {
            format!("{}-endian view of {}", if big_endian { "big" } else { "little" }, machine.storage[of].name)
        }
        StorageKind::Prom => "PROM".to_owned(),
        StorageKind::ControlStore => "the control store".to_owned(),
        StorageKind::Stack { .. } => "stack".to_owned(),
        StorageKind::Pin { idle } => format!("input pin, idle at {idle}"),
        StorageKind::Port(PortRole::Console(index)) if data.len.is_some() => format!("ports; {index} is the console"),
        StorageKind::Port(PortRole::Console(_)) => "console port".to_owned(),
        StorageKind::Port(PortRole::Signal) => "signal".to_owned(),
        StorageKind::Port(PortRole::Device) => "port".to_owned(),
    };
    match (&data.reset[..], data.len) {
        ([], _) => {}
        ([(_, value)], None) => kind += &format!(", {value:#X} at reset"),
        (reset, _) => kind += &format!(", {} set at reset", count(reset.len() as u64, "element")),
    }
    let len = data.len.map(|len| format!("[{len}]")).unwrap_or_default();
    vec![data.name.clone(), format!("u{}{len}", data.width), kind]
}

/// The line, and the same with each one of its destinations.
fn spellings(line: &str) -> impl Iterator<Item = String> {
    let (places, rest) = line.strip_prefix('{').and_then(|line| line.split_once('}')).unwrap_or_default();
    places.split_whitespace().map(move |place| format!("{place}{rest}")).chain([line.to_owned()])
}

fn operations(mut operations: Vec<String>, all: bool, matching: &[String]) -> String {
    let mut heading = format!("{} derived", operations.len());
    if !matching.is_empty() {
        operations.retain(|operation| matching.iter().all(|text| spellings(operation).any(|line| line.contains(text))));
        heading += &format!(", {} matching", operations.len());
    }
    if !all && operations.len() > SIMPLEST {
        operations.truncate(SIMPLEST);
        heading += &format!("; the simplest {SIMPLEST}, or use --all or --match TEXT");
    }
    format!(
        "\nMicro-operations ({heading})\n{}",
        table("  ", operations.into_iter().map(|line| vec![line]).collect(), 0..0)
    )
}
