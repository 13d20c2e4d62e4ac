//! What EMMYPL needs of a description: EMMY's storage, and the instruction that uses the bus.

use super::{Checked, STORE_WORDS};
use wilkes_machines::{Field, Machine};
use wilkes_syntax::Diagnostic;

pub const REGISTERS: &str = "R";
pub const STORE: &str = "M";
pub const MAIN: &str = "main";

/// The bus address of the terminal.
pub const TERMINAL: u64 = 0xFD_0000;
/// Main memory answers if this bit of an address is clear, and looks at so many of the lowest.
pub const DEVICE_BIT: u32 = 23;
pub const MAIN_BITS: u32 = 18;

/// A transfer over the bus.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Access {
    pub is_write: bool,
    /// The register with the bus address.
    pub pointer: u8,
    /// The register at the other end.
    pub register: u8,
    /// That one is a pointer into the control store.
    pub is_indirect: bool,
}

pub struct Host {
    pub main_words: u64,
    indirect: u64,
    /// The values of `move`, in the order of `MOVES`.
    moves: Vec<u64>,
}

const MOVES: [&str; 4] = ["r_from_x", "m_from_x", "x_from_r", "x_from_m"];

impl Host {
    pub fn new(machine: Option<&Machine>) -> Checked<Self> {
        let advice = "name `emmy`, or a description made from it, with `-m`";
        let machine = machine.ok_or_else(|| Diagnostic::error("an EMMYPL program needs a machine").help(advice))?;
        let lacks = |what: String| {
            Diagnostic::error(format!("EMMYPL needs {what}, which `{}` lacks", machine.name)).help(advice)
        };
        let words = |name: &str, least: u64| {
            let data = machine.storage_named(name).map(|storage| &machine.storage[storage]);
            let len = data.filter(|data| data.width == 32).and_then(|data| data.len).filter(|&len| len >= least);
            len.ok_or_else(|| lacks(format!("the storage `{name}`, with words of 32 bits")))
        };
        let field = |name: &str| -> Checked<&Field> {
            machine.fields.iter().find(|field| field.name == name).ok_or_else(|| lacks(format!("the field `{name}`")))
        };
        let value = |owner: &str, name: &str| {
            let found = field(owner)?.values.iter().find(|value| value.0 == name);
            found.map(|value| value.1).ok_or_else(|| lacks(format!("`{owner}={name}`")))
        };
        words(REGISTERS, 8).and(words(STORE, STORE_WORDS)).and(field("cf")).and(field("df"))?;
        let moves = MOVES.iter().map(|name| value("move", name)).collect::<Checked<_>>()?;
        Ok(Host { main_words: words(MAIN, 1)?, indirect: value("a", "indirect")?, moves })
    }

    /// The fields of the word that makes an access.
    pub fn fields(&self, Access { is_write, pointer, register, is_indirect }: Access) -> Vec<(String, u64)> {
        let (to, from) = if is_write { (pointer, register) } else { (register, pointer) };
        let way = self.moves[2 * usize::from(is_write) + usize::from(is_indirect)];
        let fields = [("a", self.indirect), ("move", way), ("cf", to.into()), ("df", from.into())];
        fields.map(|(name, value)| (name.to_owned(), value)).into()
    }
}
