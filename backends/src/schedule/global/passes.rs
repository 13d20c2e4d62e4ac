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
    /// Software pipelining of loops.
    Pipeline,
}

const NAMES: [(Pass, &str); 10] = [
    (Pass::Thread, "thread"),
    (Pass::Prune, "prune"),
    (Pass::Hierarchical, "hierarchical"),
    (Pass::Fill, "fill"),
    (Pass::Rotate, "rotate"),
    (Pass::Superblock, "superblock"),
    (Pass::Slots, "slots"),
    (Pass::Merge, "merge"),
    (Pass::Outline, "outline"),
    (Pass::Pipeline, "pipeline"),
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

    fn without(self, pass: Pass) -> Global {
        Global(self.0 & !(1 << pass as u16))
    }

    /// Whether the pass is in the set.
    pub fn contains(self, pass: Pass) -> bool {
        self.with(pass) == self
    }
}

impl FromStr for Global {
    type Err = String;

    fn from_str(text: &str) -> Result<Global, String> {
        let mut set = Global::NONE;
        for word in text.split(',').map(str::trim) {
            let name = word.strip_prefix("no-").unwrap_or(word);
            set = match all().find(|pass| pass.name() == name) {
                _ if word == "none" => set,
                _ if word == "all" => Global::ALL,
                Some(pass) if name == word => set.with(pass),
                Some(pass) => set.without(pass),
                None => {
                    let names = NAMES.map(|(_, name)| name).join(", ");
                    return Err(format!("`{word}` is not `none`, `all`, or one of {names}"));
                }
            };
        }
        Ok(set)
    }
}

impl fmt::Display for Global {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let names: Vec<&str> = all().filter(|&pass| self.contains(pass)).map(Pass::name).collect();
        match *self {
            Global::NONE => f.write_str("none"),
            Global::ALL => f.write_str("all"),
            _ => f.write_str(&names.join(",")),
        }
    }
}
