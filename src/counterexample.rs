//! What a trial or the prover gives for an image that is wrong.

use crate::state::Patch;
use crate::{Diagnostic, Image};

/// A start from which the image does not do what the source does. All else is as in any run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Counterexample {
    /// Values of the program's variables.
    pub variables: Vec<Patch>,
    /// Values of the machine's other storage, by its `@` names.
    pub storage: Vec<Patch>,
    /// The console's input.
    pub input: Vec<u8>,
    /// The pins that are held at other than their idle values.
    pub pins: Vec<(String, u64)>,
    /// What differs, as [`verify`](crate::verify::verify) reports it.
    pub difference: Diagnostic,
    /// The image, with the symbols that the bindings imply if it has none.
    #[doc(hidden)]
    pub image: Image,
    /// The message of the difference, without the opcode.
    #[doc(hidden)]
    pub summary: String,
    /// The variable that differs, and its index if it is an array.
    #[doc(hidden)]
    pub element: Option<(String, Option<u64>)>,
    /// If that shows at the head of a loop: the source's steps and the machine's cycles until then.
    #[doc(hidden)]
    pub shows_after: Option<(u64, u64)>,
    /// A word breaks one of the description's rules, whatever the source does.
    #[doc(hidden)]
    pub is_breach: bool,
}
