//! The names of the global passes, and sets of them.

use std::fmt;
use std::str::FromStr;

/// A method of global compaction. `docs/compaction.md` explains each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pass {
    /// Jump threading.
    Thread,
    /// Removal of operations whose result is there already, or is never read.
    Prune,
    /// Wood's method: operations move past whole loops, conditionals and calls.
    Hierarchical,
    /// Filling idle fields from neighbouring blocks.
    Fill,
    /// Loop rotation.
    Rotate,
    /// Superblock scheduling.
    Superblock,
    /// Filling the slots of delayed branches.
    Slots,
    /// Merging equal tails and words.
    Merge,
    /// Outlining into subroutines.
    Outline,
}

const NAMES: [(Pass, &str); 9] = [
    (Pass::Thread, "thread"),
    (Pass::Prune, "prune"),
    (Pass::Hierarchical, "hierarchical"),
    (Pass::Fill, "fill"),
    (Pass::Rotate, "rotate"),
    (Pass::Superblock, "superblock"),
    (Pass::Slots, "slots"),
    (Pass::Merge, "merge"),
    (Pass::Outline, "outline"),
];

pub fn all() -> impl Iterator<Item = Pass> {
    NAMES.into_iter().map(|(pass, _)| pass)
}

impl Pass {
    pub(crate) fn name(self) -> &'static str {
        let (pass, name) = NAMES[self as usize];
        debug_assert_eq!(pass, self, "the names are in the order of the variants");
        name
    }
}

/// A set of passes. As text it is `none`, `all`, or names with commas between them; `no-NAME`
/// takes a pass out again, as in `all,no-outline`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Global(u16);

impl Global {
    /// Local compaction alone.
    pub const NONE: Global = Global(0);
    /// Every pass.
    pub const ALL: Global = Global((1 << NAMES.len()) - 1);

    /// The set with one more pass.
    pub fn with(self, pass: Pass) -> Global {
        Global(self.0 | 1 << pass as u16)
    }

    /// Whether the pass is in the set.
    pub fn contains(self, pass: Pass) -> bool {
        self.with(pass) == self
    }
}

impl FromStr for Global {
    type Err = String;

    fn from_str(text: &str) -> Result<Global, String> {
        text.split(',').map(str::trim).try_fold(Global::NONE, |set, word| {
            let name = word.strip_prefix("no-").unwrap_or(word);
            match NAMES.iter().find(|known| known.1 == name) {
                _ if word == "none" => Ok(set),
                _ if word == "all" => Ok(Global::ALL),
                Some(&(pass, _)) if name == word => Ok(set.with(pass)),
                Some(&(pass, _)) => Ok(Global(set.0 & !Global::NONE.with(pass).0)),
                None => {
                    Err(format!("`{word}` is not `none`, `all`, or one of {}", NAMES.map(|known| known.1).join(", ")))
                }
            }
        })
    }
}

impl fmt::Display for Global {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<&str> = NAMES.iter().filter(|known| self.contains(known.0)).map(|known| known.1).collect();
        match *self {
            Global::NONE => f.write_str("none"),
            Global::ALL => f.write_str("all"),
            _ => f.write_str(&names.join(",")),
        }
    }
}
