//! The choice between the interpreter and native code.

/// How words are executed. The results are the same.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Engine {
    /// The interpreter at first, and native code for what runs often enough to repay compiling it.
    #[default]
    Automatic,
    /// Never native code.
    Interpreter,
    /// Native code for whatever runs more than once, if the host allows and the feature `cranelift` is on.
    Native,
}

/// Where the machine is.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Position {
    pub address: u32,
    pub previous: Option<u32>,
    pub cycles: u64,
}

#[cfg(feature = "cranelift")]
pub(crate) use crate::native::Accelerator;

/// Without a code generator, every engine is the interpreter.
#[cfg(not(feature = "cranelift"))]
#[derive(Clone, Debug)]
pub(crate) struct Accelerator;

#[cfg(not(feature = "cranelift"))]
impl Accelerator {
    pub fn new(_: Engine) -> Self {
        Self
    }
}
