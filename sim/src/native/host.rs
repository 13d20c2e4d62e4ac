//! Machine code for the host: making it with Cranelift, calling it, and freeing it.

use cranelift_codegen::Context;
use cranelift_codegen::cursor::{Cursor, FuncCursor};
use cranelift_codegen::ir::types::I64;
use cranelift_codegen::ir::{AbiParam, Function, InstBuilder, Signature};
use cranelift_codegen::isa::CallConv;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{Module, default_libcall_names};

/// What each function takes of memory at least, since each is protected by itself.
const PAGE: usize = 4096;
const CACHE_LINE: usize = 64;
const FUNCTION_ALIGNMENT: usize = 16;
/// Functions start at so many different lines of a page, which leaves a small one room after the last.
const STAGGERED_LINES: usize = 48;
/// From one function's line to the next one's. It is prime to the number of lines, so that all are used.
const STAGGER_STEP: usize = 11;

type Gate = unsafe extern "C" fn(slots: *mut u64, cycles: u64, code: usize) -> u64;

pub struct Host {
    /// `None` only while it is dropped.
    module: Option<JITModule>,
    context: Context,
    /// Calls a trace, whose convention is not Rust's.
    gate: usize,
    functions: usize,
    pub bytes: usize,
}

impl Host {
    /// `None` if Cranelift does not know this processor, or the system forbids making code.
    pub fn new() -> Option<Self> {
        let mut flags = settings::builder();
        let verify = if cfg!(debug_assertions) { "true" } else { "false" };
        // Cranelift's tail calls need frame pointers.
        let wanted = [("opt_level", "speed"), ("preserve_frame_pointers", "true"), ("enable_verifier", verify)];
        for (name, value) in wanted {
            flags.set(name, value).ok()?;
        }
        let isa = cranelift_native::builder().ok()?.finish(settings::Flags::new(flags)).ok()?;
        if isa.pointer_type() != I64 {
            return None;
        }
        let convention = isa.default_call_conv();
        let module = Some(JITModule::new(JITBuilder::with_isa(isa, default_libcall_names())));
        let mut host = Self { module, context: Context::new(), gate: 0, functions: 0, bytes: 0 };
        host.gate = host.define(signature(convention, 3), |function| {
            let callee = function.import_signature(signature(CallConv::Tail, 2));
            let block = function.dfg.make_block();
            let [slots, cycles, code] = [(); 3].map(|()| function.dfg.append_block_param(block, I64));
            let mut cursor = FuncCursor::new(function);
            cursor.insert_block(block);
            let call = cursor.ins().call_indirect(callee, code, &[slots, cycles]);
            let left = cursor.func.dfg.first_result(call);
            cursor.ins().return_(&[left]);
        })?;
        Some(host)
    }

    /// The address of the trace that `write` makes.
    pub fn compile(&mut self, write: impl FnOnce(&mut Function)) -> Option<usize> {
        self.define(signature(CallConv::Tail, 2), write)
    }

    fn define(&mut self, signature: Signature, write: impl FnOnce(&mut Function)) -> Option<usize> {
        let module = self.module.as_mut()?;
        // Functions that all began at the top of a page would compete for the same few lines of the cache.
        self.functions += 1;
        let padding = module.declare_anonymous_function(&signature).ok()?;
        let line = self.functions * STAGGER_STEP % STAGGERED_LINES;
        let zeros = &[0; PAGE][..FUNCTION_ALIGNMENT + line * CACHE_LINE];
        module.define_function_bytes(padding, FUNCTION_ALIGNMENT as u64, zeros, &[]).ok()?;

        let id = module.declare_anonymous_function(&signature).ok()?;
        self.context.clear();
        self.context.func.signature = signature;
        write(&mut self.context.func);
        let defined = module.define_function(id, &mut self.context);
        debug_assert!(defined.is_ok(), "{defined:?}");
        defined.ok()?;
        module.finalize_definitions().ok()?;
        self.bytes += PAGE + self.context.compiled_code()?.code_buffer().len();
        Some(module.get_finalized_function(id).expose_provenance())
    }

    /// Runs from the trace at `code` for at most `cycles`, and returns how many are left.
    ///
    /// # Safety
    ///
    /// `code` must come from this host, `slots` must be laid out as they were for every trace that it
    /// leads to, and the links of those traces' exits must still exist.
    pub unsafe fn call(&self, code: usize, slots: &mut [u64], cycles: u64) -> u64 {
        // SAFETY: the gate was compiled with this signature, and the caller vouches for the rest.
        unsafe {
            let gate = std::mem::transmute::<*const u8, Gate>(std::ptr::with_exposed_provenance(self.gate));
            gate(slots.as_mut_ptr(), cycles, code)
        }
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if let Some(module) = self.module.take() {
            // SAFETY: its code runs only within `call`, which borrows the host.
            unsafe { module.free_memory() }
        }
    }
}

fn signature(call_conv: CallConv, arguments: usize) -> Signature {
    Signature { params: vec![AbiParam::new(I64); arguments], returns: vec![AbiParam::new(I64)], call_conv }
}
