//! Why a program was not compiled.

use wilkes_syntax::Diagnostic;

/// What went wrong, as far as that decides whether another attempt can help.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// The machine lacks something that this form of the program needs.
    Unsupported,
    /// The selector found no way to compute or to move a value.
    Unroutable {
        /// There is a path, but every register on it is taken.
        is_crowded: bool,
        /// The value is the selector of a dispatch.
        at_dispatch: bool,
    },
    /// The words do not fit in the control store, by their number or by their shape.
    TooLarge,
    /// The sequencer cannot get from some word to its targets.
    Unreachable,
    /// An option does not suit the program.
    Usage,
    /// One of the compiler's own checks failed. Another attempt would only hide the fault.
    Internal,
}

#[derive(Clone, Debug)]
pub struct Failure {
    pub cause: Cause,
    pub diagnostic: Diagnostic,
}

impl Cause {
    /// The failure that `diagnostic` explains.
    pub fn with(self, diagnostic: Diagnostic) -> Failure {
        Failure { cause: self, diagnostic }
    }

    /// The code was made, and only placing it failed.
    pub fn is_of_placement(self) -> bool {
        matches!(self, Cause::TooLarge | Cause::Unreachable)
    }
}

/// Most refusals are of this kind.
impl From<Diagnostic> for Failure {
    fn from(diagnostic: Diagnostic) -> Self {
        Cause::Unsupported.with(diagnostic)
    }
}
